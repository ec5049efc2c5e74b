"""`penalized demo`: cross-check the lasso, the Dantzig selector and VISA_D on diabetes data."""

from pathlib import Path

from matplotlib.figure import Figure
from rich import box
from rich.console import Console
from rich.table import Table
from sklearn.datasets import load_diabetes

from penalized_problems import Dantzig, Lasso, VisaD

from .. import progress
from ..agreement import Crosscheck, crosscheck
from ..plots import plot_crosscheck

#: At this lam, VISA_D has knots in both of its stages.
_VISA_LAM = 15.0


def run_demo(picture: Path) -> bool:
    """Print the table and write the picture. Returns whether everything agrees."""
    console = Console(markup=False, highlight=False)
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    console.print(f"Diabetes data (Efron et al. 2004): {len(X)} patients, {X.shape[1]} variables.")
    with progress.task("Solving and tracing"):
        checks = {
            "Lasso": crosscheck(Lasso(), X, y),
            "Dantzig": crosscheck(Dantzig(), X, y),
            f"VISA_D, lam={_VISA_LAM:g}": crosscheck(VisaD(), X, y, _VISA_LAM),
        }
    console.print(_table(checks))
    entries = [str(event.name) for event in checks["Lasso"].path.events if event.kind == "enter"]
    console.print(f"Order of entry in the lasso: {', '.join(entries)}")
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    for check, ax in zip(checks.values(), figure.subplots(1, len(checks)), strict=True):
        plot_crosscheck(check, ax, log=check.path.lam is None)
    figure.savefig(picture, dpi=110)
    console.print(f"Wrote {picture}", soft_wrap=True)
    return all(checks.values())


def _table(checks: dict[str, Crosscheck]) -> Table:
    table = Table("Method", title="cvxpy points against exact paths", box=box.SIMPLE_HEAD)
    for heading in ("Knots", "Points", "Coef. gap", "Obj. gap", "Violation", "Agree"):
        table.add_column(heading, justify="right")
    for name, check in checks.items():
        figures = check.max_coef_gap, check.max_objective_gap, check.path.certificate.max_violation
        counts = str(len(check.path)), str(len(check.fits))
        table.add_row(name, *counts, *(f"{x:.0e}" for x in figures), "yes" if check.ok else "NO")
    table.caption = "Gaps and the path's largest optimality violation are relative."
    return table
