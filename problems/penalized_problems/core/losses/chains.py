"""Running log-sum-exp sums and their derivatives, for the risk sets of Cox's model.

A chain is a sequence of running sums of positive terms, and a link is one of those sums. A join is
a link that has another before it. Sums are kept as logarithms and nothing is ever subtracted, so
they stay accurate however widely the terms vary. Arrays have their terms along the last axis.
"""

from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import sparse, special
from scipy.linalg import lapack

from ..arrays import Array, Indices


class Chains:
    """The layout of several running sums, stored end to end.

    Link k adds input `sources[k]` to the sum at link k - 1 if the two links have the same label.
    Otherwise it starts a new chain.

    Attributes
    ----------
    firsts, lasts
        The first and the last link of each chain.
    joins
        The links that have one before them in their chain.
    """

    def __init__(self, sources: Indices, labels: Indices, inputs: int) -> None:
        count = len(sources)
        self.sources = sources
        self.firsts = np.flatnonzero(np.diff(labels, prepend=np.nan))
        self.lasts = np.append(self.firsts, count)[1:] - 1
        self.joins = np.delete(np.arange(count), self.firsts)
        self._inputs = inputs

    @cached_property
    def scatter(self) -> sparse.csr_array:
        """The matrix that adds up, for each of the inputs, the values of its links."""
        count = len(self.sources)
        entries = np.ones(count), (self.sources, np.arange(count))
        return sparse.csr_array(entries, (self._inputs, count))

    @cached_property
    def _tables(self) -> list[Indices]:
        """The chains as the rows of a few tables, so that numpy accumulates many at once.

        The chains of one table are within a factor of two in length, and are padded with -1.
        """
        lengths = self.lasts - self.firsts + 1
        classes = np.frexp(lengths - 1)[1]  # This is the ceiling of log2(length).
        tables = []
        for size in np.unique(classes[lengths > 1]):
            chosen = classes == size
            steps = np.arange(lengths[chosen].max())
            links = self.firsts[chosen, None] + steps
            tables.append(np.where(steps < lengths[chosen, None], links, -1))
        return tables

    def accumulate(self, inputs: Array, add: np.ufunc = np.logaddexp) -> Array:
        """Return the running sum at each link. By default, inputs and sums are logarithms."""
        sums = np.append(inputs[self.sources], 0.0)
        for table in self._tables:
            sums[table] = add.accumulate(sums[table], axis=1)
        return sums[:-1]

    def sums(self, inputs: Array) -> Array:
        """Return the plain running sums at each link, for each row of `inputs`."""
        return self._running(inputs.take(self.sources, -1), 1)

    def adjoint_sums(self, values: Array) -> Array:
        """Apply the transpose of `sums`: each input gets the values of all links that hold it."""
        return self._onto_inputs(self._running(values, -1))

    def adjoint_totals(self, values: Array) -> Array:
        """Do the same for values that are on the last link of each chain, and zero on the rest."""
        if len(self.joins):
            values = np.repeat(values, self.lasts - self.firsts + 1, axis=1)
        return self._onto_inputs(values)

    def _onto_inputs(self, values: Array) -> Array:
        """Return for each input the sum of the values of the links that add it."""
        if self._link_of_input is None:
            return (self.scatter @ values.T).T
        padded = np.concatenate([values, np.zeros((len(values), 1))], axis=1)
        return padded.take(self._link_of_input, -1)

    @cached_property
    def _link_of_input(self) -> Indices | None:
        """The link that adds each input, or -1. It is None if some input is added twice."""
        links = np.full(self._inputs, -1)
        links[self.sources] = np.arange(len(self.sources))
        return links if np.count_nonzero(links >= 0) == len(self.sources) else None

    def _running(self, values: Array, direction: int) -> Array:
        """Return the cumulative sums along each chain, forwards (1) or backwards (-1)."""
        if not len(self.joins):
            return values
        if len(self.firsts) == 1:
            return values[:, ::direction].cumsum(axis=1)[:, ::direction]
        sums = np.column_stack([values, np.zeros(len(values))])
        for table in self._tables:
            sums[:, -1], links = 0.0, table[:, ::direction]
            sums[:, links] = sums[:, links].cumsum(axis=2)
        return sums[:, :-1]

    def declare(self, inputs: cp.Expression) -> tuple[cp.Variable, list[cp.Constraint]]:
        """Return a cvxpy Variable, and constraints that make it bound the log sums from above."""
        sums = cp.Variable(len(self.sources))
        firsts = self.firsts
        joins = self.joins
        constraints = [sums[firsts] == inputs[self.sources[firsts]]]
        if len(joins):
            constraints.append(sums[joins] >= log_add(sums[joins - 1], inputs[self.sources[joins]]))
        return sums, constraints


def log_add(first: cp.Expression, second: cp.Expression) -> cp.Expression:
    """Return log(exp(first) + exp(second)), entry by entry."""
    return cp.log_sum_exp(cp.vstack([first, second]), axis=0)


class ChainJacobian:
    """The Jacobian of the chains' log sums with respect to their log inputs.

    The gradient of a log-sum-exp is a vector of weights that sum to 1, so a product with the
    Jacobian is a running weighted mean. The Hessian is the matching weighted covariance. As in
    Welford's (1962) updating formula, that is a weighted sum of squared contrasts, where the
    contrast of a join is its input minus the mean before it.
    """

    def __init__(self, chains: Chains, inputs: Array) -> None:
        self.chains = chains
        self.logs = chains.accumulate(inputs)
        joins = chains.joins
        odds = inputs[chains.sources[joins]] - self.logs[joins - 1]
        #: The fraction of each link's sum that its own input contributes.
        self.fractions = np.ones(len(self.logs))
        self.fractions[joins], kept = special.expit(odds), special.expit(-odds)
        #: For each join, the factor on its squared contrast.
        self.variances = self.fractions[joins] * kept
        self._band = np.zeros((2, len(self.logs)), order="F")
        self._band[1, joins - 1] = -kept

    def _recurrence(self, values: Array, trans: str) -> Array:
        """Solve  out[k] = values[k] + kept[k] * out[k - 1]  along each chain.

        This is a bidiagonal system. With trans="T" its transpose is solved, which runs backwards.
        """
        if not (len(self.chains.joins) and values.size):
            return values
        return lapack.dtbtrs(self._band, values.T, "L", trans, "U")[0].T.reshape(values.shape)

    def forward(self, inputs: Array) -> tuple[Array, Array]:
        """Return the running weighted mean at each link, and the contrast at each join."""
        values = inputs.take(self.chains.sources, -1)
        joins = self.chains.joins
        means = self._recurrence(values * self.fractions, "N")
        return means, values.take(joins, -1) - means.take(joins - 1, -1)

    def backward(self, means: Array, contrasts: Array | None = None) -> tuple[Array, Array]:
        """Apply the transpose of `forward`, as reverse-mode differentiation does.

        Returns the result for each input, and the adjoint of each link. It overwrites `means`.
        """
        joins = self.chains.joins
        if contrasts is not None:
            means[..., joins - 1] -= contrasts
        adjoints = self._recurrence(means, "T")
        values = adjoints * self.fractions
        if contrasts is not None:
            values[..., joins] += contrasts
        return (self.chains.scatter @ values.T).T, adjoints
