"""Read a fitted path that R has saved with saveRDS: a glmnet, cv.glmnet, ncvreg or lars object.

The rdata package parses the file, so R is not needed and none of its code is run.
"""

from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..data.features import entry_names
from ..errors import InputError
from .grids import LabelledMatrix
from .table import listing, tidy

#: What rdata makes of an R value: a dict for a list, or an array, a labelled array or an S4 object.
RValue: TypeAlias = Any


class RFit(NamedTuple):
    """A path from R. `grid` has a row for each knot, and the intercepts among its columns.

    `is_grid` is False if the path is linear between its knots, as that of lars is.
    """

    package: str
    grid: LabelledMatrix
    knots: Array
    is_grid: bool


def read_r_fit(file: Path) -> RFit:
    """Return the path in an .rds file. Raises InputError if it holds anything else."""
    fit = _contents(file)
    if not isinstance(fit, dict):
        raise InputError(
            "it holds no glmnet, ncvreg or lars fit: save the fit itself, or write CSV"
        )
    inner: RValue = fit.get("glmnet.fit", fit.get("fit", fit))  # inside a cross-validation
    try:
        return _recognised(inner)
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"the parts of its fit do not match each other ({error})") from None


def _contents(file: Path) -> RValue:
    import rdata

    raw = file.read_bytes()
    try:
        return rdata.conversion.convert(rdata.parser.parse_data(raw, extension=".rds"))
    except Exception as error:  # the parser has no error of its own
        raise InputError(f"it is not an .rds file that can be read ({error!r})") from None


def _recognised(fit: dict[str, RValue]) -> RFit:
    """Return the path in an R list, whose package is told from the names of its parts."""
    parts = set(fit)
    if {"a0", "beta", "lambda"} <= parts:
        if isinstance(fit["beta"], dict):
            return _fit("glmnet", fit, _by_entry(fit["beta"], fit["a0"]))
        if isinstance(fit["beta"], list) or fit["a0"] is None:
            raise InputError(
                "it is a Cox glmnet fit, or has unnamed responses, and is not read here"
            )
        beta, names = _matrix(fit["beta"], axis=0)
        return _fit("glmnet", fit, _with_intercepts(beta.T, names, _vector(fit["a0"])))
    if {"beta", "lambda", "meanx", "mu"} <= parts:
        beta, names = _matrix(fit["beta"], axis=1)
        intercepts = _vector(fit["mu"]) - beta @ _vector(fit["meanx"])
        return _fit("lars", fit, _with_intercepts(beta, names, intercepts))
    if {"beta", "lambda", "penalty", "gamma"} <= parts:
        beta, names = _matrix(fit["beta"], axis=0)
        return _fit("ncvreg", fit, LabelledMatrix(beta.T, None, names))
    raise InputError(
        f"it holds a list of {listing(list(map(str, fit)))}, not a glmnet, ncvreg or lars fit"
    )


def _by_entry(betas: dict[str, RValue], intercepts: RValue) -> LabelledMatrix:
    """Join glmnet's matrices, one for each class or response, with their intercepts."""
    parts, names = zip(*(_matrix(beta, axis=0) for beta in betas.values()), strict=True)
    values = np.concatenate([np.asarray(intercepts, float)[None], np.stack(parts, axis=1)])
    variables = names[0] or [f"V{j + 1}" for j in range(len(parts[0]))]
    labels = entry_names(variables, list(map(str, betas)))
    return LabelledMatrix(values.reshape(len(labels), -1).T, None, labels)


def _fit(package: str, fit: dict[str, RValue], grid: LabelledMatrix) -> RFit:
    knots = _vector(fit["lambda"])
    if not (len(knots) and np.isfinite(knots).all() and np.isfinite(grid.values).all()):
        raise InputError("its lambdas or coefficients are empty, missing or infinite")
    return RFit(package, grid, knots, is_grid=package != "lars")


def _vector(values: RValue) -> Array:
    return np.ravel(np.asarray(values, float))


def _matrix(value: RValue, axis: int) -> tuple[Array, list[str] | None]:
    """Return R's dense or sparse (dgCMatrix) matrix as an array, with its names along one axis."""
    if hasattr(value, "Dimnames"):
        matrix = sparse.csc_array((value.x, value.i, value.p), shape=tuple(value.Dim))
        matrix.check_format()
        values, names = matrix.toarray(), value.Dimnames[axis]
    else:
        values, names = np.asarray(value, float), None
        if hasattr(value, "coords") and value.dims[axis] in value.coords:
            names = value.coords[value.dims[axis]].values
    return values, None if names is None else [tidy(str(name)) for name in names]


def _with_intercepts(rows: Array, names: list[str] | None, intercepts: Array) -> LabelledMatrix:
    labels = ["(Intercept)", *(names or [""] * rows.shape[1])]
    return LabelledMatrix(np.column_stack([intercepts, rows]), None, labels)
