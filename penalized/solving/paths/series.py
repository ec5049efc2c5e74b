"""Exact paths for a series:  minimise |y - b|^2 / 2 + lam |D b|_1,  where X is the identity.

- If D takes first differences (the fused lasso), neighbours fuse as lam grows and never split, so
  the path is given by the lam at which each pair fuses. See Hoefling (2010), A path algorithm for
  the fused lasso signal approximator.
- With an l1 penalty on b as well, the solution is that one, soft-thresholded. See Friedman, Hastie,
  Hoefling and Tibshirani (2007), Pathwise coordinate optimization.
- For any other banded D (trend filtering), the path of the dual problem is followed. See Tibshirani
  and Taylor (2011), The solution path of the generalized lasso.
- If some of y is missing, as in a fold of cross-validation, a grid is solved by an active-set
  method instead.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy import sparse

from penalized_problems.core import Analysis
from penalized_solvers.common import entries, stack_entries
from penalized_solvers.homotopy.banded import band_of, banded_path
from penalized_solvers.homotopy.fusion import (
    BLOCK_ENTRIES,
    fused_fits,
    fusion_times,
    sparse_fused_path,
)
from penalized_solvers.series import BandedActiveSet
from penalized_solvers.tolerances import TIE_TOL

from ... import limits
from ...arrays import Array
from ...check.extent import UNCHECKED
from ...data import Data
from ...errors import InputError
from .problem import SHORTER, TOO_MANY_KNOTS, PathCandidate, PathProblem
from .scaled_path import ScaledPath
from .steppers import Stepper

#: Bytes that a path takes for each coefficient at each knot, while it is traced and checked.
_FUSED_BYTES, _BANDED_BYTES, _SPARSE_FUSED_BYTES = 24.0, 60.0, 200.0


class FusedPath(ScaledPath):
    """The fused lasso's path, held as n - 1 fusion times. A row is made when it is asked for."""

    data: Data
    times: Array

    def __init__(self, data: Data, times: Array, stop: float, max_knots: float) -> None:
        knots = np.unique(np.append(times[times > stop * (1 + TIE_TOL)], stop))[::-1]
        # Times that differ only by rounding are one knot, which stands at the largest of them.
        knots = knots[np.append(True, knots[1:] < knots[:-1] * (1 - TIE_TOL))]
        knots = knots[: int(min(max_knots, len(knots)))]
        # The base class is frozen, and its own constructor would need every row.
        vars(self).update(knots=knots, intercepts=np.zeros(len(knots)), report=UNCHECKED)
        vars(self).update(data=data, times=times)

    def __getattr__(self, name: str) -> sparse.csr_array:
        """Make all the rows, the first time that `betas` is read."""
        if name != "betas":
            raise AttributeError(name)
        advice = "Read it with path.at(lam), or trace it with grid= or max_knots="
        size = _FUSED_BYTES * len(self.knots) * self.data.p
        limits.require_memory(size, "every row of this path", advice)
        return vars(self).setdefault(name, self._sparse_rows(self.knots))

    def _dense_rows(self, lams: Array) -> Array:
        return fused_fits(self.data.y, self.data.row_weights, self.times, lams)

    def _sparse_rows(self, lams: Array) -> sparse.csr_array:
        p = self.data.p
        blocks = np.array_split(lams, min(len(lams), len(lams) * p // BLOCK_ENTRIES) or 1)
        return stack_entries([entries(self._dense_rows(part), np.arange(p)) for part in blocks], p)

    def row(self, k: int) -> Array:
        return self._dense_rows(self.knots[[k]])[0]

    def straightened(self, column_scales: Array, intercept_scale: float) -> ScaledPath:
        return self

    def sampled(self, values: Array) -> ScaledPath:
        values = np.array(values, float)
        betas = self._sparse_rows(values.clip(self.knots[-1], self.knots[0]))
        intercepts = np.zeros(len(values))
        return ScaledPath(
            values, betas, intercepts, self.report, exact=False, flat_before=False
        ).by(self.engine)

    def take(self, rows: np.ndarray) -> ScaledPath:
        part = self._with(knots=self.knots[rows], intercepts=self.intercepts[rows])
        vars(part).pop("betas", None)
        return part


def is_fused_series(form: object, data: Data) -> bool:
    """Return whether the problem is the plain fused lasso of a series."""
    return isinstance(form, Analysis) and _is_series(data) and _is_chain(band_of(form.D))


def is_fused(problem: PathProblem) -> bool:
    """Return whether the problem is the whole path of the fused lasso of a series."""
    return np.isinf(problem.start) and is_fused_series(problem.form, problem.data)


def fused(problem: PathProblem) -> Iterator[PathCandidate]:
    """Yield the fused lasso's path, found by merging neighbours in the order of a heap."""
    data = problem.data
    times = fusion_times(data.y, data.row_weights)
    yield PathCandidate(FusedPath(data, times, problem.stop, problem.budget.knots))


def is_sparse_fused(problem: PathProblem) -> bool:
    """Return whether this is an unweighted series under the fused penalty plus an l1 norm."""
    D = _matrix(problem)
    return D is not None and problem.data.weights is None and _l1_weight(D) > 0


def sparse_fused(problem: PathProblem) -> Iterator[PathCandidate]:
    """Yield the path of the fused lasso with an l1 penalty on the coefficients too."""
    data = problem.data
    weight = _l1_weight(cast(Analysis, problem.form).D)
    advice = "Use solve(), which needs memory only in proportion to the length"
    limits.require_memory(_SPARSE_FUSED_BYTES * data.p**2, "this path", advice)
    yield PathCandidate.of(sparse_fused_path(data.y, weight, problem.stop, problem.stored), problem)


def is_banded(problem: PathProblem) -> bool:
    """Return whether the problem is a series under |D b|_1 for a banded D."""
    return (D := _matrix(problem)) is not None and band_of(D) is not None


def banded(problem: PathProblem) -> Iterator[PathCandidate]:
    """Yield the path for a banded D, with as many knots as fit in memory."""
    data = problem.data
    band = cast(Array, band_of(cast(Analysis, problem.form).D))
    max_knots = problem.stored.knots
    expected_knots = min(max_knots, band.shape[1] * data.p if problem.stop == 0 else 0)
    limits.require_memory(_BANDED_BYTES * expected_knots * data.p, "this path", SHORTER)
    budget = problem.budget._replace(knots=min(max_knots, limits.memory() / _BANDED_BYTES / data.p))
    path = banded_path(band, data.y, problem.stop, budget, data.weights)
    is_cut = path.knots[-1] > problem.stop and len(path.knots) >= budget.knots
    if is_cut and np.isinf(problem.budget.knots):
        raise InputError(TOO_MANY_KNOTS)
    yield PathCandidate.of(path, problem)


def has_gaps(form: object, data: Data) -> bool:
    """Return whether the problem is a series under a banded penalty, with some of y missing."""
    if not (isinstance(form, Analysis) and data.features.identity and data.gaussian):
        return False
    X = data.X
    is_selection = sparse.issparse(X) and X.nnz == len(data.y) and data.y.ndim == 1
    return is_selection and not _is_series(data) and band_of(form.D) is not None


def stepper_with_gaps(form: Analysis, data: Data) -> Stepper:
    """Return the stepper for such a series. Each row of X picks one coefficient."""
    weights = data.squares.norms**2
    y = data.squares.y @ data.squares.X / np.where(weights > 0, weights, 1.0)
    solver = BandedActiveSet(cast(Array, band_of(form.D)), y, weights)
    return lambda lam, _: (solver.solve(lam), 0.0)


def _matrix(problem: PathProblem) -> sparse.csr_array | None:
    """Return D, if the problem is the whole path of a series under a penalty |D b|_1."""
    form = problem.form
    is_whole = isinstance(form, Analysis) and np.isinf(problem.start)
    return cast(Analysis, form).D if is_whole and _is_series(problem.data) else None


def _is_series(data: Data) -> bool:
    """Return whether the design is still the identity, after weights and standardisation."""
    is_square = data.features.identity and len(data.y) == data.p and data.X.nnz == data.p
    return bool(is_square and (data.X.diagonal() == 1).all())


def _is_chain(band: Array | None) -> bool:
    """Return whether each row of a band is the plain difference of two neighbours."""
    if band is None or band.shape[1] != 2:
        return False
    return bool((np.abs(band) == 1).all() and (band.sum(axis=1) == 0).all())


def _l1_weight(D: sparse.csr_array) -> float:
    """Return w if |D b|_1 is the fused penalty plus w |b|_1, and otherwise 0."""
    has_one_entry = np.diff(D.indptr) == 1
    if not has_one_entry.any():
        return 0.0
    weights = abs(D[np.flatnonzero(has_one_entry)]).sum(axis=0)
    is_uniform = np.ptp(weights) == 0 and _is_chain(band_of(D[np.flatnonzero(~has_one_entry)]))
    return float(weights[0]) if is_uniform else 0.0
