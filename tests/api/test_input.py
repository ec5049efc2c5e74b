"""What the public functions accept, and what they say about the rest."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from oracles import assert_close, gaussian

import penalized as pz

X, y = gaussian(20, 4)
FRAME = pd.DataFrame(X, columns=["age", "bmi", "bp", "dose"])
METHODS = [pz.Lasso(), pz.Dantzig(), pz.FusedLasso(), pz.Custom(cp.norm1, loss=cp.norm1)]


def spoiled(column, value):
    frame = FRAME.astype({column: object}) if isinstance(value, str) else FRAME.copy()
    frame.loc[3, column] = value
    return frame


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": spoiled("bmi", np.nan)}, "'bmi'.*NaN.*row 3"),
        ({"X": spoiled("bp", np.inf)}, "'bp'.*inf.*row 3"),
        ({"X": spoiled("bp", np.nan).to_numpy()}, "column 2 .*NaN"),
        ({"X": spoiled("dose", "high")}, "'dose'.*row 3 holds 'high'"),
        ({"X": FRAME.assign(city="Oslo")}, "'city'.*not numeric"),
        ({"X": FRAME.assign(day=pd.Timestamp("2020"))}, "'day'.*not numeric"),
        ({"X": FRAME.assign(k=pd.array([None] + [1] * 19, "Int64"))}, "'k'.*missing"),
        ({"X": np.ma.masked_greater(X, 1.5)}, "missing"),
        ({"X": X + 0j}, "not numeric"),
        ({"X": X * 1e200}, "rescale"),
        ({"X": X * 1e-200}, "rescale"),
        ({"X": X[:, 0]}, "two dimensions"),
        ({"X": X[:, :0]}, "no columns"),
        ({"X": X[:0], "y": y[:0]}, "no rows"),
        ({"X": [[1, 2], [3]]}, "different lengths"),
        ({"X": FRAME.rename(columns={"bp": "age"})}, "more than one column named 'age'"),
        ({"y": y[:-1]}, "y has 19 rows, but X has 20"),
        ({"y": np.c_[y, y], "family": "poisson"}, "y must be one column"),
        ({"y": np.r_[np.nan, y[1:]]}, "y has NaN"),
        ({"y": pd.Series(y)[::-1]}, "different order"),
        ({"lam": -1}, "lam must be at least 0"),
        ({"lam": np.nan}, "lam must be a finite number"),
        ({"lam": "1"}, "lam must be a finite number"),
        ({"lam": None}, "give lam"),
        ({"s": 0.5}, "s must be 0"),
        ({"method": pz.VisaD(), "s": 2.1}, r"s must be between 0 and 2 \* lam"),
        ({"method": pz.VisaD(), "s": -1}, "s must be at least 0"),
        ({"method": pz.Lasso}, r"write Lasso\(...\)"),
        ({"method": pz.Lasso([1, 2])}, r"weights must have one entry for each column \(4\)"),
        ({"method": pz.Lasso({"agee": 1})}, "weights must name each column"),
        ({"method": pz.GroupLasso([0, 1])}, "groups must give one label"),
        ({"method": pz.GeneralizedLasso(np.eye(3))}, "D has 3 columns"),
        ({"method": pz.FusedLasso(edges=[(0, 4)])}, "edges must list columns 0 to 3"),
        ({"method": pz.FusedLasso(edges=[("age", "x")])}, "'x', which is not a column"),
        ({"method": pz.TrendFilter(4)}, "order=4"),
        ({"sample_weight": -np.ones(20)}, "sample_weight must not be negative"),
        ({"sample_weight": np.zeros(20)}, "sample_weight is zero"),
        ({"sample_weight": np.ones(3)}, "sample_weight has 3 rows"),
        ({"offset": np.full(20, np.inf)}, "offset has inf"),
        ({"family": "gama"}, "family must be"),
        ({"intercept": "no"}, "intercept must be True or False"),
        ({"solver": "CPLEX"}, "solver must be one of"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(pz.InputError, match=message):
        pz.solve(**{"method": pz.Lasso(), "X": FRAME, "y": y, "lam": 1.0, **change})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pz.Lasso([1, -1]), "weights must be 0 or more"),
        (lambda: pz.ElasticNet(), "exactly one"),
        (lambda: pz.ElasticNet(l1_ratio=2), "l1_ratio must be between"),
        (lambda: pz.Oscar(-1), "psi"),
        (lambda: pz.TrendFilter(1.5), "order"),
        (lambda: pz.GeneralizedLasso([[np.nan]]), "D contains NaN"),
        (lambda: pz.Custom("l1"), "penalty must be a function"),
        (lambda: pz.path(pz.VisaD(), X, y), "give lam"),
        (lambda: pz.path(pz.Lasso(), X, y, lam=1), "runs in lam"),
        (lambda: pz.path(pz.Lasso(), X, y, lam_min=-1), "lam_min"),
        (lambda: pz.path(pz.Lasso(), X, y, grid=[1, -1]), "grid"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(pz.InputError, match=message):
        make()


def test_names_are_kept_and_matched():
    fit = pz.solve(
        pz.Lasso({"dose": 0, "bp": 1, "bmi": np.inf, "age": 2}), FRAME, pd.Series(y), 0.5
    )
    assert fit.coef == pytest.approx(pz.solve(pz.Lasso([2, np.inf, 1, 0]), X, y, 0.5).coef)
    assert list(fit.to_frame().index) == fit.names == list(FRAME.columns)
    shuffled = FRAME[["dose", "age", "bp", "bmi"]].assign(note="unused")
    assert fit.predict(shuffled) == pytest.approx(X @ fit.coef + fit.intercept)
    with pytest.raises(pz.InputError, match=r"lacks the fitted columns \['bp'\]"):
        fit.predict(FRAME.drop(columns="bp"))
    with pytest.raises(pz.InputError, match="3 columns"):
        fit.predict(X[:, :3])


@pytest.mark.parametrize("dtype", [np.int8, np.uint16, np.int64, np.float32, bool, object])
def test_other_dtypes_are_computed_in_double(dtype):
    A, b = np.abs(X * 30).astype(int).astype(dtype), np.abs(y * 20).astype(np.int8)
    expected = pz.path(pz.Lasso(), A.astype(float), b.astype(float))
    assert np.array_equal(pz.path(pz.Lasso(), A, b).coefs, expected.coefs)


@pytest.mark.parametrize("method", [*METHODS, pz.Custom(cp.norm1, loss=cp.norm2)])
def test_integer_weights_equal_repeated_rows(method):
    weights = np.arange(20) % 4
    repeated = pz.solve(method, X.repeat(weights, 0), y.repeat(weights), 0.37)
    weighted = pz.solve(method, X, y, 0.37, sample_weight=weights)
    traced = pz.path(method, X, y, sample_weight=weights, grid=[0.37]).at(0.37)
    for fit in (weighted, traced):
        assert_close(fit.coef, repeated.coef, 1e-8)
        assert (fit.intercept, fit.objective) == pytest.approx(
            (repeated.intercept, repeated.objective)
        )


def test_offset_is_taken_from_the_response():
    fit = pz.solve(pz.Lasso(), X, y + X[:, 0] ** 2, 0.5, offset=X[:, 0] ** 2)
    assert fit.coef == pytest.approx(pz.solve(pz.Lasso(), X, y, 0.5).coef)
    assert fit.predict(X, offset=np.ones(20)) == pytest.approx(fit.predict(X) + 1)


@pytest.mark.parametrize("constant", [0.0, 0.1, 1e9, np.where(np.arange(20) % 2, 0.1 + 0.2, 0.3)])
@pytest.mark.parametrize("method", [pz.Lasso(), pz.Dantzig(), pz.Oscar(0.0)])
def test_a_constant_column_gets_zero(method, constant):
    wider = np.c_[X, np.broadcast_to(constant, 20)]
    for lam in (0.5, 0):
        expected = np.append(pz.solve(method, X, y, lam).coef, 0)
        for fit in (pz.solve(method, wider, y, lam), pz.path(method, wider, y).at(lam)):
            assert fit.coef == pytest.approx(expected)
            assert fit.coef[-1] == 0


@pytest.mark.parametrize("method", [*METHODS, pz.Oscar(0.1), pz.GroupLasso([0, 0, 1, 1])])
@pytest.mark.parametrize("rows", [1, 20])
def test_a_constant_response_gives_the_intercept_alone(method, rows):
    problem = method, X[:rows], np.full(rows, 0.7)
    for fit in (pz.solve(*problem, 1.0), pz.path(*problem).at(1.0)):
        assert (fit.intercept, *fit.coef) == pytest.approx((0.7, 0, 0, 0, 0))


@pytest.mark.parametrize("options", [{}, {"intercept": False, "standardize": False}])
@pytest.mark.parametrize("method", METHODS)
def test_the_callers_arrays_are_neither_changed_nor_kept(method, options):
    arrays = np.asfortranarray(X).copy(), y.copy(), np.ones(20)
    for array in arrays:
        array.setflags(write=False)
    pz.solve(method, *arrays[:2], 1.0, sample_weight=arrays[2], **options)
    path = pz.path(method, *arrays[:2], **options)
    before = path.at(1.0).objective
    for array in arrays:
        array.setflags(write=True)
        array *= 2
    assert path.at(1.0).objective == before
