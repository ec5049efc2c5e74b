"""What `solve_problem` returns."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, Self

import cvxpy as cp
import numpy as np
import pandas as pd

from penalized_problems.core import checks
from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol

from .. import progress
from ..arrays import Array, Indices, Mask, without_negative_zero
from ..attempts import Attempt, inner
from ..calls import checked_time_limit, public_call
from ..check import Report
from ..check.problem import conflict_report
from ..check.sensitivity import OptimalFace, Polyhedron
from ..cone import Certificate, PrimalDual, Unpolished
from ..errors import InputError, SolveError
from ..solving.run import budget_for
from . import sensitivity
from .certifying import Verified, request_for
from .conflicts import further_conflicts, irreducible
from .constraints import NO_VARIABLE
from .exact import ExactAnswer
from .expressions import IN_CONE
from .names import Dual, Key, Quantity
from .statement import ProblemStatement

#: A printed answer lists this many members of a conflict or of a ray, and counts the rest.
_LINES_SHOWN = 12
_CUT_SHORT = (
    "the search for conflicts was cut short, by time_limit or because a smaller problem could not "
    "be solved: there may be others, and these may have constraints to spare"
)


@dataclass(frozen=True, repr=False, eq=False)
class Answer:
    """The certified status of a convex problem, with its solution or its proof.

    `solve_problem` returns one. Wherever a variable or a constraint is asked for, its name or the
    name of one entry will do.

    Attributes
    ----------
    status : str
        "optimal", "infeasible" or "unbounded".
    objective : float
        The optimal value. As in cvxpy, it is infinite if there is none.
    solver : str
        The engine whose answer was certified: an outside solver such as "HIGHS"; "pivoting" for
        our own simplex method; "ADMM" for log_det terms; or "phase I" for the search for a ray.
    attempts : tuple of Attempt
        The engines that were tried, in order. Each has `engine`, `outcome` and `seconds`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> x = cp.Variable(2, "x", nonneg=True)
    >>> hours = (x[0] + 2 * x[1] <= 4).set_label("hours")
    >>> answer = pz.solve_problem(cp.Problem(cp.Maximize(x[0] + 3 * x[1]), [hours]))
    >>> answer
    Answer: optimal, with objective 6
    >>> answer.value(x).tolist(), float(answer.dual("hours")), answer.unique
    ([0.0, 2.0], 1.5, True)
    >>> answer.ranges("x[0]")[["lower", "upper"]].to_numpy().tolist()
    [[-inf, 1.5]]
    """

    status: str
    objective: float
    solver: str
    attempts: tuple[Attempt, ...]
    _statement: ProblemStatement
    _evidence: Certificate
    _report: Report
    #: The `solver` and the `time_limit` that were asked for, which also hold for later analyses.
    _options: tuple[str | None, float | None]

    @classmethod
    def _of(
        cls,
        solution: Verified,
        attempts: tuple[Attempt, ...],
        options: tuple[str | None, float | None],
        **further: Any,
    ) -> Self:
        """Return the answer for a certified status. `further` are the fields of a subclass."""
        statement, engine, (status, point, _), report = solution
        objective = statement.sense * (np.inf if status == "infeasible" else -np.inf)
        if status == "optimal" and point is not None:
            # Adding 0.0 turns a negative zero into a positive one.
            objective = statement.objective_at(statement.canonical.values(point.x)) + 0.0
        parts = engine, attempts, statement, solution.evidence, report, options
        return cls(status, objective, *parts, **further)

    @property
    def certificate(self) -> Report:
        """The checker's verdict on the solution, or on the proof that there is none.

        Once a conflict has been asked for, it is the verdict on that narrower proof.
        """
        return self._narrowed[1] if "_narrowed" in vars(self) else self._report

    def value(self, expression: Quantity) -> Array:
        """Evaluate a variable, or any expression in the variables, at the optimum.

        Parameters
        ----------
        expression : cvxpy.Expression, cvxpy objective or str
            What to evaluate, or the name of a variable or of one entry.

        Returns
        -------
        ndarray
            The value, in the expression's shape.

        Raises
        ------
        InputError
            If the expression holds a variable that is not the problem's, or the name is unknown.
        SolveError
            If the problem is infeasible or unbounded.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x = cp.Variable(2, "x", nonneg=True)
        >>> hours = x[0] + 2 * x[1] <= 4
        >>> answer = pz.solve_problem(cp.Problem(cp.Maximize(x[0] + 3 * x[1]), [hours]))
        >>> answer.value(x).tolist()
        [0.0, 2.0]
        """
        return self._statement.vocabulary.value(expression, self._values)

    def dual(self, constraint: Key) -> Dual:
        """Return a constraint's multipliers at the optimum, which cvxpy calls its `dual_value`.

        Parameters
        ----------
        constraint : cvxpy.Constraint or str
            The constraint, its label, or the name of one entry.

        Returns
        -------
        ndarray
            The multipliers, in the constraint's shape and with cvxpy's signs. That of an inequality
            is the objective's gain for each unit by which it is loosened, and is never negative.
            A cone with several arguments, such as `cp.SOC(t, x)`, has a list of arrays.

        Raises
        ------
        InputError
            If it is not a constraint of the problem.
        SolveError
            If the problem is infeasible or unbounded.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x = cp.Variable(2, "x", nonneg=True)
        >>> hours = x[0] + 2 * x[1] <= 4
        >>> answer = pz.solve_problem(cp.Problem(cp.Maximize(x[0] + 3 * x[1]), [hours]))
        >>> float(answer.dual(hours))
        1.5
        """
        return self._statement.vocabulary.dual(constraint, self._statement.duals(self._optimum.z))

    def reduced_cost(self, variable: Key) -> Array:
        """Return the objective's change per unit increase in each entry's active bound.

        Parameters
        ----------
        variable : cvxpy.Variable or str
            The variable, its name, or the name of one entry.

        Returns
        -------
        ndarray
            The reduced costs, in the variable's shape. An entry that is at no bound has 0. A bound
            is an attribute such as `nonneg`, or a constraint such as `x[:2] <= u`.

        Raises
        ------
        InputError
            If it is not a variable of the problem.
        SolveError
            If the problem is infeasible or unbounded.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x = cp.Variable(2, "x", nonneg=True)
        >>> hours = x[0] + 2 * x[1] <= 4
        >>> answer = pz.solve_problem(cp.Problem(cp.Maximize(x[0] + 3 * x[1]), [hours]))
        >>> answer.reduced_cost(x).tolist()
        [-0.5, 0.0]
        """
        return np.array(self._reduced_costs[self._statement.variable_directory.find(variable)])

    def ray(self, item: Key) -> Dual:
        """Return one part of the proof that the problem has no optimum.

        Parameters
        ----------
        item : cvxpy.Constraint, cvxpy.Variable or str
            A constraint if the problem is infeasible, and a variable if it is unbounded.

        Returns
        -------
        ndarray
            The constraint's weights in the Farkas certificate, with the signs of dual values; or
            the variable's part of a direction that improves the objective without end. The whole
            ray is scaled so that its largest entry is 1 in absolute value.

        Raises
        ------
        InputError
            If the item is not of that kind, or is not part of the problem.
        SolveError
            If the problem has an optimum.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x = cp.Variable(nonneg=True)
        >>> answer = pz.solve_problem(cp.Problem(cp.Maximize(x)))
        >>> answer.status, float(answer.ray(x))
        ('unbounded', 1.0)
        """
        vocabulary = self._statement.vocabulary
        if self.status == "infeasible":
            return vocabulary.dual(item, self._ray)
        return np.array(self._ray[vocabulary.variables.find(item)])

    @property
    def conflict(self) -> list[cp.Constraint]:
        """An irreducible infeasible subsystem (IIS) of the constraints.

        They cannot hold together, though they can without any one of them. The variables'
        attributes count as given. `constraints` narrows it down to single entries, and shows the
        attributes too. It is empty unless the problem is infeasible. The narrowing is done when
        either is first read.
        """
        if self.status != "infeasible":
            return []
        owners = np.unique(self._statement.table.owners[self._ray != 0])
        return [self._statement.stated[k] for k in owners if k >= 0]

    def conflicts(self, most: int = 10) -> list[pd.DataFrame]:
        """Find several conflicts of an infeasible problem that have no constraint in common.

        Each is irreducible, and they may share only the variables' attributes. So each needs a
        change of its own. If fewer than `most` are found, the remaining constraints are feasible
        together.

        Parameters
        ----------
        most : int, default 10
            The search ends once it has found this many.

        Returns
        -------
        list of DataFrame
            A table like `constraints` for each conflict, the smallest first. The list is empty
            unless the problem is infeasible.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x = cp.Variable(2, "x", nonneg=True)
        >>> limits = [x[0] <= -1, x[1] >= 3, x[1] <= 2]
        >>> answer = pz.solve_problem(cp.Problem(cp.Minimize(0), limits))
        >>> [len(table) for table in answer.conflicts()]
        [2, 2]
        """
        most = checks.whole_number("most", most, 1)
        if self.status != "infeasible":
            return []
        statement, (first, report) = self._statement, self._narrowed
        found = [first]
        is_complete = report.complete
        request = request_for(statement, self._options[0])
        try:
            with self._analysis("Finding conflicts"):
                others = further_conflicts(request, statement.table, first)
                for ray, is_irreducible in islice(others, most - 1):
                    found.append(ray)
                    is_complete &= is_irreducible
        except (SolveError, deadlines.OutOfTime):
            is_complete = False
        if not is_complete:
            warnings.warn(_CUT_SHORT, stacklevel=2)
        return sorted((self._conflict_table(self._weights(ray)) for ray in found), key=len)

    @property
    def unique(self) -> bool:
        """Whether no other values of the variables of an LP or QP are optimal.

        Raises SolveError if neither that nor the opposite can be proved.
        """
        if self._has_other_solutions is None:
            raise SolveError("whether the solution is unique could not be decided")
        return not self._has_other_solutions

    @property
    def degenerate(self) -> bool:
        """Whether an LP or QP has other optimal duals, as its active constraints are dependent.

        Some limit, or some bound of a variable that is not fixed, then has one price for a rise and
        another for a fall. Raises SolveError if neither that nor the opposite can be proved.
        """
        if self._has_other_duals is None:
            raise SolveError("whether the optimum is degenerate could not be decided")
        return self._has_other_duals

    @property
    def variables(self) -> pd.DataFrame:
        """A table with a row for each entry of the variables.

        Its columns are `value` and `reduced_cost`. If the problem is unbounded they are `feasible`,
        a feasible point, and `direction`, in which the objective improves from there without end.
        """
        statement = self._statement
        point = self._evidence.point
        names = pd.Index(statement.variable_directory.names, name="variable")
        if self.status == "unbounded" and point is not None:
            start = without_negative_zero(statement.canonical.values(point.x))
            return pd.DataFrame({"feasible": start, "direction": self._ray}, names)
        return pd.DataFrame({"value": self._values, "reduced_cost": self._reduced_costs}, names)

    @property
    def constraints(self) -> pd.DataFrame:
        """A table with a row for each entry of the constraints.

        Its columns are `activity`, `sense`, `limit`, `slack`, `dual` and `shadow_price`, which is
        the dual as a change of the objective for each unit of the limit. An LP or QP also has
        `price_up` and `price_down`, the objective's slope just above the limit and just below it.
        They differ only at a `degenerate` optimum. One is infinite if that move makes the problem
        infeasible, and NaN if it could not be proved in time. If the problem is infeasible, the
        table has only the entries in the conflict, with `sense`, `limit` and `weight` in the proof.
        """
        statement = self._statement
        table = self._statement.table
        names = pd.Index(statement.constraint_directory.names, name="constraint")
        if self.status == "infeasible":
            return self._conflict_table(self._ray)
        activities, limits = statement.activities(self._values)
        duals = statement.duals(self._optimum.z)
        slacks = np.where(duals != 0, 0.0, (table.signs * (limits - activities)).clip(0))
        columns = {"activity": activities, "sense": table.senses, "limit": limits}
        slacks = np.where(table.senses == IN_CONE, np.nan, slacks * (table.senses != "=="))
        columns |= {"slack": without_negative_zero(slacks), "dual": duals}
        columns |= {"shadow_price": self._prices}
        if statement.canonical.cones.polyhedral:
            columns |= dict(zip(("price_up", "price_down"), self._one_sided_prices, strict=True))
        return pd.DataFrame(columns, names)[table.is_stated]

    def ranges(self, *items: Key, time_limit: float | None = None) -> pd.DataFrame:
        """Find how far each cost and each limit can move, alone, before the active set changes.

        In an LP, the solution stays optimal while a cost is in its range, and the duals stay
        optimal while a limit is in its range. In a QP, both move linearly within a range.

        Parameters
        ----------
        *items : cvxpy.Variable, cvxpy.Constraint or str
            The variables and constraints that are wanted. The default is all of them.
        time_limit : float, optional
            The seconds that the call may take. The default is the limit that the solve had.

        Returns
        -------
        DataFrame
            A row for each entry, with its `kind` ("cost" or "limit"), its `value` now, the `lower`
            and `upper` end of its range, and the `slope` of the optimal objective in that range.
            An end that could not be proved, or was not reached in time, is NaN, with a warning.

        Raises
        ------
        InputError
            If an item is not part of the problem, or the problem is not an LP or a QP.
        SolveError
            If the problem is infeasible or unbounded, or its optimum could not be polished.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x = cp.Variable(2, "x", nonneg=True)
        >>> hours = x[0] + 2 * x[1] <= 4
        >>> answer = pz.solve_problem(cp.Problem(cp.Maximize(x[0] + 3 * x[1]), [hours]))
        >>> answer.ranges("x[0]")[["lower", "upper"]].to_numpy().tolist()
        [[-inf, 1.5]]
        """
        entries, limits = self._chosen(items)
        with self._analysis("Finding ranges", checked_time_limit(time_limit)):
            table = pd.concat([self._cost_ranges(entries), self._limit_ranges(limits)])
        if missing := int(table[["lower", "upper"]].isna().any(axis=1).sum()):
            message = f"{missing} of {len(table)} ranges could not be proved in the time allowed"
            warnings.warn(f"{message}, and have an end that is NaN", stacklevel=2)
        return table

    def exact(self, *, time_limit: float | None = None) -> ExactAnswer:
        """Solve an LP again in rational arithmetic, and verify its status with no tolerance.

        Each number in the problem is read as the shortest decimal that gives it, so 0.1 is 1/10.

        Parameters
        ----------
        time_limit : float, optional
            The seconds that the call may take. The default is the limit that the solve had.

        Returns
        -------
        ExactAnswer
            The optimum and its duals, or a ray, in fractions. If the optimum is not unique, it may
            be another one than this answer's.

        Raises
        ------
        InputError
            If the problem is not an LP.
        SolveError
            If the time passes first.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x = cp.Variable()
        >>> pz.solve_problem(cp.Problem(cp.Maximize(x), [0.3 * x <= 0.1])).exact().objective
        Fraction(1, 3)
        """
        from .proving import exact_answer  # It loads FLINT, which nothing else needs.

        seconds = self._options[1] if time_limit is None else time_limit
        with public_call("Solving exactly", seconds, goal="an exact proof was found"):
            return exact_answer(self._statement, self.status)

    @contextmanager
    def _analysis(self, description: str, time_limit: float | None = None) -> Iterator[None]:
        """Run a later analysis under the time limit, without adding to anyone's attempts."""
        with progress.task(description), deadlines.within(time_limit or self._options[1]), inner():
            yield

    def _chosen(self, items: tuple[Key, ...]) -> tuple[Indices, Indices]:
        """Return the numbers of the items' entries: of the variables, and of the constraints."""
        statement = self._statement
        table = self._statement.table
        if not items:
            all_entries = np.arange(len(statement.canonical.positions))
            return all_entries, np.flatnonzero(table.is_stated & table.present)
        entries, limits = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for item in items:
            as_variable = statement.variable_directory.matches(item)
            as_constraint = statement.constraint_directory.matches(item)
            if not as_variable and not as_constraint:
                raise InputError(f"{item!r} is not a variable or a constraint of the problem")
            entries += map(np.ravel, as_variable)
            limits += map(np.ravel, as_constraint)
        limit_entries = np.concatenate(limits)
        return np.concatenate(entries), limit_entries[table.present[limit_entries]]

    def _cost_ranges(self, entries: Indices) -> pd.DataFrame:
        statement = self._statement
        canonical = self._statement.canonical
        columns = canonical.positions[entries]
        factors = statement.sense / canonical.variable_scales[entries]
        allowed_shifts = sensitivity.cost_ranges(self._face, columns) * factors[:, None]
        names = np.array(statement.variable_directory.names, dtype=object)[entries]
        costs = statement.program.c[columns] * factors
        return _range_table(
            "cost", names, costs, _ordered(allowed_shifts, factors), self._values[entries]
        )

    def _limit_ranges(self, entries: Indices) -> pd.DataFrame:
        statement = self._statement
        table = self._statement.table
        rows = table.rows[entries]
        factors = table.signs[entries] / statement.canonical.row_scales[rows]
        allowed_shifts = sensitivity.limit_ranges(self._face, rows) * factors[:, None]
        names = np.array(statement.constraint_directory.names, dtype=object)[entries]
        _, all_limits = statement.activities(self._values)
        limits = all_limits[entries]
        return _range_table(
            "limit", names, limits, _ordered(allowed_shifts, factors), self._prices[entries]
        )

    @property
    def _optimum(self) -> PrimalDual:
        if self.status != "optimal" or self._evidence.point is None:
            instead = "conflict, constraints" if self.status == "infeasible" else "variables"
            raise SolveError(
                f"the problem is {self.status}, so it has no optimum: see {instead}, ray"
            )
        return self._evidence.point

    @property
    def _values(self) -> Array:
        return without_negative_zero(self._statement.canonical.values(self._optimum.x))

    @property
    def _prices(self) -> Array:
        """The shadow price of each entry of the constraints."""
        statement = self._statement
        duals = statement.duals(self._optimum.z)
        return without_negative_zero(-statement.sense * statement.table.signs * duals)

    @property
    def _reduced_costs(self) -> Array:
        bounded = self._statement.table.bounded
        positions = self._statement.canonical.positions
        is_bound = bounded != NO_VARIABLE
        price_of_column = np.zeros(len(self._optimum.x))
        np.add.at(price_of_column, positions[bounded[is_bound]], self._prices[is_bound])
        return price_of_column[positions]

    @property
    def _ray(self) -> Array:
        """The ray in the user's units, scaled so that its largest entry is 1."""
        if self._evidence.ray is None:
            raise SolveError("the problem has an optimum, so it has no ray")
        if self.status == "infeasible":
            return self._weights(self._narrowed[0])
        return _normalised(self._statement.canonical.values(self._evidence.ray))

    def _weights(self, ray: Array) -> Array:
        return _normalised(self._statement.duals(ray))

    def _conflict_table(self, weights: Array) -> pd.DataFrame:
        statement = self._statement
        names = pd.Index(statement.constraint_directory.names, name="constraint")
        _, limits = statement.activities(np.zeros(len(statement.canonical.positions)))
        columns = {"sense": statement.table.senses, "limit": limits, "weight": weights}
        return pd.DataFrame(columns, names)[weights != 0]

    @cached_property
    def _narrowed(self) -> tuple[Array, Report]:
        """The Farkas certificate of an irreducible conflict, and the verdict on it."""
        statement = self._statement
        wide_ray = self._evidence.ray
        assert wide_ray is not None
        with self._analysis("Narrowing the conflict"):
            request = request_for(statement, self._options[0])
            ray, is_irreducible = irreducible(request, statement.table, wide_ray)
        if not (report := conflict_report(statement.program, ray, is_irreducible)).ok:
            raise SolveError(f"the narrowed conflict fails its check: {report.reason}")
        return ray, report

    @cached_property
    def _face(self) -> OptimalFace:
        statement, optimum = self._statement, self._optimum
        if not statement.canonical.cones.polyhedral:
            raise InputError(
                "ranges, unique and degenerate are for an LP or QP, and "
                f"`{statement.nonlinear_part}` makes this problem neither"
            )
        if isinstance(self._evidence, Unpolished):
            raise SolveError("the optimum could not be polished, so its active set is not known")
        return OptimalFace(statement.program, optimum)

    def _can_move(self, directions: Polyhedron) -> bool | None:
        budget = deadlines.within(self._budget)
        with self._analysis("Analysing the optimum"), budget, suppress(deadlines.OutOfTime):
            return sensitivity.can_move(directions)
        return None

    @property
    def _budget(self) -> float:
        """The seconds for an analysis that is read as an attribute, if there is no time limit."""
        return math.inf if self._options[1] else budget_for(self._statement.program.entries)

    @cached_property
    def _has_other_solutions(self) -> bool | None:
        return self._can_move(self._face.solution_directions(self._statement.canonical.positions))

    @cached_property
    def _has_other_duals(self) -> bool | None:
        table = self._statement.table
        face = self._face
        is_active = table.pick(face.binding) > 0
        # The two bounds of a fixed variable always overlap, and say nothing about the model.
        is_attribute = is_active & (table.owners < 0)
        counts = np.bincount(table.bounded[is_attribute])
        is_active &= ~(is_attribute & np.isin(table.bounded, np.flatnonzero(counts > 1)))
        rows = np.isin(np.arange(len(face.binding)), table.rows[is_active])
        return self._can_move(face.multiplier_directions(rows))

    @cached_property
    def _one_sided_prices(self) -> Array:
        """The objective's slope above each entry's limit, and below it.

        The optimal value's slope is minus the least optimal multiplier as b rises, and minus the
        greatest as b falls.
        """
        statement = self._statement
        table = self._statement.table
        entries = np.flatnonzero(table.is_stated & table.present)
        changes = np.zeros((len(table.rows), 2))
        rows = table.rows[entries]
        if isinstance(self._evidence, Unpolished):
            changes[entries] = np.nan
        elif self._has_other_duals is not False:
            with self._analysis("Finding prices"), deadlines.TimeBudget(self._budget):
                ranges = sensitivity.multiplier_ranges(self._face, rows)
            changes[entries] = ranges * statement.canonical.row_scales[rows, None]
        prices = self._prices - statement.sense * table.signs * _ordered(changes, table.signs).T
        return without_negative_zero(np.where(_cancels(prices, self._prices), 0.0, prices))

    def __repr__(self) -> str:
        if self.status == "optimal":
            return f"Answer: optimal, with objective {self.objective:.10g}"
        if self.status == "infeasible":
            head = "These cannot hold together:"
            lines = list(self.constraints.index)
        else:
            nonzero_steps = self.variables["direction"].loc[lambda steps: steps != 0]
            head = "The objective improves without end in this direction:"
            lines = [f"{name} {step:+.6g}" for name, step in nonzero_steps.items()]
        return self._with_lines(f"Answer: {self.status}. {head}", lines)

    @staticmethod
    def _with_lines(head: str, lines: list[str]) -> str:
        remainder = [f"and {len(lines) - _LINES_SHOWN} more"] if len(lines) > _LINES_SHOWN else []
        return "\n  ".join([head, *lines[:_LINES_SHOWN], *remainder])


def _normalised(ray: Array) -> Array:
    return without_negative_zero(ray / (np.abs(ray).max(initial=0.0) or 1.0))


def _cancels(sums: Array, terms: Array) -> Mask:
    """Return whether each sum is only the rounding error of its terms."""
    return np.abs(sums) <= tol.TIE_TOL * np.abs(terms)


def _ordered(pairs: Array, factors: Array) -> Array:
    """Return the pairs, with the two swapped where a negative factor has reversed their order."""
    return np.where(factors[:, None] > 0, pairs, pairs[:, ::-1])


def _range_table(
    kind: str, names: np.ndarray, values: Array, allowed_shifts: Array, slopes: Array
) -> pd.DataFrame:
    ends = values[:, None] + allowed_shifts
    ends = np.where(_cancels(ends, values[:, None]), 0.0, ends)
    columns = {
        "value": without_negative_zero(values),
        "lower": ends[:, 0],
        "upper": ends[:, 1],
        "slope": slopes,
    }
    return pd.DataFrame({"kind": kind, **columns}, pd.Index(names, name="name"))
