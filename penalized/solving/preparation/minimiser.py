"""Partial minimisation: the value of an expression at given inputs, over any other Variables.

A penalty such as the latent group lasso has Variables of its own. Its value at beta is the optimum
of a small cone program, which is compiled once with the inputs as Parameters.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression

from penalized_problems.core import trees
from penalized_problems.core.trees import Node
from penalized_problems.core.vetting import vetted
from penalized_solvers.tolerances import CERTIFICATE, NEGLIGIBLE, RANK_TOL, SUM_NOISE

from ...arrays import Array
from ...check.cone import kkt_violation
from ...cone import CanonicalForm, ConeProgram, PrimalDual
from ...data.coefficients import equalise
from ...declarations.conditioning import balanced, with_fresh_variables
from ...errors import SolveError
from ..polisher import Polisher

#: The small program is compiled again when its inputs have grown or shrunk by this factor.
_RESCALE_FACTOR = 256.0


class PartialMinimum(NamedTuple):
    """The least value and the Variables that attain it. The value is inf if none are feasible."""

    value: float
    variable_values: list[Array]


class Minimiser:
    """Minimises the first of `roots` subject to the rest, for given values of the `inputs`.

    A constraint that holds no other Variable is about the inputs alone, and is ignored.
    """

    def __init__(self, roots: Sequence[Node], inputs: Sequence[Node]) -> None:
        self.expression = roots[0]
        self.inputs = [id(leaf) for leaf in inputs]
        self.user_variables = [v for v in trees.variables(*roots) if id(v) not in self.inputs]
        self._compiled: dict[int, tuple[CanonicalForm, Polisher]] = {}
        if self.user_variables:
            parts = roots[0].args if isinstance(roots[0], AddExpression) else [roots[0]]
            self._constant_terms = [part for part in parts if not self._has_user_variable(part)]
            objective = sum(filter(self._has_user_variable, parts), cp.Constant(0.0))
            self._isolate([objective, *filter(self._has_user_variable, roots[1:])])

    def _has_user_variable(self, node: Node) -> bool:
        """Return whether the node holds a Variable that is to be minimised over."""
        return any(id(variable) not in self.inputs for variable in trees.variables(node))

    def _isolate(self, roots: list[Node]) -> None:
        """Put a Parameter for each largest subexpression of the inputs, which keeps X out."""
        self._input_expressions = [
            node
            for node in trees.nodes(*roots, through=self._has_user_variable)
            if not self._has_user_variable(node)
            and any(id(n) in self.inputs for n in trees.nodes(node))
        ]
        self._parameters = [
            cp.Parameter(n.shape, nonneg=n.is_nonneg()) for n in self._input_expressions
        ]
        # cvxpy's DPP rules forbid a product of lam and another Parameter. So a part that holds beta
        # becomes a Variable, which an equation pins to its Parameter.
        self._stand_ins = [
            cp.Variable(node.shape, nonneg=node.is_nonneg()) if node.variables() else parameter
            for node, parameter in zip(self._input_expressions, self._parameters, strict=True)
        ]
        rebuild = trees.substituter(
            dict(zip(map(id, self._input_expressions), self._stand_ins, strict=True))
        )
        pins = [
            a == b for a, b in zip(self._stand_ins, self._parameters, strict=True) if a is not b
        ]
        self._roots, self._copies = with_fresh_variables(
            vetted(*map(rebuild, roots), *pins), self.user_variables
        )

    def value(self, *values: Any) -> float:
        """Return the least value alone, given a value for each input."""
        return self(*values).value

    def __call__(self, *values: Any) -> PartialMinimum:
        """Return the least value and where it is attained, given a value for each input."""
        input_values = dict(zip(self.inputs, values, strict=True))
        if not self.user_variables:
            return PartialMinimum(float(np.sum(trees.evaluate(self.expression, input_values))), [])
        parts = [
            np.asarray(trees.evaluate(node, input_values), float)
            for node in self._input_expressions
        ]
        entries = np.concatenate([np.empty(0), *(part.ravel() for part in parts)])
        if not np.isfinite(entries).all():
            return PartialMinimum(np.inf, [])
        canonical, polisher = self._program(parts, entries)
        program = canonical.at(entries)
        point = polisher.solve(program)
        if isinstance(point, str) and point == "inaccurate":  # Near ties are made exact.
            entries = equalise(entries, RANK_TOL)
            program = canonical.at(entries)
            point = polisher.solve(program)
        if isinstance(point, str):
            if point == "inaccurate":
                raise SolveError(
                    f"no best values are found for the method's own Variables: {point}"
                )
            return PartialMinimum(np.inf if point == "infeasible" else -np.inf, [])
        value = point.x @ (program.P @ point.x / 2 + program.c) + canonical.offset(entries)
        value += sum(np.sum(trees.evaluate(part, input_values)) for part in self._constant_terms)
        flat_values = np.split(
            canonical.values(_with_exact_zeros(program, point)),
            np.cumsum([v.size for v in self.user_variables])[:-1],
        )
        return PartialMinimum(
            float(value),
            [a.reshape(v.shape) for a, v in zip(flat_values, self.user_variables, strict=True)],
        )

    def _program(self, parts: list[Array], entries: Array) -> tuple[CanonicalForm, Polisher]:
        """Return the compiled program, scaled to suit inputs of this magnitude."""
        magnitude = float(np.abs(max(parts, key=np.size, default=1.0)).mean()) or 1.0
        key = round(np.log(magnitude) / np.log(_RESCALE_FACTOR))
        if key not in self._compiled:
            typical = dict(zip(map(id, self._stand_ins), parts, strict=True))
            objective, *constraints = balanced(self._roots, typical, magnitude)
            problem = cp.Problem(cp.Minimize(objective), constraints)
            self._compiled[key] = (
                CanonicalForm(problem, self._parameters, self._copies, entries),
                Polisher(),
            )
        return self._compiled[key]


def _with_exact_zeros(program: ConeProgram, point: PrimalDual) -> Array:
    """Return x with zeros in place of the solver's error, such as in a latent group that is unused.

    A small entry may instead be one that is merely dwarfed by others. So the rounded point must
    still satisfy the KKT conditions, in which each equation is measured against its own terms.
    """
    x = point.x
    largest = np.abs(np.append(x, program.b)).max()
    errors = (RANK_TOL, SUM_NOISE) if program.cones.is_linear_or_soc else (CERTIFICATE, RANK_TOL)
    for error in errors:
        rounded = np.where(np.abs(x) > error * largest, x, 0.0)
        if np.array_equal(rounded, x):
            break
        allowed = max(2 * kkt_violation(program, point), NEGLIGIBLE)
        if kkt_violation(program, PrimalDual(rounded, point.z, point.s)) <= allowed:
            return rounded
    return x
