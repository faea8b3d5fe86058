"""The conforming methods, and the averaging operator into their spaces."""

import itertools

import firedrake as fd
import numpy as np
import pytest
from support import FORM_DEGREES, assert_close, case, mesh, reference_problem, removes_mean

import xg_firedrake as xg
from xg_firedrake.methods.discretization import Discretization
from xg_firedrake.methods.evaluation import cell_average, l2_norm, nodal_values


def assert_near(first, second, tolerance):
    assert_close(*(nodal_values(field, 2).dat.data_ro for field in (first, second)), tolerance)


def parameters():
    families = ["trimmed", "complete"]
    for pair in itertools.product(families, families):
        yield case(2, 1, 1, pair, "primal", quick=pair == ("trimmed", "trimmed"))
    yield case(2, 1, 1, ("complete", "trimmed"), "dual")
    for n, k, regime in [
        (2, 0, "primal"),
        (2, 0, "dual"),
        (2, 2, "primal"),
        (2, 2, "dual"),
        (3, 1, "dual"),
        (3, 2, "primal"),
    ]:
        yield case(n, k, 0, ("trimmed", "trimmed"), regime, quick=False)


@removes_mean
@pytest.mark.parametrize(("n", "k", "degree", "pair", "regime"), list(parameters()))
def test_it_is_the_limit_of_xg_in_the_same_spaces(n, k, degree, pair, regime):
    problem, method = reference_problem(n, k), xg.AFW(degree, pair, regime)
    spaces = Discretization(problem, method).spaces.polynomials
    conforming = xg.solve(problem, method)
    close = xg.solve(
        problem, xg.XG(regime=regime, rho=1e-7, spaces={name: spaces[name] for name in conforming.fields}), "trace"
    )
    for name, field in conforming.fields.items():
        assert_near(close.fields[name], field, 1e-4)


def test_the_four_pairs_have_the_dimensions_of_theory():
    vertices, edges, cells = (getattr(mesh(2), f"num_{name}")() for name in ("vertices", "edges", "cells"))
    for pair, sigma, u in [
        (("trimmed", "trimmed"), 2 * edges + 2 * cells, 3 * cells),
        (("complete", "trimmed"), 3 * edges + 3 * cells, 3 * cells),
    ]:
        assert xg.Forms(xg.HodgeLaplace(mesh(2), 2), xg.AFW(1, pair)).space.dim() == sigma + u
    for family, u in [("trimmed", 2 * edges + 2 * cells), ("complete", 2 * edges)]:
        assert xg.Forms(xg.HodgeLaplace(mesh(2), 1), xg.AFW(1, ("trimmed", family))).space.dim() == vertices + edges + u


@pytest.mark.parametrize(("n", "k"), FORM_DEGREES)
@pytest.mark.parametrize("family", ["trimmed", "complete"])
@pytest.mark.parametrize("regime", ["primal", "dual"])
def test_averaging_is_a_projection_onto_the_conforming_space(n, k, family, regime):
    problem = xg.HodgeLaplace(mesh(n), k)
    broken, conforming = (Discretization(problem, kind(1, family, regime)).spaces.of("u") for kind in (xg.XG, xg.AFW))
    v = fd.Function(broken)
    v.dat.data[...] = np.random.default_rng(0).normal(size=v.dat.data.shape)
    average = xg.conforming_average(v, k, regime)
    assert average.function_space() == conforming
    again = cell_average(average, broken)
    assert l2_norm(again) == pytest.approx(l2_norm(average)) and l2_norm(average) > 0.1 * l2_norm(v)
    assert_near(xg.conforming_average(again, k, regime), average, 1e-11)


def test_wrong_requests_are_refused():
    problem = reference_problem(2, 1)
    for call, message in [
        (lambda: xg.solve(problem, xg.AFW(), "flux"), "no formulation"),
        (lambda: xg.AFW(family=("trimmed",)), "family"),
        (lambda: xg.solve(problem, xg.AFW(0, "complete")), "too low"),
        (lambda: xg.conforming_average(fd.Function(fd.FunctionSpace(mesh(2), "DG", 0)), 0), "no conforming part"),
    ]:
        with pytest.raises(xg.InputError, match=message):
            call()
