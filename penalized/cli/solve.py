"""`penalized solve`: one LP or QP from a file."""

import math
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from penalized_solvers import deadlines

from ..errors import InputError, SolveError
from ..files.documents import Document
from ..programs import Answer, Repair, read_problem, repair, solve_problem
from ..programs.exact import ExactAnswer, in_digits
from .messages import aligned, note
from .options import TableOutput
from .output import Destination, Views, report_json, report_text

#: The tables of an answer, by their key in JSON.
Tables = dict[str, pd.DataFrame]
#: The seconds that the analyses of an answer get even if the time limit has all but passed.
_GRACE = 1.0


class Questions(NamedTuple):
    """What is asked beyond the solution: the flags of the same names."""

    ranges: bool
    conflicts: int
    repair: bool
    proof: Path | None


def run_solve(
    file: Path,
    solver: str | None,
    questions: Questions,
    relax_integers: bool,
    time_limit: float | None,
    out: TableOutput,
) -> str:
    """Solve the program, write the answer, and return its status."""
    destination = Destination(out, save=questions.proof)
    destination.check([file])
    if questions.repair and solver:
        raise InputError("--repair chooses its own solvers, so leave out --solver")
    problem = read_problem(file, relax_integers=relax_integers)
    end = time.monotonic() + (math.inf if time_limit is None else time_limit)
    try:
        solve = repair if questions.repair else partial(solve_problem, solver=solver)
        answer = solve(problem, time_limit=time_limit)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    # One clock covers all the analyses. What they leave undecided does not cost the answer.
    with deadlines.within(max(end - time.monotonic(), _GRACE)):
        facts = {name: _decided(answer, name) for name in ("unique", "degenerate")}
        tables = _tables(answer, questions)
        exact = _exact(answer) if questions.proof else None
    found = answer, tables, facts, exact
    views = partial(_text, *found), partial(_json, *found), partial(_one_table, tables)
    destination.send(Views(*views, save=exact.save if exact else None))
    return answer.status


def _tables(answer: Answer, questions: Questions) -> Tables:
    """Return the tables that go with the answer's status."""
    if answer.status == "infeasible":
        first, *others = answer.conflicts(questions.conflicts)
        return {"conflict": first} | {f"conflict_{k}": table for k, table in enumerate(others, 2)}
    tables = {"variables": answer.variables}
    if answer.status == "optimal":
        tables["constraints"] = answer.constraints
    if answer.status == "optimal" and questions.ranges:
        try:
            tables["ranges"] = answer.ranges()
        except SolveError as error:
            note(f"there are no ranges, because {error}")
    return tables | {"changes": answer.changes} if isinstance(answer, Repair) else tables


def _decided(answer: Answer, name: str) -> bool | None:
    """Return a property of the optimum, or None if there is none or it cannot be decided."""
    with suppress(SolveError):
        return bool(getattr(answer, name))
    return None


def _exact(answer: Answer) -> ExactAnswer | None:
    """Return the answer in rational arithmetic, or None with a note on why there is none."""
    try:
        return answer.exact()
    except (deadlines.OutOfTime, SolveError) as error:
        note(f"no proof was saved: {str(error) or 'time_limit passed first'}")
        return None


def _text(
    answer: Answer, tables: Tables, facts: dict[str, bool | None], exact: ExactAnswer | None
) -> str:
    """Return the tables and then the verdict, which stays in sight even if they are long."""
    # The shadow price is the dual with the sign that a reader expects. Unless the optimum is
    # degenerate, it is also the price in both directions.
    hidden = ["dual", *(["price_up", "price_down"] if facts["degenerate"] is False else [])]
    shown = [table.drop(columns=hidden, errors="ignore").reset_index() for table in tables.values()]
    parts = [aligned(list(t.columns), t.to_numpy(object).tolist()) for t in shown if len(t)]
    lines = [_verdict(answer, facts), report_text(answer.certificate), *[repr(exact)] * bool(exact)]
    return "\n\n".join([*parts, "\n".join(lines)])


def _verdict(answer: Answer, facts: dict[str, bool | None]) -> str:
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
    }[facts["unique"]]
    if facts["degenerate"]:
        others += ". It is degenerate, so some prices differ by direction"
    repaired = (
        f" after changes that total {answer.total:.12g}" if isinstance(answer, Repair) else ""
    )
    return f"Optimal{repaired}, with objective {answer.objective:.12g}. {others}."


def _json(
    answer: Answer, tables: Tables, facts: dict[str, bool | None], exact: ExactAnswer | None
) -> Document:
    document = {
        "status": answer.status,
        "objective": answer.objective,
        **facts,
        **{key: _named(table).to_dict("records") for key, table in tables.items()},
        "solver": answer.solver,
        "certificate": report_json(answer.certificate),
    }
    if exact is None:
        return document
    objective = None if isinstance(exact.objective, float) else in_digits(exact.objective)
    return document | {"exact": {"status": exact.status, "objective": objective}}


def _named(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename_axis("name").reset_index()


def _one_table(tables: Tables) -> tuple[list[str], list[list[object]]]:
    """Return all the tables as one, with a first column that says which each row is from."""
    whole = pd.concat({key: _named(table) for key, table in tables.items()}, names=["table", None])
    cells = whole.reset_index("table").astype(object)
    return list(cells.columns), cells.where(cells.notna(), None).to_numpy().tolist()
