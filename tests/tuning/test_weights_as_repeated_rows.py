"""With whole-number weights, `tune` gives the table that it gives for the repeated rows."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import assert_close, gaussian

import penalized as pz

pytestmark = pytest.mark.filterwarnings("ignore:the best score")

X, y = gaussian(30, 4, signals=2)
WEIGHTS = np.random.default_rng(0).integers(0, 4, 30)
COPIES = np.repeat(np.arange(30), WEIGHTS)
FOLDS = np.arange(30) % 3
LAMS = [2.0, 0.7, 0.2]
POSITIVE = np.exp(y / y.std())
SURVIVAL = np.column_stack([POSITIVE, np.arange(30) % 4 > 0])
#: The method, the response and the family.
MODELS = {
    "lasso": (pz.Lasso(), y, "gaussian"),
    "ridge": (pz.Ridge(), y, "gaussian"),
    "concave": (pz.Mcp(), y, "gaussian"),
    "subsets": (pz.BestSubset(), y, "gaussian"),
    "adaptive": (pz.Lasso(pz.Adaptive("ols", standard_errors=True)), y, "gaussian"),
    "two responses": (pz.Lasso(), np.column_stack([y, POSITIVE]), "gaussian"),
    "binomial": (pz.Lasso(), 1 * (y > np.median(y)), "binomial"),
    "multinomial": (pz.Lasso(), y.argsort().argsort() % 3, "multinomial"),
    "poisson": (pz.Lasso(), POSITIVE.round(), "poisson"),
    "gamma": (pz.Lasso(), POSITIVE, "gamma"),
    "quantile": (pz.Lasso(), y, pz.Quantile(0.37)),
    "cox": (pz.Lasso(), SURVIVAL, "cox"),
    "own penalty": (pz.Custom(lambda b: cp.norm(b, 3)), y, "gaussian"),
    "own loss": (pz.Custom(cp.norm1, loss=lambda r: cp.sum(cp.huber(r))), y, "gaussian"),
    "own loss, no sum": (pz.Custom(lambda b: cp.norm1(b) / 4, loss=cp.norm2), y, "gaussian"),
}


def assert_same_tables(name, by, by_row=(), rows=X, **options):
    method, response, family = MODELS[name]
    by_row, options = dict(by_row), {"lams": LAMS, "family": family, **options}
    weighted = pz.tune(method, rows, response, by, sample_weight=WEIGHTS, **by_row, **options)
    by_copy = {key: values[COPIES] for key, values in by_row.items()}
    repeated = pz.tune(method, rows[COPIES], response[COPIES], by, **by_copy, **options)
    np.testing.assert_allclose(weighted.table, repeated.table, rtol=1e-6, atol=1e-9)
    assert weighted.row == repeated.row
    assert_close(weighted.fit.coef, repeated.fit.coef, 1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_bic(name):
    assert_same_tables(name, "bic")


@pytest.mark.parametrize("name", MODELS)
def test_cross_validation_with_the_copies_of_a_row_in_one_fold(name):
    assert_same_tables(name, "cv", {"cv": FOLDS}, one_se=True)


@pytest.mark.parametrize("by", ["gcv", "cp", "aic", "aicc", "bic", "mbic", "gic"])
@pytest.mark.parametrize("columns", [4, 20, 35, 60])
def test_every_criterion_on_its_default_grid(by, columns):
    """With 35 columns, there are more than distinct rows but fewer than repeated ones."""
    rows = np.column_stack([X, np.random.default_rng(1).standard_normal((30, columns - 4))])
    sigma = 1.0 if columns > 20 and by in ("cp", "aic", "bic") else None
    assert_same_tables("lasso", by, rows=rows, lams=None, sigma=sigma)


@pytest.mark.parametrize(
    "options",
    [{"loss": "absolute"}, {"loss": "auc"}, {"loss": "misclassification"}, {"scoring": "f1"}],
    ids=str,
)
def test_other_scores(options):
    assert_same_tables("binomial", "cv", {"cv": FOLDS}, **options)


@pytest.mark.parametrize("name", ["lasso", "binomial", "cox", "own loss", "own loss, no sum"])
def test_weights_of_validation_rows(name):
    method, response, family = MODELS[name]
    weighted, repeated = (
        pz.tune(method, X, response, "validation", validation=rows, lams=LAMS, family=family)
        for rows in [(X, response, WEIGHTS), (X[COPIES], response[COPIES])]
    )
    np.testing.assert_allclose(weighted.table, repeated.table, rtol=1e-9)


def test_the_default_grid_of_cross_validation_counts_the_copies():
    rows = np.column_stack([X, np.random.default_rng(1).standard_normal((30, 26))])
    assert np.count_nonzero(WEIGHTS) < rows.shape[1] < len(COPIES)
    assert_same_tables("lasso", "cv", {"cv": FOLDS}, rows=rows, lams=None)
