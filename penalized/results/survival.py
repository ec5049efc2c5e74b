"""Breslow's (1972) estimate of a Cox fit's baseline hazard, and the survival curves from it.

The cumulative baseline hazard H(t) is a step function with a jump at each event time. A row with
the linear predictor eta outlives the time t with probability exp(-H(t) * exp(eta)). The jumps are
stored as logarithms, so that a large eta cannot overflow.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from penalized_problems.core.losses import Cox
from penalized_problems.core.losses.base import capped_exp
from penalized_problems.core.losses.cox import Hazards

from ..arguments import Column, Numbers
from ..arrays import Array, Indices
from ..data import Data, numbers
from ..errors import InputError
from ..files.documents import Document, read_numbers
from ..files.values import decode, encode
from ..limits import require_memory

if TYPE_CHECKING:
    import pandas as pd

#: exp(eta) overflows at 709. If a typical row's eta is beyond this, the largest may overflow.
FAR_PREDICTOR = 650.0


@dataclass(frozen=True, eq=False)
class Baseline:
    """The jumps of the baseline hazard in each stratum. `labels` names the strata, if any."""

    hazards: Hazards
    labels: tuple[Hashable, ...]

    @classmethod
    def of(cls, data: Data, coef: Array) -> "Baseline | None":
        """Return the baseline hazard at these coefficients, or None if the family is not Cox's."""
        if not isinstance(family := data.family, Cox):
            return None
        eta = data.eta(data.from_user(coef), 0.0)
        eta += 0.0 if data.invariant_part is None else data.invariant_part.times(coef)
        return cls(family.hazards(data.y, eta, data.row_weights), family.labels)

    @property
    def reference(self) -> float:
        """The linear predictor whose relative risk is 1. It is 0 unless the data are far from 0.

        A column such as the calendar year can put every row's exp(eta) beyond the range of floats.
        The reference is then the eta whose cumulative hazard over all the events is 1.
        """
        typical = -float(np.logaddexp.reduce(self.hazards.logs))
        return typical if abs(typical) > FAR_PREDICTOR else 0.0

    def curves(self, eta: Array, times: Numbers, strata: Column) -> "pd.DataFrame":
        """Return the survival probabilities, with a row for each eta and a column for each time."""
        import pandas as pd

        hazards = self.hazards
        codes = self._codes(strata, len(eta))
        at = (
            np.unique(hazards.times)
            if times is None
            else numbers.vector(numbers.in_days(np.ravel(times)), "times")
        )
        require_memory(24.0 * len(eta) * len(at), "the survival curves", "Give fewer times")
        logs = np.empty((len(eta), len(at)))
        for code in np.unique(codes):
            in_stratum = slice(*np.searchsorted(hazards.strata, [code, code + 1]))
            steps = np.logaddexp.accumulate(np.append(-np.inf, hazards.logs[in_stratum]))
            n_events = np.searchsorted(hazards.times[in_stratum], at, side="right")
            logs[codes == code] = steps[n_events]
        probabilities = np.exp(-capped_exp(logs + eta[:, None]))
        return pd.DataFrame(probabilities, columns=pd.Index(at, name="time"))

    def _codes(self, strata: Column, n: int) -> Indices:
        """Return the position in `labels` of the stratum of each of n rows."""
        if strata is None:
            if len(self.labels) > 1:
                raise InputError("the fit has a baseline hazard for each stratum: give stratum")
            return np.zeros(n, np.int64)
        if not self.labels:
            raise InputError("the fit has no strata, so leave stratum out")
        given = [strata] * n if np.ndim(strata) == 0 else numbers.one_column(strata, "stratum", n)
        codes = {label: code for code, label in enumerate(self.labels)}
        for label in given:
            if label not in codes:
                raise InputError(f"the fit has no stratum {label!r}, only {list(self.labels)[:8]}")
        return np.array([codes[label] for label in given], np.int64)


def write_baselines(baselines: list[Baseline | None]) -> Document:
    """Return the JSON of the baselines along a path. They share their times and strata."""
    if (first := baselines[0]) is None:
        return {}
    shared = {"strata": first.hazards.strata.tolist(), "times": first.hazards.times.tolist()}
    jumps = [encode(baseline.hazards.logs.tolist()) for baseline in baselines if baseline]
    return {"baseline": shared | {"labels": encode(list(first.labels)), "log_jumps": jumps}}


def read_baselines(document: Document, count: int) -> list[Baseline | None]:
    """Return the `count` saved baselines, each of which is None unless the family is Cox's."""
    if (saved := document.get("baseline")) is None:
        return [None] * count
    size = len(saved["times"])
    labels = tuple(decode(saved["labels"]))
    strata, times = (read_numbers(saved[name], size) for name in ("strata", "times"))
    rows = read_numbers(saved["log_jumps"], count * size).reshape(count, size)
    return [Baseline(Hazards(strata.astype(np.int64), times, row), labels) for row in rows]
