"""The solve loop, with toy engines whose candidates are their own violations."""

import time

import pytest

from penalized import attempts
from penalized.check import Report
from penalized.check.claims import OPTIMAL
from penalized.errors import InputError, NoSolution, SolveError
from penalized.solving.run import Engine, always, first_certified
from penalized_solvers import deadlines


def check(_, violation):
    return Report(violation, 1e-8, OPTIMAL)


def answering(name, *candidates):
    return Engine(name, always, lambda _: candidates)


def raising(name, error):
    def propose(_):
        raise error

    return Engine(name, always, propose)


def working(name, seconds):
    """Return an engine that reads the clock as it works, and is right after so many seconds."""

    def propose(_):
        end = time.process_time() + seconds
        while time.process_time() < end:
            deadlines.check()
        yield 0.0

    return Engine(name, always, propose)


def outcomes(*engines, seconds=5.0):
    with attempts.recording() as made:
        first_certified(engines, None, check, seconds=seconds)
    return [(attempt.engine, attempt.outcome) for attempt in made]


def test_each_kind_of_failure_is_an_attempt_and_the_next_engine_runs():
    assert outcomes(
        Engine("unsuitable", lambda _: False, lambda _: [0.0]),
        answering("wrong", 1e-6),
        answering("NaN", float("nan")),
        answering("silent"),
        raising("buggy", IndexError()),
        raising("greedy", MemoryError()),
        raising("doubtful", NoSolution("it looks infeasible")),
        answering("right at last", 1.0, 0.0),
        answering("needless", 0.0),
    ) == [
        ("wrong", "rejected"),
        ("NaN", "rejected"),
        ("silent", "failed"),
        ("buggy", "failed"),
        ("greedy", "failed"),
        ("doubtful", "failed"),
        ("right at last", "certified"),
    ]


def test_an_engine_that_hangs_gives_way():
    found = outcomes(working("endless", 1e9), answering("quick", 0.0), seconds=0.01)
    assert found == [("endless", "out of budget"), ("quick", "certified")]


def test_a_slow_engine_runs_again_if_no_other_succeeds():
    found = outcomes(working("slow", 0.03), answering("wrong", 1.0), seconds=0.01)
    assert (found[0], found[-1]) == (("slow", "out of budget"), ("slow", "certified"))


def test_the_time_limit_ends_the_loop_inside_an_engine():
    engines = working("endless", 1e9), answering("quick", 0.0)
    with attempts.recording() as made, pytest.raises(deadlines.OutOfTime), deadlines.within(0.2):
        first_certified(engines, None, check)
    assert [attempt.outcome for attempt in made] == ["out of time"]


@pytest.mark.parametrize("error", [InputError("too large"), NoSolution("infeasible", proved=True)])
def test_an_error_that_no_engine_could_avoid_ends_the_loop(error):
    with pytest.raises(type(error), match=str(error)):
        outcomes(raising("first", error), answering("second", 0.0))


def test_the_error_gives_each_engines_reason():
    with pytest.raises(SolveError, match="buggy: KeyError: 7; silent: it gave no answer") as caught:
        outcomes(raising("buggy", KeyError(7)), answering("silent"))
    assert [attempt.engine for attempt in caught.value.attempts] == ["buggy", "silent"]
