"""Which coefficients a penalty has tied together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from penalized_problems.core import Analysis, Groups, Structure
from penalized_solvers.tolerances import TIE

from ..arrays import Array, Indices, Mask
from ..data import Squares
from ..verification.subgradients import clusters, smallest_visible


def open_rows(form: Analysis, beta: Array, squares: Squares) -> Mask:
    """The rows of D at which D b is not zero."""
    return np.abs(form.D @ beta) > TIE * (abs(form.D) @ (np.abs(beta) + smallest_visible(squares)))


def cluster_labels(form: Structure | None, beta: Array, squares: Squares) -> Indices:
    """A number for each column, shared by tied columns and lower for larger coefficients."""
    if isinstance(form, Analysis):
        links = abs(form.D[np.flatnonzero(~open_rows(form, beta, squares))])
        labels = connected_components(sparse.csr_array(links.T @ links), directed=False)[1]
    elif isinstance(form, Groups):
        labels = form.labels
    else:
        return clusters(beta, squares, TIE)[:-1]
    largest = np.zeros(labels.max() + 1)
    np.maximum.at(largest, labels, np.abs(beta))
    return np.argsort(np.argsort(-largest, kind="stable"))[labels]
