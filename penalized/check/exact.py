"""Check the certificate of an LP in exact rational arithmetic, with no tolerance.

    minimise c'x   subject to   a_i'x = b_i  for the first rows,   a_i'x <= b_i  for the rest.

The multipliers z must be nonnegative on the inequalities. Each status then needs its own proof:

    optimal      x is feasible,  c + A'z = 0,  and  c'x = -b'z           (weak duality),
    infeasible   A'z = 0  and  b'z < 0                                   (Farkas's lemma),
    unbounded    x is feasible, a ray d is feasible for b = 0, and  c'd < 0.

The numbers may be of any type whose arithmetic is exact, such as `fractions.Fraction`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from .cone import ProgramFailure
from .report import Report

Rational: TypeAlias = Any
#: The costs, the rows by their nonzero entries, the limits, and the number of equations.
Program = tuple[Sequence[Rational], Sequence[Mapping[int, Rational]], Sequence[Rational], int]
#: A status, with a point, the nonzero multipliers and a ray, of which it needs only some.
Proof = tuple[str, Sequence[Rational], Mapping[int, Rational], Sequence[Rational]]


def exact_report(program: Program, proof: Proof) -> Report:
    """Return the verdict on a status, by weak duality or by Farkas's lemma."""
    c, rows, b, equations = program
    status, x, z, ray = proof

    def satisfies(point: Sequence[Rational], limits: Sequence[Rational]) -> bool:
        if len(point) != len(c):
            return False
        sums = [sum(value * point[j] for j, value in row.items()) for row in rows]
        slacks = [limit - total for limit, total in zip(limits, sums, strict=True)]
        return not any(slacks[:equations]) and all(slack >= 0 for slack in slacks)

    def cost(point: Sequence[Rational]) -> Rational:
        return sum(u * v for u, v in zip(c, point, strict=True))

    combination = [0] * len(c)
    for i, weight in z.items():
        for j, value in rows[i].items():
            combination[j] += weight * value
    limit = sum(weight * b[i] for i, weight in z.items())
    holds = all(0 <= i < equations or (i >= equations and z[i] >= 0) for i in z)
    if status == "optimal":
        is_stationary = not any(u + v for u, v in zip(c, combination, strict=True))
        holds &= is_stationary and satisfies(x, b) and cost(x) == -limit
    elif status == "infeasible":
        holds &= not any(combination) and limit < 0
    else:
        is_ray = satisfies(ray, [0] * len(b)) and cost(ray) < 0
        holds = status == "unbounded" and is_ray and satisfies(x, b)
    claim = f"{status}, in exact arithmetic"
    if holds:
        return Report(0.0, 0.0, claim)
    failure = ProgramFailure(math.nan, None, f"it does not prove the problem {status}", math.inf)
    return Report(math.inf, 0.0, claim, (failure,))
