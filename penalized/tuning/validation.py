"""Read the `validation` argument of `tune`: held-out rows, coded as the fitted ones were."""

from collections.abc import Sequence

import numpy as np

from penalized_problems.core.losses import Cox

from ..arguments import Column, Design, Response
from ..arrays import Array
from ..data import Options, Scale, numbers
from ..data.class_weights import with_class_weights
from ..data.response import read_response, read_several
from ..data.row_data import read_row_data
from ..data.survival import read_survival
from ..errors import InputError
from .scorers import Holdout


def read_holdout(data: Scale, given: Sequence[Design | Column], options: Options) -> Holdout:
    """Check the `validation` argument, and return its rows on the user's scale."""
    if not isinstance(given, tuple | list) or not 2 <= len(given) <= 5:
        raise InputError(
            "validation must be (X, y), optionally with sample_weight, offset and row_data"
        )
    X, y, weights, offset, row_data = (*given, None, None, None)[:5]
    if data.features.has_exposure and offset is None:
        raise InputError(
            "the fit has an exposure, so validation must be (X, y, sample_weight, log(exposure))"
        )
    if data.features.has_offset and offset is None:
        raise InputError(
            "the fit has an offset, so validation must be (X, y, sample_weight, offset)"
        )
    numbers.require_aligned(X, y=y, sample_weight=weights, offset=offset)
    values = data.features.match(X)
    classes = data.features.classes
    n = values.shape[0]
    times = None
    if isinstance(data.family, Cox):
        times, y = read_survival(data.family, y, options.get("event"))
    response, totals = _response(data, y, n)
    what = "the validation weights"
    weights = np.ones(n) if weights is None else numbers.vector(weights, what, n)
    weights = weights if totals is None else weights * totals
    if n == 0 or weights.min() < 0 or not weights.any():
        raise InputError("validation needs at least one row of positive weight, and none negative")
    if (class_weight := options.get("class_weight")) is not None:
        response, weights = with_class_weights(class_weight, response, weights, classes)
    offset = data.features.read_offset(offset, n, "the validation offset")
    if times is None:
        by_row = read_row_data(row_data, X, y, n, "the validation row_data")
        return Holdout(values, response, weights, offset, row_data=by_row, is_unscaled=True)
    kept = np.flatnonzero(weights)
    if not response[kept].any():
        raise InputError("the validation y has no events")
    values, response, weights, offset = (part[kept] for part in (values, response, weights, offset))
    return Holdout(values, response, weights, offset, times=times.take(kept))


def _response(data: Scale, y: Response, n: int) -> tuple[Array, Array | None]:
    """Return the held-out y as numbers, and each row's total if it holds counts of classes."""
    if (responses := data.features.responses) is not None:
        response, _, totals = read_several(data.family, y, n, responses, "the validation y")
        return response, totals
    if (classes := data.features.classes) is None:
        return read_response(data.family, y, n, weighted=True)[0], None
    labels = np.asarray(numbers.one_column(y, "the validation y", n))
    if not np.isin(labels, classes).all():
        raise InputError(f"the validation y must hold only the labels {list(classes)}")
    return 1.0 * (labels == classes[1]), None
