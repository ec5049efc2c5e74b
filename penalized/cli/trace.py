"""`penalized trace`: the solution of an LP or QP from a file, as one limit or cost moves."""

from functools import partial
from pathlib import Path

from ..errors import InputError
from ..files.documents import Document
from ..programs import Trace, read_problem, trace
from .messages import aligned
from .output import Destination, Views, report_json, report_text


def run_trace(
    file: Path,
    names: dict[str, str | None],
    span: tuple[float, float],
    grid: int | None,
    relax_integers: bool,
    time_limit: float | None,
    destination: Destination,
) -> None:
    """Trace the one of `names`, "limit" or "cost", that is given, and write the result."""
    destination.check([file])
    given = [f"{kind} of {name}" for kind, name in names.items() if name is not None]
    if len(given) != 1:
        raise InputError("give either --limit ROW or --cost COLUMN")
    name = given[0]
    # These name one end of a row that has two.
    if name.startswith(("limit of upper limit of ", "limit of lower limit of ")):
        name = name.removeprefix("limit of ")
    problem = read_problem(file, relax_integers=relax_integers)
    traced = trace(problem, name, *span, grid=grid, time_limit=time_limit)
    frame = traced.to_frame().reset_index(allow_duplicates=True)
    table = list(frame.columns), frame.to_numpy().tolist()
    events = traced.events if grid is None else []
    lines = [aligned(table[0][:2], [row[:2] for row in table[1]]), "\n".join(map(str, events))]
    text = "\n\n".join([*filter(None, lines), f"{traced}\n{report_text(traced.certificate)}"])
    document = {"status": traced.status, "events": [event._asdict() for event in events]}
    json = partial(_json, traced, document)
    destination.send(
        Views(lambda: text, json, lambda: table, lambda ax: traced.plot(ax=ax), traced.save)
    )


def _json(traced: Trace, document: Document) -> Document:
    frame = traced.to_frame()
    return document | {
        "knots": traced.knots,
        "objective": frame.iloc[:, 0].to_numpy(),
        "variables": frame.iloc[:, 1:].to_dict("list"),
        "certificate": report_json(traced.certificate),
    }
