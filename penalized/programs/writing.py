"""`write_problem`: save a cvxpy LP or QP as an MPS or LP file."""

import os

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_problems.core import trees

from ..arrays import Array, Indices
from ..errors import InputError
from ..files.program_file import ProgramFile
from ..files.programs import write_program
from .constraints import NO_VARIABLE
from .expressions import substitute
from .names import indexed, named_as, own_names, variable_item
from .requirements import require_problem
from .statement import ProblemStatement


def write_problem(problem: cp.Problem, file: str | os.PathLike[str]) -> None:
    """Write an LP or QP, which may have integer variables, to a file that other solvers read.

    Columns and rows have the names of the entries of the variables and constraints. A constraint
    without a label is `c0`, `c1` and so on, and atoms such as `abs` add columns and rows named
    `aux_0` and so on. Parameters count at their current values.

    Parameters
    ----------
    problem : cvxpy.Problem
        The problem. It is left unchanged.
    file : str or path
        It must end in .mps, .qps or .lp, and may have .gz after that. Blanks in names become
        underscores. In an LP file square brackets become round ones, and a name that the format
        forbids is changed, with a warning.

    Raises
    ------
    InputError
        If the problem is not a convex LP or QP, or the file's ending is not one of those.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> import tempfile
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> doors = cp.Variable(name="doors", nonneg=True)
    >>> problem = cp.Problem(cp.Maximize(3 * doors), [(doors <= 4).set_label("metal")])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pz.write_problem(problem, f"{folder}/plan.mps")
    ...     answer = pz.solve_problem(pz.read_problem(f"{folder}/plan.mps"))
    >>> answer.objective, float(answer.dual("metal"))
    (12.0, 3.0)
    """
    require_problem(problem)
    statement = ProblemStatement(_relaxed(problem))
    canonical, program = statement.canonical, statement.program
    if not canonical.cones.polyhedral:
        raise InputError(
            f"only an LP or QP can be written, and `{statement.nonlinear_part}` needs "
            f"{' and '.join(canonical.cones.names)} cones"
        )
    # The user's entries come first, in their own order. A symmetric matrix has some of them twice.
    firsts = np.sort(np.unique(canonical.positions, return_index=True)[1])
    own_columns = canonical.positions[firsts]
    order = np.append(own_columns, np.setdiff1d(np.arange(len(program.c)), own_columns))
    names = [statement.variable_directory.names[k] for k in firsts]
    names += [f"aux_{k}" for k in range(len(order) - len(names))]
    unscale = sparse.diags_array(1 / canonical.column_scales).tocsc()[:, order]
    A = sparse.csr_array(sparse.diags_array(1 / canonical.row_scales) @ program.A @ unscale)
    b = program.b / canonical.row_scales
    rows, signs, row_names, limits = _rows(statement, b)
    bounds, integer = _bounds_and_integers(problem, statement, b)
    cost, P = statement.sense * program.c @ unscale, unscale.T @ program.P @ unscale
    offset = statement.sense * statement.offset
    objective = statement.sense < 0, cost, offset, sparse.csc_array(statement.sense * P)
    A = sparse.csr_array(sparse.diags_array(signs, shape=(len(rows), len(rows))) @ A[rows])
    write_program(
        ProgramFile(names, row_names, *objective, A, limits, bounds[:, order], integer[order]), file
    )


def _relaxed(problem: cp.Problem) -> cp.Problem:
    """Return the problem with continuous variables in place of its integer ones."""
    leaves = {}
    for variable in problem.variables():
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            attributes = variable.attributes | {"integer": False, "boolean": False}
            if variable.attributes["boolean"] is True and variable.bounds is None:
                attributes["nonneg"] = True  # The rules of convexity may rest on its sign.
            copy = cp.Variable(variable.shape, variable.name(), variable.id, **attributes)
            leaves[variable.id] = named_as(copy, variable_item(variable))
    relaxed = (
        trees.rebuilt_problem(problem, lambda part: substitute(part, leaves)) if leaves else problem
    )
    for old, new in zip(problem.constraints, relaxed.constraints, strict=True):
        if new is not old:
            new.label = old.label
            new.names = own_names(old)
    return relaxed


def _rows(statement: ProblemStatement, b: Array) -> tuple[Indices, Array, list[str], Array]:
    """Return the rows to write, their signs as the user stated them, their names and limits."""
    table = statement.table
    items = statement.constraint_directory.items
    entry_names: list[str] = []
    for k, (stated, item) in enumerate(zip(statement.stated, items, strict=False)):
        is_named = stated.label or own_names(stated)
        entry_names += item.entries if is_named else indexed(f"c{k}", item.shape)
    entries = np.flatnonzero(table.is_stated & table.present)
    auxiliary = np.setdiff1d(np.arange(len(b)), table.rows)
    rows = np.append(table.rows[entries], auxiliary)
    signs = np.append(table.signs[entries], np.ones(len(auxiliary)))
    names = [entry_names[k] for k in entries] + [f"aux_{k}" for k in range(len(auxiliary))]
    is_equation = rows < statement.canonical.cones.zero
    ends = signs * b[rows]
    lower = np.where(is_equation | (signs < 0), ends, -np.inf)
    return rows, signs, names, np.array([lower, np.where(is_equation | (signs > 0), ends, np.inf)])


def _bounds_and_integers(
    problem: cp.Problem, statement: ProblemStatement, b: Array
) -> tuple[Array, np.ndarray]:
    """Return the bounds of the program's columns, and which of them are integers."""
    table = statement.table
    positions = statement.canonical.positions
    n = len(statement.program.c)
    bounds = np.array([np.full(n, -np.inf), np.full(n, np.inf)])
    integer = np.zeros(n, dtype=bool)
    for tighten, ends, sign in zip((np.maximum, np.minimum), bounds, (-1, 1), strict=True):
        entries = (table.owners < 0) & (table.bounded != NO_VARIABLE) & (table.signs == sign)
        tighten.at(ends, positions[table.bounded[entries]], sign * b[table.rows[entries]])
    for variable in problem.variables():
        columns = np.atleast_1d(positions[statement.variable_directory.find(variable)])
        for kind in ("integer", "boolean"):
            if marks := variable.attributes[kind]:
                marked = columns.ravel() if marks is True else columns[tuple(marks)]
                integer[marked] = True
                if kind == "boolean":
                    bounds[:, marked] = bounds[:, marked].clip(0, 1)
    return bounds, integer
