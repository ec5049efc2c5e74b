"""Replace the rows of a tall least-squares problem by the triangular factor of [X y].

The sum of squares and X'r depend on the rows only through the Gram matrix of [X y]. The factor is
used only after its own Gram matrix has been found equal to that one.
"""

import numpy as np

from penalized_solvers.tolerances import TIE

from ..data import design
from ..data.squares import Squares


def compressed(squares: Squares, up_to_a_constant: bool) -> Squares:
    """The same problem on at most p + 1 rows, or else the problem as it is.

    With `up_to_a_constant`, the row that holds only the norm of the least residual is left out.
    """
    if "_compressed" not in vars(squares):
        vars(squares)["_compressed"] = _both_compressions(squares)
    return vars(squares)["_compressed"][up_to_a_constant] or squares


def _both_compressions(squares: Squares) -> tuple[Squares | None, Squares | None]:
    factor = squares.factor
    if factor is squares or factor.X[-1].any() or not _same_gram(squares, factor):
        return None, None
    return factor, Squares(factor.X[:-1], factor.y[:-1])


def _same_gram(full: Squares, factor: Squares) -> bool:
    """Each inner product is compared against the norms of its two columns."""
    X, y, R, z = design.dense(full.X), full.y, factor.X, factor.y
    norms, y_norm = full.norms, np.sqrt(y @ y)
    return bool(
        (np.abs(X.T @ X - R.T @ R) <= TIE * np.outer(norms, norms)).all()
        and (np.abs(y @ X - z @ R) <= TIE * norms * y_norm).all()
        and abs(y @ y - z @ z) <= TIE * y_norm**2
    )
