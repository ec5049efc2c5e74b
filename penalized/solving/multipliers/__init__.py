"""Searches for the multipliers that the checker needs in order to certify given coefficients.

Nothing here is trusted. `check/proposals.py` says how the checker treats what these propose.
"""
