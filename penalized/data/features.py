"""The columns that a model was fitted on, and how new data are matched to them."""

import dataclasses
import warnings
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems.core.losses import Family

from ..arguments import Column, Design
from ..arrays import Array, Matrix
from ..errors import InputError
from . import design, numbers
from .exposure import log_exposure
from .response import Label, read_columns

if TYPE_CHECKING:
    import pandas as pd

#: The name of the column of ones that is added when the intercept is penalised.
CONSTANT = "(constant)"


class Entry(NamedTuple):
    """The name of one entry of a matrix of coefficients."""

    variable: Hashable
    response: Hashable

    def __str__(self) -> str:
        return f"{self.variable} for {self.response}"

    def __repr__(self) -> str:
        return repr((self.variable, self.response))


def entry_names(variables: Sequence[Hashable], responses: Sequence[Hashable]) -> list[str]:
    """Return a table's column names for the intercepts and then the entries, row after row."""
    return [str(Entry(name, label)) for name in ("(intercept)", *variables) for label in responses]


@dataclass(frozen=True)
class Features:
    """How the columns that the user passed became the columns of the design matrix.

    Attributes
    ----------
    inputs, labels
        The number of columns that X had, and their names if it was a frame.
    levels
        The position and the categories of each categorical column. Every category but the first
        gets an indicator column.
    product_centres
        If the products of all pairs of columns were added, the mean that was subtracted from each
        column before multiplying.
    identity
        Whether X was None, which stands for the identity matrix.
    classes
        The labels of a response that has classes. Of two, the event is the second.
    has_offset, has_exposure
        Whether the fit had an offset, or an exposure, so that a prediction needs one too.
    responses
        If the coefficients are a matrix, the classes or responses that label its columns.
    constant
        Whether a column of ones was added last, as an intercept that is penalised.
    unused
        The position of each categorical column that declares categories with no rows, and those.
    index
        If X was None, the labels of the series y, which then name the coefficients.
    """

    inputs: int
    labels: tuple[Hashable, ...] | None = None
    levels: tuple[tuple[int, tuple[Hashable, ...]], ...] = ()
    product_centres: tuple[float, ...] | None = None
    identity: bool = False
    classes: tuple[Label, ...] | None = None
    has_offset: bool = False
    responses: tuple[Hashable, ...] | None = None
    constant: bool = False
    has_exposure: bool = False
    unused: tuple[tuple[int, tuple[Hashable, ...]], ...] = ()
    index: "pd.Index | None" = dataclasses.field(default=None, compare=False)

    @classmethod
    def learn(cls, X: Design) -> tuple["Features", Matrix]:
        """Return the features of the user's X, and its numeric design matrix."""
        X = numbers.as_pandas(X)
        X = X.to_frame() if numbers.is_pandas(X, "Series") else X
        if not numbers.is_pandas(X):
            values = numbers.matrix(X)
            return cls(values.shape[1]), values
        features = cls.of_frame(X)
        return features, features.match(X)

    @classmethod
    def of_frame(cls, X: "pd.DataFrame") -> "Features":
        """Return the features of a frame, without making its design matrix."""
        levels = tuple(
            (j, _used_categories(X.iloc[:, j]))
            for j, dtype in enumerate(X.dtypes)
            if dtype.name == "category"
        )
        unused = tuple(
            (j, tuple(categories[~categories.isin(used)].tolist()))
            for j, used in levels
            if len(categories := X.dtypes.iloc[j].categories) > len(used)
        )
        features = cls(X.shape[1], _labels(X), levels, unused=unused)
        _refuse_text(X)
        repeated = [name for name, times in Counter(features.names).items() if times > 1]
        if repeated:
            raise InputError(f"an indicator and another column would both be named {repeated[0]!r}")
        return features

    def with_products(self, X: Matrix, weights: Array | None) -> tuple["Features", Array]:
        """Return the features and the design with all pairwise interactions added."""
        values = design.dense(X)
        centres = tuple(np.average(values, axis=0, weights=weights).tolist())
        return dataclasses.replace(self, product_centres=centres), _add_products(values, centres)

    def with_constant(self, X: Matrix) -> tuple["Features", Matrix]:
        """Return the features and the design with a column of ones added last."""
        if CONSTANT in self.names:
            raise InputError(f"X already has a column named {CONSTANT!r}")
        return dataclasses.replace(self, constant=True), _add_constant(X)

    @property
    def event_line(self) -> list[str]:
        """For a binary response, a line that says which class the coefficients are for."""
        if self.classes is None or self.responses is not None:
            return []
        return ["Log-odds of {1!r} against {0!r}.".format(*self.classes)]

    @cached_property
    def _main_effects(self) -> list[tuple[int, Hashable]]:
        """For each column other than the added ones, its position in the input and its name."""
        levels = dict(self.levels)
        columns = []
        for j, label in enumerate(self.labels or (f"x{j}" for j in range(self.inputs))):
            names = (
                [f"{label}[{level}]" for level in _indicated(levels[j])] if j in levels else [label]
            )
            columns += [(j, name) for name in names]
        return columns

    @cached_property
    def names(self) -> Sequence[Hashable]:
        """The names of the design's columns: main effects, interactions, then any constant."""
        if self.index is not None:
            return tuple(self.index)
        mains = [name for _, name in self._main_effects]
        pairs = () if self.product_centres is None else combinations(mains, 2)
        return (*mains, *(f"{a}:{b}" for a, b in pairs), *[CONSTANT] * self.constant)

    @property
    def sources(self) -> list[int]:
        """For each main effect, the position of the input that it came from."""
        return [j for j, _ in self._main_effects]

    @property
    def count(self) -> int:
        """The number of columns of the design."""
        return len(self.names) if self.levels or self._has_added_columns else self.inputs

    @property
    def _has_added_columns(self) -> bool:
        return bool(self.product_centres or self.constant)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the coefficients. Internally, a matrix is flattened row after row."""
        return (self.count,) if self.responses is None else (self.count, len(self.responses))

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.count * len(self.responses or (None,))

    def name(self, j: int | np.integer) -> Hashable:
        """Return the name of coefficient j."""
        if self.responses is not None:
            row, k = divmod(int(j), len(self.responses))
            return Entry(self.names[row], self.responses[k])
        if self.index is not None:
            return self.index[int(j) : int(j) + 1].tolist()[0]
        return self.names[int(j)] if self.labels or self._has_added_columns else f"x{j}"

    @cached_property
    def entries(self) -> Sequence[Hashable]:
        """The names of all the coefficients."""
        return self.names if self.responses is None else tuple(map(self.name, range(self.size)))

    def entry_index(self) -> "pd.MultiIndex":
        """Return a pandas MultiIndex of (variable, response) for a matrix of coefficients."""
        import pandas as pd

        levels = [
            pd.Index(labels or (), tupleize_cols=False) for labels in (self.names, self.responses)
        ]
        return pd.MultiIndex.from_product(levels, names=["variable", self.response_word])

    def flattened(self) -> "Features":
        """Return features with one plain column for each entry of the matrix of coefficients."""
        return Features(self.size, tuple(self.entries))

    @property
    def response_word(self) -> str:
        """What a column of the matrix of coefficients stands for, as a heading."""
        return "response" if self.classes is None else "class"

    def match(self, X: Design) -> Matrix:
        """Return the design matrix for new rows, with the fitted columns in the fitted order."""
        if X is None and self.identity:
            return sparse.eye_array(self.inputs, format="csc")
        if numbers.is_pandas(X := numbers.as_pandas(X), "Series"):
            X = X.to_frame() if self.inputs == 1 else X.to_frame().T
        if self.labels is not None and numbers.is_pandas(X):
            given = set(_labels(X))
            missing = [label for label in self.labels if label not in given]
            if missing:
                raise InputError(f"X lacks the fitted columns {missing}")
            X = self._with_indicators(X[list(self.labels)])
        elif self.levels:
            raise InputError("the fit has categorical columns, so X must be a frame")
        values = numbers.matrix(X)
        expected = len(self._main_effects) if self.levels else self.inputs
        if values.shape[1] != expected:
            raise InputError(f"X has {values.shape[1]} columns, but the fit has {expected}")
        if self.product_centres is None:
            return _add_constant(values) if self.constant else values
        return _add_products(design.dense(values), self.product_centres)

    def offset_for(
        self, X: Design, offset: Column, n: int, exposure: Column, family: Family
    ) -> Array:
        """Return the offset for n new rows, and warn if they lack one that the fit had.

        An exposure may stand in for an offset, and an offset for an exposure.
        """
        if (offset is not None) + (exposure is not None) < self.has_offset + self.has_exposure:
            lacks_exposure = self.has_exposure and exposure is None
            name, neutral = ("exposure", "ones") if lacks_exposure else ("offset", "zeros")
            warnings.warn(
                f"the fit had an {name}, but this prediction has none. Pass {name}=, even of "
                f"{neutral}",
                stacklevel=3,
            )
        numbers.require_aligned(X, offset=offset, exposure=exposure)
        values = self.read_offset(offset, n)
        return values if exposure is None else values + log_exposure(exposure, family, n)

    def read_offset(self, offset: Column, n: int, what: str = "offset") -> Array:
        """Return a checked offset, or zeros. One column may serve for several responses."""
        if offset is None:
            return np.zeros((n, *self.shape[1:]))
        if self.responses is None:
            return numbers.vector(offset, what, n).copy()
        if self.classes is None and np.shape(offset)[1:] in ((), (1,)):
            return np.outer(numbers.vector(offset, what, n), np.ones(len(self.responses)))
        return read_columns(offset, what, n, self.responses)

    def _with_indicators(self, X: Design) -> Design:
        """Replace each categorical column of a frame by its indicators."""
        if not self.levels:
            return X
        import pandas as pd

        parts = [X.iloc[:, j] for j in range(self.inputs)]
        for j, levels in self.levels:
            column = parts[j]
            is_unused = column.isin(dict(self.unused).get(j, ()))
            if is_unused.any():
                warnings.warn(
                    f"column {column.name!r} had no row of the category "
                    f"{column[is_unused].tolist()[0]!r} when it was fitted, so that is predicted "
                    "as the baseline is",
                    stacklevel=4,
                )
            unknown = ~(column.isin(levels) | is_unused)
            if unknown.any():
                row, value = column.index[unknown][0], column[unknown].tolist()[0]
                what = "a missing value" if pd.isna(value) else f"the unknown category {value!r}"
                raise InputError(f"column {column.name!r} of X has {what} in row {row}")
            parts[j] = pd.concat([column.isin([level]) for level in _indicated(levels)], axis=1)
        return pd.concat(parts, axis=1).set_axis([name for _, name in self._main_effects], axis=1)


def _used_categories(column: "pd.Series") -> tuple[Hashable, ...]:
    """Return the categories that occur in a column, in their own order."""
    categories = column.cat.categories
    counts = np.bincount(column.cat.codes.to_numpy(int) + 1, minlength=len(categories) + 1)
    return tuple(categories[counts[1:] > 0].tolist())  # A missing value has the code -1.


def _refuse_text(X: Design) -> None:
    """Raise InputError for a frame's columns of text, and say how to convert them."""
    names = [name for name, dtype in X.dtypes.items() if dtype.kind in "OUT"]
    texts = [name for name in names if X[name].dtype.name != "category"]
    texts = [name for name in texts if any(isinstance(cell, str) for cell in X[name])]
    if not texts:
        return
    try:
        numbers.matrix(X[texts])
    except InputError as error:
        conversion = f"X.astype({dict.fromkeys(texts, 'category')})"
        raise InputError(
            f"{error}. If it holds categories, pass {conversion}. If it holds numbers, convert it "
            "with pandas.to_numeric"
        ) from None


def _indicated(levels: Sequence[Hashable]) -> Sequence[Hashable]:
    """Return the categories that get an indicator: all but the first, which is the baseline.

    A column with one category keeps it, and so stays in the design as a constant column.
    """
    return levels[1:] or levels or (None,)


def _add_products(X: Array, centres: Sequence[float]) -> Array:
    j, k = np.triu_indices(X.shape[1], 1)
    centred = X - np.array(centres)
    return np.hstack([X, centred[:, j] * centred[:, k]])


def _add_constant(X: Matrix) -> Matrix:
    ones = np.ones((X.shape[0], 1))
    return sparse.hstack([X, ones], format="csc") if sparse.issparse(X) else np.hstack([X, ones])


def _labels(X: Design) -> tuple[Hashable, ...]:
    repeated = [label for label, times in Counter(X.columns).items() if times > 1]
    if repeated:
        raise InputError(f"X has more than one column named {repeated[0]!r}")
    return tuple(X.columns)
