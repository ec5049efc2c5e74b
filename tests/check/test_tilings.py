"""The checker rejects polygons that are wrong, or that do not tile their domain."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from penalized.check.planar import tiles_report
from penalized.check.tiling import worst_gap
from penalized.cone import ConeProgram, Cones
from penalized.cone.planar import PlanarProgram, Tiles

# Minimise (x - t1)^2 / 2 subject to 0 <= x <= t2. A law has (x, z of x >= 0, z of x <= t2, d).
_ONE = sparse.csc_array(np.eye(1))
PROGRAM = PlanarProgram(
    ConeProgram(_ONE, sparse.csc_array([[-1.0], [1.0]]), np.zeros(1), np.zeros(2), Cones(0, 2)),
    np.array([[-1.0], [0]]),
    np.array([[0.0, 0], [0, 1]]),
)
BOX = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
#: The vertices, the status, and the law's value at t = 0 with its derivatives.
ANSWER = [
    ([(-1, 0), (0, 0), (0, 1), (-1, 1)], "optimal", [[0, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 0]]),
    ([(0, 0), (1, 1), (0, 1)], "optimal", [[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]]),
    ([(0, 0), (1, 0), (1, 1)], "optimal", [[0, 0, 0, 0], [0, 0, 1, 0], [1, 0, -1, 0]]),
    ([(-1, -1), (1, -1), (1, 0), (-1, 0)], "infeasible", [[0, 1, 1, 0], [0] * 4, [0] * 4]),
]


def tiles_of(answer):
    polygons, statuses, laws = zip(*answer, strict=True)
    polygons, laws = [np.array(one, float) for one in polygons], np.array(laws, float)
    for polygon, law in zip(polygons, laws, strict=True):
        law[0] += polygon.mean(axis=0) @ law[1:]
    return Tiles.of(polygons, statuses, sparse.csr_array(laws.reshape(-1, 4)))


def reason(tiles):
    report = tiles_report(PROGRAM, BOX, tiles)
    assert not report.ok
    return report.reason


def test_the_closed_form_passes():
    report = tiles_report(PROGRAM, BOX, tiles_of(ANSWER))
    assert report.ok
    assert report.complete


@pytest.mark.parametrize("k", range(4))
def test_a_removed_or_repeated_polygon_is_caught(k):
    assert "gap or overlap" in reason(tiles_of(ANSWER[:k] + ANSWER[k + 1 :]))
    assert "gap or overlap" in reason(tiles_of([*ANSWER, ANSWER[k]]))


@pytest.mark.parametrize("row", range(9))
@pytest.mark.parametrize("column", range(3))
def test_a_perturbed_law_is_caught(row, column):
    tiles = tiles_of(ANSWER)
    laws = tiles.laws.toarray()
    laws[row, column] += 1e-6
    assert f"polygon {row // 3} is not" in reason(replace(tiles, laws=sparse.csr_array(laws)))


@pytest.mark.parametrize("vertex", range(14))
def test_a_moved_vertex_is_caught(vertex):
    tiles = tiles_of(ANSWER)
    tiles.vertices[vertex] += [1e-6, 2e-6]
    assert reason(tiles)


def test_a_law_beyond_its_region_is_caught_though_the_tiling_is_right():
    moved = [list(one) for one in ANSWER]
    moved[0][0], moved[1][0] = [(-1, 0), (0, 0), (1e-6, 1), (-1, 1)], [(0, 0), (1, 1), (1e-6, 1)]
    assert "polygon 0 is not" in reason(tiles_of(moved))
    moved[0][0], moved[1][0] = [(-1, 0), (0, 0), (-1e-6, 1), (-1, 1)], [(0, 0), (1, 1), (-1e-6, 1)]
    assert "polygon 1 is not" in reason(tiles_of(moved))


@pytest.mark.parametrize(
    ("k", "status", "ray"),
    [
        (1, "infeasible", [0, 1, 1, 0]),
        (3, "infeasible", [0, 1, 2, 0]),
        (3, "infeasible", [0, 0, 0, 0]),
        (2, "unbounded", [0, 0, 0, 1]),
    ],
)
def test_a_false_ray_is_caught(k, status, ray):
    answer = list(ANSWER)
    answer[k] = answer[k][0], status, [ray, [0] * 4, [0] * 4]
    assert f"not shown to be {status}" in reason(tiles_of(answer))


def test_a_gap_and_an_overlap_of_equal_area_do_not_cancel():
    def strips(*ends):
        polygons = [np.array([[a, -1], [b, -1], [b, 1], [a, 1]], float) for a, b in ends]
        return Tiles.of(polygons, ["optimal"] * len(ends), None)

    assert worst_gap(strips((-1, 0), (0, 0.5), (0.5, 1)), BOX).size < 1e-10
    assert worst_gap(strips((-1, 0), (1e-6, 0.5 + 1e-6), (0.5, 1)), BOX).size > 1e-7
    # A clockwise copy cancels the edges of an overlap.
    assert worst_gap(strips((-1, 0.5), (0, 1), (0.5, 0)), BOX).size > 0.1
