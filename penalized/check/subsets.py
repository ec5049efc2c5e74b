"""The check of subset selection, whose objective is  RSS / 2 + lam * (the number of columns).

The coefficients must be the least-squares fit on their subset, and the subset must obey its rule.

- Forward selection and backward elimination are defined by their steps. The checker evaluates each
  step's rule with its own linear algebra, and breaks ties in the candidate's favour.
- For stepwise selection, adding or dropping any one column must not lower the objective.
- The best subset must pass that test too, and be as good as the rivals that the checker is given.
  No short certificate shows that these are the best of all, so that part of the claim rests on
  the exhaustive search that found them.
"""

from functools import cache

import numpy as np
from scipy import linalg

from penalized_problems.core import Subset
from penalized_solvers import deadlines
from penalized_solvers.tolerances import EMPTY_SCALE, RANK_TOL, SCALE_FLOOR

from ..arrays import Array, Mask
from ..data import Data, design
from .claims import Claim, Shown
from .findings import (
    Findings,
    Violation,
    as_report,
    is_well_formed,
    malformed,
    sloped_segments,
    worst,
)
from .report import Report

_Subset = frozenset[int]
#: The searches that are defined by the rule for each of their steps.
_RULES = ("forward", "correlation", "backward")
_WORTH_ADDING = "adding it would gain {}, more than lam"
_WORTH_DROPPING = "dropping it would cost only {}"


def certify_subsets(
    method: Subset,
    data: Data,
    lams: Array,
    betas: Array,
    between: bool,
    tolerance: float,
    intermediate: Mask,
    best_losses: Array | None = None,
) -> Report:
    """Check one row of `betas` for each of the `lams`.

    A row that is marked as `intermediate` is a step on the way, so the rule by which lam stops
    the search does not apply to it. `best_losses` are the least RSS / 2 that an exhaustive search
    found for each size of subset, from 0 up.
    """
    squares = data.squares
    search = method.search
    shown = Shown.PICKED_SUBSET if search in _RULES else Shown.LOCAL_SUBSET
    if search == "best" and best_losses is not None:
        shown = Shown.BEST_SUBSET
    claim = Claim.over(shown, len(lams), between)
    if not (data.gaussian and is_well_formed(data, lams, betas, None)):
        return malformed(lams, tolerance, claim)
    check = _SubsetCheck(data, tolerance)
    findings = Findings(tolerance)
    correlations = squares.correlations(betas)
    for k, beta in enumerate(betas):
        support = frozenset(np.flatnonzero(squares.significant(beta)).tolist())
        lam = None if intermediate[k] else lams[k]
        if search == "backward":
            chosen, violation = check.backward(support, lam)
        elif search in _RULES:
            chosen, violation = check.forward(support, lam, search == "correlation")
        else:
            chosen = support
            violation = check.neighbours(support, lam)
        if best_losses is not None:
            loss = data.loss(beta, 0.0)
            violation = worst(violation, check.rivals(loss, len(support), lam, best_losses))
        findings.add(k, worst(violation, check.normal_equations(chosen, beta, correlations[k])))
    for k in sloped_segments(lams) if between else ():
        change = np.abs(betas[k + 1] - betas[k]) * squares.safe_norms / (squares.y_norm or 1.0)
        words = "its coefficient drifts, but subset selection can only jump"
        findings.add(k, Violation(change.max(), int(change.argmax()), words), segment=True)
    return as_report(findings, lams, data, claim)


class _SubsetCheck:
    """The rules of the searches. Where `lam` is None, no stopping rule is applied."""

    def __init__(self, data: Data, tolerance: float) -> None:
        self.squares = data.squares
        self.tolerance = tolerance
        compressed = data.squares.exactly_compressed(up_to_a_constant=True)
        self.X = design.dense(compressed.X) / data.squares.safe_norms
        self.y = compressed.y
        self.changes = cache(self._changes)

    def _changes(self, subset: _Subset) -> tuple[Array, Array]:
        """Return how much adding or dropping each column changes RSS / 2, and each |x'r|."""
        deadlines.check()
        members = sorted(subset)
        U, sigma, Vt = linalg.svd(self.X[:, members], full_matrices=False)
        rank = int((sigma > RANK_TOL).sum())
        U = U[:, :rank]
        rows = Vt[:rank].T / sigma[:rank]
        # Project the columns and y onto the orthogonal complement of the subset.
        projected = self.X - U @ (U.T @ self.X)
        residual = self.y - U @ (self.y @ U)
        lengths = np.linalg.norm(projected, axis=0)
        changes = (residual @ projected / np.where(lengths > RANK_TOL, lengths, np.inf)) ** 2 / 2
        # Dropping column j costs b_j^2 / (X'X)^-1_jj / 2, or nothing if the subset is dependent.
        changes[members] = (rows @ (self.y @ U)) ** 2 / (rows**2).sum(axis=1).clip(RANK_TOL) / 2
        changes[members] *= rank == len(members)
        return changes, np.abs(residual @ projected) * self.squares.norms

    def _excess(self, high: float, low: float) -> float:
        """Return the relative excess of one sum of squares over another, by their square roots."""
        scale = np.sqrt(low) + SCALE_FLOOR * self.squares.y_norm + EMPTY_SCALE
        return float((np.sqrt(high) - np.sqrt(low)) / scale)

    def _pick(self, merits: Array, eligible: list[int], preferred: _Subset) -> int:
        """Return the eligible column of most merit, or a preferred one that is tied with it."""
        best = max(eligible, key=merits.__getitem__)
        rival = max(preferred, key=merits.__getitem__, default=best)
        is_tied = abs(merits[best] - merits[rival]) <= self.tolerance * abs(merits[best])
        return rival if is_tied else best

    def forward(
        self, support: _Subset, lam: float | None, by_correlation: bool
    ) -> tuple[_Subset, Violation]:
        """Add columns by the rule until all of `support` is in.

        Returns those columns, and the violation of the rule that says when to stop.
        """
        chosen: _Subset = frozenset()
        while len(chosen) < self.X.shape[1]:
            gains, correlations = self.changes(chosen)
            eligible = [j for j in range(len(gains)) if j not in chosen]
            j = self._pick(correlations if by_correlation else gains, eligible, support - chosen)
            if support <= chosen:
                size = 0.0 if lam is None else self._excess(gains[j], lam)
                return chosen, Violation(size, j, _WORTH_ADDING, gains[j])
            if lam is not None and self._excess(lam, gains[j]) > self.tolerance:
                words = "the search should have stopped before it: it gains only {}"
                return support, Violation(self._excess(lam, gains[j]), j, words, gains[j])
            chosen |= {j}
        return chosen, Violation(0.0)

    def backward(self, support: _Subset, lam: float | None) -> tuple[_Subset, Violation]:
        """Drop columns by the rule until one of `support` is next. Returns what `forward` does."""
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

    def neighbours(self, support: _Subset, lam: float | None) -> Violation:
        """Return the most that adding or dropping one column would lower the objective."""
        if lam is None:
            return Violation(0.0)
        violations = (
            Violation(self._excess(lam, change), j, _WORTH_DROPPING, change)
            if j in support
            else Violation(self._excess(change, lam), j, _WORTH_ADDING, change)
            for j, change in enumerate(self.changes(support)[0])
        )
        return worst(*violations)

    def rivals(self, loss: float, size: int, lam: float | None, best_losses: Array) -> Violation:
        """Return how much better the best rival is. Without lam, larger subsets do not count."""
        if lam is None:
            value = loss
            best_value = best_losses[: size + 1].min()
        else:
            value = loss + lam * size
            best_value = (best_losses + lam * np.arange(len(best_losses))).min()
        words = "another subset is better, by {}"
        return Violation(self._excess(value, best_value), None, words, value - best_value)

    def normal_equations(self, chosen: _Subset, beta: Array, correlations: Array) -> Violation:
        """Return the worst violation of x'r = 0 among the chosen columns."""
        squares = self.squares
        inside = np.isin(np.arange(len(beta)), list(chosen))
        violations = (
            np.abs(correlations) * inside / squares.error_scale(squares.rounding_floor(beta), 0.0)
        )
        violations[squares.significant(beta) & (squares.norms == 0)] = 1.0
        j = int(violations.argmax())
        words = "it belongs to the subset, but its correlation with the residual is {}, not zero"
        return Violation(violations[j], j, words, correlations[j])
