"""The one solve loop: try each engine that applies, ask the checker, and move on if it says no.

No engine is trusted. Whatever goes wrong in one (a stall, a NaN, an exception, a wrong candidate)
is a failed attempt, and the next engine runs. Only three things end the loop without an answer:
the caller's time limit, an InputError, and a checked proof that there is no solution.

Each engine bounds its own count of iterations. As a backstop, each attempt also has a budget of
time. An engine that spends it is run again with a larger one if no other engine succeeds, so a
slow machine can change which engine answers, but not whether one does.
"""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from penalized_solvers import deadlines
from penalized_solvers.common import Stalled

from .. import attempts
from ..attempts import Attempt
from ..check import Report
from ..errors import InputError, NoSolution, SolveError

Problem = TypeVar("Problem")
Candidate = TypeVar("Candidate")

#: An attempt's budget in seconds: a constant part, and a part for each stored entry of the
#: problem's matrices. Both are over ten times what Clarabel usually needs.
_BASE_SECONDS, _SECONDS_PER_ENTRY = 5.0, 1e-4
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


def budget_for(entries: float) -> float:
    """Return the seconds that one attempt may take on a problem with so many stored entries."""
    return _BASE_SECONDS + _SECONDS_PER_ENTRY * entries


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
    SolveError : if no candidate is accepted. It is a NoSolution if an engine proved that there is
        no solution, or if every engine claimed so.
    """
    failures: list[tuple[Attempt, Exception | None]] = []
    while engines:
        out_of_budget = []
        for engine in engines:
            if not engine.applies(problem):
                continue
            result = _attempt(engine, problem, check, seconds)
            if isinstance(result, Certified):
                return result
            failures.append(result)
            deadlines.check()  # The budget that was spent may be that of an enclosing attempt.
            if result[0].outcome == attempts.OUT_OF_BUDGET and seconds < math.inf:
                out_of_budget.append(engine)
        engines = out_of_budget
        # The last engine left keeps no other waiting, so only its own count of steps bounds it.
        seconds = seconds * _BUDGET_GROWTH if len(engines) > 1 else math.inf
    raise _error(failures, explain)


def _attempt(
    engine: Engine[Problem, Candidate],
    problem: Problem,
    check: Callable[[Problem, Candidate], Report],
    seconds: float,
) -> Certified[Candidate] | tuple[Attempt, Exception | None]:
    """Run one engine. Return its certified answer, or else its record and what it raised."""
    start, budget = time.perf_counter(), deadlines.TimeBudget(seconds)
    outcome, reason, raised = attempts.FAILED, "it gave no answer", None
    try:
        with budget, attempts.inner():
            for candidate in engine.propose(problem):
                if (report := check(problem, candidate)).ok:
                    outcome, reason = attempts.CERTIFIED, ""
                    return Certified(engine.name, candidate, report)
                outcome = attempts.REJECTED
                reason = f"its answer fails the certificate, {report.reason}"
    except deadlines.OutOfTime:
        outcome, reason = attempts.OUT_OF_TIME, ""
        raise
    except deadlines.OutOfBudget:
        outcome, reason = attempts.OUT_OF_BUDGET, ""
    except Exception as error:
        is_foreseen = isinstance(error, Stalled | SolveError | InputError)
        outcome = attempts.FAILED
        reason = str(error) if is_foreseen else f"{type(error).__name__}: {error}"
        if isinstance(error, InputError) or (isinstance(error, NoSolution) and error.proved):
            raise
        # Without its traceback, the error no longer keeps the engine's arrays in memory.
        raised = error.with_traceback(None) if isinstance(error, MemoryError) else error
    finally:
        # A solver of another package that is given the budget as its time limit merely gives up.
        if outcome in (attempts.FAILED, attempts.REJECTED) and budget.is_overdue:
            outcome = attempts.OUT_OF_BUDGET
        attempt = Attempt(engine.name, outcome, time.perf_counter() - start, reason)
        attempts.record(attempt)
    return attempt, raised


def _error(
    failures: list[tuple[Attempt, Exception | None]], explain: Callable[[str], str]
) -> SolveError:
    """Return the error that says why each engine failed."""
    last = {attempt.engine: (attempt, raised) for attempt, raised in failures}
    errors = [raised for _, raised in last.values()]
    reasons = (f"{name}: {one.reason or one.outcome}" for name, (one, _) in last.items())
    error = SolveError(explain("; ".join(reasons) or "No engine applies"))
    if errors and all(isinstance(raised, NoSolution) for raised in errors):
        error = NoSolution(f"{errors[0]} (claimed by {' and '.join(last)}, without a proof)")
    error.attempts = tuple(attempt for attempt, _ in failures)
    error.__cause__ = next((raised for raised in errors if raised), None)
    return error
