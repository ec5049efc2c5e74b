"""Subset selection: least squares on the support, and the rule that should have picked it."""

from functools import cache

import numpy as np
from scipy import linalg

from penalized_problems.core import Subset
from penalized_solvers.tolerances import EMPTY_SCALE, RANK, RESPONSE_FRACTION

from ..arrays import Array, Mask
from ..data import Data, design
from .certify import as_report
from .claims import Claim, Shown
from .findings import Findings, Violation, sloped_segments, worst
from .report import Report

_Columns = frozenset[int]
_WORTH_ADDING = "adding it would gain {}, more than lam"
_WORTH_DROPPING = "dropping it would cost only {}"
_SHOWN = {"stepwise": Shown.LOCAL_SUBSET, "best": Shown.BEST_SUBSET}


def certify_subsets(
    method: Subset,
    data: Data,
    lams: Array,
    betas: Array,
    between: bool,
    tolerance: float,
    passing: Mask,
    best_losses: Array | None = None,
) -> Report:
    """Rows that are `passing` lie inside a jump, so lam's stopping rule does not apply to them.

    `best_losses` are the lowest RSS / 2 known for each size, which best subsets must match.
    """
    judge, findings = _Judge(data, tolerance), Findings(tolerance)
    scores = data.squares.covariances(betas)
    for k, beta in enumerate(betas):
        support = frozenset(np.flatnonzero(data.squares.significant(beta)).tolist())
        lam = None if passing[k] else lams[k]
        if method.search == "backward":
            chosen, flaw = judge.backward(support, lam)
        elif method.search in ("forward", "correlation"):
            chosen, flaw = judge.forward(support, lam, method.search == "correlation")
        else:
            chosen, flaw = support, judge.local(support, lam)
        if best_losses is not None:
            flaw = worst(flaw, judge.rivalled(data.loss(beta, 0.0), len(support), lam, best_losses))
        findings.add(k, worst(flaw, judge.not_least_squares(chosen, beta, scores[k])))
    for k in sloped_segments(lams) if between else ():
        change = np.abs(betas[k + 1] - betas[k]) * data.squares.units / (judge.y_norm or 1.0)
        words = "its coefficient drifts, but subset selection can only jump"
        findings.add(k, Violation(change.max(), int(change.argmax()), words), segment=True)
    shown = _SHOWN.get(method.search, Shown.PICKED_SUBSET)
    return as_report(findings, lams, data, Claim.over(shown, len(lams), between))


class _Judge:
    def __init__(self, data: Data, tolerance: float) -> None:
        self.squares, self.tolerance = data.squares, tolerance
        small = data.squares.compressed
        self.X, self.y = design.dense(small.X) / data.squares.units, small.y
        self.y_norm = data.squares.y_norm
        self.changes = cache(self._changes)

    def _changes(self, subset: _Columns) -> tuple[Array, Array]:
        """For each column, the change in RSS / 2 if it is added or dropped, and its covariance."""
        members = sorted(subset)
        U, sigma, Vt = linalg.svd(self.X[:, members], full_matrices=False)
        rank = int((sigma > RANK).sum())
        U, rows = U[:, :rank], Vt[:rank].T / sigma[:rank]
        rest, residual = self.X - U @ (U.T @ self.X), self.y - U @ (self.y @ U)
        lengths = np.linalg.norm(rest, axis=0)
        changes = (residual @ rest / np.where(lengths > RANK, lengths, np.inf)) ** 2 / 2
        changes[members] = (rows @ (self.y @ U)) ** 2 / (rows**2).sum(axis=1).clip(RANK) / 2
        changes[members] *= rank == len(members)
        return changes, np.abs(residual @ rest) * self.squares.norms

    def _excess(self, high: float, low: float) -> float:
        """How far `high` is above `low`. Both are squares, so their roots are compared."""
        gap = np.sqrt(high) - np.sqrt(low)
        return float(gap / (np.sqrt(low) + RESPONSE_FRACTION * self.y_norm + EMPTY_SCALE))

    def _pick(self, merits: Array, open_: list[int], preferred: _Columns) -> int:
        """The best open column, or one that is preferred and as good."""
        best = max(open_, key=merits.__getitem__)
        rival = max(preferred, key=merits.__getitem__, default=best)
        close = abs(merits[best] - merits[rival]) <= self.tolerance * abs(merits[best])
        return rival if close else best

    def forward(
        self, support: _Columns, lam: float | None, by_correlation: bool
    ) -> tuple[_Columns, Violation]:
        chosen: _Columns = frozenset()
        while len(chosen) < self.X.shape[1]:
            gains, covariances = self.changes(chosen)
            open_ = [j for j in range(len(gains)) if j not in chosen]
            j = self._pick(covariances if by_correlation else gains, open_, support - chosen)
            if support <= chosen:
                size = 0.0 if lam is None else self._excess(gains[j], lam)
                return chosen, Violation(size, j, _WORTH_ADDING, gains[j])
            if lam is not None and self._excess(lam, gains[j]) > self.tolerance:
                words = "the search should have stopped before it: it gains only {}"
                return support, Violation(self._excess(lam, gains[j]), j, words, gains[j])
            chosen |= {j}
        return chosen, Violation(0.0)

    def backward(self, support: _Columns, lam: float | None) -> tuple[_Columns, Violation]:
        chosen = frozenset(np.flatnonzero(self.squares.norms).tolist())
        while chosen:
            costs = self.changes(chosen)[0]
            j = self._pick(-costs, sorted(chosen), chosen - support)
            if j in support:
                size = 0.0 if lam is None else self._excess(lam, costs[j])
                return chosen | support, Violation(size, j, _WORTH_DROPPING, costs[j])
            if lam is not None and self._excess(costs[j], lam) > self.tolerance:
                words = "it should have stayed: dropping it costs {}, more than lam"
                return support, Violation(self._excess(costs[j], lam), j, words, costs[j])
            chosen -= {j}
        return support, Violation(0.0)

    def local(self, support: _Columns, lam: float | None) -> Violation:
        if lam is None:
            return Violation(0.0)
        flaws = (
            Violation(self._excess(lam, change), j, _WORTH_DROPPING, change)
            if j in support
            else Violation(self._excess(change, lam), j, _WORTH_ADDING, change)
            for j, change in enumerate(self.changes(support)[0])
        )
        return worst(*flaws)

    def rivalled(self, loss: float, size: int, lam: float | None, best_losses: Array) -> Violation:
        if lam is None:
            ours, best = loss, best_losses[: size + 1].min()
        else:
            ours, best = loss + lam * size, (best_losses + lam * np.arange(len(best_losses))).min()
        return Violation(
            self._excess(ours, best), None, "another subset is better, by {}", ours - best
        )

    def not_least_squares(self, chosen: _Columns, beta: Array, scores: Array) -> Violation:
        squares, inside = self.squares, np.isin(np.arange(len(beta)), list(chosen))
        sizes = np.abs(scores) * inside / squares.yardstick(squares.rounding_floor(beta), 0.0)
        sizes[squares.significant(beta) & (squares.norms == 0)] = 1.0
        j = int(sizes.argmax())
        words = "it belongs to the subset, but its covariance with the residual is {}, not zero"
        return Violation(sizes[j], j, words, scores[j])
