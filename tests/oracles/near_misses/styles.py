"""Write a near-miss as a user would: as a `Custom`, a class, or a subclass of a built-in method.

A class is given only the hooks that its problem needs, since what it inherits is part of the test.
"""

import penalized as pz
from oracles.near_misses.deviations import Rows
from penalized_problems.core import Convex, Penalized

STYLES = (
    "Custom",
    "subclass of Custom",
    "class",
    "class with structure",
    "declare",
    "declare with structure",
    "subclass",
    "subclass declare",
)


def method_of(case):
    """Return the case's method. A `structure` hook, where there is one, names the known form."""
    if case.style == "Custom":
        return _custom(case)
    hooks = _hooks(case)
    if case.style.endswith("with structure"):
        hooks["structure"] = lambda self, p: case.form.structure
    if case.style == "subclass of Custom":
        return _subclass(pz.Custom, hooks)(case.form.penalty)
    if case.style.startswith("subclass"):
        built_in = case.form.built_in
        return _subclass(type(built_in), hooks)(**built_in.settings())
    return _subclass(Convex if "declare" in case.style else Penalized, hooks)()


def _subclass(parent, hooks):
    return type(f"Near{parent.__name__}", (parent,), hooks | {"__module__": __name__})


def _custom(case):
    deviation, limits = case.deviation, case.limits if case.deviation.limits else None
    if not case.spelled:
        return pz.Custom(case.penalty, limits)

    def loss(r):
        return case.loss(Rows(case.family, case.spelling, r))

    def datafit(y, eta):
        return case.loss(Rows(case.family, case.spelling, y - eta, y, eta))

    if _of_residual(case) and (case.seed // 7 % 2 or not deviation.loss):
        return pz.Custom(case.penalty, limits, loss=loss)
    return pz.Custom(case.penalty, limits, datafit=datafit)


def _of_residual(case):
    deviation = case.deviation
    return case.family == "gaussian" and (not deviation.loss or deviation.has("residual"))


class _Lazily:
    """Stands for `model.name`, so that a loss reads from the model only what it uses."""

    def __init__(self, name):
        self.name = name

    def __get__(self, rows, owner=None):
        return getattr(rows.model, self.name)


class _ModelRows(Rows):
    r, y, eta, b = _Lazily("residual"), _Lazily("y"), _Lazily("fitted"), _Lazily("beta")

    def __init__(self, case, model):
        vars(self).update(
            model=model,
            family=case.family,
            spelling=case.spelling,
            w=model.weights if case.reads_weights else None,
            model_loss=None if case.spelled else lambda: model.loss,
        )


def _hooks(case):
    deviation, inherits = case.deviation, case.style.startswith("subclass")

    def declare(self, model, lam):
        rows = _ModelRows(case, model)
        problem = case.problem(model.beta, lam, lambda: rows, lambda: model.covariances)
        return model.minimize(*problem)

    hooks = {"parameter": lambda self, lam: case.parameter(lam)} if deviation.parameter else {}
    if "declare" in case.style:
        return hooks | {"declare": declare}
    if deviation.penalty or not inherits:
        hooks["regularizer"] = lambda self, beta: case.penalty(beta)
    if deviation.limits:
        hooks["feasible_set"] = lambda self, beta: case.limits(beta)
    if deviation.loss or case.spelled or (case.form.ridge and not inherits):
        hooks["misfit"] = lambda self, model: case.loss(_ModelRows(case, model))
    return hooks
