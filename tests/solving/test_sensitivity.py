"""Degrees of freedom, against finite differences of the fitted values and closed forms."""

import gc
import pickle
import warnings
import weakref

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import penalized as pz
from penalized.solving.sensitivity.recovery import Recovery
from penalized_problems.core import Convex

N, P, STEP = 10, 6, 1e-5


def sample(n=N, p=P, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, p)) * np.linspace(1, 3, p)
    return X, X[:, :3] @ [1.0, -0.6, 0.3] + random.normal(size=n)


def divergence(fitted, y):
    """sum_i d(fit_i) / d(y_i), by forward differences."""
    units, base = np.eye(y.size).reshape(y.size, *y.shape), fitted(y)
    return sum(np.sum((fitted(y + STEP * e) - base) * e) for e in units) / STEP


def nested_groups(b):
    B = cp.reshape(b, (2, 3), order="F")
    return cp.sum(cp.norm(B, 2, axis=1)) + cp.sum(cp.norm(B[:, 1:], 2, axis=1)) + cp.norm1(b) / 4


class Twice(Convex):
    def declare(self, model, lam):
        return model.minimize(2 * model.loss + lam * nested_groups(model.beta), [])


class Selector(Convex):
    def declare(self, model, lam):
        size = cp.norm1(model.beta) + cp.sum_squares(model.beta)
        return model.minimize(size, [cp.abs(model.covariances) <= lam])


def huber(r):
    return cp.sum(cp.huber(r, 1.0)) / 2


CASES = {
    "nested groups": (pz.Custom(nested_groups), {}),
    "a factor on the loss": (Twice(), {"sample_weight": np.linspace(0.5, 2, N)}),
    "an outside solver": (Twice(), {"solver": "CLARABEL"}),
    "a constraint": (pz.Custom(cp.norm1, constraints=lambda b: [cp.sum(b) == 0]), {}),
    "Huber": (pz.Custom(nested_groups, loss=huber), {}),
    "square root": (pz.Custom(lambda b: cp.norm1(b) / 4, loss=cp.norm2), {}),
    "correlations": (Selector(), {}),
    "rescaled": (pz.ElasticNet(l2=0.5, rescale=True), {}),
    "groups at a limit": (pz.GroupLasso([0, 0, 0, 1, 1, 1], upper=0.3), {}),
    "MCP at a limit": (pz.Mcp(9, upper=0.3), {}),
    "Poisson": (pz.Custom(nested_groups), {"family": "poisson"}),
}


@pytest.mark.parametrize("name", CASES)
def test_df_is_the_divergence_of_the_fit(name):
    (method, options), (X, y) = CASES[name], sample()
    y = np.exp(y / 3) + 1 if "family" in options else y
    lam = 0.3 if "family" in options else 0.8
    expected = divergence(lambda v: pz.solve(method, X, v, lam, **options).predict(X), y)
    assert pz.solve(method, X, y, lam, **options).df == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("loss", [None, lambda R: cp.sum(cp.huber(R, 0.5))])
def test_df_of_several_responses(loss):
    X, y = sample(6, 3)
    Y, method = np.c_[y, y[::-1]], pz.Custom(lambda B: cp.sum(cp.norm(B, 2, axis=1)), loss=loss)
    expected = divergence(lambda V: pz.path(method, X, V, grid=[1.0]).predict(X)[..., 0], Y)
    assert pz.solve(method, X, Y, 1.0).df == pytest.approx(expected, abs=2e-3)


def pairs(b):
    return cp.sum(cp.max(cp.abs(cp.reshape(b, (2, 3), order="F")), axis=0))


PIECEWISE_LINEAR = {
    "an equation": pz.Custom(
        lambda b: cp.norm1(b) + cp.norm_inf(b), constraints=lambda b: [cp.sum(b) == 0]
    ),
    "inner corners that do not count": pz.Custom(
        lambda b: cp.sum_largest(cp.abs(cp.diff(b)), 2.5) + cp.sum(cp.pos(cp.abs(b) - 1)),
        constraints=lambda b: [cp.norm1(b[:3]) <= 6, cp.min(b) >= -2],
    ),
    "sorting": pz.Custom(lambda b: pairs(b) + cp.dotsort(b, np.array([1, -0.5]))),
    "Huber": pz.Custom(lambda b: cp.norm1(b) + cp.tv(b), loss=huber),
}


@pytest.mark.parametrize("n", [5, N])
@pytest.mark.parametrize("name", PIECEWISE_LINEAR)
def test_an_exact_path_reads_df_from_its_ties(name, n, monkeypatch):
    (X, y), method = sample(n), PIECEWISE_LINEAR[name]
    path = pz.path(method, X, y)
    knots = np.unique(path.knots)
    lams = (knots[1:] + knots[:-1])[::-2] / 2
    moved = [pz.path(method, X, y + STEP * unit) for unit in np.eye(n)]
    expected = [
        sum((one.at(lam).predict(X) - path.at(lam).predict(X))[i] for i, one in enumerate(moved))
        for lam in lams
    ]
    monkeypatch.delattr(Recovery, "optimum")
    found = path._degrees_of(path._scaled.sampled(lams)).read()
    assert found == pytest.approx(np.array(expected) / STEP, abs=1e-3)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(4, 12), st.integers(3, 30), st.integers(0, 99), st.booleans())
def test_ridge_and_lasso_paths_have_their_closed_forms(n, p, seed, is_sparse):
    X, y = sample(n, p, seed)
    X[:, 1] = X[:, 0]
    centred, design = X - X.mean(axis=0), sparse.csr_array(X) if is_sparse else X
    ridge = pz.path(pz.Ridge(), design, y, grid=[9.0, 3.0, 0.5], standardize=False)
    values = np.linalg.svd(centred, compute_uv=False)[:, None] ** 2
    factor = pz.Ridge().structure(p).ridges(1.0)
    assert ridge.df == pytest.approx(1 + (values / (values + factor * ridge.knots)).sum(axis=0))
    for method, grid in (pz.Lasso(), None), (pz.Dantzig(), None), (pz.Oscar(0.0), [1.0, 0.1]):
        path = pz.path(method, design, y, grid=grid)
        ranks = [np.linalg.matrix_rank(centred * (coef != 0)) for coef in path.coefs]
        assert (path.df - 1).tolist() == ranks


@pytest.mark.filterwarnings("ignore:the best score is at the edge")
def test_a_solve_keeps_the_multipliers_that_df_needs(monkeypatch):
    (X, y), method = sample(), pz.Custom(nested_groups)
    path = pz.path(method, X, y, grid=[2.0, 1.0, 0.5])
    recovered = pickle.loads(pickle.dumps(path)).df
    monkeypatch.delattr(Recovery, "optimum")
    assert path.df == pytest.approx(recovered, abs=1e-5)
    assert path.at(1.0).df == pytest.approx(recovered[1], abs=1e-5)
    table = pz.tune(method, X, y, "bic", lams=[2.0, 1.0, 0.5], sigma=1).table
    assert table["df"].tolist() == pytest.approx(recovered, abs=1e-5)


@pytest.mark.parametrize(
    ("method", "place", "cause"),
    [
        (pz.Lasso(pz.Adaptive("ols")), {"lam": 0.8}, "weights as fixed"),
        (pz.Custom(lambda b, y: y.std() * cp.norm1(b)), {"lam": 0.3}, "they read y"),
        (pz.RelaxedLasso(), {"lam": 0.8, "s": 0.4}, "selected columns"),
        (pz.VisaD(), {"lam": 0.8, "s": 0.4}, "selected columns"),
        (pz.BestSubset(), {"lam": 0.8}, "selected columns"),
        (pz.Lasso(), {"bound": 3.0}, "meets the bound"),
    ],
    ids=str,
)
def test_what_is_not_counted_is_said_also_after_saving(method, place, cause, tmp_path):
    fit = pz.solve(method, *sample(), **place)
    fit.save(tmp_path / "fit.json")
    for copy in fit, pz.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        with pytest.warns(UserWarning, match=cause):
            assert copy.df == 1 + len(fit.support)


def test_a_saved_path_has_df_at_and_between_its_knots(tmp_path):
    path = pz.path(pz.ElasticNet(l2=0.5), *sample())
    path.save(tmp_path / "path.json")
    loaded, middle = pz.load(tmp_path / "path.json"), path.knots[2:4].mean()
    with warnings.catch_warnings(action="error"):
        assert loaded.df.tolist() == path.df.tolist()
        assert loaded.at(knot=2).df == path.df[2] < loaded.at(middle).df
        assert loaded.at(middle).df == pytest.approx(path.at(middle).df)


def test_unknown_df_is_refused_by_name_and_does_not_stop_saving(tmp_path):
    fit = pz.solve(pz.Flash(0.5), *sample(), lam=0.8)
    fit.save(tmp_path / "fit.json")
    for copy in fit, pz.load(tmp_path / "fit.json"):
        with pytest.raises(pz.InputError, match=r"Flash.* not known"):
            _ = copy.df


@pytest.mark.parametrize("method", [pz.Lasso(), pz.Scad(), pz.Custom(nested_groups)], ids=str)
def test_under_the_quantile_loss_df_counts_the_interpolated_rows(method):
    X, y = sample()
    fit = pz.solve(method, X, y, 0.1, family=pz.Quantile(0.35))
    assert fit.df == np.isclose(fit.predict(X), y).sum()


def test_a_fit_lets_go_of_its_data():
    path = pz.path(pz.Lasso(), *sample())
    fit, data = path.at(0.8), weakref.ref(path._data)
    del path
    assert fit.df == 1 + len(fit.support)
    gc.collect()
    assert data() is None
