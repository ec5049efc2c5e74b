"""Run a scaled cone program on one of cvxpy's solvers."""

import dataclasses
import itertools
from collections.abc import Callable
from importlib import import_module
from typing import Any

import cvxpy as cp
import numpy as np

from penalized_problems.core.vetting import is_semidefinite

from ...arrays import Array
from ...cone.packing import packing_of
from ...cone.program import Cones, Conic, Optimum
from ...errors import InputError
from .quiet import solve_quietly

_ALL_CONES = {"second-order", "exponential", "power", "semidefinite"}

#: The cones that each solver takes, and its options for a given accuracy, in order of preference.
_SOLVERS: dict[str, tuple[set[str], Callable[[float], dict[str, Any]]]] = {
    "CLARABEL": (
        _ALL_CONES,
        lambda eps: {"tol_gap_abs": eps, "tol_gap_rel": eps, "tol_feas": eps, "accept_unknown": 1},
    ),
    "ECOS": (
        {"second-order", "exponential"},
        lambda eps: {"abstol": eps, "reltol": eps, "feastol": eps, "max_iters": 200},
    ),
    # Without some regularisation HiGHS fails on singular Hessians. The polish removes its effect.
    "HIGHS": (
        set(),
        lambda eps: {"qp_regularization_value": 10 * eps, "qp_iteration_limit": 20_000},
    ),
    "SCS": (_ALL_CONES, lambda eps: {"eps_abs": eps, "eps_rel": eps, "max_iters": 20_000}),
    "OSQP": (
        set(),
        lambda eps: {"eps_abs": eps, "eps_rel": eps, "max_iter": 20_000, "polishing": False},
    ),
}

#: The solvers that may be missing, and their packages.
_OPTIONAL = {"ECOS": "ecos"}

#: For a QP, cvxpy makes a dense table of unknowns by Parameter entries. Past this, use constants.
_PARAMETER_TABLE = 2_000_000


def _installed(solver: str) -> bool:
    try:
        return solver not in _OPTIONAL or bool(import_module(_OPTIONAL[solver]))
    except ImportError:
        return False


def solver_order(solver: str | None, cones: Cones) -> list[str]:
    """The solvers to try: the user's, or all that are installed and can take these cones."""
    needed = set(cones.names)
    able = [name for name, (takes, _) in _SOLVERS.items() if takes >= needed and _installed(name)]
    if solver is None:
        return able
    name = solver.upper() if isinstance(solver, str) else None
    if name not in _SOLVERS:
        raise InputError(f"solver must be one of {', '.join(_SOLVERS)}, not {solver!r}")
    if not _installed(name):
        package = _OPTIONAL[name]
        raise InputError(
            f"solver {name} is not installed. Get it with `pip install {package}`, or as the "
            f"extra `penalized[{package}]`; or use {' or '.join(able)}"
        )
    if name not in able:
        lacking = " and ".join(kind for kind in cones.names if kind not in _SOLVERS[name][0])
        raise InputError(
            f"solver {name} cannot take this problem, which needs {lacking} cones. "
            f"Use {' or '.join(able)}"
        )
    return [name]


class Backend:
    """A cvxpy problem for one pair of matrices, with c, b and a diagonal P as Parameters."""

    def __init__(self) -> None:
        self._conic: Conic | None = None

    def solve(self, conic: Conic, solver: str, accuracy: float) -> Optimum | str:
        """What the solver claims to be a solution, or else its status."""
        # ECOS needs a factor of P, and cvxpy would warn and use one of another matrix.
        if solver == "ECOS" and conic.P.nnz and not is_semidefinite(conic.P):
            return "it needs a semidefinite matrix"
        primal, dual = conic.units
        if conic.P.nnz and dual != primal:
            conic = dataclasses.replace(conic, P=conic.P * (primal / dual))
        # One spare entry in b, since cvxpy has no empty Parameters.
        values = conic.c / dual, np.append(conic.b / primal, 0.0)
        if not self._fits(conic):
            self._build(conic, *values)
        else:
            self._c.value, self._b.value = values
            if self._curvature is not None:
                self._curvature.value = conic.P.diagonal()[self._curved]
        try:
            status = solve_quietly(self._problem, solver, **_SOLVERS[solver][1](accuracy))
        except (ValueError, RuntimeError):  # how ECOS turns down a problem without rows
            status = cp.SOLVER_ERROR
        if status in (cp.SOLVER_ERROR, cp.settings.UNKNOWN):
            return "a numerical failure"
        if self._x.value is None or any(c.dual_value is None for c in self._problem.constraints):
            return status
        x = primal * self._x.value
        z = dual * np.concatenate([np.empty(0), *(read() for read in self._duals)])
        if not np.isfinite(x).all() or not np.isfinite(z).all():
            return "a numerical failure"
        s = conic.b - conic.A @ x
        s[: conic.cones.zero] = 0.0
        return Optimum(x, z, s)

    def _fits(self, conic: Conic) -> bool:
        if self._conic is None or conic.A is not self._conic.A:
            return False
        same_diagonal = self._curvature is not None and conic.P.nnz == len(self._curved)
        return conic.P is self._conic.P or (
            same_diagonal and conic.P.diagonal()[self._curved].all()
        )

    def _build(self, conic: Conic, c: Array, b: Array) -> None:
        m, n = conic.A.shape
        reusable = not conic.P.nnz or n * (n + m) <= _PARAMETER_TABLE

        def leaf(value: Array, **sign: bool) -> cp.Expression:
            return cp.Parameter(len(value), value=value, **sign) if reusable else cp.Constant(value)

        self._conic, self._curvature = conic if reusable else None, None
        self._x, self._c, self._b = cp.Variable(n), leaf(c), leaf(b)
        objective = self._c @ self._x
        self._curved = np.flatnonzero(conic.P.diagonal())
        if conic.P.nnz > len(self._curved):
            objective += cp.quad_form(self._x, conic.P, assume_PSD=True) / 2
        elif conic.P.nnz:
            self._curvature = leaf(conic.P.diagonal()[self._curved], nonneg=True)
            objective += self._curvature @ cp.square(self._x[self._curved]) / 2
        constraints, self._duals = self._cone_constraints(conic)
        self._problem = cp.Problem(cp.Minimize(objective), constraints)

    def _cone_constraints(self, conic: Conic) -> tuple[list[cp.Constraint], list[Callable]]:
        """The constraints, and for each a function that gives its multipliers in row order."""
        cones, A = conic.cones, conic.A.tocsr()
        constraints: list[cp.Constraint] = []
        duals: list[Callable] = []
        start = 0

        def slack(count: int) -> cp.Expression:
            nonlocal start
            start += count
            return self._b[start - count : start] - A[start - count : start] @ self._x

        def add(constraint: cp.Constraint, read: Callable) -> None:
            constraints.append(constraint)
            duals.append(lambda: np.ravel(read(constraint.dual_value)))

        if cones.zero:
            add(-slack(cones.zero) == 0, np.ravel)
        if cones.nonneg:
            add(slack(cones.nonneg) >= 0, np.ravel)
        for size, count in _runs(cones.soc):
            block = cp.reshape(slack(size * count), (count, size), order="C")
            add(cp.SOC(block[:, 0], block[:, 1:], axis=1), _side_by_side(count))
        for k in cones.psd:
            square = cp.reshape(
                packing_of(k).unpacking() @ slack(k * (k + 1) // 2), (k, k), order="C"
            )
            add(square >> 0, lambda dual: packing_of(len(dual)).unpacking().T @ np.ravel(dual))
        if cones.exp:
            s = slack(3 * cones.exp)
            add(cp.ExpCone(s[::3], s[1::3], s[2::3]), _side_by_side(cones.exp))
        if cones.power:
            s = slack(3 * len(cones.power))
            cone = cp.PowCone3D(s[::3], s[1::3], s[2::3], np.array(cones.power))
            add(cone, _side_by_side(len(cones.power)))
        return constraints, duals


def _side_by_side(rows: int) -> Callable:
    return lambda parts: np.hstack([np.reshape(part, (rows, -1)) for part in parts])


def _runs(sizes: tuple[int, ...]) -> list[tuple[int, int]]:
    return [(size, len(list(run))) for size, run in itertools.groupby(sizes)]
