"""Limits on size, so that work too large is refused before it starts. See docs/limits.md."""

import functools
import math
import os
import re
import sys
from pathlib import Path
from typing import NamedTuple

from .errors import InputError

#: The largest active set for which a whole path is attempted: its cost grows as the cube or worse.
WHOLE_PATH = {"lasso": 10_000, "dantzig": 3_000, "sorted": 1_000}
#: The most unknowns and constraints, together, of a general LP or QP that is pivoted on.
PIVOTING = 30_000
#: The most columns for a penalty whose cvxpy declaration has a term for each pair of them.
PAIRWISE = 500
#: The most knots of a path that stores a row of coefficients for each.
KNOTS = 500_000
#: The most knots times columns of a path whose events are listed, which reads every entry.
EVENT_ENTRIES = 1_000_000_000
#: Bytes that a point of a grid takes while the grid is solved, and that each nonzero adds.
_BYTES_PER_POINT, _BYTES_PER_COEFFICIENT = 500, 32
#: The estimate of a grid's memory assumes at most this many nonzero coefficients at each point.
_ACTIVE_COLUMNS = 1000
#: Bytes for each entry of a design with interactions, which is copied while it is built and
#: centred, and for the name of each column.
_BYTES_PER_PRODUCT, _BYTES_PER_NAME = 24, 100
#: Bytes for each pair of coefficients while the matrix of a penalty on all pairs is built.
_BYTES_PER_PAIR = 400
#: The bytes of memory that are assumed where the system does not say.
_ASSUMED_MEMORY = 16e9


def memory() -> float:
    """Return the bytes that one piece of work may take: half of what this process can have."""
    return _capacity().size / 2


def require_memory(size: float, what: str, way_out: str) -> None:
    """Raise InputError if `what` needs more than `memory()`. `way_out` ends the message."""
    if size > memory():
        capacity = _capacity()
        raise InputError(
            f"{what} would take about {size / 1e9:.3g} GB, over half of {capacity.name} "
            f"({capacity.size / 1e9:.3g} GB). {way_out}"
        )


def require_pairs(n: int, p: int, in_design: bool) -> None:
    """Raise InputError if a method that works on all pairs of p columns would not fit in memory.

    If `in_design`, each pair adds a column of n products. Otherwise it adds terms to the penalty.
    """
    pairs = p * (p - 1) // 2
    each = _BYTES_PER_PRODUCT * n + _BYTES_PER_NAME if in_design else _BYTES_PER_PAIR
    what = f"{'the products of' if in_design else 'a penalty on'} {pairs:,} pairs of columns"
    require_memory(pairs * each, what, "Use fewer columns")


def require_grid(count: float, p: int) -> None:
    """Raise InputError if `count` solutions of p coefficients each would not fit in memory."""
    size = count * (_BYTES_PER_POINT + _BYTES_PER_COEFFICIENT * min(p, _ACTIVE_COLUMNS))
    require_memory(size, f"a grid of {count:,.0f} values", "Use fewer values")


class _Capacity(NamedTuple):
    """Bytes of memory that this process can have, and the words for what sets that limit."""

    size: float
    name: str


def _capacity() -> _Capacity:
    """Return the tightest limit. Under a cap, what the process already holds is taken off."""
    capacities = [_Capacity(_physical_memory(), "this machine's memory")]
    caps = {"VmRSS": (_container_cap(), "the container"), **_ulimits()}
    for usage, (cap, owner) in caps.items():
        if cap < math.inf:
            capacities.append(
                _Capacity(max(cap - _in_use(usage), 0), f"the memory that {owner} leaves")
            )
    return min(capacities)


@functools.cache
def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        return _ASSUMED_MEMORY


def _ulimits() -> dict[str, tuple[float, str]]:
    """Return each ulimit on memory and its name, by the field of /proc/self/status that it caps."""
    if sys.platform == "win32":
        return {}
    import resource

    kinds = {"VmSize": (resource.RLIMIT_AS, "-v"), "VmData": (resource.RLIMIT_DATA, "-d")}
    return {
        usage: (cap, f"ulimit {flag}")
        for usage, (kind, flag) in kinds.items()
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    }


@functools.cache
def _container_cap(proc: Path = Path("/proc/self"), mount: Path = Path("/sys/fs/cgroup")) -> float:
    """Return the lowest memory cap on this process's cgroup (v1 or v2) or on one above it."""
    files = []
    for controllers, group in re.findall(r"(?m)^\d+:([^:]*):/(.*)$", _text(proc / "cgroup")):
        folders = [Path(group), *Path(group).parents]
        if not controllers:
            files += [mount / folder / "memory.max" for folder in folders]
        elif "memory" in controllers.split(","):
            files += [mount / "memory" / folder / "memory.limit_in_bytes" for folder in folders]
    caps = [int(cap) for cap in map(_text, files) if cap.isdigit()]
    return min((cap for cap in caps if cap < _physical_memory()), default=math.inf)


def _in_use(field: str) -> float:
    """Return the bytes that a field of /proc/self/status shows, or 0 if there is none."""
    found = re.search(rf"{field}:\s*(\d+) kB", _text(Path("/proc/self/status")))
    return 1024 * int(found[1]) if found else 0


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace").strip()
    except OSError:
        return ""


def require_at_most(count: float, limit: float, what: str, way_out: str) -> None:
    """Raise InputError if the count of `what` is over its limit. `way_out` ends the message."""
    if count > limit:
        raise InputError(
            f"{what} is limited to {limit:,.0f}, but would have {count:,.0f}. {way_out}"
        )
