"""Identities on faces, for seeded random discontinuous forms."""

import math

import firedrake as fd
import numpy as np
import pytest
from firedrake import dS, ds, dx
from support import FORM_DEGREES, assert_close, case, mesh

from xg_firedrake.exterior import (
    KForm,
    average,
    d,
    delta,
    inner,
    normal_jump,
    normal_trace,
    tangential_jump,
    tangential_trace,
)

pytestmark = pytest.mark.parametrize(("n", "k"), [case(n, k) for n, k in FORM_DEGREES if k < n])


def random_form(n, k, seed):
    size = math.comb(n, k)
    function = fd.Function(fd.VectorFunctionSpace(mesh(n), "DG", 2) if size > 1 else fd.FunctionSpace(mesh(n), "DG", 2))
    function.dat.data[:] = np.random.default_rng(seed).normal(size=function.dat.data.shape)
    return KForm(function, k)


def test_stokes_formula_on_each_cell(n, k):
    cell = fd.TestFunction(fd.FunctionSpace(mesh(n), "DG", 0))
    for seed in range(3):
        omega, mu = random_form(n, k, seed), random_form(n, k + 1, seed + 10)
        inside = fd.assemble((inner(d(omega), mu) - inner(omega, delta(mu))) * cell * dx)
        flux = inner(tangential_trace(omega), normal_trace(mu)) * cell
        around = fd.assemble((flux("+") + flux("-")) * dS + flux * ds)
        assert_close(inside.dat.data_ro, around.dat.data_ro, 1e-12)


def test_jump_average_identity_on_each_face(n, k):
    face = fd.TestFunction(fd.FunctionSpace(mesh(n), "HDiv Trace", 0))("+")
    for seed in range(3):
        omega, mu = random_form(n, k, seed), random_form(n, k + 1, seed + 10)
        flux = inner(omega, normal_trace(mu))
        sides = fd.assemble((flux("+") + flux("-")) * face * dS)
        split = inner(average(omega), normal_jump(mu)) + inner(tangential_jump(omega), average(mu))
        assert_close(fd.assemble(split * face * dS).dat.data_ro, sides.dat.data_ro, 1e-12)
