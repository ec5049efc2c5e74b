"""Whole paths: exact where they are piecewise linear, and on a grid elsewhere."""

from .exact import ExactTracer
from .general import NotPiecewiseLinear
from .grid import grid_track
from .track import Track, join

__all__ = ["ExactTracer", "NotPiecewiseLinear", "Track", "grid_track", "join"]
