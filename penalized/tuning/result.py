"""`Tuning`: what `tune` chose, with the scores of all the candidates."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, cast

from penalized_problems.core.pickling import State

from ..arguments import Column, Design, File, Setting
from ..arrays import Array
from ..errors import InputError
from ..files import saving
from ..files.documents import Document, Json
from ..files.values import Unsavable, decode, encode
from ..results import Fit
from ..results.convention import scale_words
from ..results.fit import read_fit
from .rules import PREDICTING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: The fields that are saved as they are, and those that hold fits.
_PLAIN = "by", "row", "convention", "scoring", "_score_name", "_least_row", "_one_se_row"
_FITS = "fit", "least", "one_se"


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """What `tune` chose, and the scores of all the candidates.

    Attributes
    ----------
    by : str
        The rule that chose, or "score" if it was a function.
    params : dict
        The chosen values of the method's own settings.
    fit : Fit
        The certified solution at the chosen lam and s, on the whole data. Its `attempts` are those
        of the path that it was read from.
    least : Fit
        The solution with the best score, which is glmnet's lambda.min. It is the one in `fit`,
        unless ``one_se=True`` was given. For "percentile" and "kappa" it is the rule's choice.
    one_se : Fit or None
        The solution at the largest lam whose score is within one standard error of the best, which
        is glmnet's lambda.1se. It is None for a rule that has no standard errors.
    table : DataFrame
        A row for each candidate, with its `lam`, `s`, `score` and count of `nonzero` coefficients.
        Lower scores are better, except with kappa, PASS or a `scoring`. A candidate that could not
        be scored, as under separation, has an infinite score. With ``exact=True`` the first row
        is the choice, and each other row is the best point of one polygon.
    row : int
        The label of the chosen row of `table`.
    convention : str or None
        The package on whose scale `lam`, `s`, `table`, `least` and `one_se` are. `fit` prints on
        that scale too, but its `method` and `lam` restate the problem on ours where they can, so
        that `solve` takes them without a convention. `fit.convention` names their scale.
    scoring : str or None
        The name of the scorer that was maximised, if there was one.

    Examples
    --------
    >>> import penalized as pz
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> best = pz.tune(pz.Lasso(), X, y, by="bic", lams=[500, 20, 0])
    >>> best.lam, best.table["nonzero"].tolist()
    (20.0, [2, 7, 10])
    """

    by: str
    params: dict[str, Setting]
    fit: Fit
    table: "pd.DataFrame"
    row: int
    convention: str | None = None
    scoring: str | None = None
    least: Fit = field(default=cast(Fit, None), kw_only=True)
    one_se: Fit | None = field(default=None, kw_only=True)
    _score_name: str = field(default="score", kw_only=True)
    #: The rows of `table` at which `least` and `one_se` are.
    _least_row: int = field(default=0, kw_only=True)
    _one_se_row: int | None = field(default=None, kw_only=True)
    #: For a choice over a whole plane, the function that draws it.
    _draw: "Callable[[Axes | None], Axes] | None" = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.least is None:  # There is only one choice.
            vars(self).update(least=self.fit, _least_row=self.row)

    @property
    def lam(self) -> float:
        """The chosen lam."""
        return self._chosen("lam")

    @property
    def s(self) -> float:
        """The chosen s, which is zero for a method that has no second stage."""
        return self._chosen("s")

    @property
    def score(self) -> float:
        """The score of the chosen candidate."""
        return self._chosen("score")

    def _chosen(self, column: str) -> float:
        return float(self.table[column].to_numpy()[self.row])

    def predict(
        self,
        X: Design = None,
        offset: Column = None,
        *,
        kind: str = "mean",
        exposure: Column = None,
    ) -> Array:
        """Predict the response for new rows with the chosen `fit`.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (m, p), optional
            The new rows. A frame's columns are matched by name.
        offset : array-like of shape (m,) or (m, K), optional
            The offset of the new rows. It is needed if the fit had one.
        kind : {"mean", "link", "class", "risk"}, default "mean"
            What to predict, as for `Fit.predict`.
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
        >>> best = pz.tune(pz.Lasso(), [[1], [2], [3], [4]], [2, 4, 6, 8], cv=2, lams=[1, 0])
        >>> best.predict([[10]]).round(6)
        array([20.])
        """
        return self.fit.predict(X, offset, kind=kind, exposure=exposure)

    def save(self, file: File) -> None:
        """Write the fits and the scores, without the data, as JSON that `penalized.load` reads.

        A setting that is a function is saved as its description.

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
        >>> best = pz.tune(pz.Lasso(), [[1], [2], [3], [4]], [2, 4, 6, 8], cv=2, lams=[1, 0])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     best.save(f"{folder}/best.json")
        ...     pz.load(f"{folder}/best.json").one_se == best.one_se
        True
        """
        content = {name.lstrip("_"): encode(getattr(self, name)) for name in _PLAIN}
        fits = {name: getattr(self, name) for name in _FITS}
        content |= {name: fit and fit._document() for name, fit in fits.items()}
        content["params"] = [[name, _saved_setting(value)] for name, value in self.params.items()]
        content["table"] = [
            [name, list(map(_saved_setting, column.tolist()))]
            for name, column in self.table.items()
        ]
        content["exact"] = self._draw is not None
        saving.save("tuning", content, file)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the score against lam, or over (lam, s), and mark both choices.

        The top axis gives the number of nonzero coefficients.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If it was chosen with ``exact=True`` and then loaded from a file.

        Examples
        --------
        >>> import penalized as pz
        >>> from sklearn.datasets import load_diabetes
        >>> ax = pz.tune(pz.Lasso(), *load_diabetes(return_X_y=True), by="bic").plot()
        """
        from ..drawing.tuning import Scores, draw_tuning

        if self._draw is not None:
            return self._draw(ax)
        maximises = self.scoring is not None or self.by in ("kappa", "pass")
        label = f"{self._score_name} ({self.by})" if self.by in PREDICTING else self._score_name
        method = str(self.least.method)
        rows = self.row, self._marked_rows
        return draw_tuning(
            Scores(method, label, self.table, self.params, *rows, maximises, self.convention), ax
        )

    @property
    def _marked_rows(self) -> dict[str, int]:
        """The row of `table` for each of the choices that there are, by its name."""
        one_se = {} if self._one_se_row is None else {"one_se": self._one_se_row}
        return {"least": self._least_row} | one_se

    @property
    def _choice_lines(self) -> list[str]:
        """A line on each of the two choices, or none for a rule that makes only one."""
        lines = []
        for name, row in self._marked_rows.items() if self.one_se else ():
            lam, score, error, count = self.table.loc[row, ["lam", "score", "se", "nonzero"]]
            lines.append(
                f"  {name:<6}  lam = {lam:.6g}, {count:.0f} nonzero, "
                f"{self._score_name} {score:.6g} (se {error:.3g})"
            )
        return lines

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tuning):
            return NotImplemented
        return self.table.equals(other.table) and all(
            getattr(self, name) == getattr(other, name) for name in (*_PLAIN, *_FITS)
        )

    def __getstate__(self) -> State:
        return State(vars(self))

    def __repr__(self) -> str:
        choice = f"Chosen by {self.by} from {len(self.table)} candidates"
        scale = f", at {self.lam:.6g}{scale_words(self.convention)}" * bool(self.convention)
        heading = f"{choice}, with {self.scoring or 'score'} {self.score:.6g}{scale}:"
        return "\n".join([heading, *self._choice_lines, repr(self.fit)])


def _saved_setting(value: Setting) -> Json:
    try:
        return encode(value)
    except Unsavable:
        return getattr(value, "__name__", repr(value))


def read_tuning(document: Document) -> Tuning:
    """Return the Tuning that `Tuning.save` wrote."""
    import pandas as pd

    fields = {name: decode(document[name.lstrip("_")]) for name in _PLAIN}
    fields |= {name: document[name] and read_fit(document[name]) for name in _FITS}
    params, columns = (dict(decode(document[name])) for name in ("params", "table"))
    draw = _refuse_to_draw if document["exact"] else None
    return Tuning(params=params, table=pd.DataFrame(columns), _draw=draw, **fields)


def _refuse_to_draw(ax: "Axes | None") -> "Axes":
    raise InputError("a saved choice with exact=True lacks its plane: tune again to draw it")
