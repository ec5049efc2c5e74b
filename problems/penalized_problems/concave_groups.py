from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .bridge import ConcaveBridge
from .core import (
    Array,
    Concave,
    Sizes,
    checks,
    per_column,
)
from .mcp import Mcp
from .scad import Scad


@dataclass(frozen=True, eq=False, repr=False)
class _Grouped(Concave):
    """Applies the P of a one-column method to groups. `groups` is as for `GroupLasso`."""

    groups: Any = per_column(None)

    gamma: float = 0.0
    _one_column: ClassVar[type[Scad | Mcp | ConcaveBridge]]

    @property
    def shape(self) -> Concave:
        return self._one_column(self.gamma)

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
    """

    gamma: float = 3.7

    _one_column = Scad


@dataclass(frozen=True, eq=False, repr=False)
class GroupMcp(_Grouped):
    """minimise  loss + sum_g P(|b_g|_2),  with the P of `Mcp` at sqrt(p_g) * lam

    Huang, Breheny and Ma (2012), A selective review of group selection in high-dimensional models.
    """

    gamma: float = 3.0

    _one_column = Mcp


@dataclass(frozen=True, eq=False, repr=False)
class GroupBridge(_Grouped):
    """minimise  loss + lam * sum_g p_g^(1 - gamma) |b_g|_1^gamma,  for 0 < gamma < 1

    It selects both groups and columns within them.

    Huang, Ma, Xie and Zhang (2009), A group bridge approach for variable selection.
    """

    gamma: float = 0.5

    _one_column = ConcaveBridge

    def sizes(self, p: int) -> Sizes:
        pools = checks.group_numbers(self.groups, p)[0]
        return Sizes(np.arange(p), pools, np.bincount(pools) ** (1.0 - self.gamma))
