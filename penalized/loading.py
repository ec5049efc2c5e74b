"""`load`, which reads any saved result."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .arguments import File, documented
from .files import saving
from .files.documents import Document
from .programs.critical_regions import read_regions
from .programs.traces import read_trace
from .results.fit import read_fit
from .results.loaded import read_path
from .tuning.plane.solutions import read_surface
from .tuning.result import read_tuning

_READERS: dict[str, Callable[[Document], object]] = {
    "fit": read_fit,
    "path": read_path,
    "tuning": read_tuning,
    "trace": read_trace,
    "grid trace": partial(read_trace, is_grid=True),
    "regions": read_regions,
    "surface": read_surface,
}


@documented
def load(file: File) -> Any:
    """Read a result that its `save` wrote. Nothing in the file is run as code.

    The training data are not saved. So a loaded grid cannot solve between its values, and between
    the knots of a loaded exact path the `objective` is NaN. A method that held your own functions
    comes back as its description, and cannot be solved again.

    Parameters
    ----------
    file : str or path
        The JSON file, from this release or any earlier one.

    Returns
    -------
    Fit, Tuning, Path, Trace, Regions or SolutionSurface
        Whichever was saved.

    Raises
    ------
    InputError
        If the file is damaged, is of another kind, or needs a newer release.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import tempfile
    >>> import penalized as pz
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pz.path(pz.Lasso(), None, [6, 7]).save(f"{folder}/path.json")
    ...     pz.load(f"{folder}/path.json").at(4.5).coef
    array([1.5, 2.5])
    """
    return saving.load(file, _READERS)
