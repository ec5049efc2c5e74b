"""Work that is too large is refused before it starts. docs/limits.md lists these."""

import os

from .errors import InputError

#: The largest active set for which a whole path is attempted: its cost grows as the cube or worse.
WHOLE_PATH = {"lasso": 10_000, "dantzig": 3_000, "sorted": 1_000}
#: Unknowns and constraints of a general LP or QP that can be pivoted on.
PIVOTING = 30_000
#: Columns for a penalty that is declared over all pairs of columns.
PAIRWISE = 500
#: Knots of one path, where each is stored.
KNOTS = 500_000
#: Knots times columns of a path whose events are named, which takes a pass over each row.
EVENT_ENTRIES = 1_000_000_000


def memory() -> float:
    """Bytes that one array may take: half of the machine's memory."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2
    except (AttributeError, OSError, ValueError):
        return 8e9


def require_memory(size: float, what: str, way_out: str) -> None:
    if size > memory():
        raise InputError(
            f"{what} would take about {size / 1e9:.3g} GB, over half of this machine's memory. "
            + way_out
        )


def require_at_most(count: float, limit: float, what: str, way_out: str) -> None:
    if count > limit:
        raise InputError(
            f"{what} is limited to {limit:,.0f}, but would have {count:,.0f}. {way_out}"
        )
