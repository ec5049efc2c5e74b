"""The checker: it evaluates optimality conditions at a candidate, and gives the verdict."""

from .report import Failure, Report, combine

__all__ = ["Failure", "Report", "combine"]
