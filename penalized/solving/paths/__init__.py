"""Whole paths: exact where they are piecewise linear, and on a grid of values elsewhere."""

from .exact import ExactTracer
from .general import NotPiecewiseLinear
from .scaled_path import ScaledPath, join

__all__ = ["ExactTracer", "NotPiecewiseLinear", "ScaledPath", "join"]
