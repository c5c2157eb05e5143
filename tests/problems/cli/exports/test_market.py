"""What SciPy would misread in a Matrix Market file, or refuse without need."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from paramsolve import InputError
from paramsolve.problems.cli._exports import market
from paramsolve.problems.cli._matrix_files import read_matrices

HEAD = "%%MatrixMarket matrix coordinate real general\n2 2 2\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "K.mtx").write_bytes(text.encode(encoding))
    return scipy.sparse.coo_array(read_matrices(tmp_path / "K.mtx")[""]).toarray()


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "1 1 +2.5E+00\n+2\t+2\t+.15E+01\n",
        HEAD + "1 1 0.25D+01\n  % between\n\n2 2 0.015+002\n% the end",
        (
            "\n%%matrixmarket MATRIX Coordinate Real General\r\n  % indented\r\n\r\n2 2 2\r\n 1 1 2.5 \r\n2"
            " 2 1.5"
        ),
        "%%MatrixMarket matrix array real symmetric\n2 2\n2.5\n0\n1.5\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_forms_of_one_matrix(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).tolist() == [[2.5, 0], [0, 1.5]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD.replace("real", "integer") + "1 1 2.75\n2 2 1e3\n", "declared integer"),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n", "3 lines, and it has 2"),
        (HEAD + "1 1 2\n2 2 1 0.5\n", "7 in all"),
        (HEAD + "1 1 2\n2 2 1.000.5\n", "1.000.5"),
        (HEAD + "1 1 2\n2 2 1.5+10\n", "1.5.10"),
        (HEAD + "1 1 nan\n2 2 1\n", "finite"),
        (HEAD.replace("2 2 2", "2 2 90000000000") + "1 1 2\n", "too short"),
        ("%%MatrixMarket matrix array real general\n900000 900000\n1\n", "too short"),
    ],
)
def test_refusals(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


def test_a_file_of_many_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(market, "_BLOCK", 100)
    matrix = np.random.default_rng(0).normal(size=(20, 20, 2)) @ [1e20, 1j]
    scipy.io.mmwrite(tmp_path / "whole.mtx", scipy.sparse.coo_array(matrix))
    assert np.array_equal(read(tmp_path, (tmp_path / "whole.mtx").read_text().replace("E", "D")), matrix)
