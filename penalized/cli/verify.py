"""`penalized verify`: read a path from another program's file, and judge it."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import api
from ..arrays import Array
from ..check import Report
from ..check.report import Failure
from ..errors import InputError
from ..files.documents import Document
from ..files.grids import read_vector
from ..grading import GradedReport
from ..results.convention import scale_words
from .job import Job
from .messages import aligned, as_flags, note
from .output import Views, report_json
from .path_files import PathLayout, read_layouts, read_matrix_layouts
from .saved_fits import SavedFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: With no more significant digits than this, a failure may be due to rounding. MATLAB's csvwrite
#: keeps 5, and R prints 7.
_FEW_DIGITS = 8


def run_verify(
    job: Job,
    saved: SavedFit | None,
    knot_file: Path | None,
    intercept_file: Path | None,
    keywords: dict[str, Any],
    gaps: bool,
) -> str:
    """Judge the path, write the report, and return the verdict.

    `saved` is the fit in the path's file, if R saved one there. `keywords` holds keyword arguments
    of `verify`. With `gaps`, the table and the plot show the gap at each knot, not the failures.
    """
    job.destination.check(inputs=[file for file in (knot_file, intercept_file) if file])
    with job.clock.working("a verdict was reached"):
        if saved is None:
            layout, names, report = _judge_table(job, knot_file, intercept_file, keywords)
        elif knot_file or intercept_file or keywords["bounds"]:
            raise InputError(
                f"{job.files[1]} holds its own knots and intercepts, so leave --knots, "
                "--intercepts and --bounds out"
            )
        else:
            layout, names, report = saved.judge(job, keywords)
        _ = report.first_missed  # It traces the true path, which must be done in time.
        if gaps or job.destination.out.json:
            _ = report.table  # It solves the problem at the knots.
    how_read = f"{len(layout.coefs)} knots: {layout.description}"

    def draw(ax: "Axes") -> None:
        from ..plots import plot_failure

        knots = layout.knots
        if keywords["bounds"] or len(knots) < len(layout.coefs):  # The report has each row's lam.
            lams = report.table["lam"].to_numpy()
            knots = lams[::-1] if keywords["bounds"] and knots[0] > knots[-1] else lams
        plot_failure(report, knots, layout.coefs, report._beside_missed(ax), names=names)

    def text() -> str:
        worded = report._with_notes(tuple(map(as_flags, report.notes)))
        table = f"\n\n{aligned(*_gap_table(report))}" if gaps else ""
        return f"Read {how_read}.\n{worded!r}{table}"

    views = Views(
        text=text,
        json=lambda: {**report_json(report), "layout": how_read, **_grade_json(report)},
        table=lambda: _gap_table(report) if gaps else _failure_table(report),
        draw=report.plot if gaps else draw,
    )
    job.destination.send(views)
    return report.verdict


def _judge_table(
    job: Job, knot_file: Path | None, intercept_file: Path | None, keywords: dict[str, Any]
) -> tuple[PathLayout, list[Any], GradedReport]:
    """Judge a path that is a table. Returns its layout, its variables' names and the report."""
    features = api.read(*job.problem, job.options)[1].features
    if features.responses and intercept_file:
        raise InputError("for several responses or classes, put the intercepts in the path's file")
    names: list[Any] = list(features.entries if features.responses else map(str, features.names))
    knots, intercepts = (
        None if file is None else read_vector(file, job.dialect)
        for file in (knot_file, intercept_file)
    )
    parameter = "lam" if keywords["lam"] is None else "s"
    if keywords["bounds"]:
        parameter = "bound"
    if features.responses is None:
        layouts = read_layouts(job.files[1], names, knots, parameter, job.dialect)
    else:
        layouts = read_matrix_layouts(job.files[1], features, knots, parameter, job.dialect)
    if keywords["convention"] is None and (convention := layouts[0].convention) is not None:
        note(f"{job.files[1]} says that its knots are{scale_words(convention)}")
        keywords = keywords | {"convention": convention}
    layout, report = _best_layout(
        job, [_with_intercepts(one, intercepts) for one in layouts], keywords
    )
    if len(layouts) > 1:
        choice = f" (the best of {len(layouts)} layouts that fit; names would decide it)"
        layout = layout._replace(description=layout.description + choice)
    return layout, names, report.noting(*_rounding_advice(layout, report))


def _with_intercepts(layout: PathLayout, intercepts: Array | None) -> PathLayout:
    if intercepts is not None and layout.intercepts is not None:
        raise InputError("the path already holds intercepts, so leave --intercepts out")
    return layout if intercepts is None else layout._replace(intercepts=intercepts)


def _best_layout(
    job: Job, layouts: list[PathLayout], keywords: dict[str, Any]
) -> tuple[PathLayout, GradedReport]:
    """Return the first layout in which the path passes, or else the one that is least wrong."""
    tried = []
    for one in layouts:
        if one.lacks_last_knot and keywords["convention"] == "lars":
            one = one._replace(knots=one.knots[:-1])  # `verify` works it out from the last row.
        rows = one.knots, one.coefs, one.intercepts
        report = api.verify(*job.problem, *rows, **{**keywords, **job.options})
        if report.ok:
            return one, report
        tried.append((one, report))

    def badness(report: Report) -> tuple[bool, bool, float]:
        """Rank by the verdict, then by whether a note explains it, then by the violations."""
        explained = any(note.startswith(("It would", "Every listed")) for note in report.notes)
        size = sum(min(failure.size, 1.0) for failure in report.failures)
        return report.verdict == "wrong", not explained, size

    return min(tried, key=lambda pair: badness(pair[1]))


def _rounding_advice(layout: PathLayout, report: Report) -> list[str]:
    """Return a note if the file has so few digits that rounding could explain the failure."""
    if report.ok or any("rounded to" in note for note in report.notes):
        return []
    values = np.append(layout.knots, layout.coefs[layout.coefs != 0][:1000])
    digits = max(len(f"{abs(x):.14e}".split("e")[0].rstrip("0")) - 1 for x in values)
    # The conditions magnify rounding, most of all where lam is small.
    if digits > _FEW_DIGITS or report.max_violation > min(10.0 ** (4 - digits), 0.1):
        return []
    return [
        f"The file holds {digits} significant digits, so this may be rounding: "
        "write 15 or more, or pass --accept-near."
    ]


def _grade_json(report: GradedReport) -> Document:
    table = report.table.to_dict("records")
    event = report.first_missed
    missed = event and {"at": event.at, "kind": event.kind, "names": list(map(str, event.names))}
    figures = {"verdict": report.verdict, "objective_gap": report.objective_gap}
    return {**figures, "first_missed": missed, "table": table}


def _gap_table(report: GradedReport) -> tuple[list[str], list[list[object]]]:
    def plain(cell: object) -> object:
        return ", ".join(map(str, cell)) if isinstance(cell, tuple) else cell

    table = report.table
    return list(table), [list(map(plain, row)) for row in table.itertuples(index=False)]


def _cell(value: object) -> object:
    return str(value) if isinstance(value, tuple) else value


def _failure_table(report: Report) -> tuple[list[str], list[list[object]]]:
    fields = [field.name for field in dataclasses.fields(Failure) if field.name != "between"]
    rows = [
        [*(_cell(getattr(failure, name)) for name in fields), *(failure.between or (None, None))]
        for failure in report.failures
    ]
    return [*fields, "between", "and"], rows
