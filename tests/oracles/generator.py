"""Seeded declarations: a penalty, a loss, constraints, a way of writing them, and data options.

Each part takes a `unit`, in which its thresholds are measured, and grows with a known power of
that. So one problem can be posed to the package in any units, and to plain cvxpy in tame ones.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

import penalized as pz
from penalized_problems.core import Convex, Penalized


class Penalty(NamedTuple):
    of: Callable  # of b and its unit
    degree: float = 1
    coercive: bool = True


class Loss(NamedTuple):
    """`rows` gives each row's term from y, the fit and the unit. `whole` is what a user writes."""

    rows: Callable
    whole: Callable | None
    degree: float
    response: str = "real"
    of_residual: bool = True
    total: Callable = lambda terms, w: w @ terms
    robust: bool = False
    #: The package's family, if this is not the user's own loss.
    family: object = "gaussian"


def _halves(b):
    return b[: b.size // 2], b[b.size // 2 :]


def _ramp(b):
    return np.linspace(0, 2, b.size)


def _lava(b, u):
    sharp, dense = cp.Variable(b.size, name="sharp"), cp.Variable(b.size, name="dense")
    return cp.norm1(sharp) + cp.sum_squares(dense) / u, [b == sharp + dense]


def _latent_groups(b, u):
    k = b.size // 2
    first, second = cp.Variable(k + 1), cp.Variable(b.size - k)
    parts = cp.hstack([first, np.zeros(b.size - k - 1)]), cp.hstack([np.zeros(k), second])
    return cp.norm2(first) + cp.norm2(second), [b == parts[0] + parts[1]]


def _sparse_plus_flat(b, u):
    z = cp.Variable(b.size)
    return cp.norm1(z) + 2 * cp.norm_inf(b - z)


def _roughness(b, u):
    D = np.diff(np.eye(b.size), axis=0)
    return cp.quad_form(b, D.T @ D) / u + cp.norm1(b)


def _nuclear(b, u):
    return cp.normNuc(cp.reshape(b[:4], (2, 2), order="C")) + cp.norm1(b[3:])


PENALTIES = {
    "l1": Penalty(lambda b, u: cp.norm1(b)),
    "weighted": Penalty(lambda b, u: _ramp(b) @ cp.abs(b), coercive=False),
    "l1+linf": Penalty(lambda b, u: cp.norm1(b) + cp.norm_inf(b)),
    "fused": Penalty(lambda b, u: cp.norm1(cp.diff(b)) + cp.norm1(b) / 2),
    "variation": Penalty(lambda b, u: cp.tv(b), coercive=False),
    "top two": Penalty(lambda b, u: cp.sum_largest(cp.abs(b), 2)),
    "dead zone": Penalty(lambda b, u: cp.sum(cp.pos(cp.abs(b) - u / 2))),
    "ridge": Penalty(lambda b, u: cp.sum_squares(b), 2),
    "net": Penalty(lambda b, u: cp.norm1(b) + cp.sum_squares(b) / u),
    "huber": Penalty(lambda b, u: cp.sum(cp.huber(b, u)), 2),
    "groups": Penalty(lambda b, u: sum(map(cp.norm2, _halves(b)))),
    "cooperative": Penalty(
        lambda b, u: sum(cp.norm2(cp.pos(g)) + cp.norm2(cp.neg(g)) for g in _halves(b))
    ),
    "exclusive": Penalty(lambda b, u: sum(cp.square(cp.norm1(g)) for g in _halves(b)), 2),
    "bridge": Penalty(lambda b, u: cp.sum(cp.abs(b) ** 1.5), 1.5),
    "odd power": Penalty(lambda b, u: cp.sum(cp.abs(b) ** 1.7003), 1.7003),
    "roughness": Penalty(_roughness),
    "nuclear": Penalty(_nuclear),
    "lava": Penalty(_lava),
    "latent groups": Penalty(_latent_groups),
    "sparse plus flat": Penalty(_sparse_plus_flat),
}


#: These see the matrix. The others, and the constraints, are given its entries row after row.
MATRIX_PENALTIES = {
    "rows": Penalty(lambda B, u: cp.sum(cp.norm(B, 2, axis=1))),
    "row maxima": Penalty(lambda B, u: cp.sum(cp.max(cp.abs(B), axis=1))),
    "low rank": Penalty(lambda B, u: cp.normNuc(B)),
    "columns and entries": Penalty(lambda B, u: cp.sum(cp.norm(B, 2, axis=0)) + cp.norm1(B)),
}
_ON_VECTORS = list(PENALTIES)
PENALTIES |= MATRIX_PENALTIES


def penalty_of(name, b, unit):
    return PENALTIES[name].of(b if name in MATRIX_PENALTIES else _entries(b), unit)


def constraints_of(name, b, unit):
    return CONSTRAINTS[name](_entries(b), unit)


def _entries(b):
    return b if b.ndim == 1 else cp.vec(b, order="C")


def _pinball(r):
    return cp.maximum(0.8 * r, -0.2 * r)


def _mean_shift(y, eta, u):
    shifts = cp.Variable(y.size, name="shifts")
    return cp.sum_squares(y - eta - shifts) + 2 * u * cp.norm1(shifts)


def _censored(y, eta, u):
    """y is known only to be at most 0 where it is 0."""
    seen = 1.0 * (y > 0)
    return cp.square(cp.multiply(seen, y - eta)) + cp.square(cp.pos(cp.multiply(1 - seen, eta)))


def _summed(rows, degree, **settings):
    return Loss(rows, lambda y, eta, u: cp.sum(rows(y, eta, u)), degree, **settings)


def _margin(function):
    return lambda y, eta, u: function(cp.multiply(y, eta))


def _family(rows, response, family=None):
    return Loss(rows, None, 0, response, family=family or response)


def _negative_binomial(y, eta, u):
    return cp.multiply(y + 2, cp.logistic(eta - np.log(2)) + np.log(2)) - cp.multiply(y, eta)


_LABELS = {"response": "signs", "of_residual": False}
LOSSES = {
    "squares": Loss(lambda y, eta, u: cp.square(y - eta) / 2, None, 2),
    "binomial": _family(lambda y, eta, u: cp.logistic(eta) - cp.multiply(y, eta), "binomial"),
    "poisson": _family(lambda y, eta, u: cp.exp(eta) - cp.multiply(y, eta), "poisson"),
    "own squares": Loss(
        lambda y, eta, u: cp.square(y - eta), lambda y, eta, u: cp.sum_squares(y - eta), 2
    ),
    "absolute": Loss(
        lambda y, eta, u: cp.abs(y - eta), lambda y, eta, u: cp.norm1(y - eta), 1, robust=True
    ),
    "mean absolute": Loss(
        lambda y, eta, u: cp.abs(y - eta),
        lambda y, eta, u: cp.mean(cp.abs(y - eta)),
        1,
        total=lambda terms, w: w @ terms / w.sum(),
        robust=True,
    ),
    "root": Loss(
        lambda y, eta, u: y - eta,
        lambda y, eta, u: cp.norm2(y - eta),
        1,
        total=lambda terms, w: cp.norm2(cp.multiply(np.sqrt(w), terms)),
    ),
    "quantile": _summed(lambda y, eta, u: _pinball(y - eta), 1, robust=True),
    "huber": _summed(lambda y, eta, u: cp.huber(y - eta, u), 2, robust=True),
    "mean shift": Loss(lambda y, eta, u: cp.huber(y - eta, u), _mean_shift, 2, robust=True),
    "expectile": _summed(lambda y, eta, u: cp.square(y - eta) + cp.square(cp.pos(y - eta)), 2),
    "tube": _summed(lambda y, eta, u: cp.pos(cp.abs(y - eta) - u / 4), 1, robust=True),
    "censored": _summed(_censored, 2, response="censored", of_residual=False),
    "hinge": _summed(_margin(lambda m: cp.pos(1 - m)), 0, **_LABELS),
    "squared hinge": _summed(_margin(lambda m: cp.square(cp.pos(1 - m))), 0, **_LABELS),
    "probit-like": _summed(_margin(lambda m: cp.logistic(-1.7 * m)), 0, **_LABELS),
}
#: One seed in eight takes one of these instead. Cox's is not a sum over rows, so the examiner has
#: it.
FAMILIES = {
    "gamma": _family(lambda y, eta, u: cp.multiply(y, cp.exp(-eta)) + eta, "gamma"),
    "negative binomial": _family(_negative_binomial, "poisson", pz.NegativeBinomial(2)),
    "quantile family": LOSSES["quantile"]._replace(whole=None, family=pz.Quantile(0.8)),
    "efron": _family(None, "events", pz.Cox("efron")),
    "breslow": _family(None, "events", pz.Cox("breslow")),
}
#: One seed in sixteen takes one of these, whose y has a column for each response or class.
MATRIX_FAMILIES = {
    "responses": Loss(lambda y, eta, u: cp.sum(cp.square(y - eta), axis=1) / 2, None, 2),
    "multinomial": _family(
        lambda y, eta, u: cp.log_sum_exp(eta, axis=1) - cp.sum(cp.multiply(y, eta), axis=1),
        "multinomial",
    ),
}
_USUAL = list(LOSSES)
LOSSES |= FAMILIES | MATRIX_FAMILIES
CONSTRAINTS = {
    "none": lambda b, u: [],
    "sum to zero": lambda b, u: [cp.sum(b) == 0],
    "positive": lambda b, u: [b >= 0],
    "box": lambda b, u: [b <= u * np.where(_ramp(b) < 1, 0.7, np.inf), b >= -u],
    "ordered": lambda b, u: [b[0] >= b[1], b[1] >= b[2]],
    "budget": lambda b, u: [cp.sum(b) == u, b >= -u],
    "ball": lambda b, u: [cp.sum_squares(b) <= 2 * u**2],
}


def with_constraints(returned):
    return returned if isinstance(returned, tuple) else (returned, [])


@dataclass(frozen=True, eq=False, repr=False)
class WrittenPenalty(Penalized):
    """The same as Custom, through the hooks of a class."""

    penalty: Callable
    limits: Callable

    def regularizer(self, beta):
        return self.penalty(beta)

    def feasible_set(self, beta):
        return self.limits(beta)


@dataclass(frozen=True, eq=False, repr=False)
class Written(WrittenPenalty):
    whole: Callable | None

    def misfit(self, model):
        return model.loss if self.whole is None else self.whole(model.y, model.fitted)


@dataclass(frozen=True, eq=False, repr=False)
class Declared(Convex):
    """The same again as one problem, or with `selects` as a relative of the Dantzig selector."""

    penalty: Callable
    limits: Callable
    whole: Callable | None
    selects: bool = False

    def declare(self, model, lam):
        penalty, own = with_constraints(self.penalty(model.beta))
        constraints = own + self.limits(model.beta)
        if self.selects:
            return model.minimize(penalty, [cp.abs(model.covariances) <= lam, *constraints])
        loss = model.loss if self.whole is None else self.whole(model.y, model.fitted)
        return model.minimize(loss + lam * penalty, constraints)


STYLES = "function", "class", "problem"


@dataclass(frozen=True)
class Case:
    """The arrays are in tame units, which `y_unit` and `x_unit` multiply for the package."""

    seed: int
    penalty: str
    loss: str
    constraints: str
    style: str
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None
    offset: np.ndarray | None
    intercept: bool
    standardize: bool
    is_sparse: bool
    y_unit: float
    x_unit: float
    #: How far one response is moved out, for a loss to which that makes no difference.
    outlier: float
    #: lam, as a share of where the penalty about balances the loss.
    share: float
    #: For Cox's model, whose y is the event: each row's start, stop and stratum.
    times: np.ndarray | None = None

    @property
    def b_unit(self):
        return self.y_unit / (1 if self.standardize else self.x_unit)

    @property
    def selects(self):
        return self.style == "selector"

    @property
    def objective_unit(self):
        degree = PENALTIES[self.penalty].degree
        return self.b_unit**degree if self.selects else self.y_unit ** LOSSES[self.loss].degree

    @property
    def lam_unit(self):
        if self.selects:
            return self.y_unit**2 / self.b_unit
        return self.objective_unit / self.b_unit ** PENALTIES[self.penalty].degree

    @property
    def restyled(self):
        """The same, written in another way. A matrix takes no problem of the user's own."""
        styles = STYLES[: 2 if self.y.ndim == 2 else None]
        return replace(self, style=styles[styles.index(self.style) - 1])

    def method(self):
        loss, b_unit, y_unit = LOSSES[self.loss], self.b_unit, self.y_unit
        penalty = partial(penalty_of, self.penalty, unit=b_unit)
        limits = partial(constraints_of, self.constraints, unit=b_unit)
        whole = loss.whole and (lambda y, eta: loss.whole(y, eta, y_unit))
        if self.style == "class" and self.y.ndim == 2:
            return WrittenPenalty(penalty, limits)
        if self.style == "class":
            return Written(penalty, limits, whole)
        if self.style != "function":
            return Declared(penalty, limits, whole, self.selects)
        if whole and loss.of_residual and self.seed % 2:
            return pz.Custom(penalty, limits, loss=lambda r: whole(np.zeros(r.size), -r))
        return pz.Custom(penalty, limits, datafit=whole)

    def arguments(self):
        X, y = self.X * self.x_unit, self.y.copy()
        y.flat[y.argmax()] += self.outlier
        y = y.argmax(axis=1) if self.loss == "multinomial" else y
        options = {
            "family": LOSSES[self.loss].family,
            "intercept": self.intercept,
            "standardize": self.standardize,
            "sample_weight": self.weights,
            "offset": None if self.offset is None else self.offset * self.y_unit,
        }
        y = y * self.y_unit
        if self.times is not None:
            y = dict(zip(("start", "time", "stratum"), self.times.T, strict=True), event=y)
        return sparse.csr_array(X) if self.is_sparse else X, y, options

    def __str__(self):
        shown = {key: value for key, value in vars(self).items() if np.ndim(value) == 0}
        weights = self.weights is not None and ("whole" if (self.weights % 1 == 0).all() else "any")
        return str(shown | {"shape": self.X.shape, "weights": weights})


def _times(risks, random):
    """With ties, and sometimes with late starts or with strata."""
    n, stops = len(risks), np.ceil(5 * np.exp(-risks / 2))
    starts = np.floor(stops * random.random(n) ** 2) * random.integers(2)
    return np.column_stack([starts, stops, np.arange(n) % 2 * random.integers(2)])


def _several(signal, count, response, random):
    """Numbers, or indicators of classes, each of which has two of the first rows."""
    noisy = np.outer(signal, np.linspace(-1, 1, count)) + random.standard_normal(
        (len(signal), count)
    )
    labels = np.append(np.arange(2 * count) % count, noisy.argmax(axis=1)[2 * count :])
    return noisy + 1 if response == "real" else np.eye(count)[labels]


def case(seed, shape=None):
    random = np.random.default_rng(seed)

    def pick(choices, first=0.0):
        """Any of the choices, but with the chance `first` the first."""
        choices = list(choices)
        return choices[0 if random.random() < first else random.integers(len(choices))]

    penalty, style = pick(_ON_VECTORS), pick([*STYLES, *STYLES, *STYLES, "selector"])
    loss = "squares" if style == "selector" else pick(_USUAL, 0.1)
    if seed % 8 == 7:
        loss, style = list(FAMILIES)[seed // 8 % len(FAMILIES)], pick(STYLES)
    count = 0  # of the responses or classes, if the coefficients are a matrix
    if seed % 16 == 11:
        loss, style = list(MATRIX_FAMILIES)[seed // 16 % 2], pick(STYLES[:2])
        penalty, count = pick([penalty, pick(MATRIX_PENALTIES)]), int(random.integers(2, 5))
    response = LOSSES[loss].response
    is_real = response in ("real", "censored")
    # Labels and counts can be separated by columns that the penalty leaves free.
    may_be_wide = is_real or PENALTIES[penalty].coercive
    n, p = pick([(30, 5), (24, 8), (40, 6), (12, 16), (260, 8)][:: 1 if may_be_wide else 2])
    n = min(n, 40) if response == "events" else n  # the examiner's likelihood has n^2 terms
    n, p = shape or (n, p)
    X = random.standard_normal((n, p)) + random.standard_normal((n, 1)) / 2 + random.random(p)
    is_sparse = random.random() < 0.2
    X *= random.random((n, p)) < (0.6 if is_sparse else 1)
    signal = (X[:, :3] - X[:, :3].mean(0)) @ [0.8, -0.6, 0.4]
    noisy, coin = signal + random.standard_normal(n), np.arange(n) % 2
    labels = np.where(np.arange(n) < 4, coin, noisy > 0)
    y = {
        "real": noisy + 1,
        "censored": np.where(np.arange(n) < 2, 1.0, noisy + 0.5).clip(0),
        "signs": 2.0 * labels - 1,
        "binomial": 1.0 * labels,
        "poisson": 1.0 * random.poisson(np.exp(signal / 2)) + (np.arange(n) == 0),
        "gamma": np.exp(noisy / 2 + 1),
        "events": 1.0 * (np.arange(n) % 4 < 3),
    }.get(response)
    if count:
        y = _several(signal, count, response, random)
    times = _times(noisy, random) if response == "events" else None
    weights = pick([None, 1.0 * random.integers(0, 4, n), random.uniform(0.2, 2, n)], 0.3)
    if weights is not None:
        weights[: 2 * max(count, 2)] = np.maximum(weights[: 2 * max(count, 2)], 1)
    outlier = pick([0.0, 1e4, 1e9], 0.5) * (LOSSES[loss].robust and n >= 30)
    if outlier:
        y[4] = y.max() + 30
    return Case(
        seed,
        penalty,
        loss,
        "none" if style == "selector" else pick(CONSTRAINTS, 0.4),
        style,
        X,
        y,
        weights,
        pick([None, random.standard_normal(y.shape) / 3], 0.4),
        intercept=bool(random.random() < 0.75) or times is not None,
        standardize=bool(random.random() < 0.6),
        is_sparse=bool(is_sparse),
        y_unit=pick([1.0, 1e-6, 1e-3, 1e3, 1e7], 0.3) if is_real else 1.0,
        x_unit=pick([1.0, 1e-4, 1e2, 1e5], 0.3),
        outlier=outlier,
        share=float(10 ** random.uniform(-1.7, -0.1)),
        times=times,
    )
