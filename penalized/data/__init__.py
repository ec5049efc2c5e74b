"""From the user's arrays and frames to checked, centred and scaled data."""

from .binding import bind
from .features import Features
from .prepare import Data, prepare
from .squares import Squares

__all__ = ["Data", "Features", "Squares", "bind", "prepare"]
