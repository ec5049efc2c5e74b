"""Penalties and losses from the literature, each written in cvxpy as a user would."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from .problems import CURVED, STRAIGHT, Own, group_norms, in_groups, variation

#: The k of the k-support norm and of the sum of the k largest.
K = 10


def overlapping_groups(b):
    """Windows of ten coefficients, each of which shares five with the next."""
    return sum(cp.norm2(b[start : start + 10]) for start in range(0, b.size - 5, 5))


def latent_groups(b):
    """The same windows, each with a part of b of its own."""
    columns = (np.arange(0, b.size - 5, 5)[:, None] + np.arange(10)).ravel()
    parts = cp.Variable((len(columns) // 10, 10))
    adding = sparse.csr_array((np.ones(len(columns)), (columns, np.arange(len(columns)))))
    return cp.sum(cp.norm(parts, 2, axis=1)), [adding @ cp.vec(parts, order="C") == b]


def tree(b):
    """Nested groups of 1, 5 and 25 coefficients."""
    branches = cp.reshape(b, (b.size // 25, 25), order="C")
    return (cp.norm1(b) + group_norms(b) + cp.sum(cp.norm(branches, 2, axis=1))) / 3


def pliable(b):
    """Each group is a main effect and its modifiers."""
    groups = in_groups(b)
    modifiers = groups[:, 1:]
    norms = group_norms(b) + cp.sum(cp.norm(modifiers, 2, axis=1))
    return (norms + cp.sum(cp.abs(modifiers))) / 2


def _perspectives(b):
    """Return t, z and the cones that say  b_j^2 / z_j <= t_j."""
    t, z = cp.Variable(b.size), cp.Variable(b.size)
    return t, z, cp.SOC(t + z, cp.vstack([2 * b, t - z]), axis=0)


def k_support(b):
    """Half the square of the norm."""
    t, z, cones = _perspectives(b)
    return cp.sum(t) / 2, [cones, z <= 1, cp.sum(z) <= K]


def wedge(b):
    """It favours coefficients whose sizes fall with their position."""
    t, z, cones = _perspectives(b)
    return cp.sum(t + z) / 2, [cones, cp.diff(z) <= 0]


def berhu(b):
    return cp.norm1(b) + cp.sum_squares(cp.pos(cp.abs(b) - 1)) / 2


def isotropic_variation(b):
    return cp.tv(cp.reshape(b, (20, b.size // 20), order="C")) + cp.norm1(b)


def group_fused(b):
    return cp.sum(cp.norm(cp.diff(in_groups(b), axis=0), 2, axis=1)) + group_norms(b)


def expectile(residual):
    return 0.35 * cp.sum_squares(cp.pos(residual)) + 0.15 * cp.sum_squares(cp.neg(residual))


PENALTIES = {
    "adaptive lasso": Own(lambda b: np.linspace(0.5, 2, b.size) @ cp.abs(b)),
    "elastic net": Own(lambda b: cp.norm1(b) / 2 + cp.sum_squares(b) / 4),
    "lasso with limits": Own(cp.norm1, lambda b: [b >= -8, b <= 8]),
    "sum-to-zero lasso": STRAIGHT["sum-to-zero lasso"],
    "group lasso": Own(group_norms),
    "sparse group lasso": CURVED["sparse group lasso"],
    "overlapping group lasso": Own(overlapping_groups),
    "latent group lasso": Own(latent_groups),
    "tree-structured group lasso": Own(tree),
    "ℓ₁/ℓ∞ group lasso": Own(lambda b: cp.sum(cp.max(cp.abs(in_groups(b)), axis=1))),
    "cooperative lasso": CURVED["cooperative lasso"],
    "exclusive lasso": Own(lambda b: cp.sum_squares(cp.sum(cp.abs(in_groups(b)), axis=1)) / 2),
    "pliable lasso": Own(pliable),
    "k-support norm": Own(k_support),
    "wedge penalty": Own(wedge),
    "ℓ₁ plus the k largest": Own(lambda b: cp.norm1(b) + cp.sum_largest(cp.abs(b), K)),
    "berhu": Own(berhu),
    "lava": Own(lambda b: cp.sum(cp.huber(b, 0.1)) * 5),
    "bridge, power 1.5": Own(lambda b: cp.sum(cp.power(cp.abs(b), 1.5))),
    "sparse fused lasso": Own(lambda b: cp.norm1(b) + cp.tv(b)),
    "smooth lasso": Own(lambda b: cp.norm1(b) + cp.sum_squares(cp.diff(b)) / 10),
    "2-D total variation plus ℓ₁": Own(variation),
    "isotropic total variation plus ℓ₁": Own(isotropic_variation),
    "group fused lasso": Own(group_fused),
    "square-root lasso": CURVED["square-root lasso"],
    "Huber lasso": STRAIGHT["Huber loss"],
    "quantile lasso": STRAIGHT["quantile loss"],
    "expectile lasso": Own(cp.norm1, loss=expectile),
}
