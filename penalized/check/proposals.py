"""Everything that the checker asks of untrusted code.

Most penalties need no multipliers beyond the residual. For the others, the checker asks a
`Proposer` when it needs some. It then projects the answer onto the set in which it must lie, and
computes every residual itself. So a proposal that is wrong, NaN or missing can make a right point
fail, but it cannot make a wrong point pass. Each request passes copies of its arrays, so that a
search cannot overwrite what is being checked.

The classes here propose nothing. `penalized.solving.certifying` supplies one that searches.
"""

from collections.abc import Iterable

from penalized_problems.core import Analysis, Method
from penalized_problems.core.forms import Form

from ..arrays import Array
from ..data import Data, Squares
from .declared import DeclaredProgram, NearbyOptimum


class SubgradientProposer:
    """Proposes subgradients u for one penalty |D b|_1, so that X'r = lam D'u.

    `signs` are those of D b: where one is not zero, u must equal it. `scales` are what the error in
    each correlation is measured against.
    """

    def along(self, lams: Array, signs: Array, correlations: Array, scales: Array) -> Array | None:
        """Propose a u for each knot, if there is a quick way. The arrays have a row for each."""
        return None

    def at(
        self, lam: float, signs: Array, correlations: Array, scales: Array, tolerance: float
    ) -> Array | None:
        """Propose a u for one point, whose relative errors are within the tolerance if possible."""
        return None


class Proposer:
    """Proposes the closed form of a problem, and multipliers for a candidate."""

    def form(self, method: Method, data: Data) -> Form | None:
        """Propose a closed form. It is used only if `declarations.is_form_of` confirms it."""
        return None

    def subgradients(self, form: Analysis) -> SubgradientProposer:
        """Return a proposer for this penalty, which may keep a warm start from knot to knot."""
        return SubgradientProposer()

    def selector_duals(
        self, squares: Squares, columns: Array, sides: Array, signs: Array, tolerance: float
    ) -> Iterable[tuple[Array, Array]]:
        """Propose pairs (u, v) with v = `columns` @ u, for the Dantzig selector.

        The columns are those of the active constraints, scaled to unit norm. Each entry of u should
        have the sign in `sides`, unless that is 0, and X'v should be a subgradient of the l1 norm
        at coefficients with these `signs`. The checker stops at the first pair that passes.
        """
        return ()

    def projection_weights(self, rays: Array, target: Array) -> Iterable[Array]:
        """Propose solutions w of the nonnegative least-squares problem min |`rays` w - target|."""
        return ()

    def nearby_optimum(
        self, program: DeclaredProgram, lam: float, row: Array, tolerance: float
    ) -> NearbyOptimum | None:
        """Propose a primal-dual optimum of the program at lam that is close to `row`.

        None means that no feasible point was found.
        """
        return None
