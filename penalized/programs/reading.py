"""`read_problem`: turn an MPS, QPS or LP file into a cvxpy problem."""

import operator
import os
from itertools import compress

import cvxpy as cp
import highspy
import numpy as np

from ..arrays import Mask
from ..files.programs import read_program
from .requirements import assumed_form


def read_problem(file: str | os.PathLike[str]) -> cp.Problem:
    """Read an MPS, QPS or LP file, which may be compressed.

    The columns are one Variable, `x`, with the file's bounds. The rows are up to three constraints,
    labelled "equal", "at least" and "at most"; a row with two limits is in both of the last. The
    attribute `names` of each holds the file's names, by which an answer's entries can be asked for.

    Parameters
    ----------
    file : str or path
        The file. Its format, and any gzip, bzip2 or xz compression, are told from its content.

    Returns
    -------
    cvxpy.Problem
        The problem, for `solve_problem` or for cvxpy itself. Integer columns stay integer.

    Raises
    ------
    InputError
        If the file cannot be read, is damaged, or holds something that the problem would lose.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import penalized as pz
    >>> text = "Maximize\\n 3 doors\\nSubject To\\n metal: doors <= 4\\nEnd\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (file := pathlib.Path(folder, "plan.lp")).write_text(text)
    ...     answer = pz.solve_problem(pz.read_problem(file))
    >>> answer.objective, float(answer.value("doors")), float(answer.dual("metal"))
    (12.0, 4.0, 3.0)
    """
    lp, A, P, integer = read_program(file)
    x, constraints = _columns(lp, integer)
    lower, upper = np.array(lp.row_lower_), np.array(lp.row_upper_)
    is_equation = lower == upper
    for label, rows, compare, limits in [
        ("equal", is_equation, operator.eq, upper),
        ("at least", ~is_equation & (lower > -np.inf), operator.ge, lower),
        ("at most", ~is_equation & (upper < np.inf), operator.le, upper),
    ]:
        if rows.any():
            constraint = compare(A[np.flatnonzero(rows)] @ x, limits[rows]).set_label(label)
            constraint.names = list(compress(lp.row_names_, rows))
            constraints.append(constraint)
    objective = np.array(lp.col_cost_) @ x + lp.offset_
    if P.nnz:
        quadratic = assumed_form(x, P)  # cvxpy's own test fails on many singular matrices
        objective += (cp.quad_form(x, P) if quadratic is None else quadratic) / 2
    goal = cp.Maximize if lp.sense_ == highspy.ObjSense.kMaximize else cp.Minimize
    return cp.Problem(goal(objective), constraints)


def _columns(lp: highspy.HighsLp, is_integer: Mask) -> tuple[cp.Variable, list[cp.Constraint]]:
    """Return the Variable, and as a constraint any upper bounds that are below the lower ones.

    cvxpy refuses a Variable whose bounds cross.
    """
    lower, upper = np.array(lp.col_lower_), np.array(lp.col_upper_)
    is_crossed = lower > upper
    bounds = [lower, np.where(is_crossed, np.inf, upper)]
    integer = (np.flatnonzero(is_integer),) if is_integer.any() else False
    x = cp.Variable(len(lower), "x", bounds=bounds, integer=integer)
    x.names = list(lp.col_names_)
    return x, [x[np.flatnonzero(is_crossed)] <= upper[is_crossed]] if is_crossed.any() else []
