"""Cross-validation on Dask input, with a fold label for each row.

The training rows of a fold are the chunks with that fold left out, and they are fitted as the whole
data are. One more pass adds up the losses on the fold itself. The folds are fitted one after
another, since Dask already spreads each pass over its workers.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from penalized_problems.core import Staged

from .. import parallel
from ..arrays import Array
from ..data import Data
from ..data.chunks import Chunks, Panel, is_dask
from ..data.response import Label
from ..data.tsqr import summarise
from ..errors import InputError
from ..solving.preparation.losses import loss_of
from .cross_validation import CrossValidation
from .folds import NEVER_HELD_OUT, holds_labels
from .losses import row_losses
from .resampling import Trainer
from .rules import RESAMPLING, Columns, Settings
from .scorers import Holdout
from .surface import Surface

#: The losses that are sums over the rows.
_SUMS = (None, "deviance", "absolute", "misclassification")


def require_rule_for_chunks(data: Data, settings: Settings) -> None:
    """Raise InputError unless the rule can do without the rows."""
    cv, rule = settings.cv, settings.rule
    if rule == "cv":
        if not (is_dask(cv) or (not isinstance(cv, str) and holds_labels(cv))):
            raise InputError(
                "drawing folds needs the rows. For Dask input, give cv a fold label for each row"
            )
        if settings.loss not in _SUMS:
            raise InputError(
                f"that score needs the rows. For Dask input, loss must be one of {_SUMS[1:]}"
            )
    elif rule in RESAMPLING or (not data.gaussian and rule not in ("validation", "score")):
        raise InputError(
            f"by={rule!r} needs the rows. For Dask input, use by='cv' with a fold label for each "
            "row, or by='validation'"
        )


class ChunkedCrossValidation(CrossValidation):
    """Cross-validation whose splits are the labels in `cv`."""

    @cached_property
    def _chunks(self) -> Chunks:
        assert self.data.chunks is not None
        return self.data.chunks.with_columns(cv=self.settings.cv)

    @cached_property
    def _folds(self) -> dict[Label, float]:
        """The total weight of each fold that is held out."""
        weights = {label: total for label, total in self._chunks.fold_weights().items() if total}
        if len(weights) < 2:
            raise InputError("cv must give at least one split, with rows to train on and to test")
        return {k: weights[k] for k in sorted(weights, key=str) if k != NEVER_HELD_OUT}

    @cached_property
    def _fold_weights(self) -> Array:
        return np.array(list(self._folds.values()))

    @property
    def numbers_per_candidate(self) -> int:
        return len(self._folds)

    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        method = surface.driver.method
        data = self.data
        penalised = method.selector(data.p) if isinstance(method, Staged) else method
        if self.settings.loss is None and loss_of(penalised, data) is not data.family:
            raise InputError(
                f"scoring by the loss of {method} needs the rows. Give loss='deviance'"
            )
        task = partial(self._losses, trainer)
        return {"losses": np.array(parallel.run(task, list(self._folds), 1, f"Tuning {method}"))}

    def _losses(self, trainer: Trainer, fold: Label) -> Array:
        """Return each candidate's mean loss on a fold, when it is fitted to the others."""
        data = self.data
        is_first = fold == next(iter(self._folds))
        try:
            training = summarise(
                self._chunks.without(fold), data.intercept, data.standardized, is_first
            )
        except InputError as error:
            raise InputError(f"without fold {fold!r}, {error}") from None
        driver = trainer.make_driver(trainer.method, training)
        surface = trainer.axis(driver, trainer.values, trainer.s_ratios)
        coefs, intercepts = surface.coefficients()
        loss = str(self.settings.loss or "deviance")
        task = partial(_total_losses, loss, data, coefs.toarray(), intercepts)
        totals = self._chunks.only(fold).reduce(task, lambda *parts: sum(parts))
        return np.where(surface.valid, totals / self._folds[fold], np.inf)


def _total_losses(
    loss: str, data: Data, coefs: Array, intercepts: Array, panels: Iterator[Panel]
) -> Array:
    totals = np.zeros(len(coefs))
    for panel in panels:
        etas = coefs @ panel.X.T + intercepts[:, None] + panel.offset
        totals += row_losses(loss, data, Holdout(*panel), etas) @ panel.weights
    return totals
