"""Stored models: identical when read, and never half written or silently damaged."""

import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
from support.families import nonlinear

import paramsolve as ps
from paramsolve import storage


@pytest.mark.parametrize("span", [ps.LogInterval(0.1, 1), ps.Segment(0, 1j), ps.Points([0.2, 0.9])], ids=repr)
@pytest.mark.parametrize("extraction", ["minres", "gmres"])
def test_a_stored_model_is_identical(span, extraction, tmp_path):
    model = ps.solve(nonlinear(columns=2), span, 1e-7, extraction=extraction).model
    model.save(tmp_path / "model.h5")
    loaded, points = ps.ReducedModel.load(tmp_path / "model.h5"), span.grid(7)
    assert np.array_equal(loaded(points), model(points))
    assert np.array_equal(loaded.residual(points), model.residual(points))


def test_a_fresh_process_gets_identical_values_without_numba(model, tmp_path):
    model.save(tmp_path / "model.h5")
    code = (
        "import sys; sys.modules['numba'] = None; import numpy as np, paramsolve;"
        "np.save('x.npy', paramsolve.ReducedModel.load('model.h5')(np.linspace(0, 1.5, 9)))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert np.array_equal(np.load(tmp_path / "x.npy"), model(np.linspace(0, 1.5, 9)))


def test_files_that_cannot_be_read(model, tmp_path):
    path = tmp_path / "model.h5"
    model.save(path)
    whole = path.read_bytes()
    at = whole.index(model.patches[0].basis.tobytes()[:64])
    flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    for content, words in [
        (whole[: len(whole) // 2], "truncated"),
        (b"", "empty"),
        (b"mu,x\n", "not a paramsolve"),
        (flipped, "damaged"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ps.StorageError, match=words):
            ps.ReducedModel.load(path)
    for change, words in [
        ({"version": storage.FORMAT_VERSION + 1}, "newer"),
        ({"kind": "sweep"}, "holds a sweep"),
        ({"format": "other"}, "not a paramsolve"),
    ]:
        path.write_bytes(whole)
        with h5py.File(path, "r+") as file:
            file.attrs.update(change)
        with pytest.raises(ps.StorageError, match=words):
            ps.ReducedModel.load(path)
    with pytest.raises(ps.StorageError, match="no such file"):
        ps.ReducedModel.load(tmp_path / "missing.h5")


def test_a_chunk_of_zeros_is_damage(model, tmp_path):
    path = tmp_path / "model.h5"
    model.save(path)
    with h5py.File(path) as file:
        chunk = file["patches/0/basis"].id.get_chunk_info(0)
    with open(path, "r+b") as file:
        file.seek(chunk.byte_offset)
        file.write(bytes(chunk.size))
    with pytest.raises(ps.StorageError, match=r"damaged.*basis"):
        ps.ReducedModel.load(path)


def test_the_folder_is_synced_after_the_rename(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda handle: synced.append(os.fstat(handle).st_ino))
    with storage.atomic(tmp_path / "a.txt") as temporary:
        temporary.write_text("a")
    assert synced == [(tmp_path / "a.txt").stat().st_ino, tmp_path.stat().st_ino]


def test_a_failed_write_leaves_the_old_file(model, tmp_path):
    model.save(tmp_path / "model.h5")
    with pytest.raises(KeyboardInterrupt), storage.write_file(tmp_path / "model.h5", "model"):
        raise KeyboardInterrupt
    assert [path.name for path in tmp_path.iterdir()] == ["model.h5"]
    assert np.array_equal(ps.ReducedModel.load(tmp_path / "model.h5")(0.3), model(0.3))


def test_no_damage_to_a_text_or_a_scalar_goes_unnoticed(model, tmp_path):
    path = tmp_path / "model.h5"
    model.save(path)
    whole = path.read_bytes()
    for stored in (b"interval", np.float64(model.patches[0].noise).tobytes()):
        at = whole.index(stored)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(ps.StorageError, match="damaged"):
            ps.ReducedModel.load(path)


def test_a_file_keeps_its_permissions_and_opens_beside_h5py(model, tmp_path):
    path = tmp_path / "model.h5"
    path.touch(0o600)
    model.save(path)
    assert path.stat().st_mode & 0o777 == 0o600
    with h5py.File(path):
        assert np.array_equal(ps.ReducedModel.load(path)(0.5), model(0.5))


def test_a_write_that_runs_out_of_room_keeps_the_old_file(model, tmp_path):
    path = tmp_path / "model.h5"
    model.save(path)
    before = path.read_bytes()
    script = (
        "import paramsolve, resource, sys; model = paramsolve.ReducedModel.load(sys.argv[1]);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)); model.save(sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=False)
    assert done.returncode == 1 and "StorageError" in done.stderr
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_a_callers_own_error_is_not_taken_for_a_failed_write(tmp_path):
    with pytest.raises(NotImplementedError, match="mine"), storage.write_file(tmp_path / "a.h5", "model"):
        raise NotImplementedError("mine")
    assert not list(tmp_path.iterdir())
