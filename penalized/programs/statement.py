"""A user's problem, checked and canonicalised, and the way back to the user's own terms."""

import copy
import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import accumulate, compress, pairwise
from typing import Any, Generic, TypeVar

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom

from penalized_problems.core.trees import brief, nodes

from ..arrays import Array, Indices, without_negative_zero
from ..check.membership import distance_outside
from ..cone import CanonicalForm, ConeProgram, ParametricProgram
from .constraints import NO_VARIABLE, ConstraintTable, as_posed, constraint_table
from .expressions import (
    Sides,
    entry_shape,
    evaluate,
    is_comparison,
    is_polyhedral,
    sides,
    substitute,
    without_indicators,
    without_log_dets,
    without_parametric_bounds,
    without_parametric_constant,
)
from .names import Directory, Item, Vocabulary, constraint_item, own_names, variable_item
from .parameters import ParameterValue, Sweep, value_of
from .requirements import (
    NotAffineInParameter,
    is_plainly_linear,
    require_continuous,
    require_convex,
    require_listed_constraints,
    require_memory,
    vetted,
)

_Value = TypeVar("_Value")
_Named = TypeVar("_Named", cp.Variable, cp.Constraint)
#: The attributes of a Parameter for which cvxpy would give it fewer entries.
_STRUCTURES = "symmetric", "diag", "PSD", "NSD"


class _shared(Generic[_Value]):  # The name is in lower case because it is used like `property`.
    """A `cached_property` that the copies of a statement at other Parameter values share."""

    def __init__(self, compute: Callable[["ProblemStatement"], _Value]) -> None:
        self._compute = compute

    def __get__(self, statement: "ProblemStatement", _: type) -> _Value:
        name = self._compute.__name__
        if name not in statement._shared:
            statement._shared[name] = self._compute(statement)
        return statement._shared[name]


class ProblemStatement:
    """A snapshot of a user's problem. Later changes to the user's objects do not affect it.

    The Parameters that do not change along `sweep` are replaced by their values, which are those in
    `values` if that is given. A `reusable` statement keeps all Parameters, for `with_parameters`.
    Wherever another method takes `values`, they are the entries of all variables, one after another
    in row-major order.

    Attributes
    ----------
    sense : 1 if the objective is minimised, and -1 if it is maximised.
    objective, constraints, variables : the problem's parts, with the Parameters replaced.
    stated : the constraints as the user wrote them, each once.
    parameters : the value of each Parameter, as a function of t.
    canonical : the canonical form, which is always a minimisation.
    nearly_convex : whether a quadratic form is semidefinite only up to rounding (see
        `requirements`).
    log_dets : the weight of  -log det  of each semidefinite cone's slack in the objective. It is
        empty except in the statement that `with_log_dets` returns.
    """

    def __init__(
        self,
        problem: cp.Problem,
        sweep: Sweep | None = None,
        values: tuple[ParameterValue, ...] | None = None,
        *,
        reusable: bool = False,
    ) -> None:
        require_listed_constraints(problem, sweep is not None and len(problem.parameters()) == 1)
        require_memory(problem)
        self.sense = 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0
        self.parameters = values or tuple(value_of(p, sweep) for p in problem.parameters())
        self._is_kept = [reusable or value.moves for value in self.parameters]
        if sweep is not None and not any(value.moves for value in self.parameters):
            sweep.require_present(problem)
        stated = list({constraint.id: constraint for constraint in problem.constraints}.values())
        for item in (*problem.variables(), *stated):
            own_names(item)  # This raises InputError if the names do not match the entries.
        frozen, self._kept = self._frozen(problem, stated)
        require_continuous(frozen)
        frozen, bounds = without_parametric_bounds(frozen)
        self.objective = frozen.objective.expr
        self.nearly_convex = False
        if not is_plainly_linear(frozen):
            frozen, self.nearly_convex = vetted(frozen)
            require_convex(frozen)
            self.objective = without_indicators(frozen.objective.expr)
        self.constraints = frozen.constraints
        self.variables = frozen.variables()
        self._bounds = bounds
        self._usual = self._parameter_entries(0.0) if reusable else 0.0
        self._compile(frozen.objective.expr, [])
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
        leaves = {}
        parameters = []
        triples = zip(problem.parameters(), self.parameters, self._is_kept, strict=True)
        for parameter, value, is_kept in triples:
            if not is_kept:
                leaves[parameter.id] = cp.Constant(value.origin)
            elif isinstance(parameter, cp.CallbackParam) or _is_structured(parameter):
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

    def _compile(self, objective: cp.Expression, further: list[cp.Constraint]) -> None:
        """Canonicalise the constraints, and some `further` ones, with this objective."""
        posed = [as_posed(constraint) for constraint in self.constraints]
        constraints = [part for owned, others in posed for part in (*owned, *others)]
        goal = cp.Minimize if self.sense > 0 else cp.Maximize
        problem = cp.Problem(
            goal(without_parametric_constant(objective)), [*constraints, *self._bounds, *further]
        )
        try:
            self.canonical = CanonicalForm(
                problem, self._kept, self.variables, self._usual, may_be_lp=True
            )
        except cp.error.DPPError:
            raise NotAffineInParameter("the problem is not affine in {}") from None
        self._posed = [[part.id for part in owned if part.size] for owned, _ in posed]
        #: The semidefinite cone of each log_det term, and the column whose cost is its weight.
        self._log_det_places: list[tuple[int, int]] = []
        #: What does not depend on the Parameters' values is cached here, and shared by copies.
        self._shared: dict[str, Any] = {}

    def _copy(self, **changes: object) -> "ProblemStatement":
        """Return a copy with other attributes, and without what was cached from the old ones."""
        other = copy.copy(self)
        for name in ("program", "vocabulary"):
            vars(other).pop(name, None)
        vars(other).update(changes)
        return other

    def with_parameters(self, values: tuple[ParameterValue, ...]) -> "ProblemStatement":
        """Return a `reusable` statement at other values of its Parameters."""
        return self._copy(parameters=values)

    def at_values(self) -> cp.Problem:
        """Return the problem with each Parameter replaced by its value."""
        leaves = {p.id: cp.Constant(p.origin) for p in self.parameters if p.id is not None}
        goal = (cp.Minimize if self.sense > 0 else cp.Maximize)(self.objective)
        parts = [substitute(part, leaves) for part in (goal, *self.constraints, *self._bounds)]
        return cp.Problem(parts[0], parts[1:])

    def with_limits(self, b: Array) -> "ProblemStatement":
        """Return the statement with another right-hand side in its program."""
        return self._copy(program=self.program.with_vectors(self.program.c, b))

    def with_traced_cost(self, traced_cost: tuple[int, float] | None) -> "ProblemStatement":
        """Return the statement, with a `Vocabulary` that knows which cost is traced."""
        return self._copy(vocabulary=dataclasses.replace(self.vocabulary, traced_cost=traced_cost))

    def with_log_dets(self) -> "ProblemStatement | None":
        """Return the statement with the objective's log_det terms kept smooth, if it has any.

        cvxpy would state each with a semidefinite cone of twice the order. Here a term becomes the
        constraint that its matrix is semidefinite, with a weight in `log_dets`. The weight is read
        from the cost of a Variable that takes the term's place, and is fixed at 0.
        """
        if "log_dets" not in self._shared:
            objective, terms = without_log_dets(self.objective)
            smooth = self._copy() if terms else None
            if smooth is not None:
                pairs = [(matrix >> 0, stand_in == 0) for stand_in, matrix in terms]
                smooth._compile(objective, [part for pair in pairs for part in pair])
                form = smooth.canonical
                A = form.pattern
                # The row that fixes a stand-in at 0 has one entry, which is in its column.
                smooth._log_det_places = [
                    (form.semidefinite[cone.id], A.indices[A.indptr[form.rows[pin.id].item()]])
                    for cone, pin in pairs
                ]
            self._shared["log_dets"] = smooth
        smooth = self._shared["log_dets"]
        return smooth and smooth.with_parameters(self.parameters)

    @property
    def log_dets(self) -> Array:
        weights = np.zeros(len(self.canonical.cones.psd) if self._log_det_places else 0)
        for cone, column in self._log_det_places:
            weights[cone] = -self.program.c[column] / self.canonical.column_scales[column]
        return weights

    def _parameter_entries(self, t: float) -> Array:
        """Return the entries at t of the Parameters that were kept."""
        kept = compress(self.parameters, self._is_kept)
        return np.concatenate([np.empty(0), *(np.ravel(value.at(t)) for value in kept)])

    def parametric_program(self) -> ParametricProgram | None:
        """Return the scaled programs for all t, or None if t changes P or A."""
        return self.canonical.line(self._parameter_entries)

    @cached_property
    def program(self) -> ConeProgram:
        """The scaled program where t is 0, or of a problem in which nothing depends on t."""
        return self.canonical.at(self._parameter_entries(0.0))

    @property
    def scales_quadratic(self) -> bool:
        """Whether t changes the objective's quadratic part, and not the constraints' matrix."""
        first, second = (self.canonical.at(self._parameter_entries(t)) for t in (1.0, 2.0))
        return bool((first.P != second.P).nnz and not (first.A != second.A).nnz)

    @property
    def offset(self) -> float:
        """The constant term of the minimised objective."""
        return self.canonical.offset(self._parameter_entries(0.0))

    @property
    def nonlinear_part(self) -> str:
        """The text of the first constraint that is not piecewise linear, or else the objective."""
        semidefinite = [v for v in self.variables if v.attributes["PSD"] or v.attributes["NSD"]]
        pairs = zip(self.stated, self.constraints, strict=True)
        nonlinear = [stated for stated, c in pairs if not is_polyhedral(c)]
        return brief([*nonlinear, *semidefinite, self.objective][0])

    @_shared
    def comparisons(self) -> list[Sides]:
        """The two sides of each constraint."""
        return [sides(constraint) for constraint in self.constraints]

    @_shared
    def table(self) -> ConstraintTable:
        """The entries of the constraints and of the variables' bounds, with their rows."""
        bounds = [bound.id for bound in self._bounds]
        return constraint_table(self.canonical, self.comparisons, self._posed, bounds)

    @_shared
    def variable_directory(self) -> Directory:
        """The names of the variables and of their entries."""
        return Directory("variable", tuple(map(variable_item, self._user_variables)))

    @_shared
    def constraint_directory(self) -> Directory:
        """The names of the constraints and of their entries, in the order of the `table`."""
        table = self.table
        names = self.variable_directory.names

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
            yield np.arange(start, start := start + math.prod(entry_shape(constraint)))

    def duals(self, z: Array) -> Array:
        """Return cvxpy's dual value for each entry of the `table`, given the multipliers z."""
        table = self.table
        return without_negative_zero(table.pick(z * self.canonical.row_scales) * table.factors)

    def by_constraint(self, of_rows: Array) -> Array:
        """Return a size for each entry of the `table`, given one for each row of the program.

        Each entry of a cone gets the sum over that cone.
        """
        sizes = self.table.pick(of_rows)
        for _, entries in self._cones():
            sizes[entries] = sizes[entries].sum()
        return sizes

    def _cones(self) -> list[tuple[cp.Constraint, Indices]]:
        """Return the constraints that are not comparisons, each with its entries in the `table`."""
        if self.canonical.cones.polyhedral:
            return []
        pairs = zip(self.constraints, self.spans(), strict=True)
        return [(c, entries) for c, entries in pairs if not is_comparison(c) and len(entries)]

    def leaves(self, values: Array, t: float = 0.0) -> dict[int, cp.Expression]:
        """Return a constant for each variable and each Parameter that was kept, under its id."""
        starts = accumulate((variable.size for variable in self.variables), initial=0)
        parts = (values[start:end] for start, end in pairwise(starts))
        pairs = zip(self.variables, parts, strict=True)
        kept = compress(self.parameters, self._is_kept)
        parameter_values = {parameter.id: parameter.at(t) for parameter in kept}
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
        for constraint, side in zip(self.constraints, self.comparisons, strict=True):
            two_sides = evaluate(side.activity, leaves), evaluate(side.limit, leaves)
            shape = entry_shape(constraint)
            whole = (v if v.shape == shape else np.broadcast_to(v, shape) for v in two_sides)
            pairs.append([part.ravel() for part in whole])
        is_attribute = table.owners < 0
        unscaled_b = self.program.b / self.canonical.row_scales
        bounds = unscaled_b[table.rows[is_attribute]] * table.signs[is_attribute]
        pairs.append([values[table.bounded[is_attribute]], without_negative_zero(bounds)])
        activities, limits = np.hstack(pairs)
        return activities, limits

    def violations(self, values: Array) -> Array:
        """Return by how much the values break each entry of the `table`.

        A cone is broken as a whole, and the amount is given to its first entry.
        """
        activities, limits = self.activities(values)
        with np.errstate(invalid="ignore"):
            excess = self.table.signs * (activities - limits)
        amounts = np.where(self.table.senses == "==", np.abs(excess), excess.clip(0))
        for constraint, entries in self._cones():
            amounts[entries] = 0.0
            amounts[entries[0]] = distance_outside(constraint, activities[entries])
        return amounts

    def domains(self, values: Array) -> Iterator[tuple[str, float, float]]:
        """Yield each function that is not defined everywhere, and each semidefinite variable.

        With its text come the distance of its argument from its domain, and the argument's size.
        """
        leaves = self.leaves(values)
        for node in nodes(self.objective, *self.constraints):
            if isinstance(node, cp.Variable):
                conditions = [c for c in node.domain if not is_comparison(c)]
            else:
                conditions = node._domain() if isinstance(node, Atom) else []
            for condition in conditions:
                argument = evaluate(condition.expr, leaves)
                if is_comparison(condition):
                    excess = np.abs(argument) if sides(condition).sense == "==" else argument
                    distance = float(excess.max(initial=0.0))
                else:
                    distance = distance_outside(condition, argument.ravel())
                yield brief(node, 60), distance, float(np.abs(argument).max(initial=0.0))


def _is_structured(parameter: cp.Parameter) -> bool:
    has_pattern = parameter.sparse_idx is not None
    return has_pattern or any(parameter.attributes[name] for name in _STRUCTURES)


def _picklable(original: _Named, copy: _Named) -> _Named:
    """Return the user's object, or if it holds a callback our copy of it, with its names."""
    if not any(isinstance(parameter, cp.CallbackParam) for parameter in original.parameters()):
        return original
    copy.label = original.label
    copy.names = own_names(original)
    return copy
