"""The options of `penalized verify`. Nothing numerical may be imported here."""

from pathlib import Path
from typing import Annotated

import typer

from .messages import one_line_errors
from .options import Model, Output, Source, grouped, option


@grouped
def verify(
    words: Annotated[
        list[str], typer.Argument(metavar="DATA PATH", help="The data, and the path to judge.")
    ],
    model: Model,
    source: Source,
    out: Output,
    knots: Annotated[Path | None, option("The knots, if not in PATH.", metavar="FILE")] = None,
    intercepts: Annotated[
        Path | None, option("The intercepts, if not in PATH.", metavar="FILE")
    ] = None,
    lam: Annotated[float | None, option("The fixed lam of a path in s.")] = None,
    convention: Annotated[
        str | None,
        option(
            "Whose problem and scale of lam: sklearn, celer, skglm, adelie, glmnet, ncvreg, "
            "lars, genlasso or elasticnet."
        ),
    ] = None,
    between: Annotated[bool, option("Judge the lines between knots too. Off for a grid.")] = True,
    end: Annotated[float | None, option("The value that the path must reach.")] = None,
    tolerance: Annotated[float | None, option("The largest relative violation to accept.")] = None,
    near: Annotated[
        float | None, option("The largest relative objective gap that is near.")
    ] = None,
    accept_near: Annotated[bool, option("Exit 0 for a near result too.", "--accept-near")] = False,
    gaps: Annotated[
        bool, option("Print, write and plot the gap at each knot, not the failures.", "--gaps")
    ] = False,
) -> None:
    """Judge a path from any program. Exits 0 if optimal, 1 if not, 2 for unusable input."""
    with one_line_errors():
        from .job import Job
        from .verify import run_verify

        rules = {"lam": lam, "convention": convention, "between": between, "end": end}
        limits = {"tolerance": tolerance, "near": near}
        rules |= {name: value for name, value in limits.items() if value is not None}
        job = Job(words, model, source, out, expects=("DATA", "PATH"))
        verdict = run_verify(job, knots, intercepts, rules, gaps)
    raise typer.Exit(0 if verdict == "optimal" or (accept_near and verdict == "near") else 1)
