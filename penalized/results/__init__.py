"""What the verbs return."""

from .events import Event
from .fit import Fit
from .path import Path

__all__ = ["Event", "Fit", "Path"]
