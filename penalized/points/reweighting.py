"""Binomial and Poisson problems, as sequences of weighted least-squares problems."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from penalized_problems.core import Convex, Selector
from penalized_solvers.tolerances import BOUNDARY, POLISH, REWEIGHTING

from ..arrays import Array
from ..data import Data, design
from ..data.objective import objective_value
from ..errors import SolveError
from ..verification import certify_point
from .separation import Iterate, refuse_if_separating

_ROUNDS = 80
#: Newton's method has converged long before this, unless it is cycling or running off.
_ROUNDS_BEFORE_DOUBT = 7


class Cycling(SolveError):
    """The reweighted problems do not settle."""


class _Vertex(NamedTuple):
    """The solution of one reweighted Dantzig problem, and the sides of its tight constraints."""

    beta: Array
    level: float
    sides: Array


def settle(
    method: Convex, data: Data, lam: float | None, start: Iterate, solve: Callable[[Data], Array]
) -> Iterate:
    """A point that solves the least-squares problem which matches the likelihood there.

    `lam` is None for the bound form, whose objective is the loss and which cannot run off.
    """
    form, point, bounded, lam = method.structure(data.p), start, lam is None, lam or 0.0
    vertices: list[_Vertex] = []
    tried: Counter[bytes] = Counter()
    for round_ in range(_ROUNDS):
        local = data.linearised(*point)
        beta = solve(local)
        target = beta, float(local.to_user(beta, 0.0)[1])
        move = np.abs(data.eta(*target) - data.eta(*point)).max()
        if move <= REWEIGHTING and (
            form is None or bounded or certify_point(method, data, lam, *target).ok
        ):
            return target
        if round_ >= _ROUNDS_BEFORE_DOUBT and not bounded:
            refuse_if_separating(method, data, lam, point, target)
        if not isinstance(form, Selector):
            point = _descend(
                lambda trial: objective_value(method, data, lam, *trial), point, target, move
            )
            continue
        bounds = form.base + lam * form.slope
        vertices.append(_Vertex(*target, _tight_sides(form, local, beta, bounds)))
        if round_ >= _ROUNDS_BEFORE_DOUBT:
            for face in _promising_faces(vertices, tried):
                inner = _between_vertices(data, bounds, face)
                if inner is not None and certify_point(method, data, lam, *inner).ok:
                    return inner
        ceiling = max(data.loss(*point), data.loss(0 * beta, data.null_level))
        damping = 1.0 if round_ < 2 * _ROUNDS_BEFORE_DOUBT else 0.5 ** (1 + round_ // 30)
        point = _descend(
            lambda trial, c=ceiling: max(data.loss(*trial), c),
            point,
            mix(point, target, damping),
            move,
        )
    raise Cycling(
        f"the reweighted problems at lam = {lam:.6g} cycle or diverge, even when damped: after "
        f"{_ROUNDS} rounds the linear predictor still moves by {move:.2g}"
    )


def mix(start: Iterate, end: Iterate, share: float) -> Iterate:
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])


def _descend(merit: Callable[..., float], start: Iterate, end: Iterate, move: float) -> Iterate:
    """Halve a step until it helps. One that moves no row's eta by much is safe regardless."""
    share, current = 1.0, merit(start) if move > 0.5 else 0.0
    while share * move > 0.5 and not merit(mix(start, end, share)) <= current:
        share /= 2
    return end if share == 1 else mix(start, end, share)


def _tight_sides(form: Selector, local: Data, beta: Array, bounds: Array) -> Array:
    squares = local.squares.only(form.allowed)
    scores = squares.covariances(beta[None])[0]
    slack = BOUNDARY * squares.yardstick(squares.rounding_floor(beta), bounds)
    tight = (np.abs(scores) >= bounds - slack) & (squares.norms > 0)
    return np.where((scores < 0) & (bounds > 0), -1.0, 1.0) * tight


def _promising_faces(vertices: list[_Vertex], tried: Counter[bytes]) -> Iterator[list[_Vertex]]:
    """Runs of the latest vertices. A face that has failed is tried again ever more rarely."""
    faces: dict[bytes, list[_Vertex]] = {}
    for count in (2, 3, 5):
        betas, _, sides = (np.array(part) for part in zip(*vertices[-count:], strict=True))
        key = np.append(betas.any(axis=0), np.abs(sides.mean(axis=0)) == 1).tobytes()
        faces.setdefault(key, vertices[-count:])
    tried.update(faces.keys())
    return (face for key, face in faces.items() if tried[key].bit_count() == 1)


def _between_vertices(data: Data, bounds: Array, vertices: list[_Vertex]) -> Iterate | None:
    """Linear programs cycle when the curved problem's optimum is no vertex. It then lies on the
    face that they share, where Newton's method on the optimality conditions finds it."""
    betas, levels, sides = (np.array(part) for part in zip(*vertices, strict=True))
    beta = betas.mean(axis=0)
    free, tight = np.flatnonzero(beta), np.flatnonzero(np.abs(sides.mean(axis=0)) == 1)
    ones = np.ones((len(data.y), int(data.intercept)))
    B, E = (np.hstack([design.dense(data.X[:, columns]), ones]) for columns in (free, tight))
    pad = (0, int(data.intercept))
    signs, targets = np.pad(np.sign(beta[free]), pad), np.pad(sides[0, tight] * bounds[tight], pad)
    theta, u = np.pad(beta[free], pad, constant_values=levels.mean()), None
    w, family = data.row_weights, data.family
    for _ in range(20):
        mean = family.mean(B @ theta + data.offset)
        M = (E.T * (w * family.variance(mean))) @ B
        u = _least_norm(M.T, signs) if u is None else u
        bend = (B.T * (w * family.skewness(mean) * (E @ u))) @ B
        system = np.block([[bend, M.T], [M, np.zeros((len(u), len(u)))]])
        gaps = np.append(signs - M.T @ u, (w * (data.y - mean)) @ E - targets)
        step = _least_norm(system, gaps)
        theta, u = theta + step[: len(theta)], u + step[len(theta) :]
        move = np.abs(B @ step[: len(theta)]).max()
        if move <= 1e2 * POLISH:
            beta[free] = theta[: len(free)]
            return beta, float(theta[-1]) if data.intercept else 0.0
        if not move < 30:
            break
    return None


def _least_norm(matrix: Array, side: Array) -> Array:
    return linalg.lstsq(matrix, side, lapack_driver="gelsy", check_finite=False)[0]
