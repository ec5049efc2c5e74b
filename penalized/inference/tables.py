from typing import Any

import pandas as pd

from ..data import Data
from ..errors import InputError


def by_variable(data: Data, **columns: Any) -> pd.DataFrame:
    """With a row for each variable, or for each entry of a matrix if the columns are that long."""
    features = data.features
    index = pd.Index(list(features.names), name="variable")
    if features.responses and len(next(iter(columns.values()))) == features.size:
        index = features.entry_index()
    table = pd.DataFrame(columns, index=index)
    table.attrs = {"classes": features.classes} if features.classes else {}
    return table


def require_vector(data: Data, what: str) -> None:
    if data.features.responses is not None:
        kind = "family='multinomial'" if data.features.classes else "several responses"
        raise InputError(f"{what} is not defined for {kind}")


def require_gaussian(data: Data, what: str) -> None:
    require_vector(data, what)
    if not data.gaussian:
        raise InputError(f"{what} is for family='gaussian' only")
