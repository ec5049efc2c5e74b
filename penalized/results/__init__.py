"""The results of `solve` and `path`: a `Fit`, a `Path`, and the `Event`s along a path."""

from .events import Event
from .fit import Fit
from .path import Path

__all__ = ["Event", "Fit", "Path"]
