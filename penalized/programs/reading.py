"""`read_problem`: turn an MPS, QPS or LP file into a cvxpy problem."""

import operator
import os
from itertools import compress

import cvxpy as cp
import numpy as np

from penalized_problems.core import checks

from ..files.program_file import ProgramFile
from ..files.programs import read_program
from .requirements import assumed_form


def read_problem(file: str | os.PathLike[str], *, relax_integers: bool = False) -> cp.Problem:
    """Read an MPS, QPS or LP file, which may be compressed.

    The columns are one Variable, `x`, with the file's bounds. The rows are up to three constraints,
    labelled "equal", "at least" and "at most"; a row with two limits is in both of the last. The
    attribute `names` of each holds the file's names, by which an answer's entries can be asked for.
    Where programs read a file in different ways, a warning says which reading was taken.

    Parameters
    ----------
    file : str or path
        The file. Its format, and any gzip, bzip2 or xz compression, are told from its content.
    relax_integers : bool, default False
        Whether to read integer columns as continuous, within their bounds.

    Returns
    -------
    cvxpy.Problem
        The problem, for `solve_problem` or for cvxpy itself.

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
    relax_integers = checks.flag("relax_integers", relax_integers)
    program = read_program(file)
    x, constraints = _columns(program, relax_integers)
    A, P, (lower, upper) = program.A, program.P, program.limits
    is_equation = lower == upper
    for label, rows, compare, limits in [
        ("equal", is_equation, operator.eq, upper),
        ("at least", ~is_equation & (lower > -np.inf), operator.ge, lower),
        ("at most", ~is_equation & (upper < np.inf), operator.le, upper),
    ]:
        if rows.any():
            constraint = compare(A[np.flatnonzero(rows)] @ x, limits[rows]).set_label(label)
            constraint.names = list(compress(program.rows, rows))
            constraints.append(constraint)
    objective = program.cost @ x + program.offset
    if P.nnz:
        quadratic = assumed_form(x, P)  # cvxpy's own test fails on many singular matrices
        objective += (cp.quad_form(x, P) if quadratic is None else quadratic) / 2
    goal = cp.Maximize if program.maximise else cp.Minimize
    return cp.Problem(goal(objective), constraints)


def _columns(program: ProgramFile, relax_integers: bool) -> tuple[cp.Variable, list[cp.Constraint]]:
    """Return the Variable, and as a constraint any upper bounds that are below the lower ones.

    cvxpy refuses a Variable whose bounds cross.
    """
    lower, upper = program.bounds
    is_integer = program.integer & (not relax_integers)
    is_crossed = lower > upper
    bounds = [lower, np.where(is_crossed, np.inf, upper)]
    integer = (np.flatnonzero(is_integer),) if is_integer.any() else False
    x = cp.Variable(len(lower), "x", bounds=bounds, integer=integer)
    x.names = program.columns
    return x, [x[np.flatnonzero(is_crossed)] <= upper[is_crossed]] if is_crossed.any() else []
