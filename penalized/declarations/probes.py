"""Names that have moved."""

from .conditioning import pattern
from .methods import lam_parameter, splits

__all__ = ["lam_parameter", "pattern", "splits"]
