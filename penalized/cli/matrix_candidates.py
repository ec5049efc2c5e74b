"""Read a path whose coefficients are a matrix, as a table with a column for each entry."""

from pathlib import Path

from ..arrays import Array
from ..data import Features
from ..data.features import entry_names
from ..errors import InputError
from ..files.table import Dialect
from .candidates import Reading, read_candidates


def read_matrix_candidates(
    file: Path, features: Features, knots: Array | None, parameter: str, dialect: Dialect
) -> list[Reading]:
    """With an intercept for each response or class, or else with none."""
    names, count = entry_names(features.names, features.responses or ()), features.shape[1]
    try:
        found = read_candidates(file, names, knots, parameter, dialect)
    except InputError:
        return _sound(read_candidates(file, names[count:], knots, parameter, dialect), file)
    return [
        one._replace(
            coefs=one.coefs[:, count:],
            intercepts=one.coefs[:, :count],
            layout=one.layout.replace("no intercept", "intercepts"),
        )
        for one in _sound(found, file)
    ]


def _sound(readings: list[Reading], file: Path) -> list[Reading]:
    if sound := [one for one in readings if one.intercepts is None]:
        return sound
    raise InputError(f"{file} has one intercept, but there must be one for each response or class")
