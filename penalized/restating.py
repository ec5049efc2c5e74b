"""Solve another package's problem, so that a user can stay on that package's scale of lam.

Every function that takes `convention=` does the same three things:

    driver, convention = restated(driver, name)
    ... solve with the driver, at convention.to_ours(lam) ...
    return fit._on_scale_of(convention)

`penalized.grading.conventions` knows what each package minimises.
"""

import dataclasses
import warnings
from typing import cast

import numpy as np

from penalized_problems import ElasticNet
from penalized_problems.core import L1, Method
from penalized_problems.core.losses import Cox
from penalized_solvers.tolerances import SAME_FUNCTION

from .data import Data
from .declarations.matrices import restating
from .grading.conventions import convert
from .grading.conventions.restated import without_limits
from .results.convention import OUR_SCALE, Convention
from .solving.drivers import Driver, driver_for
from .solving.preparation import form_of

#: Packages whose estimators take the columns as they are given.
_NEVER_STANDARDIZE = ("sklearn", "celer", "skglm", "adelie")


def restated(
    driver: Driver, name: str | None, solver: str | None = None
) -> tuple[Driver, Convention]:
    """Return the driver of the named package's problem, and the conversion of its lam.

    With None they are the same driver and our own scale. `solver` is the one that `driver` has.
    """
    if name is None:
        return driver, OUR_SCALE
    given, data = driver.method, driver.data
    problem = convert(name, given, data)
    _warn_of_other_defaults(problem.name, data)
    public = (
        _as_public_method(given, problem.method, data) if _is_same(problem.data, data) else None
    )
    if public is None:
        driver = driver_for(problem.method, problem.data, solver)
    elif public is not given:
        driver = driver.driver_of(restating(public, given, data.features))
    factor = float(problem.factor)
    return driver, Convention(problem.name, factor, given, driver.method, public is not None)


def _warn_of_other_defaults(name: str, data: Data) -> None:
    """Warn where a default of ours makes the problem differ from the one that the package fits."""
    if name in _NEVER_STANDARDIZE and data.standardized:
        warnings.warn(
            f"{name} does not standardise, so this lam is the one for columns of unit norm. Pass "
            "standardize=False for the columns as they are",
            stacklevel=4,
        )
    if name == "glmnet" and data.ties_by_default and _has_tied_events(data):
        warnings.warn(
            "some events are tied, and Efron's rule is used for them, but the default of glmnet up "
            "to 5.0 is Breslow's. To choose, pass family=Cox('breslow') or family=Cox('efron')",
            stacklevel=4,
        )


def _has_tied_events(data: Data) -> bool:
    """Return whether two events in one stratum of Cox's model are at the same time."""
    times = cast(Cox, data.family).times
    assert times is not None
    _, stop, strata = times
    events = np.column_stack([stop, strata])[data.y > 0]
    return len(np.unique(events, axis=0)) < len(events)


def _is_same(rescaled: Data, data: Data) -> bool:
    """Return whether a package's scaling of the columns leaves them as they are, up to rounding."""
    return rescaled is data or (
        np.allclose(rescaled.scales, data.scales, SAME_FUNCTION, 0)
        and np.allclose(rescaled.squares.norms, data.squares.norms, SAME_FUNCTION, 0)
    )


def _as_public_method(given: Method, problem: Method, data: Data) -> Method | None:
    """Return the restated problem as a method that a user could have written, or None."""
    if type(problem) is type(given):
        return problem
    wanted = _l1_terms(problem, data)
    if wanted is None or wanted.ridge_factors is not None:
        return None
    if isinstance(given, ElasticNet) and given.l1_ratio is not None:
        given = dataclasses.replace(given, l1_ratio=float(1 - wanted.ridge_slope))
    terms = _l1_terms(given, data)
    is_same_form = terms is not None and np.allclose(
        [*terms.weights, terms.ridge_slope], [*wanted.weights, wanted.ridge_slope], SAME_FUNCTION, 0
    )
    return given if is_same_form else None


def _l1_terms(method: Method, data: Data) -> L1 | None:
    """Return the l1 and ridge terms of a method's form, without any limits, or None."""
    form = without_limits(form_of(method, data))
    return form if isinstance(form, L1) else None
