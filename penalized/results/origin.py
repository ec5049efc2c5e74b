"""What a result says of how it was found."""

from penalized_problems.core import Method

from ..data import Data
from ..declarations import is_built_in
from ..solving.preparation import form_of


def form_name(method: Method, data: Data) -> str | None:
    form = form_of(method, data)
    return None if form is None else type(form).__name__


def engine_line(method: Method, engine: str, form: str | None) -> list[str]:
    """For a user's own method, whose speed depends on what was recognised in it."""
    if is_built_in(method) or engine == "path":
        return []
    return [f"Engine: {engine}. Form: {form or 'none'}."]
