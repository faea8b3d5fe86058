"""The memory that a solve takes, and that a container or a job leaves."""

from types import SimpleNamespace

import pytest
from support import run

from xg_firedrake.solvers.costs import _available_bytes


@pytest.mark.parametrize(
    ("groups", "folder", "limit", "usage"),
    [
        ("0::/job/step\n", "job", "memory.max", "anon 1000\nfile 9\n"),
        ("5:cpu:/\n4:memory:/job/step\n0::/\n", "memory/job", "memory.limit_in_bytes", "rss 1\ntotal_rss 1000\n"),
        ("4:memory:/docker/unseen\n", "memory", "memory.limit_in_bytes", "total_rss 1000\n"),
    ],
    ids=["version 2", "version 1", "version 1 in a container"],
)
def test_the_limit_of_a_control_group_counts(tmp_path, groups, folder, limit, usage, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=102_400))
    files = {"proc/self/cgroup": groups}
    files |= {f"sys/fs/cgroup/{folder}/memory.stat": usage, f"sys/fs/cgroup/{folder}/{limit}": "5000\n"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _available_bytes(tmp_path) == 4000
    (tmp_path / "sys/fs/cgroup" / folder / limit).write_text("max\n")
    assert _available_bytes(tmp_path) == 102_400


MEASURE = """
import ast, pathlib, re, sys
k, kind, degree, size, solver = ast.literal_eval(sys.argv.pop())
import firedrake as fd, xg_firedrake as xg

def peak():  # ru_maxrss would start from that of the process that runs the tests
    return int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]) * 1024 / 1e9

def problem(size):
    return xg.HodgeLaplace(xg.domain("cube", size), k, (1, 0, 0) if k else 1, boundary=xg.Essential())

method = getattr(xg, kind)(degree)
xg.solve(problem(2), method, solver_parameters=solver)
large = problem(size)
before = peak()
try:
    xg.solve(large, method, solver_parameters=solver, memory=1e-9)
except xg.InputError as refusal:
    estimate = float(re.search(r"about (\\S+) GB", str(refusal))[1])
xg.solve(large, method, solver_parameters=solver)
print(estimate / (peak() - before))
"""


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "settings",
    [
        (1, "XG", 1, 13, "iterative"),
        (1, "XG", 0, 20, "iterative"),
        (1, "XG", 1, 8, "direct"),
        (1, "XG", 1, 10, {"mg_coarse_pc_type": "cholesky"}),
        (1, "XG", 1, 10, {"ksp_type": "cg"}),
        (0, "XG", 1, 20, "iterative"),
        (1, "AFW", 1, 18, "iterative"),
        (1, "AFW", 1, 11, "direct"),
    ],
    ids=str,
)
def test_the_estimate_is_near_the_memory_that_is_used(settings):
    """Too low an estimate lets a run be killed, and too high a one refuses what would fit."""
    result = run("-c", MEASURE, settings)
    assert result.returncode == 0, result.stderr
    assert 0.8 < float(result.stdout) < 1.5
