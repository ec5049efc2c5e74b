"""The gamma, negative binomial, quantile and Cox families, against R and in every function."""

import json
import shlex
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from oracles import DATA, assert_close
from scipy import optimize, sparse
from sklearn import linear_model
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app
from penalized_problems.core.losses import Family

REFERENCES = [
    *("cox_breslow", "cox_efron", "cox_strata", "cox_startstop"),
    *("box_gaussian", "box_binomial", "gamma_log", "negative_binomial", "quantile"),
]


def reference(name):
    """The record; and the method, X, y and options that state its problem."""
    record = json.loads((DATA / "families" / f"{name}.json").read_text())
    y, method = (
        np.array(record["y"]),
        pz.Lasso(lower=record.get("lower"), upper=record.get("upper")),
    )
    if name.startswith("cox"):
        keys = {"event": "status", "start": "start", "stratum": "strata"}
        y = pd.DataFrame({"time": y} | {k: record[v] for k, v in keys.items() if record.get(v)})
        family = pz.Cox("efron" if name == "cox_efron" else "breslow")
    elif name == "negative_binomial":
        family = pz.NegativeBinomial(record["theta"])
    elif name == "quantile":
        family = pz.Quantile(record["tau"])
    else:
        family = name.removeprefix("box_").removesuffix("_log")
    return record, (method, np.array(record["X"]), y), {"family": family, "standardize": False}


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.usefixtures("without_hints")
def test_solve_and_path_agree_with_r_and_a_small_error_is_rejected(name):
    record, problem, options = reference(name)
    lams, expected = record["lam"], record["polished"]
    exact = name in ("box_gaussian", "quantile")
    path = pz.path(*problem, **({"lam_min": lams[-1]} if exact else {"grid": lams}), **options)
    assert path.exact == exact
    for fits in (pz.solve(*problem, lams, **options), [path.at(lam) for lam in lams]):
        assert [fit.objective for fit in fits] == pytest.approx(expected["objectives"], rel=1e-9)
        if name != "quantile":
            assert_close([fit.coef for fit in fits], expected["coefs"], 1e-8)
            assert_close([fit.intercept for fit in fits], expected["intercepts"] or [0] * 5, 1e-8)
    options |= {"between": False, "convention": "glmnet"}
    lambdas, coefs = np.array(lams) / len(problem[1]), np.array(expected["coefs"])
    assert pz.verify(*problem, lambdas, coefs, expected["intercepts"], **options).ok
    assert not pz.verify(*problem, lambdas[2:3], 1.001 * coefs[2:3], **options).ok


def sample(name, n=40):
    """X, y and the family."""
    random = np.random.default_rng(1)
    X = random.standard_normal((n, 4)) * [1, 2, 0.5, 1] * (random.random((n, 4)) < 0.8)
    mean = np.exp(X[:, :2] @ [0.9, -0.4])
    if name == "cox":
        time, stratum = np.ceil(8 * random.exponential(1 / mean)), np.tile(["a", "b"], n // 2)
        columns = {"event": random.random(n) < 0.8, "start": np.floor(time * random.random(n) / 3)}
        return X, pd.DataFrame({"time": time, "stratum": stratum, **columns}), pz.Cox()
    if name == "quantile":
        return X, 50 + np.log(mean) + random.standard_t(3, n) / 2, pz.Quantile(0.7)
    if name == "gamma":
        return X, 1e4 * random.gamma(4, mean), "gamma"
    return X, random.poisson(random.gamma(4, mean)), pz.NegativeBinomial(4)


EACH = pytest.mark.parametrize("name", ["gamma", "negative_binomial", "quantile", "cox"])


@EACH
def test_weights_are_copies_with_an_offset_and_sparse_rows(name):
    X, y, family = sample(name)
    counts, offset = np.arange(40) % 3, np.sin(np.arange(40)) / 3
    rows = np.repeat(np.arange(40), counts)
    options = {"family": family, "grid": [1.0, 0.3]}
    weighted = pz.path(
        pz.Lasso(), sparse.csr_array(X), y, sample_weight=counts, offset=offset, **options
    )
    copies = y.iloc[rows] if name == "cox" else y[rows]
    repeated = pz.path(pz.Lasso(), X[rows], copies, offset=offset[rows], **options)
    assert repeated.coefs[-1].any()
    assert_close(weighted.coefs, repeated.coefs, 1e-8)
    assert_close(weighted.intercepts, repeated.intercepts, 1e-8)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("gamma", pz.GroupLasso([0, 0, 1, 1])),
        ("negative_binomial", pz.Scad()),
        ("quantile", pz.Oscar(0.2)),
        ("quantile", pz.ElasticNet(l2=0.5, upper=0.3)),
        ("cox", pz.GroupMcp([0, 0, 1, 1])),
        ("cox", pz.Dantzig()),
    ],
    ids=str,
)
def test_solve_and_path_agree_for_other_penalties(name, method):
    X, y, family = sample(name)
    path = pz.path(method, X, y, grid=[0.4], family=family)
    assert path.coefs.any()
    assert_close(pz.solve(method, X, y, 0.4, family=family).coef, path.coefs[0], 1e-6)


@EACH
def test_saved_results_answer_as_before(name, tmp_path):
    X, y, family = sample(name)
    path = pz.path(pz.Lasso(), X, y, grid=3, family=family)
    for result in (path, path.at(knot=2)):
        result.save(tmp_path / "saved.json")
        loaded = pz.load(tmp_path / "saved.json")
        assert loaded == result
        assert_close(loaded.predict(X), result.predict(X), 1e-12)
        assert json.loads((tmp_path / "saved.json").read_text())["version"] == 2
    assert loaded.family == family
    assert path.plot().lines


@EACH
def test_a_tuned_estimator_finds_the_signal(name):
    X, y, family = sample(name, 80)
    for by in ("cv", "bic"):
        best = pz.PenalizedRegressor(lam=by, cv=2, family=family).fit(X, y)
        assert np.sign(best.coef_[:2]).tolist() == [1, -1]


def test_the_criteria_of_a_gamma_fit_allow_for_its_dispersion():
    X, y, _ = sample("gamma")
    table = pz.tune(pz.Lasso(), X, y, "aic", lams=[0.0], family="gamma").table
    ratios = y / linear_model.GammaRegressor(alpha=0, tol=1e-12).fit(X, y).predict(X)
    expected = 40 * np.log(2 * np.mean(ratios - 1 - np.log(ratios))) + 2 * 5
    assert table["score"][0] == pytest.approx(expected)


def test_scikit_learns_gamma_regressor_is_verified():
    X, y, _ = sample("gamma")
    model = linear_model.GammaRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-13).fit(X, y)
    assert pz.verify_model(model, X, y).ok
    model.coef_ *= 1.001
    assert not pz.verify_model(model, X, y).ok


def test_a_huge_theta_gives_poissons_fit():
    X, y, _ = sample("negative_binomial")
    near, limit = (
        pz.path(pz.Lasso(), X, y, grid=[0.5], family=family).coefs
        for family in (pz.NegativeBinomial(1e9), "poisson")
    )
    assert_close(near, limit, 1e-6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda X: pz.solve(pz.Lasso(), X, X[:, 0] ** 2, 1, family="gamma"), "positive y, but row"),
        (lambda X: pz.solve(pz.Lasso(), X, X[:, 0], 1, family=pz.NegativeBinomial(1)), "y >= 0"),
        (lambda X: pz.solve(pz.Lasso(), X, [0] * 40, 1, family=pz.NegativeBinomial(1)), "is zero"),
        (lambda X: pz.solve(pz.Lasso(), X, X[:, 0], 1, family="negative_binomial"), "needs theta"),
        (lambda X: pz.solve(pz.Lasso(), X, X[:, 0], 1, family=pz.Quantile), "an instance"),
        (lambda X: pz.solve(pz.VisaD(), X, X[:, 0], 1, family="quantile"), r"VisaD\(\) is def"),
        (lambda X: pz.path(pz.Lar(), X, X[:, 0], family="quantile"), r"Lar\(\) is defined for"),
        (lambda X: pz.NegativeBinomial(0), "theta must be greater than 0"),
        (lambda X: pz.Quantile(1), "tau must be strictly between 0 and 1"),
        (lambda X: pz.Cox("exact"), "ties must be one of"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(pz.InputError, match=words):
        make(sample("gamma")[0])


def test_counts_that_a_column_separates():
    X, y, family = sample("negative_binomial")
    with pytest.raises(pz.SolveError, match=r"separation.*x4"):
        pz.path(pz.Lasso(), np.c_[X, y == 0], y, grid=[0.0], family=family)


def run(command, code=0):
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return json.loads(result.stdout) if "--json" in command else result.output


class TestCommandLine:
    @pytest.fixture(autouse=True)
    def folder(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)

    @staticmethod
    def written(name):
        X, y, family = sample(name)
        table = pd.DataFrame(X, columns=list("abcd"))
        (table.join(y) if name == "cox" else table.assign(y=y)).to_csv("data.csv", index=False)
        return X, y, family

    @pytest.mark.parametrize(
        ("name", "flags"),
        [("negative_binomial", "negative-binomial --theta 4"), ("quantile", "quantile --tau=0.7")],
    )
    def test_settings_and_limits(self, name, flags):
        X, y, family = self.written(name)
        found = run(f"fit data.csv --response y --lam 0.1 --lower -0.2 --family {flags} --json")
        expected = pz.solve(pz.Lasso(lower=-0.2), X, y, 0.1, family=family)
        assert_close(list(found["coef"].values()), expected.coef, 1e-9)
        assert found["coef"]["b"] == -0.2

    def test_cox_from_a_path_to_survival_curves(self):
        X, y, _ = self.written("cox")
        model = "data.csv --family cox --ties breslow --start start --stratum stratum"
        run(f"path {model} --grid 0.5,0.2 --save path.json --output path.csv")
        run(f"verify {model} path.csv --no-between")
        ask = "--at 0.2 --kind survival --times 2,9 --stratum stratum --json"
        fit = pz.path(pz.Lasso(), X, y, grid=[0.2], family=pz.Cox("breslow")).at(0.2)
        expected = fit.survival(X, [2, 9], stratum=y["stratum"]).to_numpy()
        assert_close(run(f"predict path.json data.csv {ask}")["predictions"], expected, 1e-8)

    @pytest.mark.parametrize(
        ("flags", "words"),
        [
            ("--family negative-binomial", "needs --theta"),
            ("--tau 0.5", "an option of --family quantile"),
            ("--family cox", "with --event"),
        ],
    )
    def test_mistakes(self, flags, words):
        self.written("gamma")
        assert words in run(f"fit data.csv --response y --lam 1 {flags}", 2)


@dataclass(frozen=True)
class Tweedie(Family):
    """All that one more family takes."""

    power: float = 1.5
    name = "tweedie"

    def expression(self, y, eta, weights):
        a, b = self.power - 1, 2 - self.power
        terms = cp.multiply(y, cp.exp(-a * eta)) / a + cp.exp(b * eta) / b
        return cp.sum(terms) if weights is None else weights @ terms

    def mean(self, eta):
        return np.exp(eta)

    def loss(self, y, eta):
        a, b = self.power - 1, 2 - self.power
        return y * np.exp(-a * eta) / a + np.exp(b * eta) / b

    def pull(self, y, eta):
        return (y - np.exp(eta)) * np.exp((1 - self.power) * eta)

    def bend(self, y, eta):
        a, b = self.power - 1, 2 - self.power
        return a * y * np.exp(-a * eta) + b * np.exp(b * eta)

    def least(self, y):
        return y ** (2 - self.power) / ((self.power - 1) * (2 - self.power))


class TestOneMoreFamily:
    def test_it_works_with_every_verb(self, tmp_path):
        X, y, _ = sample("negative_binomial")
        options = {"family": Tweedie(1.3), "standardize": False}
        peer = linear_model.TweedieRegressor(
            power=1.3, alpha=0.1, solver="newton-cholesky", tol=1e-13
        )
        expected = peer.fit(X, y).coef_
        own = pz.Custom(lambda b: cp.sum_squares(b) / 2)
        assert_close(pz.solve(own, X, y, 4.0, **options).coef, expected, 1e-8)
        path = pz.path(pz.Ridge(), X, y, grid=[4.0], **options)
        assert_close(path.coefs[0], expected, 1e-8)
        assert pz.verify(pz.Ridge(), X, y, [4.0], [expected], **options).ok
        assert not pz.verify(pz.Ridge(), X, y, [4.0], [1.001 * expected], **options).ok
        assert pz.tune(pz.Lasso(), X, y, cv=3, lams=5, random_state=0, **options).fit.coef[0] > 0
        path.save(tmp_path / "path.json")
        assert_close(pz.load(tmp_path / "path.json").predict(X)[:, 0], peer.predict(X), 1e-7)

    def test_its_derivatives_are_checked_against_its_declaration(self):
        class Careless(Tweedie):
            def pull(self, y, eta):
                return y - np.exp(eta)

        X, y, _ = sample("negative_binomial")
        with pytest.raises(pz.InputError, match=r"pull of .*Careless"):
            pz.solve(pz.Lasso(), X, y, 1.0, family=Careless())


class TestQuantilePaths:
    @staticmethod
    def least(X, y, weights, tau, lam, intercept):
        n, p = X.shape
        costs = np.r_[[lam] * 2 * p, 0, 0, tau * weights, (1 - tau) * weights]
        ones = intercept * np.ones(n)
        return optimize.linprog(
            costs, A_eq=np.c_[X, -X, ones, -ones, np.eye(n), -np.eye(n)], b_eq=y
        ).fun

    @pytest.mark.parametrize("seed", range(12))
    def test_the_engine_alone_solves_the_linear_program(self, seed, monkeypatch):
        monkeypatch.delattr("penalized.solving.paths.general.GeneralTracer")
        random, (n, p) = np.random.default_rng(seed), [(30, 5), (10, 20)][seed % 2]
        X = random.standard_normal((n, p)) * 10.0 ** random.integers(-2, 3, p)
        y, weights = np.sign(X[:, 0]) + random.standard_normal(n), random.integers(1, 4, n)
        if seed % 3 == 0:  # ties everywhere
            X, y = np.sign(X[:, [0, *range(p - 1)]]), y.round()
        tau, intercept = random.choice([0.1, 0.5, 0.75]), seed % 4 > 0
        options = {"sample_weight": weights, "intercept": intercept, "standardize": False}
        path = pz.path(pz.Lasso(), X, y, family=pz.Quantile(tau), **options)
        for lam in path.knots[0] * np.array([1.5, 0.6, 0.03, 0]):
            expected = self.least(X, y, weights, tau, lam, intercept)
            assert path.at(lam).objective == pytest.approx(expected, rel=1e-8, abs=1e-9)

    def test_it_is_the_general_tracers_path(self):
        X, y, family = sample("quantile")
        own = pz.Custom(
            lambda b: cp.sum(cp.maximum(b, -b)), loss=lambda r: cp.sum(cp.abs(r) / 2 + r / 5)
        )
        ours, general = pz.path(pz.Lasso(), X, y, family=family), pz.path(own, X, y)
        assert_close(ours.knots, general.knots, 1e-9)
        assert_close(ours.coefs, general.coefs, 1e-9)

    @pytest.mark.parametrize("part", ["lams", "duals", "betas"])
    def test_a_faulty_engine_is_caught(self, part, monkeypatch):
        from penalized.solving.paths import quantile

        def faulty(*arguments, sound=quantile.pinball_path):
            for jumps in sound(*arguments):
                yield jumps._replace(**{part: getattr(jumps, part) * (1 + 1e-6)})

        monkeypatch.setattr(quantile, "pinball_path", faulty)
        monkeypatch.delattr("penalized.solving.paths.general.GeneralTracer")
        X, y, family = sample("quantile")
        with pytest.raises(pz.SolveError, match="quantile simplex: its answer fails the certif"):
            pz.path(pz.Lasso(), X, y, family=family)
