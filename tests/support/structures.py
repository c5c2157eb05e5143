"""Models in SI units or with penalty rows. Each returns a family, one output and a range."""

import numpy as np
import scipy.sparse
import skfem
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass

from paramsolve.backends import SplitFamily


def second_difference(n):
    return scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


def unit(n, index):
    return np.eye(1, n, index % n)[0]


def _line(cells, length, clamped):
    basis = skfem.Basis(skfem.MeshLine(np.linspace(0, length, cells + 1)), skfem.ElementLineP1())
    return (scipy.sparse.csr_array(form.assemble(basis))[clamped:, clamped:] for form in (laplace, mass))


def shaken_membrane():
    """A square whose edge x = 0 moves by 1. The far edge moves by about 1 / cos(omega)."""
    basis = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementTriP1())
    edge = basis.get_dofs(lambda x: x[0] == 0)
    K, b = skfem.penalize(laplace.assemble(basis), basis.zeros(), x=basis.ones(), D=edge)
    family = SplitFamily([K, mass.assemble(basis)], [1, lambda w: 0.2j * w - w * w], b)
    return family, unit(basis.N, np.argmax(basis.doflocs[0])), (1, 6)


def piezoelectric_rod(cells=199):
    """Displacements and voltages of a ceramic rod, driven by a charge."""
    k, m = (1e-4 * matrix for matrix in _line(cells, 0.02, 1))
    K = scipy.sparse.kron([[1.15e11, 15.1], [15.1, -5.6e-9]], k)
    M = scipy.sparse.kron([[7500, 0], [0, 0]], m)
    family = SplitFamily([K, M], [1 + 0.002j, lambda w: -w * w], 1e-9 * unit(2 * cells, -1))
    return family, unit(2 * cells, cells - 1), (1e4, 4e6)


def rod_on_a_duct(cells=60):
    """A steel rod, driven by a force, whose end is the piston of a closed tube of air."""
    (ks, ms), (ka, ma), n = _line(cells, 1.0, 1), _line(3 * cells, 1.0, 0), 4 * cells + 1
    touch = scipy.sparse.csr_array(np.outer(unit(cells, -1), unit(3 * cells + 1, 0)))
    K = 1e-4 * scipy.sparse.block_array([[2.1e11 * ks, touch], [None, ka / 1.2]])
    M = 1e-4 * scipy.sparse.block_array([[7800 * ms, None], [-touch.T, ma / (1.2 * 343**2)]])
    return SplitFamily([K, M], [1 + 0.002j, lambda w: -w * w], unit(n, cells // 2)), unit(n, -1), (300, 9000)


def direct(family, points):
    """Solutions by sparse LU, after the diagonal is scaled to 1."""
    solutions = []
    for mu in np.asarray(points).tolist():
        P = scipy.sparse.csr_array(family.matrix(mu), dtype=complex)
        D = scipy.sparse.diags_array(np.where(P.diagonal() == 0, 1, abs(P.diagonal())) ** -0.5)
        solutions.append(D @ splu((D @ P @ D).tocsc()).solve(D @ family.rhs(mu) + 0j))
    return np.array(solutions)


def output_error(found, truth):
    """The largest error of an entry, over its own size or 1e-6 of its peak."""
    return (abs(found - truth) / np.maximum(abs(truth), 1e-6 * abs(truth).max(axis=0))).max()


def chain(n):
    """K, M, a damping and a load at the free end of a rod of n elements, as dense arrays."""
    beside, held = np.eye(n, k=1) + np.eye(n, k=-1), np.diag([*[2.0] * (n - 1), 1])
    return held - beside, (2 * held + beside) / 6, 0.03 * (3 * held - beside), np.eye(n)[:, -1:]
