"""A folder of results loses nothing: not the user's files, and not the old results if a run fails."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.commands import table

import paramsolve
from paramsolve.problems.cli import _response

MINE = [
    *("polars/polar_measured_0deg.frd", "polars/polar_hor+015.frd", "surface-measured-1kHz.vtu"),
    *(
        "surface-1000Hz.vtu",
        "slice-old-Hz.png",
        "signal.wav",
        "signal.png",
        "history-of-the-box.csv",
        "notes.txt",
    ),
]


def contents(folder="out"):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and ".paramsolve" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def add_mine():
    Path("out/polars").mkdir(exist_ok=True)
    for name in MINE:
        Path("out", name).write_text(f"my {name}")
    return {name: f"my {name}".encode() for name in MINE}


@pytest.fixture
def sweep(run, root):
    shutil.copy(root / "tests/data/version-3/system.npz", ".")
    return lambda flags="", code=0: run(
        f"sweep system.npz --omega 1 3 --points 2 --out out {flags}", code=code
    )


@pytest.mark.parametrize("version", [1, 3])
def test_a_folder_of_an_earlier_release_and_then_of_this_one(run, root, version):
    shutil.copytree(root / f"tests/data/version-{version}/folder", "out")
    mine, stored, line = (
        add_mine(),
        Path("out/sweep.h5").read_bytes(),
        "evaluate out --angle-step 90 --out out",
    )
    assert "--overwrite" in run(line, code=2)
    for flags in "--points 3 --observe 0 1 0", "--points 4":
        run(f"{line} {flags} --overwrite")
        assert mine.items() <= contents().items() and Path("out/sweep.h5").read_bytes() == stored
    radiator = {"radiation.csv", "radiation.png", "directivity-horizontal.png", "directivity-vertical.png"}
    radiator |= {
        f"polars/polar_{plane}{angle}.frd"
        for plane in ("hor", "ver")
        for angle in ("-090", "+000", "+090", "+180")
    }
    left = contents().keys() - {*mine, "sweep.h5", "response.csv", "response.png", "summary.json"}
    assert left == ({"mesh_error.csv", *radiator} if version == 3 else set())
    assert len(table("out/response.csv")["residual"]) == 4
    run("scatter sphere --triangles 80 --no-remesh --wavenumber 1 1 --out out --overwrite")
    assert mine.items() <= contents().items() and Path("out/sweep.h5").read_bytes() != stored


def test_a_folder_of_matrices_of_an_earlier_release(sweep, root):
    shutil.copytree(root / "tests/data/version-3/system-folder", "out")
    before = contents()
    assert "--overwrite" in sweep(code=2) and contents() == before
    sweep("--overwrite --omega 1 4")
    assert contents().keys() == before.keys() and table("out/response.csv")["omega"][-1] == 4


def test_compare_replaces_its_own_histories_alone(run):
    line = "compare --cells 10 --points 3 --no-memory --out out --overwrite --method"
    run(f"{line} default --method basis")
    mine = add_mine()
    run(f"{line} default")
    assert mine.items() <= contents().items() and len(list(Path("out").glob("history-[0-9]*"))) == 1


def test_a_file_in_the_way_is_refused_before_the_sweep(sweep, monkeypatch):
    Path("out").mkdir()
    Path("out/response.csv").write_text("Hz,measured")
    monkeypatch.setattr(paramsolve, "solve", pytest.fail)
    assert "no earlier run wrote it" in sweep("--overwrite", code=2)
    assert os.listdir("out") == ["response.csv"] and contents() == {"response.csv": b"Hz,measured"}


def test_a_model_that_the_user_has_saved_is_no_result(sweep, root):
    Path("out").mkdir()
    shutil.copy(root / "tests/data/version-1/minres.h5", "out/model.h5")
    assert "no earlier run wrote it" in sweep("--overwrite", code=2)


def test_a_result_that_the_user_has_changed_is_kept(sweep):
    sweep()
    Path("out/poles.csv").write_text("annotated")
    assert "kept as poles.kept.csv" in sweep("--overwrite")
    assert contents()["poles.kept.csv"] == b"annotated" and table("out/poles.csv")["omega"] == pytest.approx(
        2, 0.01
    )


def test_a_second_run_is_refused_and_a_killed_one_holds_no_lock(sweep):
    code = "import paramsolve; from paramsolve.problems.cli import main\n"
    code += (
        "paramsolve.solve = lambda *_, **__: input('solving\\n')\nmain('sweep system.npz --omega 1 3 --out"
        " out'.split())"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as first:
        assert any(b"solving" in line for line in first.stdout)
        assert "another run" in sweep("--overwrite", code=2)
        first.kill()
    sweep()


def test_a_full_disk_leaves_the_old_set_whole(sweep, monkeypatch):
    def half(path, *_):
        path.write_text("frequency_hz,")
        raise OSError(errno.ENOSPC, "No space left on device")

    sweep()
    before = contents()
    monkeypatch.setattr(_response, "write_poles", half)
    assert "earlier results in out are whole" in sweep("--overwrite --omega 1 4", code=2)
    assert contents() == before and not Path("out/.paramsolve/new").exists()


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("count", [0, 3, 7, 11])
def test_a_swap_that_ends_half_way_is_undone(sweep, monkeypatch, count, killed):
    """Five files and the record each move out and in. A killed run cannot undo that, so the next one does."""
    sweep()
    before, rename, calls = contents(), os.rename, []

    def failing(*paths):
        calls.append(paths)
        if len(calls) == count + 1 or (killed and len(calls) > count):
            raise PermissionError(errno.EACCES, "The file is open in another program")
        rename(*paths)

    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", failing)
        sweep("--overwrite --omega 1 4", code=2)
    if killed:
        assert "--overwrite" in sweep(code=2)
    assert contents() == before
    assert "kept" not in sweep("--overwrite")


def test_a_sweep_outlives_a_failure_of_its_outputs(run, monkeypatch):
    line = "scatter sphere --triangles 80 --no-remesh --points 2 --out out --overwrite --wavenumber 1"
    run(f"{line} 1.1")
    before = contents()
    with monkeypatch.context() as patch:
        patch.setattr("paramsolve.problems.bem.export.write_response", lambda *_, **__: np.empty(10**15))
        assert "kept as out/new-sweep.h5" in run(f"{line} 1.2", code=2)
    assert before.items() <= contents().items()
    run("evaluate out/new-sweep.h5 --points 2 --out more")
    assert table("more/response.csv")["wavenumber"].tolist() == [1, 1.2]
    run(f"{line} 1.3")
    assert contents().keys() == before.keys()
