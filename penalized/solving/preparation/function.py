"""A part of a declaration as a function that can be evaluated."""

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
from ...declarations.traits import has_level
from .minimiser import Minimiser


@dataclass(frozen=True)
class Function:
    """Some part of a declaration, as a function of beta, the level and perhaps lam."""

    minimiser: Minimiser
    intercept: Callable[[Array, float], float]
    built: Built
    roots: list[Node]

    @classmethod
    def of(cls, build: Build, method: Convex, data: Data, *more: Node) -> "Function":
        """`more` are further inputs."""
        made, free = built(build, method, data), has_level(method, data)
        model = made.model

        def intercept(beta: Array, level: float) -> Any:
            """A sparse X is not centred, which moves it."""
            if isinstance(model, MatrixModel):
                return level + np.zeros(model.y.shape[1])
            return level if free or model.intercept is None else -float(data.X.means @ beta)

        roots = without_definitions(model, made.roots)
        return cls(Minimiser(roots, [model.beta, model.intercept, *more]), intercept, made, roots)

    def inputs(self, beta: Array, level: float, *more: Any) -> tuple[Any, ...]:
        return beta, np.atleast_1d(self.intercept(beta, level)), *more

    def __call__(self, beta: Array, level: float = 0.0, *more: Any) -> float:
        return self.minimiser.value(*self.inputs(beta, level, *more))
