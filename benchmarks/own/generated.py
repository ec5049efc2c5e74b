"""Generated declarations against their plain loops."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np

import penalized as pz

from .problems import COUNT, SHARE, solved

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from oracles import examiner, generator


def contest(seed, shape):
    """A name, our run, and the loop. Units are tame, since the loop would fail in others."""
    case = replace(generator.case(seed, shape), y_unit=1.0, x_unit=1.0, outlier=0.0)
    plain, (X, y, options) = examiner.Plain(case), case.arguments()
    lams = plain.lam / case.share * np.geomspace(1, SHARE, COUNT)
    name = f"{case.penalty}, {'selector' if case.selects else case.loss}, {case.constraints}"
    ours = partial(pz.path, case.method(), X, y, grid=lams, **options)
    return name, ours, partial(_loop, plain, lams), lams


def _loop(plain, lams):
    case, lam = plain.case, cp.Parameter(nonneg=True)
    coef, intercept = cp.Variable(plain.shape), cp.Variable(plain.shape[1:])
    b = cp.multiply(coef, plain.scales)
    objective, limits = plain.penalty(b)
    limits = limits + generator.constraints_of(case.constraints, b, 1.0)
    if case.selects:
        limits.append(cp.abs(plain.covariances(coef)) <= lam)
    else:
        objective = plain.loss(coef, case.intercept * intercept) + lam * objective
    return solved(cp.Problem(cp.Minimize(objective), limits), lam, lams)
