"""When its time is up, a path keeps the part that it has certified."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from oracles import assert_close, gaussian

import penalized as pz

X, y = gaussian(300, 120, signals=20)
NARROW = X[:60, :12], y[:60]
GROUPS = np.arange(12) // 3


@pytest.fixture
def ticking(monkeypatch):
    """A clock that gains a second each time that an engine looks at it."""
    ticks = itertools.count()
    clock = type("Clock", (), {"monotonic": staticmethod(lambda: float(next(ticks)))})
    monkeypatch.setattr("penalized_solvers.common.time", clock)


@pytest.mark.parametrize(
    ("method", "data", "options"),
    [
        (pz.Lasso(), gaussian(300, 900, signals=20), {}),
        (pz.Dantzig(), (X, y), {}),
        (pz.ForwardStagewise(), NARROW, {}),
        (pz.Oscar(0.1), NARROW, {}),
        (pz.TrendFilter(1), (None, y[:40]), {}),
        (pz.Custom(cp.norm1, loss=cp.norm1), NARROW, {}),
        (pz.GroupLasso(GROUPS), NARROW, {}),
        (pz.GroupLasso(GROUPS), NARROW, {"grid": [8.0, 4, 2, 1, 0.5]}),
        (pz.Mcp(), NARROW, {}),
        (pz.Flash(0.3), NARROW, {}),
        (pz.ForwardSelection(), NARROW, {}),
        (pz.RidgeDantzig(), NARROW, {"lam": 2.0}),
        (pz.RidgeDantzig(), NARROW, {"lam": 2.0, "grid": 9}),
    ],
    ids=lambda value: repr(value) if isinstance(value, dict) or hasattr(value, "stages") else "",
)
def test_the_part_that_was_reached_is_kept(method, data, options, ticking):
    whole = pz.path(method, *data, **options)
    part = pz.path(method, *data, time_limit=0.5, **options)
    assert (part.certificate.ok, part.certificate.complete) == (True, False)
    assert "time_limit" in part.certificate.notes[-1]
    assert 0 < len(part) < len(whole)
    assert_close(part.coefs, whole.coefs[: len(part)], 1e-8)


def test_enough_time_changes_nothing():
    assert pz.path(pz.Lasso(), X, y, time_limit=1e6) == pz.path(pz.Lasso(), X, y)
    with pytest.raises(pz.InputError, match="time_limit must be greater than 0"):
        pz.path(pz.Lasso(), X, y, time_limit=0)
