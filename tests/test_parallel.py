"""Several MPI ranks give what one does."""

import json
from pathlib import Path

import pytest
from support import run


@pytest.mark.xdist_group("n2k1")
@pytest.mark.parametrize(("ranks", "more"), [(2, []), pytest.param(3, ["all"], marks=pytest.mark.exhaustive)])
def test_results_do_not_depend_on_the_ranks(tmp_path, ranks, more):
    for count in (ranks, 1):  # in this order one rank also loads what several saved
        # Under mpi4py an error on one rank ends all, which would otherwise wait for it.
        result = run("-m", "mpi4py", Path(__file__).with_name("parallel_run.py"), tmp_path, *more, ranks=count)
        assert result.returncode == 0, result.stderr
    serial, parallel = (json.loads((tmp_path / f"{count}.json").read_text()) for count in (1, ranks))
    assert parallel["refusals"] == [1, 1, 1, 1] and parallel["loaded"] == pytest.approx(parallel["hole"])
    for name, values in serial.items():
        assert parallel[name] == pytest.approx(values, rel=1e-8, abs=1e-12), name


def test_the_command_prints_once_and_fails_on_all_ranks():
    solved, failed = (
        run("-m", "xg_firedrake", "solve", mesh, "-k", "1", "--f", "1, 2", ranks=2) for mesh in ("square:4", "none.msh")
    )
    assert solved.returncode == 0 and solved.stdout.count("L2 norms") == 1
    assert failed.returncode != 0 and failed.stderr.count("xg: error") == 1
