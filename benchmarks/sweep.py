"""Time a whole sweep beside one NGSolve frequency, and measure its memory.

NGSolve comes with the ``benchmark`` extra. With --no-peer, this measures how a sweep scales.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from common import WAVE, band, header, isolated, load, peak_bytes, row, timed, warm_up

from paramsolve import Array
from paramsolve.backends.threads import get_threads
from paramsolve.problems.bem import Scattering


def ngsolve_frequency(vertices: Array, triangles: Array, kappa: float) -> float:
    """Return the seconds that NGSolve takes to assemble and solve the same equation to 1e-5."""
    import ngsolve as ng
    from netgen import meshing
    from ngsolve.bem import HelmholtzCF

    surface = meshing.Mesh(dim=3)
    surface.AddPoints(np.array(vertices))
    surface.Add(meshing.FaceDescriptor(surfnr=1, domin=1, bc=1))
    surface.AddElements(dim=2, index=1, data=np.array(triangles, dtype=np.int32), base=0)
    mesh = ng.Mesh(surface)
    ng.SetNumThreads(get_threads())

    def solve() -> None:
        u, v = ng.H1(mesh, order=1, complex=True, definedon=mesh.Boundaries(".*")).TnT()
        layers = HelmholtzCF(u * ng.ds, kappa, fmm_minorder=6, fmm_order_factor=1.0) * v * ng.ds
        mass = ng.BilinearForm(u * v * ng.ds).Assemble().mat
        b = ng.LinearForm(-ng.exp(1j * kappa * ng.z) * v * ng.ds).Assemble().vec
        inverse = mass.Inverse(inverse="sparsecholesky")
        tol = 1e-5 * (inverse * b).Evaluate().Norm()
        ng.solvers.GMRes(A=0.5 * mass + layers.mat, b=b, pre=inverse, tol=tol, maxsteps=300, printrates=False)

    with ng.TaskManager():
        return timed(solve)[0]


def sweep(name: str, low: float, high: float) -> tuple[float, ...]:
    """Return the figures of one sweep with default settings."""
    warm_up()
    mesh = load(name)
    seconds, result = timed(lambda: Scattering(mesh, WAVE).sweep(band(mesh, low, high)))
    far = timed(lambda: result.far_field((0, 0, -1), np.linspace(*result.wavenumbers, 1000)))[0]
    statistics, memory = result.statistics, (result.statistics.expected_bytes, peak_bytes())
    return (
        seconds,
        statistics.build_seconds,
        result.solves,
        statistics.bands,
        memory[1] / 1e9,
        memory[0] / 1e9,
        100 * far / seconds,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "meshes",
        nargs="*",
        default=["icosphere:20480"],
        help="icosphere:TRIANGLES, SHAPE:TRIANGLES or a file",
    )
    parser.add_argument("--band", type=float, nargs=2, default=(20, 30), help="in wavenumber times diameter")
    parser.add_argument("--no-peer", action="store_true")
    given = parser.parse_args()
    titles = [
        "Mesh",
        "Triangles",
        "Sweep (s)",
        "Build (s)",
        "Solves",
        "Tensors",
        "Peak (GB)",
        "Expected (GB)",
        "Far field (%)",
    ]
    header(*titles, *([] if given.no_peer else ["NGSolve (s)", "NGSolve frequencies"]))
    for name in given.meshes:
        figures, mesh = isolated(sweep, name, *given.band), load(name)
        if not given.no_peer:
            peer = isolated(
                ngsolve_frequency, mesh.vertices, mesh.triangles, float(np.mean(band(mesh, *given.band)))
            )
            figures += (peer, figures[0] / peer)
        row(Path(name).name.partition(":")[0], f"{len(mesh.triangles):,}", *figures)


if __name__ == "__main__":
    main()
