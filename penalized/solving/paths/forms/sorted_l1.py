"""A sorted l1 penalty: a homotopy over clusters, and semismooth Newton on grids."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from penalized_problems.core import Convex, SortedL1
from penalized_solvers.homotopy.sorted_l1 import sorted_l1_path
from penalized_solvers.newton.semismooth import sorted_l1_point

from ....arrays import Array
from ....data import Data, design
from ..steppers import Stepper, step_by_points
from .base import Attempt, Engine, Range

_MANY_COLUMNS = 40


class SortedL1Engine(Engine[SortedL1]):
    tracer, stepping = "homotopy over clusters", "semismooth Newton"

    @property
    def is_costly(self) -> bool:
        return self.data.p > _MANY_COLUMNS

    def attempts(self, wanted: Range, memory: dict[str, Any]) -> Iterator[Attempt]:
        wanted.require_affordable(min(self.data.X.shape), "sorted")
        small = self.data.squares.compressed
        X, weights = design.dense(small.X), self.form.weights
        for careful in (False, True):
            yield partial(sorted_l1_path, X, small.y, weights, wanted.stop, wanted.stored, careful)

    def point(self, data: Data, lam: float, near: Array) -> Array:
        small = data.squares.compressed
        X = np.asfortranarray(design.dense(small.X))
        return sorted_l1_point(X, small.y, lam * self.form.weights, near)

    def stepper(self, method: Convex) -> Stepper:
        return partial(step_by_points, method, self.data, self.point)
