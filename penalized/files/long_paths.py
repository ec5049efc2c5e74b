"""A path as a long table, with a line for each nonzero coefficient, as R's broom writes."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError
from . import columns
from .grids import Grid
from .table import Table, listing, loose, tidy

_TERMS = ("term", "variable", "feature", "predictor", "name")
_ESTIMATES = ("estimate", "coef", "coefficient", "beta", "value")
_STEPS = ("step", "index")


def long_grid(
    table: Table, variables: Sequence[str], knot_names: Sequence[str], intercepts: Sequence[str]
) -> Grid | None:
    """A row for each knot and a column for each variable, or None if the table is not long."""
    headings = [loose(heading) for heading in table.header or ()]
    term, estimate, knot, step = (
        next((headings.index(word) for word in words if word in headings), None)
        for words in (_TERMS, _ESTIMATES, knot_names, _STEPS)
    )
    keys = [j for j in (step, knot) if j is not None]
    if term is None or estimate is None or not keys or set(map(loose, variables)) <= set(headings):
        return None
    labels, places = _columns([tidy(cell) for cell in table.columns[term]], variables, intercepts)
    marks, rows = np.unique(
        np.column_stack([_filled(table, j) for j in keys]), axis=0, return_inverse=True
    )
    seen: set[tuple[int, int]] = set()
    for line, cell in zip(table.rows, zip(rows, places, strict=True), strict=True):
        if cell in seen:
            raise InputError(f"row {line} gives {labels[cell[1]]!r} a second value at one knot")
        seen.add(cell)
    values = np.zeros((len(marks), len(labels)))
    values[rows, places] = _filled(table, estimate)
    if knot is None:
        return Grid(values, None, labels)
    return Grid(np.column_stack([marks[:, -1], values]), None, [knot_names[0], *labels])


def _filled(table: Table, j: int) -> Array:
    values = columns.numbers(table, j)
    for i in np.flatnonzero(np.isnan(values))[:1]:
        raise InputError(f"row {table.rows[i]} has no value in column {table.names[j]!r}")
    return values


def _columns(
    terms: list[str], variables: Sequence[str], intercepts: Sequence[str]
) -> tuple[list[str], list[int]]:
    """The labels of the wide table, and each line's place among them."""
    labels, uses = list(map(tidy, variables)), Counter(map(loose, variables))
    places = {loose(name): j for j, name in enumerate(labels) if uses[loose(name)] == 1}
    exact = {name: j for j, name in enumerate(labels)}
    found = {term: exact.get(term, places.get(loose(term), len(labels))) for term in terms}
    others = [term for term, j in found.items() if j == len(labels)]
    if unknown := [term for term in others if loose(term) not in intercepts]:
        raise InputError(f"it has the terms {listing(unknown)}, which are no variables of the data")
    return labels + ["(Intercept)"] * bool(others), [found[term] for term in terms]
