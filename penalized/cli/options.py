"""The groups of options that commands share, as dataclasses. Nothing numerical is imported here."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def option(words: str, *flags: str, panel: str | None = None, metavar: str | None = None) -> Any:
    """Return a typer option with the help text `words`, shown in the given panel of `--help`."""
    return typer.Option(*flags, help=words, rich_help_panel=panel, metavar=metavar)


_model, _columns, _file, _output = (
    functools.partial(option, panel=panel) for panel in ("Model", "Columns", "Data file", "Output")
)


_FAMILIES = (
    "gaussian, binomial, multinomial, poisson, gamma, negative-binomial with --theta NUMBER, "
    "quantile with --tau NUMBER, cox with --ties efron|breslow and the columns --event, --start "
    "and --stratum; or your own FILE.py."
)


@dataclass(frozen=True)
class ModelOptions:
    """The method, the family, and how the data are centred and scaled."""

    method: Annotated[
        str, _model("A name from `penalized methods`, or your own FILE.py.", metavar="NAME")
    ] = "lasso"
    family: Annotated[str, _model(_FAMILIES, metavar="NAME")] = "gaussian"
    intercept: Annotated[bool, _model("Fit a free intercept.")] = True
    standardize: Annotated[
        bool | None, _model("Scale columns to unit norm. The default depends on the method.")
    ] = None
    event_class: Annotated[
        str | None,
        _model("The binomial class to model, or for cox the status of an event.", metavar="LABEL"),
    ] = None
    class_weight: Annotated[
        str | None, _model("balanced, or weights for some classes.", metavar="A=W,B=W")
    ] = None


@dataclass(frozen=True)
class DataFile:
    """How a data file is to be parsed, where that is not detected."""

    encoding: Annotated[str | None, _file("Such as cp1250.", metavar="NAME")] = None
    delimiter: Annotated[str | None, _file("One character, tab or space.", metavar="MARK")] = None
    decimal: Annotated[str | None, _file("A point or a comma.", metavar="MARK")] = None
    sheet: Annotated[str | None, _file("The sheet of a workbook.", metavar="NAME")] = None
    skip: Annotated[int, _file("Pass over this many rows at the top.", metavar="N")] = 0
    header: Annotated[
        bool | None, _file("Whether the table's first row holds names. It is usually detected.")
    ] = None
    na: Annotated[
        list[str] | None,
        _file(
            'What means missing, in place of NA and the like. With "", only an empty cell.',
            metavar="A,B",
        ),
    ] = None


ConventionName = Annotated[
    str | None,
    option("Give and report lam on a package's scale, such as glmnet or sklearn.", metavar="NAME"),
]
_Drop = Annotated[list[str] | None, _columns("Leave these out.", metavar="A,B")]
_Offset = Annotated[
    str | None,
    _columns(
        "A known term of the linear predictor, or one for each response or class.", metavar="COLUMN"
    ),
]
_Exposure = Annotated[
    str | None, _columns("The time or population behind each count.", metavar="COLUMN")
]
_DropMissing = Annotated[bool, _columns("Leave out rows with missing values.", "--drop-missing")]


@dataclass(frozen=True)
class _ColumnOptions:
    """The role of each column of the data."""

    response: Annotated[
        str | None, _columns("The column to predict, or several as A,B.", metavar="COLUMN")
    ] = None
    response_file: Annotated[
        Path | None, _columns("The response, if it is not in DATA.", metavar="FILE")
    ] = None
    predictors: Annotated[
        list[str] | None, _columns("Use only these, in this order.", metavar="A,B")
    ] = None
    drop: _Drop = None
    categorical: Annotated[
        list[str] | None, _columns("Read these as categories, whatever they hold.", metavar="A,B")
    ] = None
    sample_weight: Annotated[str | None, _columns("Each row's weight.", metavar="COLUMN")] = None
    offset: _Offset = None
    exposure: _Exposure = None
    row_data: Annotated[
        list[str] | None, _columns("Columns that your own method asks for by name.", metavar="A,B")
    ] = None
    smooth: Annotated[
        bool, _columns("Use no predictors: each row gets its own coefficient.", "--smooth")
    ] = False
    labels: Annotated[
        str | None, _columns("With --smooth, each row's name, such as its year.", metavar="COLUMN")
    ] = None
    drop_missing: _DropMissing = False


@dataclass(frozen=True)
class Source(DataFile, _ColumnOptions):
    """The data to fit."""


@dataclass(frozen=True)
class NewData(DataFile):
    """The rows to predict for."""

    stratum: Annotated[
        str | None, _columns("For survival curves, each row's stratum.", metavar="COLUMN")
    ] = None
    drop: _Drop = None
    offset: _Offset = None
    exposure: _Exposure = None
    drop_missing: _DropMissing = False


@dataclass(frozen=True)
class PredictionOptions:
    """What `penalized predict` is to predict."""

    at: Annotated[float | None, option("For a path, the lam (or s) at which to predict.")] = None
    kind: Annotated[str, option("mean, link; class; or for cox, risk or survival.")] = "mean"
    times: Annotated[
        str | None, option("For survival, if not the fitted events'.", metavar="A,B")
    ] = None
    family: Annotated[
        str | None, option("The file that defines a family of your own.", metavar="FILE.py")
    ] = None


@dataclass(frozen=True)
class PointOptions:
    """The point at which `penalized fit` is to solve, and the solver."""

    lam: Annotated[
        float | None, option("The weight of the penalty. Without it, cross-validate.")
    ] = None
    s: Annotated[float | None, option("The second parameter of a two-stage method.")] = None
    bound: Annotated[float | None, option("Bound the penalty, instead of giving --lam.")] = None
    solver: Annotated[str | None, option("CLARABEL, ECOS, HIGHS, SCS or OSQP.")] = None
    convention: ConventionName = None


_tuning = functools.partial(option, panel="Choosing lam")


@dataclass(frozen=True)
class TuningOptions:
    """How `penalized fit` chooses lam if none is given."""

    rule: Annotated[
        str | None,
        _tuning("If not cv: loo, alo, bic, gic, kappa, or another of tune's.", metavar="NAME"),
    ] = None
    cv: Annotated[int | None, _tuning("How many folds, if not 10.")] = None
    seed: Annotated[int | None, _tuning("Seeds the choice of folds, if not 0.")] = None
    fold_numbers: Annotated[str | None, _tuning("Each row's fold.", metavar="COLUMN")] = None
    fold_groups: Annotated[
        str | None, _tuning("Rows with one label stay in one fold.", metavar="COLUMN")
    ] = None
    scoring: Annotated[
        str | None,
        _tuning("absolute, misclassification, auc, or a scikit-learn scorer.", metavar="NAME"),
    ] = None
    one_se: Annotated[
        bool, _tuning("Take the largest lam within one standard error.", "--one-se")
    ] = False
    fractions: Annotated[
        int | None, _tuning("Try this many fractions of the l1 norm, not lams.", metavar="N")
    ] = None
    noise_level: Annotated[float | None, _tuning("Sigma, for an information criterion.")] = None


@dataclass(frozen=True)
class IntervalOptions:
    """The fit for which `penalized intervals` is to give intervals, and their level."""

    lam: Annotated[float | None, option("The weight of the penalty.")] = None
    convention: ConventionName = None
    level: Annotated[float, option("The confidence level.")] = 0.95
    noise_level: Annotated[float | None, option("Sigma, if it is known.")] = None
    signs: Annotated[
        bool | None, option("Condition on the signs too. That is the default for the plain lasso.")
    ] = None


_resampling = functools.partial(option, panel="Bootstrap")


@dataclass(frozen=True)
class BootstrapOptions:
    """How `penalized intervals` resamples, if it is asked to."""

    bootstrap: Annotated[
        int | None, _resampling("Give percentile intervals from N resamples.", metavar="N")
    ] = None
    resample_groups: Annotated[
        str | None, _resampling("Rows with one label are resampled together.", metavar="COLUMN")
    ] = None
    s: Annotated[float | None, _resampling("The second parameter of a two-stage method.")] = None
    rule: Annotated[
        str | None, _resampling("What chooses lam if none is given, if not cv.", metavar="NAME")
    ] = None
    cv: Annotated[int | None, _resampling("How many folds, if not 10.")] = None
    retune: Annotated[bool | None, _resampling("Choose lam in each resample.", "--retune")] = None
    seed: Annotated[int | None, _resampling("Seeds the resamples, if not 0.")] = None


@dataclass(frozen=True)
class TableOutput:
    """The format and the destination of a table of results."""

    json: Annotated[bool, _output("Print JSON.", "--json")] = False
    csv: Annotated[bool, _output("Print CSV.", "--csv")] = False
    output: Annotated[
        Path | None, _output("Write the table as .csv, .tsv, .xlsx or .parquet.", metavar="FILE")
    ] = None


@dataclass(frozen=True)
class Output(TableOutput):
    """The same, for a result that can also be drawn."""

    plot: Annotated[
        Path | None, _output("Write a picture as .png, .pdf or .svg.", metavar="FILE")
    ] = None


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Decorate a command, so that typer sees each field of a dataclass parameter as an option.

    The command itself is called with the dataclasses.
    """
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        command(**values)

    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]
    vars(run)["__signature__"] = inspect.Signature(keywords)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    return run
