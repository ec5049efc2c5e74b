"""The table that each inference function returns, and the checks of family that they share."""

import numpy as np
import pandas as pd

from penalized_problems.core.losses import Binomial, Cox, NegativeBinomial, Poisson

from ..data import Data
from ..errors import InputError

#: What exp(coefficient) is called, for each family in which it has a name.
_RATIOS = {
    Binomial: "odds_ratio",
    Poisson: "rate_ratio",
    NegativeBinomial: "rate_ratio",
    Cox: "hazard_ratio",
}


def by_variable(data: Data, **columns: np.ndarray) -> pd.DataFrame:
    """Return a table of these columns, with a row for each variable.

    For a matrix of coefficients, it has a row for each entry if the columns are that long.
    """
    features = data.features
    index = pd.Index(list(features.names), name="variable")
    if features.responses and len(next(iter(columns.values()))) == features.size:
        index = features.entry_index()
    table = pd.DataFrame(columns, index=index)
    table.attrs = {"classes": features.classes} if features.classes else {}
    return table


def with_ratios(table: pd.DataFrame, data: Data, centre: str) -> pd.DataFrame:
    """Add the column `centre` and its interval as odds, rate or hazard ratios, if they are such."""
    if (name := _RATIOS.get(type(data.family))) is None:
        return table
    sources = {name: centre, f"{name}_lower": "lower", f"{name}_upper": "upper"}
    with np.errstate(over="ignore"):  # A selective interval can be very long.
        return table.assign(**{new: np.exp(table[old].to_numpy()) for new, old in sources.items()})


def require_vector(data: Data, what: str) -> None:
    """Raise InputError if the coefficients are a matrix. `what` is the function's name."""
    if data.features.responses is not None:
        kind = "family='multinomial'" if data.features.classes else "several responses"
        raise InputError(f"{what} is not defined for {kind}")


def require_gaussian(data: Data, what: str) -> None:
    """Raise InputError unless the loss is least squares with one response."""
    require_vector(data, what)
    if not data.gaussian:
        raise InputError(f"{what} is for family='gaussian' only")
