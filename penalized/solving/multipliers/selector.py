"""Search for the dual vector of the Dantzig selector."""

from penalized_problems.core.forms import Form
from penalized_solvers.tolerances import CERTIFICATE

from ...arrays import Array, Mask
from ...check.forms import check_for
from ...data import Squares


def prices(form: Form, squares: Squares, lam: float, beta: Array, working: Mask) -> Array | float:
    """Return |X'v| for the dual vector v of the problem on the `working` columns."""
    return check_for(form, squares, CERTIFICATE).prices(lam, beta, working)
