"""Every method gives the same path whether its kernels are compiled or interpreted."""

import numpy as np
import pytest
from oracles import assert_close
from oracles.catalogue import METHODS, sample

import penalized as pz
from penalized_solvers.jit import compiling

#: The methods whose Gaussian paths are grids of 100 points by default.
CURVED = {"Bridge", "Cap", "ConcaveBridge", "GroupBridge", "GroupLasso", "GroupMcp", "GroupScad"}
CURVED |= {"LogPenalty", "Mcp", "Mnet", "Ridge", "Scad", "SparseGroupLasso"}
CASES = [(method, "gaussian") for method in METHODS]
CASES += [(method, "binomial") for method in METHODS if method.generalizes]


@pytest.mark.parametrize(("method", "family"), CASES, ids=repr)
def test_both_modes_give_one_path(method, family):
    """A path that can be exact is traced whole, and any other on a short grid."""
    (X, y), paths = sample(family, n=40), []
    lam, grid = 0.7 if method.stages else None, [0.2, 0.5]
    if family == "gaussian" and type(method).__name__ not in CURVED:
        grid = None
    for compiling.policy.mode in ("always", "never"):
        paths.append(pz.path(method, X, y, lam, grid=grid, family=family))
    compiled, interpreted = paths
    assert compiled.engine == interpreted.engine
    assert np.any(compiled.coefs)
    assert_close(interpreted.knots, compiled.knots, 1e-9)
    assert_close(interpreted.coefs, compiled.coefs, 1e-6)
