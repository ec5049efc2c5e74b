"""Recover the multipliers of a known solution, where the solve has not kept them.

That is so on an exact path, after an outside solver, and for results that were pickled. One
proximal step from the solution finds them (see `multipliers.proximal`).
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from penalized_problems.core import Convex

from ...arrays import Array, Indices
from ...check.declared import unknown_norms
from ...cone import CanonicalForm
from ...data import Data
from ...declarations import Declared, declared
from ..multipliers.proximal import ProximalStep
from ..points.optima import Optimum
from ..preparation.growth import estimated_curvature

#: Takes a declaration, and returns a problem with the same solutions and one of its equations.
Rewrite = Callable[[Declared], tuple[cp.Problem, cp.Constraint]]


def product_columns(canonical: CanonicalForm, link: Indices) -> Indices:
    """Return the columns of the Variable `product`, which `detaching` puts in place of the data.

    `link` holds the rows of the equation that defines it. Without X they have no other entry.
    """
    return canonical.pattern[link].indices


def loss_factor(optimum: Optimum) -> float:
    """Return the factor on the loss, in a program that has  |product|^2 / 2  in its place."""
    column = product_columns(optimum.canonical, optimum.link[:1])[0]
    return float(optimum.program.P[column, column] / optimum.canonical.column_scales[column] ** 2)


class Recovery:
    """Finds primal-dual solutions of a rewritten declaration, each from the one before.

    If `is_detached`, the rewrite is `detaching.without_loss`. The loss is then replaced by its
    tangent at the solution, so that the program holds the penalty alone.
    """

    def __init__(self, method: Convex, rewrite: Rewrite, is_detached: bool) -> None:
        self._method = method
        self._rewrite = rewrite
        self._is_detached = is_detached
        self.declaration: Declared | None = None

    def optimum(self, data: Data, lam: float, beta: Array, intercept: float) -> Optimum:
        """Return the optimum with these coefficients. Raises SolveError if it is not found."""
        row = np.append(beta, intercept)
        if self.declaration is None or not self.declaration.suits(lam):
            self._compile(data, lam, row)
        canonical = self._step.canonical
        program = canonical.at(np.ravel(self._method.parameter(lam)))
        optimum = Optimum(canonical, program, None, self._rows)  # type: ignore[arg-type]
        if self._is_detached:
            gradient = np.zeros(len(program.c))
            slopes = -loss_factor(optimum) * data.correlations(beta[None], np.zeros(1))[0]
            gradient[canonical.positions] = slopes * canonical.variable_scales
            program = program.moved(gradient, 0 * program.b)
        return optimum._replace(point=self._step.solve(program, row, lam).point)

    def _compile(self, data: Data, lam: float, row: Array) -> None:
        """Canonicalise the rewritten declaration, scaled to suit lam, and set up its step."""
        method = self._method
        declaration = declared(method, data, lam)
        problem, equation = self._rewrite(declaration)
        canonical = CanonicalForm(
            problem,
            declaration.parameter,
            declaration.unknowns,
            declaration.parameter.value,
            equation if self._is_detached else None,
        )
        curvature = estimated_curvature(method, data, lam, row, data.squares.y_norm or 1.0)
        self._step = ProximalStep(canonical, curvature, unknown_norms(method, data, True))
        self._rows = canonical.rows[equation.id]
        self.declaration = declaration
