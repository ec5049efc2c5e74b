"""DASSO: the Dantzig selector's path by the parametric dual simplex method."""

from .driver import DantzigTracer, dantzig_point

__all__ = ["DantzigTracer", "dantzig_point"]
