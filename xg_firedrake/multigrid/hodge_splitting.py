"""The preconditioner of the conforming method: a splitting into definite problems, and a multigrid cycle for each.

In the notation of `conforming_matrix`, G is the derivative and B = N G. As K G = 0, the equations fall apart. With
S = GᵀB, a small λ > 0 and μ = κ + λ:

    (S + μM) s = Gᵀy + μ g,    (K + μN) w₀ = B s − y,    w = w₀ + G (S + μM)⁻¹ (g − M s − Bᵀw₀).

Each inverse is one cycle of PCMG, with Gauss–Seidel sweeps in the hierarchical basis and hypre on the Whitney forms. A
cycle leaves the closed forms open. Those of w are what the last step finds. If s has any besides the constants, a cycle
for their potentials finds them from the first equation.
"""

import numpy as np
from firedrake.petsc import PETSc

from .._support.parallel import anywhere
from ..linalg.petsc_options import DIRECT, set_defaults
from ..linalg.shells import PythonContext, lent
from ..linalg.sparse import Product, Rows
from ..mesh.geometry import cell_vertices, extent
from ..mesh.simplices import diameters
from ..methods.discretization import Discretization
from ..methods.spaces import Space, regime_family, simplified
from .conforming_matrix import ConformingMatrix
from .conforming_spaces import ConformingSpace, Unknowns, conforming_space, products
from .gauss_seidel import swept, two_levels

# The sweeps before and after the Whitney forms.
_SWEEPS = 2
# Aggressive coarsening, the default of AMS, halves the set-up and doubles the iterations.
_BOOMERAMG = {
    "pc_type": "hypre",
    "pc_hypre_type": "boomeramg",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_no_CF": True,
    "pc_hypre_boomeramg_relax_type_all": "l1scaled-SOR/Jacobi",
}
_AMS = {
    "pc_type": "hypre",
    "pc_hypre_type": "ams",
    "pc_hypre_ams_cycle_type": 11,
    "pc_hypre_ams_amg_alpha_options": "10,0,8,6,4",
    "pc_hypre_ams_print_level": 0,
}


def has_hypre() -> bool:
    """Return whether PETSc has hypre. Without it the Whitney forms are factorized."""
    return bool(PETSc.Sys.hasExternalPackage("hypre"))


def _set_up_whitney(ksp: PETSc.KSP, space: ConformingSpace, rows: Rows) -> None:
    """Make `ksp` the solver for a definite matrix on the Whitney forms."""
    matrix = rows.matrix((space.whitney.sizes,) * 2, space.comm)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    ksp.setOperators(matrix)
    if space.level == space.basis.n or not space.whitney.sizes[1]:  # the matrix is diagonal
        set_defaults(ksp, {"ksp_type": "preonly", "pc_type": "jacobi"})
    elif not has_hypre():
        set_defaults(ksp, DIRECT)
    elif space.level == 0:
        set_defaults(ksp, {"ksp_type": "preonly", **_BOOMERAMG})
    else:
        # Without its correction by gradients, AMS is the auxiliary space method for forms of any degree. It then
        # wants a gradient matrix and never uses it.
        set_defaults(ksp, {"ksp_type": "preonly", **_AMS})
        components = space.linear_forms()
        ksp.pc.setHYPRESetInterpolations(len(components), ND_Pi=components)
        ksp.pc.setHYPREDiscreteGradient(components[0])
        ksp.pc.setHYPRESetBetaPoissonMatrix(None)


def _names_smoother(prefix: str) -> bool:
    """Return whether the options ask for more than a number of sweeps, for which PETSc needs its own format."""
    return any(key.startswith(f"{prefix}mg_levels_") and "ksp_max_it" not in key for key in PETSc.Options().getAll())


class _Cycle:
    """One cycle for a matrix on some `unknowns` of a space. It takes and returns all unknowns of the space.

    Args:
        fine: The matrix, or None if the unknowns are Whitney forms alone.
        whitney: A definite one on those.
    """

    def __init__(
        self, prefix: str, space: ConformingSpace, unknowns: Unknowns, fine: Rows | None, whitney: Rows
    ) -> None:
        self._positions = slice(None) if unknowns.sizes == space.all.sizes else unknowns.within(space.all)
        self.ksp = coarse = PETSc.KSP().create(space.comm)
        if fine is not None:
            self.ksp.setOptionsPrefix(prefix)
            self.ksp.setType("preonly")
            in_petscs_format = _names_smoother(prefix)
            sizes = (unknowns.sizes,) * 2
            self.ksp.setOperators(fine.matrix(sizes, space.comm) if in_petscs_format else swept(fine, space.comm))
            coarse = two_levels(self.ksp.pc, space.whitney_forms(unknowns), _SWEEPS)
        coarse.setOptionsPrefix(f"{prefix}whitney_")
        _set_up_whitney(coarse, space, whitney)
        self.ksp.setFromOptions()
        self.ksp.setUp()
        self._x, self._b = self.ksp.getOperators()[0].createVecs()

    def __call__(self, load: np.ndarray) -> np.ndarray:
        self._b.array[:] = load[self._positions]
        with lent(self._b, self._x):
            self.ksp.solve(self._b, self._x)
        x = np.zeros_like(load)
        x[self._positions] = self._x.array_r
        return x


class Splitting(PythonContext):
    """The preconditioner of a `matrix` on straight cells. Its cycles take options under a `prefix`."""

    def __init__(self, discretization: Discretization, matrix: ConformingMatrix, prefix: str) -> None:
        self._discretization = discretization
        self._matrix = matrix
        self._prefix = f"{prefix}conforming_"
        self._cycles: dict[str, _Cycle] = {}
        small = discretization.materials.eigenvalue_scale(extent(discretization.mesh))
        self._mu = small
        if matrix.reaction is not None:
            self._mu += self._least(matrix.reaction[:, 0, 0] / matrix.mass[:, 0, 0])
        self._set_up_w(small)
        if matrix.partner:
            self._set_up_s(matrix.partner)

    def _least(self, values: np.ndarray) -> float:
        return float(min(self._matrix.comm.allgather(values.min(initial=np.inf))))

    def _add_cycle(
        self,
        name: str,
        space: ConformingSpace,
        unknowns: Unknowns,
        stiffness: np.ndarray,
        mass: np.ndarray,
        bubbles_have_mass: bool = True,
    ) -> None:
        matrix = self._matrix
        fine = None
        if unknowns.sizes[1] > space.whitney.sizes[1]:
            fine = products(matrix.energy(space, unknowns, stiffness, mass if bubbles_have_mass else None), matrix.comm)
        whitney = products(matrix.energy(space, space.whitney, stiffness, mass), matrix.comm)
        self._cycles[name] = _Cycle(f"{self._prefix}{name}_", space, unknowns, fine, whitney)

    def _needs_closed_bubbles(self) -> bool:
        """Return whether the cycle for w has them: for an n-form, or if κ outweighs K on some cell."""
        matrix = self._matrix
        u = matrix.spaces["u"]
        if u.level == u.basis.n or matrix.reaction is None:
            return u.level == u.basis.n
        masses = np.trace(matrix.reaction, axis1=1, axis2=2) * diameters(cell_vertices(matrix.maps.mesh)) ** 2
        return anywhere(matrix.comm, masses > np.trace(matrix.stiffness, axis1=1, axis2=2))

    def _set_up_w(self, small: float) -> None:
        matrix = self._matrix
        u = matrix.spaces["u"]
        unknowns = u.all if self._needs_closed_bubbles() else u.active
        mass = small * matrix.mass + (0 if matrix.reaction is None else matrix.reaction)
        # Bubbles that have a derivative need no λ.
        self._add_cycle("u", u, unknowns, matrix.stiffness, mass, matrix.reaction is not None or u.level == u.basis.n)

    def _set_up_s(self, name: str) -> None:
        discretization = self._discretization
        matrix = self._matrix
        s = matrix.spaces[name]
        self._M, self._B = matrix.mass_and_coupling
        self._G = Product(matrix.spaces["u"].derivative_of(s))
        self._add_cycle(name, s, s.active, matrix.mass, self._mu * matrix.partner_mass)
        if s.level == 0:
            return
        regime = discretization.method.regime
        own = discretization.spaces.polynomials[name]
        polynomials = Space(own.degree + (own.family == "complete"), regime_family(regime))
        form_degree = discretization.spaces.form_degree(name) + (-1 if regime == "primal" else 1)
        polynomials = simplified(polynomials, discretization.n, form_degree)
        potentials = conforming_space(discretization, matrix.maps, polynomials, s.level - 1)
        # Any small mass makes this level definite.
        small = self._least(np.linalg.eigvalsh(matrix.partner_mass)) / extent(discretization.mesh) ** 2
        mass = np.full((len(matrix.mass), 1, 1), small)
        self._add_cycle("potential", potentials, potentials.active, matrix.partner_mass, mass)
        self._G_of_potentials = Product(s.derivative_of(potentials))

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        for_w = self._cycles["u"]
        if not self._matrix.partner:
            x.array[:] = for_w(b.array_r)
            return
        for_s = self._cycles[self._matrix.partner]
        g, y = (-b.array_r[part] for part in self._matrix.parts.values())
        s = for_s(self._G.transposed(y) + self._mu * g)
        rest = g - self._M(s)
        if "potential" in self._cycles:
            s += self._G_of_potentials(self._cycles["potential"](self._G_of_potentials.transposed(rest)))
            rest = g - self._M(s)
        w = for_w(self._B(s) - y)
        w += self._G(for_s(rest - self._B.transposed(w)))
        np.concatenate([s, w], out=x.array)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        for cycle in self._cycles.values():
            cycle.ksp.view(viewer)


def set_up_splitting(pc: PETSc.PC, discretization: Discretization, matrix: ConformingMatrix, prefix: str) -> None:
    """Make `pc` the `Splitting`."""
    pc.setType("python")
    pc.setPythonContext(Splitting(discretization, matrix, prefix))
