"""The options that name classes of the response: --event-class and --class-weight."""

import pandas as pd

from ..api import Options
from ..arguments import Response
from ..data.response import Label
from ..errors import InputError
from ..files.columns import TRUTH
from ..files.settings import scalar
from .options import ModelOptions


def class_options(model: ModelOptions, y: Response) -> Options:
    """Return `event` and `class_weight`, where they were given, with labels as y has them."""
    options: Options = {}
    if model.event_class is not None:
        options["event"] = _label(model.event_class, y)
    if model.class_weight == "balanced":
        options["class_weight"] = "balanced"
    elif model.class_weight is not None:
        pairs = [item.rpartition("=") for item in model.class_weight.split(",")]
        weights = {_label(name, y): scalar(value) for name, equals, value in pairs if equals}
        if len(weights) < len(pairs):
            raise InputError("--class-weight must be balanced, or name classes once, as in a=2,b=1")
        options["class_weight"] = weights
    return options


def _label(text: str, y: Response) -> Label:
    """Return the label that a word spells. A file's numbers and truth values are not text in y."""
    text = text.strip()
    if y.ndim == 2 and "event" not in y:
        return text  # The classes are the names of columns of counts.
    column = y["event"] if y.ndim == 2 else y
    if isinstance(column.dtype, pd.CategoricalDtype):
        return {str(label): label for label in column.cat.categories}.get(text, text)
    return TRUTH.get(text.lower(), scalar(text))
