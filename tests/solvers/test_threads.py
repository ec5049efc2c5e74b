"""Threads take the place of those of BLAS, obey its limits, and change no result."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import joblib
import numpy as np
import pytest
from oracles.catalogue import sample
from threadpoolctl import threadpool_info, threadpool_limits

import penalized as pz
from penalized.data import design
from penalized.solving.paths import lasso_grid
from penalized.tuning import cross_validation, resampling
from penalized_solvers import threads

PATIENCE = 60


def blas_threads():
    return {
        info["num_threads"]
        for info in threadpool_info()
        if info["user_api"] == "blas" and info.get("threading_layer") != "disabled"
    }


@pytest.fixture(autouse=True)
def _two_threads():
    with threadpool_limits(2):
        if threads.available() != 2:
            pytest.skip("BLAS cannot be given two threads")
        yield


def both_at_once(task=lambda: None):
    """The results of two tasks, neither of which can start without the other."""
    barrier = threading.Barrier(2, timeout=PATIENCE)
    return threads.each(lambda _: (barrier.wait(), task())[1], range(2))


def test_blas_has_one_thread_meanwhile_and_nested_work_has_none():
    before = threading.active_count()
    assert both_at_once(lambda: (blas_threads(), threads.available())) == [({1}, 1)] * 2
    assert (blas_threads(), threading.active_count()) == ({2}, before)


def test_a_limit_on_blas_or_a_thread_of_the_users_gets_no_more_threads():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(threads.available).result() == 1
    with threadpool_limits(1):
        assert threads.available() == 1


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_starts_threads_of_its_own():
    both_at_once()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(both_at_once).get(PATIENCE) == [None, None]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_tall_grid_has_the_same_digits_on_one_thread_and_on_two(family, monkeypatch):
    X, y = sample(family, n=1100, p=32)
    options = {"family": family, "grid": 5, "sample_weight": 1 + np.arange(1100) % 3}
    whole = pz.path(pz.Lasso(), X, y, **options)
    monkeypatch.setattr(design, "_BLOCK_ENTRIES", 10_000)
    monkeypatch.setattr(lasso_grid, "_CHUNK_ENTRIES", 10_000)
    two = pz.path(pz.Lasso(), X, y, **options)
    with threadpool_limits(1):
        np.testing.assert_array_equal(pz.path(pz.Lasso(), X, y, **options).coefs, two.coefs)
    np.testing.assert_allclose(two.coefs, whole.coefs, atol=1e-7)


def test_folds_run_on_threads_unless_the_user_gives_a_number_of_jobs(monkeypatch):
    X, y = sample("binomial")
    limits, fit = [], resampling.Trainer.__call__
    monkeypatch.setattr(cross_validation, "_LEAST_ENTRIES", 0)
    monkeypatch.setattr(
        resampling.Trainer,
        "__call__",
        lambda *args: limits.append(threads.available()) or fit(*args),
    )

    def tuned(method=None, **options):
        """The scores, and whether the folds had taken the threads."""
        options |= {"family": "binomial", "cv": np.arange(120) % 3, "lams": [2, 0.1, 0.01]}
        best = pz.tune(method or pz.Lasso(), X, y, **options)
        return best.table["score"].tolist(), limits[-1] == 1

    scores, on_threads = tuned()
    assert on_threads
    assert tuned(n_jobs=1) == (scores, False)
    with joblib.parallel_config(n_jobs=1):
        assert tuned() == (scores, False)
    assert not tuned(pz.Custom(cp.norm1))[1]
