"""Every method, for every family, through `solve`, `path` and `verify`."""

import numpy as np
import pytest
from oracles import assert_close
from oracles.catalogue import METHODS, sample

import penalized as pz
import penalized_problems


def test_the_catalogue_is_complete():
    # A Composite's default grid is too slow for the tests here. It has test_composite.py.
    covered = {type(method).__name__ for method in METHODS} | {"Adaptive", "Composite"}
    assert covered == set(penalized_problems.__all__)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_both_routes(method, family, request):
    if family == "poisson":
        request.getfixturevalue("without_hints")
    X, y = sample(family)
    options = {
        "family": family,
        "sample_weight": 1 + np.arange(120) % 2,
        "offset": 0.1 * X[:, 5] ** 2,
    }
    if family != "gaussian" and not method.generalizes:
        with pytest.raises(pz.InputError, match="gaussian' only"):
            pz.path(method, X, y, 1.0 if method.stages else None, **options)
        return
    lam = 0.7 if method.stages else None
    has_powers = isinstance(method, pz.Bridge) or (isinstance(method, pz.Cap) and np.ndim(method.q))
    grid = None if family == "gaussian" and not has_powers else 5
    path = pz.path(method, X, y, lam, grid=grid, **options)
    assert path.certificate.ok
    k = len(path) // 2
    value = (path.knots[k] + path.knots[k - 1]) / 2 if path.exact else path.knots[k]
    value *= 1.001 if path.exact and path.knots[k] == path.knots[k - 1] else 1
    fit = pz.solve(method, X, y, *((value,) if lam is None else (lam, value)), **options)
    assert fit.certificate.ok
    assert fit.coef.any()
    assert_close(path.at(value).coef, fit.coef, 1e-6)
    assert path.at(value).objective == pytest.approx(fit.objective, rel=1e-8)
    assert path.at(value).predict(X) == pytest.approx(fit.predict(X), rel=1e-5, abs=1e-6)
    assert all(event.at in path.knots or event.kind == "cross" for event in path.events)

    rows = slice(None) if path.exact else slice(None, None, 1 + len(path) // 8)
    options |= {"lam": lam, "between": path.exact}
    knots, coefs = path.knots[rows], path.coefs[rows].copy()
    assert pz.verify(method, X, y, knots, coefs, path.intercepts[rows], **options).ok
    coefs[len(coefs) // 2, np.abs(coefs[len(coefs) // 2]).argmax()] *= 1.0001
    assert not pz.verify(method, X, y, knots, coefs, **options).ok


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_the_declared_problem_has_the_same_solution(method):
    X, y = sample("gaussian")
    place = (0.7, 0.7) if method.stages else (0.7,)
    declared = pz.declare(method, X, y, *place)
    declared.problem.solve("CLARABEL")
    assert_close(declared.coef.value, pz.solve(method, X, y, *place).coef, 1e-3)
