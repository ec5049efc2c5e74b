"""Cone programs in standard form, and the way from a cvxpy problem to one. Nothing is solved here.

`CanonicalForm` is a cvxpy problem, canonicalised once and scaled. At a value of its Parameters it
gives a `ConeProgram`, and along a line of values a `ParametricProgram`.
"""

from .canonical import CanonicalForm
from .program import (
    Certificate,
    ConeProgram,
    Cones,
    DenseBlock,
    Link,
    ParametricProgram,
    PrimalDual,
    Unpolished,
)

__all__ = [
    "CanonicalForm",
    "Certificate",
    "ConeProgram",
    "Cones",
    "DenseBlock",
    "Link",
    "ParametricProgram",
    "PrimalDual",
    "Unpolished",
]
