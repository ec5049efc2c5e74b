"""The batched lasso engine's gradients and Hessians, and its acceleration, against definitions."""

import numpy as np
import pytest
from scipy import special

from penalized_problems.core.losses import Binomial, Multinomial, Poisson
from penalized_problems.core.losses.gaussian import Gaussian
from penalized_solvers.newton import lasso_grid
from penalized_solvers.newton.anderson import DEPTH, GalerkinAnderson

N, P = 70, 9
KINDS = {
    "gaussian": (lasso_grid.SquaresChunk, Gaussian(), np.positive),
    "binomial": (lasso_grid.LogisticChunk, Binomial(), special.expit),
    "poisson": (lasso_grid.RowChunk, Poisson(), np.exp),
    "classes": (lasso_grid.MultinomialChunk, Multinomial(), lambda eta: special.softmax(eta, -1)),
}


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("layout", ["by rows", "by columns", "strided"])
def test_correlations_and_hessians(name, layout):
    kind, family, mean = KINDS[name]
    random = np.random.default_rng(0)
    X = random.normal(size=(N, P))
    shape = (N, 3) if name == "classes" else (N,)
    y, offset = mean(random.normal(size=shape)), random.normal(size=shape)
    weights = random.uniform(0.5, 2, N)
    stored = X if layout == "by rows" else np.asfortranarray(X)
    parts = [slice(N)] if layout == "by columns" else [slice(32), slice(32, N)]
    chunks = [kind(stored[rows], y[rows], weights[rows], offset[rows], family) for rows in parts]
    loss = lasso_grid.GlmLoss(chunks, is_single_precision=True)
    design = np.column_stack([X, np.ones(N)])
    size = (P + 1) * y[0].size
    variables = np.append(size - 1, random.permutation(size - 1)[: size // 2])

    def correlations(betas):
        points = np.zeros((len(betas), size))
        points[:, variables] = betas
        fits = [mean(design @ point.reshape(P + 1, *shape[1:]) + offset) for point in points]
        return np.array([(design.T * weights @ (y - fit)).ravel() for fit in fits])

    betas = 0.3 * random.normal(size=(5, len(variables)))
    np.testing.assert_allclose(loss.price(variables, betas), correlations(betas), atol=2e-3)
    near = loss.evaluate(variables, betas)
    np.testing.assert_allclose(near.correlations, correlations(betas)[:, variables], atol=1e-11)

    # Single precision alone would leave errors of 1e-5.
    is_wanted = np.arange(5) != 1
    moved = (betas + 1e-5 * random.normal(size=betas.shape))[is_wanted]
    estimates = loss.estimate(variables, moved, near.take(is_wanted))
    np.testing.assert_allclose(estimates, correlations(moved)[:, variables], rtol=0, atol=2e-8)

    loss.fix_hessian(variables, betas[0])
    steps = 1e-6 * np.eye(3, len(variables))
    differences = (correlations(betas[0] - steps) - correlations(betas[0] + steps)) / 2e-6
    rows = loss.hessian_rows(variables[:3], variables)
    np.testing.assert_allclose(rows, differences[:, variables], atol=2e-3)


def test_acceleration_solves_a_small_quadratic_in_as_many_steps_as_conjugate_gradients():
    curvatures = np.array([np.linspace(0.3, 2.5, DEPTH - 1), np.linspace(0.5, 3, DEPTH - 1)])
    betas = np.zeros_like(curvatures)
    anderson = GalerkinAnderson(*betas.shape)
    for _ in range(DEPTH + 1):  # Without acceleration, this iteration would diverge.
        betas += anderson.step(np.arange(2), betas, 1 - curvatures * betas)
    np.testing.assert_allclose(betas, 1 / curvatures, rtol=1e-3)
