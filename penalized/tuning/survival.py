"""How badly candidates predict some censored times. A row's loss depends on the other rows."""

from typing import Protocol

import numpy as np
from scipy import special

from penalized_problems.core.losses import Cox

from ..arrays import Array, Indices
from ..data import Data
from ..errors import InputError


class Rows(Protocol):
    @property
    def y(self) -> Array: ...
    @property
    def weights(self) -> Array: ...


def refuse_unless(name: str | None, *allowed: str) -> None:
    if name is not None and name not in allowed:
        choices = " or ".join(map(repr, allowed))
        raise InputError(f"{name!r} is not defined for family='cox': use loss={choices}")


def added_deviance(data: Data, places: Indices, etas: Array) -> Array:
    """What some rows add to the deviance of all the others, for each unit of their weight.

    Verweij and van Houwelingen (1993). A fold's own risk sets would be too small to tell much.
    """
    others, weights = np.delete(np.arange(len(data.y)), places), data.row_weights
    added = data.deviance(etas)
    if data.y[others].any():
        family = data.family.take(others)
        added -= family.total_deviance(data.y[others], etas[:, others], weights[others])
    return added / weights[places].sum()


def discordance(family: Cox, rows: Rows, etas: Array) -> Array:
    return 1 - np.array([family.concordance(rows.y, eta, rows.weights) for eta in etas])


def residual_deviances(family: Cox, rows: Rows, etas: Array) -> Array:
    """Each row's squared deviance residual, against the baseline hazard of these rows."""
    martingales = family.residuals(rows.y, etas, rows.weights) / rows.weights
    return -2 * (martingales + special.xlogy(rows.y, rows.y - martingales))
