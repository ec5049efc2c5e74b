"""The former name of `extension`."""

from .extension import starting_grid

__all__ = ["starting_grid"]
