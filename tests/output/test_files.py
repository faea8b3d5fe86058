"""ParaView files, pictures and checkpoints."""

import shutil
from xml.etree import ElementTree

import firedrake as fd
import h5py
import meshio
import numpy as np
import pytest
from support import DATA, assert_same_fields, distance, mesh, reference_problem

import xg_firedrake as xg
from xg_firedrake.mesh.geometry import cell_vertices
from xg_firedrake.methods.evaluation import evaluate, l2_norm
from xg_firedrake.solvers.solution import discrete

pytestmark = pytest.mark.xdist_group("n2k1")


def random_field(n, element, degree):
    space = fd.FunctionSpace(mesh(n), element, degree)
    function = fd.Function(space.broken_space(), name="v")
    function.dat.data[:] = np.random.default_rng(0).normal(size=function.dat.data.shape)
    return function


@pytest.mark.parametrize(("n", "element", "degree"), [(2, "RT", 1), (2, "N1curl", 4), (3, "N1curl", 2), (3, "CG", 5)])
def test_vtk_evaluates_the_polynomials_of_each_cell(tmp_path, n, element, degree):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import reference
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    function = random_field(n, element, degree)
    xg.write_vtk({"v": function}, tmp_path / "v.vtu")
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "v.vtu"))
    reader.Update()
    grid, vertices = reader.GetOutput(), cell_vertices(mesh(n))
    values = vtk_to_numpy(grid.GetPointData().GetArray("v"))
    assert grid.GetNumberOfCells() == len(vertices)
    for i in range(0, len(vertices), 3):
        cell, point = grid.GetCell(i), [0.0] * 3
        weights = [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), [0.2, 0.3, 0.1 * (n == 3)], point, weights)
        inside = np.linalg.solve(
            (vertices[:, 1:] - vertices[:, :1]).swapaxes(1, 2), (point[:n] - vertices[:, 0])[..., None]
        )[..., 0]
        (own,) = np.flatnonzero((inside > 0).all(axis=1) & (inside.sum(axis=1) < 1))
        expected = evaluate(function, np.array([own]), inside[[own]])[0, 0]
        assert np.atleast_1d(weights @ values[[cell.GetPointId(j) for j in range(len(weights))]])[:n] == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    ("family", "degree", "shape"),
    [
        ("DG L2", 1, ()),
        ("DG", 1, (4,)),
        ("CG", 1, (2, 2)),
        *(
            pytest.param(*values, marks=pytest.mark.exhaustive)
            for values in [
                ("Morley", 2, ()),
                ("Hermite", 3, ()),
                ("Argyris", 5, ()),
                ("CR", 1, (2,)),
                ("Regge", 1, None),
                ("MTW", 1, None),
            ]
        ),
    ],
)
def test_any_element_is_written_and_drawn_rightly(tmp_path, family, degree, shape):
    square = xg.domain("square", 2)
    space = (
        fd.TensorFunctionSpace(square, family, degree, shape=shape)
        if shape
        else fd.FunctionSpace(square, family, degree)
    )
    factors = np.sum(np.indices(space.value_shape), axis=0) + 1.0  # symmetric, as some tensors must be
    x, y = fd.SpatialCoordinate(square)
    function = fd.project(
        (1 + x + 2 * y) * fd.Constant(factors), space, solver_parameters={"ksp_type": "preonly", "pc_type": "lu"}
    )
    xg.write_vtk({"g": function}, tmp_path / "g.vtu")
    grid, padded = meshio.read(tmp_path / "g.vtu"), np.pad(factors, (0, 1)) if 2 in space.value_shape else factors
    assert grid.point_data["g"].ravel() == pytest.approx(np.outer(1 + grid.points @ [1, 2, 0], padded).ravel())
    if len(space.value_shape) < 2:
        colors = xg.plot(function, component=0).collections[0].get_array()
        assert colors.data == pytest.approx(
            xg.plot(fd.Function(fd.FunctionSpace(square, "CG", 1)).interpolate(1 + x + 2 * y))
            .collections[0]
            .get_array()
            .data
        )


def test_fields_that_are_no_polynomial_on_a_simplex_are_refused(tmp_path):
    scalar = fd.FunctionSpace(mesh(2), "CG", 1)
    for space, cause in [
        (fd.FunctionSpace(mesh(2), "CG", 1, variant="alfeld"), "not one polynomial"),
        (
            fd.FunctionSpace(mesh(2), fd.FiniteElement("Quadrature", fd.triangle, 2, quad_scheme="default")),
            "not one polynomial",
        ),
        (fd.FunctionSpace(fd.UnitSquareMesh(1, 1, quadrilateral=True), "CG", 1), "simplices"),
        (scalar * scalar, "subfunctions"),
    ]:
        for write in (xg.plot, lambda field: xg.write_vtk({"g": field}, tmp_path / "g.vtu")):
            with pytest.raises(xg.InputError, match=cause):
                write(fd.Function(space))


def test_names_stay_text(tmp_path):
    names, function = ["a<b", "E&M", 'the "flux"', "σ in $a^$"], random_field(2, "DG", 0)
    xg.write_vtk(dict.fromkeys(names, function), tmp_path / "g.vtu")
    assert [array.get("Name") for array in ElementTree.parse(tmp_path / "g.vtu").find(".//PointData")] == names
    function.rename(names[-1])
    xg.plot(function).figure.savefig(tmp_path / "g.png")
    assert r"{[}$\alpha$\textbar{}] & True & nan \\" in xg.Table([{"a": "[α|]", "b": True, "c": np.nan}]).to_latex()


def test_evaluation_agrees_with_firedrake():
    function = random_field(3, "RT", 2)
    assert l2_norm(function) == pytest.approx(fd.norm(function))


def test_a_picture_shows_the_jumps():
    function = random_field(2, "DG", 0)
    assert (
        np.unique(xg.plot(function).collections[0].get_array().round(12)).tolist()
        == np.sort(function.dat.data_ro.round(12)).tolist()
    )


@pytest.mark.parametrize(("normal", "at"), [("z", 0.0), ("z", 0.5), ("x", 0.3), ("y", 1.0)])
def test_a_slice_has_the_values_on_its_plane(normal, at):
    cube = xg.domain("cube", 2)
    axes = xg.plot(cube.coordinates, component="xyz".index(normal), normal=normal, at=at)
    assert np.abs(axes.collections[0].get_array() - at).max() < 1e-8
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((0, 1, 0, 1), abs=1e-8)
    with pytest.raises(xg.InputError, match="misses"):
        xg.plot(cube.coordinates, normal=normal, at=2)


@pytest.mark.parametrize(("at", "height"), [(None, 1.5), (-1, 2), (0.2, 0.8)])
def test_a_cutaway_view_looks_into_the_notch(at, height):
    """From there no face hides another, so the picture has the area of their projections."""
    axes = xg.plot(xg.domain("fichera", 1).coordinates, component=2, cutaway=True, at=at)
    faces, towards = axes.collections[0], np.array([0.5, 0.72, 0.48]) / np.linalg.norm([0.5, 0.72, 0.48])
    triangles = np.array([path.vertices[:3] for path in faces.get_paths()])[faces.get_facecolor()[:, 3] > 0]
    area = np.abs(np.linalg.det(triangles[:, 1:] - triangles[:, :1])).sum() / 2
    assert area == pytest.approx(towards @ [2 * height, 2 * height, 4])
    assert faces.figure.axes[1].get_ylim() == pytest.approx((1 - height, 1) if height < 1 else (-1, 1), abs=0.05)


def test_a_cutaway_view_needs_a_solid_behind_its_plane():
    for domain, at, cause in [("square", None, "3D mesh"), ("cube", -1, "misses")]:
        with pytest.raises(xg.InputError, match=cause):
            xg.plot(xg.domain(domain, 1).coordinates, cutaway=True, at=at)


def sample_solution():
    """The problem and the method of tests/data/solution_format_1.h5."""
    domain = xg.domain("frame", 1)
    x, y = fd.SpatialCoordinate(domain)
    problem = xg.HodgeLaplace(
        domain, 1, (x * y, 1), boundary={"xmin": xg.Essential(u=(0, y))}, weights={"u": [[2, 1], [1, 3]]}
    )
    return xg.solve(problem, xg.XG(1, regime="dual", rho=0.1, spaces={"sigma": 1}))


def assert_same_solution(loaded, solution):
    assert (loaded.method, loaded.info.unknowns, loaded.problem.k) == (
        solution.method,
        solution.info.unknowns,
        solution.problem.k,
    )
    assert xg.marker_names(loaded.problem.mesh) == xg.marker_names(solution.problem.mesh)
    for name in ("sigma", "xi", "u", "harmonic"):
        assert l2_norm(getattr(loaded, name)) == pytest.approx(l2_norm(getattr(solution, name)), rel=1e-9)


def squared_checks(solution):
    return [fd.assemble(fd.inner(check, check)("+") * fd.dS) for check in (solution.checks.u, solution.checks.xi_star)]


def test_the_sample_of_format_1_opens_with_its_own_penalties(tmp_path):
    """The numbers are what the release that wrote it read from it."""
    xg.save(xg.load(DATA / "solution_format_1.h5"), tmp_path / "again.h5")
    for loaded in map(xg.load, (DATA / "solution_format_1.h5", tmp_path / "again.h5")):
        sizes = [l2_norm(getattr(loaded, name)) for name in ("sigma", "xi", "u", "harmonic")]
        assert sizes == pytest.approx([9.517535707001, 1.389451386895, 10.643284688368, 2.069805155442], rel=1e-9)
        assert squared_checks(loaded) == pytest.approx([24.520658174350, 0.004632745012831], rel=1e-9)
    assert_same_solution(xg.solve(loaded.problem, loaded.method), sample_solution())


def test_the_sample_of_format_2_opens_and_solves_to_itself():
    """It has a weight, and a condition on interior faces."""
    loaded = xg.load(DATA / "solution_format_2.h5")
    again = xg.solve(loaded.problem, loaded.method)
    assert xg.marker_names(loaded.problem.mesh)["faces"] == {"metal": 2, "septum": 3}
    assert np.abs(again.u.dat.data_ro - loaded.u.dat.data_ro).max() < 1e-9 < np.abs(loaded.u.dat.data_ro).max()


def test_the_sample_of_format_4_opens_and_solves_to_itself(tmp_path):
    """It has the diameter for h on cells of 100 : 1, where the default h gives other fields."""
    xg.save(xg.load(DATA / "solution_format_4.h5"), tmp_path / "again.h5")
    loaded = xg.load(tmp_path / "again.h5")
    assert loaded.method == xg.XG(face_size="diameter")
    assert_same_fields(xg.solve(loaded.problem, loaded.method), loaded, 1e-7)
    assert distance(xg.solve(loaded.problem, xg.XG()).u, loaded.u) > 1e-4


def test_format_1_had_no_conditions_on_interior_faces(tmp_path):
    with h5py.File(shutil.copy(DATA / "solution_format_2.h5", tmp_path / "old.h5"), "r+") as file:
        file["xg_firedrake"].attrs["format"] = 1
    with pytest.warns(xg.XGWarning, match="without its condition on the interior faces of 'metal'"):
        assert not discrete(xg.load(tmp_path / "old.h5")).discretization.boundary.has_cuts


@pytest.mark.parametrize("parts", [["a_long_name_" * 20 + ".h5"], [*["a_folder_"] * 40, "u.h5"]])
def test_a_long_path(tmp_path, parts):
    solution = xg.solve(reference_problem(2, 1))
    xg.save(solution, tmp_path.joinpath(*parts))
    assert_same_solution(xg.load(tmp_path.joinpath(*parts)), solution)


@pytest.mark.parametrize("method", [xg.XG(), xg.AFW(1, ("complete", "trimmed"))])
def test_a_solution_comes_back(tmp_path, method):
    solution = xg.solve(reference_problem(2, 1), method)
    xg.save(solution, tmp_path / "é a.h5")
    assert_same_solution(xg.load(tmp_path / "é a.h5"), solution)


def test_a_penalty_function_comes_back_by_its_values(tmp_path):
    with pytest.warns(xg.XGWarning, match="does not cover"):
        solution = xg.solve(
            reference_problem(2, 1), xg.XG(penalties={"a": lambda h, rho, L: -(h**2), "c": 0.1}, rho=1.0)
        )
    xg.save(solution, tmp_path / "a.h5")
    loaded = xg.load(tmp_path / "a.h5")
    assert np.sort(xg.Forms(loaded.problem, loaded.method).penalties["a"].dat.data_ro) == pytest.approx(
        np.sort(xg.Forms(solution.problem, solution.method).penalties["a"].dat.data_ro)
    )


def test_unreadable_checkpoints_are_named(tmp_path):
    (tmp_path / "cut.h5").write_bytes((DATA / "solution_format_1.h5").read_bytes()[:5000])
    with h5py.File(shutil.copy(DATA / "solution_format_1.h5", tmp_path / "new.h5"), "r+") as file:
        file["xg_firedrake"].attrs["format"] = 99
    for name, message in [("none.h5", "no file"), ("cut.h5", "truncated"), ("new.h5", "upgrade")]:
        with pytest.raises(xg.InputError, match=message):
            xg.load(tmp_path / name)


@pytest.mark.parametrize(
    ("write", "name", "owner", "step"),
    [("save", "a.h5", fd.CheckpointFile, "save_function"), ("write_vtk", "a.vtu", meshio.vtu, "write")],
)
def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch, write, name, owner, step):
    def full_disk(*arguments, **options):
        original(*arguments, **options)
        raise OSError("No space left")

    original, solution = getattr(owner, step), xg.solve(reference_problem(2, 1))
    (tmp_path / name).write_text("earlier")
    monkeypatch.setattr(owner, step, full_disk)
    with pytest.raises(OSError, match="No space"):
        getattr(xg, write)(solution, tmp_path / name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "earlier")]
