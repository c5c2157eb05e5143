"""One box, saved in all the ways that people save meshes."""

import struct

import meshio
import numpy as np
import pytest
import trimesh

from paramsolve.problems.mesh import Mesh, MeshError

V = np.array([[0, 0, 0], [1, 0, 0], [1, 2, 0], [0, 2, 0], [0, 0, 3], [1, 0, 3], [1, 2, 3], [0, 2, 3]]) * 0.5
Q = np.array([[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]])
T = Q[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
MIXED = [*T[:2], *Q[1:]]
TETRAHEDRA = np.array([[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]])
NAME = "Stirnfläche"


def lines(form, rows, first=1):
    return "".join(
        form.format(*row, k=k, all=" ".join(map(str, row)), n=len(row)) + "\n"
        for k, row in enumerate(rows, first)
    )


def stl():
    facet = " facet normal 0 0 0\n  outer loop\n{}  endloop\n endfacet\n"
    solids = [(NAME, T[:2]), ("rest", T[2:])]
    return "".join(
        f"solid {name}\n" + "".join(facet.format(lines("   vertex {all}", V[t])) for t in part) + "endsolid\n"
        for name, part in solids
    )


def obj():
    faces = [" ".join(f"{index - 8}/1/1" for index in face) for face in MIXED]
    return (
        f"# box\nmtllib a.mtl\n{lines('v {all} 1 0 0', V)}vt 0 0\nvn 0 0 1\ng {NAME}\nf {faces[0]}\nf"
        f" {faces[1]} # base\ng rest\nl 1 2\n" + "".join(f"f \\\n{face}\n" for face in faces[2:])
    )


def ply_header(form):
    properties = "".join(f"property float {axis}\n" for axis in "xyz")
    return (
        f"ply\nformat {form} 1.0\ncomment {NAME}\nelement vertex 8\n{properties}element face 7\nproperty list"
        " uchar int vertex_indices\nend_header\n"
    )


def gmsh22():
    elements = (
        "1 15 2 0 1 1\n2 1 2 0 1 1 2\n"
        + lines("{k} 2 2 7 1 {all}", T[:2] + 1, 3)
        + lines("{k} 3 2 0 2 {all}", Q[1:] + 1, 5)
    )
    names = f'$PhysicalNames\n1\n2 7 "{NAME}"\n$EndPhysicalNames\n'
    nodes = f"$Nodes\n8\n{lines('{k} {all}', V)}$EndNodes\n"
    return f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{names}{nodes}$Elements\n9\n{elements}$EndElements\n"


def gmsh41():
    """Only one of its two surfaces is in a physical group."""
    head = f'$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n2 7 "{NAME}"\n$EndPhysicalNames\n'
    entities = "$Entities\n0 0 2 0\n1 0 0 0 1 1 1 1 7 0\n2 0 0 0 1 1 1 0 0\n$EndEntities\n"
    nodes = f"$Nodes\n1 8 1 8\n2 1 0 8\n{lines('{k}', V)}{lines('{all}', V)}$EndNodes\n"
    return (
        f"{head}{entities}{nodes}$Elements\n2 12 1 12\n2 1 2 2\n{lines('{k} {all}', T[:2] + 1)}2 2 2"
        f" 10\n{lines('{k} {all}', T[2:] + 1, 3)}$EndElements\n"
    )


TEXTS = {
    "a.stl": stl(),
    "a.obj": obj(),
    "a.ply": ply_header("ascii") + lines("{all}", V) + lines("{n} {all}", MIXED),
    "22.msh": gmsh22(),
    "41.msh": gmsh41(),
    "poly.vtk": (
        f"# vtk DataFile Version 3.0\n{NAME}\nASCII\nDATASET POLYDATA\nPOINTS 8"
        f" float\n{lines('{all}', V)}POLYGONS 7 33\n{lines('{n} {all}', MIXED)}"
    ),
    "free.bdf": (
        f"$ {NAME}\nSOL 101\nCEND\nBEGIN BULK\nPSHELL,1,1,0.1\n"
        + lines("GRID,{k},,{},{},{}", V)
        + lines("CQUAD4,{k},1,{},{},{},{}", Q + 1)
        + "ENDDATA\n"
    ),
    "fixed.nas": (
        lines("GRID    {k:<8}        {:<8}{:<8}{:<8}", V)
        + lines("CTRIA3  {k:<8}1       {:<8}{:<8}{:<8}", T + 1)
    ),
}


def assert_is_the_box(mesh):
    assert (len(mesh.vertices), len(mesh.triangles)) == (8, 12)
    assert mesh.volume == pytest.approx(0.75)
    assert mesh.areas.sum() == pytest.approx(5.5)


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("cp1252", "\r\n"), ("utf-16", " \r")]
)
def test_text_in_any_encoding_and_suffix_in_any_case(name, encoding, newline, tmp_path):
    path = tmp_path / (name.upper() if newline != "\n" else name)
    path.write_bytes(TEXTS[name].replace("\n", newline).replace("\\ ", "\\").encode(encoding))
    mesh = Mesh.read(path)
    assert_is_the_box(mesh)
    if name.endswith(("stl", "obj", "msh")):
        assert mesh.areas[mesh.regions[NAME]].sum() == pytest.approx(0.5)


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("part", [0, 0.3, 0.6, 0.9])
def test_truncated_text(name, part, tmp_path):
    (tmp_path / name).write_text(TEXTS[name][: int(part * len(TEXTS[name]))], encoding="utf-8")
    with pytest.raises(MeshError, match=f"{name}: .*(truncated|empty)"):
        Mesh.read(tmp_path / name)


SECOND_ORDER = (
    np.vstack([V, (V[T] + V[np.roll(T, -1, axis=1)]).reshape(-1, 3) / 2]),
    [("triangle6", np.hstack([T, 8 + np.arange(36).reshape(-1, 3)]))],
)


@pytest.mark.parametrize(
    ("name", "form", "options"),
    [("a.msh", form, {"binary": binary}) for form in ("gmsh22", "gmsh") for binary in (False, True)]
    + [
        ("a.vtk", "vtk", {"binary": False}),
        ("a.vtk", "vtk42", {}),
        ("a.vtu", "vtu", {}),
        ("a.nas", "nastran", {}),
    ],
)
@pytest.mark.parametrize(
    ("points", "cells", "words"),
    [
        (V, [("quad", Q)], "split 6"),
        (V, [("tetra", TETRAHEDRA)], "6 volume cells"),
        (V, [("hexahedron", [np.arange(8)])], "1 volume"),
        (*SECOND_ORDER, "12 higher-order"),
    ],
    ids=["quads", "tetrahedra", "hexahedron", "second order"],
)
def test_kinds_of_cells(name, form, options, points, cells, words, tmp_path):
    meshio.Mesh(points, cells).write(tmp_path / name, form, **options)
    mesh = Mesh.read(tmp_path / name)
    assert_is_the_box(mesh)
    assert words in " ".join(mesh.repairs)


def test_a_volume_mesh_keeps_the_groups_of_its_surface(tmp_path):
    cells = [("line", [[0, 1]]), ("triangle", [[0, 1, 2], [0, 2, 3], [0, 2, 6]]), ("tetra", TETRAHEDRA)]
    tags = [[0], [4, 4, 5], [1] * 6]
    meshio.Mesh(V, cells, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags}).write(
        tmp_path / "a.msh", "gmsh22"
    )
    mesh = Mesh.read(tmp_path / "a.msh")
    assert_is_the_box(mesh)
    assert mesh.areas[mesh.regions["4"]].sum() == pytest.approx(0.5)
    assert "1 stray" in " ".join(mesh.repairs) and "1 faces that lie between" in " ".join(mesh.repairs)


BINARIES = {
    "a.stl": (
        b"solid but binary".ljust(80)
        + struct.pack("<I", 12)
        + b"".join(struct.pack("<12fH", 0, 0, 0, *V[t].ravel(), 0) for t in T)
    ),
    "a.ply": (
        ply_header("binary_big_endian").encode("cp1252")
        + V.astype(">f4").tobytes()
        + b"".join(struct.pack(f">B{len(f)}i", len(f), *f) for f in MIXED)
    ),
    "b.ply": (
        ply_header("binary_little_endian").replace("face 7", "face 12").encode()
        + V.astype("<f4").tobytes()
        + b"".join(struct.pack("<B3i", 3, *f) for f in T)
    ),
    "a.vtk": (
        b"# vtk DataFile Version 5.1\nbox\nBINARY\nDATASET POLYDATA\nPOINTS 8 double\n%b\nPOLYGONS 7"
        b" 24\nOFFSETS vtktypeint64\n%b\nCONNECTIVITY vtktypeint64\n%b\n"
        % (V.astype(">f8").tobytes(), np.arange(0, 25, 4, dtype=">i8").tobytes(), Q.astype(">i8").tobytes())
    ),
}


@pytest.mark.parametrize("name", BINARIES)
def test_binary_files_whole_and_truncated(name, tmp_path):
    (tmp_path / name).write_bytes(BINARIES[name])
    assert_is_the_box(Mesh.read(tmp_path / name))
    assert Mesh.read(tmp_path / name, unit="mm").volume == pytest.approx(0.75e-9)
    (tmp_path / name).write_bytes(BINARIES[name][:-30])
    with pytest.raises(MeshError, match="truncated"):
        Mesh.read(tmp_path / name)


def test_a_face_that_is_not_convex(tmp_path):
    outline = [(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 1), (0, 0)]
    faces = [range(1, 8), range(8, 15), *([k + 1, (k + 1) % 7 + 1, (k + 1) % 7 + 8, k + 8] for k in range(7))]
    (tmp_path / "ell.obj").write_text(
        lines("v {all} 0", outline) + lines("v {all} 1", outline) + lines("f {all}", faces)
    )
    assert Mesh.read(tmp_path / "ell.obj").areas.sum() == pytest.approx(14)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.obj", obj().replace("0.5", "nan", 1), "NaN"),
        ("a.obj", obj().replace("0.5", "0,5", 1), "decimal point"),
        ("a.bdf", TEXTS["free.bdf"].replace("GRID,3,,", "GRID,3,2,"), "coordinate system"),
        ("a.step", "ISO-10303-21;", "not supported"),
        ("a.msh", "<html>Not found</html>", "not a Gmsh"),
    ],
)
def test_files_that_cannot_be_used(name, text, words, tmp_path):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(MeshError, match=words):
        Mesh.read(tmp_path / name)


@pytest.mark.parametrize("encoding", ["ascii", "binary"])
def test_ply_of_another_library_with_colours(encoding, tmp_path):
    trimesh.Trimesh(V, T, face_colors=[[9, 9, 9, 255]] * 12).export(tmp_path / "a.ply", encoding=encoding)
    assert_is_the_box(Mesh.read(tmp_path / "a.ply"))


def test_mixed_polygons_with_a_property_after_each(tmp_path):
    header = ply_header("binary_little_endian").replace("end_header", "property uchar red\nend_header")
    faces = b"".join(struct.pack(f"<B{len(f)}iB", len(f), *f, 7) for f in MIXED)
    (tmp_path / "a.ply").write_bytes(header.encode() + V.astype("<f4").tobytes() + faces)
    assert_is_the_box(Mesh.read(tmp_path / "a.ply"))


NASTRAN_POINTS = lines("GRID,{k},,{},{},{}", V)


@pytest.mark.parametrize(
    "text",
    [
        lines("GRID*   {k:<32}{:<16}{:<16}*\n*       {}", V)
        + lines("CTRIA3* {k:<16}1               {:<16}{:<16}*\n*       {}", T + 1),
        NASTRAN_POINTS.replace(",0.0", ",").replace(",0.5", ",5.-1").replace(",1.5", ",.15D+1")
        + lines("CQUAD4,{k},1,{},{},{},{},45.,0.1\n,,,1.,1.,1.,1.", Q + 1)
        + "CELAS1,9,2,1,1\n",
        NASTRAN_POINTS + lines("CQUAD,{k},1,{},{},{},{}", Q + 1),
        NASTRAN_POINTS
        + "CHEXA   1       1       1       2       3       4       5       6\n        7       8\n",
        NASTRAN_POINTS + "CHEXA,1,1,1,2,3,4,5,6,+1\n+1,7,8\n",
    ],
    ids=["large fields", "short numbers and offsets", "CQUAD", "blank continuation", "marked continuation"],
)
def test_forms_of_nastran(text, tmp_path):
    (tmp_path / "a.bdf").write_text(text)
    mesh = Mesh.read(tmp_path / "a.bdf")
    assert_is_the_box(mesh)
    assert list(mesh.regions) == ["1"]


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        ("", "truncated"),
        ("GRDSET,,5\nENDDATA", "coordinate system"),
        ("BEGIN SUPER=2\nENDDATA", "superelements"),
        ("  include 'more.bdf'\nENDDATA", "INCLUDE"),
        ("GRID,1,,9.,9.,9.\nENDDATA", "twice"),
        ("CTRIAX6,9,1,1,2,3\nENDDATA", "CTRIAX6"),
    ],
)
def test_nastran_that_would_lose_or_move_a_body(ending, words, tmp_path):
    (tmp_path / "a.bdf").write_text(TEXTS["free.bdf"].replace("ENDDATA", ending), encoding="utf-8")
    with pytest.raises(MeshError, match=words):
        Mesh.read(tmp_path / "a.bdf")


@pytest.mark.parametrize(
    ("suffix", "dataset", "section"), [("vtu", "UnstructuredGrid", "Cells"), ("vtp", "PolyData", "Polys")]
)
def test_two_pieces_in_raw_appended_data(suffix, dataset, section, tmp_path):
    raw = bytearray()

    def array(name, values):
        kind = values.dtype.name.title()
        node = f'<DataArray type="{kind}" Name="{name}" format="appended" offset="{len(raw)}"/>'
        raw.extend(struct.pack("=I", values.nbytes) + values.tobytes())
        return node

    pieces = "".join(
        f'<Piece NumberOfPoints="8"><PointData>{array("Normals", -V)}</PointData>'
        f"<CellData>{array('region', np.full(6, k))}</CellData>"
        f"<Points>{array('Points', k * V + 3 * k)}</Points>"
        f"<{section}>{array('connectivity', Q)}{array('offsets', np.arange(4, 25, 4))}"
        f"{array('types', np.full(6, 9))}</{section}></Piece>"
        for k in (1, 2)
    )
    head = f'<VTKFile type="{dataset}"><{dataset}>{pieces}</{dataset}><AppendedData encoding="raw">\n_'
    (tmp_path / f"a.{suffix}").write_bytes(head.encode() + raw + b"\n</AppendedData></VTKFile>")
    mesh = Mesh.read(tmp_path / f"a.{suffix}")
    assert mesh.volume == pytest.approx(9 * 0.75)
    assert mesh.areas[mesh.regions["2"]].sum() == pytest.approx(4 * 5.5)


def test_a_legacy_grid_with_regions_and_normals(tmp_path):
    (tmp_path / "a.vtk").write_text(
        f"# vtk DataFile Version 4.2\nPOINTS of a box\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 8 float\n"
        f"{lines('{all}', V)}CELLS 6 30\n{lines('4 {all}', Q)}CELL_TYPES 6\n9 9 9 9 9 9\n"
        f"POINT_DATA 8\nNORMALS n float\n{lines('{all}', V)}"
        f"SCALARS RegionId int\nLOOKUP_TABLE default\n{'1 ' * 8}\n"
        "CELL_DATA 6\nFIELD f 1\nRegionId 1 6 int\n5 2 2 2 2 2\n"
    )
    mesh = Mesh.read(tmp_path / "a.vtk")
    assert_is_the_box(mesh)
    assert mesh.areas[mesh.regions["5"]].sum() == pytest.approx(0.5)


def test_partitioned_gmsh_keeps_its_groups(tmp_path):
    entities = "2\n0\n0 0 2 0\n1 2 5 1 1 0 0 0 1 1 1 1 7 0\n2 2 6 1 2 0 0 0 1 1 1 0 0\n"
    text = (
        gmsh41().replace("1 0 0 0 1 1 1 1 7 0", "5 0 0 0 1 1 1 1 7 0").replace("\n2 0 0 0 1", "\n6 0 0 0 1")
    )
    text = text.replace("$Nodes", f"$PartitionedEntities\n{entities}$EndPartitionedEntities\n$Nodes")
    (tmp_path / "a.msh").write_text(text, encoding="utf-8")
    mesh = Mesh.read(tmp_path / "a.msh")
    assert mesh.areas[mesh.regions[NAME]].sum() == pytest.approx(0.5)


def test_names_in_obj(tmp_path):
    parts = ["o Cube\ng base\nusemtl Cube", "o lid\nusemtl Material #25", "usemtl Material #26 # rest"]
    faces = [Q[:1], Q[1:2], Q[2:]]
    (tmp_path / "a.obj").write_text(
        "# from C:\\models\\\n"
        + lines("v {all}", V)
        + "".join(f"{part}\n{lines('f {all}', rows + 1)}" for part, rows in zip(parts, faces, strict=True))
        + "o Cube\nusemtl unused\n"
    )
    sizes = {name: len(index) for name, index in Mesh.read(tmp_path / "a.obj").regions.items()}
    assert sizes == {"base": 2, "Cube": 2, "lid": 10, "Material #25": 2, "Material #26": 8}
