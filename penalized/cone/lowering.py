"""From a cvxpy problem to its standard form.

cvxpy's reductions are run here once, one by one. That shows which rows and columns belong to which
constraint and variable, touches no Parameter's value, and gives cvxpy no cause to warn.
"""

import copy
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import settings
from cvxpy.atoms.quad_form import SymbolicQuadForm
from cvxpy.constraints import PSD, SOC, ExpCone, NonNeg, NonPos, PowCone3D, PowConeND, Zero
from cvxpy.reductions import CvxAttr2Constr, Dcp2Cone
from cvxpy.reductions.complex2real import complex2real
from cvxpy.reductions.cone2cone.exact import ExactCone2Cone
from cvxpy.reductions.cvx_attr2constr import recover_value_for_leaf
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeMatrixStuffing
from cvxpy.reductions.eliminate_zero_sized import EliminateZeroSized
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from cvxpy.utilities.solver_context import SolverInfo
from scipy import sparse

from penalized_problems.core import trees

from ..arrays import Array, Indices
from ..errors import InputError
from .program import Cones
from .standard import Moving, Standard, without_infinite_bounds

_CONTEXT = SolverInfo(
    CLARABEL().name(),
    frozenset({Zero, NonNeg, SOC}),
    psd_triangle_kind=CLARABEL.PSD_TRIANGLE_KIND,
    psd_sqrt2_scaling=CLARABEL.PSD_SQRT2_SCALING,
)
_CONVERTED = {NonPos, PowConeND, PSD}


def standard_form(
    problem: cp.Problem, parameters: Sequence[cp.Parameter], variables: Sequence[cp.Variable]
) -> Standard:
    """Raises cvxpy's DCPError or DPPError if the problem does not follow those rules."""
    _require_rules(problem)
    zero = cp.Variable() if any(map(_has_structural_zeros, variables)) else None
    lowered = _Lowered(_unvalued(_completed(problem, variables, zero)))
    program, dims = lowered.program, lowered.program.cone_dims
    m, n = sum(arg.size for c in program.constraints for arg in c.args), program.x.size
    weights, places = _weight_numbers(program, parameters), _row_places(program.constraints)
    signs = np.where(np.arange(m) < dims.zero, 1.0, -1.0)
    A, b = _unfolded(program.A, m, n, weights, places)
    c, offset = _unfolded(program.q, 1, n, weights)
    positions = [lowered.columns(variable, zero) for variable in variables]
    form = Standard(
        _hessian(program.P, n, weights),
        A.scaled(signs, np.ones(n)),
        Moving((n, 1), c.columns, c.rows, c.weights, c.values),
        b.scaled(-signs, np.ones(1)),
        offset,
        int(weights[-1]),
        Cones(dims.zero, dims.nonneg, tuple(dims.soc), tuple(dims.psd), dims.exp, tuple(dims.p3d)),
        np.concatenate(positions),
        {c.id: rows for c in problem.constraints if (rows := lowered.rows(c)) is not None},
        lowered.attribute_rows(),
    )
    return without_infinite_bounds(form)


def _require_rules(problem: cp.Problem) -> None:
    if problem.is_dcp(dpp=True) or problem.is_dpp(quad_form_dpp="qp"):
        return
    if problem.is_dcp():
        raise cp.error.DPPError("the problem is not affine in its Parameters")
    raise cp.error.DCPError("the problem does not follow the DCP rules")


def _has_structural_zeros(variable: cp.Variable) -> bool:
    return bool(variable.attributes["diag"]) or variable.sparse_idx is not None


def _completed(
    problem: cp.Problem, variables: Sequence[cp.Variable], zero: cp.Variable | None
) -> cp.Problem:
    """A minimisation in which every variable appears, and `zero`, which holds structural zeros."""
    present = {variable.id for variable in problem.variables()}
    absent = [0 * cp.sum(variable) for variable in variables if variable.id not in present]
    minimised = isinstance(problem.objective, cp.Minimize)
    if minimised and not absent and zero is None:
        return problem
    objective = sum(absent, problem.objective.expr if minimised else -problem.objective.expr)
    pinned = [] if zero is None else [zero == 0]
    return cp.Problem(cp.Minimize(objective), [*problem.constraints, *pinned])


class _Unvalued(cp.Variable):
    value = None


def _unvalued(problem: cp.Problem) -> cp.Problem:
    """cvxpy reads the value of a variable with a sparsity pattern, and then warns against that."""
    copies = {id(v): copy.copy(v) for v in problem.variables() if v.sparse_idx is not None}
    for variable in copies.values():
        variable.__class__ = _Unvalued
    return trees.rebuilt_problem(problem, trees.substituter(copies)) if copies else problem


class _Unsolved(CLARABEL):
    """Ends a chain at the program itself, before the Parameters' values would be put in."""

    def apply(self, problem: Any) -> tuple[Any, None]:
        return problem, None


class _Lowered:
    """cvxpy's parametrised cone program, and where constraints and variables went in it."""

    def __init__(self, problem: cp.Problem) -> None:
        self._ids = {constraint.id: constraint.id for constraint in problem.constraints}
        if complex2real.accepts(problem):
            problem = self._apply(complex2real.Complex2Real(), problem)
        problem = self._apply(Dcp2Cone(quad_obj=True, solver_context=_CONTEXT), problem)
        self._attributes, stated = CvxAttr2Constr(reduce_bounds=True), len(problem.constraints)
        problem = self._apply(self._attributes, problem)
        self._added = [c.id for c in problem.constraints[: len(problem.constraints) - stated]]
        self._ids |= {number: number for number in self._added}
        if any(type(constraint) in _CONVERTED for constraint in problem.constraints):
            problem = self._apply(ExactCone2Cone(None, _CONVERTED, _CONTEXT), problem)
        problem = self._apply(EliminateZeroSized(), problem)
        curved = _has_quadratic(problem.objective.expr)
        stuffing = ConeMatrixStuffing(curved, canon_backend(problem))
        self.program = SolvingChain(reductions=[stuffing, _Unsolved()]).apply(problem)[0]
        linear = [c for c in self.program.constraints if type(c) in (Zero, NonNeg)]
        ends = np.cumsum([constraint.size for constraint in linear], dtype=np.int64)
        self._rows = {c.id: np.arange(e - c.size, e) for c, e in zip(linear, ends, strict=True)}

    def _apply(self, reduction: Any, problem: cp.Problem) -> cp.Problem:
        reduced = reduction.apply(problem)[0]
        self._ids = {first: reduction.cons_id_map.get(now, now) for first, now in self._ids.items()}
        return reduced

    def rows(self, constraint: cp.Constraint) -> Indices | None:
        rows = self._rows.get(self._ids[constraint.id])
        if rows is None or rows.size != constraint.size:
            return None
        return rows.reshape(constraint.shape, order="F")

    def attribute_rows(self) -> Indices:
        none = np.empty(0, np.int64)
        return np.concatenate([none, *(self._rows.get(self._ids[k], none) for k in self._added)])

    def columns(self, variable: cp.Variable, zero: cp.Variable | None) -> Indices:
        if variable.size == 0:
            return np.empty(0, np.int64)
        number = self._attributes.var_id_map.get(variable.id, [variable.id])[0]
        first, count = self.program.var_id_to_col[number], self.program.id_to_var[number].size
        counted = np.arange(1.0, count + 1)
        entries: Any
        if count == variable.size:
            entries = counted.reshape(variable.shape, order="F")
        else:
            entries = recover_value_for_leaf(variable, counted, project=False)
        entries = (entries.toarray() if sparse.issparse(entries) else entries).ravel()
        spare = 0 if zero is None else self.program.var_id_to_col[zero.id]
        return np.where(entries > 0, first + entries - 1, spare).astype(np.int64)


def _has_quadratic(expression: cp.Expression) -> bool:
    return isinstance(expression, SymbolicQuadForm) or any(map(_has_quadratic, expression.args))


def _weight_numbers(program: Any, parameters: Sequence[cp.Parameter]) -> Indices:
    """Our weight for each column of cvxpy's tensors."""
    ends = np.cumsum([0, *(parameter.size for parameter in parameters)])
    first = {parameter.id: start for parameter, start in zip(parameters, ends, strict=False)}
    numbers = np.full(program.total_param_size + 1, ends[-1])
    for parameter in program.parameters:
        if parameter.id not in first:
            raise InputError(f"the Parameter {parameter.name()} must be replaced by its value")
        own = first[parameter.id] + np.arange(parameter.size).reshape(parameter.shape)
        start = program.param_id_to_col[parameter.id]
        numbers[start : start + parameter.size] = own.ravel(order="F")
    return numbers


def _row_places(constraints: Sequence[cp.Constraint]) -> Indices:
    """cvxpy stacks a constraint's arguments. Here the rows of each cone are together."""
    order, start = [np.empty(0, np.int64)], 0
    for constraint in constraints:
        sizes = [arg.size for arg in constraint.args]
        rows = start + np.arange(sum(sizes))
        if isinstance(constraint, SOC | ExpCone | PowCone3D):
            parts = np.split(rows, np.cumsum(sizes)[:-1])
            rows = np.hstack([part.reshape(sizes[0], -1) for part in parts]).ravel()
        order.append(rows)
        start += sum(sizes)
    return np.argsort(np.concatenate(order))


def _entries(tensor: Any, height: int, weights: Indices) -> tuple[Indices, Indices, Indices, Array]:
    """A tensor's column holds one weight's matrix, column after column."""
    stored = sparse.coo_array(tensor)
    used = stored.data != 0
    columns, rows = np.divmod(stored.row[used].astype(np.int64), max(height, 1))
    return rows, columns, weights[stored.col[used]], stored.data[used].astype(float)


def _unfolded(
    tensor: Any, m: int, n: int, weights: Indices, places: Indices | None = None
) -> tuple[Moving, Moving]:
    """The coefficients of m affine functions of n unknowns, and their constants."""
    i, j, k, values = _entries(tensor, m, weights)
    whole = Moving((m, n + 1), i if places is None else places[i], j, k, values)
    every, is_constant = np.ones(m, dtype=bool), np.arange(n + 1) == n
    return whole.part(every, ~is_constant), whole.part(every, is_constant)


def _hessian(tensor: Any, n: int, weights: Indices) -> Moving:
    """Its symmetric part, since cvxpy accepts a matrix that is only nearly symmetric."""
    i, j, k, values = _entries((1, 1) if tensor is None else tensor, n, weights)
    return Moving((n, n), np.append(i, j), np.append(j, i), np.tile(k, 2), np.tile(values / 2, 2))


def canon_backend(problem: cp.Problem) -> str | None:
    """The backend that cvxpy would choose, some of them only after a warning."""
    parts = [problem.objective, *(getattr(c, "_expr", c) for c in problem.constraints)]
    if any(part._max_ndim() > 2 or not part._all_support_cpp() for part in parts):
        return settings.SCIPY_CANON_BACKEND
    entries = sum(parameter.size for parameter in problem.parameters())
    return settings.COO_CANON_BACKEND if entries >= settings.DPP_PARAM_THRESHOLD else None
