"""Studies on a user's generator, and scenarios with a covariance matrix or any family."""

import cvxpy as cp
import numpy as np
import pytest

import penalized as pz

pytestmark = pytest.mark.filterwarnings("ignore:the best score is at the edge")
COVARIANCE = np.array([[4.0, 2, 0.1], [2, 1, 0.05], [0.1, 0.05, 0.01]])  # It is singular.


def test_the_columns_have_the_covariance_that_was_given():
    scenario, error = pz.Scenario(40_000, 3, [1], covariance=COVARIANCE), np.array([1.0, -1, 5])
    X, _ = scenario.sample(np.random.default_rng(0), np.zeros(3))
    assert np.cov(X.T) == pytest.approx(COVARIANCE, rel=0.05)
    assert scenario.model_error(error) == pytest.approx(np.var(X @ error), rel=0.05)
    assert scenario == pz.Scenario(40_000, 3, [1], covariance=COVARIANCE.tolist())


@pytest.mark.parametrize("family", ["gamma", "cox", pz.NegativeBinomial(2.0), "multinomial"])
def test_a_family_is_drawn_as_it_is_fitted(family):
    coef = [[0.5, 0, -0.5]] if family == "multinomial" else [0.5]
    scenario = pz.Scenario(1500, 2, coef, family=family, sigma=0.5)
    study = pz.study([pz.Lasso()], scenario, 1, lams=[0.1], validation_rows=50)
    assert study.table["squared_error"].item() < 0.01


def test_noise_has_the_stated_quantile_and_variance():
    def draw(family):
        scenario = pz.Scenario(40_000, 1, [0], family=family, sigma=0.5)
        return scenario.sample(np.random.default_rng(0), np.zeros(1))[1]

    assert np.mean(draw(pz.Quantile(0.8)) < 0) == pytest.approx(0.8, abs=0.01)
    assert draw("gamma").var() == pytest.approx(0.25, rel=0.05)
    assert draw(pz.NegativeBinomial(2.0)).var() == pytest.approx(1.5, rel=0.05)
    assert draw("cox")[:, 1].mean() == pytest.approx(0.75, abs=0.01)


def test_a_generator_is_fitted_on_one_draw_and_measured_on_the_next():
    drawn = []

    def generate(random):
        X, precision = random.standard_normal((12, 2)) + 3, random.uniform(1, 9, 12)
        y = 2 * X[:, 0] + random.standard_normal(12) / np.sqrt(precision)
        drawn.append((X, y, precision))
        return X, y, [2, 0], {"row_data": {"precision": precision}}

    weighted = pz.Custom(cp.norm1, loss=lambda r, precision: precision @ cp.square(r))
    run = pz.study([weighted], generate, 1, lams=[0.0]).runs.iloc[0]
    (X, y, precision), (new_X, *_) = drawn
    roots = np.sqrt(precision)
    error = np.linalg.lstsq(roots[:, None] * np.c_[X, np.ones(12)], roots * y)[0][:2] - [2, 0]
    assert run["squared_error"] == pytest.approx(error @ error)
    assert run["model_error"] == pytest.approx(np.var(new_X @ error))
    assert (run["false_positives"], run["false_negatives"]) == (1, 0)


def test_rows_with_other_true_coefficients_are_not_used_for_validation():
    def generate(random):
        X, coef = random.standard_normal((20, 2)), 3 * random.standard_normal(2)
        return X, X @ coef + random.standard_normal(20), coef

    with pytest.warns(UserWarning, match="cross-validation was used"):
        runs = pz.study([pz.Lasso()], generate, 1, lams=5).runs
    assert runs.equals(pz.study([pz.Lasso()], generate, 1, lams=5, by="cv").runs)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (lambda: pz.Scenario(9, 2, [1], covariance=COVARIANCE), "must be 2 by 2"),
        (lambda: pz.Scenario(9, 2, [1], covariance=[[1, 2], [2, 1]]), "semidefinite"),
        (lambda: pz.Scenario(9, 2, [1], covariance=[[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: pz.Scenario(9, 3, [1], "ar", 0.5, covariance=COVARIANCE), "not both"),
        (lambda: pz.Scenario(9, 3, [1], family="multinomial"), "a column for each class"),
        (lambda: lambda random: (np.eye(3), np.arange(3)), "must return X, y and coef"),
        (lambda: lambda random: (np.eye(3), np.arange(3), [1]), r"true coef has shape \(1,\)"),
        (lambda: lambda random: (np.eye(3), np.arange(3), [1], {"z": 1}), "with the keys"),
        (lambda: "ar", "a Scenario, or a function"),
    ],
)
def test_a_bad_scenario_is_named(scenario, words):
    with pytest.raises(pz.InputError, match=words):
        pz.study([pz.Lasso()], scenario(), 1, lams=[1.0])
