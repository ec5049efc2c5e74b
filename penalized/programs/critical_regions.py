"""What `regions` returns."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from penalized_problems.core import checks
from penalized_problems.core.trees import brief

from ..arrays import Array, Indices, without_negative_zero
from ..attempts import Attempt
from ..check import Report
from ..check.planar import point_report
from ..cone.planar import STATUSES, PlanarProgram, Tiles, is_near_axis, units_of
from ..errors import InputError, SolveError
from ..files import saving
from ..files.documents import Document, read_report, write_report
from ..files.tiles import read_tiles, write_tiles
from ..results.locating import Locator
from ..results.polygons import Polygon
from ..solving.conic import ConeRequest, solve_cone_program
from .details import read_vocabulary, write_vocabulary
from .names import Key, Quantity, Vocabulary
from .parameters import ParameterValue
from .statement import ProblemStatement

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The values of the two Parameters: in the order of `ranges`, or by Parameter or name.
Place: TypeAlias = Sequence[float] | Array | Mapping[cp.Parameter | str, float]
#: A plot evaluates a cvxpy expression, which is slow, at about this many points.
_POINTS_DRAWN = 4000


class AffineLaw(NamedTuple):
    """The function  gain @ point + offset.  `gain` has a last axis for the two Parameters."""

    gain: Array
    offset: Array


class PlanarSource(NamedTuple):
    """What is needed to check or to solve the problem at one point."""

    statement: ProblemStatement
    program: PlanarProgram
    #: The polygons as they were certified, with laws for the program's own x and z.
    tiles: Tiles


@dataclass(frozen=True, eq=False, repr=False)
class Region(Polygon):
    """One of `Regions.polygons`: a `Polygon`, with the affine solution and duals on it.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> x, a, b = cp.Variable(name="x"), cp.Parameter(), cp.Parameter()
    >>> floor = x >= 2 * a + b + 1
    >>> plane = pz.regions(cp.Problem(cp.Minimize(3 * x), [floor]), {a: (0, 1), b: (0, 1)})
    >>> plane.polygons
    [Optimal on (0, 0), (1, 0), (1, 1), (0, 1)]
    """

    _tiles: Tiles
    _number: int
    _vocabulary: Vocabulary

    def law(self, variable: Quantity) -> AffineLaw:
        """Return a variable on this polygon as an affine function of the two Parameters.

        Parameters
        ----------
        variable : cvxpy.Expression or str
            A variable, its name, the name of one entry, or an affine expression such as ``u[0]``.

        Returns
        -------
        gain, offset : ndarray
            The value at a point is ``gain @ point + offset``.

        Raises
        ------
        InputError
            If the expression is not affine in the problem's variables.
        SolveError
            If the problem has no optimum on this polygon.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, a, b = cp.Variable(name="x"), cp.Parameter(), cp.Parameter()
        >>> floor = x >= 2 * a + b + 1
        >>> plane = pz.regions(cp.Problem(cp.Minimize(3 * x), [floor]), {a: (0, 1), b: (0, 1)})
        >>> gain, offset = plane.polygons[0].law(x)
        >>> gain.tolist(), float(offset)
        ([2.0, 1.0], 1.0)
        """
        vocabulary = self._vocabulary
        offset, *slopes = self._rows()
        if isinstance(variable, str | cp.Variable):
            value, *rates = (vocabulary.value(variable, row) for row in (offset, *slopes))
            return AffineLaw(np.stack(rates, axis=-1), value)
        if not _has_law(variable):
            raise InputError(f"`{brief(variable)}` is not affine in the variables alone")
        constant = vocabulary.value(variable, 0 * offset)
        # A long step keeps the digits of the slopes, whatever the size of the constant.
        step = 2.0**100
        rates = [(vocabulary.value(variable, step * row) - constant) / step for row in slopes]
        return AffineLaw(np.stack(rates, axis=-1), vocabulary.value(variable, offset))

    def dual_law(self, constraint: Key) -> AffineLaw:
        """Return a constraint's multipliers on this polygon, which are affine in the Parameters.

        Parameters
        ----------
        constraint : cvxpy.Constraint or str
            The constraint, its label, or the name of one entry.

        Returns
        -------
        gain, offset : ndarray
            The multipliers at a point are ``gain @ point + offset``, with cvxpy's signs.

        Raises
        ------
        InputError
            If the constraint is not the problem's.
        SolveError
            If the problem has no optimum on this polygon.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, a, b = cp.Variable(name="x"), cp.Parameter(), cp.Parameter()
        >>> floor = x >= 2 * a + b + 1
        >>> plane = pz.regions(cp.Problem(cp.Minimize(3 * x), [floor]), {a: (0, 1), b: (0, 1)})
        >>> float(plane.polygons[0].dual_law(floor).offset)
        3.0
        """
        duals = self._rows()[:, _dual_columns(self._vocabulary)]
        value, *rates = (np.asarray(self._vocabulary.dual(constraint, row)) for row in duals)
        return AffineLaw(np.stack(rates, axis=-1), value)

    def _rows(self) -> Array:
        """Return the law's value where both Parameters are zero, and its two derivatives."""
        if self.status != "optimal":
            raise SolveError(f"the problem is {self.status} on this polygon")
        rows = self._tiles.law(self._number)
        rows[0] -= self._tiles.centres[self._number] @ rows[1:]
        return without_negative_zero(rows)


def _has_law(what: Quantity) -> bool:
    """Return whether a quantity is affine in the variables, and holds no Parameter."""
    is_affine = isinstance(what, cp.Expression) and what.is_affine() and not what.parameters()
    return is_affine or isinstance(what, str | cp.Variable)


def _scalar(what: Quantity | Key, value: Array) -> float:
    if value.size != 1:
        raise InputError(f"what must be a scalar, but `{brief(what)}` has {value.size} entries")
    return value.item()


def _dual_columns(vocabulary: Vocabulary) -> slice:
    """Return where a law has its duals. The variables come first, and a ray's margin last."""
    return slice(len(vocabulary.variables.names), -1)


@dataclass(frozen=True, eq=False, repr=False)
class Regions:
    """The solution of a cvxpy problem, and its duals, all over a box of two Parameters.

    `regions` returns one. A point is a pair of values, in the order in which `ranges` had them,
    or a mapping from the two Parameters or their names. Where the solution jumps at an edge, the
    value there is that of either side.

    Attributes
    ----------
    certificate : Report
        The checker's verdict on every polygon, and on how they cover the box. Its `complete` is
        False if a limit left part of the box unexplored.
    attempts : tuple of Attempt
        The engines that were tried, in order. It is empty after loading from a file.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> x, a, b = cp.Variable(name="x"), cp.Parameter(name="a"), cp.Parameter(name="b")
    >>> cap = x <= b
    >>> plane = pz.regions(cp.Problem(cp.Maximize(x), [cap, x >= a]), {a: (0, 4), b: (0, 4)})
    >>> plane
    Regions: 1 optimal and 1 infeasible polygons
    """

    certificate: Report
    attempts: tuple[Attempt, ...]
    _parameters: tuple[ParameterValue, ...]
    #: The range of each Parameter, in a row.
    _box: Array
    _tiles: Tiles
    _vocabulary: Vocabulary
    #: The problem, which is not saved.
    _source: PlanarSource | None = None

    @property
    def polygons(self) -> list[Region]:
        """The certified polygons, with those on which the problem is infeasible or unbounded."""
        return list(
            map(self._region, np.flatnonzero(self._tiles.statuses != "unexplored").tolist())
        )

    def locate(self, point: Place) -> Region:
        """Return the polygon that holds a point. On an edge, one with an optimum is preferred.

        Parameters
        ----------
        point : pair of float, or mapping
            The values of the two Parameters.

        Returns
        -------
        Region
            Its `law` gives the solution nearby.

        Raises
        ------
        InputError
            If the point is outside the box.
        SolveError
            If a limit left the point unexplored.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, a, b = cp.Variable(name="x"), cp.Parameter(name="a"), cp.Parameter(name="b")
        >>> plane = pz.regions(cp.Problem(cp.Maximize(x), [x <= b, x >= a]), {a: (0, 4), b: (0, 4)})
        >>> plane.locate((1, 3))
        Optimal on (0, 0), (4, 4), (0, 4)
        """
        t = self._checked(point)
        k, _ = self._polygon_at(t)
        if self._tiles.statuses[k] == "unexplored":
            raise self._no_solution("unexplored", t)
        return self._region(k)

    def status(self, point: Place) -> str:
        """Return whether the problem has an optimum at a point.

        Parameters
        ----------
        point : pair of float, or mapping
            The values of the two Parameters.

        Returns
        -------
        str
            "optimal", "infeasible" or "unbounded"; or "unexplored" if a limit was reached first.

        Raises
        ------
        InputError
            If the point is outside the box.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, a, b = cp.Variable(name="x"), cp.Parameter(name="a"), cp.Parameter(name="b")
        >>> plane = pz.regions(cp.Problem(cp.Maximize(x), [x <= b, x >= a]), {a: (0, 4), b: (0, 4)})
        >>> plane.status((2, 2)), plane.status({"a": 3, "b": 2})
        ('optimal', 'infeasible')
        """
        return self._answer(self._checked(point))[0]

    def value(self, expression: Quantity, point: Place) -> Array:
        """Evaluate a variable, or any expression in the variables, at the solution for one point.

        Parameters
        ----------
        expression : cvxpy.Expression, cvxpy objective or str
            What to evaluate, or the name of a variable or of one entry.
        point : pair of float, or mapping
            The values of the two Parameters.

        Returns
        -------
        ndarray
            The value, in the expression's shape.

        Raises
        ------
        InputError
            If the point is outside the box, or the expression is not the problem's.
        SolveError
            If the `status` there is not "optimal".

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, a, b = cp.Variable(name="x"), cp.Parameter(name="a"), cp.Parameter(name="b")
        >>> plane = pz.regions(cp.Problem(cp.Maximize(x), [x <= b, x >= a]), {a: (0, 4), b: (0, 4)})
        >>> float(plane.value(x - a, (1, 3)).round(9))
        2.0
        """
        t = self._checked(point)
        return self._vocabulary.value(expression, self._solution(t), t)

    def dual(self, constraint: Key, point: Place) -> Array:
        """Return a constraint's multipliers at one point, which cvxpy calls its `dual_value`.

        Parameters
        ----------
        constraint : cvxpy.Constraint or str
            The constraint, its label, or the name of one entry.
        point : pair of float, or mapping
            The values of the two Parameters.

        Returns
        -------
        ndarray
            The multipliers, in the constraint's shape and with cvxpy's signs.

        Raises
        ------
        InputError
            If the point is outside the box, or the constraint is not the problem's.
        SolveError
            If the `status` there is not "optimal".

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, a, b = cp.Variable(name="x"), cp.Parameter(name="a"), cp.Parameter(name="b")
        >>> cap = x <= b
        >>> plane = pz.regions(cp.Problem(cp.Maximize(x), [cap, x >= a]), {a: (0, 4), b: (0, 4)})
        >>> float(plane.dual(cap, (1, 3)))
        1.0
        """
        solution = self._solution(self._checked(point))
        duals = solution[_dual_columns(self._vocabulary)]
        return np.asarray(self._vocabulary.dual(constraint, duals))

    def plot(
        self, what: Quantity | cp.Constraint | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the polygons, and hatch those on which there is no optimum.

        Parameters
        ----------
        what : cvxpy.Expression, cvxpy objective, cvxpy.Constraint or str, optional
            A scalar to shade by, or a constraint with one entry for its dual. The default is the
            number of inequalities whose multiplier is not zero.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If `what` is not part of the problem, or has several entries.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, a, b = cp.Variable(name="x"), cp.Parameter(name="a"), cp.Parameter(name="b")
        >>> plane = pz.regions(cp.Problem(cp.Maximize(x), [x <= b, x >= a]), {a: (0, 4), b: (0, 4)})
        >>> ax = plane.plot(x)
        """
        from ..drawing.planes import PlaneAxes, Shading, draw_plane

        if what is None:
            shading = Shading("binding constraints", self._binding, is_count=True)
        elif isinstance(what, cp.Constraint) or (
            isinstance(what, str) and not self._vocabulary.variables.matches(what)
        ):
            heights = partial(self._affine_heights, Region.dual_law, what)
            shading = Shading(f"dual value of {brief(what)}", heights)
        elif _has_law(what):
            shading = Shading(brief(what), partial(self._affine_heights, Region.law, what))
        else:
            name = "objective" if isinstance(what, cp.Minimize | cp.Maximize) else brief(what)
            shading = Shading(name, partial(self._heights, what), points=_POINTS_DRAWN)
        across, up = (parameter.name for parameter in self._parameters)
        return draw_plane(self._tiles, shading, PlaneAxes(across, up), ax)

    def _binding(self, numbers: Indices, _: Array) -> Array:
        """Return how many inequalities have a multiplier on each of these polygons."""
        duals = _dual_columns(self._vocabulary)
        senses = np.array(self._vocabulary.senses)
        laws = (self._tiles.law(k)[:, duals] for k in numbers)
        return np.array([law[:, senses != "=="].any(axis=0).sum() for law in laws])

    def _affine_heights(
        self, law_of: Callable[[Region, Key], AffineLaw], what: Key, numbers: Indices, points: Array
    ) -> Array:
        """Return a scalar that has a law, at one point of each of these polygons."""
        distinct, rows = np.unique(numbers, return_inverse=True)
        laws = [law_of(self._region(k), what) for k in distinct]
        offsets = np.array([_scalar(what, law.offset) for law in laws])
        gains = np.array([law.gain.ravel() for law in laws])
        return offsets[rows] + (gains[rows] * points).sum(axis=1)

    def _heights(self, what: Quantity, numbers: Indices, points: Array) -> Array:
        """Return any scalar expression at one point of each of these polygons."""
        value = self._vocabulary.value
        pairs = zip(numbers, points, strict=True)
        return np.array([_scalar(what, value(what, self._tiles.value(k, t), t)) for k, t in pairs])

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the polygons to a JSON file, for `penalized.load`. The problem itself is not saved.

        Parameters
        ----------
        file : str or path
            Where to write. An existing file is replaced.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> import tempfile
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> x, a, b = cp.Variable(name="x"), cp.Parameter(name="a"), cp.Parameter(name="b")
        >>> plane = pz.regions(cp.Problem(cp.Maximize(x), [x <= b, x >= a]), {a: (0, 4), b: (0, 4)})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     plane.save(f"{folder}/regions.json")
        ...     pz.load(f"{folder}/regions.json")
        Regions: 1 optimal and 1 infeasible polygons
        """
        axes = zip(self._parameters, self._box.tolist(), strict=True)
        document = {
            "certificate": write_report(self.certificate),
            "axes": [
                {"name": parameter.name, "shape": list(parameter.origin.shape), "range": ends}
                for parameter, ends in axes
            ],
            "polygons": write_tiles(self._tiles),
        }
        saving.save("regions", document | write_vocabulary(self._vocabulary), file)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._tiles)

    @cached_property
    def _units(self) -> Array:
        return units_of(self._box.T)

    def _region(self, k: int) -> Region:
        tiles = self._tiles
        return Region(tiles.polygon(k).copy(), tiles.statuses[k], tiles, k, self._vocabulary)

    def _checked(self, point: Place) -> Array:
        """Return a point as a pair of numbers. Raises InputError unless it is in the box."""
        parameters = self._parameters
        values = point
        if isinstance(point, Mapping):
            values = [
                value
                for one in parameters
                for key, value in point.items()
                if (one.is_of(key) if isinstance(key, cp.Parameter) else key == one.name)
            ]
        if np.shape(np.array(values, object)) != (2,) or len(point) != 2:
            names = " and ".join(parameter.name for parameter in parameters)
            raise InputError(f"a point must have one value for each of {names}, not {point!r}")
        each = zip(parameters, values, self._box, strict=True)
        return np.array([checks.number(one.name, value, *ends) for one, value, ends in each])

    def _polygon_at(self, t: Array) -> tuple[int, bool]:
        """Return the polygon that holds a point, and whether it proves its status there."""

        def is_proved(k: int) -> bool:
            # The last entry of a law is the margin of its ray, which may fall to 0 on an edge.
            return self._tiles.statuses[k] == "optimal" or self._tiles.value(k, t)[-1] > 0

        if is_proved(k := self._locator.find(t)):
            return k, True
        neighbours = filter(is_proved, self._locator.touching(t).tolist())
        return next(((other, True) for other in neighbours), (k, False))

    def _answer(self, t: Array) -> tuple[str, Array]:
        """Return the status at a point, and the entries of the variables and the duals."""
        k, is_proved = self._polygon_at(t)
        status = self._tiles.statuses[k]
        source = self._source
        if is_proved and source is not None and is_near_axis(t, self._units):
            is_proved = point_report(source.program, source.tiles, k, t).ok
        if is_proved or status == "unexplored":
            return status, self._tiles.value(k, t)
        # No polygon shows optima that fill only a line, a point or a very thin region.
        if source is None:
            raise SolveError(
                f"{self._described(t)} is on the edge of an {status} polygon, where the problem "
                "may have an optimum. A saved result cannot tell: solve the problem there"
            )
        statement, program, _ = source
        status, point, _ = solve_cone_program(ConeRequest(program.at(t), None)).candidate
        if point is None:
            return status, np.empty(0)
        return status, np.hstack([statement.canonical.values(point.x), statement.duals(point.z), 0])

    def _solution(self, t: Array) -> Array:
        status, entries = self._answer(t)
        if status != "optimal":
            raise self._no_solution(status, t)
        return without_negative_zero(entries)

    def _no_solution(self, status: str, t: Array) -> SolveError:
        if status == "unexplored":
            return SolveError(f"{self._described(t)} is unexplored. {self.certificate.notes[0]}")
        return SolveError(f"the problem is {status} at {self._described(t)}")

    def _described(self, t: Array) -> str:
        pairs = zip(self._parameters, t, strict=True)
        return ", ".join(f"{parameter.name} = {value:g}" for parameter, value in pairs)

    def __repr__(self) -> str:
        counts = Counter(self._tiles.statuses)
        parts = [f"{counts[status]} {status}" for status in STATUSES[:-1] if counts[status]]
        ending = "" if self.certificate.complete else ", and the rest of the box is unexplored"
        listed = " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
        return f"Regions: {listed} polygons{ending}"


def read_regions(document: Document) -> Regions:
    """Return the result that `Regions.save` wrote."""
    vocabulary = read_vocabulary(document)
    axes = document["axes"]
    width = len(vocabulary.variables.names) + len(vocabulary.constraints.names) + 1
    parameters = tuple(
        ParameterValue(axis["name"], np.zeros(axis["shape"]), np.zeros(0)) for axis in axes
    )
    box = np.array([axis["range"] for axis in axes], dtype=float).reshape(2, 2)
    tiles = read_tiles(document["polygons"], width)
    return Regions(read_report(document["certificate"]), (), parameters, box, tiles, vocabulary)
