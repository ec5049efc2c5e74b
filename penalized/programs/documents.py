"""The parts of a trace as the JSON objects that docs/programs.md describes, and back."""

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..files.documents import Document
from ..files.values import decode, encode
from .details import Deferred, Recorded
from .events import Event
from .names import Directory, Item
from .parameters import Setting
from .polyline import Polyline
from .vocabulary import Vocabulary


def _numbers(values: Any) -> Array:
    return np.array(decode(values), dtype=float)


def write_polyline(path: Polyline) -> Document:
    return {"knots": encode(path.knots.tolist()), "rows": encode(path.rows)}


def read_polyline(document: Document, width: int) -> Polyline:
    knots, rows = _numbers(document["knots"]), decode(document["rows"])
    if not len(knots) or rows.shape != (*knots.shape, width):
        raise ValueError(f"a path must have a row of {width} entries for each knot")
    return Polyline(knots, rows)


def write_details(details: Deferred | Recorded) -> Document:
    vocabulary = details.vocabulary
    return {
        "variables": _write_directory(vocabulary.variables),
        "constraints": _write_directory(vocabulary.constraints),
        "senses": list(vocabulary.senses),
        "parameters": [
            {"name": s.name, "origin": encode(s.origin.tolist()), "rate": encode(s.rate.tolist())}
            for s in vocabulary.settings
        ],
        "duals": write_polyline(details.duals),
        "objectives": encode(details.objectives.tolist()),
        "events": [list(event) for event in details.events],
    }


def read_details(document: Document) -> Recorded:
    constraints = _read_directory("constraint", document["constraints"])
    if len(document["senses"]) != len(constraints.names):
        raise ValueError("it needs a sense for each entry of the constraints")
    settings = tuple(
        Setting(part["name"], _numbers(part["origin"]), _numbers(part["rate"]))
        for part in document["parameters"]
    )
    variables = _read_directory("variable", document["variables"])
    return Recorded(
        Vocabulary(variables, constraints, tuple(document["senses"]), settings),
        read_polyline(document["duals"], len(constraints.names)),
        [Event(float(at), kind, name) for at, kind, name in document["events"]],
        _numbers(document["objectives"]),
    )


def _write_directory(directory: Directory) -> list[Document]:
    return [
        {
            "name": i.name,
            "shape": list(map(int, i.shape)),
            "entries": list(i.entries),
            "text": i.text,
        }
        for i in directory.items
    ]


def _read_directory(kind: str, parts: list[Document]) -> Directory:
    items = [Item(p["name"], tuple(p["shape"]), tuple(p["entries"]), p["text"]) for p in parts]
    if any(math.prod(item.shape) != len(item.entries) for item in items):
        raise ValueError(f"a {kind} needs a name for each of its entries")
    return Directory(kind, tuple(items))
