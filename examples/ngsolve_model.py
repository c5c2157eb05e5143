"""A steel bracket in NGSolve, swept with NGSolve's own sparse Cholesky factorization."""

import ngsolve as ng
import numpy as np
import scipy.sparse
from netgen.occ import Box, OCCGeometry, X

import paramsolve
from paramsolve.backends import SplitFamily

shape = Box((0, 0, 0), (0.3, 0.1, 0.01)) + Box((0.29, 0, 0), (0.3, 0.1, 0.08))
shape.faces.Min(X).name, shape.faces.Max(X).name = "wall", "tip"
mesh = ng.Mesh(OCCGeometry(shape).GenerateMesh(maxh=0.025))
space = ng.VectorH1(mesh, order=2, complex=True, dirichlet="wall")
(u, v), free = space.TnT(), np.array(list(space.FreeDofs()))
energy = 1.6e11 * ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Grad(v)) + 1.2e11 * ng.div(u) * ng.div(v)
K, M = (ng.BilinearForm(form * ng.dx).Assemble().mat for form in (energy, 7850 * u * v))
load = ng.LinearForm((1 + 10 * ng.y) * v[2] * ng.ds("tip")).Assemble().vec.FV().NumPy()[free]
matrices = [scipy.sparse.csr_array(A.CSR(), shape=A.shape, copy=True)[free][:, free] for A in (K, M)]
family = SplitFamily(matrices, [1 + 0.01j, lambda hertz: -((2 * np.pi * hertz) ** 2)], load)


class Cholesky:
    shift, P, vector = None, K.CreateMatrix(), K.CreateColVector()

    def solve(self, shift, rhs, tol):
        if fresh := shift != self.shift:
            k, m = family.weights(np.array([shift]))[0].tolist()
            self.P.AsVector().data = k * K.AsVector() + m * M.AsVector()
            self.shift, self.inverse = shift, self.P.Inverse(space.FreeDofs(), "sparsecholesky")
        x = np.empty(rhs.shape, complex)
        for column, b in enumerate(rhs.T):
            self.vector.FV().NumPy()[free] = b
            x[:, column] = (self.inverse * self.vector).Evaluate().FV().NumPy()[free]
        residuals = np.linalg.norm(rhs - family.apply(shift, x), axis=0) / np.linalg.norm(rhs, axis=0)
        return paramsolve.InnerSolution(x, residuals.max(), factorizations=int(fresh), method="NGSolve")


result = paramsolve.solve(family, (10, 5000), 1e-6, solver=Cholesky(), outputs=load)
print(result.message, "Resonances in Hz:", result.model.poles().real.round(1))
