"""Shellsort, against Python's own sort."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from penalized_solvers.linalg.sorting import sort_down


@given(st.lists(st.integers(-9, 9), max_size=80), st.integers(0, 5))
def test_a_part_is_sorted_and_the_rest_left(values, first):
    keys, items = np.array(values, float), np.arange(len(values))
    sort_down(items, first, len(items), keys)
    assert keys[items].tolist() == values[:first] + sorted(values[first:], reverse=True)
