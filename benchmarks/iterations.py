"""The iterations of XG on hard problems."""

import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

REGIMES = ("primal", "dual")


def iterations() -> Iterator[dict[str, Any]]:
    """The most iterations over both regimes and all 0 < k < n, and for a scalar u, at the default tolerance."""
    import firedrake as fd

    import xg_firedrake as xg

    def count(mesh: fd.MeshGeometry, k: int, method: xg.XG, jump: tuple[str, float] | None) -> int:
        x, n = fd.SpatialCoordinate(mesh), mesh.geometric_dimension
        weights = {}
        if jump:
            in_core = fd.conditional(fd.inner(x - fd.Constant([0.5] * n), x - fd.Constant([0.5] * n)) < 0.09, 1, 0)
            core = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(in_core)
            names = ["sigma"] * (k > 0) + ["u"] + ["xi"] * (k < n)
            weights = {
                name: core.copy(deepcopy=True).assign(1 + core * (jump[1] - 1) * (name == jump[0])) for name in names
            }
        load = [1 + x[i] * x[(i + 1) % n] for i in range(n)] if 0 < k < n else 1 + x[0] * x[1]
        problem = xg.HodgeLaplace(mesh, k, load, weights=weights)
        return xg.solve(problem, method, solver_parameters="iterative").info.iterations

    jumps = list(itertools.product(("sigma", "u", "xi"), (1e-4, 1e4)))
    gmsh = xg.load_mesh(Path(__file__).parents[1] / "demos" / "meshes" / "fichera.msh")
    problems = {
        "`lshape:32`": (xg.domain("lshape", 32), 1e-2, [None]),
        "`fichera:4`": (xg.domain("fichera", 4), 1e-2, [None]),
        "`fichera:3`, ρ = 1e-6": (xg.domain("fichera", 3), 1e-6, [None]),
        "The Fichera corner from Gmsh": (gmsh, 1e-2, [None]),
        "The same, a jump of 1e-3 in α": (gmsh, 1e-2, [("sigma", 1e-3)]),
        "`tunnel:2`": (xg.domain("tunnel", 2), 1e-2, [None]),
        "`square:32`, each jump": (xg.domain("square", 32), 1e-2, jumps),
        "`cube:5`, each jump": (xg.domain("cube", 5), 1e-2, jumps),
    }
    warnings.filterwarnings("ignore", "For k = . the load must have mean zero")
    for name, (mesh, rho, cases) in problems.items():
        row, n = {"Problem": name}, mesh.geometric_dimension
        for (kind, degrees), r in itertools.product({"Vector": range(1, n), "Scalar": (0, n)}.items(), range(3)):
            settings = itertools.product(degrees, REGIMES, cases)
            row[f"{kind}, r = {r}"] = max(
                count(mesh, k, xg.XG(r, regime=regime, rho=rho), jump) for k, regime, jump in settings
            )
        yield row
