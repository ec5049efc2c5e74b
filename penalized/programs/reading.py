"""`read_problem`: an MPS, QPS or LP file as a cvxpy problem."""

import os

import cvxpy as cp
import numpy as np

from ..arrays import Mask
from ..files.programs import ProgramFile, read_program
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
    program = read_program(file)
    x, constraints = _columns(program)
    A, lower, upper = program.A.tocsr(), program.row_lower, program.row_upper
    equal = lower == upper
    for label, rows, compare in [
        ("equal", equal, lambda left, rows: left == upper[rows]),
        ("at least", ~equal & (lower > -np.inf), lambda left, rows: left >= lower[rows]),
        ("at most", ~equal & (upper < np.inf), lambda left, rows: left <= upper[rows]),
    ]:
        if rows.any():
            constraint = compare(A[np.flatnonzero(rows)] @ x, rows).set_label(label)
            constraint.names = _chosen(program.row_names, rows)
            constraints.append(constraint)
    objective = program.cost @ x + program.constant
    if program.P.nnz:
        form = assumed_form(x, program.P)  # cvxpy's own test fails on many singular matrices
        objective += (cp.quad_form(x, program.P) if form is None else form) / 2
    return cp.Problem((cp.Maximize if program.maximise else cp.Minimize)(objective), constraints)


def _columns(program: ProgramFile) -> tuple[cp.Variable, list[cp.Constraint]]:
    """cvxpy refuses bounds that cross, so such an upper bound becomes a constraint."""
    lower, upper = program.column_lower, program.column_upper
    crossed = lower > upper
    integer = (np.flatnonzero(program.integer),) if program.integer.any() else False
    x = cp.Variable(
        len(lower), "x", bounds=[lower, np.where(crossed, np.inf, upper)], integer=integer
    )
    x.names = program.column_names
    return x, [x[np.flatnonzero(crossed)] <= upper[crossed]] if crossed.any() else []


def _chosen(names: list[str], rows: Mask) -> list[str]:
    return [names[k] for k in np.flatnonzero(rows)]
