"""A solution at one (lam, s)."""

from collections.abc import Hashable
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from penalized_problems.core import Method, checks
from penalized_problems.core.losses import Family, family_named
from penalized_solvers import deadlines

from .. import markup
from ..arrays import Array, Indices
from ..attempts import Attempt, recording
from ..check import Report
from ..data import Data, Features, numbers
from ..declarations import stated
from ..errors import InputError
from ..files import saving
from ..files.documents import (
    Document,
    Heading,
    read_attempts,
    read_numbers,
    read_own,
    read_spreads,
    write_attempts,
    write_own,
)
from ..files.values import decode, encode
from ..solving.drivers import Driver
from ..solving.points import Solution
from ..solving.preparation import form_of
from ..solving.preparation.values import Own, evaluated
from .origin import engine_line, form_name
from .survival import Baseline, read_baselines, write_baselines

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from ..drawing.fits import Coefficients

_TERMS_SHOWN, _COLUMNS_SHOWN = 12, 6
_NUMBERS = "lam", "s", "objective"
_WORDS = "solver", "engine", "form"


def read_only(values: Array) -> Array:
    values.setflags(write=False)
    return values


def shaped(coef: Array, intercept: Any, features: Features) -> dict[str, Any]:
    """A fit's `coef` and `intercept`, from the long vector."""
    if features.responses is None:
        return {"coef": read_only(coef), "intercept": float(intercept)}
    intercepts = np.array(intercept, float).reshape(len(features.responses))
    return {"coef": read_only(coef.reshape(features.shape)), "intercept": read_only(intercepts)}


def _as_array(labels: tuple[Any, ...]) -> Any:
    """numpy would make text of numbers that stand beside text."""
    return np.array(labels, None if len({isinstance(one, str) for one in labels}) == 1 else object)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A certified solution.

    Two fits are equal if their method, lam, s, family, columns, coefficients and certificate are.

    Attributes
    ----------
    coef, intercept : on the original scale of the data. Zeros are exact. For K responses or
        classes they are (p, K) and (K,), and `to_frame` labels them.
    lam, s : where it was solved. For the bound form, lam is the bound's multiplier.
    objective : the method's objective, on the scale of the penalty. For the Dantzig selector and
        VISA_D it is the l1 norm; for the bound form, and where there is no objective, the loss.
    certificate : Report
    solver : what produced it, or "path" if it was read off one.
    engine, form : the solver, or the path's engine; and the form that the penalty was seen to have.
    family : its name, or the family itself if it has settings.
    """

    method: Method
    lam: float
    s: float
    coef: Array
    intercept: Any
    objective: float
    certificate: Report
    solver: str
    family: str | Family
    _features: Features
    _cluster_labels: Indices
    _own: Own | None
    _spreads: Array | None
    _baseline: Baseline | None = None
    engine: str = "path"
    form: str | None = None
    attempts: tuple[Attempt, ...] = ()

    @property
    def variables(self) -> dict[str, Array]:
        """The values of any cvxpy Variables that the penalty or the loss has of its own.

        They are on the scale of the penalty. One without a name is "var1", "var2", ... by its
        place. One that runs over the rows is NaN where a row has no weight.
        """
        if self._own is None:
            raise InputError("between its knots, a saved path does not hold the method's Variables")
        return {name: value.copy() for name, value in self._own.values.items()}

    def value(self, variable: Any) -> Array:
        """That of one such Variable, given as itself or by its name."""
        values, name = self.variables, variable
        if isinstance(variable, cp.Variable) and self._own is not None:
            name = self._own.aliases.get(variable.name(), "")
        if not isinstance(name, str) or name not in values:
            raise InputError(f"{self.method} has no Variable {variable}, only {list(values)}")
        return values[name]

    @property
    def names(self) -> list[Hashable]:
        """A frame's column names, or x0, x1, ..."""
        return list(self._features.names)

    @property
    def support(self) -> Indices:
        """The positions of the nonzero coefficients, or of the nonzero rows of a matrix."""
        return np.flatnonzero(self.coef.reshape(len(self.coef), -1).any(axis=1))

    @property
    def clusters(self) -> list[list[Hashable]]:
        """The nonzero variables, grouped where the penalty has tied them, largest first."""
        return [list(map(self._features.name, group)) for _, group in sorted(self._ties.items())]

    @property
    def _ties(self) -> dict[int, list[int]]:
        """The positions of the nonzero coefficients under each cluster's label."""
        groups: dict[int, list[int]] = {}
        for j in np.flatnonzero(self.coef).tolist():
            groups.setdefault(self._cluster_labels[j], []).append(j)
        return groups

    @property
    def classes(self) -> tuple[Any, ...] | None:
        """The labels of the classes. A binomial fit's probabilities are those of the second."""
        return self._features.classes

    def predict(self, X: Any = None, offset: Any = None, *, kind: str = "mean") -> Array:
        """Predictions for new rows. A frame's columns are matched by name.

        `kind` is "mean" (for the binomial family, a probability), "link" or "class". For Cox's
        model the mean is the relative risk, exp(link), which "risk" also gives. With several
        responses or classes, the mean and the link have a column for each.
        """
        eta = self._features.match(X) @ self.coef + self.intercept
        eta = eta + self._features.offset_for(X, offset, len(eta))
        family, is_cox = family_named(self.family), self._baseline is not None
        kinds = ("mean", "link", *["class"] * family.has_classes, *["risk"] * is_cox)
        if checks.one_of("kind", kind, kinds) == "class":
            likeliest = eta.argmax(axis=1) if eta.ndim == 2 else (eta > 0).astype(int)
            return _as_array(self.classes or (0, 1))[likeliest]
        return eta if kind == "link" else family.mean(eta)

    def survival(
        self, X: Any = None, times: Any = None, *, stratum: Any = None, offset: Any = None
    ) -> "pd.DataFrame":
        """For Cox's model, each new row's chance of outliving each time: a column for each.

        The default `times` are those of the fitted events. `stratum` is one label, or one for each
        row, and is needed if the fit has strata.
        """
        if self._baseline is None:
            raise InputError(f"survival curves need family='cox', not {self.family!r}")
        numbers.require_aligned(X, stratum=stratum)
        curves = self._baseline.curves(self.predict(X, offset, kind="link"), times, stratum)
        return curves.set_axis(X.index) if numbers.is_pandas(X) else curves

    def to_frame(self) -> "pd.DataFrame":
        """One row for each variable, and for a matrix one column for each response or class."""
        import pandas as pd

        features, index = self._features, pd.Index(self.names, name="variable")
        if features.responses is None:
            return pd.DataFrame({"coef": self.coef}, index=index)
        columns = pd.Index(features.responses, name=features.response_word)
        return pd.DataFrame(self.coef, index=index, columns=columns, copy=True)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the coefficients. See `penalized.plots.plot_fit`."""
        from ..drawing.fits import draw_fit

        return draw_fit(self._coefficients(), ax, **options)

    def _coefficients(self) -> "Coefficients":
        from ..drawing.fits import Coefficients

        method = self.method
        fitted = self.predict(offset=0 * self.coef) if self._features.identity else None
        return Coefficients(
            str(method),
            self.lam,
            self.s,
            self.names,
            self.coef,
            self._spreads,
            method._series,
            fitted,
            getattr(method, "_positions", None),
            self._features.responses,
        )

    def save(self, file: str | PathLike[str]) -> None:
        """Write a JSON file, without the data, for `penalized.load` to read."""
        heading = Heading(self.method, family_named(self.family), self._features, self.certificate)
        content = {name: encode(getattr(self, name)) for name in (*_NUMBERS, *_WORDS)}
        content |= {"intercept": encode(np.asarray(self.intercept).tolist())}
        content |= {"coef": encode(self.coef.tolist()), "clusters": self._cluster_labels.tolist()}
        if self._own is None or self._own.values:
            content["variables"] = write_own(self._own)
        content |= {} if self._spreads is None else {"spreads": encode(self._spreads.tolist())}
        content |= write_baselines([self._baseline]) | write_attempts(self.attempts)
        saving.save("fit", heading.write() | content, file)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Fit):
            return NotImplemented
        plain = "method", "lam", "s", "family", "certificate", "_features"
        return (
            all(getattr(self, name) == getattr(other, name) for name in plain)
            and np.array_equal(self.intercept, other.intercept)
            and np.array_equal(self.coef, other.coef)
        )

    def __hash__(self) -> int:
        return hash((self.lam, self.s, *np.ravel(self.intercept)))

    @property
    def _heading(self) -> str:
        where = f"lam = {self.lam:.6g}" + (f", s = {self.s:.6g}" if self.s else "")
        what = "nonzero" if self.coef.ndim == 1 else "rows nonzero"
        return f"{self.method} at {where}: {len(self.support)} of {len(self.coef)} {what}"

    @property
    def _header(self) -> tuple[str, ...]:
        return "variable", *map(str, self._features.responses or ["coef"])

    def _terms(self, limit: int | None = None) -> list[tuple[Any, ...]]:
        """Each is a name and its values."""
        names, rows = self._features.names, self.coef.reshape(len(self.coef), -1)
        named = [(str(names[j]), *rows[j]) for j in self.support[:limit]]
        return [("(intercept)", *np.ravel(self.intercept))] * (self._baseline is None) + named

    def _repr_html_(self) -> str:
        return markup.block(
            markup.paragraph(self._heading, bold=True),
            *map(markup.paragraph, self._features.event_line),
            markup.table(self._header, self._terms()),
            self.certificate._repr_html_(),
        )

    def __repr__(self) -> str:
        terms = self._terms(_TERMS_SHOWN)
        rows = [(name, *(f"{value:.6g}" for value in values)) for name, *values in terms]
        if self._features.responses is not None:
            rows.insert(0, ("", *map(str, self._features.responses)))
        width = max((len(row[0]) for row in rows), default=0)
        lines = [self._heading, *self._features.event_line]
        for name, *cells in rows:
            shown = "".join(f"  {cell:>12}" for cell in cells[:_COLUMNS_SHOWN])
            lines.append(f"  {name:<{width}}{shown}" + "  ..." * (len(cells) > _COLUMNS_SHOWN))
        if len(self.support) > _TERMS_SHOWN:
            lines.append(f"  and {len(self.support) - _TERMS_SHOWN} more")
        lines += engine_line(self.method, self.engine, self.form)
        return "\n".join([*lines, repr(self.certificate)])


def solved_fit(driver: Driver, lam: float, s: float) -> Fit:
    """Solve at (lam, s), and return the fit with the attempts that this took."""
    deadlines.check()
    with recording() as made:
        solution = driver.point(lam, s)
    return as_fit(driver.method, driver.data, (lam, s), solution, attempts=tuple(made))


def bound_fit(driver: Driver, bound: float) -> Fit:
    """Minimise the loss subject to penalty <= bound. The fit's lam is the bound's multiplier."""
    deadlines.check()
    with recording() as made:
        solution = driver.bound_point(bound)
    loss_only = solution._replace(lam=0.0)  # the objective of this form has no penalty
    return as_fit(driver.method, driver.data, (solution.lam, 0.0), loss_only, attempts=tuple(made))


def as_fit(
    method: Method,
    data: Data,
    where: tuple[float, float],
    solution: Solution,
    engine: str | None = None,
    attempts: tuple[Attempt, ...] = (),
) -> Fit:
    """A solution at (lam, s), on the user's scale."""
    problem, lam, beta, level, report, solver = solution
    coef, intercept = data.to_user(beta, level, method.inflation)
    objective, own = evaluated(problem, data, lam, beta, level)
    form, resolution = form_of(problem, data), data.squares.resolution()
    labels = resolution.magnitudes(beta)[:-1] if form is None else form.ties(beta, resolution)
    return Fit(
        stated(method),
        *where,
        **shaped(method._snapped(coef), intercept, data.features),
        objective=objective,
        certificate=report,
        solver=solver,
        family=data.family.argument,
        _features=data.features,
        _cluster_labels=labels,
        _own=own,
        _spreads=data.spreads,
        _baseline=Baseline.of(data, coef),
        engine=engine or solver,
        form=form_name(method, data),
        attempts=attempts,
    )


def read_fit(document: Document) -> Fit:
    method, family, features, certificate = Heading.read(document)
    plain: dict[str, Any] = {name: float(decode(document[name])) for name in _NUMBERS}
    coef = read_numbers(document["coef"], features.size)
    return Fit(
        method,
        **plain,
        **shaped(coef, decode(document["intercept"]), features),
        certificate=certificate,
        solver=document["solver"],
        family=family.argument,
        _features=features,
        _cluster_labels=read_numbers(document["clusters"], features.size).astype(np.int64),
        _own=read_own(document.get("variables", [])),
        _spreads=read_spreads(document, features.size),
        _baseline=read_baselines(document, 1)[0],
        engine=document.get("engine") or document["solver"],
        form=document.get("form"),
        attempts=read_attempts(document),
    )
