"""Read the rows to predict for, as the columns that a model was fitted on."""

from collections.abc import Hashable, Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..data import Features
from ..errors import InputError
from . import columns
from .cells import number
from .frames import Reader, as_frame, complete_rows, converted, one_or_several, position, positions
from .reading import read_cells, reading
from .row_names import has_row_names, own_labels
from .table import Dialect, Table, listing, tidy


class NewRows(NamedTuple):
    """The arguments of `predict`. `labels` are the file's row names, or else its row numbers."""

    X: pd.DataFrame | None
    offset: pd.Series | pd.DataFrame | None
    labels: list[int | str]
    stratum: pd.Series | None = None
    exposure: pd.Series | None = None


def read_new_rows(
    file: Path,
    wanted: Features,
    dialect: Dialect,
    offset: str | None,
    drop: Sequence[str],
    drop_missing: bool,
    stratum: tuple[str, Sequence[Hashable]] | None,
    exposure: str | None = None,
) -> NewRows:
    """Read the columns that `wanted` describes.

    For Cox's model, `stratum` is the name of the column of strata, and the strata that were fitted.
    """
    levels = {k: (*used, *dict(wanted.unused).get(k, ())) for k, used in wanted.levels}
    with reading(file, dialect) as dialect:
        table = read_cells(file, dialect)
        offsets = [] if offset is None else one_or_several(offset, table)
        exposures = [] if exposure is None else [position(exposure, table)]
        extra = [*offsets, *exposures]
        if set(offsets) & set(exposures):
            raise InputError("one column is given as both the offset and the exposure")
        strata = [] if stratum is None else [position(stratum[0], table)]
        places = _places(table, wanted, {*extra, *strata, *positions(table, drop)}, dialect)
        readers: dict[int, Reader] = {
            j: columns.categories if k in levels else columns.quantities
            for k, j in enumerate(places)
        }
        readers |= dict.fromkeys(strata, columns.categories)
        readers |= dict.fromkeys(offsets, columns.numbers)
        readers |= dict.fromkeys(exposures, columns.elapsed_times)
        values = converted(table, readers, dialect)
        complete = complete_rows(values, table, drop_missing, dialect)
        frame = as_frame(values, table, complete)
        X = frame.iloc[:, : len(places)].set_axis(wanted.labels or range(wanted.inputs), axis=1)
        for k in levels:
            X.isetitem(k, _as_fitted(X.iloc[:, k], levels[k]))
        strata_values = (
            None if stratum is None else _as_fitted(frame.iloc[:, len(places)], stratum[1])
        )
    labels: Sequence[int | str] = own_labels(table) or table.rows
    offset_values, exposure_values = (
        frame[[table.names[j] for j in part]].squeeze("columns") if part else None
        for part in (offsets, exposures)
    )
    return NewRows(
        X, offset_values, list(compress(labels, complete)), strata_values, exposure_values
    )


def _places(table: Table, wanted: Features, others: set[int], dialect: Dialect) -> list[int]:
    """Return the position of each fitted column: by name, unless either side has no names."""
    names = [tidy(str(label)) for label in wanted.labels or ()]
    exact = {name: j for j, name in enumerate(table.names)}
    if names and (table.header or exact.keys() >= set(names)):
        unique = len(exact) == len(table.names)
        places = [exact[n] if unique and n in exact else position(n, table) for n in names]
        if len({*places} - others) < len(places):
            raise InputError("a fitted column is dropped, or is given two roles")
        return places
    places = [j for j in range(has_row_names(table), len(table.names)) if j not in others]
    if len(places) != wanted.inputs:
        shown = listing([table.names[j] for j in places])
        raise InputError(
            f"without names to match, it must have the {wanted.inputs} fitted columns in order, "
            f"but it has {len(places)} ({shown}). Leave any others out with --drop"
        )
    if names:
        dialect.note(f"no header, so the columns were taken to be {listing(names)}")
    return places


def _as_fitted(column: pd.Series, levels: Sequence[Hashable]) -> pd.Series:
    """Map a column's text to the fitted categories, which may be numbers or truth values."""
    by_text = {tidy(str(level)): level for level in levels}
    by_value: dict[Hashable, Hashable] = {
        level: level for level in levels if isinstance(level, int | float)
    }
    column = column.cat.remove_unused_categories()
    fitted = {}
    for text in column.cat.categories:
        value = columns.TRUTH.get(text.lower(), number(text, "."))
        if text not in by_text and value not in by_value:
            raise InputError(
                f"column {column.name!r} has {text!r} in row {(column == text).idxmax()}, but was "
                f"fitted with the categories {listing(levels)}"
            )
        fitted[text] = by_text[text] if text in by_text else by_value[value]
    return column.astype(object).map(fitted)
