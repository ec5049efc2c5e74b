"""A user's problem, checked and compiled, and the way back to the user's terms."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.utilities.scopes import dpp_scope

from penalized_problems.core.trees import brief

from ..arrays import Array, Indices
from ..cone import Canonical, Conic
from ..cone.canonical import Line
from ..errors import InputError
from .curvature import vetted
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
from .parameters import Sweep, setting_of
from .refusals import require_continuous, require_convex, require_listed_constraints
from .rules import NO_VARIABLE, Rules, rules_of


class Statement:
    """Nothing that it gives depends on the values that the user's objects have later.

    The Parameters that do not move along `sweep` are replaced by their values.
    """

    def __init__(self, problem: cp.Problem, sweep: Sweep | None = None) -> None:
        require_listed_constraints(problem, sweep is not None and len(problem.parameters()) == 1)
        self.sense = 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0
        self.settings = tuple(setting_of(parameter, sweep) for parameter in problem.parameters())
        if sweep is not None and not any(setting.moves for setting in self.settings):
            sweep.require_present(problem)
        stated = list({constraint.id: constraint for constraint in problem.constraints}.values())
        for item in (*problem.variables(), *stated):
            own_names(item)
        frozen, parameters = self._frozen(problem, stated)
        require_continuous(frozen)
        frozen, bounds = without_moving_bounds(frozen)
        frozen, self.nearly_convex = vetted(frozen)
        require_convex(frozen)
        self.objective = without_indicators(frozen.objective.expr)
        self.constraints = frozen.constraints
        self.variables, self._bounds = frozen.variables(), [bound.id for bound in bounds]
        self.canonical = _compiled(frozen, bounds, parameters)
        # A callback cannot be pickled, so whatever holds one is kept only as a copy.
        self.stated = [_keepable(*pair) for pair in zip(stated, self.constraints, strict=True)]
        self._positions = {c.id: k for k, c in reversed(list(enumerate(problem.constraints)))}
        originals = {variable.id: variable for variable in problem.variables()}
        self._named = [_keepable(originals[v.id], v) for v in self.variables]

    def _frozen(
        self, problem: cp.Problem, constraints: list[cp.Constraint]
    ) -> tuple[cp.Problem, list[cp.Parameter]]:
        leaves, parameters = {}, []
        for parameter, setting in zip(problem.parameters(), self.settings, strict=True):
            if not setting.moves:
                leaves[parameter.id] = cp.Constant(setting.origin)
            elif isinstance(parameter, cp.CallbackParam):
                signs = {"nonneg": parameter.is_nonneg(), "nonpos": parameter.is_nonpos()}
                plain = cp.Parameter(parameter.shape, setting.name, id=parameter.id, **signs)
                leaves[parameter.id] = plain
                parameters.append(plain)
            else:
                parameters.append(parameter)
        if not leaves and len(constraints) == len(problem.constraints):
            return problem, parameters
        parts = [substitute(part, leaves) for part in (problem.objective, *constraints)]
        return cp.Problem(parts[0], parts[1:]), parameters

    def _moving(self, t: float) -> Array:
        moving = [setting.at(t).ravel() for setting in self.settings if setting.moves]
        return np.concatenate([np.empty(0), *moving])

    def line(self) -> Line | None:
        return self.canonical.line(self._moving)

    @cached_property
    def conic(self) -> Conic:
        """The scaled program where t is 0, or of a problem in which nothing moves."""
        return self.canonical.at(self._moving(0.0))

    @property
    def offset(self) -> float:
        return self.canonical.offset(self._moving(0.0))

    @property
    def culprit(self) -> str:
        """The first part that is not piecewise linear, or else the objective."""
        semidefinite = [v for v in self.variables if v.attributes["PSD"] or v.attributes["NSD"]]
        pairs = zip(self.stated, self.constraints, strict=True)
        with dpp_scope():  # in which t**2 is no constant
            curved = [stated for stated, c in pairs if not is_polyhedral(c)]
        return brief([*curved, *semidefinite, self.objective][0])

    @cached_property
    def rules(self) -> Rules:
        return rules_of(self.canonical, self.conic.A, self.constraints, self._bounds)

    @cached_property
    def variable_directory(self) -> Directory:
        return Directory("variable", tuple(map(variable_item, self._named)))

    @cached_property
    def constraint_directory(self) -> Directory:
        rules, names = self.rules, self.variable_directory.names

        def as_bounds(entries: Indices) -> tuple[str, ...]:
            if (rules.bounded[entries] == NO_VARIABLE).any():
                return ()
            ends = np.where(rules.senses[entries] == "<=", "upper", "lower")
            pairs = zip(ends, rules.bounded[entries], strict=True)
            return tuple(f"{end} bound of {names[j]}" for end, j in pairs)

        items = [
            constraint_item(constraint, self._positions[constraint.id], as_bounds(entries))
            for constraint, entries in zip(self.stated, self.spans(), strict=True)
        ]
        attributes = as_bounds(np.flatnonzero(rules.owners < 0))
        return Directory("constraint", (*items, Item("bounds", (len(attributes),), attributes)))

    @cached_property
    def vocabulary(self) -> Vocabulary:
        directories = self.variable_directory, self.constraint_directory
        return Vocabulary(*directories, tuple(self.rules.senses.tolist()), self.settings)

    def spans(self) -> Iterator[Indices]:
        """The entries of each constraint."""
        start = 0
        for constraint in self.constraints:
            yield np.arange(start, start := start + constraint.size)

    def duals(self, z: Array) -> Array:
        """cvxpy's dual value for each entry of the rules."""
        return self.rules.pick(z * self.canonical.row_scales) + 0.0

    def leaves(self, values: Array, t: float = 0.0) -> dict[int, cp.Expression]:
        """Constants for the variables, from their entries, and for the Parameters that move."""
        parts = np.split(values, np.cumsum([variable.size for variable in self.variables])[:-1])
        pairs = zip(self.variables, parts, strict=True)
        moving = {s.id: s.at(t) for s in self.settings if s.moves}
        every = {**{v.id: part.reshape(v.shape) for v, part in pairs}, **moving}
        return {number: cp.Constant(value) for number, value in every.items() if number is not None}

    def objective_at(self, values: Array, t: float = 0.0) -> float:
        return float(evaluate(self.objective, self.leaves(values, t)).item())

    def activities(self, values: Array) -> tuple[Array, Array]:
        """The two sides of each rule. Those of constraints come from the user's expressions."""
        leaves, rules, pairs = self.leaves(values), self.rules, []
        for constraint in self.constraints:
            side = sides(constraint)
            both = evaluate(side.activity, leaves), evaluate(side.limit, leaves)
            pairs.append([np.broadcast_to(part, constraint.shape).ravel() for part in both])
        own = rules.owners < 0
        limits = (self.conic.b / self.canonical.row_scales)[rules.rows[own]] * rules.signs[own]
        activities, limits = np.hstack([*pairs, [values[rules.bounded[own]], limits + 0.0]])
        return activities, limits


def _compiled(
    problem: cp.Problem, bounds: list[cp.Constraint], parameters: list[cp.Parameter]
) -> Canonical:
    variables, goal = problem.variables(), without_moving_constant(problem.objective.expr)
    if bounds or goal is not problem.objective.expr:
        problem = cp.Problem(type(problem.objective)(goal), [*problem.constraints, *bounds])
    try:
        return Canonical(problem, parameters, variables)
    except cp.error.DPPError:
        raise InputError(
            "the path is not piecewise linear, because the problem is not affine in the parameter"
        ) from None


def _keepable(original: Any, copy: Any) -> Any:
    if not any(isinstance(parameter, cp.CallbackParam) for parameter in original.parameters()):
        return original
    copy.label, copy.names = original.label, own_names(original)
    return copy
