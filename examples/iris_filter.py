"""The matrices of a WR-90 waveguide filter with three irises and two dielectric posts, from NGSolve.

Lengths are in mm and frequencies in GHz, and the time factor is exp(+i omega t).
"""

import ngsolve as ng
import numpy as np
import scipy.sparse
from netgen.occ import Box, Glue, OCCGeometry

WIDTH, HEIGHT, LENGTH = 22.86, 10.16, 70.0


def assemble(edge=4.0):
    """Return the curl-curl matrix K, the mass M, the ports' mass W, their modes B, and each post's mass."""
    guide = Box((0, 0, 0), (WIDTH, HEIGHT, LENGTH))
    for z, opening in [(17, 12.0), (34, 8.5), (51, 12.0)]:
        plate = Box((0, 0, z), (WIDTH, HEIGHT, z + 2))
        guide -= plate - Box(((WIDTH - opening) / 2, 0, z), ((WIDTH + opening) / 2, HEIGHT, z + 2))
    guide.faces.name = "metal"
    guide.faces.Min((0, 0, 1)).name, guide.faces.Max((0, 0, 1)).name = "in", "out"
    posts = [Box((WIDTH / 2 - 2, 0, z), (WIDTH / 2 + 2, HEIGHT / 3, z + 4)).mat(f"z{z}") for z in (24, 42)]
    for post in posts:
        post.faces.Min((0, 1, 0)).name = "metal"
    mesh = ng.Mesh(OCCGeometry(Glue([guide - posts[0] - posts[1], *posts])).GenerateMesh(maxh=edge))

    space = ng.HCurl(mesh, order=2, type1=True, dirichlet="metal")
    (u, v), free = space.TnT(), np.flatnonzero(list(space.FreeDofs()))
    filling = mesh.MaterialCF({"z24": 2, "z42": 2}, default=1)  # the permittivity
    forms = ng.curl(u) * ng.curl(v) * ng.dx, filling * u * v * ng.dx, u.Trace() * v.Trace() * ng.ds("in|out")
    forms += u * v * ng.dx("z24"), u * v * ng.dx("z42")
    assembled = [ng.BilinearForm(form, check_unused=False).Assemble().mat for form in forms]
    K, M, W, *masses = (
        scipy.sparse.csr_array(A.CSR(), shape=A.shape, copy=True)[free][:, free] for A in assembled
    )
    te10 = ng.CF((0, ng.sin(np.pi * ng.x / WIDTH), 0)) * np.sqrt(2 / WIDTH / HEIGHT) * v.Trace()
    ports = [ng.LinearForm(te10 * ng.ds(port, bonus_intorder=3)).Assemble() for port in ("in", "out")]
    return K, M, W, np.column_stack([port.vec.FV().NumPy()[free] for port in ports]), masses


K, M, W, B, POSTS = assemble()
