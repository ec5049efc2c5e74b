"""A user's own LP or QP: read, solved, verified and traced."""

from .answer import Answer
from .reading import read_problem
from .solving import solve_problem
from .traces import Trace, read_trace
from .tracing import trace
from .verifying import verify_problem

__all__ = [
    "Answer",
    "Trace",
    "read_problem",
    "read_trace",
    "solve_problem",
    "trace",
    "verify_problem",
]
