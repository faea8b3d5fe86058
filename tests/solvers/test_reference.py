"""The discrete solutions of an independent implementation."""

import json

import firedrake as fd
import pytest
from support import CASES, DATA, case, reference_problem, removes_mean

import xg_firedrake as xg
from xg_firedrake.methods.evaluation import l2_norm

ROWS = json.loads((DATA / "values.json").read_text())
METHOD = ("degree", "family", "regime")
# The (n, k) at which `make test` runs each formulation. `make test-all` runs them all.
QUICK = {
    "seven": [(2, 1)],
    "four-I": [(2, 0), (2, 1)],
    "four-II": [(2, 1), (2, 2)],
    "three": [(2, 0), (2, 1), (2, 2), (3, 1)],
}


def parameters():
    for number, row in enumerate(ROWS):
        n, k, method = 3 if row["mesh"] == "cube.msh" else 2, row["k"], tuple(row[key] for key in METHOD)
        usual = method == CASES[n, k]
        for formulation in [
            "trace",
            "tangential",
            "iterative",
            "linear forms",
            "flux",
            "three",
            *(["seven", "four-I", "four-II"] if usual else []),
        ]:
            quick = (formulation, row["degree"]) == ("trace", 0) or (usual and (n, k) in QUICK.get(formulation, CASES))
            yield case(
                n,
                k,
                number,
                formulation,
                quick=quick,
                group=None if usual else f"n{n}k{k}r{row['degree']}{row['family']}",
            )


def test_all_rows_are_there():
    assert len(ROWS) == 74
    assert {(n, k) for n, k, _, formulation in (p.values for p in parameters()) if formulation == "seven"} == set(CASES)


@removes_mean
@pytest.mark.parametrize(("n", "k", "number", "formulation"), list(parameters()))
def test_reference_values(n, k, number, formulation):
    row = ROWS[number]
    problem = reference_problem(row["mesh"].removesuffix(".msh"), k)
    iterative = {"iterative": {"ksp_rtol": 1e-12}, "linear forms": {"ksp_type": "cg", "ksp_rtol": 1e-12}}
    solver = ("auto", iterative[formulation]) if formulation in iterative else (formulation, "direct")
    solution = xg.solve(problem, xg.XG(*(row[key] for key in METHOD), rho=row["rho"], length=1), *solver)
    measured = {name: l2_norm(field) for name, field in solution.fields.items()}
    measured["f_dot_u"] = fd.assemble(fd.inner(problem.f, solution.u) * fd.dx)
    expected = {name: row[name] for name in ("sigma", "xi", "u", "f_dot_u") if name in row}
    assert measured == pytest.approx(expected, rel=1e-9, abs=0)
