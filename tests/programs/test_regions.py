"""`regions`: an LP or QP over a box of two Parameters."""

import pickle

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import planes
from scipy import sparse
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app
from penalized.cone.planar import Tiles
from penalized.results.locating import Locator
from penalized_solvers import deadlines
from penalized_solvers.simplex.parametric.plane import PlaneWalker


@pytest.fixture
def x():
    return cp.Variable(2, name="x")


@pytest.fixture
def a():
    return cp.Parameter(name="a")


@pytest.fixture
def b():
    return cp.Parameter(name="b")


@pytest.fixture
def projection(x, a, b):
    """Projecting (a, b) onto a square clips each coordinate, which makes nine regions."""
    constraints = [(x <= 1).set_label("top"), x >= -1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - cp.hstack([a, b])) / 2), constraints)
    return problem, {a: (-2, 3), b: (-4, 2)}


@pytest.mark.parametrize("seed", range(len(planes.KINDS)), ids=planes.KINDS)
def test_generated_problems_agree_with_clarabel(seed):
    case = planes.generated(seed, size=0.35)
    found, error, unknown = planes.disagreement(case, 20)
    assert found.certificate.ok
    assert found.certificate.complete
    assert error < 1e-6
    assert not unknown
    assert sum(one.area for one in found.polygons) == pytest.approx(np.diff(case.box).prod())


def test_values_duals_and_laws_of_a_projection(projection, x, a, b):
    problem, ranges = projection
    found = pz.regions(problem, ranges)
    assert sorted(one.area for one in found.polygons) == pytest.approx([1, 2, 2, 2, 3, 4, 4, 6, 6])
    for point in [(0.5, -3), (2.5, 1.5), (1, 1), (-2, -4), (3, 2), (0, 0)]:
        clipped = np.clip(point, -1, 1)
        assert found.value(x, point) == pytest.approx(clipped)
        assert found.dual("top", point) == pytest.approx((point - clipped).clip(0))
    assert found.value(problem.objective, {b: 2, "a": 3}) == pytest.approx(2.5)
    region = found.locate((2, 0))
    np.testing.assert_allclose(np.column_stack(region.law(x)), [[0, 0, 1], [0, 1, 0]], atol=1e-14)
    np.testing.assert_allclose(np.append(*region.law(cp.sum(x) + 5)), [0, 1, 6], atol=1e-14)
    np.testing.assert_allclose(np.append(*region.dual_law("top[0]")), [1, 0, -1], atol=1e-14)
    assert (x.value, a.value) == (None, None)


def test_a_jump_and_tied_optima_leave_no_overlap(a, b):
    y = cp.Variable(3, bounds=[0, b + 2])
    found = pz.regions(
        cp.Problem(cp.Maximize(a * (y[0] + y[1])), [cp.sum(y) == b + 2]), {a: (-1, 1), b: (-1, 1)}
    )
    assert sum(one.area for one in found.polygons) == pytest.approx(4)
    assert found.value(y[2], (-1e-9, 0.5)) == pytest.approx(2.5)
    assert found.value(y[2], (1e-9, 0.5)) == 0


def test_infeasible_comes_before_unbounded_and_edges_have_optima(x, a, b):
    problem = cp.Problem(cp.Minimize(a * x[0]), [x >= 0, x[1] <= b])
    found = pz.regions(problem, {a: (-1, 1), b: (-1, 1)})
    expected = {(1, 1): "optimal", (-1, 1): "unbounded", (-1, -1): "infeasible", (0, 0): "optimal"}
    assert {point: found.status(point) for point in expected} == expected
    areas = [sum(p.area for p in found.polygons if p.status == s) for s in expected.values()]
    assert areas == pytest.approx([1, 1, 2, 1])
    with pytest.raises(pz.SolveError, match="unbounded at a = -1, b = 1"):
        found.value(x, (-1, 1))
    with pytest.raises(pz.SolveError, match="infeasible on this polygon"):
        found.locate((0, -1)).law(x)


def test_optima_that_fill_only_a_line_are_found(x, a, b, tmp_path):
    problem = cp.Problem(cp.Minimize(cp.norm1(x)), [x[0] == a, x[0] == b])
    found = pz.regions(problem, {a: (0, 1), b: (0, 1)})
    assert {one.status for one in found.polygons} == {"infeasible"}
    assert found.value(x, (0.25, 0.25)).tolist() == [0.25, 0]
    found.save(tmp_path / "line.json")
    with pytest.raises(pz.SolveError, match="cannot tell"):
        pz.load(tmp_path / "line.json").status((0.25, 0.25))


def test_a_callback_follows_both_parameters(x):
    a, b = cp.Parameter(nonneg=True), cp.Parameter(nonneg=True)
    ranges = {a: (0, 1), b: (0, 1)}

    def problem(weight):
        penalty = cp.CallbackParam(weight, nonneg=True) * cp.norm1(x)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - [2, 1]) / 2 + penalty))

    found = pz.regions(problem(lambda: 2 - a.value - b.value), ranges)
    assert found.value(x, (0.25, 0.5)) == pytest.approx([0.75, 0])
    assert "taken to be affine" in found.certificate.notes[0]
    with pytest.raises(pz.InputError, match="not affine"):
        pz.regions(problem(lambda: (1 + a.value) * (1 + b.value)), ranges)


def test_max_regions_keeps_certified_polygons(projection, x):
    found = pz.regions(*projection, max_regions=3)
    assert len(found.polygons) == 3
    assert found.certificate.ok
    assert not found.certificate.complete
    assert "max_regions" in found.certificate.notes[0]
    for region in found.polygons:
        centre = region.vertices.mean(axis=0)
        assert found.value(x, centre) == pytest.approx(centre.clip(-1, 1))
    corners = [(-2, -4), (3, -4), (3, 2), (-2, 2)]
    unexplored = next(point for point in corners if found.status(point) == "unexplored")
    with pytest.raises(pz.SolveError, match="unexplored"):
        found.value(x, unexplored)


def test_time_limit_keeps_certified_polygons(projection, monkeypatch):
    probe, points = PlaneWalker.probe, []

    def probe_and_run_out(walker, point):
        points.append(point)
        found = probe(walker, point)
        if len(points) == 4:
            deadlines._deadline.set(0.0)
        return found

    monkeypatch.setattr(PlaneWalker, "probe", probe_and_run_out)
    found = pz.regions(*projection, time_limit=1000)
    assert len(found.polygons) == 4
    assert found.certificate.ok
    assert not found.certificate.complete
    assert "time_limit" in found.certificate.notes[0]


def test_a_wrong_engine_gives_an_error(projection, monkeypatch):
    solve = PlaneWalker._solve
    monkeypatch.setattr(PlaneWalker, "_solve", lambda *given: [1.001 * v for v in solve(*given)])
    with pytest.raises(pz.SolveError, match="not shown to be optimal") as caught:
        pz.regions(*projection)
    assert [attempt.outcome for attempt in caught.value.attempts] == ["rejected"] * 2


def test_saving_pickling_and_plotting(projection, x, a, b, tmp_path):
    found = pz.regions(*projection)
    found.save(file := tmp_path / "regions.json")
    for copy in (pz.load(file), pickle.loads(pickle.dumps(found))):
        assert copy.certificate == found.certificate
        assert copy.value(x[1] - b, {a: 2, b: -3}) == pytest.approx(2)
        assert copy.dual("top", (2, -3)) == pytest.approx([1, 0])
    (polygons,) = pz.load(file).plot().collections
    assert sorted(polygons.get_array()) == [0, 1, 1, 1, 1, 2, 2, 2, 2]
    assert found.plot("top[0]").collections[0].get_array().max() == pytest.approx(2)
    with pytest.raises(pz.InputError, match="must be a scalar"):
        found.plot(x)
    plt.close("all")
    assert "not a fit or a path" in CliRunner().invoke(app, ["predict", str(file)]).output


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda x, a, b: (cp.sum_squares(x), [b * x[0] >= a]), "a matrix depends on b:"),
        (lambda x, a, b: (cp.sum_squares(x), [x >= a * b]), "not affine in a or b"),
        (lambda x, a, b: (cp.norm2(x - a), [x >= b]), "second-order"),
        (lambda x, a, b: (cp.sum_squares(x - a), []), "b does not appear"),
        (lambda x, a, b: (cp.Variable(integer=True), [x >= a + b]), "integer"),
    ],
)
def test_refused_problems(build, message, x, a, b):
    objective, constraints = build(x, a, b)
    with pytest.raises(pz.InputError, match=message):
        pz.regions(cp.Problem(cp.Minimize(objective), constraints), {a: (0, 1), b: (0, 1)})


def test_refused_ranges_and_points(projection, a, b):
    problem, ranges = projection
    for wrong, message in [
        ({a: (0, 1)}, "two Parameters"),
        ({a: (0, 1), "b": (0, 1)}, "scalar cvxpy Parameter"),
        ({a: (0, 1), b: (1, 1)}, "too narrow"),
        ({a: (0, 1), b: (0, np.inf)}, "finite"),
        ({a: (0, 1), b: 3}, "pair"),
    ]:
        with pytest.raises(pz.InputError, match=message):
            pz.regions(problem, wrong)
    found = pz.regions(problem, ranges, max_regions=1)
    for point in [(0, 2.1), (0, np.nan), (0, 0, 0), 0, {"a": 0, "c": 0}]:
        with pytest.raises(pz.InputError):
            found.status(point)


@given(st.integers(0, 1000))
def test_a_point_is_located_among_sheared_cells_without_reading_them_all(seed):
    random = np.random.default_rng(seed)
    shear, square = (
        np.eye(2) + random.uniform(-0.4, 0.4, (2, 2)),
        np.array([[0, 0], [1, 0], [1, 1], [0, 1]]),
    )
    cells = [(square + corner) @ shear for corner in np.ndindex(9, 7)]
    locator = Locator(Tiles.of(cells, ["optimal"] * 63, sparse.csr_array((189, 1))))
    locator._distances = None
    for point in random.uniform(0, [9, 7], (10, 2)):
        assert locator.find(point @ shear) == np.floor(point) @ [7, 1]


@pytest.mark.parametrize("size", [1, 1e12, 1e15])
def test_points_near_zero_are_right_in_a_vast_box(x, a, size):
    b = cp.Parameter(name="b")
    box = {a: (0, 5 * size), b: (0, 1)}
    costs = cp.Problem(cp.Minimize((a - np.array([1, 3])) @ x), [x >= 0, x <= 1 + b])
    found = pz.regions(costs, box)
    for price, expected in [(0, [1.5, 1.5]), (2, [0, 1.5]), (4, [0, 0])]:
        assert found.value(x, (price, 0.5)) == pytest.approx(expected)
    found = pz.regions(cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1 + b, x <= a]), box)
    statuses = [found.status((cap, 0.5)) for cap in (0, 1, 2)]
    assert statuses == ["infeasible", "infeasible", "optimal"]


def test_a_product_of_parameters_is_refused_without_advice_for_trace(x, a):
    b = cp.Parameter(name="b")
    with pytest.raises(pz.InputError, match=r"not affine in a or b$"):
        pz.regions(cp.Problem(cp.Minimize(cp.sum(x)), [x >= a * b]), {a: (0, 1), b: (0, 1)})


@pytest.mark.parametrize("name", ["regions", "surface"])
def test_the_command_line_names_the_python_function(name):
    result = CliRunner().invoke(app, [name, "data.csv", "--method", "VisaD"])
    assert result.exit_code == 2
    assert f"penalized.{name}" in result.output
