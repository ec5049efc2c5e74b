"""The one solve loop: try each engine that applies, ask the checker, and move on if it says no."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from penalized_solvers import deadlines

from .. import attempts
from ..check import Report
from ..errors import InputError, NoSolution, SolveError

Problem = TypeVar("Problem")
Candidate = TypeVar("Candidate")


@dataclass(frozen=True)
class Engine(Generic[Problem, Candidate]):
    """One row of a table of engines."""

    name: str
    applies: Callable[[Problem], bool]
    #: Yields candidates, the cheapest first. It is resumed only if the checker rejects one.
    propose: Callable[[Problem], Iterable[Candidate]]


class Certified(NamedTuple, Generic[Candidate]):
    engine: str
    candidate: Candidate
    report: Report


def first_certified(
    engines: Sequence[Engine[Problem, Candidate]],
    problem: Problem,
    check: Callable[[Problem, Candidate], Report],
) -> Certified[Candidate]:
    """The first candidate that `check` accepts. Raises SolveError if there is none."""
    with attempts.recording() as made:
        for engine in engines:
            if not engine.applies(problem):
                continue
            start, outcome, reason = time.perf_counter(), attempts.FAILED, "it gave no answer"
            try:
                for candidate in engine.propose(problem):
                    if (report := check(problem, candidate)).ok:
                        outcome, reason = attempts.CERTIFIED, ""
                        return Certified(engine.name, candidate, report)
                    outcome, reason = attempts.REJECTED, str(report)
            except deadlines.OutOfTime:
                outcome, reason = attempts.OUT_OF_TIME, ""
                raise
            except (InputError, NoSolution) as error:
                reason = str(error)
                raise
            except Exception as error:  # Whatever went wrong, the next engine may still succeed.
                outcome, reason = attempts.FAILED, f"{type(error).__name__}: {error}"
            finally:
                seconds = time.perf_counter() - start
                attempts.record(attempts.Attempt(engine.name, outcome, seconds, reason))
    failure = SolveError("no engine's answer could be certified: " + "; ".join(map(str, made)))
    failure.attempts = tuple(made)
    raise failure
