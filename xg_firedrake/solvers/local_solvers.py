"""The local solvers of Section 6 as users get them."""

import warnings
from typing import cast

import firedrake as fd

from .._support.backend import SlateTensor, assemble
from .._support.choices import Hybrid
from ..condensation.slate import SlateBlocks
from ..errors import InputError, XGWarning, require_choice, require_type
from ..formulations.system import discretization_of
from ..formulations.terms import JOINTS, on_cells, on_faces, single_valued, with_quadrature
from ..linalg.free_unknowns import FreeUnknowns, ReducedSystem
from ..methods.fields import FLUX_FIELDS
from ..methods.hybridization import HYBRID
from ..methods.values import join
from ..methods.xg import XG
from ..problem.hodge_laplace import HodgeLaplace
from .face_values import FaceValues, Source, forms_on_faces, source_of_fluxes
from .forms import Forms, warn_if_outdated
from .loads import assemble_loads


class LocalSolvers(SlateBlocks):
    """The hybrid form as Slate tensors on each cell, and what follows from them.

    With x the cell unknowns (σ, ξ, u) and λ the fluxes (û⋆, ξ̂⋆), the form is the matrix [[A, B], [Bᵀ, C]] and the
    load is [F, 0]. At k = 0, λ also holds each cell's mean of u, and x a multiplier for it. With
    ``formulation="trace"``, λ is (û⋆, û) for every k. With "tangential" it is (σ̂, û), and has the means at k = n.

    Attributes:
        forms: The `Forms` that are condensed.
        cell_fields, face_fields: The names of the components of x and of λ.
        cell_space, face_space: Their mixed function spaces.
        A, B, C: The blocks.
        bcs: The conditions that remove the fluxes from the boundary.
    """

    def __init__(self, problem: HodgeLaplace, method: XG, formulation: Hybrid = "flux") -> None:
        require_type("method", method, XG)
        require_choice("formulation", formulation, HYBRID)
        super().__init__(Forms(problem, method, formulation))

    def rhs(self, load: fd.Cofunction | None = None) -> SlateTensor:
        """Return the right-hand side −Bᵀ A⁻¹ F of the global system.

        `load` is an assembled F in place of the problem's. Harmonic forms make `schur` singular or nearly so, and
        are not taken out. Then F must be that of f less `solution.harmonic`, and u is found up to a harmonic form.
        """
        warn_if_outdated(cast(Forms, self.forms))
        if load is None and (count := discretization_of(self.forms).harmonic_count):
            warnings.warn(
                f"The problem has {count} harmonic form(s), so the Schur complement is singular or nearly so, and"
                " solving with this right-hand side can give any multiple of them in u. Pass as load that of f less"
                " solution.harmonic and take xg.harmonic_forms out of u, or use xg.solve.",
                XGWarning,
                stacklevel=2,
            )
        return super().rhs(load)

    def recover(self, fluxes: fd.Function | FaceValues, load: fd.Cofunction | None = None) -> SlateTensor:
        """Return x = A⁻¹(F − B λ), for a Function λ in `face_space` or for `solution.fluxes`.

        With the fluxes of a solution, the problem's F loses the harmonic part that the solution has left out.
        """
        warn_if_outdated(cast(Forms, self.forms))
        if isinstance(fluxes, FaceValues):
            source = source_of_fluxes(fluxes)
            fluxes = self._face_unknowns(source)
            if load is None and discretization_of(self.forms).harmonic_count:
                load = self._load_without(source.harmonic)
        elif not isinstance(fluxes, fd.Function) or fluxes.function_space() != self.face_space:
            raise InputError("recover takes solution.fluxes, or a Function in face_space.")
        return super().recover(fluxes, load)

    def _load_without(self, harmonic: fd.Function) -> fd.Cofunction:
        discretization = discretization_of(self.forms)
        loads = assemble_loads(discretization, discretization.problem.f - harmonic, self.cell_fields)
        return join(fd.Cofunction(self.cell_space.dual()), self.cell_fields, loads)

    def _face_unknowns(self, source: Source) -> fd.Function:
        """Return the projection to `face_space` of a solution's fluxes, and of its u if that has means."""
        own = discretization_of(self.forms)
        other = source.discretization
        if other.conforming or (other.mesh, other.k) != (own.mesh, own.k):
            raise InputError("The fluxes must be those of an XG solution on the same mesh, for the same k.")
        trial = own.as_forms(self.face_fields, fd.TrialFunctions(self.face_space))
        test = own.as_forms(self.face_fields, fd.TestFunctions(self.face_space))
        mass = on_cells(trial["u_mean"], test["u_mean"])
        load = on_cells(other.as_forms(["u"], [source.unknowns["u"]])["u"], test["u_mean"])
        for name in filter(FLUX_FIELDS.__contains__, self.face_fields):
            flux = forms_on_faces(other, FLUX_FIELDS[name], source.unknowns, flux=True)
            mass += on_faces({JOINTS: trial[name]("+")}, single_valued(test[name]))
            load += on_faces({JOINTS: flux[JOINTS]}, single_valued(test[name]))
        system = ReducedSystem(with_quadrature(mass, own), FreeUnknowns(self.face_space, self.bcs), {})
        return system.solve(assemble(with_quadrature(load, own)))[0]
