"""`Answer.exact`: the status of an LP, with its proof in rational numbers."""

import json
import os
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np

from ..check import Report
from ..cone.affine import NO_ROW
from ..errors import InputError, SolveError
from ..files import writing
from .expressions import substitute
from .names import Key, Quantity, Vocabulary


@dataclass(frozen=True, repr=False, eq=False)
class ExactAnswer:
    """The status of an LP with its proof in rational numbers, verified with no tolerance.

    `Answer.exact` returns one. A scalar comes as a `fractions.Fraction`, and an array as an array
    of them.

    Attributes
    ----------
    status : str
        "optimal", "infeasible" or "unbounded". It can differ from the floating-point status, if
        that rested on the tolerance.
    objective : Fraction or float
        The optimal value. It is an infinite float if there is none.
    certificate : Report
        The checker's verdict, whose tolerance is 0.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> x = cp.Variable(name="x")
    >>> pz.solve_problem(cp.Problem(cp.Maximize(x), [3 * x + 0.1 <= 0.3])).exact()
    ExactAnswer: optimal, with objective 1/15
    """

    status: str
    objective: Fraction | float
    certificate: Report
    _vocabulary: Vocabulary
    #: The column of each entry of the variables, and the row of each entry of the constraints.
    _places: tuple[np.ndarray, np.ndarray]
    #: The program and its proof, under the keys of the file.
    _proof: dict[str, Any]

    def value(self, expression: Quantity) -> Fraction | np.ndarray:
        """Evaluate a variable, or an affine expression in the variables, at the optimum.

        Parameters
        ----------
        expression : cvxpy.Expression, cvxpy objective or str
            What to evaluate, or the name of a variable or of one entry.

        Returns
        -------
        Fraction or ndarray
            The value, in the expression's shape.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x = cp.Variable(name="x")
        >>> pz.solve_problem(cp.Problem(cp.Maximize(x), [3 * x <= 1])).exact().value(x)
        Fraction(1, 3)
        """
        from .rationals import evaluated

        self._require("optimal")
        entries = self._entries("x")
        find = self._vocabulary.variables.find
        if isinstance(expression, str | cp.Variable):
            return entries[find(expression)]
        expression = getattr(expression, "expr", expression)
        self._vocabulary.value(expression, np.zeros(len(entries)))  # This refuses foreign ones.
        leaves = {
            p.id: cp.Constant(self._vocabulary.parameter(p, 0.0)) for p in expression.parameters()
        }
        return evaluated(substitute(expression, leaves), lambda variable: entries[find(variable)])

    def dual(self, constraint: Key) -> Fraction | np.ndarray:
        """Return a constraint's multipliers at the optimum, with cvxpy's signs.

        Parameters
        ----------
        constraint : cvxpy.Constraint or str
            The constraint, its label, or the name of one entry.

        Returns
        -------
        Fraction or ndarray
            The multipliers, in the constraint's shape.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x = cp.Variable(name="x")
        >>> cap = 3 * x <= 1
        >>> pz.solve_problem(cp.Problem(cp.Maximize(x), [cap])).exact().dual(cap)
        Fraction(1, 3)
        """
        self._require("optimal")
        return self._multipliers(constraint)

    def ray(self, item: Key) -> Fraction | np.ndarray:
        """Return one part of the proof that the problem has no optimum.

        Parameters
        ----------
        item : cvxpy.Constraint, cvxpy.Variable or str
            A constraint if the problem is infeasible, and a variable if it is unbounded.

        Returns
        -------
        Fraction or ndarray
            The constraint's weights in a Farkas certificate, or the variable's part of a direction
            that improves the objective without end. It need not be the ray of `Answer.ray`.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x = cp.Variable(name="x", nonneg=True)
        >>> pz.solve_problem(cp.Problem(cp.Maximize(x))).exact().ray(x)
        Fraction(1, 1)
        """
        self._require("infeasible", "unbounded")
        if self.status == "infeasible":
            return self._multipliers(item)
        return self._entries("ray")[self._vocabulary.variables.find(item)]

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the LP and its proof as JSON, which the script in the manual checks on its own.

        Parameters
        ----------
        file : str or path
            Where to write. An existing file is replaced.

        Examples
        --------
        >>> import json, pathlib, tempfile
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x = cp.Variable(name="x")
        >>> exact = pz.solve_problem(cp.Problem(cp.Maximize(x), [3 * x <= 1])).exact()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     exact.save(file := pathlib.Path(folder, "proof.json"))
        ...     json.loads(file.read_text())["objective"]
        '1/3'
        """
        writing.write_bytes(file, json.dumps(self._proof, default=in_digits).encode() + b"\n")

    def _require(self, *statuses: str) -> None:
        if self.status not in statuses:
            lacking = "ray" if self.status == "optimal" else "optimum"
            raise SolveError(f"the problem is {self.status}, so it has no {lacking}")

    def _entries(self, key: str) -> np.ndarray:
        return np.array(self._proof[key], dtype=object)[self._places[0]]

    def _multipliers(self, constraint: Key) -> Fraction | np.ndarray:
        rows, z = self._places[1], self._proof["z"]
        entries = [Fraction(0) if row == NO_ROW else z[row] for row in rows]
        spare = [None] * (len(self._vocabulary.senses) - len(entries))
        found = np.asarray(self._vocabulary.dual(constraint, np.array(entries + spare, object)))
        if any(entry is None for entry in found.flat):
            raise InputError("a variable's own bound has no exact dual: state it as a constraint")
        return found[()]

    def __repr__(self) -> str:
        if not isinstance(self.objective, Fraction):
            return f"ExactAnswer: {self.status}"
        return f"ExactAnswer: optimal, with objective {in_digits(self.objective)}"


def in_digits(value: Fraction) -> str:
    """Return the fraction as text. Python's own `str` refuses more than 4300 digits."""
    from flint import fmpq

    return str(fmpq(value.numerator, value.denominator))
