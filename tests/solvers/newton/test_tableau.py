"""The sweep tableau against its definition by a matrix inverse."""

import numpy as np
import pytest

from penalized_solvers.common import Stalled
from penalized_solvers.newton.lasso_grid.tableau import SweepTableau


def by_definition(hessian, is_basic):
    basic, others = np.flatnonzero(is_basic), np.flatnonzero(~is_basic)
    inverse = np.linalg.inv(hessian[np.ix_(basic, basic)])
    coupling = hessian[np.ix_(basic, others)]
    tableau = hessian.copy()
    tableau[np.ix_(basic, basic)] = -inverse
    tableau[np.ix_(basic, others)] = inverse @ coupling
    tableau[np.ix_(others, basic)] = coupling.T @ inverse
    tableau[np.ix_(others, others)] -= coupling.T @ inverse @ coupling
    return tableau


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-4)])
def test_any_sequence_of_updates(dtype, tolerance):
    random = np.random.default_rng(0)
    X = random.normal(size=(400, 200)) / 20
    hessian = X.T @ X
    tableau = SweepTableau(dtype, 200)
    for count in (1, 70, 3, 90, 40):
        new = random.permutation(np.setdiff1d(range(200), tableau.variables))[:count]
        rows = hessian[np.ix_(new, np.append(tableau.variables, new))]
        tableau.extend(new, rows.astype(dtype))
        tableau.exchange(np.flatnonzero(random.random(len(tableau.variables)) < 0.7))
        tableau.keep(tableau.is_basic | (random.random(len(tableau.variables)) < 0.7))
        working = hessian[np.ix_(tableau.variables, tableau.variables)]
        expected = by_definition(working, tableau.is_basic)
        np.testing.assert_allclose(tableau.matrix, expected, atol=tolerance)


def test_a_basis_that_is_not_positive_definite_is_refused():
    tableau = SweepTableau(np.float64, 2)
    tableau.extend(np.arange(2), np.array([[1.0, 2.0], [2.0, 1.0]]))
    with pytest.raises(Stalled, match="positive definite"):
        tableau.exchange(np.arange(2))
