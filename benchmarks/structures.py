"""Vibration problems for the general solver. Each is a family, its outputs and a range."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse
import skfem
from skfem.models import laplace, mass
from skfem.models.elasticity import lame_parameters, linear_elasticity

import paramsolve
from paramsolve import Array
from paramsolve.backends import SplitFamily


class Case(NamedTuple):
    """A problem."""

    family: SplitFamily
    outputs: Array
    span: paramsolve.Range


def _points(n: int, count: int) -> Array:
    """Return unit vectors at random unknowns, as rows."""
    rows = np.zeros((count, n))
    rows[np.arange(count), np.random.default_rng(0).choice(n, count, replace=False)] = 1
    return rows


def _vibrating(K: Any, M: Any, loads: int, span: tuple[float, float]) -> Case:
    rows = _points(K.shape[0], loads + 4)
    family = SplitFamily([K, M], [1 + 0.01j, lambda omega: -(omega**2)], rows[:loads].T)
    return Case(family, rows[loads:], paramsolve.Interval(*span))


def membrane(resonances: int, loads: int = 1) -> Case:
    """A clamped rectangle of 9,701 unknowns with a loss factor of 1%, point loads and four outputs."""
    sides = np.linspace(0, 1, 46), np.linspace(0, 1.37, 56)
    basis = skfem.Basis(skfem.MeshTri.init_tensor(*sides), skfem.ElementTriP2())
    K, M = skfem.condense(laplace.assemble(basis), mass.assemble(basis), D=basis.get_dofs(), expand=False)
    orders = np.arange(1, 60)
    natural = np.sort(np.pi * np.hypot.outer(orders, orders / 1.37), axis=None)
    return _vibrating(K, M, loads, (1, np.sqrt(np.mean(natural[resonances - 1 : resonances + 1] ** 2))))


def plate(cells: tuple[int, int, int] = (84, 56, 6), top: float = 6450.0) -> Case:
    """A steel plate of 1 x 0.62 x 0.06 m in SI units, clamped at one end, from 10 Hz to ``top``."""
    sides = (np.linspace(0, side, count + 1) for side, count in zip((1, 0.62, 0.06), cells, strict=True))
    basis = skfem.Basis(
        skfem.MeshHex.init_tensor(*sides), skfem.ElementVector(skfem.ElementHex1()), intorder=2
    )
    K = linear_elasticity(*lame_parameters(2.1e11, 0.3)).assemble(basis)
    M = scipy.sparse.kron(
        mass.assemble(basis.with_element(skfem.ElementHex1())), 7850 * scipy.sparse.eye(3), "csr"
    )
    K, M = skfem.condense(K, M, D=basis.get_dofs(lambda x: x[0] == 0), expand=False)
    return _vibrating(K, M, 1, (2 * np.pi * 10, 2 * np.pi * top))


def table(rows: int = 12) -> Case:
    """A string of 300 unknowns whose stiffness is interpolated linearly in a noisy table."""
    n, rng = 300, np.random.default_rng(0)
    omegas = np.linspace(1, 14, rows)
    moduli = (1 + 0.02j) * (1 + np.log(omegas) / 10) * rng.normal(1, 0.02, rows)
    K = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) * n**2
    functions = [lambda omega: np.interp(omega, omegas, moduli), lambda omega: -(omega**2)]
    family = SplitFamily([K, scipy.sparse.eye_array(n)], functions, rng.normal(size=(n, 1)))
    return Case(family, np.eye(1, n, 100), paramsolve.Interval(1, 14))


def slicot(path: Path) -> Case:
    """A model of Chahlaoui and Van Dooren's collection, on the range of its own frequencies."""
    file = scipy.io.loadmat(path)
    B, C = (scipy.sparse.csr_array(file[name], dtype=float).toarray() for name in "BC")
    E = file["E"] if np.shape(file.get("E")) == file["A"].shape else scipy.sparse.eye_array(len(B))
    family = SplitFamily([E, file["A"]], [lambda omega: 1j * omega, -1], B)
    return Case(family, C, paramsolve.LogInterval(file["w"].min(), file["w"].max()))


def guide(n: int = 100) -> SplitFamily:
    """One mode of a guide of length 5 between matched ports, with a lossy slab. Its cut-off is at k = 1."""
    h, share = 5 / (n - 1), np.pad(np.ones(n - 2), 1, constant_values=0.5)
    stiffness = scipy.sparse.diags_array(
        [-1 / h, 2 * share / h + h * share, -1 / h], offsets=[-1, 0, 1], shape=(n, n)
    )
    slab = np.where(abs(np.arange(n) - n // 2) < n // 10, 2 - 0.3j, 1)
    terms = [stiffness, *map(scipy.sparse.diags_array, (h * share * slab, 2 - 2 * share))]

    def decay(k: complex) -> complex:
        return np.sqrt(1 - k * k + 0j)

    return SplitFamily(terms, [1, lambda k: -k * k, decay], lambda k: 2 * decay(k) * np.eye(1, n)[0])


def scatterers(noise: float) -> Callable[[complex], Array]:
    """The matrix of 300 point scatterers in a unit cube, with noise that is new at each wavenumber."""
    points = np.random.default_rng(0).random((300, 3))
    r, others = np.linalg.norm(points[:, None] - points, axis=2) + np.eye(300), 1 - np.eye(300)

    def matrix(k: complex) -> Array:
        rough = np.random.default_rng(abs(hash(k))).normal(0, noise / 300**0.5, r.shape)
        return np.eye(300) - 0.002 * others * np.exp(1j * k * r) / r + rough

    return matrix
