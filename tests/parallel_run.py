"""Prints numbers that must not depend on the number of ranks: ``parallel_run.py FOLDER [all]``."""

import json
import sys
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

folder, everything = Path(sys.argv[1]), len(sys.argv) > 2
del sys.argv[1:]

import firedrake as fd  # noqa: E402
import meshio  # noqa: E402
import numpy as np  # noqa: E402
from problem_cases import MIXED, SOUND, affine_form, blocks, box, by_cells, hole_problem, stretched, with_cut  # noqa: E402
from support import DATA, mesh, method_for, reference_load, reference_problem  # noqa: E402

import xg_firedrake as xg  # noqa: E402
from xg_firedrake.mesh.pinches import pinched_dimensions  # noqa: E402
from xg_firedrake.mesh.refinement import refine  # noqa: E402
from xg_firedrake.methods.evaluation import l2_norm, point_load  # noqa: E402

warnings.simplefilter("ignore", xg.XGWarning)
comm, results = fd.COMM_WORLD, {}


def record(name, solution):
    results[name] = [l2_norm(field) for field in solution.fields.values()]
    return solution


for n, k in [(2, 0), (2, 1), (3, 1), *[(3, 2)] * everything]:
    for solver in [("flux",), ("trace", "direct"), ("trace", "iterative")]:
        record(f"{n} {k} {solver}", xg.solve(reference_problem(n, k), method_for(n, k), *solver))
for formulation in ("seven", "three"):
    record(formulation, xg.solve(reference_problem(2, 1), formulation=formulation))
record("slate", xg.solve(reference_problem(2, 1), solver_parameters="iterative", local_solver="slate"))
corner = xg.domain("fichera", 2)
iron = {"xi": by_cells(corner, lambda x: x.sum(axis=1) < 0, 1e3)}
for method in (xg.XG(1), xg.XG(0, regime="dual"), xg.AFW(1)):
    problem = xg.HodgeLaplace(corner, 1, (1, 0, 0), boundary={"inner": xg.Essential()}, weights=iron)
    multilevel = record(f"multilevel {method}", xg.solve(problem, method, solver_parameters="iterative"))
    assert 0 < multilevel.info.iterations <= 50
# With the cells dealt out at random, nearly every one has faces on several ranks.
owners = np.random.default_rng(0).integers(comm.size, size=6 * 3**3)
partition = (
    (np.bincount(owners).astype(np.int32), np.argsort(owners).astype(np.int32)) if comm.rank == 0 else (None, None)
)
scattered = fd.UnitCubeMesh(3, 3, 3, distribution_parameters={"partition": partition} if comm.size > 1 else None)
problem = xg.HodgeLaplace(scattered, 1, reference_load(scattered, 1))
assert record("scattered", xg.solve(problem, solver_parameters="iterative")).info.iterations <= 30
record("linear forms", xg.solve(reference_problem(3, 1), xg.XG(0), solver_parameters={"ksp_type": "cg"}))
for part in ("all", "coexact"):
    driven = xg.HodgeLaplace(corner, 1, reference_load(corner, 1), part=part, reaction=-6.0)
    record(f"one frequency {part}", xg.solve(driven, xg.XG(0), solver_parameters="iterative"))
results["lowest modes"] = xg.eigenpairs(xg.HodgeLaplace(corner, 1), xg.XG(0), 2, part="coexact").values.tolist()
record("tangential", xg.solve(reference_problem(2, 1), formulation="tangential"))
record("two cells", xg.solve(xg.HodgeLaplace(xg.domain("square", 1), 1, (1, 2)), solver_parameters="iterative"))
record(
    "one cell",
    xg.solve(xg.HodgeLaplace(fd.Mesh(fd.mesh.plex_from_cell_list(2, [[0, 1, 2]], np.eye(3, 2), comm)), 1, (1, 2))),
)
record("data", xg.solve(xg.manufactured(box(2), 1, affine_form(box(2), 1), boundary=MIXED)))
record("conforming", xg.solve(xg.manufactured(box(2), 1, affine_form(box(2), 1), boundary=SOUND), xg.AFW(1)))
part = xg.load_mesh(DATA / "files" / "part41.msh")
record(
    "materials",
    xg.solve(
        xg.HodgeLaplace(part, 0, {300: 2.0}, weights={"xi": {1: np.diag([1.0, 2, 3]), None: 50.0}}, reaction={1: 4.0}),
        xg.XG(0),
    ),
)
weighted = {"u": by_cells(box(2), lambda x: x[:, 0] < 0.4, 1e4)}
record("refined", xg.solve(xg.HodgeLaplace(box(2), 1, affine_form(box(2), 1), weights=weighted)))
results["film"] = xg.eigenpairs(xg.HodgeLaplace(stretched(xg.domain("square", 4), 1e-4), 1), count=2).values.tolist()
septum, metal = xg.load_mesh(DATA / "files" / "interior_wall.msh"), {"metal": xg.Essential()}
record("cut", xg.solve(xg.HodgeLaplace(septum, 1, affine_form(septum, 1), boundary=metal)))
results["names"] = [
    xg.marker_names(fd.MeshHierarchy(septum, 1)[1])["faces"]["septum"],
    *xg.betti_numbers(septum, metal),
]
hole = record("hole", xg.solve(hole_problem("frame", 1)))

results["betti"] = [
    *(b for name in ("frame", "tunnel", "cavity") for b in xg.betti_numbers(mesh(name))),
    *xg.betti_numbers(xg.domain("tunnel", 2), {("zmin", "zmax"): xg.Essential()}),
]
results["spectrum"] = xg.eigenpairs(hole.problem, count=3).values.tolist()
results["average"] = [l2_norm(xg.conforming_average(hole.u, 1))]
constants = xg.inf_sup(reference_problem(2, 1), xg.XG(0, rho=1.0), tolerance=1e-9)
results["inf-sup"] = [
    constants.beta,
    constants.continuity,
    *xg.brezzi(reference_problem(2, 1), xg.XG(0, rho=1.0), tolerance=1e-9),
]
around_a_hole = xg.inf_sup(hole.problem, xg.XG(0), formulation="seven", norm="penalty", tolerance=1e-9)
results["seven fields"] = [around_a_hole.beta]
singular = xg.error_norms(xg.solve(xg.corner_singularity(xg.domain("lshape", 2), 1)))
results["singular errors"] = [round(singular.u, 4)]
steps = xg.adapt(partial(xg.corner_singularity, k=1), xg.domain("lshape", 2), max_cells=60, progress=False).table
results["adapt"] = [steps["estimate"][0], float(steps["estimate"][-1] < 0.6 * steps["estimate"][0])]
if everything:
    last = xg.adapt(partial(xg.HodgeLaplace, k=1, f=(1, 0, 0)), xg.domain("fichera", 1), xg.XG(0), 400, progress=False)[
        -1
    ]
    refined = last.problem.mesh
    results["adapt in 3D"] = [
        fd.assemble(1 * fd.ds(xg.marker_names(refined)["faces"]["inner"], domain=refined)),
        *xg.betti_numbers(refined),
    ]
    torus = refine(xg.load_mesh(DATA / "files" / "periodic_hexagon.msh"), True)
    results["periodic"] = [*xg.betti_numbers(torus), *xg.eigenpairs(xg.HodgeLaplace(torus, 1), count=3).values[2:]]
    ball = refine(xg.load_mesh(DATA / "files" / "ball_order3.msh"), True)
    # The error of a rule depends on the order of a cell's vertices, and that on the partition.
    # These rules, for the system and for the norms, leave none that shows.
    with mock.patch("xg_firedrake.methods.discretization._FOR_CURVATURE", 12):
        curved = xg.solve(xg.HodgeLaplace(ball, 1, reference_load(ball, 1)), solver_parameters="iterative")
    results["curved"] = [fd.assemble(fd.inner(f, f) * fd.dx(degree=30)) ** 0.5 for f in curved.fields.values()]
    cavity = xg.HodgeLaplace(mesh(2), 1, reference_load(mesh(2), 1), boundary=xg.Essential())
    results["maxwell"] = xg.eigenpairs(cavity, count=2, part="coexact", near=30).values.tolist()
    forms = xg.Forms(cavity, xg.XG(1), "tangential")
    u = forms.split(w := fd.Function(forms.space))["u"].proxy
    F = fd.action(forms.a, w) - forms.L - 1e3 * fd.dot(u, u) * fd.dot(u, forms.test["u"].proxy) * fd.dx
    fd.solve(F == 0, w, bcs=forms.bcs, solver_parameters=forms.solver_parameters | {"snes_rtol": 1e-11})
    results["newton"] = [l2_norm(w.subfunctions[2])]
    for method in (xg.XG(1), xg.AFW(1)):
        sides = {"xmin": xg.Essential(), "ymin": xg.Essential(u=1), "ymax": xg.Robin(coefficient=2)}
        warm = xg.solve(xg.HodgeLaplace(box(2), 0, 1.0, boundary=sides), method)
        results[f"fluxes {method}"] = [*map(warm.flux, sides), warm.energy(), *warm.at([(0.2, 0.3), (0.8, 0.7)])]
    sheeted = with_cut(xg.domain("square", 4), lambda x: abs(x[:, 0] - 0.5) < 1e-9, 9)
    x, y = fd.SpatialCoordinate(sheeted)
    walls = {9: xg.Sheet(f=y), "xmin": xg.Robin(coefficient=1 + y, u=1e6), "xmax": xg.Essential(u=1e6)}
    walls["ymin"] = xg.Natural(xi=fd.FacetNormal(sheeted))
    source = point_load(sheeted, 0, 2, [([0.3, 0.4], [2.0])])
    for method in (xg.XG(1), xg.AFW(1)):
        driven = xg.solve(xg.HodgeLaplace(sheeted, 0, source, boundary=walls, impressed={"xi": (y, x)}), method)
        xg.save(driven, folder / "sources" / f"{comm.size}.h5")
        again = xg.solve(xg.load(max(folder.glob("sources/*.h5"))).problem, xg.XG(1))
        results[f"sources {method}"] = [driven.flux("xmin"), driven.flux(), round(again.flux("xmin"), 6)]
    speck = fd.conditional((x - 0.3) ** 2 + (y - 0.4) ** 2 < 1e-8, 1e8 / np.pi, 0)
    results["speck"] = [round(xg.solve(xg.HodgeLaplace(sheeted, 0, speck, boundary=xg.Essential())).flux(), 2)]
    for reaction in (None, -3.0):
        link = xg.HodgeLaplace(
            sheeted, 1, (y, x * x), boundary={9: xg.Sheet(f=(0, 1))}, part="coexact", reaction=reaction
        )
        record(f"one link {reaction}", xg.solve(link))
    # The harmonic forms are found to 1e-11 from a start that depends on the ranks, and σ has that error over κ.
    record("hole with a reaction", xg.solve(xg.HodgeLaplace(hole.problem.mesh, 1, hole.problem.f, reaction=1e-2)))
    record("two bodies", xg.solve(xg.HodgeLaplace(apart := blocks([(0, 0), (2, 0)], 3), 0, reference_load(apart, 0))))
    results["pinches"] = [sum(2**d for d in pinched_dimensions(blocks([(0, 0, 0), (1, 1, z)], 2))) for z in (0, 1)]
    line = refine(xg.domain("interval", 5), True)
    results["interval"] = xg.eigenpairs(xg.HodgeLaplace(line, 1), count=2).values.tolist()
for name, surface in {"sphere": xg.domain("sphere", 2), "Firedrake's": fd.UnitIcosahedralSphereMesh(1, 2)}.items():
    wind = xg.solve(xg.HodgeLaplace(surface, 1, fd.as_vector([0, 0, 1]) + reference_load(surface, 1)))
    xg.save(wind, folder / "surfaces" / f"{comm.size}.h5")
    wind = record(name, xg.load(folder / "surfaces" / f"{comm.size}.h5"))
    results[name].append(fd.assemble(wind.xi * fd.SpatialCoordinate(wind.problem.mesh)[0] * fd.dx))
*_, state = xg.evolve(reference_problem(2, 1), equation="wave", v0=(1, 0), dt=0.1, steps=2)
xg.save(state, folder / "states" / f"{comm.size}.h5")
xg.write_vtk(state := xg.load(min(folder.glob("states/*.h5"), key=lambda path: -int(path.stem))), folder / "run.pvd")
*_, state = xg.evolve(state.problem, equation="wave", u0=state, dt=0.1, steps=2)
results["wave"] = [state.energy, *state.at((0.3, 0.4))]
results["picture"] = [float(xg.plot(hole).collections[0].get_array().max())]
cutaway = xg.plot(xg.load_mesh(DATA / "files" / "mixed.msh", split=True).coordinates, cutaway=True).collections[0]
results["cutaway"] = cutaway.get_facecolor().sum(axis=0).tolist()

xg.write_vtk(hole, folder / f"{comm.size}.vtu")
results["vtk"] = [np.abs(meshio.read(folder / f"{comm.size}.vtu").point_data["u"]).sum()]
xg.save(hole, folder / f"{comm.size}.h5")
record("loaded", xg.load(sorted(folder.glob("*.h5"))[0 if comm.size > 1 else -1]))
xg.save(hole, deep := folder.joinpath(*["a_folder"] * 40, f"{comm.size}.h5"))
record("long path", xg.load(deep))
record("sample", xg.load(DATA / "solution_format_1.h5"))

results["refusals"] = []
for wrong in (
    partial(xg.load_mesh, folder / "none.msh"),
    partial(xg.load_mesh, DATA / "files" / "large_marker.vtu"),
    partial(xg.HodgeLaplace, mesh(2), 1, boundary={7: xg.Natural()}),
    partial(xg.write_vtk, hole, DATA / "values.json" / "a.vtu"),
):
    try:
        wrong()
    except xg.InputError:
        results["refusals"].append(comm.allreduce(1) / comm.size)
if comm.rank == 0:
    (folder / f"{comm.size}.json").write_text(json.dumps(results))
