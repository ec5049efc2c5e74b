"""Certify given coefficients: put them to the checker, with the searches that it may ask for.

This is where the untrusted side meets the checker. The recogniser proposes a closed form, and the
searches in `multipliers/` propose multipliers. `penalized.check` verifies both, and decides.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from penalized_problems.core import Analysis, Method, Selection, Staged
from penalized_problems.core.forms import Form
from penalized_solvers.tolerances import CERTIFICATE

from ..arrays import Array, Matrix, PathArrays
from ..check import Report
from ..check.certify import check_path
from ..check.declared import DeclaredProgram, NearbyOptimum
from ..check.proposals import Proposer, SubgradientProposer
from ..check.staged import check_staged, selection_at, selections_at
from ..data import Data, Squares
from .multipliers import box, selector
from .multipliers.proximal import ProximalSearch
from .multipliers.subgradients import SubgradientSearch
from .preparation import form_of


class Searches(Proposer):
    """Answers the checker's requests. It keeps warm starts, so each certificate gets a new one."""

    def form(self, method: Method, data: Data) -> Form | None:
        return form_of(method, data)

    def subgradients(self, form: Analysis) -> SubgradientProposer:
        return SubgradientSearch(form.D)

    def selector_duals(
        self, squares: Squares, columns: Array, sides: Array, signs: Array, tolerance: float
    ) -> Iterable[tuple[Array, Array]]:
        return selector.duals(squares, columns, sides, signs, tolerance)

    def projection_weights(self, rays: Array, target: Array) -> Iterable[Array]:
        return box.nonnegative_fits(rays, target)

    @cached_property
    def _proximal(self) -> ProximalSearch:
        return ProximalSearch()

    def nearby_optimum(
        self, program: DeclaredProgram, lam: float, row: Array, tolerance: float
    ) -> NearbyOptimum | None:
        return self._proximal.nearby_optimum(program, lam, row, tolerance)


def certify(
    method: Method,
    data: Data,
    lams: Array,
    betas: Matrix,
    *,
    intercepts: Array | None = None,
    between: bool = True,
    tolerance: float = CERTIFICATE,
    duals: Matrix | None = None,
) -> Report:
    """Return the verdict on a path in lam. `check_path` explains the arguments."""
    return check_path(
        method,
        data,
        lams,
        betas,
        intercepts,
        Searches(),
        between=between,
        tolerance=tolerance,
        duals=duals,
    )


def certify_point(
    method: Method,
    data: Data,
    lam: float,
    beta: Array,
    intercept: float,
    tolerance: float = CERTIFICATE,
) -> Report:
    """Return the verdict on the coefficients `beta` and their `intercept` at one lam."""
    return certify(
        method,
        data,
        np.array([lam]),
        beta[None],
        intercepts=np.array([intercept]),
        tolerance=tolerance,
    )


def certify_staged(
    method: Staged,
    data: Data,
    lam: float,
    rows: PathArrays,
    between: bool,
    tolerance: float,
) -> Report:
    """Return the verdict on a path in s; see `check_staged`."""
    return check_staged(method, data, lam, rows, Searches(), between, tolerance)


def select(data: Data, beta: Array, intercept: float, lam: float) -> Selection:
    """Return the sets of columns that a staged method reads from the end of a stage."""
    return selection_at(data, beta, intercept, lam, Searches())


def select_all(
    data: Data, betas: Array, intercepts: Array, lams: Array, departures: bool = True
) -> Selection:
    """Return what `select` does, for one row of `betas` at each lam; see `selections_at`."""
    return selections_at(data, betas, intercepts, lams, Searches(), departures)
