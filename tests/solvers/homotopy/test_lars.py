"""The LARS homotopy on a working set of columns, against scikit-learn's."""

import numpy as np
import pytest
from oracles import assert_close, gaussian, standardized
from sklearn.linear_model import lars_path

import penalized as pz
from penalized.testing import KINDS, hard_design
from penalized_solvers.common import Budget
from penalized_solvers.homotopy.lars import LassoProblem, lasso_path

pytestmark = pytest.mark.usefixtures("no_fallbacks")


class TestScreenedHomotopy:
    @pytest.mark.parametrize("quick", [True, False])
    @pytest.mark.parametrize("candidates", [3, 90])
    def test_it_has_the_knots_of_lars_path(self, quick, candidates, monkeypatch):
        """With few candidates in the working set, most batches of knots are cut short."""
        monkeypatch.setattr("penalized_solvers.homotopy.lars.screening._CANDIDATES", candidates)
        monkeypatch.setattr(
            "penalized_solvers.homotopy.lars.path._KNOTS_PER_CHECK", min(candidates, 30)
        )
        Z, y, _ = standardized(*gaussian(60, 700, 3))
        alphas, _, coefs = lars_path(Z, y, method="lasso", max_iter=70)
        problem = LassoProblem(Z, y, np.ones(700), np.ones(700))
        line = lasso_path(problem, 0, Budget(71), quick=quick)
        assert line.knots == pytest.approx(60 * alphas)
        assert_close(line.coefs.toarray(), coefs.T, 1e-8)

    @pytest.mark.parametrize("kind", KINDS)
    @pytest.mark.parametrize("seed", [25, 56])
    def test_hard_columns_among_many(self, kind, seed):
        X, y = hard_design(kind, seed, size=25)
        random, copies = np.random.default_rng(seed), 650 // X.shape[1] + 1
        X = np.hstack([X[random.permutation(len(X))] if i % 3 else X for i in range(copies)])
        path = pz.path(pz.Lasso(), X, y)
        assert pz.verify(pz.Lasso(), X, y, path.knots, path.coefs, end=0).ok
