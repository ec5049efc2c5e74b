"""A user's function that asks for X, y or row data sees the real rows of whatever is fitted."""

import json
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from oracles import assert_close, gaussian, minimum, standardized
from scipy import sparse
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app
from penalized.plots import plot_ball
from penalized_problems.core import Convex, Penalized

pytestmark = pytest.mark.filterwarnings("ignore:the best score is at the edge")

X, y = gaussian(24, 4, signals=3)
X, y = X + 1, y + 5
RANDOM = np.random.default_rng(1)
GROUP, PRECISION = 1.0 * (X[:, 0] + X[:, 3] > 2), RANDOM.uniform(0.5, 2, 24)
ROWS = {"group": GROUP, "precision": PRECISION}
FAIR = pz.Custom(cp.norm1, constraints=lambda b, X, group: [group @ X @ b == 0])
ROBUST = pz.Custom(cp.norm1, loss=lambda r, precision: precision @ cp.abs(r))
MARGINAL = pz.Custom(lambda b, X, y: (1 / np.abs(X.T @ y)) @ cp.abs(b))
SMOOTH = pz.Custom(lambda b, X, group: cp.norm1(b) + cp.norm1(X[group == 1] @ b))
AGREEING = pz.Custom(cp.norm1, loss=lambda r, X, b: cp.sum_squares(r) + cp.norm1(X[:, :2] @ b[:2]))


def rows(chosen):
    return {"row_data": {name: values[chosen] for name, values in ROWS.items()}}


@pytest.mark.parametrize("design", [X, sparse.csr_array(X)], ids=["dense", "sparse"])
def test_a_constraint_holds_on_the_real_rows_although_those_of_the_loss_are_compressed(design):
    offset = np.cos(np.arange(24))
    Z, centred, norms = standardized(X, y - offset)
    _, best = minimum(
        lambda b: cp.sum_squares(centred - Z @ b) / 2 + cp.norm1(b),
        4,
        lambda b: [GROUP @ Z @ b == 0],
    )
    options = {"row_data": ROWS, "offset": offset}
    assert_close(pz.solve(FAIR, design, y, 1, **options).coef * norms, best, 1e-7)
    path = pickle.loads(pickle.dumps(pz.path(FAIR, design, y, **options)))
    assert_close(path.at(1).coef * norms, best, 1e-7)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_a_glm_shows_the_function_its_own_rows_and_not_those_of_irls(solver):
    labels, (Z, _, norms) = 1.0 * (y > np.median(y)), standardized(X, y)

    def objective(u):
        eta = Z @ u[:4] + u[4]
        penalty = (1 / np.abs(Z.T @ labels)) @ cp.abs(u[:4])
        return cp.sum(cp.logistic(eta)) - labels @ eta + 0.1 * penalty

    _, best = minimum(objective, 5, lambda u: [GROUP @ Z @ u[:4] == 0])
    method = pz.Custom(MARGINAL.penalty, FAIR.constraints)
    fit = pz.solve(method, X, labels, 0.1, family="binomial", solver=solver, row_data=ROWS)
    assert_close(fit.coef * norms, best[:4], 1e-4)


@pytest.mark.parametrize("family", ["gaussian", "multinomial"])
def test_a_constraint_on_a_matrix_of_coefficients(family):
    Y = np.c_[y, X[:, 0] ** 2] if family == "gaussian" else np.argsort(np.argsort(y)) // 8
    link = pz.solve(FAIR, X, Y, 0.2, family=family, row_data=ROWS).predict(X, kind="link")
    assert link.std() > 0.1
    assert_close(link[GROUP == 1].mean(0), link[GROUP == 0].mean(0), 1e-7)


def test_weights_that_are_computed_from_the_data_keep_the_lassos_engine_in_a_wide_problem():
    wide, response = gaussian(12, 310)
    Z, centred, _ = standardized(wide, response)
    fit = pz.solve(MARGINAL, wide, response, 3)
    expected = pz.solve(pz.Lasso(1 / np.abs(Z.T @ centred)), wide, response, 3)
    assert fit.form == "L1"
    assert_close(fit.coef, expected.coef, 1e-8)


@pytest.mark.parametrize("method", [FAIR, ROBUST, MARGINAL, SMOOTH, AGREEING])
def test_a_whole_weight_is_that_many_copies_of_the_row_and_its_data(method):
    counts = np.arange(24) % 4
    copies = np.repeat(np.arange(24), counts)
    weighted = pz.solve(method, X, y, 0.3, sample_weight=counts, row_data=ROWS)
    repeated = pz.solve(method, X[copies], y[copies], 0.3, **rows(copies))
    assert weighted.coef.any()
    assert_close(weighted.coef, repeated.coef, 1e-7)


def test_other_weights_are_placed_in_a_sum_or_by_the_function_or_refused():
    options = {"sample_weight": PRECISION, "row_data": ROWS}
    squared = pz.solve(ROBUST, X, y, 0.3, standardize=False, row_data={"precision": PRECISION**2})
    assert_close(pz.solve(ROBUST, X, y, 0.3, standardize=False, **options).coef, squared.coef, 1e-7)
    own = pz.Custom(
        cp.norm1, lambda b, X, group, sample_weight: [(sample_weight * group) @ X @ b == 0]
    )
    fitted = pz.solve(own, X, y, 0.3, **options).predict(X)
    assert np.average(fitted, weights=PRECISION * GROUP) == pytest.approx(
        np.average(fitted, weights=PRECISION)
    )
    with pytest.raises(pz.InputError, match="whole numbers, since constraints reads the rows"):
        pz.solve(FAIR, X, y, 0.3, **options)


def test_the_size_of_a_group_is_not_taken_for_the_number_of_rows():
    balanced = pz.Custom(cp.norm1, loss=lambda r, first: first @ cp.abs(r) / first.sum())
    first = 1.0 * (np.arange(24) < 12)
    with pytest.raises(pz.InputError, match="whole numbers"):
        pz.solve(balanced, X, y, 0.1, sample_weight=PRECISION, row_data={"first": first})


@pytest.mark.parametrize(
    ("method", "growth", "loss"),
    [
        (FAIR, 0.5, lambda r, test: np.mean(r**2)),
        (MARGINAL, 1.0, lambda r, test: np.mean(r**2)),
        (ROBUST, 0.5, lambda r, test: np.mean(PRECISION[test] * np.abs(r))),
    ],
)
def test_each_fold_is_fitted_and_scored_on_its_own_rows(method, growth, loss):
    folds, losses = np.arange(24) % 2, []
    for test in (folds == 0, folds == 1):
        fit = pz.solve(method, X[~test], y[~test], 0.5**growth, **rows(~test))
        losses.append(loss(y[test] - fit.predict(X[test]), test))
    best = pz.tune(method, X, y, cv=folds, lams=[1.0], row_data=pd.DataFrame(ROWS))
    assert best.score == pytest.approx(np.mean(losses), rel=1e-7)


def test_a_validation_set_brings_its_own_row_data():
    train, test = slice(16), slice(16, None)
    arguments = ROBUST, X[train], y[train], "validation"
    held = X[test], y[test], None, None, rows(test)["row_data"]
    best = pz.tune(*arguments, lams=[1.0], validation=held, **rows(train))
    errors = np.abs(y[test] - best.fit.predict(X[test]))
    assert best.score == pytest.approx(np.mean(PRECISION[test] * errors))
    with pytest.raises(pz.InputError, match=r"asks for \['precision'\], so validation must"):
        pz.tune(*arguments, lams=[1.0], validation=held[:2], **rows(train))


def test_every_resample_of_the_bootstrap_has_its_own_row_data():
    seen = []

    def constraints(b, y, copy_of_y):
        seen.append((tuple(y), np.array_equal(y, copy_of_y)))
        return []

    method = pz.Custom(cp.norm1, constraints)
    pz.inference.bootstrap(
        method, X, y, 1.0, resamples=3, random_state=0, row_data={"copy_of_y": y}
    )
    assert len(set(seen)) == 4
    assert all(is_aligned for _, is_aligned in seen)


def test_the_hooks_of_a_class_ask_in_the_same_way():
    class Fair(Penalized):
        def regularizer(self, beta):
            return cp.norm1(beta)

        def feasible_set(self, beta, X, group):
            return [group @ X @ beta == 0]

    class Declared(Convex):
        def declare(self, model, lam, X, group):
            beta = model.beta
            return model.minimize(model.loss + lam * cp.norm1(beta), [group @ X @ beta == 0])

    options = {"row_data": ROWS, "sample_weight": np.arange(24) % 3}
    expected = pz.solve(FAIR, X, y, 1, **options).coef
    for method in (Fair(), Declared()):
        assert_close(pz.PenalizedRegressor(method, 1).fit(X, y, **options).coef_, expected, 1e-7)


def test_a_class_that_builds_its_own_fit_is_told_that_it_has_no_intercept_or_offset():
    class Selector(Convex):
        def declare(self, model, lam, X, y):
            beta = model.beta
            return model.minimize(cp.norm1(beta), [cp.abs(X.T @ (y - X @ beta)) <= lam])

    with pytest.warns(UserWarning, match="the intercept is not fitted"):
        assert_close(pz.solve(Selector(), X, y, 1).coef, pz.solve(pz.Dantzig(), X, y, 1).coef, 1e-8)
    with pytest.raises(pz.InputError, match="has the offset"):
        pz.solve(Selector(), X, y, 1, offset=GROUP)


def test_a_function_that_writes_to_its_arguments_changes_no_data():
    def penalty(b, X, y):
        X[:], y[:] = 0, 0
        return cp.norm1(b)

    assert_close(
        pz.solve(pz.Custom(penalty), X, y, 1).coef, pz.solve(pz.Lasso(), X, y, 1).coef, 1e-8
    )


def test_the_command_line_reads_row_data_from_columns(tmp_path):
    data, code = tmp_path / "data.csv", tmp_path / "mine.py"
    pd.DataFrame(X, columns=list("abcd")).assign(y=y, group=GROUP).to_csv(data, index=False)
    code.write_text(
        "from cvxpy import norm1 as penalty\n"
        "def constraints(b, X, group): return [group @ X @ b == 0]\n"
    )
    words = f"fit {data} --response y --row-data group --method {code} --lam 1 --json"
    coef = json.loads(CliRunner().invoke(app, words.split()).stdout)["coef"]
    assert_close(list(coef.values()), pz.solve(FAIR, X, y, 1, row_data=ROWS).coef, 1e-8)


@pytest.mark.parametrize(
    ("method", "row_data", "words"),
    [
        (FAIR, None, "nothing can fill the argument 'group' of constraints"),
        (ROBUST, {"group": GROUP}, r"'precision' of loss.*only \['group'\]"),
        (FAIR, {"group": GROUP[1:]}, r"row_data\['group'\] has 23 rows, but X has 24"),
        (FAIR, {"group": 1.0}, "an entry for each row"),
        (FAIR, {"group": np.r_[1, np.nan, GROUP[2:]]}, "missing value in row 1"),
        (FAIR, GROUP, "must map names to arrays"),
        (FAIR, {"y": y}, "may not have 'y'"),
        (pz.Custom(lambda b, group=1: cp.norm1(b)), ROWS, "has a default"),
        (pz.Custom(cp.norm1, loss=lambda r, X, y, b: cp.norm1(y - X @ b)), None, "its argument r"),
    ],
)
def test_bad_requests_and_bad_row_data_are_named(method, row_data, words):
    with pytest.raises(pz.InputError, match=words):
        pz.solve(method, X, y, 1, row_data=row_data)


def test_a_penalty_that_reads_data_has_no_ball_to_draw():
    with pytest.raises(pz.InputError, match=r"reads \['X', 'y'\]"):
        plot_ball(MARGINAL)
