"""The examples, and the snippets of the README, run and give the right numbers."""

import re
import runpy
import shlex

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh
from support import series
from support.structures import direct, output_error

from paramsolve.problems.cli import main


@pytest.fixture
def example(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name):
        names = runpy.run_path(str(root / "examples" / f"{name}.py"))
        assert (tmp_path / f"{name}.png").stat().st_size > 5000
        return names

    return run


def test_own_matrices(example):
    names = example("own_matrices")
    natural = 4000 * np.sin(np.pi * np.arange(1, 5) / 4002)
    assert np.asarray(names["poles"]) == pytest.approx(np.sqrt(natural**2 - 0.01) - 0.1j, abs=1e-6)


@pytest.mark.slow
def test_own_mesh(example):
    names = example("own_mesh")
    single = [names["problem"].solve(frequency=f).target_strength(frequencies=f)[0] for f in (50, 100, 200)]
    assert names["strength"] == pytest.approx(single, abs=0.05)


def test_own_backend(example):
    names = example("own_backend")
    ring = names["ring"]
    assert names["result"].model(2.2) == pytest.approx(
        np.linalg.solve(ring.apply(2.2, np.eye(256)), ring.rhs(2.2)), abs=1e-8
    )


@pytest.mark.slow
def test_own_kernel(example):
    names, k = example("own_kernel"), 1.7
    points, result = names["points"], names["result"]
    with np.errstate(all="ignore"):
        blocks = np.nan_to_num(
            names["dipole_field"](np.array(k), points[:, None], points), posinf=0, neginf=0
        )
    P = np.eye(points.size) - names["alpha"] * blocks.swapaxes(1, 2).reshape(points.size, -1)
    x = np.linalg.solve(P, names["incident"](k))
    assert np.linalg.norm(result.model(k) - x) <= 3 * names["tol"] * np.linalg.norm(x)
    # Mie's series gives 0.2151 for the refractive index 1.5 at k r = 1. The lattice's staircase costs a
    # little.
    assert np.interp(1.0, names["k"], names["extinction"]) == pytest.approx(0.2151, rel=0.1)


def test_own_strategy(example):
    assert max(entry.residual for entry in example("own_strategy")["table"].entries.values()) <= 1e-8


@pytest.mark.slow
def test_find_peak(example):
    pytest.importorskip("jax")
    grid = np.linspace(2, 2.7, 701)
    assert example("find_peak")["peak"] == pytest.approx(
        grid[np.argmax([abs(series.far_field(k, [-1.0], 0)[0]) for k in grid])], abs=0.015
    )


@pytest.mark.slow
def test_fit_weights(example):
    pytest.importorskip("jax")
    names = example("fit_weights")
    columns = names["sweep"].total_field(names["microphone"], names["grid"])[:, 0]
    best = np.linalg.lstsq(columns, names["target"])[0]
    assert columns @ names["weights"] == pytest.approx(columns @ best, abs=1e-4)
    assert names["fit"].fun < 0.1**2


@pytest.mark.slow
def test_pymor_model(example):
    pytest.importorskip("pymor")
    names = example("pymor_model")
    truth = names["model"].transfer_function.freq_resp(names["omega"][::25])
    assert output_error(names["response"][::25], truth) <= 1e-3


@pytest.mark.slow
def test_ngsolve_model(root):
    pytest.importorskip("ngsolve")
    names = runpy.run_path(str(root / "examples/ngsolve_model.py"))
    result, (K, M) = names["result"], names["matrices"]
    natural = np.sqrt(np.sort(eigsh(K.real.copy(), 4, M.real.copy(), sigma=0)[0])) / (2 * np.pi)
    assert np.asarray(result.model.poles())[:4] == pytest.approx(natural * np.sqrt(1 + 0.01j), rel=1e-6)
    assert (
        output_error(result.outputs(natural)[:, 0], direct(names["family"], natural) @ names["load"]) <= 1e-3
    )
    assert result.solver == "NGSolve" and result.work.factorizations <= result.solves / 4


@pytest.mark.parametrize(("name", "lines"), [("ngsolve_model", 40), ("pymor_model", 40), ("own_kernel", 60)])
def test_examples_for_other_programs_are_short(root, name, lines):
    assert len((root / f"examples/{name}.py").read_text(encoding="utf-8").splitlines()) <= lines


@pytest.mark.slow
def test_the_page_of_settings(root, capsys):
    (piston,) = re.findall(
        r"(?s)```python\n(.*?)```", (root / "docs/settings.md").read_text(encoding="utf-8")
    )
    exec(piston, {})
    # On its axis, a baffled piston gives rho f times its volume flow.
    assert [float(word) for word in re.findall(r"[\d.]+", capsys.readouterr().out)] == pytest.approx(
        [0.01204, 0.4816], rel=1e-3
    )


@pytest.mark.slow
def test_readme(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (root / "README.md").read_text(encoding="utf-8")
    snippets, names = re.findall(r"(?s)```python\n(.*?)```", text), {}
    assert len(snippets) == 2
    for snippet in snippets:
        exec(snippet, names)
    assert names["sweep"].converged and names["result"].converged


@pytest.mark.slow
def test_the_commands_of_the_readme_run_in_an_empty_folder(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = re.findall(r"(?m)^paramsolve (\w+ .*--out .*)$", (root / "README.md").read_text(encoding="utf-8"))
    assert len(lines) == 2
    for words in (shlex.split(line, comments=True) for line in lines):
        with pytest.raises(SystemExit) as done:
            main(words)
        assert done.value.code == 0 and any((tmp_path / words[-1]).glob("*.csv"))


@pytest.mark.slow
def test_floating_cylinder(example):
    cpt = pytest.importorskip("capytaine")
    names = example("floating_cylinder")
    assert names["result"].work.assemblies <= 25
    body = cpt.FloatingBody(names["mesh"], cpt.rigid_body_dofs(only=["Heave"]))
    for omega in (0.7, 1.9, 3.9):
        own = cpt.BEMSolver().solve(cpt.RadiationProblem(body=body, omega=omega, radiating_dof="Heave"))
        truth = own.added_mass["Heave"] + 1j * own.radiation_damping["Heave"] / omega
        assert 1000 * names["result"].outputs(omega)[0] == pytest.approx(truth, rel=1e-3)


@pytest.mark.slow
def test_tune_filter(example):
    pytest.importorskip("ngsolve"), pytest.importorskip("jax")
    names = example("tune_filter")
    tuned, B = names["family"].at(names["fit"].x), names["B"]
    for f in names["PASSBAND"]:
        waves = B.T @ tuned.solve(f, tuned.rhs(f)[:, None], 1e-12).x[:, 0]
        assert names["result"].outputs(f, names["fit"].x) == pytest.approx(waves, rel=1e-3)
        assert abs(waves[1]) > 0.98 > 0.8 > abs(names["result"].outputs(f, names["BEFORE"])[1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")
def test_shape_horn(example, monkeypatch):
    pytest.importorskip("jax")
    monkeypatch.setattr("sys.argv", ["shape_horn.py", "--small"])
    widths = example("shape_horn")["widths"]
    assert widths["after"].std() < 0.75 * widths["before"].std()
