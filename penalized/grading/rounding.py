"""Tell from their digits whether numbers were rounded before they were written to a file."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

#: Numbers with more significant digits than this are not called rounded.
_FEW_DIGITS = 10
#: The digits of about this many numbers are counted.
_SAMPLED = 500


class Rounding(NamedTuple):
    """How some values were rounded, in words, and the most that each can have moved."""

    words: str
    slack: Array


def rounding_of(values: Array) -> Rounding | None:
    """Return how the values were rounded, or None if they have many digits."""
    nonzero = np.abs(values[values != 0])
    if not len(nonzero):
        return None
    sample = nonzero[:: 1 + len(nonzero) // _SAMPLED]
    shown = [f"{value:.13e}".split("e") for value in sample]
    digits = np.array([len(mantissa.rstrip("0")) - 1 for mantissa, _ in shown])
    decimals = digits - 1 - np.array([int(exponent) for _, exponent in shown])
    if digits.max() > _FEW_DIGITS:
        return None
    # Rounding to decimals leaves most numbers with the same count of decimals, and rounding to
    # significant digits leaves most with the same count of digits.
    if (decimals == decimals.max()).sum() > (digits == digits.max()).sum() and decimals.max() >= 0:
        slack = np.full(values.shape, 0.5 * 10.0 ** -decimals.max())
        return Rounding(f"{decimals.max()} decimals", slack)
    exponents = np.floor(np.log10(np.where(values == 0, nonzero.min(), np.abs(values))))
    slack = 0.5 * 10.0 ** (exponents + 1 - digits.max())
    return Rounding(f"{digits.max()} significant digits", slack)
