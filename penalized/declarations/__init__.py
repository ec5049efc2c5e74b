"""A method's declaration on the real data, and the facts that follow from its expressions.

A certificate rests on this package, so nothing in it is learnt by evaluating a user's function at
trial points. `symbolic` calls the function, `weighting` and `least_squares` rewrite the result by
algebraic identities, `forms` confirms a closed form, and `building` makes the cvxpy problem.

Throughout, `roots` is the list [objective, *constraints] of cvxpy trees. The symbol "covariances"
is the public `Model.covariances`, which holds the correlations X'r.
"""

from .building import Declared, declared
from .by_name import penalty_asks
from .derivatives import require_true_derivatives
from .forms import is_form_of, is_selector
from .matrices import flattened, stated
from .methods import is_affine, is_built_in, splits
from .traits import DataLayout, data_layout, fits_intercept, traits_of

__all__ = [
    "DataLayout",
    "Declared",
    "data_layout",
    "declared",
    "fits_intercept",
    "flattened",
    "is_affine",
    "is_built_in",
    "is_form_of",
    "is_selector",
    "penalty_asks",
    "require_true_derivatives",
    "splits",
    "stated",
    "traits_of",
]
