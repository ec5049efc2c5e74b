"""`surface`, and the exact minimum of the validation error on it."""

import pickle
from dataclasses import dataclass

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from oracles import RAW, assert_close, gaussian, hard_input, minimum, standardized, visa_d_lp

import penalized as pz
from penalized.solving.planes import methods
from penalized_problems.core import Penalized, Staged, checks
from penalized_solvers import deadlines

ROWS, RESPONSES = gaussian(40, 4, seed=3, rho=0.6, signals=2)
X, Y, VALIDATION = ROWS[:12], RESPONSES[:12], (ROWS[12:], RESPONSES[12:])
Z, CENTRED, NORMS = standardized(X, Y)


@pytest.fixture(scope="module")
def visa():
    return pz.surface(pz.VisaD(), X, Y)


def centres(surface):
    return [polygon.vertices.mean(axis=0) for polygon in surface.polygons]


def error(fit):
    return np.mean((fit.predict(VALIDATION[0]) - VALIDATION[1]) ** 2)


def test_visa_d_solves_the_papers_lps_on_every_polygon(visa):
    assert visa.certificate.ok
    assert visa.certificate.complete
    assert sum(polygon.area for polygon in visa.polygons) == pytest.approx(visa.lams[1] ** 2)
    for lam, s in centres(visa):
        fit, expected = visa.at(lam, s), visa_d_lp(Z, CENTRED, lam, s)
        assert_close(fit.coef * NORMS, expected, 1e-9)
        assert (fit.lam, fit.s, fit.objective) == pytest.approx((lam, s, np.abs(expected).sum()))
        assert fit.support.tolist() == np.flatnonzero(expected).tolist()


def test_at_a_knot_the_sets_are_those_of_the_definition(visa):
    for lam in pz.path(pz.Dantzig(), X, Y).knots[:-1]:
        for s in (0, lam / 2, lam, 2 * lam):
            expected = visa_d_lp(Z, CENTRED, lam, s)
            np.testing.assert_allclose(visa.at(lam, s).coef * NORMS, expected, atol=1e-9)
    assert not visa.at(2 * visa.lams[1], 1).coef.any()


@pytest.mark.parametrize("kind", ["tie_at_start", "duplicate_columns"])
def test_ties_and_duplicates(kind):
    X, y = hard_input(kind)
    X = X[:, :5] if kind == "tie_at_start" else np.tile(X[:, :2], 2)
    surface = pz.surface(pz.VisaD(), X, y)
    for lam, _ in centres(surface)[::16]:
        s = lam * np.linspace(0, 2, 7)
        coefs = [surface.at(lam, one).coef for one in s]
        assert pz.verify(pz.VisaD(), X, y, s, coefs, lam=lam, between=False).ok


@dataclass(frozen=True, eq=False, repr=False)
class Capped(Staged):
    """The relaxed lasso, with the selected signs kept and the coefficients at most 2 lam."""

    def selector(self, p):
        return pz.Lasso()

    def stage(self, lam, selections):
        signs = (selections[0].beta > 0) * 1.0 - (selections[0].beta < 0)
        return pz.Custom(cp.norm1, lambda b: [cp.abs(b) <= 2 * lam * np.abs(signs)])


@pytest.mark.parametrize("method", [pz.RelaxedLasso(), pz.DoubleDantzig(), Capped()], ids=str)
def test_other_stages_are_soft_thresholds_on_the_identity(method):
    y = np.array([5.0, -3, 1])
    surface = pz.surface(method, None, y)
    for lam, s in centres(surface):
        cap = 2 * lam if isinstance(method, Capped) else np.inf
        expected = np.sign(y) * (np.abs(y) > lam) * np.minimum(np.abs(y) - lam + s, cap)
        assert_close(surface.at(lam, s=s).coef, expected, 1e-12)


@dataclass(frozen=True, eq=False, repr=False)
class Tilted(Penalized):
    tilt: float = 0.0

    def check(self):
        checks.number("tilt", self.tilt, -1, 1)

    def regularizer(self, beta):
        return (1 + self.tilt * np.array([1, 0, -1])) @ cp.abs(beta)


def _pairs(b):
    return sum(cp.maximum(cp.abs(b[j]), cp.abs(b[k])) for j in range(3) for k in range(j))


#: A method, its setting and range, and its objective less the squares, written out again.
SETTINGS = [
    (pz.Oscar(1.0), "psi", (0, 2), lambda b, lam, v: lam * (cp.norm1(b) + v * _pairs(b))),
    (pz.FusedLasso(), "sparsity", (0, 2), lambda b, lam, v: lam * (cp.tv(b) + v * cp.norm1(b))),
    (
        pz.Custom(lambda b, mix=0.5: mix * cp.norm1(b) + (1 - mix) * cp.tv(b)),
        "mix",
        (0, 1),
        lambda b, lam, v: lam * (v * cp.norm1(b) + (1 - v) * cp.tv(b)),
    ),
    (
        pz.Custom(lambda b, free=0.5: cp.sum(cp.pos(cp.abs(b) - free))),
        "free",
        (0, 1),
        lambda b, lam, v: lam * cp.sum(cp.pos(cp.abs(b) - v)),
    ),
    (
        Tilted(),
        "tilt",
        (-0.5, 0.5),
        lambda b, lam, v: lam * np.array([1 + v, 1, 1 - v]) @ cp.abs(b),
    ),
    (
        pz.Lasso(),
        "upper",
        (0, 1),
        lambda b, lam, v: lam * cp.norm1(b) + 1e3 * cp.sum(cp.pos(b - v)),
    ),
]


@pytest.mark.parametrize(("method", "name", "ends", "rest"), SETTINGS, ids=[s[1] for s in SETTINGS])
def test_over_a_setting(method, name, ends, rest):
    A, y = X[:, :3], Y
    surface = pz.surface(method, A, y, over={name: ends}, lam_min=0.1, **RAW)
    for lam, second in centres(surface)[:: len(surface.polygons) // 3]:
        value = second if surface.coordinates[1] == name else second / lam
        fit = surface.at(lam, **{name: value})
        least, b = minimum(lambda b: cp.sum_squares(y - A @ b) / 2 + rest(b, lam, value), 3)  # noqa: B023
        assert fit.objective == pytest.approx(least, rel=1e-8)
        np.testing.assert_allclose(fit.coef, b, atol=1e-5)
        assert fit.method.settings()[name] == value


def test_a_setting_in_the_loss_with_weights():
    """The weighted tau-quantile of 1, 2 and 4, with the weights 1, 0.5 and 2.5."""
    method = pz.Custom(
        cp.norm1, loss=lambda r, tau=0.5: cp.sum(tau * cp.pos(r) + (1 - tau) * cp.neg(r))
    )
    options = {"over": {"tau": (0.1, 0.9)}, "lam_max": 1, "sample_weight": [1, 0.5, 2.5]}
    surface = pz.surface(method, np.ones((3, 1)), [1, 2, 4], **options, **RAW)
    assert [surface.at(0, tau).coef[0] for tau in (0.2, 0.3, 0.4)] == pytest.approx([1, 2, 4])


def test_a_setting_that_makes_the_problem_infeasible():
    method = pz.Custom(cp.norm1, lambda b, cap=1.0: [b >= 0, cp.sum(b) <= cap])
    surface = pz.surface(method, None, [3, 1], over={"cap": (-1, 4)})
    infeasible = [one.area for one in surface.polygons if one.status == "infeasible"]
    assert sum(infeasible) == pytest.approx(3)
    assert surface.at(0.5, 1).coef == pytest.approx([1, 0])
    with pytest.raises(pz.SolveError, match="infeasible"):
        surface.at(1, -0.5)


def test_tune_finds_the_least_error_on_the_plane(visa):
    best = pz.tune(pz.VisaD(), X, Y, "validation", validation=VALIDATION, exact=True)
    grid = pz.tune(pz.VisaD(), X, Y, "validation", validation=VALIDATION, s_fractions=41)
    assert (
        best.score == pytest.approx(error(best.fit)) == pytest.approx(error(visa.best(VALIDATION)))
    )
    assert best.score <= grid.score * (1 + 1e-12)
    assert best.score == pytest.approx(best.table["score"].min())
    assert_close(pz.solve(pz.VisaD(), X, Y, best.lam, best.s).coef, best.fit.coef, 1e-8)
    assert best.plot().lines[0].get_xydata().tolist() == [[best.lam, best.s / best.lam]]
    plt.close("all")


def test_a_minimum_inside_a_polygon_and_one_beside_a_jump():
    # The fused lasso gives (5 - lam - lam * sparsity, 1 + lam - lam * sparsity).
    best = pz.tune(
        pz.FusedLasso(), None, [5, 1], "validation", validation=(None, [3.5, 1.5]), exact=True,
        params={"sparsity": (0, 1)},
    )  # fmt: skip
    assert (best.lam, best.params["sparsity"], best.score) == pytest.approx((1, 0.5, 0))
    # As lam rises to 1 with s = lam, the solution tends to (2, 1). At lam = 1 it is (2, 0).
    fit = pz.surface(Capped(), None, [5, 1]).best((None, [2.5, 1.5]))
    assert fit.lam < 1
    assert fit.coef == pytest.approx([2, 1], abs=1e-6)


def test_limits_keep_the_largest_lams(visa, monkeypatch):
    solved, calls = methods._solved, []

    def solve_and_run_out(*arguments):
        calls.append(solved(*arguments))
        if len(calls) == 3:
            deadlines._deadline.set(0.0)
        return calls[-1]

    by_count = pz.surface(pz.VisaD(), X, Y, max_regions=3)
    monkeypatch.setattr(methods, "_solved", solve_and_run_out)
    by_time = pz.surface(pz.VisaD(), X, Y, time_limit=1000)
    assert len(by_count.polygons) == 3
    for part, limit in ((by_count, "max_regions"), (by_time, "time_limit")):
        assert part.certificate.ok
        assert not part.certificate.complete
        for lam, s in centres(part):
            assert_close(part.at(lam, s).coef, visa.at(lam, s).coef, 1e-12)
        with pytest.raises(pz.SolveError, match=limit):
            part.at(1e-3, 1e-3)
        with pytest.warns(UserWarning, match="incomplete"):
            part.best(VALIDATION)


def test_strips_above_one_that_fails_are_kept(visa, monkeypatch):
    solved, middle = methods._solved, visa.lams[1] / 4

    def fail_at_small_lams(declaration, domain, *others):
        if domain[:, 0].max() < middle:
            raise pz.SolveError("rounding errors.")
        return solved(declaration, domain, *others)

    monkeypatch.setattr(methods, "_solved", fail_at_small_lams)
    part = pz.surface(pz.VisaD(), X, Y)
    assert (part.certificate.ok, part.certificate.complete) == (True, False)
    assert_close(part.at(middle, middle).coef, visa.at(middle, middle).coef, 1e-12)
    with pytest.raises(pz.SolveError, match=r"unexplored.*below lam.*rounding"):
        part.at(1e-3, 1e-3)
    with pytest.raises(pz.SolveError, match="part of the plane"):
        pz.tune(pz.VisaD(), X, Y, "validation", validation=VALIDATION, exact=True)


def test_points_near_zero_are_right_in_a_vast_range():
    surface = pz.surface(pz.Lasso(), None, [5, 1], over={"upper": (0, 1e14)}, lam_max=1e14)
    assert surface.at(0.5, 2).coef == pytest.approx([2, 0.5])
    assert surface.at(2, 1e13).coef == pytest.approx([3, 0])


def test_saving_pickling_and_plotting(visa, tmp_path):
    visa.save(tmp_path / "surface.json")
    loaded = pz.load(tmp_path / "surface.json")
    for copy in (loaded, pickle.loads(pickle.dumps(visa))):
        for lam, s in centres(visa)[::5]:
            assert_close(copy.at(lam, s).predict(X), visa.at(lam, s).predict(X), 1e-13)
    knot = pz.path(pz.Dantzig(), X, Y).knots[1]
    with pytest.warns(UserWarning, match="from one side"):
        loaded.at(knot, knot / 2)
    counts = [len(visa.at(*centre).support) for centre in centres(visa)]
    assert loaded.plot(straight=True).collections[0].get_array().tolist() == counts
    plt.close("all")


def _custom(penalty, **others):
    return pz.Custom(penalty, **others), {"over": {"w": (0, 1)}}


@dataclass(frozen=True, eq=False, repr=False)
class Reweighted(Capped):
    def stage(self, lam, selections):
        return pz.Lasso(1 / (1 + np.abs(selections[0].beta)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ((pz.VisaL(), {}), "VisaL.*least angle"),
        ((pz.RidgeDantzig(), {}), "RidgeDantzig.*not affine"),
        ((pz.InterpolatedDantzig(), {}), "s / lam"),
        ((Reweighted(), {}), "Reweighted.*cannot be stated"),
        ((pz.VisaD(), {"family": "poisson"}), "poisson"),
        ((pz.VisaD(), {"lam_min": 100}), "must be below"),
        ((pz.VisaD(), {"lam_max": 1e12}), "too large"),
        ((pz.VisaD(), {"convention": "glmnet"}), "takes no convention"),
        ((pz.Oscar(1.0), {}), "over={'psi'"),
        ((pz.Oscar(1.0), {"over": {"psi": (-1, 1)}}), "psi must be at least 0"),
        ((pz.Oscar(1.0), {"over": {"phi": (0, 1)}}), "no setting 'phi'"),
        ((pz.Mcp(), {"over": {"gamma": (2, 3)}}), "Mcp.*not a convex LP or QP"),
        ((pz.ElasticNet(l2=1.0), {"over": {"l2": (0, 1)}}), "quadratic term"),
        (_custom(lambda b, w=1: cp.norm1(b) + w * cp.norm2(b)), "second-order"),
        (_custom(lambda b, w=1: cp.norm1(b) + w**2 * cp.tv(b)), "not affine"),
        (_custom(lambda b, w=1: cp.norm1(b) if w < 0.5 else cp.tv(b)), "only a part"),
        (_custom(lambda b, w=1: cp.norm1(b)), "does not change"),
        (
            _custom(lambda b, w=1: (1 + w) * cp.norm1(b), constraints=lambda b, w=1: [b <= w]),
            "three",
        ),
        (_custom(lambda b, w=1: cp.norm1(b) * (9 if isinstance(w, float) else 1 + w)), "symbol"),
    ],
)
def test_refusals(call, message):
    method, options = call
    with pytest.raises(pz.InputError, match=message):
        pz.surface(method, None, [3, 1], **options)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (pz.Lasso(), {}, "two parameters"),
        (pz.VisaD(), {"lams": 10}, "must be a range"),
        (pz.VisaD(), {"s_fractions": 3}, "takes no s_fractions"),
        (pz.VisaD(), {"loss": "absolute"}, "squared error"),
        (pz.VisaD(), {"by": "bic", "validation": None}, "needs by='validation'"),
    ],
)
def test_refusals_of_exact_tuning(method, options, message):
    with pytest.raises(pz.InputError, match=message):
        pz.tune(
            method, X, Y, exact=True, **({"by": "validation", "validation": VALIDATION} | options)
        )
