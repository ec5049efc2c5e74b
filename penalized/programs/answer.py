"""What `solve_problem` returns."""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
import pandas as pd

from ..arrays import Array, Indices, without_negative_zero
from ..attempts import Attempt
from ..calls import public_call
from ..check import Report
from ..cone import Certificate, PrimalDual
from ..errors import InputError, SolveError
from .constraints import NO_VARIABLE
from .names import Key, Quantity
from .sensitivity import OptimalFace
from .statement import ProblemStatement

#: A printed answer lists this many members of a conflict or of a ray, and counts the rest.
_LINES_SHOWN = 12


@dataclass(frozen=True, repr=False, eq=False)
class Answer:
    """The certified status of an LP or QP, with its solution or its proof.

    `solve_problem` returns one. Wherever a variable or a constraint is asked for, its name or the
    name of one entry will do.

    Attributes
    ----------
    status : str
        "optimal", "infeasible" or "unbounded".
    objective : float
        The optimal value. As in cvxpy, it is infinite if there is none.
    certificate : Report
        The checker's verdict on the solution, or on the proof that there is none.
    solver : str
        The engine whose answer was certified: an outside solver such as "HIGHS"; "pivoting" for
        our own simplex method; or "phase I" for the search for a ray.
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
    certificate: Report
    solver: str
    attempts: tuple[Attempt, ...]
    _statement: ProblemStatement
    _evidence: Certificate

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

    def dual(self, constraint: Key) -> Array:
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
        """Return the objective's change for each unit by which an entry rises with its bound.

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

    def ray(self, item: Key) -> Array:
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
        """Constraints that cannot hold together, though they can without any one of them.

        The variables' attributes count as given. `constraints` narrows it down to single entries,
        and shows the attributes too. It is empty unless the problem is infeasible.
        """
        if self.status != "infeasible":
            return []
        owners = np.unique(self._statement.table.owners[self._ray != 0])
        return [self._statement.stated[k] for k in owners if k >= 0]

    @property
    def unique(self) -> bool:
        """Whether no other values of the variables are optimal. This is not certified."""
        return self._face.is_unique(self._statement.canonical.positions)

    @property
    def variables(self) -> pd.DataFrame:
        """A table with a row for each entry of the variables.

        Its columns are `value` and `reduced_cost`. If the problem is unbounded they are `feasible`,
        a feasible point, and `direction`, in which the objective improves from there without end.
        """
        statement, point = self._statement, self._evidence.point
        names = pd.Index(statement.variable_directory.names, name="variable")
        if self.status == "unbounded" and point is not None:
            start = without_negative_zero(statement.canonical.values(point.x))
            return pd.DataFrame({"feasible": start, "direction": self._ray}, names)
        return pd.DataFrame({"value": self._values, "reduced_cost": self._reduced_costs}, names)

    @property
    def constraints(self) -> pd.DataFrame:
        """A table with a row for each entry of the constraints.

        Its columns are `activity`, `sense`, `limit`, `slack`, `dual` and `shadow_price`, which is
        the objective's change for each unit by which the limit rises. If the problem is infeasible,
        it has only the entries in the conflict, with `sense`, `limit` and `weight` in the proof.
        """
        statement, table = self._statement, self._statement.table
        names = pd.Index(statement.constraint_directory.names, name="constraint")
        if self.status == "infeasible":
            _, limits = statement.activities(np.zeros(len(statement.canonical.positions)))
            columns = {"sense": table.senses, "limit": limits, "weight": self._ray}
            return pd.DataFrame(columns, names)[self._ray != 0]
        activities, limits = statement.activities(self._values)
        duals = statement.duals(self._optimum.z)
        slacks = np.where(duals != 0, 0.0, (table.signs * (limits - activities)).clip(0))
        columns = {"activity": activities, "sense": table.senses, "limit": limits}
        columns |= {"slack": without_negative_zero(slacks * (table.senses != "==")), "dual": duals}
        return pd.DataFrame(columns | {"shadow_price": self._prices}, names)[table.owners >= 0]

    def ranges(self, *items: Key) -> pd.DataFrame:
        """Find how far each cost and each limit can move, alone, before the active set changes.

        In an LP, the solution stays optimal while a cost is in its range, and the duals stay
        optimal while a limit is in its range. In a QP, both move linearly within a range.

        Parameters
        ----------
        *items : cvxpy.Variable, cvxpy.Constraint or str
            The variables and constraints that are wanted. The default is all of them. Each entry
            takes up to two LPs, whose results are not certified.

        Returns
        -------
        DataFrame
            A row for each entry, with its `kind` ("cost" or "limit"), its `value` now, the `lower`
            and `upper` end of its range, and the `slope` of the optimal objective in that range.

        Raises
        ------
        InputError
            If an item is not part of the problem.
        SolveError
            If the problem is infeasible or unbounded, or one of the LPs cannot be solved.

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
        with public_call("Finding ranges"):
            return pd.concat([self._cost_ranges(entries), self._limit_ranges(limits)])

    def _chosen(self, items: tuple[Key, ...]) -> tuple[Indices, Indices]:
        """Return the numbers of the items' entries: of the variables, and of the constraints."""
        statement, table = self._statement, self._statement.table
        if not items:
            all_entries = np.arange(len(statement.canonical.positions))
            return all_entries, np.flatnonzero((table.owners >= 0) & table.present)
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
        statement, canonical = self._statement, self._statement.canonical
        columns = canonical.positions[entries]
        factors = statement.sense / canonical.variable_scales[entries]
        allowed_shifts = self._face.cost_ranges(columns) * factors[:, None]
        names = np.array(statement.variable_directory.names, dtype=object)[entries]
        costs = statement.program.c[columns] * factors
        return _range_table("cost", names, costs, allowed_shifts, self._values[entries])

    def _limit_ranges(self, entries: Indices) -> pd.DataFrame:
        statement, table = self._statement, self._statement.table
        rows = table.rows[entries]
        factors = table.signs[entries] / statement.canonical.row_scales[rows]
        allowed_shifts = self._face.limit_ranges(rows) * factors[:, None]
        names = np.array(statement.constraint_directory.names, dtype=object)[entries]
        _, all_limits = statement.activities(self._values)
        limits = all_limits[entries]
        return _range_table("limit", names, limits, allowed_shifts, self._prices[entries])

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
        bounded, positions = self._statement.table.bounded, self._statement.canonical.positions
        is_bound = bounded != NO_VARIABLE
        price_of_column = np.zeros(len(self._optimum.x))
        np.add.at(price_of_column, positions[bounded[is_bound]], self._prices[is_bound])
        return price_of_column[positions]

    @property
    def _ray(self) -> Array:
        """The ray in the user's units, scaled so that its largest entry is 1."""
        statement, ray = self._statement, self._evidence.ray
        if ray is None:
            raise SolveError("the problem has an optimum, so it has no ray")
        to_user_scale = (
            statement.duals if self.status == "infeasible" else statement.canonical.values
        )
        user_ray = to_user_scale(ray)
        return without_negative_zero(user_ray / np.abs(user_ray).max())

    @cached_property
    def _face(self) -> OptimalFace:
        return OptimalFace(self._statement.program, self._optimum)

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
        remainder = [f"and {len(lines) - _LINES_SHOWN} more"] if len(lines) > _LINES_SHOWN else []
        return "\n  ".join([f"Answer: {self.status}. {head}", *lines[:_LINES_SHOWN], *remainder])


def _range_table(
    kind: str, names: np.ndarray, values: Array, allowed_shifts: Array, slopes: Array
) -> pd.DataFrame:
    ends = without_negative_zero(values[:, None] + np.sort(allowed_shifts, axis=1))
    columns = {
        "value": without_negative_zero(values),
        "lower": ends[:, 0],
        "upper": ends[:, 1],
        "slope": slopes,
    }
    return pd.DataFrame({"kind": kind, **columns}, pd.Index(names, name="name"))
