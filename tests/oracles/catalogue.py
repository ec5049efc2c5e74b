"""One instance of every method, for data with six columns.

Add a method at the end, since the files that releases saved follow this order.
"""

import cvxpy as cp
import numpy as np

import penalized as pz
from oracles import gaussian

GROUPS = [0, 0, 1, 1, 2, 2]
METHODS = [
    pz.Lasso(),
    pz.Lasso(pz.Adaptive()),
    pz.ElasticNet(l2=0.2, weights=pz.Adaptive("ridge", lam=0.5)),
    pz.ElasticNet(l1_ratio=0.6, positive=True),
    pz.Dantzig(),
    pz.VisaD(),
    pz.VisaL(),
    pz.RelaxedLasso(),
    pz.DoubleDantzig(),
    pz.RidgeDantzig(),
    pz.InterpolatedDantzig(),
    pz.GaussDantzig(),
    pz.ThresholdedLasso(1.0),
    pz.Flash(0.4),
    pz.Flash(block=2),
    pz.Lar(),
    pz.ForwardStagewise(),
    pz.ForwardSelection(),
    pz.ForwardSelection("correlation"),
    pz.BackwardElimination(),
    pz.Stepwise(),
    pz.BestSubset(),
    pz.LeastSquares(),
    pz.Ridge(),
    pz.Garrote(),
    pz.FusedLasso(0.5),
    pz.GeneralizedLasso(np.tril(np.ones((6, 6)))),
    pz.TrendFilter(1),
    pz.GroupLasso(GROUPS),
    pz.SparseGroupLasso(GROUPS),
    pz.Cap([[0, 1, 2], [2, 3], [3, 4, 5]]),
    pz.Cap([[0, 1, 2], [2, 3], [3, 4, 5]], q=[2, 1.5, 4]),
    pz.HierarchicalLasso(),
    pz.Oscar(0.2),
    pz.Pacs(0.2, 0.1),
    pz.Pacs(0.1, 0.1, initial="ols"),
    pz.Horses(0.8),
    pz.L1Linf(),
    pz.Slope(),
    pz.Bridge(1.5),
    pz.Scad(),
    pz.Mcp(),
    pz.Mnet(),
    pz.ConcaveBridge(),
    pz.LogPenalty(),
    pz.GroupBridge(GROUPS),
    pz.GroupScad(GROUPS),
    pz.GroupMcp(GROUPS),
    pz.Custom(lambda b: cp.norm1(b) + cp.norm_inf(b)),
]


def sample(family, n=120, p=6, seed=0):
    X, y = gaussian(n, p, seed, signals=3)
    random, eta = np.random.default_rng(seed + 1), 0.2 + X[:, :3] @ [0.9, -0.7, 0.5]
    if family == "binomial":
        return X, 1.0 * (random.random(n) < 1 / (1 + np.exp(-eta)))
    return X, 1.0 * random.poisson(np.exp(eta)) if family == "poisson" else y
