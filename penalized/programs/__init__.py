"""Read, write, solve, verify, repair and trace a user's own convex problem.

`statement` copies the user's cvxpy problem and canonicalises it, and `reuse` keeps that for other
values of its Parameters. `certifying` and `tracing` hand the cone program to the engines, and
`check.problem` gives the verdict. `answer` and `traces` report the result under the user's own
`names`. `sensitivity`, `conflicts` and `proving` answer the later questions about an answer.
Nothing in this package gives a verdict.
"""

from .answer import Answer
from .critical_regions import Region, Regions
from .exact import ExactAnswer
from .reading import read_problem
from .repairing import Repair, repair
from .solving import solve_problem
from .traces import Trace
from .tracing import trace
from .two_parameters import regions
from .verifying import verify_problem
from .writing import write_problem

__all__ = [
    "Answer",
    "ExactAnswer",
    "Region",
    "Regions",
    "Repair",
    "Trace",
    "read_problem",
    "regions",
    "repair",
    "solve_problem",
    "trace",
    "verify_problem",
    "write_problem",
]
