"""Concave penalties on groups of coefficients: group SCAD, group MCP and the group bridge."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .bridge import ConcaveBridge
from .core import (
    Array,
    Concave,
    Sizes,
    checks,
    per_column,
)
from .core.arrays import PerColumn
from .core.limited import WithLimits
from .mcp import Mcp
from .scad import Scad


@dataclass(frozen=True, eq=False, repr=False)
class _Grouped(WithLimits, Concave):
    """Applies the function P of the method `_ungrouped_class` to the norm of each group."""

    groups: PerColumn = per_column(None)

    gamma: float = 0.0
    _ungrouped_class: ClassVar[type[Scad | Mcp | ConcaveBridge]]

    @property
    def shape(self) -> Concave:
        """The method for single coefficients that supplies P, and so the penalty's shape."""
        return self._ungrouped_class(self.gamma)

    def check(self) -> None:
        self.shape.check()

    @property
    def degree(self) -> float:
        return self.shape.degree

    def value(self, sizes: Array, lam: Array) -> Array:
        return self.shape.value(sizes, lam)

    def slope(self, sizes: Array, lam: Array) -> Array:
        return self.shape.slope(sizes, lam)

    def sizes(self, p: int) -> Sizes:
        blocks = checks.group_numbers(self.groups, p)[0]
        return Sizes(blocks, np.arange(blocks.max() + 1), np.sqrt(np.bincount(blocks)))


@dataclass(frozen=True, eq=False, repr=False)
class GroupScad(_Grouped):
    """minimise  loss + sum_g P(|b_g|_2),  with the P of `Scad` at sqrt(p_g) * lam

    Wang, Chen and Li (2007), Group SCAD regression analysis for microarray time course data.

    p_g is the number of columns in group g. The problem is not convex, so a fit is certified as
    stationary.

    Parameters
    ----------
    groups : array-like or mapping, optional
        A group label for each column, in order or by column name. By default the indicators of each
        categorical column are a group.
    gamma : float, default 3.7
        The penalty is constant for norms beyond gamma * sqrt(p_g) * lam. It must exceed 2.
    lower, upper : float, array-like or mapping, optional
        Bounds on the coefficients, as for `Lasso`.
    positive : bool, default False
        Require b >= 0.

    Raises
    ------
    InputError
        If gamma is not a finite number greater than 2.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.GroupScad(["a", "a", "b"]), None, [6, 8, 0.5], lam=1).coef.round(3)
    array([6., 8., 0.])
    """

    gamma: float = 3.7

    _ungrouped_class = Scad


@dataclass(frozen=True, eq=False, repr=False)
class GroupMcp(_Grouped):
    """minimise  loss + sum_g P(|b_g|_2),  with the P of `Mcp` at sqrt(p_g) * lam

    Huang, Breheny and Ma (2012), A selective review of group selection in high-dimensional models.

    p_g is the number of columns in group g. The problem is not convex, so a fit is certified as
    stationary.

    Parameters
    ----------
    groups : array-like or mapping, optional
        A group label for each column, in order or by column name. By default the indicators of each
        categorical column are a group.
    gamma : float, default 3
        The penalty is constant for norms beyond gamma * sqrt(p_g) * lam. It must exceed 1.
    lower, upper : float, array-like or mapping, optional
        Bounds on the coefficients, as for `Lasso`.
    positive : bool, default False
        Require b >= 0.

    Raises
    ------
    InputError
        If gamma is not a finite number greater than 1.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.GroupMcp(["a", "a", "b"]), None, [3, 4, 0.5], lam=1).coef.round(3)
    array([3., 4., 0.])
    """

    gamma: float = 3.0

    _ungrouped_class = Mcp


@dataclass(frozen=True, eq=False, repr=False)
class GroupBridge(_Grouped):
    """minimise  loss + lam * sum_g p_g^(1 - gamma) |b_g|_1^gamma,  for 0 < gamma < 1

    Huang, Ma, Xie and Zhang (2009), A group bridge approach for variable selection.

    p_g is the number of columns in group g. The method selects both groups and columns within them.
    The problem is not convex, so a fit is certified as stationary.

    Parameters
    ----------
    groups : array-like or mapping, optional
        A group label for each column, in order or by column name. By default the indicators of each
        categorical column are a group.
    gamma : float, default 0.5
        The exponent, strictly between 0 and 1.
    lower, upper : float, array-like or mapping, optional
        Bounds on the coefficients, as for `Lasso`.
    positive : bool, default False
        Require b >= 0.

    Raises
    ------
    InputError
        If gamma is not strictly between 0 and 1.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.GroupBridge(["a", "a", "b"]), None, [8.25, 0.1, 0.5], lam=1).coef.round(3)
    array([8., 0., 0.])
    """

    gamma: float = 0.5

    _ungrouped_class = ConcaveBridge

    def sizes(self, p: int) -> Sizes:
        pools = checks.group_numbers(self.groups, p)[0]
        return Sizes(np.arange(p), pools, np.bincount(pools) ** (1.0 - self.gamma))
