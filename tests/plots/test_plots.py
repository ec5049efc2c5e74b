"""Plots draw the numbers that they are given, on the Axes that they are given."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from oracles import gaussian

import penalized as pz
from penalized import plots


@pytest.fixture
def ax():
    figure, axes = plt.subplots(layout="constrained")
    yield axes
    figure.canvas.draw()
    plt.close(figure)


def curves(ax):
    return [line.get_xydata() for line in ax.lines if len(line.get_xdata()) > 2]


@pytest.mark.parametrize("p", [5, 500])
def test_path_labels_do_not_overlap(p, ax):
    path = pz.path(pz.Lasso(), *gaussian(40, p, 0, signals=3))
    assert path.plot(ax) is ax
    ax.figure.canvas.draw()
    boxes = sorted((text.get_window_extent() for text in ax.texts), key=lambda box: box.y0)
    assert len(boxes) == min(p, 12)
    assert not any(boxes[i].overlaps(boxes[i + 1]) for i in range(len(boxes) - 1))


def test_path_lines_are_the_soft_thresholds(ax):
    pz.path(pz.Lasso(), None, [6, -7]).plot(ax)
    drawn = sorted(curve.tolist() for curve in curves(ax))
    assert drawn == [[[7, 0], [6, -1], [0, -7]], [[7, 0], [6, 0], [0, 6]]]


def test_names_are_not_read_as_mathematics(ax):
    X, y = gaussian(30, 2, 0, signals=2)
    pz.path(pz.Lasso(), pd.DataFrame(X, columns=[r"$\oops$", "_b"]), y).plot(ax)
    assert {text.get_text() for text in ax.texts} == {r"\$\oops\$", "_b"}


@pytest.mark.parametrize("log", [False, True])
def test_cvxpy_points_lie_on_their_lines(log, ax):
    check = pz.crosscheck(pz.Lasso(), *gaussian(30, 4, 0, signals=3))
    plots.plot_crosscheck(check, ax, log=log)
    drawn = [line for line in ax.lines if len(line.get_xdata()) > 2]
    lines = {line.get_color(): line.get_xydata()[::-1] for line in drawn[:4]}
    assert len(drawn) == 8
    for points in drawn[4:]:
        x, height = points.get_xydata().T
        assert np.interp(x, *lines[points.get_color()].T) == pytest.approx(height, abs=1e-9)


def test_primary_covariances_fall_to_zero_at_lam(ax, diabetes):
    plots.plot_covariances(pz.path(pz.VisaD(), *diabetes, 15), ax)
    primary, secondary = (collection.get_segments() for collection in ax.collections[:2])
    for line in primary:
        assert np.interp([0, 7.5, 15], *line.T) == pytest.approx([15, 7.5, 0], abs=1e-6)
    assert np.interp([15, 30], *secondary[0].T) == pytest.approx([15, 0], abs=1e-6)


@pytest.mark.parametrize("method", [pz.Lasso(), pz.VisaL()], ids=repr)
def test_the_tuning_plot_stars_the_choice(method, ax, diabetes):
    best = pz.tune(method, *diabetes, cv=3, random_state=0)
    assert best.plot(ax) is ax
    height = best.s / best.lam if method.stages else best.score
    assert ax.lines[-1].get_xydata().tolist() == [[best.lam, height]]


def test_the_missing_knot_is_shaded(ax):
    knots, coefs = [7, 0], [[0, 0], [6, 7]]
    plots.plot_failure(pz.verify(pz.Lasso(), None, [6, 7], knots, coefs), knots, coefs, ax)
    assert sorted(ax.patches[0].get_bbox().intervalx) == [0, 7]
    assert "missing" in ax.get_title("left")


def test_bootstrap_shows_each_interval(ax):
    result = pz.inference.bootstrap(pz.Lasso(), *gaussian(40, 3, 0, signals=2), 1.0, resamples=20)
    plots.plot_bootstrap(result, ax)
    expected = [f"[{row.lower:.3g}, {row.upper:.3g}]" for row in result.table.itertuples()]
    assert [text.get_text() for text in ax.texts] == expected


def test_a_series_is_drawn_against_its_index(ax):
    y = pd.Series([0.0, 0, 4, 4], index=[1871, 1872, 1873, 1874])
    pz.solve(pz.FusedLasso(), None, y, 2).plot(ax, y=y)
    assert curves(ax)[0] == pytest.approx(np.column_stack([y.index, [1, 1, 3, 3]]))


def test_bars_are_the_coefficients(ax):
    pz.solve(pz.Lasso(), None, [6, -7, 1], 2).plot(ax)
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([4, -5, 0])


@pytest.mark.parametrize("standardize", [True, False])
def test_the_strongest_variable_shows_whatever_its_unit(standardize, ax, tmp_path):
    X, noise = gaussian(200, 41, signals=0)
    frame = pd.DataFrame(X).assign(income=50_000 * X[:, 0]).drop(columns=0)
    path = pz.path(pz.Lasso(), frame, 10 * X[:, 0] + noise, standardize=standardize)
    path.save(tmp_path / "path.json")
    pz.load(tmp_path / "path.json").at(knot=-1).save(tmp_path / "fit.json")
    pz.load(tmp_path / "fit.json").plot(ax)
    widest = np.argmax([abs(bar.get_width()) for bar in ax.patches])
    assert ax.get_yticklabels()[widest].get_text() == "income"
    assert ax.patches[widest].get_width() == pytest.approx(10 * X[:, 0].std(), rel=0.05)


@pytest.mark.parametrize("against", ["parameter", "log", "norm"])
def test_a_crowded_path_names_the_signals(against, ax):
    X, y = gaussian(150, 120, rho=0, signals=4)
    X[:, :4] *= 1e3
    pz.path(pz.Lasso(), X, y).plot(ax, against=against, standardized=False, labels=4)
    assert {text.get_text() for text in ax.texts} == {"x0", "x1", "x2", "x3"}


def test_the_lasso_ball_is_a_diamond(ax):
    outline = plots.plot_ball(pz.Lasso(), ax).collections[-1].get_paths()[0].vertices
    assert np.abs(outline).sum(axis=1) == pytest.approx(1)


def test_the_lasso_threshold_is_soft(ax):
    z, estimate = curves(plots.plot_threshold(pz.Lasso(), ax, lam=2))[-1].T
    assert estimate == pytest.approx(np.sign(z) * (np.abs(z) - 2).clip(0))


@pytest.mark.parametrize(
    ("grid", "against", "scale"),
    [
        (8, "parameter", "log"),
        (8, "linear", "linear"),
        ([40.0, 30.0, 20.0, 10.0], "parameter", "linear"),
        ([100.0, 10.0, 1.0, 0.0], "parameter", "log"),
        (None, "parameter", "linear"),
    ],
)
def test_a_log_spaced_grid_gets_a_log_axis(grid, against, scale, ax, diabetes):
    assert pz.path(pz.Lasso(), *diabetes, grid=grid).plot(ax, against=against).get_xscale() == scale


def test_a_standardised_coefficient_is_per_standard_deviation(ax):
    X = np.array([[0.0], [10.0], [20.0], [30.0]])
    pz.path(pz.Lasso(), X, 2 * X[:, 0]).plot(ax)
    assert ax.lines[-1].get_ydata()[-1] == pytest.approx(2 * X.std())
