"""The averaging operator of Lemma 4.2."""

import firedrake as fd

from .._support.choices import Regime, SpaceFamily
from ..errors import InputError, require_choice
from ..exterior import KForm
from ..methods.evaluation import cell_average
from ..methods.spaces import REGIMES, Space, broken_element, element, regime_family, simplified
from ..problem.hodge_laplace import check_form_degree
from ..solvers.adjoint import not_differentiable


@not_differentiable("xg.conforming_average")
def conforming_average(function: fd.Function, k: int, regime: Regime = "primal") -> fd.Function:
    """Return the conforming k-form whose degrees of freedom are the means of those of a broken one.

    `function` is in a broken space of the regime, like the fields of a solution, and the result in its conforming
    part. In the primal regime that has continuous tangential parts. In the dual regime it has continuous normal
    parts, which vanish on the boundary.
    """
    require_choice("regime", regime, REGIMES)
    if not isinstance(function, fd.Function):
        raise InputError(f"conforming_average takes a Function; got {type(function).__name__}.")
    mesh = function.function_space().mesh()
    n, k = mesh.topological_dimension, check_form_degree(k, mesh)
    KForm(function, k)  # checks the shape
    given, is_broken_anyway = function.ufl_element(), k == (n if regime == "primal" else 0)
    degree = given.embedded_superdegree
    families: tuple[SpaceFamily, ...] = ("complete", regime_family(regime))[: (2 if degree else is_broken_anyway)]
    for space in (simplified(Space(degree, family), n, k) for family in families):
        if broken_element(space, mesh, k, regime) == given:
            average = cell_average(function, fd.FunctionSpace(mesh, element(space, mesh.ufl_cell(), k, regime)))
            if regime == "dual" and not is_broken_anyway:
                fd.DirichletBC(average.function_space(), 0, "on_boundary").apply(average)
            return average
    raise InputError(
        f"The space of the function has no conforming part in the {regime} regime; use DG of degree 1 or more, or"
        " that regime's trimmed space."
    )
