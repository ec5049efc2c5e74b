"""The errors that the package raises."""

from penalized_problems.core import InputError

from .attempts import Attempt

__all__ = ["InputError", "SolveError"]


class SolveError(RuntimeError):
    """No answer could be certified. The message says why."""

    #: The engines that were tried, in order.
    attempts: tuple[Attempt, ...] = ()


class NoSolution(SolveError):
    """The problem has none at this lam, so a path that comes to it ends there."""
