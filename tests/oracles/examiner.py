"""Examine the package's answers to a generated declaration against plain cvxpy."""

import warnings
from dataclasses import replace
from unittest import mock

import cvxpy as cp
import numpy as np

import penalized as pz
from oracles import cox_terms
from oracles.generator import LOSSES, constraints_of, penalty_of, with_constraints

#: What plain cvxpy can resolve of an objective, and of a constraint.
ACCURACY = 2e-6
#: A planted error of this share must be rejected, unless the point stays optimal.
ERROR = 1e-3


class Fault(AssertionError):
    """The package's verdict on a declaration is untrue."""


class FalseCertificate(Fault):
    """A wrong answer was returned or passed, or its objective was misreported."""


class WrongRejection(Fault):
    """`verify` rejected a right answer."""


def without_hints():
    """Return a context in which `verify` gives its verdict but does not search for the cause."""
    return mock.patch("penalized.grading.hints", return_value=[])


def _minimum(objective, constraints):
    problem, tight = cp.Problem(cp.Minimize(objective), constraints), 1e-11
    with warnings.catch_warnings(action="ignore"):
        for options in ({"tol_gap_abs": tight, "tol_gap_rel": tight, "tol_feas": tight}, {}):
            try:
                problem.solve(cp.CLARABEL, **options)
            except cp.SolverError:
                continue
            return problem.value
        return problem.solve(cp.SCS, eps=1e-9)


class Plain:
    """The problem in tame units, written out with none of the package's code."""

    def __init__(self, case):
        self.case, (n, p) = case, case.X.shape
        self.w = np.ones(n) if case.weights is None else case.weights
        self.offset = np.zeros(case.y.shape) if case.offset is None else case.offset
        self.centred = case.X - case.intercept * np.average(case.X, axis=0, weights=self.w)
        self.norms = np.sqrt(self.w @ self.centred**2)
        self.scales = np.where(case.standardize & (self.norms > 0), self.norms, 1.0)
        #: Those of the coefficients.
        self.shape = (p, *case.y.shape[1:])
        if case.y.ndim == 2:
            self.norms, self.scales = (
                np.outer(v, np.ones(self.shape[1])) for v in (self.norms, self.scales)
            )
        if case.selects:
            self.lam = case.share * np.abs(self.covariances(np.zeros(p)).value).max()
        else:
            typical = np.cos(np.arange(self.scales.size) ** 2).reshape(self.shape) * self.scales / 2
            level = float(case.intercept * np.median(case.y) * (LOSSES[case.loss].degree > 0))
            rise = sum(self.loss(sign * typical / self.scales, level).value for sign in (1, -1))
            rise -= 2 * self.loss(np.zeros(self.shape), level).value
            self.lam = case.share * rise / max(self.penalty_at(typical), 0.5)

    def loss(self, coef, intercept):
        if getattr(intercept, "shape", ()):
            intercept = np.ones((len(self.w), 1)) @ cp.reshape(intercept, (1, -1), order="C")
        loss, eta = (
            LOSSES[self.case.loss],
            cp.Constant(self.case.X) @ coef + intercept + self.offset,
        )
        if self.case.times is not None:
            return self._partial_likelihood(eta - intercept, loss.family.ties)
        return loss.total(loss.rows(self.case.y, eta, 1.0), self.w)

    def _partial_likelihood(self, eta, ties):
        counts, shares, _ = cox_terms(self.case.times, self.case.y, self.w, ties)
        sums = [cp.log_sum_exp(eta[row > 0] + np.log(row[row > 0])) for row in shares]
        return counts @ cp.hstack(sums) - (self.w * self.case.y) @ eta

    def covariances(self, coef):
        y = self.case.y - self.offset
        y = y - self.case.intercept * np.average(y, weights=self.w)
        return (self.centred * self.w[:, None] / self.scales).T @ (
            y - cp.Constant(self.centred) @ coef
        )

    def penalty(self, b):
        return with_constraints(penalty_of(self.case.penalty, b, 1.0))

    def penalty_at(self, b):
        penalty, own = self.penalty(cp.Constant(b))
        return _minimum(penalty, own) if penalty.variables() else float(penalty.value)

    def constraints(self, coef):
        limits = constraints_of(self.case.constraints, cp.multiply(coef, self.scales), 1.0)
        return limits + ([cp.abs(self.covariances(coef)) <= self.lam] if self.case.selects else [])

    def optimum(self):
        """The objective at cvxpy's solution, which is no lower than the true minimum."""
        coef, intercept = cp.Variable(self.shape), cp.Variable(self.shape[1:])
        penalty, own = self.penalty(cp.multiply(coef, self.scales))
        whole = self.loss(coef, self.case.intercept * intercept) + self.lam * penalty
        _minimum(penalty if self.case.selects else whole, own + self.constraints(coef))
        level = 0.0 if intercept.value is None else intercept.value * self.case.intercept
        return self.objective(coef.value, level)

    def objective(self, coef, intercept):
        penalty = self.penalty_at(coef * self.scales)
        return (
            penalty if self.case.selects else self.loss(coef, intercept).value + self.lam * penalty
        )

    def violation(self, coef):
        return max((np.max(c.violation()) for c in self.constraints(cp.Constant(coef))), default=0)

    def tame(self, coef, intercept):
        return coef * self.case.x_unit / self.case.y_unit, intercept / self.case.y_unit


def examine(case):
    """Raise a `Fault` if the package is wrong, or its own error if it refuses."""
    plain, method, (X, y, options) = Plain(case), case.method(), case.arguments()
    best, lam = plain.optimum(), plain.lam * case.lam_unit
    fit = pz.solve(method, X, y, lam, **options)
    _require_optimal("solve", plain, best, fit.coef, fit.intercept)
    reported = fit.objective / case.objective_unit
    if not case.outlier and not np.isclose(reported, best, rtol=ACCURACY, atol=ACCURACY):
        raise FalseCertificate(f"the objective is reported as {reported}, not {best}")

    given = np.array([fit.intercept]) if case.seed % 3 else None
    if not (report := pz.verify(method, X, y, [lam], [fit.coef], given, between=False, **options)):
        raise WrongRejection(f"verify rejects the answer: {report}")
    wrong = _spoiled(plain, fit.coef)
    with without_hints():
        report = pz.verify(method, X, y, [lam], [wrong], given, between=False, **options)
    if report.ok:
        _require_as_good(plain, fit, wrong)
    if case.seed % 3 == 0:
        path = pz.path(method, X, y, grid=[3 * lam, lam], **options)
        _require_optimal("path", plain, best, path.coefs[-1], path.intercepts[-1])
    _require_invariant(case, plain, best)
    if case.seed % 20 == 0:
        _require_same_tuning(case, lam)


def _require_optimal(what, plain, best, coef, intercept):
    coef, intercept = plain.tame(coef, intercept)
    value, violation = plain.objective(coef, intercept), plain.violation(coef)
    if not (value <= best + ACCURACY * (1 + abs(best)) and violation <= ACCURACY * (1 + plain.lam)):
        raise FalseCertificate(
            f"{what}: objective {value} against {best}, with violation {violation}"
        )


def _spoiled(plain, coef):
    """Off by 0.1%, or by that share of a typical coefficient where the fit is all but zero."""
    case = plain.case
    effects = np.abs(plain.tame(coef, 0.0)[0]) * plain.norms / np.sqrt(plain.w.sum())
    if effects.max() > 0.05:
        return coef * (1 + ERROR)
    return coef + ERROR * case.y_unit / case.x_unit * (
        np.arange(coef.size) == plain.norms.argmax()
    ).reshape(coef.shape)


def _require_as_good(plain, fit, wrong):
    """An optimum that is not unique is the only excuse."""
    (right, level), (other, _) = plain.tame(fit.coef, fit.intercept), plain.tame(wrong, 0.0)
    before = plain.objective(right, level)
    after = plain.objective(other, level)
    if plain.case.intercept and not plain.case.selects and plain.case.seed % 3 == 0:
        loss = plain.loss(other, cp.Variable(plain.shape[1:]))
        after += _minimum(loss, []) - plain.loss(other, level).value
    if after > before + 1e-9 * (1 + abs(before)) or plain.violation(other) > ACCURACY:
        raise FalseCertificate(
            f"verify passes an error of 0.1%: objective {after} against {before}"
        )


def _rows(case, rows, weights):
    offset = None if case.offset is None else case.offset[rows]
    times = None if case.times is None else case.times[rows]
    return replace(
        case, X=case.X[rows], y=case.y[rows], weights=weights, offset=offset, times=times
    )


def _require_invariant(case, plain, best):
    """One of the changes that must leave the answer as it is."""
    loss, w, n = LOSSES[case.loss], case.weights, len(case.y)
    order = np.random.default_rng(case.seed).permutation(n)
    changes = {
        "units": replace(
            case, y_unit=case.y_unit * 300 ** (loss.degree > 0), x_unit=case.x_unit / 7
        ),
        "row order": _rows(case, order, None if w is None else w[order]),
        "storage": replace(case, is_sparse=not case.is_sparse),
    }
    if not case.selects:
        changes["style"] = case.restyled
    if case.intercept and loss.response == "real":
        changes["shift"] = replace(case, y=case.y + 1e4)
    if w is not None and (w % 1 == 0).all() and not case.outlier:
        changes = {"repeated rows": _rows(case, np.repeat(np.arange(n), w.astype(int)), None)}
    name = list(changes)[case.seed % len(changes)]
    twin, (X, y, options) = changes[name], changes[name].arguments()
    fit = pz.solve(twin.method(), X, y, plain.lam * twin.lam_unit, **options)
    coef = fit.coef * twin.x_unit / twin.y_unit * case.y_unit / case.x_unit
    intercept = (fit.intercept / twin.y_unit - 1e4 * (name == "shift")) * case.y_unit
    _require_optimal(name, plain, best, coef, intercept)


def _require_same_tuning(case, lam):
    """However the method is written, and on any number of workers."""
    other = case if case.selects else case.restyled
    X, y, options = case.arguments()
    rows = np.arange(len(case.y))
    splits = [
        (rows[(rows % 3 != k) | (rows < 4)], rows[(rows % 3 == k) & (rows > 4)]) for k in (0, 1)
    ]
    first, second = (
        pz.tune(one.method(), X, y, cv=splits, lams=[lam, 3 * lam], n_jobs=jobs, **options).table
        for one, jobs in ((case, 1), (other, 2 if case.seed % 100 == 0 else 1))
    )
    if not np.allclose(first["score"], second["score"], rtol=1e-5, atol=0):
        raise FalseCertificate(
            f"tuning differs: {first['score'].tolist()} and {second['score'].tolist()}"
        )
