"""Read, solve, verify and trace a user's own LP or QP.

`statement` copies the user's cvxpy problem and canonicalises it, once. `solving`, `verifying` and
`tracing` hand that cone program to the engines, and `check.problem` gives the verdict. `answer` and
`traces` report the result under the user's own `names`. Nothing in this package gives a verdict.
"""

from .answer import Answer
from .critical_regions import Region, Regions
from .reading import read_problem
from .solving import solve_problem
from .traces import Trace
from .tracing import trace
from .two_parameters import regions
from .verifying import verify_problem

__all__ = [
    "Answer",
    "Region",
    "Regions",
    "Trace",
    "read_problem",
    "regions",
    "solve_problem",
    "trace",
    "verify_problem",
]
