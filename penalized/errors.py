"""The errors that the package raises."""

from penalized_problems.core import InputError

from .attempts import Attempt

__all__ = ["InputError", "SolveError"]


class SolveError(RuntimeError):
    """No answer could be certified. The message says why.

    Attributes
    ----------
    attempts : tuple of Attempt
        The engines that were tried, in order. Each has `engine`, `outcome` and `seconds`.

    Examples
    --------
    >>> import penalized as pz
    >>> X, y = [[-2.0], [-1.0], [1.0], [2.0]], [0, 0, 1, 1]
    >>> try:
    ...     pz.solve(pz.Lasso(), X, y, 0.0, family="binomial")
    ... except pz.SolveError as error:
    ...     print("predicted perfectly" in str(error))
    True
    """

    attempts: tuple[Attempt, ...] = ()


class NoSolution(SolveError):
    """The problem is infeasible or unbounded at this lam, so a path that comes to it ends there.

    Unless it is `proved`, by a ray that has been checked, this is only an engine's claim, and the
    solve loop goes on to the next engine.
    """

    def __init__(self, message: str, proved: bool = False) -> None:
        super().__init__(message)
        self.proved = proved
