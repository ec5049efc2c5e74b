"""The families of response, each of which defines a loss.

A family is known by its name as soon as the file that defines it has been imported.
"""

import dataclasses

from .. import checks
from .base import FAMILIES, Canonical, Curvature, Family, Loss
from .binomial import Binomial
from .cox import Cox
from .gamma import Gamma
from .gaussian import Gaussian
from .matrix import MatrixFamily, Multinomial, SeveralGaussian
from .negative_binomial import NegativeBinomial
from .poisson import Poisson
from .quantile import Quantile

__all__ = [
    "FAMILIES",
    "GAUSSIAN",
    "Binomial",
    "Canonical",
    "Cox",
    "Curvature",
    "Family",
    "Gamma",
    "Loss",
    "MatrixFamily",
    "Multinomial",
    "NegativeBinomial",
    "Poisson",
    "Quantile",
    "SeveralGaussian",
    "family_named",
]

GAUSSIAN = Gaussian()


def family_named(family: str | Family) -> Family:
    """Return the family that a `family=` argument stands for.

    Parameters
    ----------
    family : str or Family
        A family, or the name of one whose settings all have defaults.

    Returns
    -------
    Family
        The family itself, or the named one with its default settings.

    Raises
    ------
    InputError
        If the name is unknown, if the family has a setting without a default, or if a class is
        given in place of an instance.

    Examples
    --------
    >>> family_named("quantile")
    Quantile(tau=0.5)
    """
    if isinstance(family, Family):
        return family
    if isinstance(family, type) and issubclass(family, Family):
        raise checks.InputError(f"family must be an instance: write {family.__name__}(...)")
    kind = FAMILIES[checks.one_of("family", family, tuple(sorted(FAMILIES)))]
    for field in dataclasses.fields(kind):
        if field.init and field.default is field.default_factory is dataclasses.MISSING:
            raise checks.InputError(
                f"family={family!r} needs {field.name}: pass {kind.__name__}({field.name})"
            )
    return kind()
