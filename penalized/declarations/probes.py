"""Run a declaration on a few made-up rows, to see what it reads and what changes its values."""

import math
from functools import cached_property, lru_cache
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
_ROTATION = np.linalg.qr(np.random.default_rng(1).standard_normal((_ROWS, _ROWS)))[0]
#: Patterns of up to this many numbers are kept, since seeding takes longer than drawing them.
_SHORT = 1000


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
        return self._replace(X=_ROTATION @ self.X, y=_ROTATION @ self.y, ones=_ROTATION @ self.ones)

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
    is_short = (shape if isinstance(shape, int) else math.prod(shape)) <= _SHORT
    return _short_pattern(shape, seed).copy() if is_short else _pattern(shape, seed)


def _pattern(shape: int | tuple[int, ...], seed: int) -> Array:
    random = np.random.default_rng(seed)
    return np.asarray(random.uniform(0.5, 1.5, shape) * random.choice([-1.0, 1.0], shape))


_short_pattern = lru_cache(maxsize=256)(_pattern)


def agree(first: Any, second: Any) -> bool:
    """Infinite entries must match, as those of a bound do. A single number must be finite."""
    if np.shape(first) != np.shape(second):
        return False
    if not np.ndim(first):
        return math.isfinite(first) and math.isclose(first, second, rel_tol=SAME_FUNCTION)
    both = np.array([first, second], float).reshape(2, -1)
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
        self._is_split = splits(method)
        self._found: dict[tuple[float, float], list[Any]] = {}
        try:
            with np.errstate(all="ignore"):
                self.roots = without_definitions(self.model, self._run(method, watched))
        except Exception:  # such as for a vector of the real length. Real data will tell.
            return

    def _run(self, method: Convex, watched: Watched) -> list[Node]:
        if self._is_split:
            loss, constraints = loss_term(cast(Penalized, method), cast(Model, watched))
            return [loss, *constraints]
        problem = method.declare(cast(Model, watched), self.lam)
        return [problem.objective.expr, *problem.constraints]

    @cached_property
    def _sides(self) -> list[cp.Expression]:
        return sides(self.roots) if self.roots else []

    @cached_property
    def _point(self) -> dict[int, Any]:
        scale, leaves = self.sample.scale, enumerate(trees.variables(*self.roots))
        point = {id(v): scale * np.abs(pattern(v.shape, k)) for k, v in leaves}
        return point | {
            id(m.intercept): np.array([self.sample.level]) for m in (self.model, self._raw)
        }

    def _values(self, size: float, lam: float) -> list[Any]:
        """With beta and lam of these sizes, against the sample's scale."""
        if (size, lam) not in self._found:
            beta, scale = self.model.beta, self.sample.scale
            point = self._point | {id(beta): size * scale * pattern(beta.size)}
            point[id(self.lam)] = np.full(self.lam.shape, lam * scale)
            self._found[size, lam] = [trees.evaluate(side, point) for side in self._sides]
        return self._found[size, lam]

    def matches(self, other: "Probe") -> bool:
        """At a few points. With beta and lam at zero, nothing can drown out the loss."""
        if not self.roots or len(self._sides) != len(other._sides):
            return False
        points = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0)][: 2 if self._is_split else 3]
        return all(all(map(agree, self._values(*at), other._values(*at))) for at in points)

    @property
    def adds_loss(self) -> bool:
        """Whether `model.loss` is at most a term of the objective, so that its constant is moot."""
        loss = vars(self.model).get("loss")
        if loss is None or not self.roots:
            return True
        plain = trees.nodes(self.roots[0], through=trees.is_linear)
        inside = [*(n for n in plain if n is not loss and not trees.is_linear(n)), *self.roots[1:]]
        return all(node is not loss for node in trees.nodes(*inside))
