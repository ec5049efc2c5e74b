"""A group penalty: descent on grids."""

import numpy as np

from penalized_problems.core.forms import Groups
from penalized_problems.core.forms.base import times
from penalized_solvers.newton.descent import Penalty

from .base import DescentEngine


class GroupsEngine(DescentEngine[Groups]):
    @property
    def curved(self) -> str | None:
        wide = np.bincount(self.form.labels).max() > 1
        return "the penalty is curved within a group" if wide else None

    def penalty(self, lam: float) -> Penalty:
        return Penalty(self.form.labels, times(self.form.weights, lam))
