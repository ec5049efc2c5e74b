"""The options of `penalized solve`. Nothing numerical may be imported here."""

from pathlib import Path
from typing import Annotated

import typer

from .messages import one_line_errors
from .options import Output, option

#: 1 is a wrong path in `penalized verify`, and 2 is unusable input everywhere.
EXIT_CODES = {"optimal": 0, "infeasible": 3, "unbounded": 4}

commands = typer.Typer()


@commands.command()
def solve(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="An MPS, QPS or LP file, which may be gzipped.")
    ],
    solver: Annotated[
        str | None, option("HIGHS, CLARABEL, OSQP, SCS or ECOS.", metavar="NAME")
    ] = None,
    ranges: Annotated[
        bool, option("Show how far each cost and right-hand side can move.", "--ranges")
    ] = False,
    time_limit: Annotated[float | None, option("Give up after this many seconds.")] = None,
    json: Annotated[bool, option("Print JSON.", "--json", panel="Output")] = False,
    csv: Annotated[bool, option("Print CSV.", "--csv", panel="Output")] = False,
    output: Annotated[
        Path | None,
        option("Write the table as .csv, .tsv, .xlsx or .parquet.", panel="Output", metavar="FILE"),
    ] = None,
) -> None:
    """Solve an LP or QP. Exits 0 if optimal, 3 if infeasible, 4 if unbounded, 2 for no answer."""
    with one_line_errors():
        from .solve import run_solve

        status = run_solve(
            file, solver, ranges, time_limit, Output(json=json, csv=csv, output=output)
        )
    raise typer.Exit(EXIT_CODES[status])
