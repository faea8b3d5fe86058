"""What follows from the equations for any data, on seeded random problems.

A case that ends in a warning of the package is skipped and counted, and few may be.
"""

import warnings

import firedrake as fd
import numpy as np
import pytest
from problem_cases import by_cells, square

import xg_firedrake as xg

pytestmark = pytest.mark.xdist_group("n2k0")
CASES, MOST_SKIPPED = 12, 2
POINTS = [(0.31, 0.43), (0.77, 0.18)]


def for_random_cases(check):
    def test():
        skipped = []
        for seed in range(CASES):
            with warnings.catch_warnings():
                warnings.simplefilter("error", xg.XGWarning)
                try:
                    check(Wall(seed))
                except xg.XGWarning as warning:
                    skipped.append(f"{seed}: {warning}")
        assert len(skipped) <= MOST_SKIPPED, skipped

    return test


class Wall:
    """Two layers in random units, with u given on one side and a Robin condition on the other."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.side, scale = 10 ** rng.uniform([-3, -9], [3, 9])
        self.mesh = square(self.side, 4)
        self.layers = scale * 10 ** rng.uniform(-2, 2, 2)
        self.conductivity = by_cells(self.mesh, lambda x: x[:, 0] < self.side / 2, *self.layers)
        self.transfer = scale / self.side * 10 ** rng.uniform(-2, 2)
        self.capacity = 10 ** rng.uniform(-6, 6)
        self.units = np.array([self.layers.min() / self.side**2 / self.capacity, 1, 1])

    def data(self):
        """A load, and the values of u on the left and beyond the right."""
        return self.units * self.rng.normal(size=3)

    def problem(self, f, left, right, k=0):
        walls = {"xmin": xg.Dirichlet(u=left), "xmax": xg.Robin(coefficient=self.transfer, u=right)}
        walls[None] = xg.Essential() if k else xg.Natural()
        weights = {"u": self.capacity}
        return xg.HodgeLaplace(self.mesh, k, f, boundary=walls, conductivity=self.conductivity, weights=weights)

    def report(self, solution, offset=0):
        """Two values of u and two fluxes, all of about size 1."""
        fluxes = np.array([solution.flux("xmin"), solution.flux("xmax")]) / self.layers.min()
        return np.append(solution.at(self.side * np.array(POINTS)) - offset, fluxes)

    def solved(self, data, **options):
        return self.report(xg.solve(self.problem(*data, **options)))


@for_random_cases
def test_results_are_linear_in_the_data(wall):
    first, second, factor = wall.data(), wall.data(), 10 ** wall.rng.uniform(-100, 100)
    expected = wall.solved(first) - 3 * wall.solved(second)
    assert wall.solved(factor * (first - 3 * second)) / factor == pytest.approx(expected, abs=1e-7)


@for_random_cases
def test_an_offset_changes_no_flux(wall):
    offset = 2.0 ** wall.rng.integers(4, 26)
    f, *ends = wall.data()
    ends = np.round(1024 * np.array(ends)) / 1024  # so that adding the offset rounds nothing
    moved = wall.report(xg.solve(wall.problem(f, *(ends + offset))), offset)
    assert moved == pytest.approx(wall.solved([f, *ends]), abs=1e-7)


@for_random_cases
def test_both_scalars_have_the_flux_of_the_resistances_in_series(wall):
    _, left, right = wall.data()
    resistance = wall.side / 2 * (1 / wall.layers).sum() + 1 / wall.transfer
    flux = (left - right) / resistance * wall.side / wall.layers.min()
    of_potential, of_density = (wall.solved([0.0, left, right], k=k) for k in (0, 2))
    assert of_potential == pytest.approx(of_density, abs=1e-7)
    assert of_density[2:] == pytest.approx([-flux, flux], abs=1e-7)


@for_random_cases
def test_results_do_not_change_afterwards(wall):
    data = wall.data()
    constants = list(map(fd.Constant, data))
    expected, kept = wall.solved(data), xg.solve(wall.problem(*constants))
    for variable in (*constants, wall.conductivity):
        variable.assign(wall.rng.uniform(1, 2))
    assert wall.report(kept) == pytest.approx(expected, abs=1e-12)
