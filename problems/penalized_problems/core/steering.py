"""How a method without an objective holds its covariances."""

from dataclasses import dataclass

from .arrays import Array


@dataclass(frozen=True)
class Steering:
    """|X'r| <= base + lam * slope, and a coefficient moves only while its bound is met.

    Covariances with a nonzero entry in `held` sit on that side of their bound throughout. If
    `monotone`, a coefficient moves only in the direction of its covariance, and may stop.
    """

    base: Array
    slope: Array
    held: Array
    monotone: bool = False
