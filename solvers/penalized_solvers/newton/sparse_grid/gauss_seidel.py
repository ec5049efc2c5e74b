"""Minimise a `SparseModel` by symmetric Gauss-Seidel, accelerated by conjugate gradients.

Let H be the model's Hessian, and D its diagonal. One iteration has three parts.

1. Coordinate descent sweeps forward over the columns, which changes the step by f, and then
   backward, which changes it by g. While no coefficient changes its sign, z = f + g is the negative
   gradient r, preconditioned by symmetric Gauss-Seidel, and

       r'z = f'D f,      z'H z = f'D f - g'D g.

2. Those two products are all that conjugate gradients need, in the form of Chronopoulos and Gear
   (1989), "s-step iterative methods for symmetric linear systems". With s the whole change of the
   last iteration, they would replace z by  length * (z + momentum * s),  where

       ratio = r'z / (the last r'z),      momentum = ratio / (the last length),
       length = r'z / (z'H z - momentum * r'z).

   That point is projected, so that each coefficient keeps the sign, or the zero, from part 1.
3. The model is quadratic between the points of parts 1 and 2. An exact line search finds the best
   point between them.

So an iteration is never worse than coordinate descent, which converges. Once the signs have settled
it is preconditioned conjugate gradients, and no separate phase has to find those signs first.

The "fit" of a vector v of coefficients is X v. Fits are updated along with their vectors, so that
only the sweeps pass over all of X.
"""

from typing import NamedTuple

import numpy as np

from ... import deadlines
from ...common import WORK_PER_CALL, Array
from ...jit import lanes
from ...jit.compiling import allocation_free, kernel
from ...jit.lanes import WIDTH, Vector, load, store
from .derivatives import FIT, WEIGHT
from .model import SparseModel

#: An iteration takes about as long as this many multiplications, for each nonzero and each row.
_WORK_PER_ENTRY = 8
#: A column with more nonzeros is summed in double precision. In single precision, the rounding
#: errors of many equal terms add up to more than the accuracy that is asked of a step.
_LONG_COLUMN = np.uint64(128)
#: While signs change, the formulae of part 2 can give wild values, so they are kept within these.
#: They must not be much lower: for an eigenvalue e of H, the right length is up to 1 / e.
_LARGEST_RATIO = 1e4
_LARGEST_LENGTH = 1e6
#: Below this fraction of the step's size, violations are too noisy for conjugate gradients. That
#: matters along a direction of little curvature, where a small violation asks for a large step.
_NOISE = 3e-5
#: The multiple of s is at least this, which is as good as zero, since `_line_search` divides by it.
_LEAST_MULTIPLE = 1e-3
#: A line search that stops before this fraction of the way shows that the signs have not settled.
_SHORT_FRACTION = 0.3


class Step(NamedTuple):
    """The model's minimiser, and the number of iterations that it took."""

    coefficients: Array
    #: The weighted mean of its fit, which the intercept must take back. It is zero without one.
    mean_fit: Array
    iterations: int


class _SweepState(NamedTuple):
    """The iterate, and what the next iteration needs. The iterate's fit is in `row_terms`."""

    step: Array
    #: This is in double precision, since it may cancel most of the fit.
    mean_fit: Array
    #: The iterate before the sweeps, so that z is the difference.
    start: Array
    start_fit: Array
    #: This is s, until `_line_search` writes over it.
    direction: Array
    direction_fit: Array
    #: The last iteration's r'z and length.
    last_r_z: Array
    last_length: Array


def minimise(model: SparseModel, target: float, most_iterations: int) -> Step:
    """Iterate until each relative KKT violation in a forward sweep is on target, or is noise."""
    row_count = len(model.row_terms) // 2
    step, start, direction = lanes.several(3, len(model.kinks))
    start_fit, direction_fit = lanes.several(2, row_count)
    state = _SweepState(
        step=step,
        mean_fit=np.zeros(WIDTH),
        start=start,
        start_fit=start_fit,
        direction=direction,
        direction_fit=direction_fit,
        last_r_z=np.zeros(WIDTH, np.float32),
        last_length=np.ones(WIDTH, np.float32),
    )
    per_call = 1 + WORK_PER_CALL // (_WORK_PER_ENTRY * (len(model.values) + row_count))
    iterations = 0
    is_done = False
    while not is_done and iterations < most_iterations:
        deadlines.check()
        count, is_done = _iterate(model, state, target, min(per_call, most_iterations - iterations))
        iterations += count
    return Step(state.step, state.mean_fit, iterations)


@kernel
def _iterate(model: SparseModel, state: _SweepState, target: float, most: int) -> tuple[int, bool]:
    """Take at most `most` iterations. Return their number, and whether the target was met."""
    zero = lanes.filled(np.float32(0))
    for count in range(1, most + 1):
        error, r_z = _sweep(model, state, True)
        if not lanes.any_of(target < error):
            return count, True
        _, g_d_g = _sweep(model, state, False)

        ratio = lanes.minimum(_positive_ratio(r_z, load(state.last_r_z, 0)), _LARGEST_RATIO)
        momentum = ratio / load(state.last_length, 0)
        length = _positive_ratio(r_z, r_z - g_d_g - momentum * r_z)
        # The preconditioner majorises H, so a length below 1 can only be due to a change of signs.
        length = lanes.minimum(lanes.maximum(length, 1.0), _LARGEST_LENGTH)
        store(state.last_length, 0, length)

        z_multiple = length - 1.0  # The sweeps have already moved by z.
        s_multiple = lanes.maximum(length * momentum, _LEAST_MULTIPLE)
        fraction = _line_search(model, state, z_multiple, s_multiple)
        # After a step that was cut short, the recurrence restarts with no momentum.
        store(state.last_r_z, 0, lanes.where(fraction < _SHORT_FRACTION, zero, r_z))
        # A lam that has met the target is not accelerated, since that could magnify rounding.
        _advance(model, state, z_multiple, s_multiple, lanes.where(target < error, fraction, zero))
    return most, False


@allocation_free
def _sweep(model: SparseModel, state: _SweepState, is_forward: bool) -> tuple[Vector, Vector]:
    """Minimise over each coordinate in turn, which changes the step by some v.

    Return the largest relative violation that was met, or 0 if it is only noise, and v'D v.
    """
    error = size = v_d_v = zero = lanes.filled(np.float32(0))
    mean_fit = load(state.mean_fit, 0)
    centring = load(model.centring, 0)
    count = len(model.kinks)
    for turn in range(count):
        k = np.uint64(turn if is_forward else count - 1 - turn)
        old = load(state.step, k)
        diagonal = load(model.diagonal, k)
        sums = load(model.sums, k)
        of_mean = lanes.single(sums * mean_fit)
        # This is entry k of H times the step.
        product = _weighted_dot(model, k) + load(model.ridges, k) * old - of_mean
        inverse = 1.0 / diagonal
        if_positive = old + (load(model.if_positive, k) - product) * inverse
        if_negative = old + (load(model.if_negative, k) - product) * inverse
        # Soft thresholding takes the median of these three.
        new = lanes.minimum(lanes.maximum(load(model.kinks, k), if_positive), if_negative)
        change = new - old
        store(state.step, k, new)
        for q in range(model.starts[k], model.starts[k + np.uint64(1)]):
            place = 2 * model.rows[q] + FIT
            store(model.row_terms, place, load(model.row_terms, place) + model.values[q] * change)
        mean_fit = mean_fit + change * (sums * centring)

        violation = change * diagonal
        v_d_v = v_d_v + violation * change
        scale = model.penalty_weights[k] + model.floors[k] * load(model.inverse_lams, 0)
        error = lanes.maximum(error, abs(violation) / scale)
        size = lanes.maximum(size, abs(new) * diagonal / scale)
    store(state.mean_fit, 0, mean_fit)
    return lanes.where(error < _NOISE * size, zero, error), v_d_v


@allocation_free
def _weighted_dot(model: SparseModel, k: np.uint64) -> Vector:
    """Return x'W times the iterate's fit, for column k."""
    first, last = model.starts[k], model.starts[k + np.uint64(1)]
    if last - first > _LONG_COLUMN:
        return lanes.single(_add_terms(model, first, last, lanes.filled(0.0)))
    return _add_terms(model, first, last, lanes.filled(np.float32(0)))


@allocation_free
def _add_terms(model: SparseModel, first: np.uint64, last: np.uint64, total: Vector) -> Vector:
    """Add the terms of that product to `total`, in its own precision."""
    for q in range(first, last):
        i = model.rows[q]
        weighted = model.values[q] * load(model.row_terms, 2 * i + WEIGHT)
        total = total + weighted * load(model.row_terms, 2 * i + FIT)
    return total


@allocation_free
def _line_search(
    model: SparseModel, state: _SweepState, z_multiple: Vector, s_multiple: Vector
) -> Vector:
    """Return the best fraction of the way from the iterate to the projected point of part 2.

    That way is left in `direction`. What the projection adds to its fit is folded into the fit of
    s, so that the whole of it is still  z_multiple * X z + s_multiple * direction_fit.
    """
    descent = weighted_sum = lanes.filled(0.0)  # Their terms cancel, so they are doubles.
    curvature = lanes.filled(np.float32(0))
    for k in range(len(model.kinks)):
        step = load(state.step, k)
        ridge = load(model.ridges, k)
        free = z_multiple * (step - load(state.start, k)) + s_multiple * load(state.direction, k)
        to_kink = load(model.kinks, k) - step
        # The projection stops a coefficient at zero, and holds one that is there already.
        way = lanes.where(to_kink < 0.0, lanes.maximum(free, to_kink), to_kink)
        way = lanes.where(to_kink > 0.0, lanes.minimum(free, to_kink), way)
        store(state.direction, k, way)
        slope = lanes.where(to_kink > 0.0, load(model.if_negative, k), load(model.if_positive, k))
        descent = descent + (slope - ridge * step) * way
        curvature = curvature + ridge * way * way
        if lanes.any_of(abs(way - free) > 0.0):
            added = (way - free) / s_multiple
            for q in range(model.starts[k], model.starts[k + 1]):
                i = model.rows[q]
                term = model.values[q] * added
                store(state.direction_fit, i, load(state.direction_fit, i) + term)

    mean_fit = load(state.mean_fit, 0)
    for i in range(len(state.start_fit)):
        fit = load(model.row_terms, 2 * i + FIT)
        z_fit = fit - load(state.start_fit, i)
        way_fit = z_multiple * z_fit + s_multiple * load(state.direction_fit, i)
        weighted = load(model.row_terms, 2 * i + WEIGHT) * way_fit
        descent = descent - weighted * (fit - mean_fit)
        curvature = curvature + weighted * way_fit
        weighted_sum = weighted_sum + weighted
    curvature = curvature - lanes.single(weighted_sum * load(model.centring, 0) * weighted_sum)
    return lanes.minimum(_positive_ratio(lanes.single(descent), curvature), 1.0)


@allocation_free
def _advance(
    model: SparseModel, state: _SweepState, z_multiple: Vector, s_multiple: Vector, fraction: Vector
) -> None:
    """Move by this fraction of the way, and set s and the start of the next iteration."""
    for k in range(len(model.kinks)):
        step = load(state.step, k) + fraction * load(state.direction, k)
        store(state.direction, k, step - load(state.start, k))
        store(state.start, k, step)
        store(state.step, k, step)

    weighted_sum = lanes.filled(0.0)
    for i in range(len(state.start_fit)):
        fit, start = load(model.row_terms, 2 * i + FIT), load(state.start_fit, i)
        way_fit = z_multiple * (fit - start) + s_multiple * load(state.direction_fit, i)
        fit = fit + fraction * way_fit
        store(state.direction_fit, i, fit - start)
        store(state.start_fit, i, fit)
        store(model.row_terms, 2 * i + FIT, fit)
        weighted_sum = weighted_sum + load(model.row_terms, 2 * i + WEIGHT) * fit
    store(state.mean_fit, 0, weighted_sum * load(model.centring, 0))


@allocation_free
def _positive_ratio(numerator: Vector, denominator: Vector) -> Vector:
    """Return the ratio where both are positive, and otherwise zero."""
    zero = lanes.filled(np.float32(0))
    return lanes.where(zero < denominator, lanes.maximum(numerator / denominator, zero), zero)
