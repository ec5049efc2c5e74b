"""The commands and their options.

Each command imports its own module only when it runs, so `--help` loads no numerical library.
"""

import os
from pathlib import Path
from typing import Annotated

import typer

from . import process
from .messages import one_line_errors
from .options import (
    BootstrapOptions,
    ConventionName,
    IntervalOptions,
    ModelOptions,
    NewData,
    Output,
    PointOptions,
    PredictionOptions,
    Source,
    TableOutput,
    TuningOptions,
    grouped,
    option,
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

#: A method's own options are not known until it is loaded, so they arrive among the arguments.
_with_method_options = app.command(
    context_settings={"ignore_unknown_options": True},
    epilog="A method's own options, such as --psi 0.1, are listed by `penalized methods NAME`.",
)
_Data = Annotated[
    list[str],
    typer.Argument(
        metavar="DATA [Y]",
        help="A table, such as a CSV, xlsx or Parquet file; then any file of responses.",
    ),
]
_Save = Annotated[
    Path | None, option("Save the result for penalized.load.", panel="Output", metavar="FILE")
]
_TimeLimit = Annotated[float | None, option("Give up after this many seconds.")]
#: The exit status of `penalized solve`. 1 is kept for a wrong path in `penalized verify`, and 2 for
#: unusable input or no answer in any command.
EXIT_CODES = {"optimal": 0, "infeasible": 3, "unbounded": 4}
_ANY_ARGUMENTS = {"ignore_unknown_options": True, "allow_extra_args": True}


@app.callback()
def _about() -> None:
    """Sparse regression: declared in cvxpy, traced exactly, and certified."""


@app.command("regions", hidden=True, context_settings=_ANY_ARGUMENTS)
@app.command("surface", hidden=True, context_settings=_ANY_ARGUMENTS)
def _only_in_python(context: typer.Context) -> None:
    """Solutions over two parameters are available only in Python."""
    with one_line_errors():
        from ..errors import InputError

        name = context.info_name
        raise InputError(f"{name} is not available on the command line: call penalized.{name}")


@app.command()
def demo(
    plot: Annotated[Path, typer.Option(help="Where to write the picture.")] = Path(
        "penalized-demo.png"
    ),
) -> None:
    """Check cvxpy's solutions against the exact paths, on the diabetes data."""
    with one_line_errors():
        from .demo import run_demo

        agrees = run_demo(plot)
    raise typer.Exit(0 if agrees else 1)


@_with_method_options
@grouped
def fit(
    words: _Data,
    model: ModelOptions,
    source: Source,
    out: Output,
    tuned: TuningOptions,
    choice: PointOptions,
    time_limit: _TimeLimit = None,
    save: _Save = None,
) -> None:
    """Solve at one lam, or at the one that cross-validation chooses."""
    with one_line_errors():
        from .fit import fold_column, run_fit
        from .job import Job

        job = Job(words, model, source, out, save, folds=fold_column(tuned), time_limit=time_limit)
        run_fit(job, choice, tuned)


@_with_method_options
@grouped
def path(
    words: _Data,
    model: ModelOptions,
    source: Source,
    out: Output,
    lam: Annotated[float | None, option("Fix lam, and trace the path in s.")] = None,
    lam_min: Annotated[float, option("Where a path in lam stops.")] = 0.0,
    grid: Annotated[
        str | None, option("Solve on a grid: its size, its values as A,B,C, or their file.")
    ] = None,
    max_knots: Annotated[int | None, option("Stop an exact path after this many knots.")] = None,
    convention: ConventionName = None,
    time_limit: Annotated[float | None, option("Keep what is traced in this many seconds.")] = None,
    save: _Save = None,
) -> None:
    """Trace the whole path: exact where it is piecewise linear, and on a grid elsewhere."""
    with one_line_errors():
        from ..solving.drivers.base import GRACE_SECONDS
        from .job import Job
        from .path import run_path

        job = Job(words, model, source, out, save, time_limit=time_limit, grace=GRACE_SECONDS)
        run_path(job, lam, grid, lam_min, max_knots, convention)


@_with_method_options
@grouped
def intervals(
    words: _Data,
    model: ModelOptions,
    source: Source,
    out: Output,
    interval: IntervalOptions,
    resampled: BootstrapOptions,
    time_limit: _TimeLimit = None,
) -> None:
    """Give intervals for the coefficients: valid after selection, or by the bootstrap."""
    with one_line_errors():
        from .intervals import check_options, run_intervals
        from .job import Job

        check_options(interval, resampled, has_plot=out.plot is not None)
        job = Job(words, model, source, out, folds=resampled.resample_groups, time_limit=time_limit)
        run_intervals(job, interval, resampled)


@app.command()
@grouped
def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A file written by --save.")],
    source: NewData,
    out: TableOutput,
    prediction: PredictionOptions,
    data: Annotated[
        Path | None, typer.Argument(metavar="DATA", help="A table with the fitted columns.")
    ] = None,
) -> None:
    """Predict for new rows from a saved fit or path."""
    with one_line_errors():
        from .predict import run_predict

        run_predict(model, data, source, out, prediction)


@_with_method_options
@grouped
def verify(
    words: Annotated[
        list[str], typer.Argument(metavar="DATA PATH", help="The data, and the path to judge.")
    ],
    model: ModelOptions,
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
            "Whose problem and scale of lam: sklearn, celer, skglm, adelie, glum, glmnet, "
            "glmnet_family, ncvreg, lars, genlasso, elasticnet, grpreg, gglasso or quantreg."
        ),
    ] = None,
    between: Annotated[bool, option("Judge the lines between knots too. Off for a grid.")] = True,
    bounds: Annotated[bool, option("The knots are bounds on the penalty.", "--bounds")] = False,
    setting: Annotated[
        list[str] | None,
        option("A setting that a fit saved from R does not hold.", metavar="NAME=VALUES|FILE"),
    ] = None,
    end: Annotated[float | None, option("The value that the path must reach.")] = None,
    tolerance: Annotated[float | None, option("The largest relative violation to accept.")] = None,
    near: Annotated[
        float | None, option("The largest relative objective gap that counts as near.")
    ] = None,
    accept_near: Annotated[bool, option("Exit 0 for a near result too.", "--accept-near")] = False,
    gaps: Annotated[
        bool, option("Print, write and plot the gap at each knot, not the failures.", "--gaps")
    ] = False,
    time_limit: _TimeLimit = None,
) -> None:
    """Judge a path from any program. Exits 0 if optimal, 1 if not, 2 for unusable input."""
    with one_line_errors():
        from .job import Job
        from .saved_fits import SavedFit
        from .verify import run_verify

        keywords = {"lam": lam, "convention": convention, "between": between, "end": end}
        tolerances = {"tolerance": tolerance, "near": near}
        keywords |= {name: value for name, value in tolerances.items() if value is not None}
        saved = SavedFit.among(words, model, setting or [])
        model = saved.for_reading_data if saved else model
        job = Job(words, model, source, out, expects=("DATA", "PATH"), time_limit=time_limit)
        verdict = run_verify(job, saved, knots, intercepts, keywords | {"bounds": bounds}, gaps)
    raise typer.Exit(0 if verdict == "optimal" or (accept_near and verdict == "near") else 1)


@app.command()
def methods(
    name: Annotated[str | None, typer.Argument(help="Describe this method in full.")] = None,
) -> None:
    """List the methods and their options."""
    with one_line_errors():
        from .methods import describe, overview

        typer.echo(overview() if name is None else describe(name))


_ProgramFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="An MPS, QPS or LP file, which may be gzipped.")
]
_RelaxIntegers = Annotated[bool, option("Read integer columns as continuous.", "--relax-integers")]


@app.command()
@grouped
def solve(
    file: _ProgramFile,
    out: TableOutput,
    solver: Annotated[
        str | None, option("HIGHS, CLARABEL, OSQP, SCS or ECOS.", metavar="NAME")
    ] = None,
    ranges: Annotated[
        bool, option("Show how far each cost and right-hand side can move.", "--ranges")
    ] = False,
    conflicts: Annotated[
        int, option("List up to N independent conflicts of an infeasible model.", metavar="N")
    ] = 1,
    repair: Annotated[
        bool, option("Move the rows' limits as little as makes the model feasible.", "--repair")
    ] = False,
    proof: Annotated[
        Path | None, option("Prove an LP's status in fractions, and save that.", metavar="FILE")
    ] = None,
    relax_integers: _RelaxIntegers = False,
    time_limit: _TimeLimit = None,
) -> None:
    """Solve an LP or QP. Exits 0 if optimal, 3 if infeasible, 4 if unbounded, 2 for no answer."""
    with one_line_errors():
        from .solve import Questions, run_solve

        questions = Questions(ranges, conflicts, repair, proof)
        status = run_solve(file, solver, questions, relax_integers, time_limit, out)
    raise typer.Exit(EXIT_CODES[status])


@app.command()
@grouped
def trace(
    file: _ProgramFile,
    out: TableOutput,
    start: Annotated[float, option("The first value.", "--from", metavar="NUMBER")],
    stop: Annotated[float, option("The last value, which may be inf.", "--to", metavar="NUMBER")],
    limit: Annotated[str | None, option("The row whose limit moves.", metavar="ROW")] = None,
    cost: Annotated[str | None, option("The column whose cost moves.", metavar="COLUMN")] = None,
    grid: Annotated[int | None, option("Solve only at N even steps.", metavar="N")] = None,
    plot: Annotated[Path | None, option("Draw the solution in this file.", metavar="FILE")] = None,
    save: Annotated[Path | None, option("Save the trace, for pz.load.", metavar="FILE")] = None,
    relax_integers: _RelaxIntegers = False,
    time_limit: _TimeLimit = None,
) -> None:
    """Follow the solution of an LP or QP as one limit or one cost moves."""
    with one_line_errors():
        from .output import Destination
        from .trace import run_trace

        names = {"limit": limit, "cost": cost}
        destination = Destination(out, plot, save)
        run_trace(file, names, (start, stop), grid, relax_integers, time_limit, destination)


@app.command("compile")
def compile_kernels() -> None:
    """Compile all the numerical code now, so that no later run waits for the compiler."""
    with one_line_errors():
        from .compile import run_compile

        run_compile()


def main() -> None:
    """Run the `penalized` command on the process's arguments."""
    # pyarrow's own allocator reserves a gigabyte of addresses, which `ulimit -v` counts as used.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    process.put_off_garbage_collection()
    app(prog_name="penalized")


def main_then_exit() -> None:
    """Run the command in a process that has nothing else to do. The installed script calls this."""
    with process.quick_exit():
        main()
