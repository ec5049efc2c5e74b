"""What a printed fit shows first, and the labels of a series."""

import pickle

import numpy as np
import pandas as pd
import pytest

import penalized as pz

FLOW = pd.Series(np.repeat([1100.0, 850.0], [28, 72]), pd.RangeIndex(1871, 1971, name="year"))


def test_the_strongest_come_first_whatever_their_units():
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.standard_normal((60, 16))).add_prefix("c")
    y = X @ np.r_[np.full(14, 0.3), 5, 50]
    X["c15"] *= 1e6
    lines = str(pz.solve(pz.Lasso(), X, y, 0.01)).splitlines()
    assert [line.split()[0] for line in lines[1:4]] == ["(intercept)", "c15", "c14"]
    assert "  and 4 more" in lines


def test_a_series_prints_its_segments(tmp_path):
    fit = pz.solve(pz.FusedLasso(), None, FLOW, 504)
    fit.save(tmp_path / "fit.json")
    for result in (fit, pz.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        lines = str(result).splitlines()
        assert lines[0].endswith("2 segments in 100 values (lam on the scale of penalized)")
        assert lines[1] == "Change points: 1899"
        # Each level moves toward the other by lam over its length.
        assert [line.split() for line in lines[3:5]] == [
            ["1871", "1898", "1082"],
            ["1899", "1970", "857"],
        ]
        assert result.to_frame().index.equals(FLOW.index)
    assert fit.plot().lines[0].get_xdata()[0] == 1871


def test_a_trend_changes_at_its_corner():
    tent = pd.Series(-abs(np.arange(21.0) - 10), pd.date_range("2020-01-01", periods=21))
    path = pz.path(pz.TrendFilter(1), None, tent)
    assert "Change points: 2020-01-11\n" in str(path.at(0.5))
    assert path.to_frame().columns.equals(tent.index)


@pytest.mark.parametrize("index", [pd.period_range("2020", periods=3, freq="M"), list("abc")])
def test_settings_may_use_the_labels(index, tmp_path):
    series = pd.Series([5.0, 1.0, 3.0], index)
    for name in (series.index[1], "x1"):
        fit = pz.solve(pz.Lasso({name: 0}), None, series, 2)
        assert fit.coef == pytest.approx([3, 1, 1])
    fit.save(tmp_path / "fit.json")
    assert pz.load(tmp_path / "fit.json").names == list(map(str, index))


def test_labels_that_only_count_the_rows_are_not_kept():
    assert pz.solve(pz.Lasso(), None, pd.Series([5.0, 1.0]), 2).names == ["x0", "x1"]
