"""Measure how far the arguments of one of a user's cone constraints are from that cone.

It reads the user's own constraint, and so is independent of cvxpy's standard form of it.
"""

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, SOC, ExpCone, PowCone3D

from ..arrays import Array
from .cone import outside_exponential, outside_power


def distance_outside(constraint: cp.Constraint, entries: Array) -> float:
    """Estimate the distance, which is 0 inside the cone.

    `entries` are those of the constraint's arguments, one after another in row-major order.
    """
    if not np.isfinite(entries).all():
        return np.inf
    parts = np.split(entries, np.cumsum([arg.size for arg in constraint.args])[:-1])
    args = [part.reshape(arg.shape) for part, arg in zip(parts, constraint.args, strict=True)]
    if isinstance(constraint, PSD):
        excess = -np.linalg.eigvalsh((args[0] + args[0].mT) / 2)
    elif isinstance(constraint, SOC):
        tails = np.atleast_1d(args[1])
        excess = np.linalg.norm(tails, axis=constraint.axis % tails.ndim).ravel() - parts[0]
    elif isinstance(constraint, ExpCone):
        excess = outside_exponential(np.array(parts), dual=False)
    elif isinstance(constraint, PowCone3D):
        excess = outside_power(np.array(parts), np.ravel(constraint.alpha.value), dual=False)
    else:  # The power cone of any dimension is  prod(W ** alpha) >= |z|.
        factors = args[0].clip(0) ** constraint.alpha.value.reshape(args[0].shape)
        means = factors.prod(axis=constraint.axis % factors.ndim).ravel()
        excess = np.append(np.abs(parts[1]) - means, -parts[0])
    return float(excess.max(initial=0.0))
