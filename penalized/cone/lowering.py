"""Run cvxpy's reductions on a problem, and read the cone program off their result.

The reductions are run one by one. That shows which rows and columns belong to which constraint and
variable, touches no Parameter's value, and gives cvxpy no cause to warn. cvxpy does not promise to
keep these classes, so all use of them is in this file, and pyproject.toml bounds its version.
"""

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
from cvxpy.utilities.scopes import dpp_scope
from cvxpy.utilities.solver_context import SolverInfo
from scipy import sparse

from penalized_problems.core import trees

from ..arrays import Array, Indices
from ..errors import InputError
from .affine import AffineMatrix
from .program import Cones

#: The cones that the reductions may produce, and how semidefinite matrices are packed.
_CONTEXT = SolverInfo(
    CLARABEL().name(),
    frozenset({Zero, NonNeg, SOC}),
    psd_triangle_kind=CLARABEL.PSD_TRIANGLE_KIND,
    psd_sqrt2_scaling=CLARABEL.PSD_SQRT2_SCALING,
)
#: The constraints that are rewritten, exactly, with the cones of the standard form.
_CONVERTED = {NonPos, PowConeND, PSD}


class Lowering:
    """A problem after cvxpy's reductions: its unscaled data, and where each part of it went.

    Raises cvxpy's DCPError or DPPError if the problem does not follow those rules.
    """

    def __init__(
        self,
        problem: cp.Problem,
        parameters: Sequence[cp.Parameter],
        variables: Sequence[cp.Variable],
    ) -> None:
        _require_rules(problem)
        self._parameters, self._variables = parameters, variables
        self._constraints = problem.constraints
        #: An unknown that is fixed at 0, and stands for every structural zero of the variables.
        self._zero = cp.Variable() if any(map(_has_structural_zeros, variables)) else None
        self._program = self._reduced(_unvalued(_completed(problem, variables, self._zero)))
        linear = [c for c in self._program.constraints if type(c) in (Zero, NonNeg)]
        ends = np.cumsum([constraint.size for constraint in linear], dtype=np.int64)
        self._rows = {c.id: np.arange(e - c.size, e) for c, e in zip(linear, ends, strict=True)}

    def _reduced(self, problem: cp.Problem) -> Any:
        """Return cvxpy's parametrised cone program.

        Reductions renumber the constraints, so `_ids` maps each original id to the latest one.
        """
        self._ids = {constraint.id: constraint.id for constraint in problem.constraints}
        if complex2real.accepts(problem):
            problem = self._apply(complex2real.Complex2Real(), problem)
        problem = self._apply(Dcp2Cone(quad_obj=True, solver_context=_CONTEXT), problem)
        self._attributes = CvxAttr2Constr(reduce_bounds=True)
        n_stated = len(problem.constraints)
        problem = self._apply(self._attributes, problem)
        self._added = [c.id for c in problem.constraints[: len(problem.constraints) - n_stated]]
        self._ids |= {number: number for number in self._added}
        if any(type(constraint) in _CONVERTED for constraint in problem.constraints):
            problem = self._apply(ExactCone2Cone(None, _CONVERTED, _CONTEXT), problem)
        problem = self._apply(EliminateZeroSized(), problem)
        self._objective = problem.objective.expr
        is_quadratic = _has_quadratic(problem.objective.expr)
        stuffing = ConeMatrixStuffing(is_quadratic, _canon_backend(problem))
        return SolvingChain(reductions=[stuffing, _Unsolved()]).apply(problem)[0]

    def _apply(self, reduction: Any, problem: cp.Problem) -> cp.Problem:
        reduced = reduction.apply(problem)[0]
        self._ids = {first: reduction.cons_id_map.get(now, now) for first, now in self._ids.items()}
        return reduced

    def matrices(self) -> tuple[AffineMatrix, ...]:
        """Return P, A, c and b of the standard form, and the objective's constant."""
        program = self._program
        m = sum(arg.size for c in program.constraints for arg in c.args)
        n = program.x.size
        factors = _theta_numbers(program, self._parameters)
        A, b = _coefficients_and_constants(
            program.A, m, n, factors, _row_places(program.constraints)
        )
        c, offset = _coefficients_and_constants(program.q, 1, n, factors)
        # cvxpy puts A x + b in the cones, and we put b - A x there. Equations keep the sign of A.
        signs = np.where(np.arange(m) < program.cone_dims.zero, 1.0, -1.0)
        return (
            _hessian(program.P, n, factors),
            A.scaled(signs, np.ones(n)),
            AffineMatrix((n, 1), c.columns, c.rows, c.factors, c.values),
            b.scaled(-signs, np.ones(1)),
            offset,
        )

    def affine_expressions(self) -> tuple[cp.Expression, list[cp.Expression], dict[int, int]]:
        """Return an LP's objective, its constraints' expressions, and each Variable's first column.

        The equations come first. Each of the other expressions must be nonnegative.
        """
        constraints = [constraint.args[0] for constraint in self._program.constraints]
        return self._objective, constraints, self._program.var_id_to_col

    def cones(self) -> Cones:
        """Return the cones, in the order of the rows of A."""
        d = self._program.cone_dims
        return Cones(d.zero, d.nonneg, tuple(d.soc), tuple(d.psd), d.exp, tuple(d.p3d))

    def constraint_rows(self) -> dict[int, Indices]:
        """Return the rows of each linear constraint, in its shape, under its id."""
        pairs = ((c, self._rows.get(self._ids[c.id])) for c in self._constraints)
        return {
            c.id: rows.reshape(c.shape, order="F")
            for c, rows in pairs
            if rows is not None and rows.size == c.size
        }

    def semidefinite_numbers(self) -> dict[int, int]:
        """Return the place of each matrix inequality among the semidefinite cones, under its id."""
        others = Zero, NonNeg, SOC, ExpCone, PowCone3D
        cones = [c for c in self._program.constraints if not isinstance(c, others)]
        starts = np.cumsum([0, *(cone.num_cones() for cone in cones)]).tolist()
        places = {cone.id: start for cone, start in zip(cones, starts, strict=False)}
        return {first: places[now] for first, now in self._ids.items() if now in places}

    def attribute_rows(self) -> Indices:
        """Return the linear rows that come from the variables' attributes."""
        no_rows = np.empty(0, np.int64)
        return np.concatenate(
            [no_rows, *(self._rows.get(self._ids[k], no_rows) for k in self._added)]
        )

    def positions(self) -> Indices:
        """Return the column of each entry of the variables, in row-major order."""
        return np.concatenate([self._columns(variable) for variable in self._variables])

    def _columns(self, variable: cp.Variable) -> Indices:
        """Return the column of each entry of one variable, in row-major order."""
        if variable.size == 0:
            return np.empty(0, np.int64)
        program = self._program
        number = self._attributes.var_id_map.get(variable.id, [variable.id])[0]
        first = program.var_id_to_col[number]
        count = program.id_to_var[number].size
        # The unknowns are counted from 1, so that an entry of 0 marks a structural zero.
        counted = np.arange(1.0, count + 1)
        entries: Any
        if count == variable.size:
            entries = counted.reshape(variable.shape, order="F")
        else:  # A symmetric, diagonal or sparse variable has fewer unknowns than entries.
            entries = recover_value_for_leaf(variable, counted, project=False)
        entries = (entries.toarray() if sparse.issparse(entries) else entries).ravel()
        zero = 0 if self._zero is None else program.var_id_to_col[self._zero.id]
        return np.where(entries > 0, first + entries - 1, zero).astype(np.int64)


def is_piecewise_linear(expression: cp.Expression) -> bool:
    """Return whether it is piecewise linear in its Variables and its Parameters together."""
    with dpp_scope():  # Outside this scope, cvxpy takes t**2 for a constant.
        return bool(expression.is_pwl())


def _require_rules(problem: cp.Problem) -> None:
    """Raise cvxpy's own error unless the problem follows the DCP and DPP rules."""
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
    """Return the problem as a minimisation in which every variable appears, with `zero` == 0."""
    present = {variable.id for variable in problem.variables()}
    absent = [0 * cp.sum(variable) for variable in variables if variable.id not in present]
    minimised = isinstance(problem.objective, cp.Minimize)
    if minimised and not absent and zero is None:
        return problem
    objective = sum(absent, problem.objective.expr if minimised else -problem.objective.expr)
    pinned = [] if zero is None else [zero == 0]
    return cp.Problem(cp.Minimize(objective), [*problem.constraints, *pinned])


class _Unvalued(cp.Variable):
    """A Variable whose value always reads as None."""

    value = None


def _unvalued(problem: cp.Problem) -> cp.Problem:
    """Return the problem with those values hidden that cvxpy's reductions would stumble on.

    cvxpy reads the value of a variable with a sparsity pattern, and then warns against doing so. It
    also makes a start for `sum_largest` from its argument's value, which fails if k is fractional.
    """
    hidden = [v for v in problem.variables() if v.sparse_idx is not None]
    for node in trees.nodes(problem.objective, *problem.constraints):
        if isinstance(node, cp.sum_largest):
            hidden += node.variables()
    copies = {id(variable): object.__new__(_Unvalued) for variable in hidden}
    for variable in hidden:  # `copy.copy` would return the Variable itself.
        copies[id(variable)].__dict__ = dict(vars(variable))
    return trees.rebuilt_problem(problem, trees.substituter(copies)) if copies else problem


class _Unsolved(CLARABEL):
    """A last reduction that returns the program before the Parameters' values are put in."""

    def apply(self, problem: Any) -> tuple[Any, None]:
        return problem, None


def _has_quadratic(expression: cp.Expression) -> bool:
    return isinstance(expression, SymbolicQuadForm) or any(map(_has_quadratic, expression.args))


def _theta_numbers(program: Any, parameters: Sequence[cp.Parameter]) -> Indices:
    """Return the entry of theta (see `AffineMatrix`) for each column of cvxpy's tensors."""
    ends = np.cumsum([0, *(parameter.size for parameter in parameters)])
    starts = {parameter.id: start for parameter, start in zip(parameters, ends, strict=False)}
    numbers = np.full(program.total_param_size + 1, ends[-1])
    for parameter in program.parameters:
        if parameter.id not in starts:
            raise InputError(f"the Parameter {parameter.name()} must be replaced by its value")
        entries = starts[parameter.id] + np.arange(parameter.size).reshape(parameter.shape)
        start = program.param_id_to_col[parameter.id]
        numbers[start : start + parameter.size] = entries.ravel(order="F")
    return numbers


def _row_places(constraints: Sequence[cp.Constraint]) -> Indices:
    """Return the row of the standard form for each of cvxpy's rows.

    cvxpy stacks a constraint's arguments, whereas we keep the rows of each cone together.
    """
    order = [np.empty(0, np.int64)]
    start = 0
    for constraint in constraints:
        sizes = [arg.size for arg in constraint.args]
        rows = start + np.arange(sum(sizes))
        if isinstance(constraint, SOC | ExpCone | PowCone3D):
            parts = np.split(rows, np.cumsum(sizes)[:-1])
            rows = np.hstack([part.reshape(sizes[0], -1) for part in parts]).ravel()
        order.append(rows)
        start += sum(sizes)
    return np.argsort(np.concatenate(order))


def _entries(tensor: Any, height: int, factors: Indices) -> tuple[Indices, Indices, Indices, Array]:
    """Return the row, column, entry of theta and value of each term of one of cvxpy's tensors.

    A column of the tensor holds the matrix that one entry of theta multiplies, column by column.
    """
    stored = sparse.coo_array(tensor)
    used = stored.data != 0
    columns, rows = np.divmod(stored.row[used].astype(np.int64), max(height, 1))
    return rows, columns, factors[stored.col[used]], stored.data[used].astype(float)


def _coefficients_and_constants(
    tensor: Any, m: int, n: int, factors: Indices, places: Indices | None = None
) -> tuple[AffineMatrix, AffineMatrix]:
    """Return the coefficients of m affine functions of n unknowns, and their constants."""
    i, j, k, values = _entries(tensor, m, factors)
    matrix = AffineMatrix((m, n + 1), i if places is None else places[i], j, k, values)
    all_rows = np.ones(m, dtype=bool)
    is_constant = np.arange(n + 1) == n
    return matrix.part(all_rows, ~is_constant), matrix.part(all_rows, is_constant)


def _hessian(tensor: Any, n: int, factors: Indices) -> AffineMatrix:
    """Return the symmetric part of P, since cvxpy accepts one that is only nearly symmetric."""
    i, j, k, values = _entries((1, 1) if tensor is None else tensor, n, factors)
    return AffineMatrix(
        (n, n), np.append(i, j), np.append(j, i), np.tile(k, 2), np.tile(values / 2, 2)
    )


def _canon_backend(problem: cp.Problem) -> str | None:
    """Return the backend that cvxpy would choose. Left to choose, it may issue a warning."""
    parts = [problem.objective, *(getattr(c, "_expr", c) for c in problem.constraints)]
    if any(part._max_ndim() > 2 or not part._all_support_cpp() for part in parts):
        return settings.SCIPY_CANON_BACKEND
    entries = sum(parameter.size for parameter in problem.parameters())
    return settings.COO_CANON_BACKEND if entries >= settings.DPP_PARAM_THRESHOLD else None
