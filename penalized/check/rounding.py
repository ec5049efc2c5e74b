"""Find the right-hand sides that are zero but for rounding error, such as 0.3 - 0.1 - 0.2.

Such a right-hand side, or limit, can make a sound model infeasible. No relative test can detect
that, because it is the only nonzero term of b'z in the Farkas certificate. Nor is its size enough,
since a model may be in tiny units. So a limit counts as rounding error only if it has many decimal
digits, and if

- it is negligible beside the model's other limits, and also either is negligible beside its row's
  coefficients or has the few binary digits that cancellation leaves; or
- it is the model's only limit, has few binary digits, and is about the spacing of doubles at 1.
"""

import numpy as np

from penalized_solvers import tolerances as tol

from ..arrays import Array, Mask
from ..cone import CanonicalForm, ConeProgram
from ..cone.scaling import entry_places

#: A number with no more decimal digits than this is taken to have been typed on purpose.
_TYPED_DIGITS = 4
#: The difference of two nearly equal doubles has no more binary digits than this.
_CANCELLED_BITS = 12
#: A model's only limit is rounding error only if it comes from terms of about 0.001 or more.
_LEAST_RESIDUE = 2.0**-62


def rounding_errors(program: ConeProgram, canonical: CanonicalForm) -> Mask:
    """Return whether each entry of b is the rounding error of a zero."""
    scaled = np.abs(program.b)
    limits = scaled / canonical.row_scales
    is_negligible = _is_negligible(scaled)
    is_alone = np.ptp(limits[limits > 0]) == 0 if limits.any() else False
    is_suspect = (limits > 0) & (is_negligible | (is_alone & (limits <= tol.TIE_TOL)))
    is_suspect[program.cones.zero + program.cones.nonneg :] = False
    if not is_suspect.any():
        return is_suspect
    i, j = entry_places(program.A)
    coefficients = np.zeros(len(limits))
    np.maximum.at(coefficients, i, np.abs(program.A.data) / canonical.column_scales[j])
    # These are the limits in the units of the variables. A row may have no coefficient.
    sizes = scaled / np.where(coefficients > 0, coefficients, canonical.row_scales)
    rows = np.flatnonzero(is_suspect & (sizes <= tol.CERTIFICATE))
    size, limit = sizes[rows], limits[rows]
    is_typed = _is_whole(limit / 10 ** (np.floor(np.log10(limit)) + 1 - _TYPED_DIGITS))
    has_cancelled = _is_whole(np.frexp(limit)[0] * 2**_CANCELLED_BITS)
    if is_alone:
        is_rounding = has_cancelled & (size >= _LEAST_RESIDUE) & (size <= tol.SUM_NOISE)
    else:
        is_rounding = _is_negligible(sizes)[rows] & (has_cancelled | (size <= tol.TIE_TOL))
    errors = np.zeros(len(limits), dtype=bool)
    errors[rows] = is_rounding & ~is_typed
    return errors


def _is_negligible(sizes: Array) -> Mask:
    return sizes <= tol.RANK_TOL * sizes.max(initial=0.0)


def _is_whole(values: Array) -> Mask:
    """Return whether the values are integers, to the digits that a file is likely to keep."""
    return np.abs(values - np.rint(values)) <= tol.CERTIFICATE * values
