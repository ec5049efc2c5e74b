"""The base classes of the losses: `Loss`, `Family`, `Canonical` and `Curvature`.

Throughout, eta is the linear predictor, X b + intercept + offset, and `weights` are the rows'
weights. The terms are those of McCullagh and Nelder (1989), Generalized Linear Models.
"""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Mask
from ..checks import InputError

#: Exponents are capped here, so that even the square of exp(eta) does not overflow.
_LARGEST_EXPONENT = 300.0
#: Every family that has been defined, by name.
FAMILIES: dict[str, type["Family"]] = {}
#: The second name of some of a family's hooks. A subclass may define or call either name.
_SYNONYMS = {
    "negative_gradient": "pull",
    "second_derivative": "bend",
    "saturated_loss": "least",
    "recession_direction": "escape",
    "gradient_scale": "sizes",
    "has_intercept": "fits_intercept",
}


class Curvature:
    """The gradient and the Hessian of a loss at one eta, in factored form.

    The Hessian is  C' diag(weights) C,  and the negative gradient is  C' contrast_residuals.  So
    the quadratic model of the loss is a weighted least-squares problem on the rows of C X, which is
    one step of iteratively reweighted least squares (IRLS). For a sum over rows, C is the identity.
    A loss that `couples` its rows, as Cox's does, subclasses this with a C of its own.

    Parameters
    ----------
    residuals : ndarray of shape (n,)
        The negative gradient with respect to eta.
    diagonal : ndarray of shape (n,)
        The diagonal of the Hessian. If rows are coupled, it is that of a diagonal matrix which
        majorises the Hessian.

    Examples
    --------
    >>> Curvature(np.zeros(2), np.array([1.0, 2.0])).times(np.ones(2))
    array([1., 2.])
    """

    couples: ClassVar[bool] = False

    def __init__(self, residuals: Array, diagonal: Array) -> None:
        self.residuals = residuals
        self.diagonal = diagonal

    @property
    def weights(self) -> Array:
        """The IRLS weight of each row of C."""
        return self.diagonal

    @property
    def contrast_residuals(self) -> Array:
        """The negative gradient in the coordinates of C, with an entry for each row of C."""
        return self.residuals

    def contrasts(self, V: Array) -> Array:
        """Return C V, where V is a vector or a matrix with a row for each observation."""
        return V

    def adjoint(self, V: Array) -> Array:
        """Return C' V, where V has a row for each row of C."""
        return V

    def times(self, V: Array) -> Array:
        """Return the Hessian times a vector or a dense matrix, in time linear in its size."""
        return self.adjoint((self.contrasts(V).T * self.weights).T)


class Loss(ABC):
    """What is needed to score predictions of y. A `Family` is a loss that can also be fitted.

    `etas` is one linear predictor, or a matrix with one in each row.
    """

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """Return the prediction for a linear predictor: the inverse of the link function."""

    @abstractmethod
    def total(self, y: Array, etas: Array, weights: Array) -> Array:
        """Return the weighted sum of the rows' losses, for each linear predictor."""

    @abstractmethod
    def score(self, y: Array, etas: Array, weights: Array) -> Array:
        """Return what cross-validation minimises, as a mean per observation."""


@dataclasses.dataclass(frozen=True)
class Family(Loss):
    """A convex loss of the linear predictor eta, to pass as `family=`.

    Subclass it as a frozen dataclass whose fields are its settings, and give it a `name`. A loss
    that is a smooth sum over rows defines `expression`, `mean`, `loss`, `negative_gradient`,
    `second_derivative` and `saturated_loss`. The solvers call only what is built from those:
    `total`, `residuals` and `curvature`. A loss that couples its rows overrides these directly.

    Six hooks have a second name, and a subclass may define or call either: `pull` for
    `negative_gradient`, `bend` for `second_derivative`, `least` for `saturated_loss`, `escape` for
    `recession_direction`, `sizes` for `gradient_scale`, and `fits_intercept` for `has_intercept`.

    Examples
    --------
    >>> from penalized_problems.core.losses import Poisson
    >>> issubclass(Poisson, Family)
    True
    >>> Poisson().negative_gradient(np.array([3.0]), np.array([0.0]))  # y - exp(eta)
    array([2.])
    """

    name: ClassVar[str]
    #: Whether the loss is half the sum of squares, so that centring removes the intercept.
    is_squares: ClassVar[bool] = False
    #: Whether the loss is twice differentiable. If not, it must be a function of y - eta. It is
    #: then solved and checked from `expression` alone, and any subgradient serves as its gradient.
    is_smooth: ClassVar[bool] = True
    #: False if the model has no intercept.
    has_intercept: ClassVar[bool] = True
    #: Whether adding a constant to every eta leaves the loss unchanged, as in Cox's model. Like
    #: `is_squares`, it is set only for a built-in `expression`.
    ignores_shifts: ClassVar[bool] = False
    #: Whether the likelihood has an unknown scale that the loss leaves out, as Gaussian noise has.
    has_dispersion: ClassVar[bool] = False
    #: Whether y is two labels, or the proportion of the second.
    has_classes: ClassVar[bool] = False
    #: Completes the message "y ..." for a response whose best intercept would be infinite.
    degenerate_words: ClassVar[str] = "is at one end of its range in every row"
    #: For the message when no finite optimum exists: the field's name for that, and the subject of
    #: "... predicted perfectly".
    separation_words: ClassVar[tuple[str, str]] = "separation", "some responses are"

    def __init_subclass__(cls) -> None:
        """Register the family under its name, unless a built-in family has that name."""
        if "name" in vars(cls) and not (cls.name in FAMILIES and FAMILIES[cls.name].is_built_in()):
            FAMILIES[cls.name] = cls
        _bind_synonyms(cls)
        # What is known of a built-in loss does not hold for an `expression` that replaces it.
        defining_class = next(base for base in cls.__mro__ if "expression" in vars(base))
        if not cls.is_built_in():
            built_in_base = (
                defining_class
                if issubclass(defining_class, Family) and defining_class.is_built_in()
                else Family
            )
            cls.is_squares = built_in_base.is_squares
            cls.ignores_shifts = built_in_base.ignores_shifts

    @classmethod
    def is_built_in(cls) -> bool:
        """Return whether the class is one of this package's own."""
        return cls.__module__.startswith(f"{__package__}.")

    def settings(self) -> dict[str, Any]:
        """Return the family's settings, by name."""
        fields = dataclasses.fields(self)
        return {field.name: getattr(self, field.name) for field in fields if field.init}

    @property
    def argument(self) -> "str | Family":
        """What to pass as `family=` for this family: its name if it has no settings."""
        return self.name if self.is_built_in() and not self.settings() else self.take(None)

    @property
    def of_residuals(self) -> bool:
        """Whether the loss depends only on y - eta, so that an offset can be subtracted from y."""
        return self.is_squares or not self.is_smooth

    def take(self, rows: Indices | None) -> Self:
        """Return the family for a subset of the rows, or for no data if `rows` is None.

        This matters only for a family that stores data beside y, as Cox's stores the times.
        """
        return self

    # --- Row by row ---

    @abstractmethod
    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        """Return the weighted sum of the rows' losses as a cvxpy expression.

        Parameters
        ----------
        y : ndarray of shape (n,)
            The response.
        eta : cvxpy.Expression of shape (n,)
            The linear predictor, which is affine in the coefficients.
        weights : ndarray of shape (n,) or None
            The weight of each row, or None for ones.

        Returns
        -------
        cvxpy.Expression
            A scalar that is convex by cvxpy's rules.
        """

    def loss(self, y: Array, eta: Array) -> Array:
        """Return each row's negative log-likelihood, without the terms in y alone.

        Parameters
        ----------
        y : ndarray of shape (n,)
            The response.
        eta : ndarray of shape (n,) or (k, n)
            One linear predictor, or one in each row.

        Returns
        -------
        ndarray
            The unweighted losses, in the shape of eta.
        """
        raise self._lacks("a loss for each row")

    def negative_gradient(self, y: Array, eta: Array) -> Array:
        """Return minus the derivative of each row's loss with respect to its eta.

        Parameters
        ----------
        y : ndarray of shape (n,)
            The response.
        eta : ndarray of shape (n,) or (k, n)
            One linear predictor, or one in each row.

        Returns
        -------
        ndarray
            The unweighted values, in the shape of eta. With a canonical link they are y - mean.
        """
        raise self._lacks("a gradient")

    def second_derivative(self, y: Array, eta: Array) -> Array:
        """Return the second derivative of each row's loss with respect to its eta.

        Parameters
        ----------
        y : ndarray of shape (n,)
            The response.
        eta : ndarray of shape (n,) or (k, n)
            One linear predictor, or one in each row.

        Returns
        -------
        ndarray
            The unweighted, nonnegative values, in the shape of eta.
        """
        raise self._lacks("a second derivative")

    def saturated_loss(self, y: Array) -> Array:
        """Return the infimum over eta of each row's loss: that of the saturated model.

        Parameters
        ----------
        y : ndarray of shape (n,)
            The response.

        Returns
        -------
        ndarray of shape (n,)
            The values from which the deviance is measured.
        """
        raise self._lacks("a saturated loss for each row")

    def deviance(self, y: Array, eta: Array) -> Array:
        """Return each row's deviance, which is twice its loss above that of the saturated model."""
        return 2 * (self.loss(y, eta) - self.saturated_loss(y))

    def gradient_scale(self, y: Array) -> Array:
        """Return the magnitude of the terms that cancel in each row's gradient near a good fit.

        It sets the scale of the gradient's rounding error.
        """
        return np.ones_like(y)

    def recession_direction(self, y: Array) -> Array:
        """Say in which direction each row's eta can go to infinity without raising its loss.

        This is used to detect separation.

        Parameters
        ----------
        y : ndarray of shape (n,)
            The response.

        Returns
        -------
        ndarray of shape (n,)
            +1 for +inf, -1 for -inf, and 0 for a row whose loss rises in both directions.
        """
        return np.zeros(len(y))

    def check(self, y: Array) -> None:
        """Check that the response is in the family's range.

        Parameters
        ----------
        y : ndarray of shape (n,)
            The response, which is known to be finite.

        Raises
        ------
        InputError
            If some value is outside the range.
        """

    # --- All rows together ---

    def total(self, y: Array, etas: Array, weights: Array) -> Array:
        """Return the weighted sum of the rows' losses, for each linear predictor."""
        return self.loss(y, etas) @ weights

    def saturated_total(self, y: Array, weights: Array) -> float:
        """Return the total loss of the saturated model, which is a lower bound on `total`."""
        return float(self.saturated_loss(y) @ weights)

    def total_deviance(self, y: Array, etas: Array, weights: Array) -> Array:
        """Return the weighted sum of the rows' deviances, for each linear predictor."""
        return self.deviance(y, etas) @ weights

    def score(self, y: Array, etas: Array, weights: Array) -> Array:
        """Return the weighted mean deviance, which cross-validation minimises."""
        return self.total_deviance(y, etas, weights) / weights.sum()

    def residuals(self, y: Array, etas: Array, weights: Array) -> Array:
        """Return minus the gradient of `total` with respect to eta."""
        return weights * self.negative_gradient(y, etas)

    def curvature(self, y: Array, eta: Array, weights: Array, floor: float = 0.0) -> Curvature:
        """Return the gradient and Hessian at one eta, with second derivatives at least `floor`."""
        second = np.maximum(self.second_derivative(y, eta), floor)
        return Curvature(self.residuals(y, eta, weights), weights * second)

    def observations(self, y: Array, weights: Array) -> float:
        """Return the n of an information criterion. Whole weights count as repeated rows."""
        return float(weights.sum() if (weights % 1 == 0).all() else len(y))

    def recession_violation(self, y: Array, step: Array) -> float:
        """Return by how much a change of eta, `step`, fails to be a direction of recession.

        At 0 or less, the loss never rises along that direction, so the data are separated.
        """
        directions = self.recession_direction(y)
        return float(np.where(directions == 0, np.abs(step), -directions * step).max())

    def near_ties(self, step: Array, slack: float) -> sparse.csr_array:
        """Return the inequalities of `recession_violation` that are within `slack` of being active.

        Each is a row of the matrix, to be multiplied by the step.
        """
        return sparse.eye_array(len(step), format="csr")[np.flatnonzero(np.abs(step) <= slack)]

    def require(self, y: Array, valid: Mask, rule: str) -> None:
        """Raise InputError for the first row that is not `valid`, quoting the `rule`."""
        if not np.all(valid):
            row = int(np.argmin(valid))
            raise InputError(f"family={self.argument!r} needs {rule}, but row {row} has {y[row]:g}")

    def _lacks(self, what: str) -> InputError:
        return InputError(f"this needs {what}, which family={self.argument!r} does not have")


def _bind_synonyms(kind: type) -> None:
    """Make both names of each hook refer to its nearest definition, under whichever name.

    Each class thus holds both names, so `super()` works with either.
    """
    for names in _SYNONYMS.items():
        nearest = next(vars(base) for base in kind.__mro__ if vars(base).keys() & set(names))
        for defined, missing in (names, names[::-1]):
            if missing not in nearest:
                setattr(kind, missing, nearest[defined])


_bind_synonyms(Family)


class Canonical(Family):
    """An exponential family with its canonical link.

    A row's loss is  A(eta) - y eta  for the cumulant function A. So its negative gradient is
    y - mean, and its second derivative is the variance function at the mean. A subclass defines
    `expression`, `loss`, `mean`, `variance` and `conjugate`.
    """

    @abstractmethod
    def conjugate(self, y: Array, mean: Array) -> Array:
        """Return the convex conjugate of each row's loss, evaluated at the gradient mean - y."""

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """Return the variance function: the variance of y that goes with this mean."""

    def negative_gradient(self, y: Array, eta: Array) -> Array:
        return y - self.mean(eta)

    def second_derivative(self, y: Array, eta: Array) -> Array:
        return self.variance(self.mean(eta))

    def saturated_loss(self, y: Array) -> Array:
        return -self.conjugate(y, y)

    def gradient_scale(self, y: Array) -> Array:
        return np.abs(y)

    def curvature(self, y: Array, eta: Array, weights: Array, floor: float = 0.0) -> Curvature:
        if not self.is_built_in():  # a subclass may have derivatives of its own
            return super().curvature(y, eta, weights, floor)
        mean = self.mean(eta)
        return Curvature(weights * (y - mean), weights * np.maximum(self.variance(mean), floor))


def summed(terms: cp.Expression, weights: Array | None) -> cp.Expression:
    """Return the sum of the rows' terms, weighted if there are weights."""
    return cp.sum(terms) if weights is None else weights @ terms


def capped_exp(eta: Array) -> Array:
    """Return exp(eta), with the exponent capped so that nothing overflows."""
    return np.exp(np.minimum(eta, _LARGEST_EXPONENT))
