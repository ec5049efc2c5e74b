"""Methods as a user writes them, and the plain cvxpy loop that they would run without us."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from peers.cases import GROUP_SIZE, Case, make_data
from scipy import optimize

import penalized as pz

COUNT, SHARE, TAU = 20, 0.05, 0.3


def design(n, p, work=""):
    return make_data(Case("", work, n, p, ()), "equicorrelated")


def in_groups(b):
    return cp.reshape(b, (b.size // GROUP_SIZE, GROUP_SIZE), order="C")


def group_norms(b):
    return cp.sum(cp.norm(in_groups(b), 2, axis=1))


def variation(b):
    """On the squarest grid."""
    rows = max(k for k in range(1, int(b.size**0.5) + 1) if b.size % k == 0)
    image = cp.reshape(b, (rows, b.size // rows), order="C")
    return sum(cp.sum(cp.abs(cp.diff(image, axis=axis))) for axis in (0, 1)) + cp.norm1(b)


def _clipped(y):
    middle = optimize.brentq(lambda m: np.clip(y - m, -1, 1).sum(), y.min(), y.max())
    return np.clip(y - middle, -1, 1)


class Own(NamedTuple):
    penalty: Callable
    constraints: Callable | None = None
    loss: Callable | None = None
    #: The loss's gradient at the empty model, as a function of the centred y.
    pull: Callable = lambda y: y

    @property
    def method(self):
        return pz.Custom(*self[:3])

    def lams(self, X, y):
        return np.abs(X.T @ self.pull(y)).max() * np.geomspace(1, SHARE, COUNT)

    def problem(self, X, y, lam):
        """The plain cvxpy problem. A penalty may return constraints beside its value."""
        b = cp.Variable(X.shape[1])
        residual = y - X @ b - cp.Variable()
        loss = self.loss(residual) if self.loss else cp.sum_squares(residual) / 2
        value, limits = both if isinstance(both := self.penalty(b), tuple) else (both, [])
        limits += self.constraints(b) if self.constraints else []
        return cp.Problem(cp.Minimize(loss + lam * value), limits)

    def loop(self, X, y, lams):
        """The objective at each lam."""
        lam = cp.Parameter(nonneg=True)
        return solved(self.problem(X, y, lam), lam, lams)


def solved(problem, parameter, values):
    objectives = []
    for parameter.value in values:
        objectives.append(problem.solve(cp.CLARABEL))
    return np.array(objectives)


STRAIGHT = {
    "sum-to-zero lasso": Own(cp.norm1, lambda b: [cp.sum(b) == 0]),
    "quantile loss": Own(
        cp.norm1,
        loss=lambda r: cp.sum(cp.maximum(TAU * r, (TAU - 1) * r)),
        pull=lambda y: TAU - (y < np.quantile(y, TAU)),
    ),
    "Huber loss": Own(cp.norm1, loss=lambda r: cp.sum(cp.huber(r, 1)) / 2, pull=_clipped),
    "2-D total variation plus ℓ₁": Own(variation),
}
CURVED = {
    "square-root lasso": Own(cp.norm1, loss=cp.norm2, pull=lambda y: y / np.linalg.norm(y)),
    "sparse group lasso": Own(lambda b: (cp.norm1(b) + GROUP_SIZE**0.5 * group_norms(b)) / 2),
    "cooperative lasso": Own(lambda b: group_norms(cp.pos(b)) + group_norms(cp.neg(b))),
}


def built_ins(p):
    """Every convex one that takes a design of p columns, and whether it is over all pairs."""
    labels, starts = np.arange(p) // GROUP_SIZE, range(0, p, GROUP_SIZE)
    overlapping = [list(range(k, min(k + 8, p))) for k in starts]
    random = np.random.default_rng(0)
    D = random.integers(-1, 2, (p // 2, p)) * (random.random((p // 2, p)) < 0.1)
    plain = {
        "Lasso": pz.Lasso(),
        "ElasticNet": pz.ElasticNet(0.5),
        "Ridge": pz.Ridge(),
        "Dantzig": pz.Dantzig(),
        "Garrote": pz.Garrote(random.uniform(0.5, 2, p) * random.choice([-1, 1], p)),
        "Bridge(1.5)": pz.Bridge(1.5),
        "SparseGroupLasso": pz.SparseGroupLasso(labels),
        "Cap": pz.Cap(overlapping),
        "L1Linf": pz.L1Linf(),
        "FusedLasso": pz.FusedLasso(),
        "FusedLasso(0.5)": pz.FusedLasso(0.5),
        "TrendFilter(2)": pz.TrendFilter(2),
        "GeneralizedLasso": pz.GeneralizedLasso(np.vstack([D, np.eye(p)])),
        "HierarchicalLasso": pz.HierarchicalLasso(),
    }
    pairs = {
        "Oscar": pz.Oscar(1 / p),
        "Slope": pz.Slope(),
        "Horses": pz.Horses(1 - 2 / p),
        "Pacs": pz.Pacs(1 / p, 1 / p),
    }
    return plain | pairs
