"""Find the subgradient u that proves a point of the generalized lasso optimal.

It must solve  lam D'u = X'r, with u_i fixed at the sign of (D b)_i where that is not zero, and in
[-1, 1] elsewhere. Four methods are used, the cheapest first:

- if D is the weighted incidence matrix of a graph, u is a feasible flow (`flows.py`);
- if D is banded, as in trend filtering, it is one banded least-squares problem;
- if D has independent rows, its pseudoinverse gives the only solution;
- otherwise, or if those fail, it is a bounded least-squares problem (`box.py`).
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from penalized_solvers.homotopy.banded import band_of
from penalized_solvers.series import banded_subgradient
from penalized_solvers.tolerances import TIE_TOL

from ...arrays import Array, Matrix
from ...check.proposals import SubgradientProposer
from .box import fit_in_box
from .flows import Graph

#: Up to this many entries in D, dense linear algebra is faster and more accurate than sparse.
_DENSE_ENTRIES = 2500
#: Beyond this many columns, a dense pseudoinverse costs more than a sparse solve at each knot.
_INVERTED_COLUMNS = 1000


class SubgradientSearch(SubgradientProposer):
    """Proposes subgradients for one matrix D, each warm started from the last."""

    def __init__(self, D: sparse.csr_array) -> None:
        self.D = D
        #: The last subgradient that was found, from which the next search starts.
        self.u = np.zeros(D.shape[0])

    @cached_property
    def _graph(self) -> Graph | None:
        return Graph.of(self.D)

    @cached_property
    def _band(self) -> Array | None:
        return band_of(self.D)

    @cached_property
    def _pseudoinverse(self) -> Array | None:
        m, p = self.D.shape
        return linalg.pinv(self.D.toarray()) if 0 < m <= p <= _INVERTED_COLUMNS else None

    @cached_property
    def _transposed(self) -> Matrix:
        return self.D.T.toarray() if np.prod(self.D.shape) <= _DENSE_ENTRIES else self.D.T.tocsc()

    def along(self, lams: Array, signs: Array, correlations: Array, scales: Array) -> Array | None:
        divisors = np.where(lams > 0, lams, np.inf)[:, None]  # At lam = 0, any u will do.
        targets = correlations / divisors
        signs = np.ascontiguousarray(signs)
        # The pseudoinverse pays only for many knots.
        if self._graph is None and self._band is not None and len(lams) < self.D.shape[1]:
            rows = zip(signs, targets, scales, strict=True)
            return np.array([banded_subgradient(self._band, *row) for row in rows])
        if self._graph is None:
            return None if self._pseudoinverse is None else targets @ self._pseudoinverse
        accuracies = TIE_TOL * scales / divisors
        subgradients = np.zeros((len(lams), len(self.u)))
        for k in np.flatnonzero(lams > 0):
            self._graph.balance(self.u, signs[k], targets[k], accuracies[k])
            subgradients[k] = self.u
        return subgradients

    def at(
        self, lam: float, signs: Array, correlations: Array, scales: Array, tolerance: float
    ) -> Array:
        if self._graph is not None:
            fixed_signs = np.ascontiguousarray(signs)
            self._graph.balance(self.u, fixed_signs, correlations / lam, TIE_TOL * scales / lam)
        elif self._band is not None:
            fixed_signs = np.ascontiguousarray(signs)
            u = banded_subgradient(self._band, fixed_signs, correlations / lam, scales)
            # The best u without the box is often in it, which spares the search below.
            residuals = correlations - lam * (self._transposed @ u.clip(-1, 1))
            if (np.abs(residuals) <= scales * tolerance / 10).all():
                return u
        A = self._transposed * (lam / scales)[:, None]
        A = A if isinstance(A, np.ndarray) else A.tocsc()
        box = np.where(signs > 0, 1.0, -1.0), np.where(signs < 0, -1.0, 1.0)
        self.u = fit_in_box(A, correlations / scales, box, self.u, tolerance / 10)
        return self.u
