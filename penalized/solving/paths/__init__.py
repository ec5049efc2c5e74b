"""Whole paths: exact where they are piecewise linear, and on a grid elsewhere."""

from .exact import ExactTracer
from .general import NotPiecewiseLinear
from .grid import grid_track
from .track import ScaledPath, join

__all__ = ["ExactTracer", "NotPiecewiseLinear", "ScaledPath", "grid_track", "join"]
