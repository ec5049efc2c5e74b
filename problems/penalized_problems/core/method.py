"""What all methods share: settings that are copied, checked, compared and printed."""

import copy
import dataclasses
from typing import Any, ClassVar, Literal, Self

import numpy as np
from scipy import sparse

from .arrays import Array, Matrix
from .forms import Form


def per_column(default: Any = dataclasses.MISSING) -> Any:
    """Declare a setting of a method that has one entry for each column of X.

    Users may then also give it as a mapping from column names.

    Parameters
    ----------
    default : optional
        The setting's default. Without one, the setting is required.

    Returns
    -------
    dataclasses.Field
        The field, to assign in the body of the method's dataclass.

    Examples
    --------
    >>> @dataclasses.dataclass(frozen=True, eq=False, repr=False)
    ... class Weighted(Method):
    ...     weights: object = per_column(None)
    >>> Weighted({"age": 0.0}).weights
    {'age': 0.0}
    """
    return dataclasses.field(default=default, metadata={"per_column": True})


def _same(a: Any, b: Any) -> bool:
    if sparse.issparse(a) and sparse.issparse(b):
        return a.shape == b.shape and (a != b).nnz == 0
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) or hasattr(a, "to_numpy"):
        return bool(np.array_equal(a, b))
    return type(a) is type(b) and bool(a == b) if sparse.issparse(b) else bool(a == b)


def _brief(value: Any) -> str:
    if callable(value):
        return getattr(value, "__name__", "function")
    shape = getattr(value, "shape", (len(value),) if isinstance(value, list | tuple) else ())
    if sparse.issparse(value) or np.prod(shape) > 6:
        return f"<{' x '.join(map(str, shape))}>"
    return repr(value.tolist() if hasattr(value, "tolist") else value)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Method:
    """A regression method. It holds its own settings, but no data and no lam.

    A new method subclasses one of the kinds, such as `Penalized`, as a frozen dataclass.

    Examples
    --------
    >>> from penalized_problems import Oscar
    >>> isinstance(Oscar(0.5), Method), Oscar(0.5).settings()
    (True, {'psi': 0.5})
    """

    #: Whether columns are scaled to unit norm unless the user says otherwise.
    standardizes: ClassVar[bool] = True
    #: The number of stages that follow the selection. The parameter s runs from 0 to stages * lam.
    stages: ClassVar[int] = 0
    #: Whether the method is defined for the families other than the Gaussian.
    generalizes: ClassVar[bool] = True
    #: Whether the products of all pairs of columns join the design.
    interacts: ClassVar[bool] = False
    #: Whether the penalty has a term for each pair of coefficients, so that its size grows as p^2.
    _penalizes_pairs: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, value in self.settings().items():
            if isinstance(value, list | dict) or hasattr(value, "shape"):
                object.__setattr__(self, name, copy.deepcopy(value))
        self.check()

    def check(self) -> None:
        """Raise InputError for settings that no data could make valid."""

    def settings(self) -> dict[str, Any]:
        """Return the method's settings, by name."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def structure(self, p: int) -> Form | None:
        """Suggest a form for p columns, which gives fast engines and a check in closed form.

        A user's suggestion is used only if it is proved equal to the declaration.
        """
        return None

    @property
    def degree(self) -> float:
        """The d for which the penalty grows like |beta|^d. For a user's method it is measured."""
        return 1.0

    @property
    def inflation(self) -> float:
        """The factor between the reported coefficients and the solution of the problem."""
        return 1.0

    @property
    def uses_squares(self) -> bool:
        """Whether the data enter the problem only through the family's loss.

        For a user's method the answer is derived from its declaration.
        """
        return True

    @property
    def _series(self) -> Literal["steps", "line"] | None:
        """How a plot joins neighbouring coefficients, or None if their order has no meaning."""
        return None

    def _on_scale(self, column_scales: Array) -> Self:
        """Return the method with any bounds converted to the scale of the penalty.

        A coefficient of 1 on the original scale of X equals `column_scales` on that scale.
        """
        return self

    def _snapped(self, coefs: Matrix) -> Matrix:
        """Return the coefficients, with those within rounding of a bound set equal to it.

        They are on the original scale of X, and are dense or in CSR format.
        """
        return coefs

    @property
    def _open_settings(self) -> dict[str, list[float]]:
        """The values that `tune` tries for settings that the user has left to it."""
        return {}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Method) or type(self) is not type(other):
            return NotImplemented
        return all(map(_same, self.settings().values(), other.settings().values()))

    def _forget(self) -> None:
        """Drop the cached analysis of the method, since its functions may read changed globals."""
        vars(self).pop("_derived", None)

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle, which leaves out the cached analysis of the method."""
        return {name: value for name, value in vars(self).items() if name != "_derived"}

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={_brief(getattr(self, field.name))}"
            for field in dataclasses.fields(self)
            if getattr(self, field.name) is not field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"
