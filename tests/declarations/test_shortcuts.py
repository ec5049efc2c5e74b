"""Every shortcut is derived from the declaration, or checked against it."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from oracles import assert_close, gaussian, minimum
from oracles.catalogue import METHODS, sample

import penalized as pz
from penalized.api import setup
from penalized.declarations import traits_of
from penalized.declarations.forms import normal_form_of, normal_form_of_form
from penalized.declarations.traits import statement_of, statement_traits
from penalized.solving.paths.general import GeneralTracer
from penalized.solving.preparation import form_of
from penalized.solving.preparation.early_checks import try_concave_penalty
from penalized.solving.preparation.growth import _derived_degree
from penalized.solving.preparation.suiting import is_shift_invariant
from penalized_problems.core import (
    L1,
    Analysis,
    Concave,
    Convex,
    Groups,
    Penalized,
    Selector,
    SortedL1,
)

X, y = gaussian(40, 6, signals=3)
ONES = np.ones(6)
D = np.diff(np.eye(6), axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class Hooked(Penalized):
    penalty: object
    shape: object
    limits: object = lambda beta: []
    loss: object = lambda model: model.loss

    def regularizer(self, beta):
        return self.penalty(beta)

    def feasible_set(self, beta):
        return self.limits(beta)

    def misfit(self, model):
        return self.loss(model)

    def structure(self, p):
        return self.shape


@pytest.mark.parametrize("method", METHODS[:-1], ids=repr)
def test_the_hooks_of_a_built_in_agree_with_its_declaration(method):
    route = setup(method, *sample("gaussian"), {})
    learned, p = route.method, route.data.p
    if isinstance(learned, Concave):
        try_concave_penalty(learned, route.data)
    if isinstance(learned, Convex):
        traits = statement_traits(statement_of(learned, route.data))
        assert (traits.through_family, traits.adds_loss, traits.reads_rows) == (True, True, False)
        if (form := learned.structure(p)) is not None:
            assert normal_form_of_form(form, p).equals(normal_form_of(learned, route.data))
    if learned is method:
        assert _derived_degree(learned, route.data) in (None, method.degree)


@pytest.mark.parametrize(
    ("method", "twin"),
    [
        (Hooked(cp.norm1, L1(ONES), lambda b: [cp.sum(b) >= 0]), None),
        (Hooked(cp.norm1, L1(ONES), lambda b: [b[4] + b[5] <= 1e6]), None),
        (Hooked(cp.norm1, L1(ONES), loss=lambda m: cp.sum(cp.huber(m.residual, 1e4)) / 2), None),
        (Hooked(cp.norm1, L1(ONES), loss=lambda m: 2 * m.loss), None),
        (Hooked(cp.norm1, L1(ONES, positive=True), lambda b: [b >= 0]), pz.Lasso(positive=True)),
        (Hooked(cp.norm1, L1([1] * 6), loss=lambda m: cp.sum_squares(m.residual) / 2), pz.Lasso()),
        (Hooked(cp.norm_inf, SortedL1(np.eye(6)[0])), pz.L1Linf(1.0)),
    ],
)
@pytest.mark.filterwarnings("ignore:structure of")
def test_a_structure_is_used_only_where_it_is_the_whole_problem(method, twin, monkeypatch):
    assert (form_of(method, setup(pz.Lasso(), X, y, {}).data) is None) == (twin is None)
    if twin is not None:
        monkeypatch.setattr(GeneralTracer, "trace", None)
        mine, ours = (pz.path(one, X, y, standardize=False) for one in (method, twin))
        assert_close(mine.coefs, ours.coefs, 1e-10)


def test_a_subclass_keeps_its_constraints():
    class SumZero(pz.Lasso):
        def feasible_set(self, beta):
            return [cp.sum(beta) == 0]

    def objective(b):
        return cp.sum_squares(y - X @ b[1:] - b[0]) / 2 + 3 * cp.norm1(b[1:])

    right = minimum(objective, 7, lambda b: [cp.sum(b[1:]) == 0], coefs_matter=True)[1][1:]
    assert_close(pz.path(SumZero(), X, y, standardize=False).at(3).coef, right, 1e-7)
    lasso = pz.solve(pz.Lasso(), X, y, 3.0, standardize=False)
    assert not pz.verify(SumZero(), X, y, [3.0], [lasso.coef], standardize=False).ok


def test_a_subclass_keeps_its_penalty():
    class Doubled(pz.Lasso):
        def regularizer(self, beta):
            return 2 * cp.norm1(beta)

    assert_close(pz.path(Doubled(), X, y).knots, pz.path(pz.Lasso(), X, y).knots / 2, 1e-10)


@dataclass(frozen=True, eq=False, repr=False)
class Bounded(Convex):
    factor: float

    def declare(self, model, lam):
        return model.minimize(
            cp.norm1(model.beta), [cp.abs(model.covariances) <= self.factor * lam]
        )

    def structure(self, p):
        return Selector(np.zeros(p), np.ones(p))


@pytest.mark.parametrize(
    "method",
    [
        Hooked(cp.norm1, L1(np.r_[ONES[1:], 1.000001])),
        Hooked(cp.norm1, L1(ONES, positive=True)),
        Hooked(cp.norm1, L1(ONES, ridge=0.1)),
        Hooked(lambda b: cp.maximum(cp.norm1(b), 1.01 * b[3]), L1(ONES)),
        Hooked(lambda b: cp.norm1(b) + cp.sum(cp.pos(b - 1e5)), L1(ONES)),
        Hooked(lambda b: cp.sum(cp.huber(b, 1e-6)) * 5e5, L1(ONES)),
        Hooked(cp.norm2, Groups(np.arange(6) // 3, np.ones(2))),
        Hooked(cp.tv, Analysis(D[1:])),
        Bounded(1.01),
    ],
)
def test_a_structure_that_is_another_function_only_earns_a_warning(method):
    options = {"standardize": False, "intercept": False}
    with pytest.warns(UserWarning, match="is not used, because"):
        fit = pz.solve(method, X, y, 3.0, **options)
    b = cp.Variable(6)
    if isinstance(method, Bounded):
        right = cp.Problem(cp.Minimize(cp.norm1(b)), [cp.abs(X.T @ (y - X @ b)) <= 3.03])
    else:
        right = cp.Problem(cp.Minimize(cp.sum_squares(y - X @ b) / 2 + 3 * method.penalty(b)))
    assert fit.objective == pytest.approx(right.solve("CLARABEL"), rel=1e-7)


@pytest.mark.parametrize("method", [Hooked(cp.norm1, L1(np.ones(5))), Hooked(cp.norm1, "l1")])
def test_a_structure_that_is_no_form_for_these_columns_is_refused(method):
    for verb in (pz.path, pz.tune, lambda *a: pz.solve(*a, 1), lambda *a: pz.verify(*a, 1, ONES)):
        with pytest.raises(pz.InputError, match="structure"):
            verb(method, X, y)


def test_a_users_selector_gets_the_engine(monkeypatch):
    monkeypatch.setattr(GeneralTracer, "trace", None)
    assert pz.path(Bounded(1.0), X, y).coefs.tolist() == pz.path(pz.Dantzig(), X, y).coefs.tolist()


def test_a_bound_form_that_the_declaration_has_left_behind_is_refused():
    class Rewritten(pz.Lasso):
        def declare(self, model, lam):
            return model.minimize(model.loss + lam * cp.norm_inf(model.beta), [])

    with pytest.raises(pz.InputError, match="declare_bound"):
        pz.solve(Rewritten(), X, y, bound=3.0)


def test_flags_that_disagree_are_refused():
    class Squares(Hooked):
        uses_squares = True

    class Degree(Hooked):
        degree = 1.0

    class Slope(pz.Mcp):
        def slope(self, sizes, lam):
            return 0.99 * super().slope(sizes, lam)

    for method, hook in [
        (Squares(cp.norm1, None, loss=lambda m: cp.norm1(m.residual)), "uses_squares"),
        (Degree(cp.sum_squares, None), "degree"),
        (Slope(), "slope"),
    ]:
        with pytest.raises(pz.InputError, match=f"{hook} of"):
            pz.tune(method, X, y, cv=2, lams=[1.0])


@pytest.mark.parametrize(
    ("loss", "squares", "shift_invariant"),
    [
        (lambda m: cp.norm2(m.residual), True, True),
        (lambda m: cp.sum(cp.square(m.y - m.fitted)), True, True),
        (lambda m: cp.sum(cp.huber(m.residual, 1e9)), False, True),
        (lambda m: m.loss + 1e-9 * cp.norm1(m.residual), False, True),
        (lambda m: m.loss + cp.sum_squares(m.fitted), False, False),
        (lambda m: cp.sum(cp.pos(1 - cp.multiply(m.y, m.fitted))), False, False),
    ],
)
def test_what_a_loss_is_found_to_be(loss, squares, shift_invariant):
    method, data = Hooked(cp.norm1, None, loss=loss), setup(pz.Lasso(), X, y, {}).data
    found = traits_of(method, data).squares, is_shift_invariant(method, data)
    assert found == (squares, shift_invariant)


def test_what_was_derived_does_not_outlive_a_call():
    settings = {"loss": cp.sum_squares}
    method = pz.Custom(cp.norm1, loss=lambda r: settings["loss"](r))
    pz.solve(method, X, y, 1.0)
    settings["loss"] = cp.norm1
    fresh = pz.solve(pz.Custom(cp.norm1, loss=cp.norm1), X, y, 1.0)
    assert pz.solve(method, X, y, 1.0).intercept == fresh.intercept


class TestDegreesOfFreedom:
    @pytest.mark.parametrize(
        ("mine", "ours", "family"),
        [
            (pz.Custom(cp.norm1), pz.Lasso(), "gaussian"),
            (pz.Custom(cp.norm1), pz.Lasso(), "poisson"),
            (pz.Custom(cp.tv), pz.FusedLasso(), "gaussian"),
            (pz.Custom(lambda b: cp.sum_squares(b) / 2), pz.Ridge(), "gaussian"),
            (pz.Custom(lambda b: (cp.norm1(b) + cp.norm_inf(b)) / 2), pz.L1Linf(), "gaussian"),
            (
                pz.SparseGroupLasso([0, 0, 1, 1, 2, 2], 0),
                pz.GroupLasso([0, 0, 1, 1, 2, 2]),
                "gaussian",
            ),
        ],
    )
    def test_they_match_the_closed_forms(self, mine, ours, family):
        options = {
            "by": "bic",
            "lams": np.geomspace(150, 0.5, 8),
            "standardize": False,
            "family": family,
        }
        found, right = (pz.tune(one, *sample(family), **options).table for one in (mine, ours))
        assert right["df"].nunique() > 2
        assert_close(found["df"], right["df"], 1e-6)
        assert_close(found["score"], right["score"], 1e-6)

    @pytest.mark.parametrize(
        "method", [pz.Custom(cp.norm1), Bounded(2.0)], ids=["lasso", "dantzig"]
    )
    def test_at_a_knot_the_smaller_face_counts(self, method, monkeypatch):
        monkeypatch.setattr(Bounded, "structure", Convex.structure)
        table = pz.tune(method, X, y, by="aic").table
        assert table["df"].tolist() == (table["nonzero"] + 1).tolist()

    @pytest.mark.parametrize(
        "method",
        [
            pz.Custom(cp.norm1, lambda b: [cp.sum(b) == 0]),
            pz.Custom(
                lambda b: cp.norm2(b[:4]) + cp.norm2(b[2:]), loss=lambda r: cp.sum(cp.huber(r))
            ),
            pz.Custom(cp.sum_squares, loss=cp.norm1),
            pz.Bridge(1.7),
        ],
    )
    def test_they_are_the_divergence(self, method):
        X, y = gaussian(14, 6, signals=3)
        fitted, step = pz.solve(method, X, y, 0.4).predict(X), 1e-6
        moved = [pz.solve(method, X, y + step * e, 0.4).predict(X) @ e for e in np.eye(14)]
        df = pz.tune(method, X, y, by="aic", lams=[0.4]).table["df"][0]
        assert df == pytest.approx(np.sum(moved - fitted) / step, abs=1e-3)

    def test_bic_for_absolute_loss_is_schwarzs(self):
        best = pz.tune(pz.Custom(cp.norm1, loss=cp.norm1), X, y, by="bic", lams=[0.7])
        r = np.abs(y - best.fit.predict(X))
        assert best.score == pytest.approx(80 * np.log(r.mean()) + np.log(40) * (r < 1e-9).sum())
