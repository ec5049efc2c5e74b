"""A declaration compiled without X, for our own interior-point solver (`solving.interior`).

X enters the program through one linking constraint,  X unknowns - product = y,  whose dense block
is kept outside cvxpy. So compiling is quick, the solver can use BLAS on X, and one compiled program
serves every round of IRLS.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from penalized_problems.core import Convex
from penalized_solvers.common import Stalled

from ...arrays import Array, Indices
from ...cone import CanonicalForm, ConeProgram, Link, PrimalDual
from ...data import Data
from ...declarations import DataLayout, Declared, data_layout, detaching
from ...declarations.conditioning import with_power_cones
from ..interior import Continuation, Smooth
from .candidates import ConeEvidence, Iterate, PointCandidate
from .compiled import CompiledDeclaration, require_declarable
from .likelihood import Likelihood


class InteriorProgram(CompiledDeclaration):
    """The program, and the solver's state, from which it goes on from one lam to the next."""

    def __init__(self, method: Convex, data: Data, declared: Declared, bound_form: bool) -> None:
        super().__init__(method, data, declared, bound_form)
        self.start_afresh()
        #: If the data enter only through the linking constraint, this gives its X and y.
        self._link_of: Callable[[Data], tuple[Array, Array]] | None = None
        self._likelihood: Likelihood | None = None
        self._smooth: Smooth | None = None
        self._link: Link | None = None
        detached, X, y = self._detach(declared)
        if detached is None:
            require_declarable(method, data)
        problem, link = (declared.problem, None) if detached is None else detached[:2]
        problem, self.has_power_cones = with_power_cones(problem)
        self.canonical = CanonicalForm(
            problem, declared.parameter, declared.unknowns, declared.parameter.value, link
        )
        if link is not None:
            self._rows = self.canonical.rows[link.id]
            self._link = self.canonical.link(self._rows, X, y)

    def serves(self, data: Data, value: float) -> bool:
        """Return whether the program suits this value and these data, which may be reweighted."""
        can_swap_data = (
            self._link_of is not None and data.gaussian and data.X.shape == self.data.X.shape
        )
        return (data is self.data or can_swap_data) and self.suits(value)

    def start_afresh(self) -> None:
        """Forget the earlier solutions."""
        self._solver = Continuation()
        #: The last lam or bound and the point proposed for it, unless the checker rejected that.
        self._proposed: tuple[float, PrimalDual] | None = None

    def on(self, method: Convex, data: Data, value: float) -> ConeProgram:
        """Return the program at a lam or bound, with these data in its linking constraint."""
        if data is not self.data and self._link_of is not None:
            self.data = data
            self._link = self.canonical.link(self._rows, *self._link_of(data))
        program = self.at(method, value)
        return program if self._link is None else self._link.put_in(program)

    def tangent(self, program: ConeProgram, point: PrimalDual) -> ConeProgram:
        smooth = self._smooth_term(program)
        return program if smooth is None else smooth.tangent(point.x)

    def read(self, point: PrimalDual) -> Iterate:
        beta, intercept = super().read(point)
        return beta, intercept + (self.data.null_intercept if self._likelihood else 0.0)

    def candidates(self, program: ConeProgram, value: float) -> Iterator[PointCandidate]:
        """Yield answers, the cheapest first. The last one yielded is the next warm start."""
        if self._proposed is not None:
            self._solver.accept(*self._proposed)
            self._proposed = None
        smooth = self._smooth_term(program)
        loss = self._likelihood
        for name, point in self._solver.candidates(program, value, smooth):
            if smooth and loss and not loss.is_curved(smooth.scales * point.x[smooth.columns]):
                return  # The data may be separated, which IRLS can prove.
            beta, intercept = self.read(point)
            lam = self.lam_at(value, point)
            self._proposed = value, point
            evidence = ConeEvidence(point, is_detached=True)
            yield PointCandidate(lam, self.rounded(beta), intercept, name, evidence)
            self._proposed = None  # This is reached only if the point is rejected.

    def _smooth_term(self, program: ConeProgram) -> Smooth | None:
        """Return the likelihood that stands in for the program's sum of squares, if one does."""
        if self._likelihood is None:
            return None
        if self._link is None:
            raise Stalled("X cannot be taken out of the declaration")
        if self._smooth is None:
            columns = self._product_columns
            scales = self.canonical.column_scales[columns]
            self._smooth = Smooth(program, columns, scales, self._likelihood)
        elif self._smooth.program is not program:
            self._smooth = self._smooth.in_program(program)
        return self._smooth

    @cached_property
    def _product_columns(self) -> Indices:
        """The columns of `product`: the one unknown that each row of the link has beside X."""
        return self.canonical.pattern[self._rows].indices

    def _detach(self, declared: Declared) -> tuple[detaching.Detached | None, Array, Array | float]:
        """Return the problem without X (None if X has to stay in), and the link's X and y."""
        method, data = self.method, self.data
        if not detaching.is_dense_enough(data):
            return None, np.empty((0, 0)), 0.0
        if data_layout(method, data) is DataLayout.REWEIGHTED:
            self._likelihood = loss = Likelihood.of(data)
            return detaching.without_loss(declared, loss.X), loss.X, loss.y
        detached, X, y, self._link_of = detaching.split(method, data, declared)
        return detached, X, y
