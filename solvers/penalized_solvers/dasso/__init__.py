"""DASSO: the Dantzig selector's path by the parametric dual simplex method."""

from .driver import DantzigTracer

__all__ = ["DantzigTracer"]
