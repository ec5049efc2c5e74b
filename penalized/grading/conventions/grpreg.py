"""The problem that R's grpreg solves: a group penalty on groups that have been orthonormalised.

So the size of a group is |X_g b_g| / sqrt(n), and not |b_g|. Breheny and Huang (2015), Group
descent algorithms for nonconvex penalized linear and logistic regression models with grouped
predictors.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from penalized_problems import GroupLasso, GroupMcp, GroupScad
from penalized_problems.core import Concave, Method, checks
from penalized_problems.core.losses import Binomial, Cox

from ...arrays import Array, Indices, Intercepts, Matrix
from ...data import Data, design
from ...data.scale import AnyIntercept
from ...errors import InputError
from .restated import ConcaveNet, ElasticNetTerms, Restated, rescaled, unit_variance

#: grpreg drops a direction of a group whose singular value is below this, for unit variances.
_DEPENDENT = 1e-10
#: grpreg majorises the logistic loss, with this upper bound on its second derivative.
_LOGISTIC_CURVATURE = 0.25


@dataclass(frozen=True, kw_only=True)
class _Orthonormalised(Data):
    """Data whose groups of columns are orthonormal, so that  beta = (coef * scales) @ root."""

    #: The block-diagonal matrix of the square roots of the groups' Gram matrices, and its
    #: pseudoinverse. A symmetric root keeps each new column closest to the one whose name it has.
    root: sparse.csr_array
    inverse_root: sparse.csr_array

    def from_user(self, coefs: Array, inflation: float = 1.0) -> Array:
        return super().from_user(coefs, inflation) @ self.root

    def to_user(
        self, betas: Matrix, intercepts: Intercepts, inflation: float = 1.0
    ) -> tuple[Matrix, AnyIntercept]:
        return super().to_user(betas @ self.inverse_root, intercepts, inflation)


def grpreg(method: Method, data: Data) -> Restated:
    """Restate grpreg's problem for `GroupLasso`, `GroupMcp` or `GroupScad`."""
    if not isinstance(method, GroupLasso | GroupMcp | GroupScad | ConcaveNet):
        raise InputError(f"grpreg is known for GroupLasso, GroupMcp and GroupScad, not {method}")
    has_limits = any(getattr(method, side, None) is not None for side in ("lower", "upper"))
    if has_limits or getattr(method, "positive", False) or data.features.responses is not None:
        raise InputError("grpreg is known for one response, with no limits on the coefficients")
    if not data.standardized:
        raise InputError("grpreg always standardises, so leave out standardize=False")
    if isinstance(method, Concave):
        labels = method.sizes(data.p).blocks
    else:
        labels = checks.group_numbers(method.groups, data.p)[0]
    data, ranks = _orthonormalised(data, labels)
    if isinstance(method, GroupLasso) and method.weights is None:
        method = dataclasses.replace(method, weights=np.sqrt(ranks))
    elif isinstance(method, GroupMcp | GroupScad) and (ranks < np.bincount(labels)).any():
        method = ConcaveNet(method.shape, labels, np.sqrt(ranks), 1.0)
    net = ElasticNetTerms.of(method, data)
    if data.gaussian or isinstance(data.family, Cox) or (net is not None and net.ratio == 1):
        return unit_variance(method, data, net)
    if not isinstance(data.family, Binomial):
        raise InputError(
            f"for family={data.family.argument!r}, grpreg rescales all but the group lasso's "
            f"penalty at each step, so its fits solve no problem that {method} states"
        )
    # grpreg's fixed points are stationary for the penalty P(v t) / v, where P is the stated one, t
    # is the norm of a group, and v is the bound on the curvature.
    if net is not None:
        return unit_variance(method, data, net, ridge=_LOGISTIC_CURVATURE)
    # For MCP and SCAD that is P itself, with the columns and lam divided by sqrt(v).
    stretch = _LOGISTIC_CURVATURE**-0.5
    problem = unit_variance(method, rescaled(data, np.full(data.p, stretch)), None)
    method = problem.method
    factor = problem.factor * stretch
    if isinstance(method, ConcaveNet):
        method = dataclasses.replace(method, ridge_scale=1 / factor)
    return Restated(method, problem.data, factor)


def _orthonormalised(data: Data, labels: Indices) -> tuple[Data, Array]:
    """Return the data with each group of columns orthonormalised, and the rank of each group."""
    weighted, X = design.dense(data.squares.X), design.dense(data.X)
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    roots, inverses, ranks = [], [], []
    for columns in groups:
        _, singular_values, directions = np.linalg.svd(weighted[:, columns], full_matrices=False)
        kept = singular_values * np.sqrt(data.total_weight) > _DEPENDENT
        singular_values, directions = singular_values[kept], directions[kept]
        roots.append(directions.T * singular_values @ directions)
        inverses.append(directions.T / singular_values @ directions)
        ranks.append(kept.sum())
    places = np.argsort(np.concatenate(groups))
    root, inverse_root = (
        sparse.block_diag(list(map(sparse.coo_array, blocks)), format="csr")[places][:, places]
        for blocks in (roots, inverses)
    )
    fields = {field.name: getattr(data, field.name) for field in dataclasses.fields(data)}
    fields["X"] = np.asfortranarray(X @ inverse_root)
    return _Orthonormalised(**fields, root=root, inverse_root=inverse_root), np.array(ranks, float)
