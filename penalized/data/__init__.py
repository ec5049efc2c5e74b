"""From the user's arrays and frames to checked, centred and scaled data."""

from .binding import bind
from .dataset import Data
from .features import Features
from .prepare import prepare
from .squares import Squares

__all__ = ["Data", "Features", "Squares", "bind", "prepare"]
