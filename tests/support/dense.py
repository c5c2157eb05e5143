"""Rows of the boundary operators, integrated far more accurately than any sweep and not compressed."""

import numpy as np

from paramsolve.backends.threads import parallel_map
from paramsolve.problems.bem._assembly.layers import LayerOperator


def dense_rows(formulation, rows, wavenumbers, tol=1e-9):
    """Rows of the whole matrix, identity term included, for a soft or a hard surface: (k, rows, n)."""
    hats, kappa = formulation.unit.hats, np.asarray(wavenumbers) * formulation.unit.length
    band = kappa.min(), kappa.max()
    operator = LayerOperator(formulation.domains[0], band, tol, (tol, tol), np.float64, 0.0)
    everything = np.arange(hats.size)
    parts = np.array_split(rows, max(len(rows) // 8, 1))
    layers = np.concatenate(
        parallel_map(lambda part: operator.entries(part, everything, kappa), parts), axis=1
    )
    weights = formulation.domains[0].scale(kappa)
    return layers + weights[:, None, None] * hats.mass[rows].toarray()


def errors_against_dense_rows(problem, band, tol, count=48):
    """The worst relative error of a product, and the worst residual of the swept solution, in sampled rows.

    The wavenumbers are no support points. The vectors are rough, oscillating and constant.
    """
    operator = problem.assemble(band, tol)
    family, sweep = problem.family(operator), problem.sweep(band, tol, operator=operator)
    formulation, vertices, rng = operator._surface, problem.mesh.vertices, np.random.default_rng(1)
    rows = rng.choice(len(vertices), count, replace=False)
    wavenumbers = band[0] + np.array([0.013, 0.41, 0.987]) * (band[1] - band[0])
    loads = formulation.loads(wavenumbers * formulation.unit.length, family._excitation, 1e-11, None)[
        :, rows, 0
    ]
    product = residual = 0.0
    for k, A, b in zip(
        wavenumbers, dense_rows(formulation, rows, wavenumbers, min(tol / 300, 1e-8)), loads, strict=True
    ):
        rough = rng.standard_normal((len(vertices), 2)).view(complex)
        x = np.column_stack([rough, np.exp(1j * k * vertices @ [0.6, 0, 0.8]), np.ones(len(vertices))])
        interpolated = np.tensordot(family.weights(np.array([k]))[0], family.apply_coefficients(x), 1)
        for y in (family.apply(k, x), interpolated):
            product = max(
                product, (np.linalg.norm(y[rows] - A @ x, axis=0) / np.linalg.norm(A @ x, axis=0)).max()
            )
        residual = max(residual, np.linalg.norm(b - A @ sweep.model(k)) / np.linalg.norm(b))
    return product, residual, sweep
