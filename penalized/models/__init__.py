"""`verify_model`: judge a fit of another package from the fitted object.

A reader for each package states the problem that the object's settings describe as one of our
methods. The fitted coefficients then go to `verify`.
"""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from penalized_solvers.tolerances import CERTIFICATE, NEAR

from ..api import verify
from ..arguments import Column, Design, Estimator, Response, documented
from ..calls import public_call
from ..data import numbers
from ..errors import InputError
from ..files.r_fits import RFit, read_r_fit
from ..grading import GradedReport
from ..grading.grades import is_better
from . import estimators, glum, packages, pipelines, statsmodels
from .r_packages import read_r
from .stated import StatedFit, Supplied, class_name

#: The reader for each class, or for all the classes of a package.
_READERS: dict[str, Callable[[Estimator, Supplied], StatedFit]] = {
    **dict.fromkeys(estimators.CLASSES, estimators.read_estimator),
    "adelie": packages.read_adelie,
    "glum.GeneralizedLinearRegressor": glum.read_glum,
    "glum.GeneralizedLinearRegressorCV": glum.read_glum,
    "sksurv.CoxnetSurvivalAnalysis": packages.read_coxnet,
    "sksurv.CoxPHSurvivalAnalysis": packages.read_cox_ridge,
    "sortedl1.Slope": packages.read_slope,
    "statsmodels": statsmodels.read_statsmodels,
}


@documented
def verify_model(
    fitted: Estimator | str | os.PathLike[str],
    X: Design,
    y: Response,
    *,
    sample_weight: Column = None,
    offset: Column = None,
    tolerance: float = CERTIFICATE,
    near: float = NEAR,
    time_limit: float | None = None,
    **settings: Any,
) -> GradedReport:
    """Judge another package's fit on the problem that the fitted object states.

    Parameters
    ----------
    fitted : estimator, or path of an .rds file
        A fit of scikit-learn, celer, skglm, adelie, glum, statsmodels, scikit-survival or sortedl1.
        A pipeline or a search is judged by its final estimator. A file holds what R's ``saveRDS``
        wrote of a fit by glmnet, lars, grpreg, ncvreg, gglasso or quantreg. No R code is run.
    X : array-like, DataFrame or sparse matrix of shape (n, p)
        The predictors that it was fitted to.
    y : array-like of shape (n,) or (n, K)
        The response that it was fitted to.
    sample_weight : array-like of shape (n,), optional
        The weights that it was fitted with, if it does not hold them.
    offset : array-like of shape (n,) or (n, K), optional
        The offset that it was fitted with, if it does not hold it.
    tolerance : float, default 1e-8
        The largest relative violation of the optimality conditions that counts as "optimal".
    near : float, default 0.0001
        The largest relative objective gap, and infeasibility, that counts as "near".
    time_limit : float, optional
        The seconds that the whole call may take, as in `verify`.
    **settings
        Any other setting that the object does not hold, under its package's name with ``_`` for a
        dot, such as ``alpha`` or ``penalty_factor``. An error asks for those that are needed.

    Returns
    -------
    GradedReport
        The report of `verify`. Its lam is the package's own lambda or alpha, or 1 / C.

    Raises
    ------
    InputError
        If the object is not a known fit, a setting is missing, its problem cannot be rebuilt, or
        the data do not match it.
    SolveError
        If no verdict can be reached.

    Examples
    --------
    >>> import penalized as pz
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LassoLars
    >>> X, y = load_diabetes(return_X_y=True)
    >>> pz.verify_model(LassoLars(alpha=0.1).fit(X, y), X, y).verdict
    'optimal'
    """
    with public_call("Verifying", time_limit, goal="a verdict was reached"):
        numbers.require_aligned(X, y=y, sample_weight=sample_weight, offset=offset)
        X, y = numbers.as_pandas(X), numbers.as_pandas(y)
        if isinstance(fitted, str | os.PathLike):
            fitted = read_r_fit(Path(fitted))
        model, columns = pipelines.final_estimator(fitted, X)
        given = settings | {"sample_weight": sample_weight, "offset": offset}
        supplied = Supplied(columns, y, given)
        stated = read_fit(model, supplied)
        require_settings(supplied, "{}=".format)
        report = judged(stated, {"tolerance": tolerance, "near": near}, "{}=".format)
        if model is not fitted and report.verdict == "wrong":
            pipelines.refuse_if_not_repeatable(fitted, X, y)
    return report


def read_fit(model: Estimator | RFit, supplied: Supplied) -> StatedFit:
    """Return the fit and the problem that an object states. Raises InputError if it is unknown."""
    if isinstance(model, RFit):
        return read_r(model, supplied)
    name = class_name(model)
    if (read := _READERS.get(name) or _READERS.get(name.partition(".")[0])) is None:
        raise InputError(
            f"verify_model does not know {name}. State its problem as a method, and pass its "
            "coefficients to verify"
        )
    return read(model, supplied)


def require_settings(supplied: Supplied, spelled: Callable[[str], str]) -> None:
    """Raise InputError if a setting is missing, or is one that the fit cannot have.

    `spelled` turns a setting's name into what the user types: a keyword, or a flag.
    """
    for name, value in supplied.settings.items():
        if value is not None and name not in supplied.read:
            known = ", ".join(sorted(supplied.read)) or "none"
            raise InputError(f"this fit takes no {spelled(name)} (its settings are: {known})")
    if missing := supplied.missing:
        lacking = " or of ".join(f"{name} ({reason})" for name, reason in missing.items())
        wanted = " and ".join(map(spelled, missing))
        raise InputError(f"the fit does not hold the values of {lacking}. Give {wanted}")


def judged(
    stated: StatedFit, keywords: dict[str, Any], spelled: Callable[[str], str]
) -> GradedReport:
    """Return the report on a fit, or on the worst of its refits if that does worse.

    `keywords` are arguments of `verify`, which take the place of the fit's own.
    """
    report = _verified(stated, keywords)
    for options, note in stated.alternatives:
        if report.ok:
            break
        other = _verified(stated, options | keywords)
        if is_better(other.verdict, report.verdict):
            report = other.noting(note)
            keywords = options | keywords
    for name, value in stated.assumed.items():
        if not report.ok and any(f"with {name}=" in note for note in report.notes):
            raise InputError(
                f"the fit does not hold its {name}, and was not made with the default, {value:g}. "
                f"Give {spelled(name)}. {report.notes[0]}"
            )
        if report.verdict == "wrong":
            report = report.noting(
                f"The fit does not hold its {name}, so the default, {value:g}, was assumed. If it "
                f"had another, give {spelled(name)}."
            )
    if stated.caveat and report.verdict == "wrong":
        report = report.noting(stated.caveat)
    return _with_refits(report, stated, keywords) if stated.refits else report


def _verified(stated: StatedFit, keywords: dict[str, Any]) -> GradedReport:
    """Call `verify` on the fit. The `keywords` override its options, and may replace y."""
    options: dict[str, Any] = {"between": False, "standardize": False} | stated.options | keywords
    y = options.pop("y", stated.y)
    rows = (stated.knots, stated.coefs, stated.intercepts)
    return verify(stated.method, stated.X, y, *rows, **options)


def _with_refits(report: GradedReport, stated: StatedFit, keywords: dict[str, Any]) -> GradedReport:
    """Return the worst report among the path's and its refits'."""
    worst = report
    subject = ""
    unbounded = []
    for name, refit in stated.refits:
        other = _verified(dataclasses.replace(refit, refits=()), keywords | {"end": None})
        if np.isnan(other.objective_gap):  # Without a penalty, separated classes have no optimum.
            unbounded.append(f"No optimum could be certified for {name}, so it was not judged.")
        elif is_better(worst.verdict, other.verdict):
            worst, subject = other, name
    if subject:
        return worst.noting(f"This is about {subject}. The path is {report.verdict}.", *unbounded)
    count = len(stated.refits) - len(unbounded)
    return report.noting(
        f"Its {count} distinct relaxed fits were judged too, and do no worse.", *unbounded
    )
