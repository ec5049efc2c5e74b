"""The papers' simulation tables, as scenarios and contenders. See docs/replication.md."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

import penalized as pz

EQUI = "equicorrelated"


@dataclass(frozen=True)
class Table:
    """`scenarios` maps a label to a Scenario, and `methods` gives a scenario's contenders.

    `error` names what is printed. With `true_size`, false selections are printed as rates.
    """

    title: str
    replications: int
    scenarios: dict
    methods: object
    error: str
    settings: dict = field(default_factory=dict)
    half_size_validation: bool = False
    true_size: int = 0
    #: Methods whose error is printed as a median, in a table of means.
    medians: tuple = ()


def oracle(scenario, size):
    return pz.Lasso(np.where(np.arange(scenario.p) < size, 0, np.inf))


VISA_SCENARIOS = {
    f"p={p}, n={n}, β={b}, ρ={rho}": pz.Scenario(n, p, [b] * size, EQUI, rho)
    for p, n, b, rho, size in [
        (50, 100, 0.5, 0, 10),
        (50, 100, 1, 0, 10),
        (100, 100, 0.5, 0, 10),
        (100, 100, 1, 0, 10),
        (100, 50, 0.5, 0, 10),
        (100, 50, 1, 0, 10),
        (50, 100, 1, 0.5, 5),
        (100, 50, 1, 0.5, 10),
        (100, 100, 1, 0.5, 10),
    ]
}
#: The two-parameter methods that cost a linear program for each lam get a grid of lams.
GRID = {"lams": 40}


def visa_methods(scenario):
    methods = {
        "VISA_L": pz.VisaL(),
        "VISA_D": (pz.VisaD(), GRID),
        "DD": (pz.DoubleDantzig(), GRID),
        "Relaxo": (pz.RelaxedLasso(), GRID),
        "Dantzig": (pz.Dantzig(), {"lams": 100}),
        "Lasso": pz.Lasso(),
    }
    if scenario.n >= scenario.p:  # with an intercept, least squares is not defined at p = n
        methods["Adaptive"] = pz.Lasso(pz.Adaptive()), {"intercept": scenario.n > scenario.p}
    return methods


def normal(size, spread, random):
    return spread * random.standard_normal(size)


def signs(size, value, random):
    return random.choice([-value, value], size)


FLASH_SCENARIOS = {
    f"n={n}, p={p}, S={size}, ρ={rho}, σβ={spread}": pz.Scenario(
        n, p, partial(normal, size, spread), EQUI, rho
    )
    for n, p, size, rho, spread in [
        *((n, p, 10, rho, 1) for rho in (0, 0.5) for n in (100, 50) for p in (100, 200)),
        (50, 100, 30, 0, 1),
        *((100, p, 10, 0.5, spread) for spread in (0.7, 0.5) for p in (100, 200)),
    ]
}
LOGISTIC_SCENARIOS = {
    f"S={size}, ρ={rho}, β={name}": pz.Scenario(
        400, 100, partial(draw, size, value), EQUI, rho, "binomial"
    )
    for size, rho, name, draw, value in [
        (10, 0, "±0.5", signs, 0.5),
        (10, 0.5, "±0.5", signs, 0.5),
        (10, 0, "N(0,1)", normal, 1),
        (10, 0.5, "N(0,1)", normal, 1),
        (15, 0.5, "N(0,1)", normal, 1),
    ]
}
BLOCKS = {"params": {"block": [2, 4, 6, 8, 12]}}


def flash_methods(scenario):
    return {
        "FLASH_G": (pz.Flash(), {"params": {"delta": [0, 0.25, 0.5, 0.75, 1]}, **GRID}),
        "FLASH_B": (pz.Flash(), {**BLOCKS, **GRID}),
        "VISA": pz.VisaL(),
        "Relaxo": (pz.RelaxedLasso(), GRID),
        "Adaptive": (pz.Lasso(pz.Adaptive("ridge", lam=0.3)), {"lams": 100}),
        "Forward": pz.ForwardSelection("correlation"),
        "Lasso": pz.Lasso(),
    }


def logistic_methods(scenario):
    lams = {"lams": np.geomspace(4, 0.3, 25), "s_fractions": 5}
    return {
        "FLASH_B": (pz.Flash(), {"params": {"block": [3, 6, 10]}, **lams}),
        "GRelaxo": (pz.RelaxedLasso(), {**lams, "s_fractions": [1]}),
        "GLasso": (pz.Lasso(), {"lams": 50}),
        "GForward": (pz.Flash(1), {**lams, "s_fractions": [1]}),
        "GLM": pz.LeastSquares(),
    }


DANTZIG_SCENARIOS = {
    f"{name}, p={p}": pz.Scenario(100, p, [value] * 5, EQUI, rho, family)
    for name, family, value, rho in [
        ("binomial", "binomial", 3, 0),
        ("binomial, ρ=0.2", "binomial", 3, 0.2),
        ("Poisson", "poisson", 1, 0),
    ]
    for p in (20, 50, 105)
}


def dantzig_methods(scenario):
    methods = {
        "Oracle": oracle(scenario, 5),
        "DD": (pz.DoubleDantzig(), {**GRID, "s_fractions": [0, 0.5, 0.8, 0.9, 0.97, 1]}),
        "RD": (pz.RidgeDantzig(0.05), {**GRID, "s_fractions": [0, 0.5, 0.8, 0.95, 0.99, 1]}),
        "ID": (pz.InterpolatedDantzig(), {**GRID, "s_fractions": 11}),
        "Gauss": (pz.GaussDantzig(), GRID),
        "GLasso": (pz.Lasso(), GRID),
        "GDS": (pz.Dantzig(), GRID),
    }
    return methods | ({"GLM": pz.LeastSquares()} if scenario.p < scenario.n else {})


TRUTH = [3, 1.5, 0, 0, 2]
THESIS_SCENARIOS = {
    f"ρ={rho}, σ={sigma}": pz.Scenario(25, 8, TRUTH, "ar", rho, sigma=sigma)
    for rho in (0, 0.5, 0.9)
    for sigma in (1, 3, 6)
}
BASELINES = {
    "OLS": (pz.LeastSquares(), {"by": "validation"}),
    "Oracle": (pz.Lasso(np.where(np.pad(TRUTH, (0, 3)) != 0, 0, np.inf)), {"by": "validation"}),
}


def by_both_rules(methods, folds, cv_only=()):
    rules = {"CV": {"by": "cv", "cv": folds}, "κ": {"by": "kappa"}}
    return BASELINES | {
        f"{name} {rule}": (method, {"lams": 40, **settings, **own})
        for name, (method, own) in methods.items()
        for rule, settings in rules.items()
        if rule == "CV" or name not in cv_only
    }


def selection_methods(scenario):
    return by_both_rules(
        {
            "Forward": (pz.ForwardSelection(), {}),
            "Lasso": (pz.Lasso(), {}),
            "Ridge": (pz.Ridge(), {"lams": 20}),
        },
        5,
    )


def oracle_methods(scenario):
    methods = {
        "LASSO": (pz.Lasso(), {}),
        "RLASSO": (pz.RelaxedLasso(), {"s_fractions": [0.7], "lams": 20}),
        "ALASSO": (pz.Lasso(pz.Adaptive()), {}),
        "SLASSO": (pz.Lasso(pz.Adaptive(standard_errors=True)), {}),
        "TLASSO": (pz.Lasso(pz.Adaptive("lasso")), {}),
        "ENET": (pz.ElasticNet(l2=0.5, rescale=True), {}),
        "AENET": (pz.ElasticNet(l2=0.5, rescale=True, weights=pz.Adaptive("lasso")), {}),
        "MCP": (pz.Mcp(), {"lams": 25}),
        "SCAD": (pz.Scad(), {"lams": 25}),
    }
    return by_both_rules(methods, 10, cv_only=("TLASSO", "AENET"))


SQUARED, ROOT, MODEL = "mean squared error", "median root mean squared error", "median model error"
TABLES = {
    "visa-1": Table(
        "VISA Table 1: the best point", 200, VISA_SCENARIOS, visa_methods, SQUARED, {"by": "oracle"}
    ),
    "visa-2": Table("VISA Table 2: by validation", 200, VISA_SCENARIOS, visa_methods, SQUARED),
    "flash-1": Table(
        "FLASH Table 1", 200, FLASH_SCENARIOS, flash_methods, SQUARED, half_size_validation=True
    ),
    "flash-2": Table(
        "FLASH Table 2: logistic",
        200,
        LOGISTIC_SCENARIOS,
        logistic_methods,
        SQUARED,
        half_size_validation=True,
        medians=("GLM",),
    ),
    "dantzig-1": Table(
        "Generalized Dantzig Table 1", 100, DANTZIG_SCENARIOS, dantzig_methods, ROOT, true_size=5
    ),
    "thesis-6.2.5": Table("Thesis Table 6.2.5", 100, THESIS_SCENARIOS, selection_methods, MODEL),
    "thesis-6.3.4": Table(
        "Thesis Table 6.3.4",
        100,
        {"n=25, ρ=0.5, σ=3": THESIS_SCENARIOS["ρ=0.5, σ=3"]},
        oracle_methods,
        MODEL,
    ),
}
