"""Commands and their options. The numerical libraries load only once a command runs."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def _about() -> None:
    """Sparse regression: declared in cvxpy, traced exactly, and certified."""


@app.command()
def demo(
    plot: Annotated[Path, typer.Option(help="Where to write the picture.")] = Path(
        "penalized-demo.png"
    ),
) -> None:
    """Check cvxpy's solutions against the exact paths, on the diabetes data."""
    from .demo import run_demo

    raise typer.Exit(0 if run_demo(plot) else 1)


def main() -> None:
    try:
        app(prog_name="penalized")
    except OSError as error:
        typer.echo(f"Error: {error}", err=True)
        raise SystemExit(2) from None
