"""Files whose tags, counts, labels and cards must not be taken on trust."""

import tracemalloc

import meshio
import numpy as np
import pytest

from paramsolve import InputError
from paramsolve.problems.bem import NormalVelocity, Scattering
from paramsolve.problems.mesh import Mesh, MeshError, shapes

POINTS = "0 0 0\n2 0 0\n0 3 0\n0 0 1\n"
FACES = np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]])
POLYGONS = "".join(f"3 {a} {b} {c}\n" for a, b, c in FACES)
GRIDS = "".join(f"GRID,{k},,{line.replace(' ', '.,')}.\n" for k, line in enumerate(POINTS.splitlines(), 1))
SHELLS = "".join(f"CTRIA3,{k},1,{a},{b},{c}\n" for k, (a, b, c) in enumerate(FACES + 1, 1))


def gmsh41(tags=(1, 2, 3, 4), nodes=4, block=4, elements=4):
    faces = "".join(f"{k} {a} {b} {c}\n" for k, (a, b, c) in enumerate(np.array(tags)[FACES], 1))
    return (
        f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 {nodes} 1 {max(tags)}\n2 1 0 {block}\n"
        + "".join(f"{tag}\n" for tag in tags)
        + f"{POINTS}$EndNodes\n$Elements\n1 {elements} 1 4\n2 1 2 {elements}\n{faces}$EndElements\n"
    )


def gmsh22(group, faces=FACES):
    nodes = "".join(f"{k} {line}\n" for k, line in enumerate(POINTS.splitlines(), 1))
    elements = "".join(f"{k} 2 2 {group} 1 {a} {b} {c}\n" for k, (a, b, c) in enumerate(faces + 1, 1))
    return (
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n2 5 "cone"\n$EndPhysicalNames\n'
        f"$Nodes\n4\n{nodes}$EndNodes\n$Elements\n{len(faces)}\n{elements}$EndElements\n"
    )


def vtk(polygons=f"4 16\n{POLYGONS}", data="", points=4):
    head = "# vtk DataFile Version 3.0\ntitle\nASCII\nDATASET POLYDATA\n"
    return f"{head}POINTS {points} float\n{POINTS}POLYGONS {polygons}{data and 'CELL_DATA 4 '}{data}\n"


def ply(vertices=4, faces=4):
    axes = "".join(f"property float {axis}\n" for axis in "xyz")
    return (
        f"ply\nformat ascii 1.0\nelement vertex {vertices}\n{axes}element face {faces}\n"
        f"property list uchar int vertex_indices\nend_header\n{POINTS}{POLYGONS}"
    )


@pytest.fixture
def read(tmp_path):
    """Read a text, in memory that follows its size."""
    Mesh(np.array(POINTS.split(), dtype=float).reshape(4, 3), FACES)

    def from_text(name, text):
        (tmp_path / name).write_text(text)
        tracemalloc.start()
        try:
            return Mesh.read(tmp_path / name)
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            assert peak < 3e7 + 100 * len(text)

    return from_text


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.msh", gmsh41(tags=(7, 2_000_000_000, 3, 9_000_000_000_000))),
        ("a.vtk", vtk(f"4 16 {POLYGONS}")),
        (
            "a.bdf",
            GRIDS.replace("GRID,4,", "GRID,99999999,")
            + SHELLS.replace(",4\n", ",99999999\n").replace(",1,4,3", ",1,99999999,3"),
        ),
        ("a.fem", GRIDS.replace("GRID,4,,0.,0.,1.", "GRID*,4,,0.,0.\n# note\n// note\n*,1.") + SHELLS),
    ],
    ids=["large tags", "cells on the keyword's line", "large GRID numbers", "comments in a card"],
)
def test_valid_files(read, name, text):
    assert read(name, text).volume == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.msh", gmsh41(nodes=10**8)),
        ("a.msh", gmsh41(block=10**9)),
        ("a.msh", gmsh41(elements=10**10)),
        ("a.msh", gmsh22(5).replace("$Nodes\n4", "$Nodes\n400000000")),
        ("a.vtk", vtk("1000000000 4\n-1 0 1 2\n")),
        ("a.vtk", vtk("1 4\n2000000000 0 1 2\n")),
        ("a.vtk", vtk(points=10**9)),
        ("a.ply", ply(vertices=10**9)),
        ("a.ply", ply(faces=10**9)),
        ("a.ply", ply(faces=-1)),
    ],
    ids=range(10),
)
def test_false_counts_are_refused(read, name, text):
    with pytest.raises(MeshError, match="truncated or damaged"):
        read(name, text)


@pytest.mark.parametrize(
    ("card", "words"),
    [
        ("GRID,5,,9.,0.,0.\n=,*1,=,*1.,==\n", "replicates a card"),
        ("CTRIA3,9,=,*4,*4,*4\n", "replicates a card"),
        ("CNEW4,9,1,1,2,3,4\n", "CNEW4 cards"),
        ("CTRIAX6,9,1,1,2,3\n", "CTRIAX6 elements"),
        ("CTRIA3,9,1.5,1,2,3\n", "not a whole number"),
    ],
)
def test_nastran_cards_that_are_not_understood_are_named(read, card, words):
    with pytest.raises(MeshError, match=words):
        read("a.bdf", GRIDS + SHELLS + card)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.bdf", f"{GRIDS}{SHELLS}BEGIN SUPER=1\n{GRIDS}{SHELLS}ENDDATA", "superelements"),
        (
            "a.bdf",
            f"{GRIDS}{SHELLS}        CTETRA  9       1       1       2       3       4",
            "CTETRA card is indented",
        ),
        ("a.msh", gmsh41() + gmsh41(), r"several \$Nodes"),
        ("a.stl", "solid\nendsolid\n".rjust(1100) + "\0\1" * 100, "binary data follows"),
    ],
    ids=range(4),
)
def test_a_second_body_is_not_passed_over(read, name, text, words):
    with pytest.raises(MeshError, match=words):
        read(name, text)


def test_cards_after_the_end_get_a_note(read):
    assert "after ENDDATA" in read("a.bdf", f"{GRIDS}{SHELLS}ENDDATA\n{GRIDS}").repairs[0]


def test_a_property_for_each_of_many_elements(read):
    sphere = shapes.sphere(20_000)
    text = "".join(f"GRID,{k},,{x:f},{y:f},{z:f}\n" for k, (x, y, z) in enumerate(sphere.vertices, 1))
    text += "".join(f"CTRIA3,{k},{k},{a},{b},{c}\n" for k, (a, b, c) in enumerate(sphere.triangles + 1, 1))
    mesh = read("a.bdf", text)
    assert len(mesh.regions) == len(sphere.triangles)
    assert mesh.centroids[mesh.regions["777"][0]] == pytest.approx(sphere.centroids[776], abs=1e-5)


def test_polygons_of_thousands_of_corners(read):
    n = 3000
    ring = (1 + 0.3 * np.cos(2 * np.pi * np.arange(n) * 7 / n)) * np.exp(2j * np.pi * np.arange(n) / n)
    text = "".join(f"v {z.real} {z.imag} {height}\n" for height in (0, 1) for z in ring)
    text += "".join("f " + " ".join(map(str, range(first, first + n))) + "\n" for first in (1, n + 1))
    text += "".join(f"f {k + 1} {(k + 1) % n + 1} {(k + 1) % n + n + 1} {k + n + 1}\n" for k in range(n))
    mesh, area = read("a.obj", text), (ring.conj() * np.roll(ring, -1)).imag.sum() / 2
    assert mesh.volume == pytest.approx(area)
    assert mesh.areas[abs(mesh.normals[:, 2]) > 0.5].sum() == pytest.approx(2 * area)


@pytest.mark.parametrize(
    "data",
    [
        "SCALARS region signed_char 1\nLOOKUP_TABLE default\n1 1 1 2",
        "FIELD FieldData 1\nregion 1 4 signed_char\n1 1 1 2",
        "COLOR_SCALARS region 1\n0.00392157 0.00392157 0.00392157 0.00784314",
    ],
)
def test_regions_of_single_bytes(read, data):
    assert {name: len(own) for name, own in read("a.vtk", vtk(data=data)).regions.items()} == {"1": 3, "2": 1}


def test_a_label_that_is_not_a_whole_number_gets_a_note(read):
    mesh = read("a.vtk", vtk(data="SCALARS region float 1\nLOOKUP_TABLE default\n1 1 1.5 1.5"))
    assert list(mesh.regions) == ["1"]
    assert "2 cells whose label, such as 1.5, is not a whole number" in mesh.repairs[0]


def test_a_volume_in_two_pieces_has_only_its_outer_faces(read, tmp_path):
    points, pieces = np.array(POINTS.split(), dtype=float).reshape(4, 3), []
    for mirror in (1, -1):
        meshio.write(tmp_path / "a.vtu", meshio.Mesh(points * [1, 1, mirror], [("tetra", [[0, 1, 2, 3]])]))
        head, rest = (tmp_path / "a.vtu").read_text().split("<Piece")
        piece, tail = rest.split("</Piece>")
        pieces.append(f"<Piece{piece}</Piece>")
    mesh = read("a.vtu", head + "".join(pieces) + tail)
    assert len(mesh.triangles) == 6 and mesh.volume == pytest.approx(2)


def test_what_gmsh_left_out_is_named(read):
    with pytest.raises(InputError, match=r"no region 'cone'.*SaveAll"):
        Scattering(read("a.msh", gmsh22(0)), NormalVelocity({"cone": 1}), "hard")
    with pytest.raises(MeshError, match="only the physical groups 'cone'"):
        read("a.msh", gmsh22(5, FACES[:2]))


def test_a_vtk_triangle_strip_gives_triangles_that_all_face_one_way(read):
    strip = read("strip.vtk", vtk("1 7\n6 0 2 1 3 0 2\n").replace("POLYGONS", "TRIANGLE_STRIPS"))
    assert len(strip.triangles) == 4 and strip.volume == pytest.approx(1)
    assert strip.repairs == read("faces.vtk", vtk()).repairs
