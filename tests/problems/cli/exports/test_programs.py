"""One truss, as each program exports it, driven and observed by node and direction."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from pyyeti.nastran import op4
from support.commands import assert_response, table

NODES, BAND = np.array([30, 4, 17, 9, 12]), "--omega 0.3 2 --points 6 --out out"
LABELS = [(node, direction) for node in NODES for direction in (1, 2, 3)]
BY_NODE = "--force 17:3 --response 4:1 --response 12:y"


def truss():
    """Springs between all pairs of five points, and a mass on each but the last, in the order of LABELS."""
    points, K = np.random.default_rng(0).normal(size=(5, 3)), np.zeros((15, 15))
    for i, j in zip(*np.triu_indices(5, 1), strict=True):
        stretch = np.kron(np.eye(5)[i] - np.eye(5)[j], points[i] - points[j])
        K += np.outer(stretch, stretch)
    return K, np.kron(
        np.diag([1.0, 2, 3, 4, 0]) + 0.1 * np.diag([1, 1, 1, 0], 1) + 0.1 * np.diag([1, 1, 1, 0], -1),
        np.eye(3),
    )


K, M = truss()


def exact(omega, loss=0.05):
    return np.linalg.inv((1 + 1j * loss) * K - omega**2 * M)[[3, 13]][:, [8]]


def entries(matrix):
    return [(i, j, matrix[i, j].item()) for i, j in np.argwhere(matrix).tolist()]


def write(name, lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines))
    return name


def three_columns(name, matrix):
    return write(name, (f"{i + 1} {j + 1}  {value:.15e}" for i, j, value in entries(matrix)))


def calculix():
    write("job.dof", (f"{node}.{direction}" for node, direction in LABELS))
    # CalculiX lists the zeros of the mass too.
    mass = three_columns("job.mas", np.triu(M) + 1e-300 * np.eye(15))
    return f"{three_columns('job.sti', np.triu(K))} {mass}"


def abaqus(**more):
    def line(i, j, value):
        return "{},{}, {},{}, {:.15e}".format(*LABELS[i], *LABELS[j], value)

    named = {"STIF": K, "MASS": M} | more
    return " ".join(
        write(f"Job-B_{name}2.mtx", (line(*own) for own in entries(np.tril(named[name])))) for name in named
    )


def ansys(mapping=True):
    for name, matrix in ("StiffnessMatrixSparse", K), ("MassMatrixSparse", M):
        scipy.io.mmwrite(f"ansys{name}.mtx", scipy.sparse.coo_array(matrix), symmetry="symmetric")
    scipy.io.mmwrite("ansysDofMappingVector.mtx", NODES[:, None])
    return "ansysStiffnessMatrixSparse.mtx ansysMassMatrixSparse.mtx" + " ansysDofMappingVector.mtx" * mapping


def hbmat():
    rows = (f"{k + 1:14}{node:14}    U{'XYZ'[own - 1]}" for k, (node, own) in enumerate(LABELS))
    return f"{ansys(False)} {write('file.mapping', ['    Matrix Eqn          Node    DOF', *rows])}"


def dmig(name, matrix, form=6, kind=2, polar=0):
    """Cards in large fields, as Nastran punches them."""
    yield f"DMIG    {name:8}{0:8}{form:8}{kind:8}{0:8}{polar:8}{'':8}{matrix.shape[1]:8}"
    for j, column in enumerate(np.tril(matrix).T if form == 6 else matrix.T):
        if column.any():
            yield "DMIG*   {:16}{:16}{:16}".format(name, *((j + 1, 0) if form == 9 else LABELS[j]))
        for i, value in ((i, value) for i, value in enumerate(column) if value):
            parts = (abs(value), np.angle(value, True)) if polar else (value.real, value.imag)
            yield "*       {:16}{:16}".format(*LABELS[i]) + "".join(
                f"{x:16.9E}" for x in parts[: kind // 2]
            ).replace("E", "D")


def nastran():
    return write("job.pch", [*dmig("KAAX", K), *dmig("MAAX", M), *dmig("VAX", np.ones((15, 1)), 9)])


@pytest.mark.parametrize("export", [calculix, abaqus, ansys, hbmat, nastran])
def test_by_node_and_direction(run, export):
    assert "Warning" not in run(f"sweep {export()} {BY_NODE} --loss-factor 0.05 {BAND}")
    assert_response(exact)
    listed = table("out/unknowns.csv")
    assert sorted(zip(listed["node"], listed["direction"], strict=True)) == sorted(LABELS)


def test_the_structural_damping_of_abaqus(run):
    run(f"sweep {abaqus(DMPS=0.05 * K)} {BY_NODE} {BAND}")
    assert_response(exact)


@pytest.mark.parametrize(
    "cards",
    [[("KAAX", K), ("K4AAX", 0.05 * K)], *([("KAAX", K * (1 + 0.05j), 1, 4, polar)] for polar in (0, 1))],
)
def test_damped_and_loaded_dmig_cards(run, cards):
    cards = [*cards, ("MAAX", M), ("PAX", np.eye(15)[:, [8]], 9)]
    run(
        f"sweep {write('job.pch', (line for card in cards for line in dmig(*card)))} --response 4:1"
        f" --response 12:2 {BAND}"
    )
    assert_response(exact)


def test_without_a_numbering_the_nodes_are_counted_if_the_stiffness_shows_them(run):
    files = f"{three_columns('jobSTIF1.mtx', K)} {three_columns('jobMASS1.mtx', M)} --loss-factor 0.05"
    assert "counted from 1" in run(f"sweep {files} --force 3:3 --response 2:1 --response 5:2 {BAND}")
    assert_response(exact)
    three_columns("jobSTIF1.mtx", K + np.eye(15))
    assert "takes a row from 1 to 15" in run(f"sweep {files} --force 3:3 {BAND} --overwrite", code=2)


@pytest.mark.parametrize("binary", [True, False])
def test_op4_by_row(run, binary):
    op4.write("job.out", ["kxx", "mxx"], [K, M], binary=binary)
    run(f"sweep job.out --force 9 --response 4 --response 14 --loss-factor 0.05 {BAND}")
    assert_response(exact)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--force 5:1", "node 5 in direction 1, which is fixed or not in the model"),
        ("--force 4:6", "has the directions 1, 2, 3"),
        ("--force 4", "needs a direction"),
        ("--force 4,1", "takes NODE:DIRECTION"),
        ("", "Give --force"),
        ("short.dof --force 4:1", "lists 1 different unknowns"),
        ("job_LOAD1.mtx", "--force"),
        ("loads=load.txt", "states no size"),
    ],
)
def test_refusals(run, flags, words):
    write("load.txt", ["4, 1, 1.0"])
    write("short.dof", ["4.1"])
    write("job_LOAD1.mtx", ["** Assembled nodal loads", "*CLOAD, REAL", "4, 1, 1.0"])
    assert words in run(f"sweep {calculix()} {flags} {BAND}", code=2)


def test_a_list_of_nodes_that_does_not_give_the_rows(run):
    files = ansys()
    scipy.io.mmwrite("ansysDofMappingVector.mtx", np.arange(1, 7)[:, None])
    assert "HBMAT" in run(f"sweep {files} {BY_NODE} {BAND}", code=2)


def test_comments_inside_a_card_and_fields_that_pyyeti_passes_over(run):
    lines = Path(nastran()).read_text().splitlines()
    write("job.pch", [*lines[:4], "$ 1.5 mm", "", *lines[4:]])
    run(f"sweep job.pch {BY_NODE} --loss-factor 0.05 {BAND}")
    assert_response(exact)
    write("job.pch", [*lines, "DMIG,BAAX,0,6,2", "DMIG,BAAX,4,1,,4,1,2.,,4,2,-1."])
    assert "ten fields" in run(f"sweep job.pch {BY_NODE} {BAND} --overwrite", code=2)


def test_a_mass_that_is_cut_short(run):
    files = calculix()
    write("job.mas", Path("job.mas").read_text().splitlines()[:-1])
    assert "job.mas ends at row 14 of 15" in run(f"sweep {files} {BY_NODE} {BAND}", code=2)
