"""Find the status of an LP in rational arithmetic, starting from bases that HiGHS finds."""

from fractions import Fraction

import highspy
import numpy as np
from flint import fmpq
from scipy import sparse

from penalized_solvers.simplex.rational import Outcome, RationalLP, solve_exactly

from ..check.exact import exact_report
from ..cone import ConeProgram, Cones
from ..cone.affine import NO_ROW
from ..errors import InputError, SolveError
from ..solving.conic.backends import highs_lp, run_highs
from ..solving.conic.bounds import Bounds
from .exact import ExactAnswer
from .rationals import as_fraction, in_floats, rational_form
from .statement import ProblemStatement

_ZERO, _ONE = fmpq(0), fmpq(1)
#: HiGHS's least tolerances. The nearer its basis is to optimal, the fewer exact pivots are needed.
_OPTIONS: dict[str, bool | float] = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}


def exact_answer(statement: ProblemStatement, status: str) -> ExactAnswer:
    """Return the exact status, given the one that was certified in floating point."""
    if not statement.canonical.cones.polyhedral or statement.program.P.nnz:
        raise InputError(f"exact is for an LP, and `{statement.nonlinear_part}` is not linear")
    lp, offset, positions, rows_by_id = rational_form(statement.at_values(), statement.variables)
    outcome = _proof_of_none(lp, status) or _solved(lp)
    if not (report := exact_report(lp, outcome)).ok:
        raise SolveError(f"the exact answer fails its check: {report.reason}")
    sense = int(statement.sense)
    status = outcome.status
    objective: Fraction | float = sense * (np.inf if status == "infeasible" else -np.inf)
    if status == "optimal":
        value = sum((u * v for u, v in zip(lp.c, outcome.x, strict=True)), offset)
        objective = as_fraction(sense * value)
    rows = [
        np.empty(0, np.int64),
        *(rows_by_id[c.id].ravel() for c in statement.constraints if c.size),
    ]
    places = (positions, np.concatenate(rows))
    vocabulary = statement.vocabulary
    proof = {
        "format": "penalized proof",
        "version": 1,
        "status": status,
        "objective": objective if status == "optimal" else None,
        "sense": sense,
        "columns": _names(len(lp.c), places[0], vocabulary.variables.names),
        "rows": _names(len(lp.b), places[1], vocabulary.constraints.names),
        "equations": lp.equations,
        "offset": as_fraction(offset),
        "A": [[(int(j), as_fraction(value)) for j, value in row.items()] for row in lp.rows],
    }
    z = [outcome.z.get(i, _ZERO) for i in range(len(lp.b))]
    vectors = {"c": lp.c, "b": lp.b, "x": outcome.x, "z": z, "ray": outcome.ray}
    proof |= {key: list(map(as_fraction, vector)) for key, vector in vectors.items()}
    return ExactAnswer(status, objective, report, vocabulary, places, proof)


def _names(count: int, places: np.ndarray, names: list[str]) -> list[str | None]:
    """Return the user's name for each row or column. Those that cvxpy added have None."""
    found = dict(zip(places.tolist(), names, strict=False))
    return [found.get(k) for k in range(count)]


def _proof_of_none(lp: RationalLP, status: str) -> Outcome | None:
    """Try to prove a status other than "optimal", by LPs that have optimal bases to start from."""
    if status == "infeasible":
        return _farkas(lp)
    if status == "optimal":
        return None
    # The LP is unbounded if it is feasible and has a ray that lowers the cost. The ray minimises
    # c'd over the recession cone, with the further row -c'd <= 1 to keep that finite.
    feasible = _solved(lp._replace(c=[_ZERO] * len(lp.c)))
    if feasible.status == "infeasible":
        return feasible
    least_cost = {j: -cost for j, cost in enumerate(lp.c) if cost}
    ray = _solved(lp._replace(rows=[*lp.rows, least_cost], b=[_ZERO] * len(lp.b) + [_ONE])).x
    descends = any(ray) and sum(u * v for u, v in zip(lp.c, ray, strict=True)) < 0
    return Outcome("unbounded", feasible.x, {}, ray) if descends else None


def _farkas(lp: RationalLP) -> Outcome | None:
    """Minimise the largest violation t of the rows. If it is positive, the multipliers prove it."""
    m, n = len(lp.b), len(lp.c)
    origins = [(i, 1) for i in range(m)] + [(i, -1) for i in range(lp.equations)]
    rows = [{j: sign * v for j, v in lp.rows[i].items()} | {n: -_ONE} for i, sign in origins]
    b = [sign * lp.b[i] for i, sign in origins]
    least = _solved(RationalLP([_ZERO] * n + [_ONE], [*rows, {n: -_ONE}], [*b, _ZERO], 0))
    if not least.x[n]:
        return None
    z = dict.fromkeys(range(m), _ZERO)
    for k, weight in least.z.items():
        z[origins[k][0]] += origins[k][1] * weight
    return Outcome("infeasible", [], z, [])


def _solved(lp: RationalLP) -> Outcome:
    return solve_exactly(lp, _basis(lp))


def _basis(lp: RationalLP) -> list[int] | None:
    """Return the rows that are active in HiGHS's last basis, or None if it has none."""
    c, A, b = in_floats(lp)
    m, n = A.shape
    cones = Cones(lp.equations, m - lp.equations)
    program = ConeProgram(sparse.csc_array((n, n)), A, c, b, cones)
    bounds = Bounds(program)
    primal_scale, dual_scale = program.typical
    rows = bounds.general
    limits = b[bounds.general] / primal_scale
    ends = np.where(rows < lp.equations, limits, -np.inf), limits
    box = bounds.lower / primal_scale, bounds.upper / primal_scale
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    highs.passModel(highs_lp(c / dual_scale, bounds.matrix, ends, box))
    run_highs(highs, A.nnz)
    basis = highs.getBasis()
    kinds = highspy.HighsBasisStatus
    if not basis.valid:
        return None
    active = [
        int(i) for i, kind in zip(rows, basis.row_status, strict=True) if kind != kinds.kBasic
    ]
    reduced_costs = highs.getSolution().col_dual
    for j, kind in enumerate(basis.col_status):
        if kind != kinds.kBasic:
            is_fixed = bounds.lower[j] == bounds.upper[j]
            row = bounds.rows[int(reduced_costs[j] < 0 if is_fixed else kind == kinds.kUpper), j]
            # A free variable that is nonbasic has no row, and is numbered after the rows.
            active.append(m + j if row == NO_ROW else int(row))
    return active if len(active) == n else None
