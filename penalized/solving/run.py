"""The one solve loop: try each engine that applies, ask the checker, and move on if it says no.

No engine is trusted. Whatever goes wrong in one (a stall, a NaN, an exception, a wrong candidate)
is a failed attempt, and the next engine runs. Only three things end the loop without an answer:
the caller's time limit, an InputError, and a checked proof that there is no solution.

Each engine bounds its own count of iterations. As a backstop, each attempt also has a budget of
time. An engine that spends it is run again with a larger one if no other engine succeeds, so a
slow machine can change which engine answers, but not whether one does. An engine may run this loop
on auxiliary problems. Those attempts have their own budgets, and are not recorded.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from penalized_solvers import deadlines
from penalized_solvers.common import Stalled

from .. import attempts
from ..attempts import Attempt
from ..check import Report
from ..check.parametric import Violated
from ..errors import InputError, NoSolution, SolveError

Problem = TypeVar("Problem")
Candidate = TypeVar("Candidate")

#: An attempt's budget has this constant part. It is over ten times what Clarabel usually needs.
_BASE_SECONDS = 5.0
#: The budget grows by this for each stored entry of the problem's matrices, with the same margin.
_SECONDS_PER_ENTRY = 1e-4
#: The factor by which budgets grow from one round to the next.
_BUDGET_GROWTH = 8.0


@dataclass(frozen=True)
class Engine(Generic[Problem, Candidate]):
    """One row of a table of engines."""

    name: str
    applies: Callable[[Problem], bool]
    #: Yields candidates, the cheapest first. It is resumed only if the checker rejects one.
    propose: Callable[[Problem], Iterable[Candidate]]


class Certified(NamedTuple, Generic[Candidate]):
    """A candidate that the checker accepted, with its engine's name and the checker's report."""

    engine: str
    candidate: Candidate
    report: Report


def always(_: object) -> bool:
    """Return True. This is the test of an engine that applies to every problem of its table."""
    return True


def budget_for(entries: float) -> float:
    """Return the seconds that one attempt may take on a problem that stores `entries` numbers."""
    return _BASE_SECONDS + _SECONDS_PER_ENTRY * entries


def extend_budget(entries: float) -> None:
    """Give the present attempt more time, once it has built a program with `entries` entries."""
    deadlines.extend_budget(_SECONDS_PER_ENTRY * entries)


def first_certified(
    engines: Sequence[Engine[Problem, Candidate]],
    problem: Problem,
    check: Callable[[Problem, Candidate], Report],
    *,
    seconds: float = _BASE_SECONDS,
    explain: Callable[[str], str] = "no engine's answer could be certified. {}.".format,
) -> Certified[Candidate]:
    """Return the first candidate that `check` accepts, and record every attempt.

    Parameters
    ----------
    engines : the table, in order of preference.
    problem : what each engine and `check` are given.
    check : the checker's verdict on a candidate.
    seconds : the budget of each attempt in the first round. See `budget_for`.
    explain : makes the error's message from the list of the engines' reasons.

    Raises
    ------
    SolveError : if no candidate is accepted. If an engine raised a subclass, such as NoSolution,
        the error is of that class.
    """
    failures: list[tuple[Attempt, Exception | None]] = []
    while engines:
        # With only one engine there is nothing to switch to, so it gets no budget of time.
        seconds = seconds if len(engines) > 1 else math.inf
        out_of_budget = []
        for engine in engines:
            if not is_applicable(engine, problem):
                continue
            deadlines.check()
            result = _attempt(engine, problem, check, seconds)
            if isinstance(result, Certified):
                return result
            failures.append(result)
            attempt, _ = result
            if attempt.outcome == attempts.OUT_OF_BUDGET and seconds < math.inf:
                out_of_budget.append(engine)
        engines = out_of_budget
        seconds = seconds * _BUDGET_GROWTH
    raise _error(failures, explain)


@contextlib.contextmanager
def optional(seconds: float = math.inf) -> Iterator[None]:
    """Ignore the failure of a block that only saves work, such as a warm start or a shortcut.

    The block is also ended after `seconds`. An error that would end the solve loop is raised.
    """
    budget = deadlines.TimeBudget(seconds) if seconds < math.inf else contextlib.nullcontext()
    try:
        with budget, attempts.inner():
            yield
    except Exception as error:
        if _is_final(error):
            raise


def _is_final(error: Exception) -> bool:
    """Return whether an error ends the loop, since no other engine could do better."""
    if isinstance(error, NoSolution):
        return error.proved
    return isinstance(error, InputError | deadlines.OutOfTime)


def is_applicable(engine: Engine[Problem, Candidate], problem: Problem) -> bool:
    """Return whether to run an engine.

    An engine whose test raises an exception is run, so that its failure is recorded.
    """
    try:
        return engine.applies(problem)
    except Exception as error:
        if _is_final(error):
            raise
        return True


def _attempt(
    engine: Engine[Problem, Candidate],
    problem: Problem,
    check: Callable[[Problem, Candidate], Report],
    seconds: float,
) -> Certified[Candidate] | tuple[Attempt, Exception | None]:
    """Run one engine. Return its certified answer, or else its record and what it raised."""
    start = time.perf_counter()
    budget = deadlines.TimeBudget(seconds)
    outcome = attempts.FAILED
    reason = "it gave no answer"
    raised = None
    try:
        with budget, attempts.inner():
            for candidate in engine.propose(problem):
                if (report := check(problem, candidate)).ok:
                    outcome = attempts.CERTIFIED
                    reason = ""
                    return Certified(engine.name, candidate, report)
                outcome = attempts.REJECTED
                reason = f"its answer fails the certificate, {report.reason}"
    except deadlines.OutOfTime:
        outcome = attempts.OUT_OF_TIME
        reason = ""
        raise
    except deadlines.OutOfBudget:
        outcome = attempts.OUT_OF_BUDGET
        reason = ""
    except Exception as error:
        is_foreseen = isinstance(error, Stalled | Violated | SolveError | InputError)
        outcome = attempts.FAILED
        reason = str(error) if is_foreseen else f"{type(error).__name__}: {error}"
        if _is_final(error):
            raise
        # Without its traceback, the error no longer keeps the engine's arrays in memory.
        raised = error.with_traceback(None) if isinstance(error, MemoryError) else error
    finally:
        # An outside solver is given the budget as its time limit, and just fails when that passes.
        if outcome in (attempts.FAILED, attempts.REJECTED) and budget.is_overdue:
            outcome = attempts.OUT_OF_BUDGET
        attempt = Attempt(engine.name, outcome, time.perf_counter() - start, reason)
        attempts.record(attempt)
    return attempt, raised


def _error(
    failures: list[tuple[Attempt, Exception | None]], explain: Callable[[str], str]
) -> SolveError:
    """Return the error that says why each engine failed."""
    last_failures = {attempt.engine: (attempt, raised) for attempt, raised in failures}
    errors = [raised for _, raised in last_failures.values()]
    engines_by_reason: dict[str, list[str]] = {}
    for attempt, _ in last_failures.values():
        reason = (attempt.reason or attempt.outcome).removesuffix(".")
        engines_by_reason.setdefault(reason, []).append(attempt.engine)
    reasons = (f"{' and '.join(names)}: {reason}" for reason, names in engines_by_reason.items())
    kinds = (type(raised) for raised in errors if isinstance(raised, SolveError))
    kind = next((kind for kind in kinds if kind is not SolveError), SolveError)
    error = kind(explain("; ".join(reasons) or "No engine applies"))
    error.attempts = tuple(attempt for attempt, _ in failures)
    error.__cause__ = next((raised for raised in errors if raised), None)
    return error
