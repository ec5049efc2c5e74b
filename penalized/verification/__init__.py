"""Judge coefficients from the data and the declaration alone. No path algorithm is used here."""

from .certify import certify, certify_point
from .report import Failure, Report, combine
from .staged import certify_staged, select

__all__ = ["Failure", "Report", "certify", "certify_point", "certify_staged", "combine", "select"]
