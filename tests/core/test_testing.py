"""The conformance check passes our back ends, and catches the usual faults."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from support.families import SPAN, nonlinear

from paramsolve import InnerSolution
from paramsolve.backends import (
    FGMRES,
    GMRES,
    BiCGStab,
    BlackBoxFamily,
    IterativeSolver,
    Pencil,
    SplitFamily,
    fixed_preconditioner,
    ilu_preconditioner,
    jacobi_preconditioner,
)
from paramsolve.testing import ContractError, check_backend

BASE = nonlinear(20, varying=True)


@pytest.mark.parametrize(
    "family",
    [
        BASE,
        SplitFamily(
            [scipy.sparse.csr_array(matrix.real) for matrix in BASE.matrices[:2]],
            [1, np.sin],
            np.ones((20, 2)),
        ),
        SplitFamily([aslinearoperator(BASE.matrices[0]), *BASE.matrices[1:]], BASE.functions, BASE.rhs),
        BlackBoxFamily(BASE.matrix, BASE.rhs),
        Pencil(*BASE.matrices[:2], BASE.rhs(0)),
    ],
    ids=["dense", "sparse", "operators", "black box", "pencil"],
)
@pytest.mark.parametrize("method", [None, GMRES(5), FGMRES(), BiCGStab(), BiCGStab(2)], ids=repr)
def test_our_back_ends_pass(family, method):
    assert check_backend(family, SPAN, solver=method and IterativeSolver(family, method)) is None


def mutate(self, mu, x):
    y = BASE.apply(mu, x)
    x *= 2
    return y


def overwrite(self, shift, rhs, tol):
    rhs[:] = BASE.solve(shift, rhs, tol).x
    return InnerSolution(rhs, 0.0)


FAULTS = {
    "conjugated weights": ("conjugation", "weights", lambda self, mu: BASE.weights(mu).conj()),
    "conjugated matrices": (
        "conjugation",
        "apply_coefficient",
        lambda self, j, x: BASE.matrices[j].conj() @ x,
    ),
    "conjugated input": ("conjugation", "apply_coefficient", lambda self, j, x: BASE.matrices[j] @ x.conj()),
    "adjoint solve": (
        "conjugation",
        "solve",
        lambda self, s, rhs, tol: InnerSolution(np.linalg.solve(BASE.matrix(s).conj().T, rhs), 0.0),
    ),
    "transposed matrices": ("split form", "apply_coefficient", lambda self, j, x: BASE.matrices[j].T @ x),
    "ignored tolerance": (
        "tolerance",
        "solve",
        lambda self, s, rhs, tol: IterativeSolver(BASE).solve(s, rhs, 1e-3),
    ),
    "stale shift": ("tolerance", "solve", lambda self, s, rhs, tol: BASE.solve(0.195, rhs, tol)),
    "false residual": (
        "honest residual",
        "solve",
        lambda self, s, rhs, tol: InnerSolution(IterativeSolver(BASE).solve(s, rhs, tol).x, 0.0),
    ),
    "mutated vector": ("input unchanged", "apply", mutate),
    "mutated right-hand side": ("input unchanged", "solve", overwrite),
    "dropped imaginary part": ("linearity", "apply", lambda self, mu, x: BASE.apply(mu, x.real)),
    "one vector only": ("shape", "apply", lambda self, mu, x: BASE.apply(mu, x[:, 0])),
    "bare array": ("protocol", "solve", lambda self, s, rhs, tol: BASE.solve(s, rhs, tol).x),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_are_named(fault):
    contract, name, method = FAULTS[fault]
    broken = type("Broken", (SplitFamily,), {name: method, "matrix": lambda self, mu: BASE.matrix(mu)})
    with pytest.raises(ContractError, match=f"broken contract '{contract}'") as caught:
        check_backend(broken(BASE.matrices, BASE.functions, BASE.rhs), SPAN)
    sent = pickle.loads(pickle.dumps(caught.value))
    assert (sent.contract, str(sent)) == (contract, str(caught.value))


@pytest.mark.parametrize(
    ("name", "hint"), [("rhs", "one number mu"), ("weights", "1-D array of mu"), ("apply", "vectors come as")]
)
def test_a_method_that_raises_is_told_what_it_gets(name, hint):
    methods = {"matrix": lambda self, mu: BASE.matrix(mu), "apply": lambda self, mu, x: BASE.apply(mu, x)}
    broken = type("Broken", (SplitFamily,), methods | {name: lambda *arguments: 1 / 0})
    with pytest.raises(ContractError, match=f"{name}.* raised ZeroDivisionError.*{hint}"):
        check_backend(broken(BASE.matrices, BASE.functions, BASE.rhs), SPAN)


def unsymmetric(kind=np.asarray, family=SplitFamily):
    A = np.random.default_rng(0).standard_normal((30, 60)).view(complex) + 20 * np.eye(30)
    return family([kind(A), kind(A.real.T @ A.imag / 99)], [1, lambda mu: 1j * mu], np.ones(30))


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
def test_the_transposes_of_the_shipped_families_are_tried_and_hold(kind, monkeypatch):
    family, solved = unsymmetric(kind), []
    solve = family.solve_transposed
    monkeypatch.setattr(family, "solve_transposed", lambda *given: solved.append(1) or solve(*given))
    for each in family, BlackBoxFamily(family.matrix, np.ones(30)):
        check_backend(each, (0, 1))
    assert solved


@pytest.mark.parametrize(
    "make", [ilu_preconditioner, jacobi_preconditioner, lambda f: fixed_preconditioner(f(0))]
)
def test_the_shipped_preconditioners_serve_transposed_solves(make):
    family = unsymmetric(scipy.sparse.csr_array)
    found = IterativeSolver(family, None, make(family.matrix)).solve_transposed(0.5, np.ones((30, 1)), 1e-10)
    assert family.matrix(0.5).T @ found.x == pytest.approx(np.ones((30, 1)))


@pytest.mark.parametrize(
    ("name", "wrong", "contract"),
    [
        ("apply_transposed", lambda f, mu, x: f.matrix(mu) @ x, "transpose"),
        ("apply_transposed", lambda f, mu, x: f.matrix(mu).conj().T @ x, "conjugation"),
        ("apply_coefficient_transposed", lambda f, j, x: f.matrices[j] @ x, "transpose"),
        ("solve_transposed", lambda f, mu, b, tol: f.solve(mu, b, tol), "conjugation"),
    ],
)
def test_a_wrong_transpose_is_named(name, wrong, contract):
    with pytest.raises(ContractError, match=name) as caught:
        check_backend(unsymmetric(family=type("Wrong", (SplitFamily,), {name: wrong})), (0, 1))
    assert caught.value.contract == contract
