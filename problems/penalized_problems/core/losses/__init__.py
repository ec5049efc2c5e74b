"""The families of response. Each has one file, and one entry in the table here."""

from typing import Any

from .. import checks
from .base import Family, Loss
from .binomial import Binomial
from .gaussian import Gaussian
from .poisson import Poisson

__all__ = ["GAUSSIAN", "Family", "Loss", "family_named"]

_FAMILIES = {family.name: family for family in (Gaussian(), Binomial(), Poisson())}
GAUSSIAN = _FAMILIES["gaussian"]


def family_named(name: Any) -> Family:
    return _FAMILIES[checks.one_of("family", name, tuple(_FAMILIES))]
