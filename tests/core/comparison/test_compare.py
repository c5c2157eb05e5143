"""The rivals, and the table and plots of a comparison."""

import csv
from dataclasses import replace

import numpy as np
from support.families import SPAN, nonlinear

import paramsolve as ps
from paramsolve import comparison
from paramsolve.backends import SplitFamily


def test_all_methods_solve_the_same_problem(tmp_path):
    table = comparison.compare(nonlinear(), SPAN, 1e-7, points=40, memory=False)
    for name, entry in table.entries.items():
        assert entry.residual <= 1e-7, name
    work = {name: entry.work for name, entry in table.entries.items()}
    assert work["solve per point"].solves == 40
    assert work["single shift"].factorizations == work["infinite GMRES"].factorizations == 1
    assert work["default"].solves <= work["left, gmres (paper)"].solves < work["infinite GMRES"].solves
    table.write(tmp_path)
    rows = list(csv.DictReader((tmp_path / "comparison.csv").read_text().splitlines()))
    assert [row["method"] for row in rows] == list(table.entries)
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(tmp_path.glob("history-*.csv"))) == len(rows) - 1


def test_a_method_that_cannot_run_is_a_row_and_not_a_crash():
    base = nonlinear(12)
    family = SplitFamily(base.matrices[:2], [1, lambda mu: 0.1 / (mu - 0.75 - 0.2j)], base.rhs(0))
    table = comparison.compare(
        family, SPAN, 1e-6, {"taylor": comparison.InfiniteGMRES(), "cork": comparison.Cork()}, points=10
    )
    assert "Taylor series does not converge" in str(table)
    assert np.isnan(table.entries["taylor"].residual)
    assert table.entries["cork"].megabytes > 0


def test_the_reduced_basis_stays_greedy_where_a_factorization_is_costly():
    family = nonlinear()

    class Costly:
        def solve(self, shift, rhs, tol):
            return replace(family.solve(shift, rhs, tol), costs=(1e10, 1e3))

    methods = {"rival": comparison.ReducedBasis()}
    work = (
        comparison.compare(family, SPAN, 1e-8, methods, solver=Costly(), memory=False).entries["rival"].work
    )
    # Both go to the worst point, and span nearly the same space.
    assert (
        work.solves
        == work.factorizations
        <= 1.25 * ps.solve(family, SPAN, 1e-8, shifts=ps.GreedyShifts()).solves
    )


def test_no_option_of_a_method_ends_the_comparison():
    methods = {"cork": comparison.Cork(throw=True, max_iterations=1), "none": comparison.SolvePerPoint(0)}
    table = str(comparison.compare(nonlinear(), SPAN, 1e-7, methods, points=10, memory=False))
    assert "points over tol" in table and "sample must be a whole number" in table
