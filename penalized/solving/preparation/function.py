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
    intercept: Callable[[Array, float], float]
    built: Built
    roots: list[Node]

    @classmethod
    def of(cls, build: Build, method: Convex, data: Data, *more: Node) -> "Function":
        """The function that `build` declares on these data. `more` are further inputs."""
        made, free = built(build, method, data), fits_intercept(method, data)
        model = made.model

        def intercept(beta: Array, level: float) -> Any:
            """The model's intercept. A sparse X is not centred, so this takes up its means."""
            if isinstance(model, MatrixModel):
                return level + np.zeros(model.y.shape[1])
            return level if free or model.intercept is None else -float(data.X.means @ beta)

        roots = without_definitions(model, made.roots)
        return cls(Minimiser(roots, [model.beta, model.intercept, *more]), intercept, made, roots)

    def inputs(self, beta: Array, level: float, *more: Any) -> tuple[Any, ...]:
        """The values of the minimiser's inputs."""
        return beta, np.atleast_1d(self.intercept(beta, level)), *more

    def __call__(self, beta: Array, level: float = 0.0, *more: Any) -> float:
        return self.minimiser.value(*self.inputs(beta, level, *more))
