"""Our own solver for a sequence of similar cone programs, such as one for each lam on a grid.

Unlike the outside solvers it can start from the last solution, and it keeps X as a dense block.
`continuation` chooses between Newton's method on the active face and the interior-point method of
`predictor_corrector`. Both factorise the KKT matrix of `system`, to which each kind of cone adds
its part: see `cones`, `second_order`, `semidefinite` and `nonsymmetric`. `smooth` lets a likelihood
be part of the objective. The answers are only candidates, which the checker accepts or rejects.
"""

from .continuation import Continuation
from .smooth import Smooth

__all__ = ["Continuation", "Smooth"]
