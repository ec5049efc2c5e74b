"""`load`: any saved result."""

import os
from typing import Any

from .files import saving
from .programs import read_trace
from .results.fit import read_fit
from .results.loaded import read_path


def load(file: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote of a fit, a path or a trace. Nothing in the file is run as code.

    The training data are not saved. So a loaded grid cannot solve between its values, and between
    the knots of a loaded exact path `objective` is NaN. A method that held your own functions comes
    back as its description, and cannot be solved again.

    Raises
    ------
    InputError : if the file is damaged, is of another kind, or needs a newer release.
    """
    return saving.load(file, {"fit": read_fit, "path": read_path, "trace": read_trace})
