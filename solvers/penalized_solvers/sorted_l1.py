"""The exact path of a sorted-l1 penalty (OSCAR, SLOPE), by a homotopy on clusters.

The penalty is sum_i weights_i |b|_(i), with weights and magnitudes both in descending order.
While the signs and the ordered clusters of equal magnitude stay the same, the magnitudes are
affine in lam. A knot comes when two magnitudes meet, when the last reaches zero, or when the
top m covariances of a cluster add up to their share of the penalty and the cluster splits.

The gaps between successive magnitudes are nonnegative unknowns, so simultaneous events are a
nonnegative least-squares problem for the direction, which Lawson and Hanson's steps solve.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .common import UNLIMITED, Array, Budget, Indices, Polyline, Stalled
from .tolerances import FORWARD_ERROR, RANK, RESPONSE_NOISE, SUM_NOISE, TIE


class _Pattern(NamedTuple):
    """Cluster 0 has the largest magnitude, and cluster `zero` holds the zeros."""

    clusters: Indices
    signs: Array
    zero: int

    def merge(self, gap: int) -> "_Pattern":
        """Close the gap below cluster `gap`."""
        return _Pattern(self.clusters - (self.clusters > gap), self.signs, self.zero - 1)

    def split(self, rising: Indices, signs: Array) -> "_Pattern":
        """Lift some members of one cluster above the others."""
        level = self.clusters[rising[0]]
        clusters, all_signs = self.clusters + (self.clusters >= level), self.signs.copy()
        clusters[rising], all_signs[rising] = level, signs
        return _Pattern(clusters, all_signs, self.zero + 1)


class _Segment(NamedTuple):
    """magnitudes = fit - lam * tilt, and X'r = end + lam * rate."""

    fit: Array
    tilt: Array
    end: Array
    rate: Array
    noise: Array  # of `end`
    gap_noise: Array


def _gaps(magnitudes: Array) -> Array:
    return magnitudes - np.append(magnitudes[1:], 0.0)


class _Homotopy:
    def __init__(self, X: Array, y: Array, weights: Array) -> None:
        self.X, self.y, self.weights = X, y, weights
        self.norms, self.y_norm = np.linalg.norm(X, axis=0), float(np.linalg.norm(y))
        self.pattern = _Pattern(np.zeros(len(weights), np.int64), np.ones(len(weights)), 0)
        self.segment = self._solve()

    def _solve(self) -> _Segment:
        clusters, signs, k = self.pattern
        order = np.argsort(clusters, kind="stable")
        starts = np.searchsorted(clusters[order], np.arange(k + 1))
        members, empty = order[: starts[k]], np.empty(0)
        if k == 0:
            noise = RESPONSE_NOISE * self.y_norm * self.norms
            return _Segment(empty, empty, self.y @ self.X, np.zeros_like(noise), noise, empty)
        columns = np.add.reduceat(self.X[:, members] * signs[members], starts[:k], axis=1)
        sizes = np.add.reduceat(self.norms[members], starts[:k])
        Q, R = linalg.qr(columns, mode="economic", check_finite=False)
        if k > len(self.y) or (np.abs(np.diag(R)) <= RANK * sizes).any():
            raise Stalled("the clusters are dependent")
        shares = np.add.reduceat(self.weights[: starts[k]], starts[:k])
        pull, along = linalg.solve_triangular(R, shares, trans="T"), self.y @ Q
        fit, tilt = linalg.solve_triangular(R, np.column_stack([along, pull])).T
        end, rate = np.array([self.y - Q @ along, Q @ pull]) @ self.X
        noise = RESPONSE_NOISE * self.y_norm + SUM_NOISE * (sizes @ np.abs(fit))
        gap_noise = noise / np.maximum(sizes, np.append(sizes[1:], 0.0))
        return _Segment(fit, tilt, end, rate, noise * self.norms, gap_noise)

    def _worst_split(self, lam: float) -> tuple[Indices, Array, float] | None:
        """The set that most exceeds its share at `lam`, its signs, and the lam at which it fits."""
        (clusters, signs, k), segment = self.pattern, self.segment
        covariances = segment.end + lam * segment.rate
        signs = np.where(clusters == k, np.where(covariances < 0, -1.0, 1.0), signs)
        order = np.lexsort((segment.noise - signs * covariances, clusters))
        first = np.searchsorted(clusters[order], clusters[order])
        terms = [signs * segment.end - segment.noise, signs * segment.rate, segment.noise]
        sums = np.cumsum([*(term[order] for term in terms), self.weights], axis=1)
        sums -= np.where(first > 0, sums[:, first - 1], 0.0)
        excess, closing = sums[0], sums[3] - sums[1]
        whole = np.append(first[1:] != first[:-1], True) & (clusters[order] < k)
        broken = np.flatnonzero(~whole & (excess > 0) & (excess > lam * (1 + TIE) * closing))
        if len(broken) == 0:
            return None
        times = np.full(len(broken), np.inf)
        np.divide((excess + sums[2])[broken], closing[broken], out=times, where=closing[broken] > 0)
        last = broken[np.argmax(times)]
        rising = order[first[last] : last + 1]
        return rising, signs[rising], float(times.max())

    def next_event(self, lam: float, stop: float) -> tuple[float, int, tuple | None]:
        """The next knot, with the gap that closes there (or -1) or else the set that splits."""
        fit, tilt = _gaps(self.segment.fit), _gaps(self.segment.tilt)
        closing = (fit < -self.segment.gap_noise) & (tilt < 0)
        times = np.divide(fit, tilt, out=np.zeros_like(fit), where=closing)
        time, gap, split = stop, -1, None
        if times.max(initial=0.0) > stop * (1 + TIE):
            time, gap = float(times.max()), int(times.argmax())
        # The worst excess is convex in lam, so Newton's steps from below reach its root.
        while time < lam * (1 - TIE) and (found := self._worst_split(time)):
            time, gap, split = found[2], -1, found[:2]
        return (lam if time >= lam * (1 - TIE) else time), gap, split

    def merge(self, gap: int) -> None:
        self.pattern = self.pattern.merge(gap)
        self.segment = self._solve()

    def split(self, rising: Indices, signs: Array, gaps: Array) -> Array:
        """Open a gap, and close those at zero that the new direction would make negative."""
        level = self.pattern.clusters[rising[0]]
        speeds = np.insert(np.maximum(_gaps(self.segment.tilt), 0.0), level, 0.0)
        gaps = np.insert(gaps, level, 0.0)
        self.pattern = self.pattern.split(rising, signs)
        self.segment = self._solve()
        while True:
            wanted = _gaps(self.segment.tilt)
            blocked = np.flatnonzero((gaps == 0) & (wanted < 0))
            if len(blocked) == 0:
                return gaps
            shares = speeds[blocked] / (speeds[blocked] - wanted[blocked])
            gap = blocked[np.argmin(shares)]
            speeds = np.maximum(np.delete(speeds + shares.min() * (wanted - speeds), gap), 0.0)
            gaps = np.delete(gaps, gap)
            self.merge(gap)

    def magnitudes(self, lam: float, closed: int) -> Array:
        """The magnitudes at `lam`, exactly equal where a gap is within rounding of zero."""
        values = np.append(self.segment.fit - lam * self.segment.tilt, 0.0)
        flat = -np.diff(values) <= self.segment.gap_noise
        for gap in np.flatnonzero(flat | (np.arange(len(flat)) == closed))[::-1]:
            values[gap] = values[gap + 1]
        return values


def sorted_l1_path(
    X: Array, y: Array, weights: Array, stop: float = 0.0, budget: Budget = UNLIMITED
) -> Polyline:
    """The knots of  |y - X b|^2 / 2 + lam * sum_i weights_i |b|_(i),  down to `stop`."""
    homotopy = _Homotopy(X, y, weights)
    knots: list[float] = []
    rows = []
    gaps: Array = np.empty(0)
    lam, idle = np.inf, 0
    while lam > stop and budget.allows(len(knots)):
        time, gap, split = homotopy.next_event(lam, stop)
        idle += 1
        if time < lam:
            magnitudes = homotopy.magnitudes(time, gap)
            lam, gaps, idle = time, -np.diff(magnitudes), 0
            knots.append(lam)
            rows.append(homotopy.pattern.signs * magnitudes[homotopy.pattern.clusters])
        if idle > 20 * len(weights) or not knots:
            raise Stalled(f"the clusters cannot be resolved at lam={lam:.6g}")
        if SUM_NOISE * (np.abs(rows[-1]) @ homotopy.norms) > FORWARD_ERROR * homotopy.y_norm:
            raise Stalled(f"the clusters are nearly dependent at lam={lam:.6g}")
        if split is not None:
            gaps = homotopy.split(split[0], split[1], gaps)
        elif gap >= 0:
            gaps = np.delete(gaps, gap)
            homotopy.merge(gap)
    return Polyline(np.array(knots), sparse.csr_array(np.array(rows)))
