"""Draw a near-miss from a seed, and solve it in plain cvxpy with none of the package's code."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from oracles.generator import with_constraints
from oracles.near_misses.deviations import CONTROL, DEVIATIONS, KINDS, Known, Rows, known_forms

#: The constraints hold to this relative accuracy at any answer that counts as feasible.
FEASIBILITY = 1e-6


class NoOracle(Exception):
    """Clarabel cannot solve the plain problem, so the case decides nothing."""


@dataclass(frozen=True)
class NearMiss:
    """A problem, the way in which the user writes it, and its data."""

    seed: int
    deviation_name: str
    form_name: str
    family: str
    #: One of `styles.STYLES`.
    style: str
    #: The user spells the family's loss out, and so passes no `family`.
    spelled: bool
    #: The user's `misfit` applies `model.weights` itself.
    reads_weights: bool
    spelling: int
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None
    offset: np.ndarray | None
    intercept: bool
    standardize: bool
    #: "dense", "sparse", or "identity" for X=None.
    storage: str
    #: The size of the noise in y.
    unit: float
    known: Known | None = None

    @property
    def deviation(self):
        return DEVIATIONS[self.deviation_name]

    @property
    def kind(self):
        return next(kind for kind, names in KINDS.items() if self.deviation_name in names)

    @cached_property
    def form(self):
        return known_forms(self.X.shape[1], self.unit)[self.form_name]

    @property
    def selects(self):
        return self.form_name == "dantzig"

    @property
    def lam(self):
        return self.known.lam

    # The user's own expressions. The oracle and every style are built from these.

    def loss(self, rows):
        own = self.deviation.loss
        loss, constraints = with_constraints(own(rows, self.known) if own else rows.usual())
        if self.form.ridge:
            loss = loss + self.form.ridge / 2 * cp.sum_squares(rows.b)
        return (loss, constraints) if constraints else loss

    def penalty(self, b):
        own = self.deviation.penalty
        return own(self.form.penalty, b, self.known) if own else self.form.penalty(b)

    def limits(self, b):
        return self.deviation.limits(b, self.known) if self.deviation.limits else []

    def parameter(self, lam):
        return self.deviation.parameter(lam, self.known) if self.deviation.parameter else lam

    def problem(self, b, lam, rows, covariances):
        """Return the objective and the constraints. `lam` is what `parameter` returned.

        `rows` and `covariances` are functions, so that only the one that is needed is read.
        """
        penalty, constraints = with_constraints(self.penalty(b))
        constraints = [*constraints, *self.limits(b)]
        if self.selects:
            c, own = covariances(), self.deviation.bounds
            return penalty, constraints + (own(c, lam, self.known) if own else [cp.abs(c) <= lam])
        loss, own = with_constraints(self.loss(rows()))
        if getattr(lam, "shape", ()):
            return loss + lam[0] * penalty + lam[1] * cp.abs(b[self.known.top]), constraints + own
        return loss + lam * penalty, constraints + own

    def arguments(self):
        """Return X, y and the options, as the package is given them."""
        X = {"dense": self.X, "sparse": sparse.csr_array(self.X), "identity": None}[self.storage]
        options = {
            "family": "gaussian" if self.spelled else self.family,
            "intercept": self.intercept,
            "standardize": self.standardize,
            "sample_weight": self.weights,
            "offset": self.offset,
        }
        return X, self.y, options

    def on_rows(self, rows, weighted=True):
        weights = self.weights[rows] if weighted and self.weights is not None else None
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, X=self.X[rows], y=self.y[rows], weights=weights, offset=offset)

    def __str__(self):
        weights = self.weights is not None and ("fractional" if self.is_fractional else "whole")
        flags = "spelled", "reads_weights", "intercept", "standardize"
        facts = [
            f"{self.deviation_name!r} from the {self.form_name} form",
            f"{self.family}, written as {self.style}",
            "{} x {} {}".format(*self.X.shape, self.storage),
            f"unit {self.unit:g}",
            *(flag for flag in flags if getattr(self, flag)),
            *[f"{weights} weights"] * bool(weights),
            *["offset"] * (self.offset is not None),
        ]
        return ", ".join(facts)

    @property
    def is_fractional(self):
        return self.weights is not None and bool((self.weights % 1).any())


class Point(NamedTuple):
    """Coefficients on the original scale, an intercept, and the user's objective there."""

    coef: np.ndarray
    intercept: float
    objective: float


def _minimise(objective, constraints):
    problem, tight = cp.Problem(cp.Minimize(objective), constraints), 1e-10
    with warnings.catch_warnings(action="ignore"):
        for options in ({"tol_gap_abs": tight, "tol_gap_rel": tight, "tol_feas": tight}, {}):
            try:
                problem.solve(cp.CLARABEL, **options)
            except cp.SolverError:
                continue
            if problem.status in cp.settings.SOLUTION_PRESENT:
                return problem.value
    raise NoOracle(f"Clarabel ends with the status {problem.status}")


class Plain:
    """The user's expressions on the real rows. Rows with whole-number weights are repeated."""

    def __init__(self, case):
        if case.weights is not None and not case.is_fractional:
            copies = np.repeat(np.arange(len(case.y)), case.weights.astype(int))
            case = case.on_rows(copies, weighted=False)
        self.case = case
        self.w = np.ones(len(case.y)) if case.weights is None else case.weights
        self.offset = np.zeros(len(case.y)) if case.offset is None else case.offset
        centred = case.X - case.intercept * np.average(case.X, axis=0, weights=self.w)
        norms = np.sqrt(self.w @ centred**2)
        self.scales = np.where(case.standardize & (norms > 0), norms, 1.0)
        #: The matrix that turns residuals into covariances.
        self.ZW = (centred * self.w[:, None] / self.scales).T
        self._optima = {}

    def _fit(self, b, intercept):
        return (self.case.X / self.scales) @ b + intercept + self.offset

    def _problem(self, b, intercept, lam):
        case, eta = self.case, self._fit(b, intercept)
        r = case.y - eta
        rows = Rows(case.family, case.spelling, r, case.y, eta, b, case.weights)
        objective, constraints = case.problem(
            b, case.parameter(lam), lambda: rows, lambda: self.ZW @ r
        )
        if case.selects and case.intercept:
            constraints.append(self.w @ r / self.w.sum() == 0)
        return objective, constraints

    def optimum(self, lam):
        """Return Clarabel's solution. Its objective is an upper bound on the true minimum."""
        if lam not in self._optima:
            # Unknowns of about the size 1 keep Clarabel accurate in any units.
            b, a = cp.Variable(len(self.scales)), cp.Variable()
            unit, objective_unit = self.case.unit, self.case.unit ** (2 - self.case.selects)
            objective, constraints = self._problem(unit * b, unit * self.case.intercept * a, lam)
            _minimise(objective / objective_unit, constraints)
            point = unit * b.value / self.scales, unit * self.case.intercept * float(a.value)
            self._optima[lam] = Point(*point, self.objective(*point, lam))
        if not np.isfinite(self._optima[lam].objective):
            raise NoOracle("Clarabel's solution is infeasible")
        return self._optima[lam]

    def objective(self, coef, intercept, lam):
        """Return the user's objective, minimised over their own Variables. Infeasible is inf."""
        objective, constraints = self._problem(cp.Constant(coef * self.scales), intercept, lam)
        for constraint in (c for c in constraints if not c.variables()):
            size = self.case.unit + max(np.abs(side.value).max() for side in constraint.args)
            if not np.max(constraint.violation()) <= FEASIBILITY * size:
                return np.inf
        if not objective.variables():
            return float(objective.value)
        unit = self.case.unit ** (2 - self.case.selects)
        return unit * _minimise(objective / unit, [c for c in constraints if c.variables()])

    def known(self, lam):
        """Return the facts by which a deviation is placed. The case must be the known form."""
        coef, intercept, _ = self.optimum(lam)
        case, b = self.case, coef * self.scales
        eta, penalty = self._fit(b, intercept), float(case.penalty(cp.Constant(b)).value)
        return Known(lam, case.unit, b, penalty, case.y, eta, self.ZW @ (case.y - eta))


def _pick(random, choices):
    choices = list(choices)
    return choices[random.integers(len(choices))]


def _styles(deviation, form):
    """Return the styles in which this problem can be written."""
    is_vector = deviation is DEVIATIONS["second term above lam"]
    if form == "dantzig" or is_vector:
        return ["declare", "declare with structure", "subclass declare"]
    classes = ["class", "class with structure", "subclass", "subclass"]
    classes += ["declare", "declare with structure", "subclass declare"]
    if form == "fixed ridge" or deviation.has("b"):
        return classes
    return [*classes, "subclass of Custom", *["Custom"] * (0 if deviation.parameter else 4)]


def _data(random, family, deviation, selects):
    """Return the storage, X, y and the unit of y."""
    is_real = family == "gaussian"
    shapes = [(30, 5), (45, 6), (40, 12), (200, 6)] + [(24, 30)] * is_real
    n, p = _pick(random, shapes)
    storage = _pick(random, ["dense"] * 7 + ["sparse"] * 2 + ["identity"] * (is_real > selects))
    X = random.standard_normal((n, p)) + random.standard_normal((n, 1)) / 2 + random.random(p)
    X *= random.random((n, p)) < (0.6 if storage == "sparse" else 1)
    signal = (X[:, :4] - X[:, :4].mean(0)) @ random.permutation([1.4, -0.7, 0.4, 0.0])
    if storage == "identity":
        n, X, signal = 24, np.eye(24), np.repeat(random.permutation([4.0, -2.0, 0.0]), 8)
    if family == "binomial":
        noisy = signal + random.logistic(size=n)
        return storage, X, np.where(np.arange(n) < 4, np.arange(n) % 2, 1.0 * (noisy > 0.3)), 1.0
    if family == "poisson":
        return storage, X, 1.0 * random.poisson(np.exp(signal / 2)) + (np.arange(n) == 0), 1.0
    unit = _pick(random, [1.0, 1.0, 0.02, 50.0, 1000.0])
    y = unit * (signal + random.standard_t(4, n) + _pick(random, [0, 2, 2]))
    if deviation.response:
        y = deviation.response(y, unit)
    return storage, X, y, 1.0 if set(y) == {0, 1} else unit


def _weights(random, n, deviation):
    if deviation.has("captured"):
        return None
    whole = 1.0 * random.integers(0, 4, n)
    whole[:16] = whole[:16].clip(1)  # so that every row that a loss names by position exists
    fractions = [random.uniform(0.2, 2, n)] * (not deviation.loss or deviation.has("rowwise"))
    return _pick(random, [None, None, whole, *fractions])


def near_miss(seed):
    """Return the near-miss of this seed. Consecutive seeds go through all the deviations."""
    random = np.random.default_rng([seed, 1])
    name = list(DEVIATIONS)[seed % len(DEVIATIONS)]
    deviation = DEVIATIONS[name]
    forms = ["lasso", "lasso", "elastic net", "fixed ridge", "group", "fused", "sorted", "dantzig"]
    form = "dantzig" if deviation.bounds else _pick(random, forms[: 8 - deviation.has("loss")])
    any_family = form != "dantzig" and (not deviation.loss or deviation.has("any"))
    family = _pick(random, ["gaussian"] * 4 + ["binomial", "poisson"] * any_family)
    style = _pick(random, _styles(deviation, form))
    must_spell = bool(deviation.loss) and ("Custom" in style or not deviation.has("adds"))
    spelled = form != "dantzig" and (must_spell or random.random() < 0.25)
    storage, X, y, unit = _data(random, family, deviation, form == "dantzig")
    weights, is_matrix = _weights(random, len(y), deviation), storage != "identity"
    # Beside a family's `model.loss`, the manual does not say that `model.fitted` has the offset.
    takes_offset = family == "gaussian" or spelled or not deviation.loss
    may_read = "Custom" not in style and (
        deviation.has("rowwise") or spelled > bool(deviation.loss)
    )
    case = NearMiss(
        seed,
        CONTROL,
        form,
        family,
        style,
        spelled=bool(spelled),
        reads_weights=bool(may_read and weights is not None and random.random() < 0.3),
        spelling=int(random.integers(4)),
        X=X,
        y=y,
        weights=weights,
        offset=_pick(random, [None, *[unit * random.standard_normal(len(y)) / 3] * takes_offset]),
        intercept=is_matrix and bool(random.random() < 0.75),
        standardize=is_matrix and bool(random.random() < 0.5),
        storage=storage,
        unit=unit,
    )
    plain = Plain(case)
    response = plain.case.y - (plain.offset if family == "gaussian" else 0)
    lam = float(10 ** random.uniform(-1.6, -0.7) * np.abs(plain.ZW @ response).max())
    while np.abs((known := plain.known(lam)).b / plain.scales).max() < 1e-3 * unit:
        lam /= 4  # a deviation cannot be placed by an empty model
    return replace(case, deviation_name=name, known=known)
