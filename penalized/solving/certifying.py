"""Certify given coefficients: find the multipliers that are needed, and put both to the checker."""

from ..check.certify import certify, certify_point
from ..check.staged import certify_staged, select, select_all

__all__ = ["certify", "certify_point", "certify_staged", "select", "select_all"]
