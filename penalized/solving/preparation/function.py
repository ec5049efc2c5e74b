"""Evaluate a part of a declaration at given coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from penalized_problems.core import Convex
from penalized_problems.core.matrix_model import MatrixModel
from penalized_problems.core.trees import Node

from ...arrays import Array
from ...data import Data
from ...declarations.building import Build, Built, built, without_definitions
from ...declarations.traits import fits_intercept
from .minimiser import Minimiser


@dataclass(frozen=True)
class Function:
    """A part of a declaration as a function of beta, the intercept and perhaps lam.

    Any Variables of the user's own are minimised over.
    """

    minimiser: Minimiser
    intercept: Callable[[Array, Array | float], float]
    built: Built
    roots: list[Node]

    @classmethod
    def of(cls, build: Build, method: Convex, data: Data, *extra_inputs: Node) -> "Function":
        """Return the function that `build` declares on these data, with any further inputs."""
        declaration = built(build, method, data)
        is_fitted = fits_intercept(method, data)
        model = declaration.model

        def intercept(beta: Array, centred_intercept: Array | float) -> Any:
            """Return the model's intercept, which absorbs the column means of a sparse X."""
            if isinstance(model, MatrixModel):
                return centred_intercept + np.zeros(model.y.shape[1])
            return (
                centred_intercept
                if is_fitted or model.intercept is None
                else -float(data.X.means @ beta)
            )

        roots = without_definitions(model, declaration.roots)
        return cls(
            Minimiser(roots, [model.beta, model.intercept, *extra_inputs]),
            intercept,
            declaration,
            roots,
        )

    def inputs(
        self, beta: Array, centred_intercept: Array | float, *extra_inputs: Any
    ) -> tuple[Any, ...]:
        """Return the values of the minimiser's inputs."""
        return beta, np.atleast_1d(self.intercept(beta, centred_intercept)), *extra_inputs

    def __call__(
        self, beta: Array, centred_intercept: Array | float = 0.0, *extra_inputs: Any
    ) -> float:
        return self.minimiser.value(*self.inputs(beta, centred_intercept, *extra_inputs))
