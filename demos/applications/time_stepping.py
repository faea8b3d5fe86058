"""`xg.evolve` has order 2 in time and r + 1 in space, and a wave keeps its energy.

The exact solutions are a 1-form of the unit square times a function of t. For the order in time that form is in the
spaces, and its load and boundary data move. For the order in space it is an eigenform.
"""

import firedrake as fd
import numpy as np

import xg_firedrake as xg


def time_error(equation: str, method: xg.XG | xg.AFW, steps: int) -> float:
    """Return the error in u at t = 1."""
    t, (x, y) = fd.Constant(0.0), fd.SpatialCoordinate(mesh := xg.domain("square", 3))
    shape = fd.as_vector([1 + x + y, 2 * y - 3 * x])
    u, v = fd.sin(2 * t) * shape, 2 * fd.cos(2 * t) * shape
    f, v0 = (v, None) if equation == "heat" else (-4 * u, v)
    problem = xg.HodgeLaplace(mesh, 1, f, boundary=xg.Essential(u=u, sigma=fd.div(u)))
    *_, state = xg.evolve(problem, method, equation, v0=v0, t=t, dt=1 / steps, steps=steps)
    return fd.errornorm(u, state.u)


def space_errors(equation: str, method: xg.XG | xg.AFW, size: int) -> tuple[float, ...]:
    """Return the errors in σ, ξ and u at t = 0.05."""
    mode, value = xg.manufactured(mesh := xg.domain("square", size), 1).exact, 2 * np.pi**2
    *_, state = xg.evolve(xg.HodgeLaplace(mesh, 1), method, equation, u0=mode, dt=5e-4, steps=100)
    factor = np.exp(-value * state.t) if equation == "heat" else np.cos(value**0.5 * state.t)
    return xg.error_norms(state, fd.Constant(factor) * mode)[:3]


def pulse(mesh: fd.MeshGeometry, centre: tuple[float, ...], sharpness: float, steps: int = 1000) -> object:
    """Return the run of ∂²u/∂t² + Δu = 0 from a Gaussian at rest, inside a perfect conductor."""
    x = fd.SpatialCoordinate(mesh) - fd.Constant(centre)
    u0 = fd.exp(-sharpness * fd.dot(x, x)) * fd.unit_vector(0, len(x))
    return xg.evolve(xg.HodgeLaplace(mesh, 1, boundary=xg.Essential()), equation="wave", u0=u0, dt=0.01, steps=steps)


# The verdict
if __name__ == "__main__":
    from demos.claims import Demo, order, span

    demo = Demo(__doc__)
    rows = []
    for method in demo.pick((xg.XG(1), xg.XG(2), xg.AFW(1)), (xg.XG(1),)):
        name = f"{type(method).__name__}({method.degree})"
        for equation in demo.pick(("heat", "wave"), ("wave",)):
            in_time = order(np.array([2, 1]), np.array([time_error(equation, method, steps) for steps in (40, 80)]))
            in_space = np.log2(np.divide(*(space_errors(equation, method, size) for size in (4, 8))))
            rows.append({"method": name, "equation": equation, "time_rate": in_time, "space_rate": in_space.min()})
            holds = in_time > 1.85 and in_space.min() > method.degree + 0.8
            demo.verdict(
                f"{name} has its orders, or higher ones, for {equation}",
                holds,
                f"{in_time:.2f} in time, {span(in_space)} in space",
            )

    if demo.is_full:
        for name, size, centre, sharpness in [("lshape", 16, (-0.4, 0.4), 30), ("ball", 2, (0, 0, 0), 10)]:
            run = pulse(xg.domain(name, size), centre, sharpness)
            first = run.state.energy
            drift = 0.0
            for state in run:
                drift = max(drift, abs(state.energy / first - 1))
                if (name, state.step) == ("lshape", 60):
                    demo.picture(state, f"A pulse at t = {state.t:g}")
            demo.verdict(
                f"In 1,000 steps on `{name}` the energy drifts by less than 1e-10", drift < 1e-10, f"{drift:.0e}"
            )
    demo.show(xg.Table(rows))
    demo.finish()
