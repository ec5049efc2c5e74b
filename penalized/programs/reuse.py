"""Canonicalise a problem once, however often it is solved at new values of its Parameters.

That needs a problem that follows cvxpy's rules for Parameters (DPP). Any other is canonicalised
again at each value, with constants in place of its Parameters.
"""

import weakref
import zlib
from contextlib import suppress

import cvxpy as cp
import numpy as np
from cvxpy.atoms import QuadForm
from scipy import sparse

from penalized_problems.core.trees import nodes

from ..errors import InputError
from .parameters import ParameterValue, value_of
from .requirements import require_problem
from .statement import ProblemStatement

#: Keeping more entries of Parameters than this is slow, so it waits until a problem comes again.
_FEW_ENTRIES = 1000
#: The scaling is chosen anew once a Parameter in a matrix has grown or shrunk by this factor.
_LARGEST_DRIFT = 1e3


class _History:
    """What is kept of one problem between its solves. It must not refer to the problem itself."""

    def __init__(self, fingerprint: list[object]) -> None:
        self.fingerprint = fingerprint
        self.statement: ProblemStatement | None = None
        self.solves = 0
        self.is_reusable = True


_histories: weakref.WeakKeyDictionary[cp.Problem, _History] = weakref.WeakKeyDictionary()


def single_statement(
    problem: cp.Problem, values: tuple[ParameterValue, ...] | None = None, repeats: bool = False
) -> ProblemStatement:
    """Return the problem's statement at these values of its Parameters, or at their own.

    `repeats` says that other values will follow.
    """
    require_problem(problem)
    if not problem.parameters():
        return ProblemStatement(problem)
    values = values or tuple(value_of(parameter, None) for parameter in problem.parameters())
    history = _histories.get(problem)
    fingerprint = _fingerprint(problem)
    if history is None or history.fingerprint != fingerprint:
        history = _histories[problem] = _History(fingerprint)
    history.solves += 1
    has_few = sum(value.origin.size for value in values) <= _FEW_ENTRIES
    is_worthwhile = repeats or history.solves > 1 or has_few
    # An infinite limit removes its row, and so changes the program's shape.
    if history.is_reusable and is_worthwhile and all(np.isfinite(v.origin).all() for v in values):
        if (last := history.statement) is not None:
            statement = last.with_parameters(values)
            if not _has_drifted(last, statement):
                return statement
        history.statement = last = _reusable(problem, values)
        history.is_reusable = last is not None
        if last is not None:
            return last
    return ProblemStatement(problem, values=values)


def _reusable(problem: cp.Problem, values: tuple[ParameterValue, ...]) -> ProblemStatement | None:
    """Return a statement that keeps the Parameters, or None if it cannot stand for all values."""
    for node in nodes(problem.objective, *problem.constraints):
        # Whether such a form is convex depends on the value.
        if isinstance(node, QuadForm) and node.args[1].parameters():
            return None
    with suppress(InputError):
        return ProblemStatement(problem, values=values, reusable=True)
    return None


def _has_drifted(first: ProblemStatement, now: ProblemStatement) -> bool:
    """Return whether the matrices have changed too much for the scaling that was chosen first."""
    for old, new in zip(first.program.magnitudes, now.program.magnitudes, strict=True):
        if old is not new:
            old_size = old.data.max(initial=0.0)
            new_size = new.data.max(initial=0.0)
            if not old_size / _LARGEST_DRIFT <= new_size <= old_size * _LARGEST_DRIFT:
                return True
    return False


def _fingerprint(problem: cp.Problem) -> list[object]:
    """Return what a user can change in place: the arrays of the constants, and the names."""
    arrays = [constant.value for constant in problem.constants()]
    for variable in problem.variables():
        arrays += [getattr(bound, "value", bound) for bound in _fixed_bounds(variable)]
    checksums = [
        zlib.crc32(
            np.ascontiguousarray(array.tocoo().data if sparse.issparse(array) else array).data
        )
        for array in arrays
    ]
    items = [*problem.variables(), *problem.constraints]
    names = [(item.label, np.ravel(getattr(item, "names", ())).tolist()) for item in items]
    return [*checksums, *names]


def _fixed_bounds(variable: cp.Variable) -> list[object]:
    bounds = variable.bounds or []
    return [b for b in bounds if not (isinstance(b, cp.Expression) and b.parameters())]
