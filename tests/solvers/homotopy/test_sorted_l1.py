"""The sorted-l1 homotopy, with updated factors and with fresh ones."""

import numpy as np
import pytest
from oracles import assert_close, gaussian

from penalized_solvers.homotopy.sorted_l1 import sorted_l1_path


@pytest.mark.parametrize("shape", [(60, 30), (15, 40)])
def test_updated_factors_give_the_path_of_fresh_ones(shape):
    X, y = gaussian(*shape)
    weights = np.linspace(3, 1, shape[1])
    quick, careful = (sorted_l1_path(X, y, weights, careful=flag) for flag in (False, True))
    assert len(quick.knots) > 4 * shape[1]
    assert_close(quick.knots, careful.knots, 1e-10)
    assert_close(quick.coefs.toarray(), careful.coefs.toarray(), 1e-9)
