"""A declaration compiled without X, for our own solver to follow from one lam to the next."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from penalized_problems.core import Convex

from ...arrays import Array, Indices
from ...check import Report
from ...check.cone import multiplier_report
from ...cone import Block, Canonical, Conic, Optimum
from ...data import Data, design
from ...declarations import Declared, Treatment, treatment
from ...declarations.conditioning import with_power_cones
from ..interior import Continuation, Smooth
from ..preparation import detaching as apart
from .compiled import Program, require_declarable
from .likelihood import Likelihood
from .pivoting import can_pivot


def takes_likelihood(method: Convex, data: Data) -> bool:
    """Whether our solver can take a family's loss itself, with no reweighting around it."""
    by_rows = data.family.has_level and data.features.responses is None
    return by_rows and apart.is_by_loss(method, data) and apart.is_dense_enough(data)


class Continued(Program):
    def __init__(self, method: Convex, data: Data, made: Declared, bound_form: bool) -> None:
        super().__init__(method, data, made, bound_form)
        self._run = Continuation()
        #: If the program holds no data itself: the X and y of its link, for any data.
        self._link_of: Callable[[Data], tuple[Array, Array]] | None = None
        self._likelihood: Likelihood | None = None
        self._block: Block | None = None
        self._targets: Array | float = 0.0
        detached, X, y = self._detach(made)
        if detached is None:
            require_declarable(method, data)
        problem, link = (made.problem, None) if detached is None else detached[:2]
        problem, self._has_new_cones = with_power_cones(problem)
        self.canonical = Canonical(
            problem, made.parameter, made.unknowns, made.parameter.value, link
        )
        if link is not None:
            self._rows = self.canonical.rows[link.id]
            self._attach(X, y)

    @cached_property
    def _partners(self) -> Indices:
        """The product's unknowns: the one that each row of the link has beside its block."""
        return self.canonical.pattern[self._rows].indices

    def _detach(self, made: Declared) -> tuple[apart.Detached | None, Array, Array | float]:
        """Also the X and y of the link, which is  X unknowns - product = y."""
        method, data = self.method, self.data
        if not apart.is_dense_enough(data):
            return None, np.empty((0, 0)), 0.0
        if treatment(method, data) is Treatment.REWEIGHTED:
            self._likelihood = loss = Likelihood.of(data)
            return apart.without_loss(made, loss.X), loss.X, loss.y
        if apart.is_by_loss(method, data):
            link_of, detach = apart.squares_of, apart.without_loss
        elif apart.is_by_covariances(method, data):
            link_of, detach = apart.products_of, apart.without_covariances
        else:
            return apart.without_product(made, X := design.dense(made.model.X)), X, 0.0
        X, y = link_of(data)
        if (detached := detach(made, X)) is not None:
            self._link_of = link_of
        return detached, X, y

    def serves(self, data: Data, value: float) -> bool:
        """Whether it does for these data too, which may be a reweighting of its own."""
        fits = self._link_of is not None and data.gaussian and data.X.shape == self.data.X.shape
        return (data is self.data or fits) and self.suits(value)

    def start_afresh(self) -> None:
        self._run = Continuation()

    def _attach(self, X: Array, y: Array | float) -> None:
        canonical, rows, p = self.canonical, self._rows, X.shape[1]
        transposed = np.multiply(X.T, canonical.row_scales[rows], order="C")
        transposed *= canonical.units[:p, None]
        self._block = Block(rows, canonical.positions[:p], transposed)
        self._targets = np.zeros(canonical.shape[0])
        self._targets[rows] = y * canonical.row_scales[rows]

    def solve(
        self, method: Convex, data: Data, value: float
    ) -> tuple[float, Array, float, Report, str] | None:
        """lam, beta, the level, their certificate and their engine; or None if it fails."""
        if data is not self.data and self._link_of is not None:
            self.data = data
            self._attach(*self._link_of(data))
        conic = self.at(method, value)
        conic = conic.with_vectors(conic.c, conic.b + self._targets, self._block)
        for how, point, tangent in self._candidates(conic, value):
            lam = self.lam_at(value, point)
            exact_zeros = can_pivot(tangent.cones, tangent.A.shape)
            if (
                report := multiplier_report(tangent, point, lam, self._has_new_cones, exact_zeros)
            ).ok:
                self._run.accept(value, point)
                beta, level = self.read(point)
                return lam, beta, level + (data.null_level if self._likelihood else 0), report, how
        return None

    def _candidates(self, conic: Conic, value: float) -> Iterator[tuple[str, Optimum, Conic]]:
        """Each with the program that has the same gradient there as the true problem."""
        if (loss := self._likelihood) is None:
            yield from ((*found, conic) for found in self._run.candidates(conic, value))
        elif self._block is not None:
            columns = self._partners
            smooth = Smooth(conic, columns, self.canonical.column_scales[columns], loss)
            for how, point in self._run.candidates(conic, value, smooth):
                if not loss.is_curved(smooth.scales * point.x[columns]):
                    return
                yield how, point, smooth.tangent(point.x)
