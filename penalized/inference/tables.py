from typing import Any

import pandas as pd

from ..data import Data
from ..errors import InputError


def by_variable(data: Data, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame(columns, index=pd.Index(list(data.features.names), name="variable"))


def require_gaussian(data: Data, what: str) -> None:
    if not data.gaussian:
        raise InputError(f"{what} is for family='gaussian' only")
