"""`Fit`: a certified solution at one (lam, s), on the scale of the user's data."""

import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import cvxpy as cp
import numpy as np

from penalized_problems.core import Method, Penalized, checks
from penalized_problems.core.losses import Family, family_named
from penalized_solvers import deadlines

from .. import markup
from ..arguments import Column, Design, File, Numbers
from ..arrays import Array, Indices, read_only
from ..attempts import Attempt, recording
from ..check import Report
from ..data import Data, Features, numbers
from ..declarations import is_built_in, stated
from ..errors import InputError
from ..files import saving
from ..files.documents import (
    Document,
    Heading,
    read_attempts,
    read_numbers,
    read_spreads,
    read_user_variables,
    write_attempts,
    write_user_variables,
)
from ..files.values import decode, encode
from ..solving.drivers import Driver
from ..solving.points import Solution
from ..solving.preparation import form_of
from ..solving.preparation.values import UserVariableValues, evaluated
from .convention import Convention, Place, scale_words
from .degrees import BOUND_NOTE, Degrees, degrees_at
from .segments import SeriesSegments
from .survival import Baseline, read_baselines, write_baselines

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from ..drawing.fits import Coefficients

#: A float, or an array with an entry for each response or class.
Intercept: TypeAlias = Any

#: How many nonzero variables, and how many responses, a printed fit lists.
_TERMS_SHOWN, _COLUMNS_SHOWN = 12, 6
#: The fields that are saved as they are.
_NUMBERS = "lam", "s", "objective"
_STRINGS = "solver", "engine", "form"


def shaped(coef: Array, intercept: float | Array, features: Features) -> dict[str, Any]:
    """Return a fit's `coef` and `intercept`. A matrix's `coef` is given flattened, row by row."""
    if features.responses is None:
        return {"coef": read_only(coef), "intercept": float(intercept)}
    intercepts = np.array(intercept, float).reshape(len(features.responses))
    return {"coef": read_only(coef.reshape(features.shape)), "intercept": read_only(intercepts)}


def _label_array(labels: tuple[Hashable, ...]) -> np.ndarray:
    """Return class labels as an array, without letting numpy turn numbers into text."""
    return np.array(labels, None if len({isinstance(one, str) for one in labels}) == 1 else object)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A certified solution at one value of lam, as `solve` and `Path.at` return it.

    Two fits are equal if their method, lam, s, family, columns, coefficients and certificate are.

    Attributes
    ----------
    method : Method
        The method that was solved, with any settings that were learned from the data.
    lam, s : float
        Where it was solved. If `bound` was given, lam is that bound's Lagrange multiplier.
    convention : str or None
        The package on whose scale `lam` and `s` are, or None for this one's.
    coef : ndarray of shape (p,) or (p, K)
        The coefficients on the original scale of the data, with a column for each of K responses or
        classes. Zeros are exact. `to_frame` labels them.
    intercept : float or ndarray of shape (K,)
        The intercept, which is zero if none was fitted.
    objective : float
        The method's objective, with the penalty applied to the standardised coefficients. For the
        Dantzig selector and VISA_D it is the l1 norm. If `bound` was given, or the method minimises
        nothing, it is the loss. The loss is a sum over the rows, whatever the convention.
    certificate : Report
        What the checker showed, and the largest violation that it found.
    solver : str
        What produced the solution, or "path" if it was read off a path.
    family : str or Family
        The family's name, or the family itself if it has settings.
    engine : str
        The same as `solver`, except that for a point of a path it names the path's engine.
    form : str or None
        The known form that the penalty was recognised to have, such as "L1".
    attempts : tuple of Attempt
        The engines that were tried, in order, each with its `engine`, `outcome`, `seconds` and
        `reason`. A fit that was read off a path has those of the path.

    Examples
    --------
    >>> import penalized as pz
    >>> fit = pz.solve(pz.Lasso(), None, [1, 6, 7], lam=2)
    >>> fit.coef, fit.support
    (array([0., 4., 5.]), array([1, 2]))
    >>> fit.certificate.ok
    True
    """

    method: Method
    lam: float
    s: float
    coef: Array
    intercept: Intercept
    objective: float
    certificate: Report
    solver: str
    family: str | Family
    _features: Features
    #: A number for each coefficient. Those that the penalty has tied share one.
    _cluster_labels: Indices
    #: The values of the method's own Variables, or None if they are not known.
    _own: UserVariableValues | None
    #: The standard deviation of each column, by which plots rank the variables.
    _spreads: Array | None
    _baseline: Baseline | None = None
    engine: str = "path"
    form: str | None = None
    attempts: tuple[Attempt, ...] = ()
    convention: str | None = None
    #: The method, lam and s as given under a convention, if the fields above restate them.
    _as_given: Place | None = None
    _degrees: Degrees = dataclasses.field(default_factory=Degrees)

    @property
    def df(self) -> float:
        """The degrees of freedom, with the intercept: Stein's estimate, sum_i d(fit_i) / d(y_i).

        It is computed when it is first read. A warning says if the fit also depends on y through
        a selection or through weights, which is not counted. Raises InputError if it is not known.
        """
        return float(self._degrees.read())

    def _on_scale_of(self, convention: Convention) -> "Fit":
        """Return a fit of the restated problem as one of the user's method, on the user's scale."""
        if convention.name is None:
            return self
        method = convention.stated or self.method
        coef = method._snapped(self.coef.ravel().copy()) if convention.stated else self.coef
        return dataclasses.replace(
            self,
            method=stated(method),
            lam=convention.from_ours(self.lam),
            s=convention.from_ours(self.s),
            coef=read_only(coef.reshape(self.coef.shape)),
            convention=convention.name,
        )

    def _on_our_scale(self, convention: Convention) -> "Fit":
        """Return a fit of the restated problem in our own terms, if that problem has any.

        Its `method` and `lam` can then be passed to `solve` with no convention. Users' programs
        rely on that for `Tuning.fit`, an estimator's `fit_` and the output of `penalized fit`. Such
        a fit is still printed and plotted on the user's scale.
        """
        given = self._on_scale_of(convention)
        is_unchanged = convention.factor == 1 and convention.solved is convention.stated
        if is_unchanged or not convention.is_restatable:
            return given
        return dataclasses.replace(self, _as_given=given._place)

    @property
    def _place(self) -> Place:
        """The method, lam and s that the fields hold."""
        return Place(str(self.method), self.lam, self.s, self.convention)

    @property
    def variables(self) -> dict[str, Array]:
        """The values of any cvxpy Variables that the penalty or the loss has of its own, by name.

        They are on the scale of the penalty. Those without a name are called "var1", "var2" and so
        on. One with an entry for each row is NaN where a row has no weight.
        """
        if self._own is None:
            raise InputError("between its knots, a saved path does not hold the method's Variables")
        return {name: value.copy() for name, value in self._own.values.items()}

    def value(self, variable: cp.Variable | str) -> Array:
        """Return the value of one of the cvxpy Variables that the method has of its own.

        Parameters
        ----------
        variable : cvxpy.Variable or str
            The Variable, or its name in `variables`.

        Returns
        -------
        ndarray
            Its value at this solution.

        Raises
        ------
        InputError
            If the method has no such Variable.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import penalized as pz
        >>> centre = cp.Variable(name="centre")
        >>> spread = pz.Custom(lambda b: cp.sum_squares(b - centre))
        >>> float(pz.solve(spread, None, [6, 8], lam=1).value(centre).round(6))
        7.0
        """
        values = self.variables
        name = variable
        if isinstance(variable, cp.Variable) and self._own is not None:
            name = self._own.aliases.get(variable.name(), "")
        if not isinstance(name, str) or name not in values:
            raise InputError(f"{self.method} has no Variable {variable}, only {list(values)}")
        return values[name]

    @property
    def names(self) -> list[Hashable]:
        """The names of the variables: a frame's column names, or else x0, x1 and so on."""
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
        """The positions of the nonzero coefficients, grouped by the label of their cluster."""
        groups: dict[int, list[int]] = {}
        for j in np.flatnonzero(self.coef).tolist():
            groups.setdefault(self._cluster_labels[j], []).append(j)
        return groups

    @property
    def classes(self) -> tuple[Hashable, ...] | None:
        """The labels of the classes, or None. A binomial fit predicts the second's probability."""
        return self._features.classes

    def predict(
        self,
        X: Design = None,
        offset: Column = None,
        *,
        kind: str = "mean",
        exposure: Column = None,
    ) -> Array:
        """Predict the response for new rows.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (m, p), optional
            The new rows. A frame's columns are matched by name. Leave it out if the fit had X=None.
        offset : array-like of shape (m,) or (m, K), optional
            The offset of the new rows. It is needed if the fit had one.
        kind : {"mean", "link", "class", "risk"}, default "mean"
            "mean" is the expected response, which for the binomial family is a probability. "link"
            is the linear predictor, and "class" is the likeliest label. For Cox's model, both
            "mean" and "risk" are the relative risk, exp(link). If the fitted rows' links are
            beyond 650, it is relative to a typical row instead, so that it cannot overflow.
        exposure : array-like of shape (m,), optional
            The exposure of the new rows. It is needed if the fit had one.

        Returns
        -------
        ndarray of shape (m,) or (m, K)
            With K responses or classes, "mean" and "link" have a column for each.

        Raises
        ------
        InputError
            If X does not match the fitted columns, or the family has no such `kind`.

        Examples
        --------
        >>> import penalized as pz
        >>> fit = pz.solve(pz.Lasso(), [[1], [2], [3]], [2, 4, 6], lam=0)
        >>> fit.predict([[10]]).round(6)
        array([20.])
        """
        eta = self._features.match(X) @ self.coef + self.intercept
        family = family_named(self.family)
        is_cox = self._baseline is not None
        eta = eta + self._features.offset_for(X, offset, len(eta), exposure, family)
        kinds = ("mean", "link", *["class"] * family.has_classes, *["risk"] * is_cox)
        if checks.one_of("kind", kind, kinds) == "class":
            likeliest = eta.argmax(axis=1) if eta.ndim == 2 else (eta > 0).astype(int)
            return _label_array(self.classes or (0, 1))[likeliest]
        if kind == "link":
            return eta
        return family.mean(eta if self._baseline is None else eta - self._baseline.reference)

    def survival(
        self,
        X: Design = None,
        times: Numbers = None,
        *,
        stratum: Column = None,
        offset: Column = None,
    ) -> "pd.DataFrame":
        """Return the survival curves of new rows under Cox's model.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (m, p)
            The new rows, as for `predict`.
        times : array-like of shape (t,), optional
            The times at which to evaluate the curves. The default is those of the fitted events.
        stratum : label or array-like of shape (m,), optional
            The stratum of all the rows, or of each. It is needed if the fit has strata.
        offset : array-like of shape (m,), optional
            The offset of the new rows. It is needed if the fit had one.

        Returns
        -------
        DataFrame of shape (m, t)
            Each row's probability of outliving each time.

        Raises
        ------
        InputError
            If the family is not Cox's, or a stratum is missing or unknown.

        Examples
        --------
        >>> import penalized as pz
        >>> times_and_events = [[1, 1], [2, 1], [3, 1], [4, 0]]
        >>> fit = pz.solve(pz.Lasso(), [[1], [0], [1], [0]], times_and_events, 9, family="cox")
        >>> fit.survival([[0]], times=[1]).round(3).to_numpy()  # exp(-1 / 4)
        array([[0.779]])
        """
        if self._baseline is None:
            raise InputError(f"survival curves need family='cox', not {self.family!r}")
        numbers.require_aligned(X, stratum=stratum)
        curves = self._baseline.curves(self.predict(X, offset, kind="link"), times, stratum)
        return curves.set_axis(X.index) if numbers.is_pandas(X) else curves

    def to_frame(self) -> "pd.DataFrame":
        """Return the coefficients as a labelled table.

        Returns
        -------
        DataFrame of shape (p, 1) or (p, K)
            A row for each variable. The one column is "coef", or there is one for each response or
            class.

        Examples
        --------
        >>> import penalized as pz
        >>> pz.solve(pz.Lasso(), None, [6, 7], lam=2).to_frame()["coef"].to_dict()
        {'x0': 4.0, 'x1': 5.0}
        """
        import pandas as pd

        features = self._features
        index = self._features.index
        index = pd.Index(self.names, name="variable") if index is None else index.copy()
        if features.responses is None:
            return pd.DataFrame({"coef": self.coef}, index=index)
        columns = pd.Index(features.responses, name=features.response_word)
        return pd.DataFrame(self.coef, index=index, columns=columns, copy=True)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the coefficients: as a curve for a fused or trend fit, and otherwise as bars.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.
        **options
            `y` and `x`, as for `penalized.plots.plot_fit`.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import penalized as pz
        >>> ax = pz.solve(pz.Lasso(), None, [6, 7], lam=2).plot()
        """
        from ..drawing.fits import draw_fit

        return draw_fit(self._coefficients(), ax, **options)

    def _coefficients(self) -> "Coefficients":
        """Return what the drawing code needs to know of this fit."""
        from ..drawing.fits import Coefficients

        method = self.method
        features = self._features
        place = self._as_given or self._place
        mean = family_named(self.family).mean
        fitted = mean(self.coef + self.intercept) if features.identity else None
        return Coefficients(
            place.method,
            place.lam,
            place.s,
            self.names,
            self.coef,
            self._spreads,
            method._series,
            fitted,
            getattr(method, "_positions", None),
            features.responses,
            place.convention,
            features.index,
        )

    def save(self, file: File) -> None:
        """Write the fit, without the training data, as a JSON file that `penalized.load` reads.

        Parameters
        ----------
        file : str or path
            Where to write. The file is written whole or not at all.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> import tempfile
        >>> import penalized as pz
        >>> fit = pz.solve(pz.Lasso(), None, [6, 7], lam=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.json")
        ...     pz.load(f"{folder}/fit.json") == fit
        True
        """
        saving.save("fit", self._document(), file)

    def _document(self) -> Document:
        """Return the content of a saved fit, which `read_fit` reads."""
        heading = Heading(self.method, family_named(self.family), self._features, self.certificate)
        content = {name: encode(getattr(self, name)) for name in (*_NUMBERS, *_STRINGS)}
        content |= {"intercept": encode(np.asarray(self.intercept).tolist())}
        content |= {"coef": encode(self.coef.tolist()), "clusters": self._cluster_labels.tolist()}
        if self._own is None or self._own.values:
            content["variables"] = write_user_variables(self._own)
        content |= {} if self._spreads is None else {"spreads": encode(self._spreads.tolist())}
        content |= {"convention": self.convention} if self.convention else {}
        content |= {"as_given": self._as_given._asdict()} if self._as_given else {}
        content |= write_baselines([self._baseline]) | write_attempts(self.attempts)
        content["df"] = self._degrees.write()
        return heading.write() | content

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Fit):
            return NotImplemented
        plain = "method", "lam", "s", "convention", "family", "certificate", "_features"
        return (
            all(getattr(self, name) == getattr(other, name) for name in plain)
            and np.array_equal(self.intercept, other.intercept)
            and np.array_equal(self.coef, other.coef)
        )

    def __hash__(self) -> int:
        return hash((self.lam, self.s, *np.ravel(self.intercept)))

    @property
    def _heading(self) -> str:
        what = "nonzero" if self.coef.ndim == 1 else "rows nonzero"
        count = f"{len(self.support)} of {len(self.coef)} {what}"
        summary = count if self._segments is None else self._segments.summary
        return (self._as_given or self._place).heading(summary)

    @property
    def _header(self) -> tuple[str, ...]:
        return "variable", *map(str, self._features.responses or ["coef"])

    @cached_property
    def _segments(self) -> SeriesSegments | None:
        """The segments of a fused or trend fit to a series, or None for any other fit."""
        if not self._features.identity:
            return None
        positions = getattr(self.method, "_positions", None)
        if positions is None or self._features.index is not None:
            return SeriesSegments.of(self.method, self.coef, self._features.name)
        import pandas as pd

        features = dataclasses.replace(self._features, index=pd.Index(positions))
        return SeriesSegments.of(self.method, self.coef, features.name)

    @property
    def _effects(self) -> Array:
        """Each |coef| times its column's standard deviation, with a row for each variable."""
        effects = np.abs(self.coef).ravel() * (1.0 if self._spreads is None else self._spreads)
        return effects.reshape(len(self.coef), -1)

    def _table(self, limit: int | None = None) -> tuple[tuple[str, ...], list[tuple[object, ...]]]:
        """Return the header and rows to print: segments, or the intercept and nonzero variables.

        At most `limit` variables are listed, and those with the largest `_effects` come first.
        """
        if self._segments is not None:
            return self._segments.header, self._segments.rows(limit)
        support = self.support
        strengths = self._effects[support].max(axis=1)
        shown = support[np.argsort(-strengths, kind="stable")[:limit]]
        names = self._features.names
        rows = self.coef.reshape(len(self.coef), -1)
        named = [(str(names[j]), *rows[j]) for j in shown]
        intercepts = [("(intercept)", *np.ravel(self.intercept))] * (self._baseline is None)
        return self._header, intercepts + named

    @property
    def _remarks(self) -> list[str]:
        """The lines under the heading: any restatement, the event class and the change points."""
        restated = [f"Stored as {self._place}{scale_words(None)}."] if self._as_given else []
        changes = [] if self._segments is None else [self._segments.change_line(_TERMS_SHOWN)]
        return restated + self._features.event_line + changes

    def _repr_html_(self) -> str:
        return markup.block(
            markup.paragraph(self._heading, bold=True),
            *map(markup.paragraph, self._remarks),
            markup.table(*self._table()),
            self.certificate._repr_html_(),
        )

    def __repr__(self) -> str:
        header, table = self._table(_TERMS_SHOWN)
        rows = [[x if isinstance(x, str) else f"{x:.6g}" for x in row] for row in table]
        if self._segments is not None:
            rows.insert(0, list(header))
        elif self._features.responses is not None:
            rows.insert(0, ["", *header[1:]])
        width = max((len(row[0]) for row in rows), default=0)
        lines = [self._heading, *self._remarks]
        for name, *cells in rows:
            shown = "".join(f"  {cell:>12}" for cell in cells[:_COLUMNS_SHOWN])
            lines.append(f"  {name:<{width}}{shown}" + "  ..." * (len(cells) > _COLUMNS_SHOWN))
        count = len(self.support) if self._segments is None else len(self._segments.starts) + 1
        if count > _TERMS_SHOWN:
            lines.append(f"  and {count - _TERMS_SHOWN} more")
        lines += engine_line(self.method, self.engine, self.form)
        return "\n".join([*lines, repr(self.certificate)])


def form_name(method: Method, data: Data) -> str | None:
    """Return the name of the known form that the method's penalty has, or None."""
    form = form_of(method, data)
    return None if form is None else type(form).__name__


def engine_line(method: Method, engine: str, form: str | None) -> list[str]:
    """Return a line on the engine and the form of a user's method, whose speed depends on them."""
    if is_built_in(method) or engine == "path":
        return []
    return [f"Engine: {engine}. Form: {form or 'none'}."]


def solved_fit(driver: Driver, lam: float, s: float) -> Fit:
    """Solve at (lam, s), and return the fit with the attempts that this took."""
    deadlines.check()
    with recording() as attempts_made:
        solution = driver.point(lam, s)
    return as_fit(driver.method, driver.data, (lam, s), solution, attempts=tuple(attempts_made))


def bound_fit(driver: Driver, bound: float) -> Fit:
    """Minimise the loss subject to penalty <= bound. The fit's lam is the bound's multiplier."""
    deadlines.check()
    with recording() as attempts_made:
        solution = driver.bound_point(bound)
    loss_only = solution._replace(lam=0.0)  # The constrained problem's objective is the loss.
    method = driver.method
    data = driver.data
    lam = solution.lam
    fit = as_fit(method, data, (lam, 0.0), loss_only, attempts=tuple(attempts_made))
    degrees = degrees_at(method, method, data, (lam, solution.beta, solution.intercept), 0.0)
    is_binding = lam > 0 and isinstance(method, Penalized)
    return dataclasses.replace(fit, _degrees=degrees.noting(BOUND_NOTE) if is_binding else degrees)


def as_fit(
    method: Method,
    data: Data,
    place: tuple[float, float],
    solution: Solution,
    engine: str | None = None,
    attempts: tuple[Attempt, ...] = (),
) -> Fit:
    """Return a driver's solution at `place`, which is (lam, s), as a Fit on the user's scale."""
    problem, lam, beta, centred_intercept, report, solver = solution
    coef, intercept = data.to_user(beta, centred_intercept, method.inflation)
    objective, user_variables = evaluated(problem, data, lam, beta, centred_intercept)
    form = form_of(problem, data)
    resolution = data.squares.resolution()
    labels = resolution.magnitudes(beta)[:-1] if form is None else form.ties(beta, resolution)
    return Fit(
        stated(method),
        *place,
        **shaped(method._snapped(coef), intercept, data.features),
        objective=objective,
        certificate=report,
        solver=solver,
        family=data.family.argument,
        _features=data.features,
        _cluster_labels=labels,
        _own=user_variables,
        _spreads=data.column_sds,
        _baseline=Baseline.of(data, coef),
        engine=engine or solver,
        form=form_name(method, data),
        attempts=attempts,
        _degrees=degrees_at(method, problem, data, (lam, beta, centred_intercept), place[1]),
    )


def read_fit(document: Document) -> Fit:
    """Return the Fit that `Fit.save` wrote."""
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
        _own=read_user_variables(document.get("variables", [])),
        _spreads=read_spreads(document, features.size),
        _baseline=read_baselines(document, 1)[0],
        engine=document.get("engine") or document["solver"],
        form=document.get("form"),
        attempts=read_attempts(document),
        _degrees=Degrees.of_document(document.get("df"), ()),
        convention=document.get("convention"),
        _as_given=Place(**document["as_given"]) if "as_given" in document else None,
    )
