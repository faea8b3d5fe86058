"""ParaView files, pictures and checkpoints."""

import shutil

import firedrake as fd
import h5py
import meshio
import numpy as np
import pytest
from support import DATA, mesh, reference_problem

import xg_firedrake as xg
from xg_firedrake.mesh.geometry import cell_vertices
from xg_firedrake.methods.evaluation import evaluate, l2_norm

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


def sample_solution():
    """What tests/data/solution_format_1.h5 holds."""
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


def test_the_stored_sample_opens_and_solves_to_itself():
    loaded = xg.load(DATA / "solution_format_1.h5")
    assert_same_solution(loaded, sample_solution())
    again = xg.solve(loaded.problem, loaded.method)
    assert np.abs(again.u.dat.data_ro - loaded.u.dat.data_ro).max() < 1e-9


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
