"""The proximal point of a declared problem."""

from ...check.declared import Proximal, anchor_units

__all__ = ["Proximal", "anchor_units"]
