"""The problems that other packages solve, restated as a method, data and scale of lam of ours.

Our objective is the sum of the losses plus lam times the penalty. Other packages average the loss,
standardise columns in other ways, or rescale penalty factors. docs/verifying.md lists the results.
"""

import dataclasses
from collections.abc import Callable

from penalized_problems.core import Method

from ...data import Data
from ...errors import InputError
from . import glmnet, grpreg, packages
from .restated import Restated, mean_loss, unweighted_groups

__all__ = ["CONVENTIONS", "Restated", "convert"]

#: For each package, the function that restates its problem. Where several state the same problem,
#: a hint names the first.
CONVENTIONS: dict[str, Callable[[Method, Data], Restated]] = {
    "penalized": Restated,
    "sklearn": packages.sklearn,
    "glmnet": glmnet.by_name,
    "elasticnet": lambda method, data: Restated(method, data, 0.5),
    "lars": packages.lars,
    "genlasso": Restated,
    "glmnet_family": glmnet.by_family_object,
    "ncvreg": packages.ncvreg,
    "skglm": lambda method, data: mean_loss(unweighted_groups(method, data.p), data),
    "celer": packages.celer,
    "adelie": packages.adelie,
    "grpreg": grpreg.grpreg,
    "gglasso": mean_loss,
    # quantreg adds a row lambda * e_j for each coefficient, and gives it the loss of the median.
    "quantreg": lambda method, data: Restated(method, data, 0.5),
    "glum": packages.glum,
}


def convert(convention: str | None, method: Method, data: Data, to_judge: bool = False) -> Restated:
    """Return the problem that the named package solves. Raises InputError for an unknown name.

    `to_judge` says that the problem serves only to verify a path. A problem on orthonormalised
    groups needs that, since a `Fit` or a `Path` cannot hold such a change of variables.
    """
    name = str(convention or "penalized").lower().replace("scikit-learn", "sklearn")
    if name not in CONVENTIONS:
        raise InputError(f"convention must be one of {', '.join(CONVENTIONS)}, not {convention!r}")
    if name == "grpreg" and not to_judge:
        raise InputError(
            "convention='grpreg' orthonormalises each group, which only verify can do. To solve "
            "that problem, orthonormalise the groups of X yourself"
        )
    return dataclasses.replace(CONVENTIONS[name](method, data), name=name)
