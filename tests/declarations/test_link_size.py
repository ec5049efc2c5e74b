"""The size of fit that suits a user's loss of labels, against a scan of every size."""

import cvxpy as cp
import numpy as np
import pytest

from penalized.solving.preparation.losses import DeclaredLoss
from penalized.solving.preparation.suiting import _half_way
from penalized_problems.core import Convex

POWERS = np.arange(-30, 31)
CONVEX = {
    "hinge": lambda t: max(1 - t, 0.0),
    "logistic": lambda t: np.logaddexp(0, -t),
    "square": lambda t: (1 - t) ** 2,
    "overflowing": lambda t: np.exp(t) - 3 * t,
    "with a wall": lambda t: t - np.log(t - 0.5) if t > 0.5 else np.inf,
    "rising": lambda t: 1 + t,
    "flat": lambda t: 1.0,
}


@pytest.mark.parametrize("unit", [1e-9, 1e-2, 1.0, 30.0, 1e9])
@pytest.mark.parametrize("name", CONVEX)
def test_the_walk_finds_what_a_scan_finds(name, unit):
    with np.errstate(over="ignore"):
        values = np.array([CONVEX[name](4.0**k / unit) for k in POWERS])
    start = values[np.isfinite(values)][0]
    half = POWERS[np.argmax(values <= (start + values.min()) / 2)]
    assert _half_way(lambda k: values[k - POWERS[0]]) == (half if values.min() < start else 0)


class LatentMachine(Convex):
    def declare(self, model, lam):
        sharp, dense = cp.Variable(model.beta.size), cp.Variable(model.beta.size)
        loss = cp.sum(cp.pos(1 - cp.multiply(model.y, model.fitted)))
        penalty = cp.norm1(sharp) + 2 * cp.norm2(dense)
        return model.minimize(loss + lam * penalty, [model.beta == sharp + dense])


def test_a_loss_is_scored_without_solving_for_the_penaltys_variables(monkeypatch):
    monkeypatch.delattr("penalized.solving.preparation.minimiser.Polisher")
    y, eta, w = np.array([1.0, -1, 1]), np.array([0.5, 2, 3]), np.array([2.0, 0.5, 1])
    assert DeclaredLoss(LatentMachine(), 4).total(y, eta[None], w) == pytest.approx([2.5])
