"""Tuning and inference do not depend on units, on the order of rows, or on the type of table."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_close, gaussian
from scipy import sparse

import penalized as pz
from penalized import inference

LASSO, SEEDED = pz.Lasso(), {"random_state": 0}
TABLES = [
    lambda frame: frame,
    pa.table,
    pl.from_pandas,
    lambda frame: frame.to_numpy(),
    lambda frame: sparse.csr_array(frame.to_numpy()),
]


def tuned(method, by, **more):
    def run(X, y, ids, unit):
        folds = {"groups": ids} if more.get("cv") else {"cv": ids} if by == "cv" else {}
        best = pz.tune(method, X, y, by, **SEEDED, **folds, **more)
        return best.fit.coef, [best.lam / unit, best.s / unit]

    return run


def bootstrap(X, y, ids, unit):
    table = inference.bootstrap(LASSO, X, y, cv=2, resamples=3, **SEEDED).table
    return table[["coef", "se", "lower", "upper"]].T, table["inclusion"]


def selective(X, y, ids, unit):
    table = inference.selective_intervals(X, y, unit)
    table = table.rename(lambda name: int(name[1:])).reindex(range(5), fill_value=0.0)
    return table[["estimate", "lower", "upper"]].T, table["p_value"]


def plain(function, **more):
    return lambda X, y, ids, unit: ([], function(X=X, y=y, **more).iloc[:, -2:].astype(float))


#: Each gives what is in the units of the coefficients, and what has none.
ANALYSES = {
    "fold numbers": tuned(pz.VisaL(), "cv", lams=6, s_fractions=3),
    "grouped folds": tuned(LASSO, "cv", cv=3, one_se=True),
    "fractions": tuned(LASSO, "cv", fractions=9),
    "scorer": tuned(LASSO, "cv", scoring="r2", lams=3),
    **{by: tuned(LASSO, by, lams=9) for by in ("gcv", "cp", "aicc", "mbic", "gic")},
    "bic": tuned(LASSO, "bic"),
    **{by: tuned(LASSO, by, repeats=2, lams=9) for by in ("kappa", "pass")},
    "percentile": lambda X, y, ids, unit: (
        pz.tune(LASSO, X, y, "percentile", cv=2, repeats=2, lams=9, **SEEDED).fit.coef,
        [],
    ),
    "learned weights": lambda X, y, ids, unit: (
        pz.tune(pz.Lasso(pz.Adaptive("lasso")), X, y, "bic", lams=9).fit.coef,
        [],
    ),
    "bootstrap": bootstrap,
    "selective_intervals": selective,
    "standard_errors": lambda X, y, ids, unit: (inference.standard_errors(X, y, unit).T, []),
    "covariance_test": plain(inference.covariance_test),
    "multi_split": plain(inference.multi_split, method=LASSO, by="bic", splits=2, **SEEDED),
    "stability": plain(inference.stability_selection, method=LASSO, resamples=3, **SEEDED),
}
_WITHOUT_ROWS = "gcv", "cp", "aicc", "bic", "mbic", "gic", "selective_intervals", "standard_errors"


@pytest.mark.filterwarnings("ignore:no variable reaches", "ignore:the best score")
@pytest.mark.parametrize("name", ANALYSES)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_units_order_and_type_change_nothing(name, seed):
    (X, y), ids = gaussian(36, 5, seed, signals=2), np.arange(36) % 3
    random = np.random.default_rng(seed)
    units, unit = 10 ** random.uniform(-6, 6, 5), 10 ** random.uniform(-6, 6)
    rows, shifts = random.permutation(36), random.uniform(-50, 50, 6)
    frame = pd.DataFrame((X[rows] + shifts[:5]) * units).add_prefix("x")
    makers = TABLES + [lambda frame: dd.from_pandas(frame, 3)] * (name in _WITHOUT_ROWS)
    table = makers[random.integers(len(makers))](frame)
    coefs, pure = ANALYSES[name](X, y, ids, 1.0)
    changed = ANALYSES[name](table, (y[rows] + shifts[5]) * unit, ids[rows], unit)
    if len(coefs):
        assert_close(np.asarray(changed[0]) * units / unit, coefs, 1e-7)
    np.testing.assert_allclose(changed[1], pure, rtol=1e-6, atol=1e-12)
