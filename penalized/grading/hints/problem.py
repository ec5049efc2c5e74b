"""Hints that the coefficients solve a neighbouring problem, or are a multiple of the solution."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
from scipy import optimize

from penalized_problems.core import L1, Concave, Method
from penalized_problems.core.losses import Cox
from penalized_problems.surrogates import OfForm
from penalized_solvers.tolerances import CERTIFICATE, LOOSE

from ...arrays import Array
from ...data import Data
from ...errors import InputError
from ...solving.preparation.forms import form_on
from ..conventions import convert
from ..conventions.restated import ConcaveNet
from ..foreign import Trial
from ..grades import Grades
from ..interpretations import Question, sample_of
from .regrading import improved, outcome

#: The estimate of gamma starts from whichever of these values fits best.
_GAMMAS = np.concatenate([np.linspace(0.1, 0.9, 9), 1 + np.geomspace(0.02, 200, 30)])
#: Another penalty is tried if it leaves at most this fraction of the errors in the correlations.
_UNEXPLAINED = 0.05
#: It is fitted to at most this many rows.
_MOST_ROWS = 50
#: Constant errors are blamed on y only if they persist over this many sizes of the active set. On
#: a single active set, a solver that lags behind an evenly spaced grid has constant errors too.
_FEWEST_ACTIVE_SETS = 3


def _under(grades: Grades, method: Method, data: Data) -> Trial:
    """Return the same trial for another method or other data, under the same convention."""
    problem = convert(grades.trial.problem.name, method, data, to_judge=True)
    return dataclasses.replace(grades.trial, problem=problem)


def other_ties(grades: Grades, question: Question) -> Iterator[str]:
    """Yield a hint if a Cox path suits the other rule for tied times."""
    if type(family := question.data.family) is not Cox:
        return
    rule: Any = "breslow" if family.ties == "efron" else "efron"
    if found := improved(
        _under(grades, question.method, question.prepare({"family": Cox(rule)})), grades
    ):
        yield f'{outcome(found)} with {rule.capitalize()}\'s rule for tied times, ties="{rule}".'


def scaled_coefs(grades: Grades) -> Iterator[str]:
    """Yield a hint if the coefficients are a constant multiple of the optimal ones, such as -1."""
    trial = grades.trial
    norms = grades.measure.data.squares.safe_norms
    graded = zip(grades.points, grades.at_knots, strict=True)
    pairs = [(point.beta, grade.best[0]) for point, grade in graded if grade.best]
    given = np.ravel([beta * norms for beta, _ in pairs])
    optimal = np.ravel([best * norms for _, best in pairs])
    # A concave penalty is measured against its tangent, which does not scale with the coefficients.
    factors = [-1.0] if given.any() else []
    if given @ optimal:
        factor = float(given @ optimal / (optimal @ optimal))
        if np.linalg.norm(given - factor * optimal) <= LOOSE * np.linalg.norm(given - optimal):
            factors += [float(f"{factor:.3g}"), factor]
    candidate = trial.candidate
    for factor in dict.fromkeys(factors):
        if factor == -1 and given @ optimal > 0 and not isinstance(trial.problem.method, Concave):
            continue
        moved = candidate._replace(coefs=candidate.coefs / factor, intercepts=None)
        if factor != 1 and (found := improved(trial.of(moved), grades)):
            words = (
                "the signs of its coefficients flipped"
                if factor == -1
                else f"its coefficients divided by {factor:.6g}"
            )
            intercepts = ", and the intercepts that suit them" * (
                candidate.intercepts is not None and trial.problem.data.intercept
            )
            are_two_classes = factor == -1 and trial.problem.data.family.has_classes
            yield (
                f"{outcome(found)} with {words}{intercepts}."
                + " Are the classes swapped?" * are_two_classes
            )


def _with_gamma(method: Any, gamma: float) -> Concave:
    """Return the concave penalty with another gamma."""
    if isinstance(method, ConcaveNet):
        return dataclasses.replace(method, shape=_with_gamma(method.shape, gamma))
    return dataclasses.replace(method, gamma=gamma)


def other_gamma(grades: Grades, question: Question) -> Iterator[str]:
    """Yield a hint if the rows are stationary for another gamma of a concave penalty.

    At a stationary point, b_k'X_k'r = P'(|b_k|) |b_k| for each nonzero coefficient or group.
    gamma is fitted to those equations by least squares.
    """
    method = question.method
    problem = grades.trial.problem
    shape = method.shape if isinstance(method, ConcaveNet) else method
    if not isinstance(shape, Concave) or "gamma" not in shape.settings():
        return
    if not grades.trial.candidate.coefs.any():
        return
    rows = grades.trial.on(sample_of(grades.trial)).rows
    data = problem.data
    intercepts = [data.best_intercept(beta) for beta in rows.betas]
    correlations = list(map(data.correlations, rows.betas, intercepts))

    def residuals(gamma: Array) -> Array:
        trial = _under(grades, _with_gamma(method, float(gamma[0])), question.data)
        restated = trial.problem.method
        assert isinstance(restated, Concave)
        layout = restated.sizes(data.p)
        parts = []
        for lam, beta, correlation in zip(rows.knots, rows.betas, correlations, strict=True):
            magnitudes = layout.of(beta)
            is_active = magnitudes > 0
            products = np.bincount(
                layout.pools[layout.blocks], beta * (correlation - restated.ridge * beta)
            )
            slopes = restated.slope(magnitudes[is_active], lam * layout.weights[is_active])
            parts.append((products[is_active] / magnitudes[is_active] - slopes) / (lam or 1.0))
        return np.concatenate(parts)

    misfits = {}
    for gamma in _GAMMAS:
        with suppress(InputError):  # Each penalty has its own range for gamma.
            misfits[gamma] = np.linalg.norm(residuals(np.array([gamma])))
    # If no coefficient is shrunk, gamma is not in the equations, and the search divides by 0.
    with suppress(InputError, ValueError), np.errstate(all="ignore"):
        start = min(misfits, key=lambda gamma: misfits[gamma])
        estimate = float(
            optimize.least_squares(residuals, [start], xtol=1e-14, ftol=1e-14, gtol=None).x[0]
        )
        # A round value is the likeliest, so it is tried first.
        for gamma in dict.fromkeys([float(f"{estimate:.2g}"), float(f"{estimate:.4g}"), estimate]):
            if found := improved(_under(grades, _with_gamma(method, gamma), question.data), grades):
                yield f"{outcome(found)} with gamma={gamma:.10g}."


def _active_errors(grades: Grades) -> "_ActiveErrors | None":
    """Return the errors at the nonzero coefficients, or None if the penalty is not a lasso's."""
    trial = grades.trial
    form = form_on(trial.problem.method, trial.problem.data)
    if not isinstance(form, L1) or trial.lam is not None:
        return None
    return _ActiveErrors(trial.on(slice(None, None, 1 + len(grades.knots) // _MOST_ROWS)), form)


def other_response(grades: Grades) -> Iterator[str]:
    """Yield a hint if each column's correlation is off by one amount all along a lasso's path.

    A change d in y adds X'd to the correlations, whatever lam is. The errors of a solver that stops
    early change with its active set.
    """
    if (errors := _active_errors(grades)) is not None and errors.are_constant():
        yield (
            "Each variable's correlation is off by the same amount wherever its coefficient is "
            "nonzero, as when the solver had another y or offset. Check those."
        )


def other_penalty(grades: Grades) -> Iterator[str]:
    """Yield a hint if the rows solve a lasso with another ridge term, or with other weights."""
    if (errors := _active_errors(grades)) is None:
        return
    trial = grades.trial
    data = errors.data
    form = errors.form
    for words, changes in chain(errors.ridge_terms(), errors.weights()):
        with suppress(InputError):
            method = OfForm(dataclasses.replace(form, **changes).checked(data.p))
            problem = dataclasses.replace(trial.problem, method=method)
            if found := improved(dataclasses.replace(trial, problem=problem), grades):
                yield f"{outcome(found)} with {words}."


class _ActiveErrors:
    """The errors in  x_j'r = lam w_j sign(b_j) + ridge b_j,  for each nonzero coefficient.

    They are regressed on what a change of the penalty would add to them. Each change that explains
    them is yielded in words, with the fields of `L1` that it replaces.
    """

    def __init__(self, trial: Trial, form: L1) -> None:
        self.form = form
        self.data = trial.problem.data
        data = self.data
        knots, betas, _ = trial.rows
        correlations = np.array(
            [data.correlations(beta, data.best_intercept(beta)) for beta in betas]
        )
        rows, self.columns = np.nonzero(data.squares.significant(betas) & np.isfinite(form.weights))
        self.lams, self.values = knots[rows], betas[rows, self.columns]
        self.thresholds = self.lams * np.sign(self.values) * form.weights[self.columns]
        shrinkage = form.ridges(self.lams, self.columns) * self.values
        self.errors = correlations[rows, self.columns] - self.thresholds - shrinkage

    def _fitted(self, *terms: Array, base: Array | float = 0.0) -> Array | None:
        """Regress errors + `base` on the terms. Return the coefficients, or None for a poor fit."""
        if len(self.errors) <= 2 * len(terms):
            return None
        multiples = np.linalg.lstsq(np.transpose(terms), self.errors + base)[0]
        rest = np.linalg.norm(self.errors + base - multiples @ terms)
        return multiples if rest <= _UNEXPLAINED * np.linalg.norm(self.errors) else None

    def are_constant(self) -> bool:
        """Return whether each column has one error, over several sizes of the active set."""
        counts = np.bincount(self.columns)
        means = np.bincount(self.columns, self.errors) / counts.clip(1)
        sizes = set(np.unique(self.lams, return_counts=True)[1])
        if len(sizes) < _FEWEST_ACTIVE_SETS or len(self.errors) <= 2 * np.count_nonzero(counts):
            return False
        is_material = np.abs(self.errors).max() > CERTIFICATE * self.lams.max()
        return bool(is_material) and self._fitted(means[self.columns]) is not None

    def ridge_terms(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield a ridge term that is fixed, and one that grows with lam."""
        form = self.form
        if (fit := self._fitted(self.values)) is not None:
            ridge = max(form.ridge + fit[0], 0.0)
            yield f"a fixed ridge penalty, l2={ridge:.4g}", {"ridge": ridge}
        fit = self._fitted(self.thresholds, self.lams * self.values)
        if fit is not None and form.ridge_factors is None:
            factor = 1 + fit[0]
            slope = max(form.ridge_slope + fit[1], 0.0)
            words = (
                f"the l1 term multiplied by {factor:.4g} and a ridge penalty of {slope:.4g} * lam"
            )
            yield words, {"weights": form.weights * factor, "ridge_slope": slope}

    def weights(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield weights that are the squared norms of the columns, and then any that fit."""
        form, data, columns = self.form, self.data, self.columns
        centred = data.squares.safe_norms**2
        for squares in (centred, centred + data.total_weight * (data.centres / data.scales) ** 2):
            fit = self._fitted(self.thresholds * squares[columns], base=self.thresholds)
            if fit is not None and np.ptp(squares) > LOOSE * squares.max():
                words = (
                    "each column's threshold in proportion to its squared norm, as when an update "
                    "thresholds after it divides by that norm, and not before"
                )
                yield words, {"weights": form.weights * fit[0] * squares}
        # Each column's change of weight is the least-squares slope of its errors on lam *
        # sign(b_j).
        signed = self.lams * np.sign(self.values)
        sums, totals = (np.bincount(columns, signed * a, data.p) for a in (self.errors, signed))
        changes = sums / np.where(totals > 0, totals, 1.0)
        is_overdetermined = len(columns) > 2 * len(set(columns))
        if is_overdetermined and self._fitted(changes[columns] * signed) is not None:
            weights = (form.weights + changes).clip(0)
            j = int(np.abs(changes).argmax())
            example = f"{weights[j]:.4g} for {data.features.name(j)}"
            yield f"other weights on the penalty, such as {example}", {"weights": weights}
