"""Trend filtering at uneven positions."""

import datetime
import json
from math import factorial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app
from penalized.solving.paths.general import GeneralTracer

DAYS = np.array([0, 1, 3, 7, 8, 14, 15, 19, 26, 31])
DATES = pd.Timestamp("2024-02-20") + pd.to_timedelta(DAYS, "D")
Y = np.array([1.0, 2.5, 2, 6, 4.5, 3, 3.5, 1, 2, 5])
#: At a large lam, the line of least squares.
LINE = np.polyval(np.polyfit(DAYS, Y, 1), DAYS)


def falling_factorials(t, order):
    """Trend filtering is a lasso in this basis, with the first order + 1 columns free."""
    polynomials = [np.prod([1 + 0 * t, *(t - a for a in t[:j])], axis=0) for j in range(order + 1)]
    pieces = [
        np.prod([t > t[j], *(t - a for a in t[j - order + 1 : j + 1])], axis=0) / factorial(order)
        for j in range(order, len(t) - 1)
    ]
    return np.column_stack([*polynomials, *pieces])


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(1, 3), st.integers(-9, 9), st.booleans())
def test_the_banded_path_is_a_lasso_in_the_falling_factorial_basis(seed, order, digits, weighted):
    random, unit = np.random.default_rng(seed), 10.0**digits
    t, y = np.cumsum(0.01 + random.exponential(size=14)) / 7, random.standard_normal(14)
    weights = random.integers(1, 5, 14) if weighted else None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(GeneralTracer, "trace", None)
        path = pz.path(pz.TrendFilter(order, t * unit), None, y, sample_weight=weights)
    H, lasso = falling_factorials(t, order), pz.Lasso(1.0 * (np.arange(14) > order))
    theirs = pz.path(lasso, H, y, intercept=False, standardize=False, sample_weight=weights)
    assert path.knots[0] == pytest.approx(theirs.knots[0] * unit**order, rel=1e-6)
    for lam in theirs.knots[0] * np.array([1, 0.3, 0.01]):
        assert path.at(lam * unit**order).coef == pytest.approx(H @ theirs.at(lam).coef, abs=1e-5)


@pytest.mark.parametrize("order", range(4))
def test_counting_positions_are_the_default(order):
    plain, given = (pz.path(pz.TrendFilter(order, t), None, Y) for t in (None, range(1, 11)))
    assert np.array_equal(plain.knots, given.knots)
    assert np.array_equal(plain.coefs, given.coefs)


@pytest.mark.parametrize(
    "positions",
    [
        DATES,
        DATES.tz_localize("Asia/Tokyo"),
        pd.Series(DATES),
        pd.Series(DATES.tz_localize("UTC")),
        list(DATES.date),
        list(DATES.strftime("%Y-%m-%d")),
        DATES - DATES[0],
        [datetime.timedelta(int(day)) for day in DAYS],
        DAYS + 2**60,
        DAYS.astype(np.uint8),
    ],
)
def test_times_count_in_days_and_are_saved(positions, tmp_path):
    path = pz.path(pz.TrendFilter(1, positions), None, Y)
    assert path.knots == pytest.approx(pz.path(pz.TrendFilter(1, 1.0 * DAYS), None, Y).knots)
    path.save(tmp_path / "path.json")
    method = pz.load(tmp_path / "path.json").method
    assert method == path.method
    assert pz.verify(method, None, Y, path.knots, path.coefs).ok


def test_the_other_verbs():
    method = pz.TrendFilter(1, DAYS)
    path = pz.path(method, None, Y)
    assert pz.solve(method, None, Y, 1e3).coef == pytest.approx(LINE)
    assert pz.solve(method, None, Y, bound=0).coef == pytest.approx(LINE)
    assert pz.crosscheck(method, None, Y).ok
    assert not pz.verify(pz.TrendFilter(1), None, Y, path.knots, path.coefs).ok
    rates = pz.solve(method, None, np.exp(DAYS / 10), 5, family="poisson")
    assert rates.coef == pytest.approx(DAYS / 10, abs=1e-6)
    for by in ("cv", "gcv"):
        tuned = pz.tune(method, None, 2 * DAYS + 0.01 * (-1) ** np.arange(10), by, cv=3).fit
        assert tuned.coef == pytest.approx(2 * DAYS, abs=0.02)


def test_positions_by_column_name():
    X = pd.DataFrame(np.eye(10), columns=list("abcdefghij"))
    named = dict(zip(X.columns[::-1], DAYS[::-1], strict=True))
    assert pz.solve(pz.TrendFilter(1, named), X, Y, 1e3, intercept=False).coef == pytest.approx(
        LINE
    )


@pytest.mark.parametrize("positions", [DAYS, DATES])
def test_the_fit_is_drawn_at_its_positions(positions):
    ax = pz.path(pz.TrendFilter(1, positions), None, Y).at(1e3).plot(y=Y)
    assert np.array_equal(ax.lines[0].get_xdata(), positions)
    assert ax.lines[0].get_ydata() == pytest.approx(LINE)
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        ([1, 2, 2, 3], "a tie: entries 1 and 2"),
        ([1, 3, 2, 4], "must increase, but entry 2"),
        (np.array([1, 3, 2, 4], np.uint8), "must increase"),
        ([1, 2, 3], "3 entries, but there are 4"),
        ([1, np.nan, 3, 4], "finite, but entry 1"),
        ([1, 2, 3, np.inf], "finite, but entry 3"),
        ([1, None, 3, 4], "finite"),
        (pd.to_datetime(["2024-01-01", None, "2024-01-03", "2024-01-04"]), "finite"),
        (list("abcd"), "the text 'a'"),
        ([1, 2, 3, DATES[0]], "one list"),
        ([[1, 2], [3, 4]], "one list"),
        ([[1, 2], [3]], "one list"),
        (4, "one list"),
        (pd.Series([1, 2, 3, 4], index=[1, 0, 2, 3]), "different order"),
    ],
)
def test_bad_positions(positions, cause):
    with pytest.raises(pz.InputError, match=cause):
        pz.path(pz.TrendFilter(1, positions), None, pd.Series(Y[:4]))


@pytest.mark.parametrize(
    "words",
    [
        "gap.csv --response y --positions day --drop date --drop-missing",
        "gap.csv --response y --positions date --smooth --drop-missing",
        "y.csv --positions " + ",".join(map(str, DAYS)),
        "y.csv --positions days.csv",
        "y.csv --positions dates.csv",
    ],
)
def test_the_command_line(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"day": DAYS, "date": DATES, "y": Y})
    for name, column in {"y": "y", "days": "day", "dates": "date"}.items():
        frame[column].to_csv(f"{name}.csv", index=False)
    Path("gap.csv").write_text(frame.to_csv(index=False) + "40,2024-03-31,\n")
    result = CliRunner().invoke(app, f"fit {words} --method trend-filter --lam 1000 --json")
    assert list(json.loads(result.stdout)["coef"].values()) == pytest.approx(LINE)


@pytest.mark.parametrize("order", [2, 4])
def test_a_polynomial_of_the_filters_order_is_its_own_trend(order):
    y = 1.0 + np.arange(150) ** (order - 2)
    path = pz.path(pz.TrendFilter(order), None, y)
    assert path.knots.tolist() == [0.0]
    assert np.array_equal(path.coefs[0], y)
