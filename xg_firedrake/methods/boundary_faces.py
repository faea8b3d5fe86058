"""Where on a mesh the boundary conditions give which trace."""

import functools
from typing import cast

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms.analysis import has_type

from .._support.parallel import anywhere
from ..errors import InputError
from ..mesh.nodes import boundary_faces, face_space, indicator
from ..problem.boundary import BoundaryPart, Condition, Dirichlet, Robin
from ..problem.data import data_degree
from ..problem.hodge_laplace import HodgeLaplace, absent_field, parts_of
from .fields import CHECK_FIELDS, VIEWS, check_fields, links
from .formulas import Formula
from .subdivision import is_positive, projected, resolved


def robin_function(part: BoundaryPart, mesh: fd.MeshGeometry, degree: int, inverted: bool) -> fd.Function:
    """Return the coefficient of a Robin condition, or its inverse, as polynomials on its faces."""
    coefficient = cast(Robin, part.condition).coefficient
    if not is_positive(Formula(coefficient, mesh), part.faces, 2 * degree):
        raise InputError(
            "The coefficient of Robin must be positive and finite on all its faces; give those where it vanishes a"
            " marker and a condition of their own."
        )
    formula = Formula(1 / coefficient if inverted else coefficient, mesh)
    if has_type(coefficient, ufl.classes.Conditional):
        formula = Formula(resolved(formula, part.faces, degree).expression, mesh)
    return projected(formula, part.faces, degree, rule=2 * degree)


class Boundary:
    """The faces with a condition. Selections are over the faces of this rank and its halo.

    Attributes:
        parts: The problem's conditions, each with its faces.
        faces: The faces of all parts. A cut is boundary too, for the cells on both its sides.
        cuts: Those of them that lie inside the domain.
        has_dirichlet: Whether some part gives all of u.
        checks_on_cuts: The check variables that are imposed on some cut.
        robin_faces: The faces with a Robin condition. They have the weakly penalized jump, but with no penalty.
        robin: If there are any, the strongly penalized jump with the coefficient that takes its penalty's place there.
        robin_varies: Whether that varies on some face. It then has twice the `degree` of the fields.
    """

    def __init__(self, problem: HodgeLaplace, regime: str, degree: int) -> None:
        self._regime = regime
        comm, self._space = problem.mesh.comm, face_space(problem.mesh)
        self.parts, self._checks = parts_of(problem), check_fields(problem.n, problem.k, absent_field(problem))
        self.faces = functools.reduce(np.logical_or, (part.faces for part in self.parts), boundary_faces(problem.mesh))
        self.cuts = self.faces & ~boundary_faces(problem.mesh)
        self.has_dirichlet = any(isinstance(part.condition, Dirichlet) for part in self.parts)
        self.has_cuts = anywhere(comm, self.cuts)
        self.checks_on_cuts = [check for check in self._checks if anywhere(comm, self.imposed(check) & self.cuts)]
        robin = [part for part in self.parts if isinstance(part.condition, Robin)]
        self.robin_faces = functools.reduce(np.logical_or, (part.faces for part in robin), np.zeros_like(self.faces))
        coefficients = (cast(Robin, part.condition).coefficient for part in robin)
        self.robin_varies = problem.n > 1 and any(data_degree(coefficient, 0) for coefficient in coefficients)
        self.robin: dict[str, fd.Function] = {}
        for link in links(problem.n, problem.k) if robin else ():
            check = link.strong_jump(regime)
            inverted = check == link.jump_of_partner  # then the condition gives u from the flux
            pieces = [robin_function(part, problem.mesh, 2 * degree * self.robin_varies, inverted) for part in robin]
            self.robin[check] = function = fd.Function(pieces[0].function_space(), name="robin")
            function.dat.data[:] = (-1 if link.partner == "sigma" else 1) * sum(part.dat.data_ro for part in pieces)

    def imposing_parts(self, check: str) -> list[BoundaryPart]:
        """Return the parts whose condition gives the trace that a check variable penalizes."""
        field = CHECK_FIELDS[check]
        source = VIEWS.get(field.source, field.source)
        is_strong = field.normal == (self._regime == "primal")

        def imposes(condition: Condition) -> bool:
            if isinstance(condition, Robin):
                return not is_strong
            return source in (condition.tangential if field.normal else condition.normal)

        return [part for part in self.parts if imposes(part.condition)]

    def imposed(self, check: str) -> np.ndarray:
        """Return whether each face is in one of `imposing_parts`."""
        selections = (part.faces for part in self.imposing_parts(check))
        return functools.reduce(np.logical_or, selections, np.zeros_like(self.faces))

    @functools.cached_property
    def factors(self) -> dict[str, fd.Function | int]:
        """For each check variable, a factor that is 1 on its `imposing_parts` and 0 on the rest of the boundary.

        If it is imposed on a cut, the factor is also 0 on the other interior faces.
        """
        factors = {}
        for check in self._checks:
            count = len(self.imposing_parts(check))
            is_uniform = count in (0, len(self.parts)) and check not in self.checks_on_cuts
            factors[check] = min(count, 1) if is_uniform else indicator(self._space, self.imposed(check))
        return factors

    @functools.cached_property
    def joints(self) -> fd.Function:
        """A factor that is 0 on the cuts and 1 on all other faces."""
        return indicator(self._space, ~self.cuts)
