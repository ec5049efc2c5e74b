"""`read_problem`: an MPS, QPS or LP file as a cvxpy problem."""

import operator
import os
from itertools import compress

import cvxpy as cp
import highspy
import numpy as np

from ..arrays import Mask
from ..files.programs import read_program
from .curvature import assumed_form


def read_problem(file: str | os.PathLike[str]) -> cp.Problem:
    """Read an MPS, QPS or LP file, which may be compressed.

    The columns are one Variable, `x`, with the file's bounds. The rows are up to three constraints,
    labelled "equal", "at least" and "at most"; a row with two limits is in both of the last. The
    attribute `names` of each holds the file's names, by which an answer's entries can be asked for.

    Raises
    ------
    InputError : if the file is damaged, or holds what would have to be left out.
    """
    lp, A, P, integer = read_program(file)
    x, constraints = _columns(lp, integer)
    lower, upper = np.array(lp.row_lower_), np.array(lp.row_upper_)
    equal = lower == upper
    for label, rows, compare, limits in [
        ("equal", equal, operator.eq, upper),
        ("at least", ~equal & (lower > -np.inf), operator.ge, lower),
        ("at most", ~equal & (upper < np.inf), operator.le, upper),
    ]:
        if rows.any():
            constraint = compare(A[np.flatnonzero(rows)] @ x, limits[rows]).set_label(label)
            constraint.names = list(compress(lp.row_names_, rows))
            constraints.append(constraint)
    objective = np.array(lp.col_cost_) @ x + lp.offset_
    if P.nnz:
        form = assumed_form(x, P)  # cvxpy's own test fails on many singular matrices
        objective += (cp.quad_form(x, P) if form is None else form) / 2
    goal = cp.Maximize if lp.sense_ == highspy.ObjSense.kMaximize else cp.Minimize
    return cp.Problem(goal(objective), constraints)


def _columns(lp: highspy.HighsLp, is_integer: Mask) -> tuple[cp.Variable, list[cp.Constraint]]:
    """cvxpy refuses bounds that cross, so such an upper bound becomes a constraint."""
    lower, upper = np.array(lp.col_lower_), np.array(lp.col_upper_)
    crossed = lower > upper
    bounds = [lower, np.where(crossed, np.inf, upper)]
    integer = (np.flatnonzero(is_integer),) if is_integer.any() else False
    x = cp.Variable(len(lower), "x", bounds=bounds, integer=integer)
    x.names = list(lp.col_names_)
    return x, [x[np.flatnonzero(crossed)] <= upper[crossed]] if crossed.any() else []
