"""Several parameters beside pyMOR and a grid of sweeps, and gradients beside a sweep and differences.

    python design.py [thermal] [plate] [densities] [shapes] [edges] [--data FOLDER]

FOLDER holds matrices/thermal_block.mat of the MOR Wiki, and acoustics/horn_quarter.msh.
"""

from __future__ import annotations

import argparse
import logging
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.io
import scipy.sparse
import skfem
from common import WAVE
from jax.experimental.sparse import BCOO
from scipy.sparse.linalg import splu
from skfem.helpers import dd, ddot, trace
from skfem.models import laplace, mass
from timing import header, row, timed

import paramsolve
from paramsolve import Array
from paramsolve.backends import ParametricFamily, SplitFamily
from paramsolve.backends.jax import response
from paramsolve.problems.bem import Mesh, NormalVelocity, Scattering, shapes

jax.config.update("jax_enable_x64", True)


def worst_residual(
    family: ParametricFamily, solution: Callable[[float, Array], Array], points: Array
) -> float:
    """Return the largest true residual at some rows of mu and p."""
    slices = ((family.at(p), mu, solution(mu, np.array(p))) for mu, *p in points)
    return max(np.linalg.norm(f.rhs(mu) - f.apply(mu, x)) / np.linalg.norm(f.rhs(mu)) for f, mu, x in slices)


def greedy_basis(family: ParametricFamily, training: Array, tol: float, seconds: float) -> tuple[Any, int]:
    """Return the solution of pyMOR's weak greedy method and its size. It is stopped after some seconds."""
    from pymor.algorithms.greedy import rb_greedy
    from pymor.basic import (
        GenericParameterFunctional,
        LincombOperator,
        NumpyMatrixOperator,
        StationaryModel,
    )
    from pymor.core.exceptions import ExtensionError
    from pymor.core.logger import set_log_levels
    from pymor.reductors.coercive import CoerciveRBReductor

    class Limited(CoerciveRBReductor):
        def extend_basis(self, *arguments: Any, **options: Any) -> None:
            if time.perf_counter() > deadline:
                raise ExtensionError
            super().extend_basis(*arguments, **options)

    set_log_levels({"pymor": "ERROR"})
    deadline, b = time.perf_counter() + seconds, family.at(training[0, 1:]).rhs(0)

    def weight(function: Any) -> Any:
        if not callable(function):
            return function
        return GenericParameterFunctional(lambda mu: function(mu["all"][0], mu["all"][1:]), {"all": 5})

    matrices = [NumpyMatrixOperator(matrix.tocsc()) for matrix in family.matrices]
    operator = LincombOperator(matrices, list(map(weight, family.functions)))
    model = StationaryModel(operator, NumpyMatrixOperator(b[:, None]))
    reductor = Limited(model, check_orthonormality=False)
    points = [model.parameters.parse(each) for each in training]
    rom = rb_greedy(model, reductor, points, atol=tol * np.linalg.norm(b))["rom"]
    return lambda mu, p: reductor.reconstruct(rom.solve([mu, *p])).to_numpy().ravel(), rom.solution_space.dim


def thermal(data: Path, patience: float) -> None:
    file = scipy.io.loadmat(data / "matrices/thermal_block.mat")
    B, C = (scipy.sparse.csr_array(file[name], dtype=float).toarray() for name in "BC")
    functions = [lambda omega, p: 1j * omega, -1, *(lambda omega, p, k=k: -p[k] for k in range(4))]
    family = ParametricFamily(
        [file[name] for name in ("E", "A0", "A1", "A2", "A3", "A4")], functions, B[:, 0]
    )
    training, fresh = 10 ** np.random.default_rng(0).uniform(-2, [3, 2, 2, 2, 2], (2, 1000, 5))
    header("Method", "Seconds", "Vectors", "Largest residual at 1,000 fresh points")
    for outputs in None, C:
        solve = partial(
            paramsolve.solve_parametric, family, (0.01, 1000), [(0.01, 100)] * 4, 1e-4, outputs=outputs
        )
        seconds, result = timed(solve)
        name = "solve_parametric" + ", with outputs" * (outputs is not None)
        row(name, seconds, len(result.model.basis), worst_residual(family, result.model, fresh))
    seconds, (solution, size) = timed(partial(greedy_basis, family, training, 1e-4, patience))
    row("pyMOR" + ", stopped" * (seconds > patience), seconds, size, worst_residual(family, solution, fresh))

    def direct(mu: float, *p: float) -> Array:
        return C @ splu(family.at(p).matrix(mu).tocsc()).solve(B[:, 0] + 0j)

    lu, truth = timed(lambda: np.array([direct(*point) for point in fresh[:100]]))
    seconds, found = timed(partial(result.outputs, fresh[:100, 0], fresh[:100, 1:]))
    header("Outputs at", "Microseconds each", "LU solves", "Error over the peak")
    row(
        "scattered points",
        1e4 * seconds,
        seconds / lu,
        float((abs(found - truth) / abs(truth).max(axis=0)).max()),
    )
    for count in 200, 1000, 10_000:
        omega, p = np.geomspace(0.01, 1000, count), fresh[0, 1:]
        seconds, found = timed(partial(result.outputs, omega, p), 3)
        truth = np.array([direct(mu, *p) for mu in omega[:: count // 10]])
        error = float((abs(found[:: count // 10] - truth) / abs(truth).max(axis=0)).max())
        row(f"{count:,} frequencies for one p", 1e6 * seconds / count, 100 * seconds / count / lu, error)


def patched_plate(cells: int) -> ParametricFamily:
    """A supported steel plate of 600 x 400 x 3 mm. p holds the factors on a patch's stiffness and mass."""
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 0.6, 3 * cells // 2 + 1), np.linspace(0, 0.4, cells + 1))
    patch = mesh.elements_satisfying(lambda x: (abs(x[0] - 0.4) < 0.1) & (abs(x[1] - 0.15) < 0.1))
    whole, part = (skfem.Basis(mesh, skfem.ElementTriMorley(), elements=own) for own in (None, patch))
    bending = skfem.BilinearForm(lambda u, v, _: 0.7 * ddot(dd(u), dd(v)) + 0.3 * trace(dd(u)) * trace(dd(v)))
    free = whole.complement_dofs(whole.get_dofs().all("u"))
    forms = (210e9 * 0.003**3 / 12 / 0.91, bending), (7850 * 0.003, mass)
    matrices = [size * form.assemble(basis)[free][:, free] for basis in (whole, part) for size, form in forms]
    functions = [1 + 0.01j, lambda f, p: -((2 * np.pi * f) ** 2)]
    functions += [lambda f, p: (1 + 0.01j) * (p[0] - 1), lambda f, p: -((2 * np.pi * f) ** 2) * (p[1] - 1)]
    return ParametricFamily(matrices, functions, whole.point_source(np.array([0.13, 0.29]))[free])


def plate() -> None:
    span, grid = (20, 1030), list(product(np.linspace(1, 2, 10), repeat=2))
    fresh = np.random.default_rng(0).uniform([span[0], 1, 1], [span[1], 2, 2], (300, 3))
    header(
        "Unknowns", "tol", "Grid of sweeps (s)", "solve_parametric over that", "Vectors", "Largest residual"
    )
    for cells, tol in (40, 1e-4), (40, 1e-6), (80, 1e-4), (80, 1e-6):
        family = patched_plate(cells)
        # The sweeps take alike, so every eleventh stands for its neighbours.
        sweeps = 10 * sum(timed(partial(paramsolve.solve, family.at(p), span, tol))[0] for p in grid[::11])
        seconds, result = timed(partial(paramsolve.solve_parametric, family, span, [(1, 2)] * 2, tol))
        model = result.model
        row(
            model.shape[0],
            tol,
            sweeps,
            seconds / sweeps,
            len(model.basis),
            worst_residual(family, model, fresh),
        )


def densities() -> None:
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 1.3, 101), np.linspace(0, 1, 101))
    basis, omega = skfem.Basis(mesh, skfem.ElementQuad1()), np.linspace(1, 14, 200)
    K, M = laplace.elemental(basis), mass.elemental(basis)
    b, c = (np.eye(1, basis.N, k)[0] for k in (3456, 7000))
    density, step = np.random.default_rng(0).uniform([[0.9], [0]], [[1], [1e-5]], (2, mesh.nelements))
    header("Problem", "Sweep (s)", "Gradient over that", "Under jit", "Gap to differences of direct solves")
    for name, output, skew in ("symmetric, C = B^T", b, 0), ("symmetric", c, 0), ("unsymmetric", c, 0.01):
        stiffness = K.data * (1 + 1j * skew * np.sign(K.indices[0] - K.indices[1]))
        parts = (
            (stiffness if skew else K.data).reshape(-1, mesh.nelements),
            M.data.reshape(-1, mesh.nelements),
        )
        row(name, *_in_densities(parts, K.indices, b, output, omega, density, step))


def _in_densities(
    parts: tuple[Array, Array], index: Array, b: Array, c: Array, omega: Array, density: Array, step: Array
) -> tuple[float, ...]:
    functions = [1 + 0.02j, lambda w: -w * w]

    def entries(density: Any) -> list[Any]:
        return [(parts[0] * density**3).ravel(), (parts[1] * density).ravel()]

    def family(density: Array) -> SplitFamily:
        return SplitFamily(
            [scipy.sparse.csr_array((own, tuple(index))) for own in entries(density)], functions, b
        )

    def level(density: Any) -> Any:
        matrices = [BCOO((own, index.T), shape=(len(b), len(b))) for own in entries(density)]
        return jnp.log(abs(response(matrices, functions, b, c, omega))).sum()

    def exact(density: Array) -> float:
        own = family(density)
        return sum(np.log(abs(c @ own.solve(w, b[:, None], 1e-14).x[:, 0])) for w in omega)

    gradient, compiled = jax.grad(level), jax.jit(jax.grad(level))
    runs: list[Callable[[], Any]] = [lambda: paramsolve.solve(family(density), omega[[0, -1]])]
    runs += [lambda own=own: np.asarray(own(density)) for own in (gradient, compiled)]
    sweep, *seconds = np.min([[timed(run)[0] for run in runs] for _ in range(5)], axis=0)
    difference = (exact(density + step) - exact(density - step)) / 2
    return sweep, *np.divide(seconds, sweep), abs(float(gradient(density) @ step) / difference - 1)


def horn(data: Path, edge: float | None = None) -> Scattering:
    mesh = Mesh.read(data / "acoustics/horn_quarter.msh", "mm", solid=False)
    return Scattering(
        mesh.remesh(edge) if edge else mesh, NormalVelocity({"SD1D1001": 1}), "hard", symmetry="xy"
    )


def fan(count: int) -> Array:
    angles = np.linspace(0, np.pi / 2, count)
    return np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])


def shape_costs(data: Path) -> None:
    header("Body", "Sweep (s)", "Gradient for 1 direction", "4", "19")
    for name, problem, kappa in [
        ("hard sphere", Scattering(shapes.sphere(5120), WAVE, "hard"), np.linspace(2, 8, 100)),
        ("soft sphere", Scattering(shapes.sphere(5120), WAVE, "soft"), np.linspace(2, 8, 100)),
        ("horn", horn(data, 0.02), np.geomspace(18, 73, 100)),
    ]:
        sweep = timed(lambda p=problem, k=kappa: p.sweep((k[0], k[-1])).far_field(fan(4), k), 3)[0]
        functions = (problem.far_field_function(fan(count), kappa) for count in (1, 4, 19))
        gradients = (jax.grad(lambda v, far=far: jnp.log(abs(far(v))).sum()) for far in functions)
        row(name, sweep, *(timed(partial(each, problem.mesh.vertices), 2)[0] / sweep for each in gradients))


def gaps(problem: Scattering, kappa: Array, step: Array) -> list[float]:
    """Return the relative gap to central differences at each wavenumber, over three directions."""
    far, vertices = (
        problem.far_field_function([(0, 0, 1), (1, 0, 0.2), (0, 0, -1)], kappa),
        problem.mesh.vertices,
    )
    step = 2e-3 * step * np.ptp(vertices, axis=0).max() / abs(step).max()
    expected = np.asarray(far(vertices + step) - far(vertices - step)) / 2
    pullback, units = (
        jax.vjp(far, vertices)[1],
        np.eye(expected.size, dtype=complex).reshape(-1, *expected.shape),
    )
    found = np.reshape(
        [np.sum(step * (pullback(u)[0] - 1j * pullback(1j * u)[0])) for u in units], expected.shape
    )
    return (np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)).tolist()


def edges(data: Path) -> None:
    header("Body", "Edges to a wavelength", "Gaps to differences")
    bodies = {
        "torus": shapes.torus(2000),
        "box": shapes.box(1200),
        "indented cube": shapes.indented_cube(1500),
    }
    for (name, mesh), boundary in product(bodies.items(), ("hard", "soft")):
        counts, unit = np.array([40, 12, 6]), (mesh.vertices - mesh.center) / mesh.diameter
        found = gaps(
            Scattering(mesh, WAVE, boundary),
            2 * np.pi / counts / mesh.mean_edge,
            unit + np.sin(3 * unit[:, [1, 2, 0]] + 1) / 2,
        )
        row(f"{boundary} {name}", counts, np.round(found, 4))
    for edge in None, 0.02:
        problem, kappa = horn(data, edge), 2 * np.pi / 343 * np.array([500, 1000, 2000, 4000])
        x, y, z = problem.mesh.vertices.T
        flare = np.sin(np.pi * np.clip((z - z[np.hypot(x, y) < 0.02].max()) / z.max(), 0, 1)) ** 2
        inside = (x < 0.98 * x.max()) & (y < 0.98 * y.max())
        for name, step in (
            ("wall", np.column_stack([x, y, 0 * z]) * (flare * inside)[:, None]),
            ("size", problem.mesh.vertices),
        ):
            row(
                f"horn's {name}",
                np.round(2 * np.pi / kappa / problem.mesh.mean_edge),
                np.round(gaps(problem, kappa, step), 4),
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["thermal", "plate", "densities", "shapes", "edges"])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    parser.add_argument(
        "--patience", type=float, default=240, help="the seconds after which pyMOR is stopped"
    )
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    parts = {"thermal": partial(thermal, given.data, given.patience), "plate": plate, "densities": densities}
    parts |= {"shapes": partial(shape_costs, given.data), "edges": partial(edges, given.data)}
    for part in given.parts:
        parts[part]()
