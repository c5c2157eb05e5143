"""The rivals, and the table and plots of a comparison."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from support.families import SPAN, modal_chain, nonlinear
from support.structures import direct

import paramsolve as ps
from paramsolve import comparison
from paramsolve.backends import BlackBoxFamily, SplitFamily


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


@pytest.mark.slow
def test_methods_are_ranked_at_an_equal_error_of_the_outputs(tmp_path):
    family, C = nonlinear(30, varying=True, columns=2), np.eye(30)[:3]
    table = comparison.compare(family, SPAN, 1e-5, points=30, outputs=C, memory=False, keep_models=True)
    assert {"moment matching", "greedy snapshots", "AAA on outputs"} < set(table.entries)
    met = [entry for entry in table.entries.values() if entry.output_error <= 1e-5]
    assert len(met) >= len(table.entries) - 1 and [entry.seconds for entry in met] == sorted(
        each.seconds for each in met
    )
    entry = table.entries["default"]
    truth = C @ direct(family, entry.points)
    assert abs(C @ entry.model(entry.points) - truth).max() / abs(truth).max() == pytest.approx(
        entry.output_error, rel=1e-3
    )
    table.write(tmp_path)
    rows = list(csv.DictReader((tmp_path / "comparison.csv").read_text().splitlines()))
    assert [row["method"] for row in rows] == list(table.entries) and float(rows[0]["output_error"]) <= 1e-5


@pytest.mark.slow
def test_the_projections_give_solutions_too_and_assemblies_are_counted():
    family, _ = modal_chain(4, 0.01)
    methods = {"moments": comparison.MomentMatching(), "snapshots": comparison.GalerkinSnapshots()}
    entries = comparison.compare(family, (1, 10), 1e-8, methods, points=10, memory=False).entries
    assert (
        max(entry.residual for entry in entries.values()) <= 1e-6
        and entries["moments"].work.factorizations == 1
    )
    methods = {
        "first": comparison.SolvePerPoint(),
        "again": comparison.SolvePerPoint(),
        "moments": methods["moments"],
    }
    table = comparison.compare(
        BlackBoxFamily(family.matrix, family.rhs(0)), (1, 10), 1e-8, methods, points=5, memory=False
    )
    assert [table.entries[name].work.assemblies for name in ("first", "again")] == [5, 5]
    assert "assemblies" in str(table) and "needs a family in split form" in str(table)
