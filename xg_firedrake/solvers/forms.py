"""The forms and the local solvers as users get them, for the formulations that their method allows."""

from ..condensation.local import SlateBlocks
from ..errors import require_choice, require_type
from ..formulations.system import CONFORMING, FORMULATIONS, System
from ..methods.discretization import Discretization
from ..methods.hybridization import HYBRID
from ..methods.resolution import Method
from ..methods.xg import XG
from ..problem.hodge_laplace import HodgeLaplace
from .admissibility import check_formulation


class Forms(System):
    """The UFL forms of one formulation, to assemble or extend: ``solve(forms.a == forms.L, w, bcs=forms.bcs)``.

    `formulation` is one of those of `solve`, by default "three". An `AFW` method has by default its two fields, and
    with "three" also the derivative of u. `LocalSolvers` condenses the hybrid forms, and they can
    also be assembled as they are. Harmonic forms are not taken out: at k = 0, for instance, the constants are in the
    kernel of `a` and `L` keeps the mean of f.

    Attributes:
        formulation: The name of the formulation.
        fields: The names of the unknowns, in the order of `space`.
        space: The mixed function space.
        trial, test: The trial and test functions by name, as `exterior.KForm` objects. Absent fields are zero.
        penalties: The penalties "a", "b", "c", "d" that occur, as Functions on the faces.
    """

    def __init__(self, problem: HodgeLaplace, method: Method, formulation: str | None = None) -> None:
        discretization = Discretization(problem, method)
        if formulation is None:
            formulation = CONFORMING if discretization.conforming else "three"
        require_choice("formulation", formulation, (CONFORMING, "three") if discretization.conforming else FORMULATIONS)
        check_formulation(discretization, CONFORMING if discretization.conforming else formulation)
        super().__init__(discretization, formulation)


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

    def __init__(self, problem: HodgeLaplace, method: XG, formulation: str = "flux") -> None:
        require_type("method", method, XG)
        require_choice("formulation", formulation, HYBRID)
        super().__init__(Forms(problem, method, formulation))
