"""An argument with a default in a `Custom` function is a setting."""

import copy
import functools
import json
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from oracles import assert_close, gaussian
from sklearn.base import clone
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app

X, y = gaussian(30, 4, signals=2)
SCALED = pz.Custom(lambda b, weight=1.0: weight * cp.norm1(b))


def shrunk(method):
    """Return how far the method shrinks the single observation 10, at lam = 1."""
    return 10 - pz.solve(method, None, [10.0], 1).coef[0]


@pytest.mark.filterwarnings("ignore:the best score is at the edge")
def test_tuning_a_setting_is_tuning_the_method_that_it_gives():
    best = pz.tune(SCALED, X, y, "bic", lams=[1.0], params={"weight": [0.5, 40.0]})
    expected = pz.tune(pz.Lasso(), X, y, "bic", lams=[40.0, 0.5])
    assert best.params == {"weight": expected.lam} == {"weight": best.fit.method.weight}
    assert_close(best.table["score"], expected.table["score"][::-1], 1e-9)
    assert repr(best.fit.method) == f"Custom(penalty=<lambda>, weight={expected.lam})"


def test_estimators_set_and_tune_settings():
    model = clone(pz.PenalizedRegressor(SCALED, lam=1.0)).set_params(method__weight=3.0)
    assert model.get_params()["method__weight"] == 3.0
    assert_close(model.fit(X, y).coef_, pz.solve(pz.Lasso(), X, y, 3.0).coef, 1e-9)
    model.set_params(lam="bic", params={"weight": [2.0]})
    assert clone(model).fit(X, y).tuning_.params == {"weight": 2.0}
    with pytest.raises(pz.InputError, match="lam must name a rule"):
        model.set_params(lam=1.0).fit(X, y)


def test_captured_values_keep_their_meaning():
    def supplying(function):
        return functools.wraps(function)(lambda *b, **more: function(*b, X=2.0, **more))

    named_as_data = pz.Custom(lambda b, X=2.0, y=3.0, loss=0.5: X * y * loss * cp.norm1(b))
    two = pz.Custom(lambda b, w=6.0: w * cp.norm1(b), loss=lambda r, w=1.0: w * cp.sum_squares(r))
    decorated = pz.Custom(supplying(lambda b, X, w=1.5: X * w * cp.norm1(b)))
    for method in (named_as_data, two, decorated):
        assert shrunk(method) == shrunk(pz.Custom(**method.settings())) == pytest.approx(3)
    assert repr(pz.Custom(cp.norm1)) == "Custom(penalty=norm1)"
    with pytest.raises(pz.InputError, match="different defaults for 'w'"):
        pz.Custom(two.penalty, loss=two.loss, w=2.0)


@pytest.mark.parametrize(
    "use",
    [
        lambda: pz.Custom(SCALED.penalty, wieght=2),
        lambda: pz.tune(SCALED, X, y, params={"wieght": [2]}),
        lambda: pz.PenalizedRegressor(SCALED).set_params(method__wieght=2),
    ],
)
def test_a_setting_that_does_not_exist_is_named(use):
    with pytest.raises(pz.InputError, match=r"wieght.*'weight'"):
        use()


def test_settings_are_saved_but_captured_data_are_not(tmp_path):
    method = pz.Custom(lambda b, mix=1.0, X=X, w=1.0: mix * cp.norm1(b), mix=2.0, w=np.ones(9))
    fit = pz.solve(method, X, y, 1.0)
    fit.save(tmp_path / "fit.json")
    loaded = pz.load(tmp_path / "fit.json")
    saved = loaded.method.settings()
    assert (loaded, saved["mix"], saved["w"].sum(), "X" in saved) == (fit, 2.0, 9, False)


def test_the_command_line_sets_them(tmp_path):
    data, code = tmp_path / "data.csv", tmp_path / "mine.py"
    pd.DataFrame({"y": [10.0, 9.0]}).to_csv(data, index=False)
    code.write_text(
        "import cvxpy as cp, numpy as np\n"
        "def penalty(b, my_mix=1.0, w=np.ones(2)): return my_mix * w @ cp.abs(b)\n"
    )
    for method in ([str(code)], ["custom", "--penalty", str(code)]):
        words = ["fit", str(data), "--my-mix", "2", "--w", "1,3", "--lam", "1", "--json"]
        output = CliRunner().invoke(app, [*words, "--method", *method]).stdout
        assert_close(list(json.loads(output)["coef"].values()), [8, 3], 1e-9)


def test_whatever_holds_a_lambda_can_be_pickled():
    holder = {}
    holder["method"] = circular = pz.Custom(lambda b, w=1.0: w * len(holder) * cp.norm1(b), w=2.0)
    path = pz.path(circular, X, y, grid=3)
    best = pz.tune(SCALED, X, y, "bic", lams=[1.0], params={"penalty": [lambda b: cp.norm1(b)]})
    model = pz.PenalizedRegressor(SCALED, cv=2, scoring=lambda m, X, y: m.score(X, y))
    path2, best2, model2 = pickle.loads(pickle.dumps((path, best, model)))
    assert (path2, best2.fit, model2.method) == (path, best.fit, SCALED)
    assert_close(path2.at(0.3).coef, pz.solve(pz.Lasso(), X, y, 0.6).coef, 1e-9)
    assert model2.scoring(pz.PenalizedRegressor(lam=0).fit(X, X[:, 0]), X, X[:, 0]) > 0.999
    assert copy.deepcopy(SCALED).penalty is copy.copy(SCALED).penalty is SCALED.penalty


def test_a_variable_that_two_functions_share_stays_shared_in_a_pickle():
    t = cp.Variable()
    method = pz.Custom(lambda b: 3 * t, lambda b: [cp.abs(b) <= t])
    assert shrunk(pickle.loads(pickle.dumps(method))) == pytest.approx(3)
