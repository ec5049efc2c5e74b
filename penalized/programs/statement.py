"""A user's LP or QP, checked and canonicalised, and the way back to the user's own terms."""

from collections.abc import Iterator
from functools import cached_property
from typing import TypeVar

import cvxpy as cp
import numpy as np

from penalized_problems.core.trees import brief

from ..arrays import Array, Indices, without_negative_zero
from ..cone import CanonicalForm, ConeProgram, ParametricProgram
from ..errors import InputError
from .constraints import NO_VARIABLE, ConstraintTable, constraint_table
from .expressions import (
    evaluate,
    is_polyhedral,
    sides,
    substitute,
    without_indicators,
    without_moving_bounds,
    without_moving_constant,
)
from .names import Directory, Item, Vocabulary, constraint_item, own_names, variable_item
from .parameters import ParameterValue, Sweep, value_of
from .requirements import (
    require_continuous,
    require_convex,
    require_listed_constraints,
    require_memory,
    vetted,
)

_Named = TypeVar("_Named", cp.Variable, cp.Constraint)


class ProblemStatement:
    """A snapshot of a user's problem. Later changes to the user's objects do not affect it.

    The Parameters that do not move along `sweep` are replaced by their values. Wherever a method
    takes `values`, they are the entries of all variables, one after another in row-major order.

    Attributes
    ----------
    sense : 1 if the objective is minimised, and -1 if it is maximised.
    objective, constraints, variables : the problem's parts, with the Parameters replaced.
    stated : the constraints as the user wrote them, each once.
    parameters : the value of each Parameter, as a function of t.
    canonical : the canonical form, which is always a minimisation.
    nearly_convex : whether a quadratic form is semidefinite only up to rounding (see
        `requirements`).
    """

    def __init__(
        self,
        problem: cp.Problem,
        sweep: Sweep | None = None,
        values: tuple[ParameterValue, ...] | None = None,
    ) -> None:
        """`values`, one for each of the problem's Parameters, take the place of a `sweep`."""
        require_listed_constraints(problem, sweep is not None and len(problem.parameters()) == 1)
        require_memory(problem)
        self.sense = 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0
        self.parameters = values or tuple(value_of(one, sweep) for one in problem.parameters())
        if sweep is not None and not any(value.moves for value in self.parameters):
            sweep.require_present(problem)
        stated = list({constraint.id: constraint for constraint in problem.constraints}.values())
        for item in (*problem.variables(), *stated):
            own_names(item)  # This raises InputError if the names do not match the entries.
        frozen, parameters = self._frozen(problem, stated)
        require_continuous(frozen)
        frozen, bounds = without_moving_bounds(frozen)
        frozen, self.nearly_convex = vetted(frozen)
        require_convex(frozen)
        self.objective = without_indicators(frozen.objective.expr)
        self.constraints = frozen.constraints
        self.variables = frozen.variables()
        self._bounds = [bound.id for bound in bounds]
        self.canonical = _compiled(frozen, bounds, parameters)
        # A callback cannot be pickled. So where a constraint or variable holds one, our copy of it,
        # which has a plain Parameter, is kept in place of the user's object.
        self.stated = [_picklable(*pair) for pair in zip(stated, self.constraints, strict=True)]
        # A constraint that is listed twice is known by its first position.
        self._positions = {c.id: k for k, c in reversed(list(enumerate(problem.constraints)))}
        originals = {variable.id: variable for variable in problem.variables()}
        self._user_variables = [_picklable(originals[v.id], v) for v in self.variables]

    def _frozen(
        self, problem: cp.Problem, constraints: list[cp.Constraint]
    ) -> tuple[cp.Problem, list[cp.Parameter]]:
        """Return the problem with fixed Parameters as constants, and the Parameters that remain."""
        leaves, parameters = {}, []
        for parameter, value in zip(problem.parameters(), self.parameters, strict=True):
            if not value.moves:
                leaves[parameter.id] = cp.Constant(value.origin)
            elif isinstance(parameter, cp.CallbackParam):
                signs = {"nonneg": parameter.is_nonneg(), "nonpos": parameter.is_nonpos()}
                plain_parameter = cp.Parameter(
                    parameter.shape, value.name, id=parameter.id, **signs
                )
                leaves[parameter.id] = plain_parameter
                parameters.append(plain_parameter)
            else:
                parameters.append(parameter)
        if not leaves and len(constraints) == len(problem.constraints):
            return problem, parameters
        parts = [substitute(part, leaves) for part in (problem.objective, *constraints)]
        return cp.Problem(parts[0], parts[1:]), parameters

    def _moving(self, t: float) -> Array:
        """Return the entries at t of the Parameters that move."""
        moving = [value.at(t).ravel() for value in self.parameters if value.moves]
        return np.concatenate([np.empty(0), *moving])

    def parametric_program(self) -> ParametricProgram | None:
        """Return the scaled programs for all t, or None if t changes P or A."""
        return self.canonical.line(self._moving)

    @cached_property
    def program(self) -> ConeProgram:
        """The scaled program where t is 0, or of a problem in which nothing moves."""
        return self.canonical.at(self._moving(0.0))

    @property
    def offset(self) -> float:
        """The constant term of the minimised objective."""
        return self.canonical.offset(self._moving(0.0))

    @property
    def nonlinear_part(self) -> str:
        """The text of the first constraint that is not piecewise linear, or else the objective."""
        semidefinite = [v for v in self.variables if v.attributes["PSD"] or v.attributes["NSD"]]
        pairs = zip(self.stated, self.constraints, strict=True)
        nonlinear = [stated for stated, c in pairs if not is_polyhedral(c)]
        return brief([*nonlinear, *semidefinite, self.objective][0])

    @cached_property
    def table(self) -> ConstraintTable:
        """The entries of the constraints and of the variables' bounds, with their rows."""
        return constraint_table(self.canonical, self.program.A, self.constraints, self._bounds)

    @cached_property
    def variable_directory(self) -> Directory:
        """The names of the variables and of their entries."""
        return Directory("variable", tuple(map(variable_item, self._user_variables)))

    @cached_property
    def constraint_directory(self) -> Directory:
        """The names of the constraints and of their entries, in the order of the `table`."""
        table, names = self.table, self.variable_directory.names

        def as_bounds(entries: Indices) -> tuple[str, ...]:
            if (table.bounded[entries] == NO_VARIABLE).any():
                return ()
            ends = np.where(table.senses[entries] == "<=", "upper", "lower")
            pairs = zip(ends, table.bounded[entries], strict=True)
            return tuple(f"{end} bound of {names[j]}" for end, j in pairs)

        items = [
            constraint_item(constraint, self._positions[constraint.id], as_bounds(entries))
            for constraint, entries in zip(self.stated, self.spans(), strict=True)
        ]
        attributes = as_bounds(np.flatnonzero(table.owners < 0))
        return Directory("constraint", (*items, Item("bounds", (len(attributes),), attributes)))

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """All that is needed to read a solution by name."""
        directories = self.variable_directory, self.constraint_directory
        return Vocabulary(*directories, tuple(self.table.senses.tolist()), self.parameters)

    def spans(self) -> Iterator[Indices]:
        """Yield the numbers in the `table` of each constraint's entries."""
        start = 0
        for constraint in self.constraints:
            yield np.arange(start, start + constraint.size)
            start += constraint.size

    def duals(self, z: Array) -> Array:
        """Return cvxpy's dual value for each entry of the `table`, given the multipliers z."""
        return without_negative_zero(self.table.pick(z * self.canonical.row_scales))

    def by_constraint(self, of_rows: Array) -> Array:
        """Return a value for each entry of the `table`, given one for each row of the program."""
        return self.table.pick(of_rows)

    def leaves(self, values: Array, t: float = 0.0) -> dict[int, cp.Expression]:
        """Return a constant for each variable and each moving Parameter, under its id."""
        parts = np.split(values, np.cumsum([variable.size for variable in self.variables])[:-1])
        pairs = zip(self.variables, parts, strict=True)
        parameter_values = {
            parameter.id: parameter.at(t) for parameter in self.parameters if parameter.moves
        }
        values_by_id = {**{v.id: part.reshape(v.shape) for v, part in pairs}, **parameter_values}
        return {
            number: cp.Constant(value)
            for number, value in values_by_id.items()
            if number is not None
        }

    def objective_at(self, values: Array, t: float = 0.0) -> float:
        """Return the value of the user's own objective."""
        return float(evaluate(self.objective, self.leaves(values, t)).item())

    def activities(self, values: Array) -> tuple[Array, Array]:
        """Return the two sides of each entry of the `table`, by the user's own expressions."""
        leaves = self.leaves(values)
        table = self.table
        pairs = []
        for constraint in self.constraints:
            side = sides(constraint)
            two_sides = evaluate(side.activity, leaves), evaluate(side.limit, leaves)
            pairs.append([np.broadcast_to(part, constraint.shape).ravel() for part in two_sides])
        is_attribute = table.owners < 0
        limits = (self.program.b / self.canonical.row_scales)[
            table.rows[is_attribute]
        ] * table.signs[is_attribute]
        activities, limits = np.hstack(
            [*pairs, [values[table.bounded[is_attribute]], without_negative_zero(limits)]]
        )
        return activities, limits

    def violations(self, values: Array) -> Array:
        """Return by how much the values break each entry of the `table`."""
        activities, limits = self.activities(values)
        with np.errstate(invalid="ignore"):
            excess = self.table.signs * (activities - limits)
        return np.where(self.table.senses == "==", np.abs(excess), excess.clip(0))


def _compiled(
    problem: cp.Problem, bounds: list[cp.Constraint], parameters: list[cp.Parameter]
) -> CanonicalForm:
    """Return the canonical form of the problem, with the `bounds` as further constraints."""
    variables = problem.variables()
    goal = without_moving_constant(problem.objective.expr)
    if bounds or goal is not problem.objective.expr:
        problem = cp.Problem(type(problem.objective)(goal), [*problem.constraints, *bounds])
    try:
        return CanonicalForm(problem, parameters, variables)
    except cp.error.DPPError:
        raise InputError(
            "the path is not piecewise linear, because the problem is not affine in the parameter"
        ) from None


def _picklable(original: _Named, copy: _Named) -> _Named:
    """Return the user's object, or if it holds a callback our copy of it, with its names."""
    if not any(isinstance(parameter, cp.CallbackParam) for parameter in original.parameters()):
        return original
    copy.label = original.label
    copy.names = own_names(original)
    return copy
