"""The exact path of several responses under a penalty that treats each apart."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from penalized_solvers.common import CandidatePath
from penalized_solvers.tolerances import CERTIFICATE

from ...check import Report
from ...check.claims import OPTIMAL
from .track import ScaledPath


def side_by_side(attempts: Sequence[Callable[[], Any]]) -> CandidatePath:
    """A path for each response, as that of the long beta. It ends where the first of them does."""
    lines: list[CandidatePath] = [attempt() for attempt in attempts]
    end = max(line.knots[-1] for line in lines)
    knots = np.unique(np.concatenate([line.knots for line in lines]))[::-1]
    knots, unjudged = knots[knots >= end], Report(np.inf, CERTIFICATE, OPTIMAL)
    tracks = (ScaledPath(line.knots, line.coefs, 0 * line.knots, unjudged) for line in lines)
    parts = [track.sampled(knots).betas for track in tracks]
    order = np.arange(len(lines) * parts[0].shape[1]).reshape(len(lines), -1).T.ravel()
    return CandidatePath(knots, sparse.csr_array(sparse.hstack(parts, format="csr")[:, order]))
