"""`penalized solve`: one LP or QP from a file."""

import math
import time
from functools import partial
from pathlib import Path

import pandas as pd

from penalized_solvers import deadlines

from ..errors import InputError, SolveError
from ..files.documents import Document
from ..programs import read_problem, solve_problem
from ..programs.answer import Answer
from .messages import aligned
from .options import TableOutput
from .output import Destination, Views, report_json, report_text

#: The tables of an answer, by their key in JSON.
Tables = dict[str, pd.DataFrame]
#: The seconds that the test of uniqueness gets even if the time limit has all but passed.
_GRACE = 1.0


def run_solve(
    file: Path, solver: str | None, ranges: bool, time_limit: float | None, out: TableOutput
) -> str:
    """Solve the program, write the answer, and return its status."""
    destination = Destination(out)
    destination.check([file])
    problem = read_problem(file)
    end = time.monotonic() + (math.inf if time_limit is None else time_limit)
    try:
        answer = solve_problem(problem, solver, time_limit=time_limit)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    try:
        with deadlines.within(end - time.monotonic()):
            tables = _tables(answer, ranges)
    except deadlines.OutOfTime:
        raise SolveError(
            f"time_limit ({time_limit:g} s) passed before the ranges were found. The problem "
            "itself was solved: leave out --ranges to see its answer"
        ) from None
    text = partial(_text, answer, tables, end)
    json = partial(_json, answer, tables, end)
    destination.send(Views(text, json, partial(_one_table, tables)))
    return answer.status


def _tables(answer: Answer, ranges: bool) -> Tables:
    """Return the tables that go with the answer's status."""
    if answer.status == "infeasible":
        return {"conflict": answer.constraints}
    if answer.status == "unbounded":
        return {"variables": answer.variables}
    tables = {"variables": answer.variables, "constraints": answer.constraints}
    return tables | {"ranges": answer.ranges()} if ranges else tables


def _is_unique(answer: Answer, end: float) -> bool | None:
    """Return whether the optimum is unique, or None if that is not decided by the time `end`."""
    try:
        with deadlines.within(max(end - time.monotonic(), _GRACE)):
            return answer.unique
    except (deadlines.OutOfTime, SolveError):
        return None


def _text(answer: Answer, tables: Tables, end: float) -> str:
    """Return the tables and then the verdict, which stays in sight even if they are long."""
    # The shadow price is the dual with the sign that a reader expects.
    shown = [table.drop(columns="dual", errors="ignore").reset_index() for table in tables.values()]
    parts = [aligned(list(t.columns), t.to_numpy(object).tolist()) for t in shown if len(t)]
    return "\n\n".join([*parts, f"{_verdict(answer, end)}\n{report_text(answer.certificate)}"])


def _verdict(answer: Answer, end: float) -> str:
    if answer.status == "infeasible" and not answer.certificate.complete:
        return "Infeasible: these cannot hold together."
    if answer.status == "infeasible":
        return "Infeasible: these cannot hold together, though they can without any one of them."
    if answer.status == "unbounded":
        return "Unbounded: the objective improves without end from this point, in this direction."
    others = {
        True: "The solution is unique",
        False: "Other solutions are as good",
        None: "Whether the solution is unique could not be decided",
    }[_is_unique(answer, end)]
    return f"Optimal, with objective {answer.objective:.12g}. {others}."


def _json(answer: Answer, tables: Tables, end: float) -> Document:
    return {
        "status": answer.status,
        "objective": answer.objective,
        "unique": _is_unique(answer, end) if answer.status == "optimal" else None,
        **{key: _named(table).to_dict("records") for key, table in tables.items()},
        "solver": answer.solver,
        "certificate": report_json(answer.certificate),
    }


def _named(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename_axis("name").reset_index()


def _one_table(tables: Tables) -> tuple[list[str], list[list[object]]]:
    """Return all the tables as one, with a first column that says which each row is from."""
    whole = pd.concat({key: _named(table) for key, table in tables.items()}, names=["table", None])
    cells = whole.reset_index("table").astype(object)
    return list(cells.columns), cells.where(cells.notna(), None).to_numpy().tolist()
