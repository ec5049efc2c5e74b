"""Judge coefficients from the data and the declaration alone. No path algorithm is used here."""

from .certify import certify, certify_staged, select
from .report import Failure, Report

__all__ = ["Failure", "Report", "certify", "certify_staged", "select"]
