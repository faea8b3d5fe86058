"""Solves on pyadjoint's tape.

Firedrake records the assembly of the loads, and the block here the linear map from those to the solution. Whatever else
a result depends on is on the tape too, so that a derivative by it is refused and does not come out as zero.
"""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, ParamSpec, Protocol, TypeVar, runtime_checkable

import firedrake as fd
import numpy as np
from pyadjoint import Block, annotate_tape, get_working_tape, stop_annotating

from ..errors import InputError, XGWarning
from ..linalg.ksp import Convergence
from ..methods.values import Loads, Values
from ..problem.data import Snapshot, values_of, variables
from ..problem.hodge_laplace import (
    HodgeLaplace,
    all_expressions,
    assembled_load,
    boundary_expressions,
    data_expressions,
    material_expressions,
    with_data_mapped,
)
from .operator import SolutionOperator

P = ParamSpec("P")
T = TypeVar("T")


def _state(value: Any) -> np.ndarray:
    return values_of(value.coordinates if isinstance(value, fd.MeshGeometry) else value)


class _Unfollowed(Block):
    """Outputs whose dependence on some inputs is not known, so that those must not change."""

    def __init__(self, inputs: Iterable[Any], outputs: Iterable[fd.Function], refusal: str) -> None:
        super().__init__()
        for value in inputs:
            if hasattr(value, "block_variable"):
                self.add_dependency(value, no_duplicates=True)
        self._fixed = [(variable, _state(variable.output)) for variable in self.get_dependencies()]
        self._outputs_now = list(outputs)
        self._refusal = refusal

    def record(self) -> None:
        """Put the block on the tape."""
        get_working_tape().add_block(self)
        for output in self._outputs_now:
            self.add_output(output.create_block_variable())

    def _refuse_if(self, condition: bool) -> None:
        if self._outputs_now[0].comm.allreduce(int(condition)):
            raise InputError(
                f"pyadjoint cannot follow the control through {self._refusal}. xg.solve is differentiable by the"
                " Functions in f, and for xg.XG in the boundary data; for the rest, write the term in UFL and hand"
                " xg.Forms to firedrake.solve."
            )

    def _check_controls(self) -> None:
        self._refuse_if(any(variable.is_control_dependent for variable, _ in self._fixed))

    def prepare_recompute_component(self, inputs: list[Any], relevant_outputs: Any) -> Any:
        self._refuse_if(any((_state(variable.saved_output) != state).any() for variable, state in self._fixed))
        return [variable.saved_output for variable in self.get_outputs()]

    def prepare_evaluate_tlm(self, inputs: list[Any], tlm_inputs: list[Any], relevant_outputs: Any) -> Any:
        self._refuse_if(any(variable.tlm_value is not None for variable, _ in self._fixed))

    def prepare_evaluate_adj(self, inputs: list[Any], adj_inputs: list[Any], relevant_dependencies: Any) -> Any:
        self._check_controls()

    def prepare_evaluate_hessian(self, inputs: list[Any], hessian_inputs: list[Any], *_: Any) -> Any:
        return self.prepare_evaluate_adj(inputs, hessian_inputs, None)  # the block is linear

    # pyadjoint asks for the prepared results one by one.
    def recompute_component(self, inputs: Any, variable: Any, index: int, prepared: Any) -> Any:
        return prepared[index]

    def evaluate_tlm_component(self, inputs: Any, tlm_inputs: Any, variable: Any, index: int, prepared: Any) -> Any:
        return prepared and prepared[index]

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, variable: Any, index: int, prepared: Any) -> Any:
        return prepared and prepared[index]

    def evaluate_hessian_component(self, *arguments: Any) -> Any:
        *_, index, _, prepared = arguments
        return prepared and prepared[index]


class _Solve(_Unfollowed):
    """The unknowns and then the harmonic part of f, from the loads, which come last among the dependencies."""

    def __init__(
        self, operator: SolutionOperator, loads: Loads, lifting: tuple[Values, Loads], results: Values, fixed: list[Any]
    ) -> None:
        super().__init__(
            fixed,
            results.values(),
            "the weights, the reaction, the mesh, a Constant, a Cofunction, data that jump inside cells, or the"
            " boundary data of xg.AFW",
        )
        self._operator = operator
        self._lifting = lifting
        self._loads = list(loads)
        self._results = list(results)
        for load in loads.values():
            self.add_dependency(load)

    def _solve(self, inputs: list[Any], lifting: tuple[Values, Loads]) -> list[fd.Function]:
        given = zip(self._loads, inputs[len(self._fixed) :], strict=True)
        loads = {name: load for name, load in given if isinstance(load, fd.Cofunction)}
        loads.setdefault("u", fd.Cofunction(self._operator.null_space.mass.space.dual()))
        values, harmonic, _ = self._operator.apply(loads, lifting)
        return [values.get(name, harmonic) for name in self._results]

    def prepare_recompute_component(self, inputs: list[Any], relevant_outputs: Any) -> Any:
        super().prepare_recompute_component(inputs, relevant_outputs)
        return self._solve(inputs, self._lifting)

    def prepare_evaluate_tlm(self, inputs: list[Any], tlm_inputs: list[Any], relevant_outputs: Any) -> Any:
        super().prepare_evaluate_tlm(inputs, tlm_inputs, relevant_outputs)
        return self._solve(tlm_inputs, ({}, {}))

    def prepare_evaluate_adj(self, inputs: list[Any], adj_inputs: list[Any], relevant_dependencies: Any) -> Any:
        self._check_controls()
        given = {name: load for name, load in zip(self._results, adj_inputs, strict=True) if load is not None}
        of_harmonic = given.pop("harmonic", None)
        values = self._operator.apply_transposed(given, of_harmonic)
        return [None] * len(self._fixed) + [values[name] for name in self._loads]


def for_the_tape(problem: HodgeLaplace) -> HodgeLaplace:
    """Return the problem with copies of the Constants in its data, if pyadjoint is recording.

    Firedrake replays a form with the values that its Constants have by then.
    """
    if not annotate_tape():
        return problem
    constants = [term for term in variables(data_expressions(problem)) if isinstance(term, fd.Constant)]
    snapshot = Snapshot(constants, problem.mesh)
    return with_data_mapped(problem, lambda _, value, __: snapshot.substitute(value))


def taped_solve(
    operator: SolutionOperator, problem: HodgeLaplace, loads: Loads, lifting: tuple[Values, Loads], is_resolved: bool
) -> tuple[Values, fd.Function, Convergence]:
    """Solve, and record that if pyadjoint is recording. With `is_resolved` the loads have a projection of the data."""
    with stop_annotating():
        values, harmonic, convergence = operator.apply(loads, lifting)
    if annotate_tape():
        # Firedrake does not record what a form owes to a Constant, nor what NumPy has made of the data.
        fixed = [term for term in variables(data_expressions(problem)) if is_resolved or isinstance(term, fd.Constant)]
        fixed += [problem.mesh, *variables(material_expressions(problem))]
        fixed += variables(boundary_expressions(problem)) * operator.discretization.conforming
        fixed += [assembled.cofunction] if (assembled := assembled_load(problem)) else []
        _Solve(operator, loads, lifting, values | {"harmonic": harmonic}, fixed).record()
    return values, harmonic, convergence


@runtime_checkable
class HasFields(Protocol):
    """A solution, or another set of σ, ξ and u."""

    fields: Mapping[str, fd.Function]


def _functions(value: Any, with_problems: bool) -> Iterator[Any]:
    """Yield the Functions that an argument or a result holds, and if asked all that its problem is made of."""
    if isinstance(value, fd.Function):
        yield value
    elif isinstance(value, HodgeLaplace):
        if with_problems:
            yield from (value.mesh, *variables(all_expressions(value)))
    elif isinstance(value, Mapping | tuple | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _functions(item, with_problems)
    elif dataclasses.is_dataclass(value) or isinstance(value, HasFields):
        yield from _functions(vars(value), with_problems)


def not_differentiable(what: str, has_numbers: bool = False) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a function stay off the tape, but for a block that refuses a derivative of the Functions that it returns.

    Plain numbers carry no block, so a function that `has_numbers` among its results warns.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def wrapper(*arguments: P.args, **options: P.kwargs) -> T:
            if not annotate_tape():
                return function(*arguments, **options)
            if has_numbers:
                warnings.warn(
                    f"pyadjoint is recording, and takes the numbers of {what} for constants. Write what it should"
                    " follow as an integral of the fields; to report alone, call this under stop_annotating().",
                    XGWarning,
                    stacklevel=2,
                )
            with stop_annotating():
                result = function(*arguments, **options)
            inputs = {id(value): value for value in _functions((arguments, options), with_problems=True)}
            outputs = {id(value): value for value in _functions(result, with_problems=False) if id(value) not in inputs}
            if outputs:
                _Unfollowed(inputs.values(), outputs.values(), what).record()
            return result

        return wrapper

    return decorate
