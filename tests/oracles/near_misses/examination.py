"""Put a near-miss through `solve`, `verify`, `path` and `tune`, and judge each by plain cvxpy."""

import warnings

import cvxpy as cp
import numpy as np

import penalized as pz
from oracles.examiner import FalseCertificate, WrongRejection, without_hints
from oracles.near_misses.cases import Plain
from oracles.near_misses.styles import method_of

#: Two objectives that differ by less than this fraction count as equal.
ACCURACY = 1e-6
#: `verify` must reject a point whose objective is higher than the least by this fraction.
CLEARLY_WORSE = 1e-5
#: Clarabel's coefficients are accurate to about the root of its tolerance, and so are its scores.
SCORE_ACCURACY = 2e-3


def examine(case):
    """Return whether the known form's answer is wrong for this case, as it is meant to be.

    Every case is solved, verified and traced. The seed decides which further check it gets.
    Raises `FalseCertificate` or `WrongRejection`, or the package's own error if that refuses.
    """
    examination = Examination(case)
    with without_hints():
        fit = examination.solve()
        differs = examination.verify(fit)
        turn = np.random.default_rng([case.seed, 2]).integers(8)
        examination.path(whole=turn < 2)
        further = {
            2: examination.tune_by_rule,
            3: examination.tune_by_folds,
            4: examination.tune_by_folds,
            5: examination.bound_form,
            6: examination.verify_the_oracle,
        }
        if turn in further:
            further[turn](fit)
    return differs


class Examination:
    """The checks of one case. Each calls the package only through its public functions."""

    def __init__(self, case):
        self.case, self.plain, self.method = case, Plain(case), method_of(case)
        self.X, self.y, self.options = case.arguments()
        self.lam = case.lam

    def _excess(self, value, least):
        return (value - least) / (abs(least) + self.case.unit ** (2 - self.case.selects))

    def _require_optimal(self, what, coef, intercept, lam, reported=None):
        least, value = self.plain.optimum(lam).objective, self.plain.objective(coef, intercept, lam)
        if not self._excess(value, least) <= ACCURACY:
            raise FalseCertificate(
                f"{what}: the objective is {value:.9g}, but {least:.9g} is least"
            )
        if reported is not None and not abs(self._excess(reported, value)) <= ACCURACY:
            raise FalseCertificate(f"{what}: reports the objective {reported:.9g}, not {value:.9g}")

    def _require_fit(self, what, fit, lam):
        self._require_optimal(what, fit.coef, fit.intercept, lam, fit.objective)

    def _verify(self, coef, intercept):
        point = [self.lam], [coef], [intercept]
        return pz.verify(self.method, self.X, self.y, *point, between=False, **self.options)

    def solve(self):
        fit = pz.solve(self.method, self.X, self.y, self.lam, **self.options)
        self._require_fit("solve", fit, self.lam)
        return fit

    def verify(self, fit):
        """`fit`, which the oracle has confirmed, must pass, and the known form's fit must not."""
        options = self.options | {"family": self.case.family}
        known = pz.solve(self.case.form.built_in, self.X, self.y, self.lam, **options)
        value = self.plain.objective(known.coef, known.intercept, self.lam)
        excess = self._excess(value, self.plain.optimum(self.lam).objective)
        if excess > CLEARLY_WORSE and self._verify(known.coef, known.intercept).ok:
            raise FalseCertificate(f"verify: passes the known form's answer, {excess:.2g} too high")
        if not (report := self._verify(fit.coef, fit.intercept)).ok:
            raise WrongRejection(f"verify: rejects the right answer: {report}")
        return bool(excess > CLEARLY_WORSE)

    def verify_the_oracle(self, fit):
        """Clarabel's answer is too rough to be "optimal", but it must not be called "wrong"."""
        coef, intercept, objective = self.plain.optimum(self.lam)
        is_accurate = self._excess(objective, fit.objective) <= ACCURACY
        if is_accurate and (report := self._verify(coef, intercept)).verdict == "wrong":
            raise WrongRejection(f"verify: calls Clarabel's answer wrong: {report}")

    def path(self, whole):
        """Trace a grid of two values, or the default path, which is exact if it can be."""
        lam = self.lam
        span = {"lam_min": lam / 2} if whole else {"grid": [2.5 * lam, lam]}
        path = pz.path(self.method, self.X, self.y, **span, **self.options)
        for value in (lam, 0.55 * lam) if whole else (lam,):
            self._require_fit("path", path.at(value), value)

    def bound_form(self, fit):
        """With the penalty bounded by its value at `fit`, the answer is optimal at the same lam."""
        case = self.case
        if "declare" in case.style or case.deviation.parameter:
            return
        penalty = case.penalty(cp.Constant(fit.coef * self.plain.scales))
        if isinstance(penalty, tuple) or penalty.variables() or not fit.coef.any():
            return
        bounded = pz.solve(self.method, self.X, self.y, bound=penalty.value, **self.options)
        self._require_optimal("solve with a bound", bounded.coef, bounded.intercept, self.lam)

    def _tune(self, lams, **settings):
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # best at an edge
            best = pz.tune(self.method, self.X, self.y, lams=lams, **settings, **self.options)
        self._require_fit("tune", best.fit, best.lam)
        return best

    def tune_by_rule(self, fit):
        """A rule of the user's own is shown every candidate, and each must be optimal."""
        lams, shown = [2.5 * self.lam, self.lam], []

        def rule(coefs, intercepts):
            shown.extend(zip(coefs, intercepts, strict=True))
            return -np.arange(len(coefs))

        self._tune(lams, by=rule)
        for lam, (coef, intercept) in zip(lams, shown, strict=True):
            self._require_optimal("tune's candidate", coef, intercept, lam)

    def tune_by_folds(self, fit):
        """The refit must be optimal, and a fold's score that of plain cvxpy on its rows."""
        case, rows = self.case, np.arange(len(self.y))
        if case.storage == "identity" or case.deviation.has("captured"):
            return
        held_out = (rows % 3 == 0) & (rows > 16)
        train, test = rows[~held_out], rows[held_out]
        w = np.ones(len(rows)) if case.weights is None else case.weights
        if not w[test].any():
            return
        best = self._tune([self.lam], cv=[(train, test)] * 2, loss="absolute")
        if not _has_a_plain_fold(case):
            return
        lam = self.lam * (w[train].sum() / w.sum()) ** (0.5 if case.standardize else 1.0)
        coef, intercept, _ = Plain(case.on_rows(train)).optimum(lam)
        eta = case.X @ coef + intercept + (0 if case.offset is None else case.offset)
        means = {"gaussian": eta, "binomial": (1 + np.tanh(eta / 2)) / 2}
        mean = means[family] if (family := self.options["family"]) in means else np.exp(eta)
        score = np.average(np.abs(case.y - mean)[test], weights=w[test])
        if not np.isclose(best.score, score, rtol=SCORE_ACCURACY, atol=0):
            raise FalseCertificate(f"tune: a fold scores {best.score:.9g}, not {score:.9g}")


def _has_a_plain_fold(case):
    """Whether the manual fixes the lam of a fold, and the fit on a fold is unique."""
    deviation = case.deviation
    is_a_sum = not deviation.loss or (deviation.has("rowwise") and not deviation.has("b"))
    is_a_norm = not deviation.penalty and case.form_name != "elastic net"
    is_unique = len(case.y) > 2 * case.X.shape[1] and not case.selects
    is_fixed = not (deviation.parameter or case.form.ridge) and (is_a_norm or not case.standardize)
    return is_a_sum and is_unique and is_fixed
