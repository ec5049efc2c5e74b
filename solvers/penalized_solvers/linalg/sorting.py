"""Shellsort (Shell 1959), for kernels. numba's own sort allocates, and is slow to compile."""

from ..common import Array, Indices
from ..jit.compiling import kernel


@kernel
def sort_down(items: Indices, first: int, after: int, keys: Array) -> None:
    """Sort items[first:after] in place, so that keys[item] descends."""
    gap = 1
    while 9 * gap < after - first:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(first + gap, after):
            item = items[i]
            place = i
            while place - gap >= first and keys[items[place - gap]] < keys[item]:
                items[place] = items[place - gap]
                place -= gap
            items[place] = item
        gap //= 3
