"""The primal-dual solutions that were certified on a data set, kept so they can be differentiated.

A result holds only coefficients, and finding the multipliers again would cost as much as the solve.
So they stay with the data, for as long as those live. Only solutions of programs that leave X out
are kept, since those programs are small.
"""

from typing import NamedTuple

from penalized_problems.core import Method

from ...arrays import Array, Indices
from ...cone import CanonicalForm, ConeProgram, PrimalDual
from ...data import Data

#: Once the solutions for one data set hold this many numbers, no more are kept.
_MOST_NUMBERS = 10_000_000


class Optimum(NamedTuple):
    """A solution of a declaration's cone program, whose sparse part has no entries of X.

    `link` holds the rows of the equation through which the data enter. The program has X as its
    dense block only if that is needed for differentiating it.
    """

    canonical: CanonicalForm
    program: ConeProgram
    point: PrimalDual
    link: Indices


class _Kept(dict[tuple[float, bytes, bytes], tuple[Method, Optimum]]):
    """The optima of one data set, by lam and coefficients. A pickle of the data leaves them out."""

    numbers = 0

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Kept, ()


def keep(method: Method, data: Data, lam: float, beta: Array, optimum: Optimum) -> None:
    """Keep the optimum whose coefficients are beta, if there is room for it."""
    kept = vars(data).setdefault("_optima", _Kept())
    if kept.numbers < _MOST_NUMBERS:
        kept.numbers += 3 * sum(optimum.program.A.shape)
        kept[_key(lam, beta)] = method, optimum


def kept_optimum(method: Method, data: Data, lam: float, beta: Array) -> Optimum | None:
    """Return the optimum that was kept for this solution, or None."""
    solved, optimum = vars(data).get("_optima", {}).get(_key(lam, beta), (None, None))
    return optimum if solved is method or solved == method else None


def _key(lam: float, beta: Array) -> tuple[float, bytes, bytes]:
    active = beta.nonzero()[0]
    return float(lam), active.tobytes(), beta[active].tobytes()
