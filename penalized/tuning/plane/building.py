"""`surface`: the exact solutions of a method over lam and a second parameter."""

from collections.abc import Mapping, Sequence
from typing import Unpack

from penalized_problems.core import Method, checks
from penalized_solvers import deadlines

from ...arguments import Design, Response, documented
from ...attempts import recording
from ...calls import public_call
from ...data import Data, Options, read
from ...errors import InputError
from ...solving.planes.methods import PlaneLimits, plane_in_stages, plane_over_setting
from ...solving.planes.tiling import checked_count, checked_range
from ..search import learned_driver
from .solutions import SolutionSurface


@documented
def surface(
    method: Method,
    X: Design,
    y: Response,
    *,
    over: Mapping[str, Sequence[float]] | None = None,
    lam_min: float = 0.0,
    lam_max: float | None = None,
    max_regions: int | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> SolutionSurface:
    """Find the certified solutions for all lam and s, or for all lam and one setting.

    Where a method is an LP or QP, the plane of two parameters falls into polygons, on each of which
    the coefficients are affine. Every polygon is checked, and so is that they cover the plane.

    Parameters
    ----------
    method : Method
        A two-stage method whose stages are LPs or QPs: ``VisaD()``, ``DoubleDantzig()``,
        ``RelaxedLasso()`` or your own. With `over`, any method that is an LP or QP in lam and the
        setting.
    {X}
    {y}
    over : mapping of str to (float, float), optional
        One of the method's settings, with its least and its greatest value, such as
        ``{"psi": (0, 2)}``. It must enter affinely, either alone or times lam.
    lam_min : float, default 0
        The least lam. Most polygons lie at small lam.
    lam_max : float, optional
        The greatest lam. The default is the lam below which the solution starts to change, or with
        `over` the larger of those at the two ends of the setting's range.
    max_regions : int, optional
        Stop after this many polygons.
    time_limit : float, optional
        The seconds after which to stop. Either limit keeps the polygons that have been certified,
        and ``certificate.complete`` is then False.
    {options}

    Returns
    -------
    SolutionSurface
        Its `at` gives the `Fit` at any point, and `best` the one with the least validation error.

    Raises
    ------
    InputError
        If an argument is not valid, or the method is not an LP or QP in the two parameters.
    SolveError
        If no engine's polygons can be certified, or the time passes before the first is. A
        two-stage method that fails only below some lam is returned, and is incomplete.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.surface(pz.VisaD(), None, [5, 1]).at(2, 1.5).coef.round(9)
    array([4.5, 0. ])
    >>> pz.surface(pz.Oscar(0.0), None, [5, 4.5], over={"psi": (0, 2)}).at(1, 1).coef.round(9)
    array([3.25, 3.25])
    """
    if "convention" in options:
        raise InputError("surface takes no convention: its lam is always on the scale of penalized")
    limits = PlaneLimits(
        checks.number("lam_min", lam_min),
        None if lam_max is None else checks.number("lam_max", lam_max, strict=True),
        checked_count(max_regions),
    )
    with public_call("Exploring", time_limit, goal="any polygon was certified"):
        return surface_on(*read(method, X, y, options), over, limits)


def surface_on(
    method: Method, data: Data, over: Mapping[str, Sequence[float]] | None, limits: PlaneLimits
) -> SolutionSurface:
    """Do the work of `surface` on data that have been read."""
    if over is not None and not (isinstance(over, Mapping) and len(over) == 1):
        raise InputError(
            f"over must map one setting to its range, as {{'psi': (0, 2)}}, not {over!r}"
        )
    deadlines.check()
    driver = learned_driver(method, data)
    with recording() as attempts_made:
        if over is None:
            plane = plane_in_stages(driver, limits)
        else:
            ((name, ends),) = over.items()
            plane = plane_over_setting(driver, str(name), checked_range(name, ends), limits)
    return SolutionSurface(driver.method, tuple(attempts_made), driver.data, plane)
