"""The quirks of each format.

Unless a test says otherwise, a file holds the rectangle (0, 2) × (0, 1). Its "wall" is the top and the bottom, and its
"inlet" the left side.
"""

import re
import shutil
import sys

import firedrake as fd
import meshio
import numpy as np
import pytest
from support import DATA

import xg_firedrake as xg
from xg_firedrake.mesh.faces import Faces
from xg_firedrake.mesh.geometry import bounding_box, volumes
from xg_firedrake.mesh.markers import select

FILES = DATA / "files"
POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [2, 0, 0], [2, 1, 0]], dtype=float)
TRIANGLES = np.array([[0, 1, 2], [1, 3, 2], [1, 4, 3], [4, 5, 3]])


def measure(mesh, kind, marker):
    """The volume of a marker's cells, or the length or the area of its faces."""
    (selected,) = select(mesh, kind, [marker], "test")
    if kind == "cells":
        return volumes(mesh)[selected[fd.FunctionSpace(mesh, "DG", 0).cell_node_map().values[:, 0]]].sum()
    edges = np.diff(Faces(mesh).corners[selected], axis=1)
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))).sum() / edges.shape[1]


def load_text(folder, name, text):
    (folder / name).write_text(text)
    return xg.load_mesh(folder / name)


@pytest.mark.parametrize(
    ("name", "volume", "cells", "faces"),
    [
        *(
            (f"{name}.msh", 2, {"plate": 2}, {"wall": 4, "inlet": 1})
            for name in ("partitioned", "parametric", "element_data", "node_data", "version_4_0")
        ),
        ("families.med", 2, {"plate": 2}, {"wall": 4, "bottom": 2, "inlet": 1}),
        ("part.med", 1.5, {"base": 0.5, "côté haut": 1, "both": 1.5}, {"left": 1.5, "left again": 1.5, "base": 1}),
        ("part.su2", 1.5, {}, {"left": 1.5, "base": 1}),
        ("repeated_name.vol", 2, {"plate": 2}, {"wall": 4, 1: 2, 3: 2, "inlet": 1}),
        ("netgen_6_2.vol", 2, {"plate": 2}, {"top": 2, "inlet": 1}),
        ("blocks.vol.gz", 2, {"steel": 1, "air": 1}, {"wall": 4, "inlet": 1}),
        ("binary.vtk", 2, {1: 2}, {2: 4}),
        ("triangle_strip.vtu", 2, {}, {}),
        ("two_pieces.vtu", 2, {}, {}),
        ("plate.bdf", 2, {1: 2}, {2: 4}),
        ("two_triangles.exo", 1, {}, {}),
        *(
            (f"{name}.inp", 2, {}, {})
            for name in (
                "comment_in_nodes",
                "comment_in_elements",
                "include_elements",
                "two_instances",
                "cpe3",
                "dc2d3",
                "dc3d4",
            )
        ),
        *((f"{name}.inp", 2, {"STEEL": 1.5}, {}) for name in ("repeated_elset", "nested_elset", "include_sets")),
        ("letter_case.inp", 2, {"Steel": 1.5}, {}),
    ],
)
def test_every_cell_and_every_part_of_a_group_is_read(tmp_path, name, volume, cells, faces):
    """The same holds under a misleading extension, since the content tells the format."""
    for companion in FILES.glob("*.inc"):
        shutil.copy(companion, tmp_path)
    for path in (
        FILES / name,
        shutil.copy(FILES / name, tmp_path / "a.mesh"),
        shutil.copy(FILES / name, tmp_path / "a"),
    ):
        mesh = xg.load_mesh(path)
        assert volumes(mesh).sum() == pytest.approx(volume)
        for kind, expected in (("cells", cells), ("faces", faces)):
            assert {marker: measure(mesh, kind, marker) for marker in expected} == pytest.approx(expected)


@pytest.mark.xdist_group("n2k0")
@pytest.mark.parametrize("name", ["families.med", "repeated_name.vol"])
def test_a_condition_holds_on_its_whole_group(name):
    problem = xg.HodgeLaplace(xg.load_mesh(FILES / name), k=0, f=1.0, boundary={"wall": xg.Essential()})
    assert fd.assemble(xg.solve(problem).u * fd.dx) == pytest.approx(1 / 6)  # u = y(1 − y)/2


def test_a_missing_partition_gives_a_warning():
    with pytest.warns(xg.XGWarning, match="1 of its 2 partitions"):
        xg.load_mesh(FILES / "part41_one_partition.msh")


def test_gmsh_takes_markers_from_its_element_data(tmp_path):
    grid = meshio.Mesh(POINTS, [("triangle", TRIANGLES)], cell_data={"zone": [np.array([3.0, 3, 3, 8])]})
    for version in ("2.2", "4.1"):
        meshio.gmsh.write(tmp_path / "a.msh", grid, version, binary=True)
        assert measure(xg.load_mesh(tmp_path / "a.msh", markers="zone"), "cells", 3) == pytest.approx(1.5)


ASSEMBLY = """*Part, name=Square
*Node
1, 0., 0.
2, 1., 0.
3, 0., 1.
40, 1., 1.
*Element, type=CPE3H
1, 1, 2,
3
2, 2, 40, 3
*Elset, elset=Set-1, generate
1, 2
*End Part
*Assembly, name=A
*Instance, name=One, part=Square
*End Instance
*Instance, name=Two, part=SQUARE
5., 0., 0.
5., 0., 0., 5., 0., 1., 90.
*End Instance
*Elset, elset=Set-1, instance=two
1,
*Elset, elset="a, b"
One.Set-1, Two.2
*Surface, type=ELEMENT, name=Slant
Set-1, S2
One.1, S1
*End Assembly
"""


def test_abaqus_assemblies(tmp_path):
    mesh = load_text(tmp_path, "a.inp", ASSEMBLY)
    assert np.ravel(bounding_box(mesh)) == pytest.approx([0, 0, 5, 1])  # the second square is turned to x < 5
    sizes = {name: measure(mesh, "cells", name) for name in xg.marker_names(mesh)["cells"]}
    assert sizes == pytest.approx({"One.Set-1": 1, "Two.Set-1": 1, "Set-1": 0.5, "a, b": 1.5})
    assert measure(mesh, "faces", "Slant") == pytest.approx(2**0.5 + 1)
    assert bounding_box(xg.load_mesh(FILES / "moved_instance.inp"))[0] == pytest.approx([10, 0])


def test_the_sides_of_a_tetrahedron_in_abaqus_and_exodus(tmp_path):
    """Both number from the corners (0, 3x, 2y, z), so the faces have the areas 3, 1.5, 3.5 and 1 in Abaqus's order."""
    import netCDF4

    surfaces = "".join(f"*SURFACE, NAME=F{i}\n1, S{i}\n" for i in range(1, 5))
    mesh = load_text(tmp_path, "a.inp", (FILES / "dc3d4.inp").read_text() + surfaces)
    assert [measure(mesh, "faces", f"F{i}") for i in range(1, 5)] == pytest.approx([3, 1.5, 3.5, 1])

    with netCDF4.Dataset(tmp_path / "a.g", "w", format="NETCDF3_64BIT_OFFSET") as file:

        def add(name, values, kind="i4"):
            axes = [file.createDimension(f"{name}{i}", size).name for i, size in enumerate(np.shape(values))]
            file.createVariable(name, kind, axes)[:] = values

        for axis, values in zip("xyz", [[0, 3, 0, 0, 0], [0, 0, 2, 0, 0], [0, 0, 0, 1, -2]], strict=True):
            add(f"coord{axis}", values, "f8")
        add("eb_prop1", [10, 20])
        add("eb_names", np.array([list("iron\0"), list("air\0\0")], "S1"), "S1")
        for i, nodes in enumerate([[1, 3, 2, 5], [1, 2, 3, 4]], start=1):
            add(f"connect{i}", [nodes])
            file[f"connect{i}"].elem_type = "TETRA4"
        add("ss_prop1", [1, 2, 3, 4])
        for i in range(1, 5):
            add(f"elem_ss{i}", [2])
            add(f"side_ss{i}", [i])
    mesh = xg.load_mesh(tmp_path / "a.g")
    assert [measure(mesh, "cells", marker) for marker in ("iron", 20)] == pytest.approx([2, 1])
    assert [measure(mesh, "faces", i) for i in range(1, 5)] == pytest.approx([1.5, 3.5, 1, 3])


def test_vtk_pieces_are_joined_without_their_ghost_cells(tmp_path):
    assert xg.betti_numbers(xg.load_mesh(FILES / "two_pieces.vtu")) == (1, 0, 0)
    for i, ghosts in enumerate([[0, 0, 1], [1, 0, 0]]):
        data = {"region": [np.full(3, i + 1, np.int32)], "vtkGhostType": [np.array(ghosts, np.uint8)]}
        meshio.write(tmp_path / f"{i}.vtu", meshio.Mesh(POINTS, [("triangle", TRIANGLES[i : i + 3])], cell_data=data))
    mesh = load_text(
        tmp_path,
        "a.pvtu",
        """<VTKFile type="PUnstructuredGrid" version="0.1"><PUnstructuredGrid GhostLevel="1">
        <PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>
        <PCellData><PDataArray type="Int32" Name="region"/><PDataArray type="UInt8" Name="vtkGhostType"/></PCellData>
        <Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>""",
    )
    assert [measure(mesh, "cells", 1), measure(mesh, "cells", 2), *xg.betti_numbers(mesh)] == pytest.approx(
        [1, 1, 1, 0, 0]
    )


def test_vtk_polygonal_data(tmp_path):
    points = " ".join(map(str, POINTS.ravel()))
    header = f"# vtk DataFile Version 3.0\nx\nASCII\nDATASET POLYDATA\nPOINTS 6 double\n{points}\n"
    cells = "LINES 1 4\n3 0 1 4\nPOLYGONS 2 8\n3 0 1 2\n3 1 3 2\nTRIANGLE_STRIPS 1 5\n4 1 4 3 5\n"
    mesh = load_text(tmp_path, "a.vtk", header + cells + "CELL_DATA 4\nSCALARS id int\nLOOKUP_TABLE default\n9 1 1 2\n")
    assert [measure(mesh, *marker) for marker in [("faces", 9), ("cells", 1), ("cells", 2)]] == pytest.approx([2, 1, 1])


def test_groups_in_obj_and_included_cards_in_nastran(tmp_path):
    points = "".join(f"v {x} {y} {z}\n" for x, y, z in POINTS)
    mesh = load_text(tmp_path, "a.obj", points + "g a\nf 1 2 3\ng b\nf 2 4 3\ng a\nf 2 5 4\nf 5 6 4\n")
    assert measure(mesh, "cells", "a") == pytest.approx(1.5)
    lines = (FILES / "plate.bdf").read_text().splitlines(keepends=True)
    (tmp_path / "More.dat").write_text("".join(lines[-5:-1]).lower())
    mesh = load_text(tmp_path, "a.bdf", "".join(lines[:-5]) + "INCLUDE 'More.dat'\nENDDATA\n")
    assert volumes(mesh).sum() == pytest.approx(2)


ZONE = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.mesh", (FILES / "mfem_native.mesh").read_text(), "MFEM.*PrintVTK"),
        ("a.vtu", (FILES / "large_marker.vtu").read_text(), "marker 2147483648"),
        ("a.unv", "    -1\n  2411\n", "universal file.*MED"),
        ("a.msh", "$NOD\n0\n$ENDNOD\n", "version 1.*-format msh41"),
        ("a.msh", "$MeshFormat\n3 0 8\n$EndMeshFormat\n$Elements\n0\n$EndElements\n", "version 3"),
        ("a.msh", '(0 "grid")\n(12 (2 1 8 1 1))\n', "Fluent"),
        ("a.msh", "4 2 4\n0 0 1\n1 0 1\n", "FreeFEM"),
        ("a.geo", (FILES / "part.geo").read_text(), "script.*gmsh -3"),
        ("a.dat", 'VARIABLES = "X", "Y"\n' + 2 * ZONE, "several Tecplot zones"),
        ("a.su2", "NZONE= 2\n" + 2 * "NDIME= 2\nNELEM= 0\n", "several SU2 zones"),
        ("a.xdmf", '<Xdmf Version="3"><Domain><Grid/><Grid/></Domain></Xdmf>', "several XDMF grids"),
        ("a.vtm", '<VTKFile type="vtkMultiBlockDataSet"></VTKFile>', "Merge Blocks"),
        ("a.mdpa", "Begin Nodes\n2 0 0 0\n1 1 0 0\nEnd Nodes\n", "not numbered"),
        ("a.inp", "*NODE\n1, 0, 0\n*NGEN\n1, 5\n", "NGEN"),
        ("a.inp", "*NODE, SYSTEM=C\n1, 1, 90\n", "SYSTEM"),
        ("a.inp", "*NODE\n1, 0, 0\n*ELEMENT, TYPE=U7\n1, 1\n", "type U7"),
        ("a.inp", "*INCLUDE, INPUT=none.inc\n", "includes none.inc.*no such file"),
        ("a.inp", "*INCLUDE, INPUT=a.inp\n", "circle"),
        ("a.bdf", "GRID,1,0,0.,0.,0.\nCTRAX3,1,1,1,1,1\nENDDATA\n", "CTRAX3"),
        (
            "a.bdf",
            (FILES / "plate.bdf").read_text().replace("1       0       0.", "1       5       0."),
            "coordinate systems",
        ),
    ],
    ids=lambda value: value[:12],
)
def test_a_sound_file_is_refused_by_name(tmp_path, name, text, cause):
    with pytest.raises(xg.InputError, match=cause) as error:
        load_text(tmp_path, name, text)
    assert not re.search("damaged|truncated", str(error.value))


@pytest.mark.parametrize(
    "name",
    [
        "part41.msh",
        "part22_binary.msh",
        "families.med",
        "two_triangles.exo",
        "two_pieces.vtu",
        "netgen_6_2.vol",
        "blocks.vol.gz",
    ],
)
def test_half_a_file_is_called_damaged(tmp_path, name):
    data = (FILES / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) // 2])
    with pytest.raises(xg.InputError, match="truncated or damaged"):
        xg.load_mesh(tmp_path / name)


def test_a_missing_library_is_named_and_plain_files_need_none(monkeypatch):
    for module in ["netCDF4", "vtkmodules", *(name for name in sys.modules if name.startswith("vtkmodules."))]:
        monkeypatch.setitem(sys.modules, module, None)
    for name, package in [("two_triangles.exo", "netCDF4"), ("two_pieces.vtu", "vtk")]:
        with pytest.raises(xg.InputError, match=rf"pip install {package}.*\[formats\]"):
            xg.load_mesh(FILES / name)
    assert volumes(xg.load_mesh(FILES / "binary.vtk")).sum() == pytest.approx(2)


def test_names_follow_the_mesh_into_those_that_firedrake_derives():
    mesh = xg.load_mesh(FILES / "part41.msh")
    everywhere = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(1)
    for derived in (fd.MeshHierarchy(mesh, 2)[-1], fd.RelabeledMesh(mesh, [everywhere], [8])):
        assert xg.marker_names(derived) == xg.marker_names(mesh)
        assert [measure(derived, "faces", "left"), measure(derived, "cells", "côté haut")] == pytest.approx([1.5, 1])
