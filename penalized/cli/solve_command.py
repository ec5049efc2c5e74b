"""The options of `penalized solve`. Nothing numerical may be imported here."""

import typer

commands = typer.Typer()
