"""Sweeps, their tables, and adaptive runs."""

import csv
from functools import partial

import firedrake as fd
import numpy as np
import pytest
from support import DATA, moved

import xg_firedrake as xg
from xg_firedrake.mesh.geometry import cell_count, cell_vertices, volumes
from xg_firedrake.mesh.markers import select
from xg_firedrake.mesh.refinement import refine
from xg_firedrake.studies import sweeps
from xg_firedrake.studies.adaptivity import dorfler


def test_a_table_prints_and_saves(tmp_path):
    table = xg.Table(
        [
            {"rho": 1e-4, "u": 1.23456e-5, "u_rate": None, "note": "a_b & <c>"},
            {"rho": 1.0, "u": np.float64(0.5), "u_rate": 1.996, "note": ""},
        ]
    )
    assert repr(table).splitlines()[2].split() == ["0.0001", "1.235e-05", "a_b", "&", "<c>"]
    assert "&lt;c&gt;" in table._repr_html_() and ">2.00<" in table._repr_html_().replace(" ", "")
    for name in ("t.csv", "t.tex"):
        table.save(tmp_path / name)
    assert [float(row["u"]) for row in csv.DictReader((tmp_path / "t.csv").read_text().splitlines())] == table[
        "u"
    ].tolist()
    assert r"$1.235 \times 10^{-5}$ &  & a\_b \& \textless{}c\textgreater{} \\" in (tmp_path / "t.tex").read_text()
    with pytest.raises(xg.InputError, match=r"\.csv or \.tex"):
        table.save(tmp_path / "t.xlsx")


@pytest.mark.xdist_group("inf-sup")
def test_an_interrupted_sweep_keeps_its_rows(tmp_path, monkeypatch, capsys):
    def interrupted(problem, method, **options):
        if method.rho < 1e-3:
            raise KeyboardInterrupt
        return xg.inf_sup(problem, method, **options)

    monkeypatch.setattr(sweeps, "inf_sup", interrupted)
    with pytest.warns(xg.XGWarning, match="Interrupted"):
        table = xg.inf_sup_sweep(
            xg.HodgeLaplace(fd.UnitSquareMesh(4, 4), 1), xg.XG(0), [1, 1e-2, 1e-4], path=tmp_path / "sweep.csv"
        )
    assert table.interrupted and table["beta"] == pytest.approx([0.05778, 0.2249], rel=3e-4)
    assert (tmp_path / "sweep.csv").read_text() == table.to_csv()
    assert "[2/3" in capsys.readouterr().err


@pytest.mark.xdist_group("n2k1")
def test_a_study_over_degrees_has_the_order_of_each():
    problems = [xg.manufactured(xg.domain("square", size), 1) for size in (8, 16)]
    table = xg.convergence(problems, xg.XG(), degrees=range(2), progress=False)
    assert table["degree"].tolist() == [0, 0, 1, 1] and table["u_rate"][1::2] == pytest.approx([1, 2], abs=0.1)
    assert table.with_rates("h").rows == table.rows


@pytest.mark.usefixtures("no_compilation")
@pytest.mark.parametrize(
    "options", [{"norm": "energy"}, {"formulation": "flux"}, {"degrees": []}, {"degrees": 2}, {"degrees": [1, -1]}]
)
def test_a_wrong_sweep_is_refused_before_its_work(options):
    with pytest.raises(xg.InputError):
        xg.inf_sup_sweep(xg.HodgeLaplace(xg.domain("square", 2), 1), xg.XG(), **options)


def test_dorfler_marks_the_fewest_cells():
    assert dorfler(np.array([1.0, 5, 3, 2, 0]), 0.7, fd.COMM_WORLD).tolist() == [False, True, True, False, False]


def test_refinement_keeps_markers_and_moved_coordinates():
    original = xg.load_mesh(DATA / "files" / "part41.msh")
    part = moved(original, lambda x: 2 * x)
    fine = refine(part, np.arange(cell_count(part)) < 5)
    assert cell_count(fine) > cell_count(part) and xg.marker_names(fine) == xg.marker_names(original)
    assert volumes(fine)[select(fine, "cells", ["base"], "test")[0]].sum() == pytest.approx(4)
    assert select(fine, "faces", ["left"], "test")[0].sum() >= select(part, "faces", ["left"], "test")[0].sum()
    assert volumes(refine(original, True)).sum() == pytest.approx(1.5)


@pytest.mark.xdist_group("singular")
class TestAdapt:
    def adapt(self, **options):
        return xg.adapt(
            partial(xg.corner_singularity, k=1), xg.domain("lshape", 2), xg.XG(1), progress=False, **options
        )

    def test_it_refines_the_corner_and_stops_at_the_size(self):
        solutions = self.adapt(max_cells=150)
        counts, last = [cell_count(s.problem.mesh) for s in solutions], solutions[-1].problem.mesh
        assert counts == sorted(set(counts)) == solutions.table["cells"].tolist() and 100 < counts[-1] <= 150
        at_corner = (np.abs(cell_vertices(last)).max(axis=2) == 0).any(axis=1)
        assert volumes(last)[at_corner].max() < volumes(last).max() / 50

    def test_it_stops_at_the_tolerance_or_says_that_it_did_not(self):
        estimates = self.adapt(tolerance=0.02).table["estimate"]
        assert estimates[-1] <= 0.02 < estimates[-2]
        with pytest.warns(xg.XGWarning, match="above the tolerance"):
            self.adapt(tolerance=1e-9, max_cells=40)

    def test_a_solver_that_fails_on_a_refined_mesh_loses_no_solution(self):
        def make_problem(mesh):
            """From the third mesh on, the two halves of the operator are 1e15 apart."""
            calls.append(mesh)
            return xg.HodgeLaplace(mesh, 1, (1, 0), weights={"xi": 1.0 if len(calls) < 3 else 9e14})

        calls = []
        with pytest.warns(xg.XGWarning, match="refinement stops at.*α on sigma"):
            assert len(xg.adapt(make_problem, xg.domain("lshape", 2), progress=False, formulation="trace")) == 2

    @pytest.mark.exhaustive
    def test_tiny_cells_at_a_corner_keep_the_digits_of_an_eigenvalue(self):
        """The value is from M. Dauge's benchmark."""
        method, mesh = xg.XG(3, "complete"), xg.domain("lshape", 2)
        solutions = xg.adapt(partial(xg.HodgeLaplace, k=1), mesh, method, 1500, eigenpair=0, progress=False)
        assert solutions[-1].eigenvalue == pytest.approx(1.47562182408, rel=1e-7)

    def test_a_problem_on_another_mesh_is_refused(self):
        fixed = xg.HodgeLaplace(xg.domain("square", 2), 1)
        with pytest.raises(xg.InputError, match="mesh that it is given"):
            xg.adapt(lambda _: fixed, xg.domain("square", 2))
