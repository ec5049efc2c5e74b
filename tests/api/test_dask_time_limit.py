"""A time limit reaches the workers that reduce Dask input."""

import dask.array as da
import numpy as np
import pytest

import penalized as pz
from penalized.data import prepare
from penalized_solvers import deadlines


def test_workers_stop_once_the_time_has_passed(monkeypatch):
    # The limit passes while the workers run, so the calling thread has not yet seen it.
    monkeypatch.setattr(deadlines, "seconds_left", lambda: -1.0)
    X = da.from_array(np.arange(40.0).reshape(20, 2), chunks=(5, 2))
    with pytest.raises(deadlines.OutOfTime):
        prepare(pz.Lasso(), X, np.arange(20.0))
