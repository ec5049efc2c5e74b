"""Convert polygons to and from the JSON object of docs/file-formats.md.

A polygon's *law* is the affine map from the two parameters to the solution on that polygon.
"""

import numpy as np

from ..cone.planar import STATUSES, Tiles
from .documents import Document
from .values import decode, encode


def write_tiles(tiles: Tiles) -> Document:
    return {
        "vertices": [tiles.polygon(k).tolist() for k in range(len(tiles))],
        "statuses": tiles.statuses.tolist(),
        "laws": encode(tiles.laws),
    }


def read_tiles(document: Document, width: int) -> Tiles:
    """Return polygons whose laws have `width` entries. Raises ValueError if they are damaged."""
    polygons = [np.array(vertices, dtype=float) for vertices in document["vertices"]]
    statuses = document["statuses"]
    laws = decode(document["laws"])
    if not all(polygon.shape[1:] == (2,) and len(polygon) >= 3 for polygon in polygons):
        raise ValueError("a polygon needs at least three vertices, of two numbers each")
    if len(statuses) != len(polygons) or not set(statuses) <= set(STATUSES):
        raise ValueError(f"each polygon needs a status among {STATUSES}")
    if laws.shape != (3 * len(polygons), width):
        raise ValueError(f"each polygon needs a law of three rows and {width} columns")
    return Tiles.of(polygons, statuses, laws)
