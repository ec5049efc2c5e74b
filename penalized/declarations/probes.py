"""Run a declaration on a few made-up rows, to see what it reads and what changes its values."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, cast

import cvxpy as cp
import numpy as np

from penalized_problems.core import Convex, Model, Penalized, trees
from penalized_problems.core.kinds import loss_term
from penalized_problems.core.trees import Node
from penalized_solvers.tolerances import SAME_FUNCTION

from ..arrays import Array

#: What a model holds of the rows themselves, as against what the family makes of them.
RAW = frozenset({"X", "y", "fitted", "residual", "ones", "intercept"})
_ROWS = 7


class Sample(NamedTuple):
    """Centred rows, with responses of about the size `scale`."""

    X: Array
    y: Array
    ones: Array
    scale: float
    level: float

    @classmethod
    def of(cls, p: int, scale: float = 1.0, seed: int = 0) -> "Sample":
        table = np.random.default_rng(seed).standard_normal((_ROWS, p + 1))
        table -= table.mean(axis=0)
        return cls(table[:, 1:], scale * table[:, 0], np.ones(_ROWS), scale, 0.3 * scale)

    def rotated(self) -> "Sample":
        Q = np.linalg.qr(np.random.default_rng(1).standard_normal((_ROWS, _ROWS)))[0]
        return self._replace(X=Q @ self.X, y=Q @ self.y, ones=Q @ self.ones)

    def padded(self) -> "Sample":
        """With some rows of zeros."""
        y, ones = (np.pad(column, (0, 3)) for column in (self.y, self.ones))
        return self._replace(X=np.pad(self.X, ((0, 3), (0, 0))), y=y, ones=ones)

    def shifted(self) -> "Sample":
        return self._replace(y=self.y + 1.7 * self.scale, level=self.level + 1.7 * self.scale)

    def model(self) -> Model:
        return Model(self.X, self.y, ones=self.ones)


class Watched:
    """Stands in for a model, and notes what is read. The raw data come from `raw`."""

    def __init__(self, model: Model, raw: Model) -> None:
        self._model, self._raw = model, raw
        self._reads: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        self._reads.add(name)
        return getattr(self._raw if name in RAW else self._model, name)


def splits(method: Convex) -> bool:
    """Whether the problem is  misfit + lam * regularizer,  so that only the first sees the data."""
    return type(method).declare is Penalized.declare and type(method).parameter is Convex.parameter


def lam_parameter(method: Convex, name: str = "lam") -> cp.Parameter:
    return cp.Parameter(np.shape(method.parameter(1.0)), name, nonneg=True)


def without_definitions(model: Model, roots: list[Node]) -> list[Node]:
    """With the residual itself in place of the variable that `covariances` makes for it."""
    if not model._definitions:
        return roots
    inline = trees.substituter({id(model._residual): model.residual})
    defining = {constraint.id for constraint in model._definitions}
    return [inline(roots[0]), *(inline(c) for c in roots[1:] if c.id not in defining)]


def sides(roots: list[Node]) -> list[cp.Expression]:
    """The objective, and the expressions whose values decide each constraint."""
    parts = ([c.expr] if len(c.args) == 2 and is_comparison(c) else c.args for c in roots[1:])
    return [roots[0], *(side for part in parts for side in part)]


def is_comparison(constraint: Node) -> bool:
    return isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)


def pattern(shape: int | tuple[int, ...], seed: int = 0) -> Array:
    """Numbers of either sign, between a half and one and a half in size."""
    random = np.random.default_rng(seed)
    return np.asarray(random.uniform(0.5, 1.5, shape) * random.choice([-1.0, 1.0], shape))


def agree(first: Any, second: Any) -> bool:
    """Infinite entries must match, as those of a bound do. A single number must be finite."""
    if np.shape(first) != np.shape(second):
        return False
    both = np.array([first, second], float).reshape(2, -1)
    if np.ndim(first):
        both = both[:, ~(np.isinf(both[0]) & (both[0] == both[1]))]
    if not np.isfinite(both).all():
        return False
    return bool((np.abs(both[0] - both[1]) <= SAME_FUNCTION * np.abs(both).max(initial=0.0)).all())


class Probe:
    """The part of a declaration that sees the data, on one sample. It may have failed there."""

    def __init__(self, method: Convex, sample: Sample, raw: Sample | None = None) -> None:
        self.sample, self.model, self.lam = sample, sample.model(), lam_parameter(method)
        self._raw = self.model if raw is None else raw.model()
        self._raw.beta = self.model.beta
        watched = Watched(self.model, self._raw)
        self.reads, self.roots = watched._reads, []
        try:
            with np.errstate(all="ignore"):
                self.roots = without_definitions(self.model, self._run(method, watched))
        except Exception:  # such as for a vector of the real length. Real data will tell.
            return

    def _run(self, method: Convex, watched: Watched) -> list[Node]:
        if splits(method):
            loss, constraints = loss_term(cast(Penalized, method), cast(Model, watched))
            return [loss, *constraints]
        problem = method.declare(cast(Model, watched), self.lam)
        return [problem.objective.expr, *problem.constraints]

    @cached_property
    def values(self) -> list[Any]:
        """At a few points. With beta and lam at zero, nothing can drown out the loss."""
        return [trees.evaluate(side, at) for at in self._points() for side in sides(self.roots)]

    def _points(self) -> Iterator[dict[int, Any]]:
        scale, leaves = self.sample.scale, trees.variables(*self.roots)
        for size, lam in ((0.0, 0.0), (scale, 0.0), (scale, scale)):
            point: dict[int, Any] = {
                id(v): scale * np.abs(pattern(v.shape, k)) for k, v in enumerate(leaves)
            }
            point[id(self.model.beta)] = size * pattern(self.model.beta.size)
            point[id(self.lam)] = np.full(self.lam.shape, lam)
            for model in (self.model, self._raw):
                point[id(model.intercept)] = np.array([self.sample.level])
            yield point

    def matches(self, other: "Probe") -> bool:
        if not self.roots or len(self.values) != len(other.values):
            return False
        return all(map(agree, self.values, other.values))

    @property
    def adds_loss(self) -> bool:
        """Whether `model.loss` is at most a term of the objective, so that its constant is moot."""
        loss = vars(self.model).get("loss")
        if loss is None or not self.roots:
            return True
        plain = trees.nodes(self.roots[0], through=trees.is_linear)
        inside = [*(n for n in plain if n is not loss and not trees.is_linear(n)), *self.roots[1:]]
        return all(node is not loss for node in trees.nodes(*inside))
