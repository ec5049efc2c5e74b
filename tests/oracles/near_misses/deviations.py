"""The known forms, and the ways in which a near-miss differs from them.

Each deviation is placed by the known form's own solution, `k`, so that it changes the answer while
the two functions still agree almost everywhere else.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import penalized as pz
from penalized_problems.core import L1, Analysis, Groups, Method, Selector, SortedL1


class Form(NamedTuple):
    """A known form: its penalty in plain cvxpy, its built-in method, and its `structure`."""

    penalty: Callable
    built_in: Method
    structure: object
    #: The objective also has  ridge / 2 * |b|^2,  which lam does not multiply.
    ridge: float = 0.0


def known_forms(p, unit):
    """Return each known form for p coefficients whose size is about `unit`."""
    ones, ratio, labels = np.ones(p), 1 / (1 + 0.1 / unit), np.arange(p) // 3
    roots, falling = np.sqrt(np.bincount(labels)), np.linspace(2, 1, p)
    D = np.vstack([np.diff(np.eye(p), axis=0), np.eye(p) / 2])
    return {
        "lasso": Form(cp.norm1, pz.Lasso(), L1(ones)),
        "elastic net": Form(
            lambda b: ratio * cp.norm1(b) + (1 - ratio) / 2 * cp.sum_squares(b),
            pz.ElasticNet(l1_ratio=ratio),
            L1(ratio * ones, ridge_slope=1 - ratio),
        ),
        "fixed ridge": Form(cp.norm1, pz.ElasticNet(l2=0.3), L1(ones, ridge=0.3), ridge=0.3),
        "group": Form(
            lambda b: sum(root * cp.norm2(b[3 * g : 3 * g + 3]) for g, root in enumerate(roots)),
            pz.GroupLasso(labels),
            Groups(labels, roots),
        ),
        "fused": Form(lambda b: cp.tv(b) + cp.norm1(b) / 2, pz.FusedLasso(0.5), Analysis(D)),
        "sorted": Form(
            lambda b: cp.dotsort(cp.abs(b), falling), pz.Slope(falling), SortedL1(falling)
        ),
        "dantzig": Form(cp.norm1, pz.Dantzig(), Selector(np.zeros(p), ones)),
    }


class Known(NamedTuple):
    """The known form's solution at `lam`, and the other facts by which a deviation is placed."""

    lam: float
    unit: float
    b: np.ndarray
    penalty: float
    y: np.ndarray
    eta: np.ndarray
    covariances: np.ndarray

    @property
    def top(self):
        """The position of the largest coefficient."""
        return int(np.abs(self.b).argmax())

    @property
    def size(self):
        return abs(self.b[self.top])

    @property
    def sign(self):
        return np.sign(self.b[self.top])

    @property
    def knee(self):
        """A size that a fifth of the residuals exceed."""
        return np.quantile(np.abs(self.y - self.eta), 0.8)

    @property
    def ceiling(self):
        """A value that a fifth of the fits exceed."""
        return np.quantile(self.eta, 0.8)


@dataclass(frozen=True)
class Rows:
    """What a loss is written from. `w` is None unless the loss applies the weights itself.

    A loss of the residual alone has no `y` and no `eta`, and a `Custom` has no `b`.
    """

    family: str
    #: Selects one of several equivalent ways to write a sum of squares.
    spelling: int
    r: cp.Expression
    y: np.ndarray | None = None
    eta: cp.Expression | None = None
    b: cp.Expression | None = None
    w: np.ndarray | None = None
    #: Returns the package's own `model.loss`, if the user takes that and does not spell it out.
    model_loss: Callable | None = None

    @property
    def n(self):
        return self.r.size

    @property
    def place(self):
        return np.arange(self.n)

    def sum(self, terms):
        return cp.sum(terms) if self.w is None else self.w @ terms

    def usual(self):
        """Return the family's loss."""
        if self.model_loss is not None:
            return self.model_loss()
        if self.family == "gaussian" and self.w is None and self.spelling:
            return cp.sum_squares(self.r) / 2
        return self.sum(self._terms())

    def scaled(self, factors):
        """Return the family's loss with each row's term multiplied by its factor."""
        if self.family != "gaussian" or self.w is not None or self.spelling == 0:
            return self.sum(cp.multiply(1.0 * factors, self._terms()))
        if self.spelling == 1:
            return (1.0 * factors) @ cp.square(self.r) / 2
        if self.spelling == 2 and factors.dtype == bool and factors.any():
            return cp.sum_squares(self.r[factors]) / 2
        return cp.sum_squares(cp.multiply(np.sqrt(1.0 * factors), self.r)) / 2

    def _terms(self):
        if self.family == "gaussian":
            return cp.square(self.r) / 2
        cumulant = cp.logistic if self.family == "binomial" else cp.exp
        return cumulant(self.eta) - cp.multiply(self.y, self.eta)


class Deviation(NamedTuple):
    """One way to differ. Exactly one of the five functions is given, except for the control."""

    #: Of the `Rows` and k. It may return constraints too.
    loss: Callable | None = None
    #: Of the known penalty, b and k. It may return constraints too.
    penalty: Callable | None = None
    #: Of b and k. It returns constraints.
    limits: Callable | None = None
    #: Of lam and k. A second entry of its result multiplies the largest coefficient's size.
    parameter: Callable | None = None
    #: Of the covariances, lam and k. It returns the constraints of a Dantzig selector.
    bounds: Callable | None = None
    #: Changes a Gaussian y, given its unit, so that it has the values that the loss looks for.
    response: Callable | None = None
    #: What is true of a loss:
    #:   "residual"  it reads only the residual
    #:   "any"       it is defined for every family, and not only the Gaussian
    #:   "adds"      it is the family's loss plus something
    #:   "rowwise"   each row adds a term that depends on that row alone, so any weight makes sense
    #:   "b"         it reads the coefficients
    #:   "captured"  it holds an array with an entry for each row, so it takes no other rows
    #: and of any deviation:
    #:   "loss"      it needs a loss, since a Dantzig selector would be infeasible or degenerate
    traits: str = ""

    def has(self, trait):
        return trait in self.traits.split()


def _loss(traits, function, response=None):
    return Deviation(loss=function, response=response, traits=f"{traits} loss")


def _swapped(rows, k):
    """The last two rows are each compared with the other's response."""
    return cp.sum_squares(np.r_[rows.y[:-2], rows.y[-1], rows.y[-2]] - rows.eta) / 2


def _tobit(rows, k):
    return rows.scaled(rows.y != 0) + rows.sum(cp.multiply(rows.y == 0, cp.pos(rows.eta) ** 2)) / 2


def _mean_shift(rows, k):
    shifts = cp.Variable(rows.n)
    return rows.sum(cp.square(rows.r - shifts) / 2 + k.knee * cp.abs(shifts))


def _with_codes(y, unit):
    return np.where(np.arange(len(y)) % 11 == 5, -9.0 * unit, y)


def _between(y, k):
    return (y > np.quantile(k.y, 0.55)) & (y < np.quantile(k.y, 0.8))


def _latent(P, b, k):
    """An infimal convolution, in which part of b is charged by its 2-norm where that is less."""
    part = cp.Variable(b.size)
    return P(b - part) + 0.85 * k.penalty / np.linalg.norm(k.b) * cp.norm2(part)


def _epigraph(P, b, k):
    """The knee is in a constraint on a Variable that seems only to stand for the penalty."""
    bound = cp.Variable()
    return bound, [P(b) <= bound, 3 * P(b) - 1.4 * k.penalty <= bound]


def _only(k):
    return 1.0 * (np.arange(len(k.b)) == k.top)


def _tightest(k):
    return 1.0 * (np.arange(len(k.b)) == np.abs(k.covariances).argmax())


# fmt: off
AT_SOME_ROWS = {
    "last rows heavier": _loss("residual any adds", lambda m, k: (
        m.usual() + 4 * m.scaled(m.place >= m.n - 8))),
    "rows past the 13th heavier": _loss("residual any", lambda m, k: (
        m.scaled(1 + 3.0 * (m.place >= 13)))),
    "one row heavier": _loss("residual any adds", lambda m, k: (
        m.usual() + 9 * m.scaled(m.place == 14))),
    "one row left out": _loss("residual any", lambda m, k: m.scaled(m.place != 13)),
    "one row shifted": _loss("residual", lambda m, k: (
        cp.sum_squares(m.r - 5 * k.unit * (m.place == 13)) / 2)),
    "two rows swapped": _loss("", _swapped),
    "two losses": _loss("residual", lambda m, k: (
        cp.sum_squares(m.r[:13]) / 2 + k.unit * cp.norm1(m.r[13:]))),
    "worst rows": _loss("residual", lambda m, k: cp.sum_largest(cp.square(m.r), 12) / 2),
    "late rows correlated": _loss("residual adds", lambda m, k: (
        m.usual() + cp.sum_squares(cp.diff(m.r[12:])))),
    "late rows unbiased": _loss("residual adds", lambda m, k: (
        m.usual() + cp.square(cp.sum(m.r[12:])))),
    "last row fitted": _loss("residual adds", lambda m, k: (
        m.usual(), [cp.abs(m.r[-1]) <= k.knee / 10])),
    "mean of many rows": _loss("residual any adds", lambda m, k: m.usual() * min(1, 12 / m.n)),
    "captured weights": _loss("residual any captured", lambda m, k: (
        m.scaled(1 + 2.0 * (k.eta > k.ceiling)))),
}
AT_SOME_Y = {
    "tobit": _loss("rowwise", _tobit, lambda y, unit: (y - np.quantile(y, 0.3)).clip(0)),
    "class weights": _loss("any rowwise", lambda m, k: m.scaled(np.where(m.y == 1, 5.0, 1.0)),
                           lambda y, unit: 1.0 * (y > np.quantile(y, 0.7))),
    "zeros count more": _loss("any adds rowwise", lambda m, k: m.usual() + m.scaled(m.y == 0),
                              lambda y, unit: np.where(y < np.quantile(y, 0.2), 0.0, y)),
    "a range of y": _loss("rowwise", lambda m, k: m.scaled(1 + 9.0 * _between(m.y, k))),
    "code for missing": _loss("rowwise", lambda m, k: m.scaled(m.y != -9.0 * k.unit), _with_codes),
    "winsorised y": _loss("rowwise", lambda m, k: (
        m.sum(cp.square(np.minimum(m.y, np.quantile(k.y, 0.85)) - m.eta)) / 2)),
    "whole y heavier": _loss("rowwise", lambda m, k: m.scaled(1 + 3.0 * (m.y % 1 == 0)),
                             lambda y, unit: np.where(y > np.median(y), np.ceil(y), y)),
    "tied y lighter": _loss("any", lambda m, k: m.scaled(1 / (m.y[:, None] == m.y).sum(axis=1)),
                            lambda y, unit: np.maximum(y, np.quantile(y, 0.3))),
    "y far from its mean": _loss("any", lambda m, k: (
        m.scaled(1 + 4.0 * (np.abs(m.y - m.y.mean()) > 1.3 * m.y.std())))),
    "classes balanced": _loss("any", lambda m, k: (
        m.scaled(np.where(m.y == 0, 2 - (m.y == 0).mean(), 1.0))),
        lambda y, unit: np.where(y < np.quantile(y, 0.3), 0.0, y)),
}
PAST_A_KNEE = {
    "huber": _loss("residual rowwise", lambda m, k: m.sum(cp.huber(m.r, k.knee)) / 2),
    "squares and huber": _loss("residual adds rowwise", lambda m, k: (
        m.usual() / 50 + m.sum(cp.huber(m.r, k.knee)))),
    "squares and tube": _loss("residual adds rowwise", lambda m, k: (
        m.usual() + 5 * k.knee * m.sum(cp.pos(cp.abs(m.r) - k.knee)))),
    "steeper on one side": _loss("residual adds rowwise", lambda m, k: (
        m.usual() + 5 * m.sum(cp.square(cp.pos(m.r - k.knee / 2))))),
    "mean shift": _loss("residual rowwise", _mean_shift),
    "soft ceiling": _loss("any adds rowwise", lambda m, k: (
        m.usual() + 2 * k.unit * m.sum(cp.pos(m.eta - k.ceiling)))),
    "hard ceiling": _loss("any adds rowwise", lambda m, k: (
        m.usual(), [m.eta <= max(k.ceiling, k.unit / 2)])),
    "ridge past a knee": _loss("any adds rowwise b", lambda m, k: (
        m.usual() + 2 * cp.sum_squares(cp.pos(cp.abs(m.b) - 0.7 * k.size)))),
    "steeper coefficients": Deviation(penalty=lambda P, b, k: (
        P(b) + 3 * cp.sum(cp.pos(cp.abs(b) - 0.7 * k.size)))),
    "one steeper coefficient": Deviation(penalty=lambda P, b, k: (
        P(b) + 3 * cp.pos(k.sign * b[k.top] - 0.7 * k.size))),
    "reverse huber": Deviation(penalty=lambda P, b, k: (
        P(b) + 9 * cp.sum_squares(cp.pos(cp.abs(b) - 0.7 * k.size)) / k.size)),
    "steeper penalty": Deviation(penalty=lambda P, b, k: (
        cp.maximum(P(b), 3 * P(b) - 1.4 * k.penalty))),
    "steeper epigraph": Deviation(penalty=_epigraph),
    "free allowance": Deviation(traits="loss", penalty=lambda P, b, k: (
        cp.maximum(P(b), 1.1 * k.penalty))),
    "far limit": Deviation(traits="loss", limits=lambda b, k: [k.sign * b[k.top] <= 0.7 * k.size]),
    "far ball": Deviation(traits="loss", limits=lambda b, k: (
        [cp.norm2(b) <= 0.8 * np.linalg.norm(k.b)])),
    "capped bound": Deviation(bounds=lambda c, lam, k: (
        [cp.abs(c) <= lam, cp.abs(_tightest(k) @ c) <= 0.6 * k.lam])),
}
IN_A_CONE = {
    "along the answer": Deviation(penalty=lambda P, b, k: (
        cp.maximum(P(b), 1.2 * k.penalty / (k.b @ k.b) * (k.b @ b)))),
    "none dominates": Deviation(penalty=lambda P, b, k: (
        cp.maximum(P(b), 1.3 * k.penalty / k.size * cp.abs(b[k.top])))),
    "two norms": Deviation(penalty=lambda P, b, k: (
        cp.maximum(P(b), 1.2 * k.penalty / np.linalg.norm(k.b) * cp.norm2(b)))),
    "latent part": Deviation(penalty=_latent),
    "cone cut out": Deviation(traits="loss", limits=lambda b, k: (
        [cp.norm_inf(b) <= 1e3 * k.size, (k.b * (_only(k) - 0.1)) @ b <= 0])),
    "worst row dominates": _loss("residual", lambda m, k: cp.maximum(
        cp.sum_squares(m.r), m.n / 3 * cp.max(cp.square(m.r))) / 2),
    "ball of covariances": Deviation(bounds=lambda c, lam, k: (
        [cp.abs(c) <= lam, cp.norm2(c) <= 0.85 * np.linalg.norm(k.covariances) / k.lam * lam])),
}
AT_SOME_LAM = {
    "capped lam": Deviation(parameter=lambda lam, k: min(lam, 0.6 * k.lam)),
    "steeper lam": Deviation(parameter=lambda lam, k: lam + 2 * max(lam - 0.7 * k.lam, 0)),
    "lam jumps": Deviation(parameter=lambda lam, k: lam * (1 + (lam > 0.8 * k.lam))),
    "a window of lam": Deviation(parameter=lambda lam, k: (
        lam + 2 * max(0.3 * k.lam - abs(lam - k.lam), 0))),
    "floor under lam": Deviation(parameter=lambda lam, k: max(lam, 1.5 * k.lam)),
    "second term above lam": Deviation(traits="loss", parameter=lambda lam, k: (
        np.array([lam, 4 * max(lam - 0.7 * k.lam, 0)]))),
}
IN_ONE_TERM = {
    "the known form itself": Deviation(),
    "one weight": Deviation(penalty=lambda P, b, k: P(b) + cp.abs(b[k.top])),
    "tilt": Deviation(penalty=lambda P, b, k: P(b) - 0.3 * k.sign * b[k.top]),
    "off centre": Deviation(penalty=lambda P, b, k: P(b - 2 * k.b * _only(k))),
    "one more pair": Deviation(penalty=lambda P, b, k: P(b) + cp.abs(b[k.top] + b[k.top - 3])),
    "one more group": Deviation(penalty=lambda P, b, k: P(b) + cp.norm2(b[[k.top, k.top - 3]])),
    "penalty 0.1% more": Deviation(penalty=lambda P, b, k: 1.001 * P(b)),
    "penalty and a constant": Deviation(penalty=lambda P, b, k: P(b) + k.penalty),
    "loss 0.1% more": _loss("residual any adds rowwise", lambda m, k: 1.001 * m.usual()),
    "loss and a constant": _loss("residual any adds", lambda m, k: m.usual() + 7 * k.unit**2),
    "loss and a slope": _loss("residual adds rowwise", lambda m, k: (
        m.usual() + k.knee / 2 * m.sum(m.r))),
    "ridge on one": _loss("any adds rowwise b", lambda m, k: m.usual() + cp.square(m.b[k.top])),
    "one bound tighter": Deviation(bounds=lambda c, lam, k: (
        [cp.abs(c) <= lam * (1 - _tightest(k) / 2)])),
    "one side looser": Deviation(bounds=lambda c, lam, k: (
        [c <= lam * (1 + _tightest(k) * (k.covariances > 0)),
         -c <= lam * (1 + _tightest(k) * (k.covariances < 0))])),
}
# fmt: on

KINDS = {
    "at some rows": AT_SOME_ROWS,
    "at some values of y": AT_SOME_Y,
    "past a knee": PAST_A_KNEE,
    "in a narrow cone": IN_A_CONE,
    "at some lam": AT_SOME_LAM,
    "in one term": IN_ONE_TERM,
}
DEVIATIONS = {name: one for kind in KINDS.values() for name, one in kind.items()}
CONTROL = "the known form itself"
