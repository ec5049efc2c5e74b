"""The parts of a trace: its solution, duals, events and objective values.

All but the solution are computed when they are first asked for. The functions at the end write the
parts to a file and read them back, in the format that docs/programs.md describes.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from penalized_solvers.homotopy.knots import true_knots

from ..arrays import Array
from ..check.derived import is_same_path
from ..cone import ParametricProgram
from ..files.documents import Document
from ..files.values import decode, encode
from ..solving.paths.parametric import Vertices
from ..solving.run import optional
from .events import TraceEvent, events_of
from .names import Directory, Item, Vocabulary
from .parameters import ParameterValue
from .statement import ProblemStatement


@dataclass(frozen=True)
class PiecewiseLinear:
    """A path, given by a row for each knot in the order of travel. A jump is a repeated knot."""

    knots: Array
    rows: sparse.csr_array

    @classmethod
    def through(cls, t: Array, points: Array, scales: Array) -> "PiecewiseLinear":
        """Return the path through the points, without those at which it goes straight on.

        A point is dropped only if the checker agrees that the path stays the same. `scales` are the
        scales of the columns.
        """
        nonzeros = np.flatnonzero(points)
        starts = np.searchsorted(nonzeros, points.shape[1] * np.arange(len(t) + 1))
        columns = nonzeros % max(points.shape[1], 1)
        rows = sparse.csr_array((points.ravel()[nonzeros], columns, starts), points.shape)

        with optional():  # If this fails, the path merely keeps some needless knots.
            is_knot = true_knots(t, rows, 1 / scales, False)
            kept = np.flatnonzero(is_knot)
            has_ends = is_knot[0] and t[kept[-1]] == t[-1]
            if len(kept) < len(t) and has_ends and is_same_path(t, points, 1 / scales, is_knot):
                return cls(t[kept], rows[kept])
        return cls(t, rows)

    def row(self, k: int) -> Array:
        """Return the point at knot k."""
        point = np.zeros(self.rows.shape[1])
        span = slice(*self.rows.indptr[k : k + 2])
        point[self.rows.indices[span]] = self.rows.data[span]
        return point

    def at(self, t: float) -> Array:
        """Return the point at t, or a jump's first side. The last piece goes on beyond its end."""
        knots = self.knots
        sense = 1 if knots[-1] > knots[0] else -1
        k = min(int(np.searchsorted(sense * knots, sense * t)), len(knots) - 1)
        if k == 0 or knots[k] in (t, knots[k - 1]):
            return self.row(k)
        previous_row = self.row(k - 1)
        fraction = (t - knots[k - 1]) / (knots[k] - knots[k - 1])
        return previous_row + fraction * (self.row(k) - previous_row)


@dataclass(frozen=True)
class LoadedDetails:
    """The parts as read from a file. `objectives` has a value for each knot of the solution."""

    vocabulary: Vocabulary
    duals: PiecewiseLinear
    events: list[TraceEvent]
    objectives: Array


@dataclass(frozen=True)
class LazyDetails:
    """The attributes of `LoadedDetails`, each computed from the path when it is first read."""

    statement: ProblemStatement
    program: ParametricProgram
    path: Vertices
    solution: PiecewiseLinear

    @property
    def vocabulary(self) -> Vocabulary:
        return self.statement.vocabulary

    @cached_property
    def duals(self) -> PiecewiseLinear:
        statement = self.statement
        # An entry that has no row gets the scale 1.
        scales = statement.table.pick(statement.canonical.row_scales) + ~statement.table.present
        return PiecewiseLinear.through(self.path.t, statement.duals(self.path.z), scales)

    @cached_property
    def events(self) -> list[TraceEvent]:
        knots = self.solution.knots
        inner_knots = knots[(knots != knots[0]) & (knots != knots[-1])]
        return events_of(self.statement, self.program, self.path, inner_knots)

    @cached_property
    def objectives(self) -> Array:
        rows = enumerate(self.solution.knots)
        return np.array([self.statement.objective_at(self.solution.row(k), t) for k, t in rows])


def _numbers(values: object) -> Array:
    return np.array(decode(values), dtype=float)


def write_piecewise(path: PiecewiseLinear) -> Document:
    """Return a path as it is stored in a file."""
    return {"knots": encode(path.knots.tolist()), "rows": encode(path.rows)}


def read_piecewise(document: Document, width: int) -> PiecewiseLinear:
    """Return a stored path. Raises ValueError unless each knot has a row of `width` entries."""
    knots = _numbers(document["knots"])
    rows = decode(document["rows"])
    if not len(knots) or rows.shape != (*knots.shape, width):
        raise ValueError(f"a path must have a row of {width} entries for each knot")
    return PiecewiseLinear(knots, rows)


def write_details(details: LazyDetails | LoadedDetails) -> Document:
    """Return a trace's names, duals, objectives and events, as they are stored in a file."""
    return write_vocabulary(details.vocabulary) | {
        "duals": write_piecewise(details.duals),
        "objectives": encode(details.objectives.tolist()),
        "events": [list(event) for event in details.events],
    }


def read_details(document: Document) -> LoadedDetails:
    """Return what `write_details` stored. Raises ValueError or KeyError if it is damaged."""
    vocabulary = read_vocabulary(document)
    return LoadedDetails(
        vocabulary,
        read_piecewise(document["duals"], len(vocabulary.constraints.names)),
        [TraceEvent(float(at), kind, name) for at, kind, name in document["events"]],
        _numbers(document["objectives"]),
    )


def write_vocabulary(vocabulary: Vocabulary) -> Document:
    """Return a problem's names and its Parameters' values, as they are stored in a file."""
    return {
        "variables": list(map(_write_item, vocabulary.variables.items)),
        "constraints": list(map(_write_item, vocabulary.constraints.items)),
        "senses": list(vocabulary.senses),
        "parameters": list(map(_write_parameter, vocabulary.parameters)),
    } | ({"traced_cost": list(vocabulary.traced_cost)} if vocabulary.traced_cost else {})


def read_vocabulary(document: Document) -> Vocabulary:
    """Return what `write_vocabulary` stored."""
    constraints = _read_directory("constraint", document["constraints"])
    if len(document["senses"]) != len(constraints.names):
        raise ValueError("it needs a sense for each entry of the constraints")
    parameters = tuple(map(_read_parameter, document["parameters"]))
    variables = _read_directory("variable", document["variables"])
    cost = document.get("traced_cost")
    traced_cost = None if cost is None else (int(cost[0]), float(cost[1]))
    return Vocabulary(variables, constraints, tuple(document["senses"]), parameters, traced_cost)


def _write_parameter(value: ParameterValue) -> Document:
    origin, rate = encode(value.origin.tolist()), encode(value.rate.tolist())
    listed = {"listed": [encode(part.tolist()) for part in value.listed]} if value.listed else {}
    return {"name": value.name, "origin": origin, "rate": rate} | listed


def _read_parameter(part: Document) -> ParameterValue:
    grid_and_values = [_numbers(numbers) for numbers in part.get("listed", ())]
    listed = (grid_and_values[0], grid_and_values[1]) if grid_and_values else None
    origin, rate = _numbers(part["origin"]), _numbers(part["rate"])
    return ParameterValue(part["name"], origin, rate, listed=listed)


def _write_item(item: Item) -> Document:
    shape = list(map(int, item.shape))
    entries = list(item.entries)
    parts = {"parts": [list(map(int, part)) for part in item.parts]} if item.parts else {}
    return {"name": item.name, "shape": shape, "entries": entries, "text": item.text} | parts


def _read_item(part: Document) -> Item:
    shape, entries = tuple(part["shape"]), tuple(part["entries"])
    parts = tuple(map(tuple, part.get("parts", ())))
    return Item(part["name"], shape, entries, part["text"], parts=parts)


def _read_directory(kind: str, parts: list[Document]) -> Directory:
    items = list(map(_read_item, parts))
    if any(math.prod(item.shape) != len(item.entries) for item in items):
        raise ValueError(f"a {kind} needs a name for each of its entries")
    return Directory(kind, tuple(items))
