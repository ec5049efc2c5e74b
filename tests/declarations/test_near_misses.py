"""Declarations that are almost a known form, judged by plain cvxpy. `make stress` runs more."""

import pytest
from oracles.near_misses import cases, examination

SEEDS = range(32)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_near_miss_is_solved_verified_and_tuned_as_written(seed):
    examination.examine(cases.near_miss(seed))


def test_the_known_forms_answer_is_wrong_for_most_near_misses():
    """Otherwise a package that mistook them for the known form would pass."""
    examinations = [examination.Examination(cases.near_miss(seed)) for seed in SEEDS[:8]]
    with examination.without_hints():
        assert sum(one.verify(one.solve()) for one in examinations) >= 5


def test_a_feasible_point_is_not_called_wrong_because_its_projection_failed():
    examination.examine(cases.near_miss(5797))
