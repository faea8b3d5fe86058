"""Section 6: with c = 1/(4b) and d = 1/(4a), local solvers condense the method to the two fluxes λ = (û⋆, ξ̂⋆).

On each cell the method is A x + B λ = F for x = (σ, ξ, u). The local solvers H⁻, H⁺ and H are the rows of −A⁻¹B, so

    σ = H⁻λ + σ_f,   ξ = H⁺λ + ξ_f,   u = Hλ + u_f,   and   (C − BᵀA⁻¹B) λ = −BᵀA⁻¹F,

where the fields with an f solve the local problem for λ = 0. Slate does each step, and the result is the seven-field
solution. At k = 0 no local solver sees a constant, so λ also has the mean of u on each cell. Harmonic forms, such as
that constant or the field around a hole, are taken out of f before and out of u after.
"""

import firedrake as fd

import xg_firedrake as xg


def by_local_solvers(problem: xg.HodgeLaplace, method: xg.XG) -> dict[str, fd.Function]:
    """Return σ, ξ and u from the steps of Section 6, for a problem without boundary data."""
    local = xg.LocalSolvers(problem, method)
    harmonic_forms = xg.harmonic_forms(problem, method)
    f = problem.f
    for form in harmonic_forms:
        f -= fd.Constant(fd.assemble(fd.inner(problem.f, form) * fd.dx(degree=12))) * form
    v = fd.TestFunctions(local.cell_space)[local.cell_fields.index("u")]
    load = fd.assemble(-fd.inner(f, v) * fd.dx(degree=12))

    # The global system. MUMPS is told that it may be singular, as it is at k = 0.
    fluxes = fd.Function(local.face_space)
    schur = fd.assemble(local.schur, bcs=local.bcs, mat_type="aij")
    options = {
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_24": 1,
        "mat_mumps_icntl_14": 200,
    }
    fd.solve(schur, fluxes, fd.assemble(local.rhs(load), bcs=local.bcs), solver_parameters=options)

    # The recovery, cell by cell.
    of_load = fd.assemble(local.recover(fd.Function(local.face_space), load))
    fields = {}
    for name, solver in (("sigma", local.H_minus), ("xi", local.H_plus), ("u", local.H)):
        if solver is not None:
            fields[name] = fd.assemble(solver * fd.AssembledVector(fluxes))
            fields[name].dat.data[:] += of_load.subfunctions[local.cell_fields.index(name)].dat.data_ro
    for form in harmonic_forms:
        fields["u"] -= float(fd.assemble(fd.inner(fields["u"], form) * fd.dx)) * form
    return fields


def distance(fields: dict[str, fd.Function], solution: xg.Solution) -> float:
    """Return the largest relative L² distance between some fields and those of a solution."""
    return max(fd.errornorm(solution.fields[name], field) / fd.norm(field) for name, field in fields.items())


# The verdict
if __name__ == "__main__":
    import numpy as np
    from firedrake.petsc import PETSc

    from demos.claims import Demo, is_round_off

    def problem_on(name: str, size: int, k: int) -> xg.HodgeLaplace:
        """Return a problem whose load circles the hole of the frame. On the square its scalar has no mean."""
        mesh = xg.domain(name, size)
        x = fd.SpatialCoordinate(mesh)
        vector = fd.as_vector([1.5 - x[1] + x[0] ** 2, x[0] - 1.5, x[0] * x[1]][: len(x)])
        return xg.HodgeLaplace(mesh, k, x[0] * x[1] - 0.25 if k in (0, len(x)) else vector)

    def nonzeros(solver: xg.Solver) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and the columns of this rank's entries that are more than round-off."""
        starts, columns, values = solver.ksp.getOperators()[0].convert("aij", out=PETSc.Mat()).getValuesCSR()
        real = np.abs(values) > 1e-13 * np.abs(values).max()
        return np.repeat(np.arange(len(starts) - 1), np.diff(starts))[real], columns[real]

    CASES = [("square", 8, 1, 1), ("frame", 2, 1, 1), ("square", 8, 0, 1), ("square", 8, 2, 1), ("cube", 3, 1, 0)]
    demo = Demo(__doc__)
    rows = []
    for name, size, k, r in demo.pick(CASES, CASES[:2]):
        problem, method = problem_on(name, size, k), xg.XG(r, rho=0.1)
        seven = xg.solve(problem, method, "seven")
        condensed = xg.solve(problem, method, "flux", local_solver="slate").info.unknowns
        gap = distance(by_local_solvers(problem, method), seven)
        rows.append(
            {"domain": name, "k": k, "r": r, "seven fields": seven.info.unknowns, "fluxes": condensed, "distance": gap}
        )
        demo.verdict(
            f"The local solvers give the seven-field solution ({name}, k = {k}, r = {r})", *is_round_off([gap])
        )
    table = xg.Table(rows)
    demo.show(table)
    shares = table["fluxes"] / table["seven fields"]
    demo.verdict(
        "The condensed system is the smaller",
        shares.max() < 0.5,
        f"{shares.min():.0%} to {shares.max():.0%} of the unknowns",
    )

    problem = problem_on("square", 8, 1)
    other = xg.solve(problem, xg.XG(1, rho=0.1, penalties={"c": lambda h, rho, L: 2 * rho * h}), "seven")
    demo.control(
        "a method with c = 1/(2b)", *is_round_off([distance(by_local_solvers(problem, xg.XG(1, rho=0.1)), other)])
    )

    if demo.is_full:
        small = xg.HodgeLaplace(xg.domain("square", 2), 1)
        patterns = {name: zip(*nonzeros(xg.Solver(small, xg.XG(1), name)), strict=True) for name in ("seven", "flux")}
        entries = ({"formulation": name, "row": i, "column": j} for name, pairs in patterns.items() for i, j in pairs)
        demo.keep(xg.Table(entries), "_patterns")
    demo.finish()
