"""Choose lam, s and a method's own settings."""

from .result import Tuning, tune

__all__ = ["Tuning", "tune"]
