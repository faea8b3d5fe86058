"""Data that no fixed rule resolves are integrated faithfully, or there is a warning."""

import warnings

import firedrake as fd
import numpy as np
import pytest
from problem_cases import box, by_cell, square
from scipy.constants import mu_0
from scipy.special import jn_zeros

import xg_firedrake as xg

slow = pytest.mark.exhaustive
pytestmark = pytest.mark.xdist_group("n2k0")


def disk(mesh, radius, centre=(0.52, 0.47, 0.43)):
    """The source of strength 1 on a ball."""
    x, n = fd.SpatialCoordinate(mesh), mesh.geometric_dimension
    gap, volume = x - fd.Constant(centre[:n]), [2, np.pi, 4 * np.pi / 3][n - 1] * radius**n
    return fd.conditional(fd.dot(gap, gap) < fd.Constant(radius**2), fd.Constant(1 / volume), 0)


@pytest.mark.parametrize("radius", [0.2, 0.015, 1e-6])
@pytest.mark.parametrize("name", ["square", *(pytest.param(name, marks=slow) for name in ("interval", "cube"))])
def test_a_small_source_keeps_its_strength(name, radius):
    mesh = xg.domain(name, 4)
    power = xg.solve(xg.HodgeLaplace(mesh, 0, disk(mesh, radius), boundary=xg.Essential())).flux()
    assert power == pytest.approx(1, rel=1e-2)  # from which on there would be a warning


@slow
@pytest.mark.parametrize("background", [0.0, 100.0])
def test_a_narrow_gaussian_is_found_above_a_background(background):
    mesh, width = square(), 1e-4
    x, y = fd.SpatialCoordinate(mesh)
    f = fd.Constant(background) + fd.exp(-((x - 0.31) ** 2 + (y - 0.47) ** 2) / width**2) / (np.pi * width**2)
    assert xg.solve(xg.HodgeLaplace(mesh, 0, f, boundary=xg.Essential())).flux() - background == pytest.approx(1, 1e-2)


@slow
def test_a_small_source_is_the_point_source_and_is_stored(tmp_path):
    """The Green's function of the square, from its series."""
    mesh = square(resolution=16)
    solution = xg.solve(xg.HodgeLaplace(mesh, 0, disk(mesh, 1e-4, (0.52, 0.47)), boundary=xg.Essential()))
    m = np.pi * np.arange(1, 60)
    green = 2 * np.sin(0.52 * m) * np.sin(0.5 * m) * np.sinh(0.2 * m) * np.sinh(0.53 * m) / (m * np.sinh(m))
    xg.save(solution, tmp_path / "small.h5")
    for result in (solution, xg.solve(xg.load(tmp_path / "small.h5").problem)):
        assert result.at((0.5, 0.2)) == pytest.approx(green.sum(), rel=1e-3)


@slow
@pytest.mark.parametrize("method", [xg.XG(), xg.AFW()], ids=str)
def test_a_patch_of_inflow_within_one_face(method, tmp_path):
    mesh = square()
    _, y = fd.SpatialCoordinate(mesh)
    inflow = xg.Natural(xi=fd.as_vector([fd.conditional(abs(y - 0.53) < 0.002, 250.0, 0), 0]))
    solution = xg.solve(xg.HodgeLaplace(mesh, 0, boundary={"xmin": inflow, "xmax": xg.Essential()}), method)
    xg.save(solution, tmp_path / "patch.h5")
    again = xg.solve(xg.load(tmp_path / "patch.h5").problem, method)
    assert [solution.flux("xmax"), again.flux("xmax")] == pytest.approx([1, 1], rel=1e-5)


@slow
def test_a_small_source_that_moves_puts_in_its_heat():
    mesh, t = square(), fd.Constant(0.0)
    x, y = fd.SpatialCoordinate(mesh)
    f = fd.conditional((x - 0.2 - t) ** 2 + (y - 0.47) ** 2 < 1e-6, 1e6 / np.pi, 0)
    *_, state = xg.evolve(xg.HodgeLaplace(mesh, 0, f), t=t, dt=0.1, steps=3)
    assert fd.assemble(state.u * fd.dx) == pytest.approx(0.3, rel=1e-2)


def test_data_that_cannot_be_resolved_get_a_warning():
    x, y = fd.SpatialCoordinate(mesh := square())
    with pytest.warns(xg.XGWarning, match="f is too rough"):
        xg.solve(xg.HodgeLaplace(mesh, 0, fd.sin(1e5 * x * y), boundary=xg.Essential()))


@slow
def test_the_forms_say_that_they_miss_a_small_source():
    forms = xg.Forms(xg.HodgeLaplace(mesh := square(), 0, disk(mesh, 1e-3), boundary=xg.Essential()), xg.XG())
    with pytest.warns(xg.XGWarning, match="miss 1e\\+00 of the data"):
        _ = forms.L


@slow
@pytest.mark.parametrize("argument", ["conductivity", "reaction"])
def test_a_layer_that_the_mesh_misses_gets_a_warning(argument):
    x, _ = fd.SpatialCoordinate(mesh := square())
    layer = fd.conditional(abs(x - 0.53) < 1e-4, 1e-6, 1.0)
    with pytest.warns(xg.XGWarning, match=f"{argument} changes too fast"):
        xg.solve(xg.HodgeLaplace(mesh, 0, 1.0, boundary=xg.Essential(), **{argument: layer}))


@slow
def test_a_derivative_of_a_jump_gets_a_warning_and_that_of_a_kink_none():
    x, y = fd.SpatialCoordinate(mesh := square())

    def solve(f):
        return xg.solve(xg.HodgeLaplace(mesh, 0, f, boundary=xg.Essential()))

    step = fd.conditional(x < 0.53, y, 0)
    for f in (step.dx(0), abs(x - 0.5).dx(0).dx(0), 1 + fd.div(fd.as_vector([by_cell(mesh, step) * x, 0]))):
        with pytest.warns(xg.XGWarning, match="derivative of a field that jumps"):
            solve(f)
    assert solve(step.dx(1)).flux() == pytest.approx(0.53, rel=1e-3)
    assert solve(fd.conditional(x < 0.53, x, 0.53).dx(0)).flux() == pytest.approx(0.53, rel=1e-3)


def test_formulas_have_the_values_of_ufl_and_bounds_around_them():
    from xg_firedrake.mesh.geometry import Charts
    from xg_firedrake.mesh.tabulation import quadrature
    from xg_firedrake.methods.formulas import Formula
    from xg_firedrake.methods.subdivision import whole_simplices

    x, y = position = fd.SpatialCoordinate(mesh := box(2))
    z = 9 * x * y - 3 * x - 0.4
    functions = [fd.sin, fd.cos, fd.tan, fd.exp, fd.sinh, fd.cosh, fd.tanh, fd.atan, fd.erf, abs]
    terms = [function(z) for function in functions] + [z**2, z**3, z**-2, 1 / z, 2**z, fd.sqrt(z + 5), fd.ln(z + 5)]
    terms += [fd.atan2(z, y - 0.5), fd.min_value(z, y), fd.max_value(z, y), fd.asin(z / 9), fd.acos(z / 9)]
    terms += [fd.bessel_J(1, 5 * z), fd.conditional(fd.Or(z > y, fd.Not(fd.And(x < 0.5, y >= 0.3))), z, -y)]
    terms += [fd.div(fd.outer(position, position) * fd.grad(z))]
    sampler, cells = Formula(fd.as_vector(terms), mesh).now(), whole_simplices(mesh, None)
    points = quadrature(2, 12)[0]
    values = sampler.values(cells._replace(points=np.tile(points, (len(cells.cells), 1, 1))))
    at = Charts(mesh).positions(points)[:, 0]
    assert values[:, 0] == pytest.approx(np.array([[term(tuple(point)) for term in terms] for point in at]), rel=1e-10)
    low, high, *_ = sampler.bounds(cells)
    assert (low <= values.min(axis=1)).all() and (values.max(axis=1) <= high).all()
    assert np.isfinite(high - low).mean() > 0.8


@slow
@pytest.mark.parametrize(("k", "regime"), [(2, "primal"), (0, "dual"), (0, "primal")])
def test_the_conforming_method_takes_an_inflow_along_the_normal(k, regime):
    mesh = square(resolution=4)
    (x, _), normal = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    boundary = {
        0: {"xmin": xg.Natural(xi=-normal), "xmax": xg.Essential()},
        2: {"xmin": xg.Essential(sigma=fd.perp(normal)), "xmax": xg.Natural(), None: xg.Essential()},
    }[k]
    solution = xg.solve(xg.HodgeLaplace(mesh, k, boundary=boundary), xg.AFW(1, regime=regime))
    assert fd.errornorm(1 - x, solution.u) < 1e-9 and xg.estimate(solution).total < 1e-8


@pytest.mark.exhaustive
def test_modes_of_a_pillbox():
    """The weight r is a polynomial, so the TM modes have the method's full accuracy."""
    mesh = square()
    r, _ = fd.SpatialCoordinate(mesh)
    problem = xg.HodgeLaplace(mesh, 1, weights={"u": r, "xi": r}, boundary={"xmin": xg.Natural(), None: xg.Essential()})
    assert xg.eigenpairs(problem, count=1, part="coexact").values[0] == pytest.approx(jn_zeros(0, 1)[0] ** 2, rel=1e-4)


@pytest.mark.exhaustive
def test_field_near_the_axis_of_a_solenoid():
    """With u = rA and the weight 1/(μr), the field in a long solenoid is uniform up to the axis."""
    mesh = square(resolution=16)
    r, _ = fd.SpatialCoordinate(mesh)
    current = by_cell(mesh, fd.conditional(abs(r - 0.625) < 0.125, 4 / mu_0, 0))
    problem = xg.HodgeLaplace(mesh, 0, current, conductivity=1 / (mu_0 * r), boundary={"xmin": xg.Essential()})
    assert -mu_0 * xg.solve(problem).at((0.02, 0.51), "xi")[0] == pytest.approx(1, rel=0.02)


@pytest.mark.exhaustive
@pytest.mark.parametrize("k", [0, 2])
def test_a_conductivity_of_zero_is_named(k):
    """The refusal names the argument that was given."""
    mesh = square()
    conductivity = by_cell(mesh, fd.conditional(abs(fd.SpatialCoordinate(mesh)[1] - 0.5) < 0.125, 6e7, 0))
    with pytest.raises(xg.InputError, match="conductivity"):
        xg.solve(xg.HodgeLaplace(mesh, k, conductivity=conductivity, boundary={"xmin": xg.Dirichlet(u=1)}))


@pytest.mark.exhaustive
def test_a_weight_that_vanishes_on_the_axis():
    """A heated sphere, in its radius alone, has u = 1 − r²."""
    (r,) = fd.SpatialCoordinate(mesh := xg.domain("interval", 8))
    sphere = xg.HodgeLaplace(mesh, 0, f=6, weights={"u": r * r, "xi": r * r}, boundary={"xmax": xg.Essential()})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xg.XGWarning)
        assert xg.solve(sphere).at([[0.0]]).ravel() == pytest.approx([1], rel=2e-2)
