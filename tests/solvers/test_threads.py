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
from penalized_solvers import deadlines, threads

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


def test_the_error_of_the_first_item_is_raised():
    second_has_failed = threading.Event()

    def fail(k):
        second_has_failed.set() if k else second_has_failed.wait(PATIENCE)
        raise ValueError(k)

    with pytest.raises(ValueError, match="0"):
        threads.each(fail, range(9))
    assert blas_threads() == {2}


def test_terms_are_added_in_order_though_the_first_is_the_last_to_finish():
    last_has_finished, terms = threading.Event(), [1.0, 1e-16, 1e-16, 1e-16, -1.0]

    def term(k):
        if k == 0:
            assert last_has_finished.wait(PATIENCE)
        elif k == len(terms) - 1:
            last_has_finished.set()
        return np.array([terms[k]])

    assert threads.total(term, range(len(terms))) == 0


def test_ctrl_c_stops_the_other_thread():
    def task():
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        while True:
            deadlines.check()

    with deadlines.within(PATIENCE):
        with pytest.raises(KeyboardInterrupt):
            both_at_once(task)
        deadlines.check()


@pytest.mark.parametrize("step", [1, 16])
@pytest.mark.parametrize("longest", [1, 7, 100, 3000])
def test_even_slices_cover_the_range_once(longest, step):
    for length in (1, 2, 25, 26, 99, 100, 101, 751, 1000):
        parts = [range(length)[part] for part in threads.even_slices(length, longest, step)]
        assert [k for part in parts for k in part] == list(range(length))
        assert all(part.start % step == 0 and 0 < len(part) < longest + step for part in parts)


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
