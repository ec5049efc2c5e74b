"""The first two derivatives of a loss with respect to the linear predictor."""

from typing import Any, ClassVar

from ..arrays import Array


class Curvature:
    """At one eta, the Hessian is  C' diag(weights) C  and the negative gradient is  C' pulls.

    So the loss there matches a weighted least-squares problem on the rows of C X. C is the identity
    unless the loss `couples` its rows.
    """

    couples: ClassVar[bool] = False

    def __init__(self, residuals: Array, diagonal: Array) -> None:
        #: The negative gradient.
        self.residuals = residuals
        #: The Hessian; or if rows are coupled, a diagonal matrix that is no smaller.
        self.diagonal = diagonal

    @property
    def weights(self) -> Array:
        return self.diagonal

    @property
    def pulls(self) -> Array:
        return self.residuals

    def contrasts(self, V: Any) -> Any:
        """C V, for a vector or a matrix with a row for each observation."""
        return V

    def scattered(self, V: Array) -> Array:
        """C' V."""
        return V

    def times(self, V: Array) -> Array:
        """The Hessian times a vector or a dense matrix, in time that is linear in its size."""
        return self.scattered((self.contrasts(V).T * self.weights).T)
