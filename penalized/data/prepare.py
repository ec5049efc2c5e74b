"""Validate the arguments of a fit and build its `Data`. The user's arrays are never written to."""

import dataclasses
from typing import TYPE_CHECKING, TypedDict

import numpy as np
from scipy import sparse

from penalized_problems.core import Method, checks
from penalized_problems.core.losses import Cox, Family, MatrixFamily, family_named

from ..arguments import ClassWeights, Column, Columns, Design, Response
from ..arrays import Array, Matrix
from ..errors import InputError
from ..limits import require_memory, require_pairs
from . import design, numbers
from .binding import bind, penalizes_intercept
from .chunks import Chunks, is_dask
from .class_weights import with_class_weights
from .dataset import Data, Given
from .exposure import log_exposure
from .features import Features
from .matrix import MatrixData
from .response import Label, family_of, read_response, read_several, require_classes
from .row_data import read_row_data, refuse_for_dask, require_no_defaults, take
from .survival import read_survival
from .tsqr import summarise

if TYPE_CHECKING:
    import pandas as pd


class Options(TypedDict, total=False):
    """The keyword arguments that every function which takes X and y accepts.

    Attributes
    ----------
    family : str or Family
        "gaussian", "binomial", "multinomial", "poisson", "gamma", or one with settings, such as
        `NegativeBinomial(theta)`, `Quantile(tau)` or `Cox()`. A Gaussian y may have several
        columns. Then, as for the multinomial, the coefficients are a matrix.
    intercept : bool
        Fit an unpenalised intercept (default True). X=None has none, nor has Cox's model.
    standardize : bool or None
        Scale the columns to unit norm before the penalty applies. The default is True, except for
        fused, generalized and trend penalties.
    sample_weight : array-like
        Nonnegative weights. A whole number acts as that many copies of the row.
    offset : array-like
        A known term of the linear predictor.
    exposure : array-like
        For counts, the time or population over which each was observed.
    event : label
        The class of a binomial y that is modelled, or the status that is an event in Cox's model.
    class_weight : "balanced" or mapping
        A factor on the sample weights of each class.
    row_data : mapping or DataFrame
        Arrays with an entry for each row, which a method's own functions ask for by name.
    """

    family: str | Family
    intercept: bool
    standardize: bool | None
    sample_weight: Column
    offset: Column
    exposure: Column
    event: Label
    class_weight: ClassWeights
    row_data: Columns


#: What to type here for the keywords of glmnet and scikit-learn.
_OUR_WORDS = {
    **dict.fromkeys(
        ("lambda", "lambda_", "lambdas", "alphas"), "lam, grid or lams, with convention"
    ),
    "alpha": "lam for scikit-learn's alpha, or ElasticNet(l1_ratio=...) for glmnet's",
    "weights": "sample_weight for the rows, or Lasso(weights) for the columns",
    "penalty_factor": "Lasso(weights)",
    "exclude": "Lasso({name: np.inf})",
    "fit_intercept": "intercept",
    **dict.fromkeys(("foldid", "nfolds"), "cv"),
}


def read(
    method: Method, X: Design, y: Response, options: Options, takes_chunks: bool = False
) -> tuple[Method, Data]:
    """Return the method with its column names resolved, and the checked data.

    `takes_chunks` says that the caller can work with `ChunkedData`, which has no rows.
    """
    unknown = set(options) - set(Options.__annotations__)
    if unknown:
        name = min(unknown)
        advice = f": use {_OUR_WORDS[name]}" if name in _OUR_WORDS else ""
        raise TypeError(f"unexpected keyword argument {name!r}{advice}")
    data = prepare(method, X, y, takes_chunks, **options)
    if X is None:  # A setting for each column is then one for each row too.
        fields = (f.name for f in dataclasses.fields(method) if f.metadata.get("per_column"))
        numbers.require_aligned(None, **{"y": y} | {name: getattr(method, name) for name in fields})
    method._forget()
    return bind(method, data.features), data


def prepare(
    method: Method,
    X: Design,
    y: Response,
    takes_chunks: bool = False,
    /,
    *,
    family: str | Family = "gaussian",
    intercept: bool = True,
    standardize: bool | None = None,
    sample_weight: Column = None,
    offset: Column = None,
    exposure: Column = None,
    event: Label = None,
    class_weight: ClassWeights = None,
    row_data: Columns = None,
) -> Data:
    """Return the data for a method: validated, with any added columns, centred and scaled."""
    distribution = family_for(method, family)
    if standardize is None:
        standardize = method.standardizes and X is not None
    intercept = checks.flag("intercept", intercept)
    standardize = checks.flag("standardize", standardize)
    _require_classes_or_events(distribution, event, class_weight)
    if is_dask(X):
        _refuse_for_dask(exposure=exposure, event=event, class_weight=class_weight)
        _require_family_for_dask(distribution, takes_chunks)
        refuse_for_dask(row_data)
        columns = {"y": y, "sample_weight": sample_weight, "offset": offset}
        return _from_dask(method, X, columns, distribution, intercept, standardize)
    numbers.require_aligned(X, y=y, sample_weight=sample_weight, offset=offset, exposure=exposure)
    y, offset = numbers.as_pandas(y), numbers.as_pandas(offset)
    if isinstance(distribution, Cox):
        distribution, y = read_survival(distribution, y, event)
    distribution = family_of(distribution, y)
    features, Z, response, totals = _read(X, y, distribution, sample_weight is not None, event)
    if isinstance(Z, np.ndarray):
        advice = "Use fewer rows or columns, a sparse X, or Dask"
        require_memory(Z.nbytes, "a working copy of X", advice)
    n = len(response)
    weights = _sample_weights(sample_weight, n)
    by_row = read_row_data(row_data, X, y, n)
    require_no_defaults(method, by_row)
    if totals is not None:
        weights = _sample_weights(totals if weights is None else totals * weights, n)
    if features.responses and features.classes:
        require_classes(response, weights, features.responses, least=2)
    if class_weight is not None:
        response, weights = with_class_weights(class_weight, response, weights, features.classes)
        weights = _sample_weights(weights, n)
    features, shift = _with_offset(features, distribution, offset, exposure, n)
    _require_memory_for_pairs(method, n, Z.shape[1] if method.interacts else features.size)
    if method.interacts:
        features, Z = features.with_products(Z, weights)
    intercept = intercept and distribution.has_intercept and not features.identity
    if penalizes_intercept(method):
        if not intercept:
            raise InputError("penalize_intercept=True needs a model that has an intercept")
        features, Z = features.with_constant(Z)
        intercept = False
    kept = None if weights is None or weights.all() else weights > 0
    if kept is not None and weights is not None:
        Z = Z[kept]
        response = response[kept]
        weights = weights[kept]
        shift = shift[kept]
        distribution = distribution.take(np.flatnonzero(kept))
    subtracts_offset = distribution.of_residuals
    raw = (Data if features.responses is None else MatrixData).raw(
        X=Z if intercept or standardize else design.copied(Z),
        y=response - shift if subtracts_offset else response.copy(),
        weights=weights,
        offset=0.0 if subtracts_offset else shift,
        family=distribution,
        intercept=intercept,
        features=features,
        given=Given(response.copy(), shift),
        row_data=take(by_row, kept),
        kept=kept,
        ties_by_default=isinstance(distribution, Cox) and isinstance(family, str),
    )
    require_both_outcomes(raw)
    is_from_frame = numbers.is_pandas(X) and isinstance(Z, np.ndarray)
    # An array that owns its memory cannot be a view of the user's frame, so it is our own copy.
    is_our_copy = is_from_frame and Z.flags.owndata and Z.flags.f_contiguous
    with design.threads_for(Z):
        data = raw.centred(standardize, overwrite=is_our_copy)
        _require_squarable(data)
    return data


def _with_offset(
    features: Features, family: Family, offset: Column, exposure: Column, n: int
) -> tuple[Features, Array]:
    """Return the features with a record of which were given, and the whole offset of n rows."""
    shift = features.read_offset(offset, n)
    if offset is not None:
        features = dataclasses.replace(features, has_offset=True)
    if exposure is not None:
        features = dataclasses.replace(features, has_exposure=True)
        shift += log_exposure(exposure, family, n)
    return features, shift


def _require_classes_or_events(family: Family, event: Label, class_weight: ClassWeights) -> None:
    """Raise InputError if the family has no use for an `event` or `class_weight` given."""
    is_binomial = family.has_classes and not isinstance(family, MatrixFamily)
    if event is not None and not (is_binomial or isinstance(family, Cox)):
        raise InputError(f"event needs family='binomial' or family='cox', not {family.name!r}")
    if class_weight is not None and not family.has_classes:
        raise InputError(
            f"class_weight needs family='binomial' or family='multinomial', not {family.name!r}"
        )


def _refuse_for_dask(**options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f"{name} is not for Dask input: put it into y, sample_weight or offset yourself"
            )


def _require_family_for_dask(family: Family, takes_chunks: bool) -> None:
    advice = "Call .compute() on X and y first"
    if not (family.is_squares or (family.is_built_in() and family.name in ("binomial", "poisson"))):
        raise InputError(
            f"Dask input is for the gaussian, binomial and poisson families, not "
            f"{family.argument!r}. {advice}"
        )
    if not (family.is_squares or takes_chunks):
        raise InputError(
            f"with family={family.argument!r}, Dask input is only for solve, path and tune. "
            f"{advice}"
        )


def _from_dask(
    method: Method,
    X: Design,
    columns: dict[str, Column],
    family: Family,
    intercept: bool,
    standardize: bool,
) -> Data:
    """Return the data of a Dask X, whose rows are replaced by their triangular factor."""
    if method.interacts or penalizes_intercept(method):
        raise InputError(
            "Dask input is reduced to a triangular factor, which supports only the given columns. "
            "Call .compute() on X and y first"
        )
    shape: tuple[int, ...] = getattr(columns["y"], "shape", ())
    if len(shape) == 2 and shape[1] > 1:
        raise InputError("Dask input is for one response. Call .compute() on X and y first")
    data = summarise(Chunks.of(X, columns, family), intercept, standardize)
    _require_memory_for_pairs(method, len(data.y), data.p)
    return data


def _require_memory_for_pairs(method: Method, n: int, p: int) -> None:
    """Raise InputError if the method works on all pairs of p columns, and they would not fit."""
    if method.interacts or method._penalizes_pairs:
        require_pairs(n, p, in_design=method.interacts)


def family_for(method: object, family: str | Family) -> Family:
    """Return the family, after checking that `method` is a method and is defined for it."""
    if isinstance(method, type) and issubclass(method, Method):
        raise InputError(f"method must be an instance: write {method.__name__}(...)")
    if not isinstance(method, Method):
        raise InputError(
            f"method must come first and be one such as Lasso(), not {type(method).__name__}"
        )
    distribution = family_named(family)
    if not distribution.is_squares and not method.generalizes:
        raise InputError(f"{method} is defined for family='gaussian' only")
    return distribution


def _read(
    X: Design, y: Response, family: Family, weighted: bool, event: Label
) -> tuple[Features, Matrix, Array, Array | None]:
    """Return the features, the design, the numeric y, and each row's total if y holds counts."""
    features, Z = (Features(0), None) if X is None else Features.learn(X)
    n = None if Z is None else Z.shape[0]
    labels = None
    totals = None
    if isinstance(family, MatrixFamily):
        response, labels, totals = read_several(family, y, n)
        classes = labels if family.has_classes else None
    else:
        response, classes = read_response(family, y, n, weighted, event)
    if Z is None:
        n = len(response)
        features = Features(n, identity=True, index=_own_labels(y))
        Z = sparse.eye_array(max(n, 1), format="csc")[:n]
    if 0 in Z.shape:
        empty = "y" if X is None else "X"
        raise InputError(f"{empty} has no {'rows' if Z.shape[0] == 0 else 'columns'}")
    if classes is not None or labels is not None:
        features = dataclasses.replace(features, classes=classes, responses=labels)
    return features, Z, response, totals


def _own_labels(y: Response) -> "pd.Index | None":
    """Return the labels of a series, unless they only count its rows from 0, or some repeat."""
    if not (numbers.is_pandas(y) or numbers.is_pandas(y, "Series")) or not y.index.is_unique:
        return None
    only_counts = y.index.dtype.kind in "iu" and np.array_equal(y.index, np.arange(len(y)))
    return None if only_counts else y.index


def _sample_weights(values: Column, n: int) -> Array | None:
    if values is None:
        return None
    weights = numbers.vector(values, "sample_weight", n).copy()
    if (weights < 0).any():
        row = int(np.argmax(weights < 0))
        raise InputError(f"sample_weight must not be negative, but row {row} has {weights[row]:g}")
    if not weights.any():
        raise InputError("sample_weight is zero for every row")
    return weights


def require_both_outcomes(data: Data) -> None:
    """Raise InputError if y alone rules out a finite fit, as when it has only one class."""
    if data.intercept and data.features.responses and data.features.classes:
        require_classes(data.y, data.weights, data.features.responses, least=1)
    directions = data.family.recession_direction(data.y)
    if directions[0] != 0 and (directions == directions[0]).all():
        if not data.family.has_intercept:
            raise InputError(f"y {data.family.degenerate_words}, so there is nothing to fit")
        if data.intercept:
            raise InputError(
                f"y {data.family.degenerate_words}, so the intercept would be infinite"
            )
    if isinstance(data.family, Cox) and not data.family.has_order(data.y, data.row_weights):
        raise InputError(
            "no row at risk outlives an event of y, so the times say nothing about relative risks"
        )


def _require_squarable(data: Data) -> None:
    """Raise InputError if the squares of y or of a nonzero column would underflow to zero."""
    norms = (data.squares.norms * data.scales)[:: data.p // data.X.shape[1]]
    for j in design.may_be_nonzero(data.X, np.flatnonzero(norms < numbers.SMALLEST)):
        if design.dense(data.X[:, [j]]).any():
            name = data.features.names[int(j)]
            raise InputError(f"column {name!r} of X is too small to square; rescale it")
    if 0 < np.abs(data.y).max() < numbers.SMALLEST:
        raise InputError("y is too small to square; rescale it")
