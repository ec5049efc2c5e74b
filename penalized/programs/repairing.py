"""`repair`: relax an infeasible problem as little as possible, and solve it.

This is elastic programming (Chinneck, Feasibility and Infeasibility in Optimization, 2008). Each
chosen limit may move, at a price. The total price is minimised first, and then the objective among
all the repairs of that price.
"""

from __future__ import annotations  # It keeps ArrayLike short in the signature.

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penalized_solvers import tolerances as tol

from ..arrays import Array, without_negative_zero
from ..calls import public_call
from ..errors import InputError, SolveError
from ..files.program_file import listed
from .answer import Answer
from .certifying import Verified, certified
from .expressions import IN_CONE, dense, sides, with_limit
from .names import Key, named_as
from .reuse import single_statement
from .solving import solve_problem
from .statement import ProblemStatement

Weights = Mapping[Key, ArrayLike] | Sequence[ArrayLike]


@dataclass(frozen=True, repr=False, eq=False)
class Repair(Answer):
    """The answer to a repaired problem, with the changes of its limits.

    `repair` returns one. It does all that an `Answer` does, for the problem with the new limits.

    Attributes
    ----------
    total : float
        The least weighted sum of the changes that makes the problem feasible.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> x = cp.Variable(name="x")
    >>> demand = (x >= 5).set_label("demand")
    >>> pz.repair(cp.Problem(cp.Minimize(x), [demand, x <= 3]), [demand])
    Repair: optimal, with objective 3, after changes that total 2
      demand >= 3, not 5
    """

    total: float
    #: The change of the limit of each entry of the constraints.
    _changes: Array

    def relaxation(self, constraint: Key) -> Array:
        """Return by how much a constraint was relaxed.

        Parameters
        ----------
        constraint : cvxpy.Constraint or str
            The constraint, its label, or the name of one entry.

        Returns
        -------
        ndarray
            The amounts, in the constraint's shape. That of an inequality is never negative. That of
            an equation is the change of its limit, with its sign.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x = cp.Variable(name="x")
        >>> demand = x >= 5
        >>> fixed = pz.repair(cp.Problem(cp.Minimize(x), [demand, x <= 3]), [demand])
        >>> float(fixed.relaxation(demand))
        2.0
        """
        is_equation = self._statement.table.senses == "=="
        amounts = np.where(is_equation, self._changes, np.abs(self._changes))
        return np.asarray(self._statement.vocabulary.dual(constraint, amounts))

    @property
    def changes(self) -> pd.DataFrame:
        """A table of the entries that were relaxed, with `sense`, `limit` and `new_limit`."""
        statement = self._statement
        _, limits = statement.activities(np.zeros(len(statement.canonical.positions)))
        columns = {"sense": statement.table.senses, "limit": limits - self._changes}
        names = pd.Index(statement.constraint_directory.names, name="constraint")
        return pd.DataFrame(columns | {"new_limit": limits}, names)[self._changes != 0]

    def __repr__(self) -> str:
        objective = f", with objective {self.objective:.10g}" if self.status == "optimal" else ""
        head = f"Repair: {self.status}{objective}, after changes that total {self.total:.10g}"
        rows = self.changes.itertuples()
        lines = [f"{name} {sense} {new:.6g}, not {old:.6g}" for name, sense, old, new in rows]
        return self._with_lines(head, lines)


def repair(
    problem: cp.Problem,
    relax: Key | Sequence[Key] | None = None,
    weights: Weights | None = None,
    *,
    time_limit: float | None = None,
) -> Repair:
    """Move some limits as little as it takes to make a problem feasible, and solve it.

    The weighted sum of the absolute changes is the least possible. Among the changes with that sum,
    those are taken that allow the best objective. Each of these steps is certified. A problem that
    is feasible already is left as it is.

    Parameters
    ----------
    problem : cvxpy.Problem
        A continuous, convex problem. It is left unchanged.
    relax : list of cvxpy.Constraint or str, optional
        The constraints, or the entries by name, whose limits may move. The default is all equations
        and inequalities. The variables' attributes, and cones such as `X >> 0`, always hold.
    weights : mapping or list, optional
        The positive price of moving a limit by one unit: a number or an array under each constraint
        or name, or one for each item of `relax`. The default is 1.
    time_limit : float, optional
        The seconds that the call may take.

    Returns
    -------
    Repair
        The answer to the repaired problem, with the changes.

    Raises
    ------
    InputError
        If the problem is not convex, an item cannot be relaxed, or a weight is not positive.
    SolveError
        If the other constraints conflict among themselves, or a step cannot be certified.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> x = cp.Variable(2, nonneg=True)
    >>> demand = x >= [3, 4]
    >>> problem = cp.Problem(cp.Minimize(x[0]), [demand, cp.sum(x) <= 5])
    >>> fixed = pz.repair(problem, relax=[demand])
    >>> fixed.relaxation(demand).tolist(), fixed.value(x).tolist()
    ([2.0, 0.0], [1.0, 4.0])
    """
    with public_call("Repairing", time_limit, goal="a repair was certified") as attempts:
        statement = single_statement(problem)
        prices = _prices(statement, relax, weights)
        solution = certified(statement)
        changes = np.zeros_like(prices)
        if solution.evidence.status == "infeasible":
            changes = _least_changes(problem, statement, prices)
            solution = _solved_with(problem, statement, changes)
    total = float(prices @ np.abs(changes))
    return Repair._of(solution, tuple(attempts), (None, time_limit), total=total, _changes=changes)


def _prices(
    statement: ProblemStatement, relax: Key | Sequence[Key] | None, weights: Weights | None
) -> Array:
    """Return the weight of each entry of the constraints. It is 0 for those that must hold."""
    table, directory = statement.table, statement.constraint_directory
    can_move = table.is_stated & (table.senses != IN_CONE)

    def places(key: Key) -> list[np.ndarray]:
        return directory.matches(key) or [directory.find(key)]  # `find` raises the error.

    items = [relax] if isinstance(relax, str | cp.Constraint | cp.Expression) else relax
    prices = 1.0 * can_move if items is None else np.zeros(len(can_move))
    for entries in (entries for item in items or () for entries in places(item)):
        if not can_move[entries].all():
            name = directory.names[entries.flat[0]]
            raise InputError(f"{name} cannot be relaxed: state it as an equation or inequality")
        prices[entries] = 1.0
    if not prices.any():
        raise InputError("there is no constraint to relax")
    if weights is not None and not isinstance(weights, Mapping):
        if items is None or not hasattr(weights, "__len__") or len(weights) != len(items):
            raise InputError("weights must be a mapping, or have an entry for each item of relax")
        weights = dict(zip(items, weights, strict=True))
    for key, weight in (weights or {}).items():
        for entries in places(key):
            if not prices[entries].all():
                raise InputError(
                    f"{directory.names[entries.flat[0]]} has a weight, but is not in relax"
                )
            prices[entries] = _checked_weight(weight, entries.shape)
    return prices


def _checked_weight(weight: ArrayLike, shape: tuple[int, ...]) -> Array:
    try:
        values = np.broadcast_to(dense(weight), shape)
    except (TypeError, ValueError):
        raise InputError(f"a weight must be a number, or an array of shape {shape}") from None
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError("weights must be positive and finite")
    return values


def _with_changed_limits(
    problem: cp.Problem, statement: ProblemStatement, changes: Mapping[int, cp.Expression | Array]
) -> list[cp.Constraint]:
    """Return the constraints, with these changes added to the limits of those with these ids."""
    items = {item.id: item for item in statement.constraint_directory.items}
    return [
        named_as(with_limit(c, sides(c).limit + changes[c.id]), items[c.id])
        if c.id in changes
        else c
        for c in {constraint.id: constraint for constraint in problem.constraints}.values()
    ]


def _least_changes(problem: cp.Problem, statement: ProblemStatement, prices: Array) -> Array:
    """Return the change of each entry's limit."""
    table = statement.table
    find = statement.constraint_directory.find
    moves: dict[int, cp.Expression] = {}
    costs = []
    for constraint in statement.stated:
        entries = find(constraint)
        if prices[entries].any():
            # An inequality is relaxed in one direction, and an equation in either.
            signs = {"<=": [1], ">=": [-1], "==": [1, -1]}[table.senses[entries.flat[0]]]
            upper = np.where(prices[entries] > 0, np.inf, 0.0)
            parts = [cp.Variable(entries.shape, bounds=[0 * prices[entries], upper]) for _ in signs]
            moves[constraint.id] = sum(sign * part for sign, part in zip(signs, parts, strict=True))
            costs += [cp.sum(cp.multiply(prices[entries], part)) for part in parts]
    elastic = _with_changed_limits(problem, statement, moves)
    total = cp.sum(cp.hstack(costs))
    least = solve_problem(cp.Problem(cp.Minimize(total), elastic))
    if least.status != "optimal":
        names = [
            name for name in least.constraints.index if name in statement.constraint_directory.names
        ]
        raise SolveError(
            f"no repair exists, because these conflict and may not move: {listed(names)}"
        )
    # On curved cones the least total leaves no interior, without which there are no multipliers.
    is_curved = not statement.canonical.cones.polyhedral
    budget = total <= least.objective * (1 + is_curved * tol.REPAIR_MARGIN)
    best = solve_problem(cp.Problem(problem.objective, [*elastic, budget]))
    chosen = best if best.status == "optimal" else least
    changes = np.zeros(len(prices))
    for constraint in statement.stated:
        if constraint.id in moves:
            changes[find(constraint)] = chosen.value(moves[constraint.id])
    is_noise = prices * np.abs(changes) <= is_curved * tol.NEGLIGIBLE * least.objective
    return without_negative_zero(changes * ~is_noise)


def _solved_with(problem: cp.Problem, statement: ProblemStatement, changes: Array) -> Verified:
    """Solve the problem with its limits changed."""
    spans = {c.id: statement.constraint_directory.find(c) for c in statement.stated}
    by_id = {
        number: changes[entries] for number, entries in spans.items() if changes[entries].any()
    }
    repaired = cp.Problem(problem.objective, _with_changed_limits(problem, statement, by_id))
    solution = certified(single_statement(repaired))
    if solution.evidence.status == "infeasible":
        raise SolveError("the least repair cannot be represented exactly enough to be feasible")
    return solution
