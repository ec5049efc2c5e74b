"""Running sums of positive terms, kept as logarithms and found without any subtraction.

Arrays have their terms along the last axis.
"""

from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import sparse, special
from scipy.linalg import lapack

from ..arrays import Array, Indices


class Chains:
    """Link k adds input `sources[k]` to the sum of link k - 1, if the two have the same label."""

    def __init__(self, sources: Indices, labels: Indices, inputs: int) -> None:
        count = len(sources)
        self.sources, self.firsts = sources, np.flatnonzero(np.diff(labels, prepend=np.nan))
        self.lasts = np.append(self.firsts, count)[1:] - 1
        #: The links that have one before them.
        self.joins = np.delete(np.arange(count), self.firsts)
        self.scatter = sparse.csr_array((np.ones(count), (sources, range(count))), (inputs, count))

    @cached_property
    def _tables(self) -> list[Indices]:
        """Chains of like length as the rows of one table, padded with -1."""
        lengths = self.lasts - self.firsts + 1
        classes, tables = np.frexp(lengths - 1)[1], []
        for size in np.unique(classes[lengths > 1]):
            chosen = classes == size
            steps = np.arange(lengths[chosen].max())
            links = self.firsts[chosen, None] + steps
            tables.append(np.where(steps < lengths[chosen, None], links, -1))
        return tables

    def accumulate(self, inputs: Array, add: np.ufunc = np.logaddexp) -> Array:
        sums = np.append(inputs[self.sources], 0.0)
        for table in self._tables:
            sums[table] = add.accumulate(sums[table], axis=1)
        return sums[:-1]

    def declare(self, inputs: cp.Expression) -> tuple[cp.Variable, list[cp.Constraint]]:
        """Upper bounds on the logarithms of the sums."""
        sums, firsts, joins = cp.Variable(len(self.sources)), self.firsts, self.joins
        constraints = [sums[firsts] == inputs[self.sources[firsts]]]
        if len(joins):
            constraints.append(sums[joins] >= log_add(sums[joins - 1], inputs[self.sources[joins]]))
        return sums, constraints


def log_add(first: cp.Expression, second: cp.Expression) -> cp.Expression:
    return cp.log_sum_exp(cp.vstack([first, second]), axis=0)


class Mixing:
    """The derivative of the chains' logarithms at some inputs. It takes running weighted means.

    A join's contrast is its input less the mean before it. The sum of squares about the last mean
    is a weighted sum of the squared contrasts, as in Welford's algorithm.
    """

    def __init__(self, chains: Chains, inputs: Array) -> None:
        self.chains, self.logs, joins = chains, chains.accumulate(inputs), chains.joins
        odds = inputs[chains.sources[joins]] - self.logs[joins - 1]
        #: Each link's share of its sum.
        self.shares = np.ones(len(self.logs))
        self.shares[joins], kept = special.expit(odds), special.expit(-odds)
        #: For each join, the factor on its squared contrast.
        self.variances = self.shares[joins] * kept
        self._band = np.zeros((2, len(self.logs)), order="F")
        self._band[1, joins - 1] = -kept

    def _carried(self, values: Array, trans: str) -> Array:
        """Each link takes in what is kept of the one before it, or with "T", the one after it."""
        if not (len(self.chains.joins) and values.size):
            return values
        return lapack.dtbtrs(self._band, values.T, "L", trans, "U")[0].T.reshape(values.shape)

    def forward(self, inputs: Array) -> tuple[Array, Array]:
        """The mean at each link, and the contrast at each join."""
        values, joins = inputs.take(self.chains.sources, -1), self.chains.joins
        means = self._carried(values * self.shares, "N")
        return means, values.take(joins, -1) - means.take(joins - 1, -1)

    def backward(self, means: Array, contrasts: Array | None = None) -> tuple[Array, Array]:
        """The transpose of `forward`, and what flows through each link. It overwrites `means`."""
        joins = self.chains.joins
        if contrasts is not None:
            means[..., joins - 1] -= contrasts
        flows = self._carried(means, "T")
        values = flows * self.shares
        if contrasts is not None:
            values[..., joins] += contrasts
        return (self.chains.scatter @ values.T).T, flows
