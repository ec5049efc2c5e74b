"""The arguments that the public functions share: their types, and their descriptions.

Users pass arrays, lists, frames of several libraries and sparse matrices, which `penalized.data`
checks when it runs. No static type covers those, so the aliases here only name each one's role.
"""

import inspect
import os
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

#: The predictors: an array, a frame, a sparse matrix, a Dask collection, or None for the identity.
Design: TypeAlias = Any
#: The response: numbers, class labels, several columns, or survival times with their events.
Response: TypeAlias = Any
#: One value for each row of the data, in an array, a list or a series.
Column: TypeAlias = Any
#: Such columns, or matrices with a row for each row of the data, by name in a mapping or a frame.
Columns: TypeAlias = Any
#: One number, or any sequence or array of numbers.
Numbers: TypeAlias = Any
#: "balanced", or a mapping from some classes to their weights.
ClassWeights: TypeAlias = Any
#: None, a whole number, or one of numpy's random generators.
Seed: TypeAlias = Any
#: A number of folds, a fold's label for each row, a scikit-learn splitter, or (train, test) pairs.
Folds: TypeAlias = Any
#: A scikit-learn scorer, or the name of one.
Scorer: TypeAlias = Any
#: A fitted estimator of scikit-learn, celer or skglm.
Estimator: TypeAlias = Any
#: The value of one of a method's own settings: a number, a word, an array, a function, and so on.
Setting: TypeAlias = Any
File: TypeAlias = str | os.PathLike[str]

_Function = TypeVar("_Function", bound=Callable[..., Any])

_DESCRIPTIONS = {
    "method": """
        method : Method
            The penalty or selection method, such as ``Lasso()`` or ``Custom(...)``.
        """,
    "X": """
        X : array-like, DataFrame or sparse matrix of shape (n, p), or None
            The predictors. A frame's column names and categories are kept. None stands for the
            identity matrix, which gives each row its own coefficient, as in signal smoothing.
        """,
    "y": """
        y : array-like of shape (n,) or (n, K)
            The response. For the binomial and multinomial families it may hold class labels, and
            for Cox's model it holds times and events. K Gaussian responses, or K multinomial
            classes, make the coefficients a (p, K) matrix.
        """,
    "options": """
        family : str or Family, default "gaussian"
            The loss: "gaussian", "binomial", "multinomial", "poisson", "gamma", "cox", or a family
            with settings, such as ``NegativeBinomial(theta)`` or ``Quantile(tau)``.
        intercept : bool, default True
            Whether to fit an unpenalised intercept. There is none if X is None, nor in Cox's model.
        standardize : bool, optional
            Whether to scale the columns to unit Euclidean norm before the penalty applies. The
            default is True, except for fused, generalized and trend penalties. Coefficients are
            on the original scale in either case.
        sample_weight : array-like of shape (n,), optional
            Nonnegative weights of the rows. A whole number acts as that many copies of the row.
        offset : array-like of shape (n,) or (n, K), optional
            A known term that is added to the linear predictor.
        exposure : array-like of shape (n,), optional
            For counts, the time or population over which each was observed. Its logarithm is added
            to the offset. Durations are counted in days.
        event : label, optional
            The class of a binomial y whose probability is modelled. By default it is the one that
            sorts last. For Cox's model, the status that means an event; any other is censored.
        class_weight : "balanced" or mapping, optional
            A factor on the sample weights of each class that is named. "balanced" gives all classes
            the same total weight.
        row_data : mapping of str to array-like, or DataFrame, optional
            Arrays with an entry for each row, which the functions of a `Custom` or of your own
            class ask for by name. They follow the rows into folds and resamples.
        """,
    "estimator": """
        method : Method, default Lasso()
            The penalty or selection method. Its settings are parameters too, as in `method__psi`.
        lam : float, str or sequence of float, default "cv"
            The weight of the penalty, or the rule by which `tune` chooses it, such as "bic", or the
            values among which cross-validation chooses.
        s : float, optional
            The second parameter of a two-stage method. It needs a numeric lam.
        cv : int, array-like or splitter, default 5
            The folds of cross-validation, as for `tune`.
        intercept : bool, default True
            Whether to fit an unpenalised intercept.
        standardize : bool, optional
            Whether to scale the columns to unit norm before the penalty applies, as for `solve`.
        random_state : int or numpy random generator, default 0
            The seed with which rows are assigned to folds.
        n_jobs : int, optional
            The number of joblib workers for the folds, or -1 for all cores.
        one_se : bool, default False
            Whether to take the largest lam whose score is within one standard error of the best.
        scoring : str or callable, optional
            A scikit-learn scorer to maximise, or its name. By default the deviance is minimised.
        fractions : int or sequence of float, optional
            Fractions of the path's final l1 norm to try in place of values of lam, or how many.
        convention : str, optional
            The package on whose scale lam, s, `lam_` and `s_` are, such as "sklearn" or "glmnet".
        params : mapping of str to sequence, optional
            The values of the method's own settings to try, as for `tune`. `lam` must name a rule.
            The chosen ones are in ``tuning_.params``.
        lams : int or sequence of float, optional
            The values among which the rule `lam` chooses, or how many.
        l1_ratio : float or sequence of float, optional
            The method's mixing parameter, or the values to tune. The default method is then
            `ElasticNet`.
        """,
    "convention": """
        convention : str, optional
            The package whose problem is solved, and on whose scale lam and s are given and
            reported: "glmnet", "sklearn", or another that `verify` knows.
        """,
    "solver": """
        solver : {"CLARABEL", "ECOS", "HIGHS", "SCS", "OSQP"}, optional
            The cone solver to use. By default the engines that apply are tried in turn, until
            the answer of one is certified.
        """,
    "time_limit": """
        time_limit : float, optional
            The seconds that the whole call may take. When they have passed, `SolveError` is raised.
        """,
    "random_state": """
        random_state : int or numpy random generator, optional
            The seed of all random choices. With None, they differ from call to call.
        """,
    "n_jobs": """
        n_jobs : int, optional
            The number of joblib workers, or -1 for all cores. The result does not depend on it.
        """,
    "raises": """
        InputError
            If an argument is not valid, or the work would not fit in memory.
        SolveError
            If no answer can be certified in the time allowed. Its `attempts` say what was tried.
        """,
}
_PLACEHOLDER = re.compile(r"^( *)\{(\w+)\}$", re.MULTILINE)


def documented(function: _Function) -> _Function:
    """Complete the docstring of a public function or class, and shorten its signature.

    A line such as ``{options}`` is replaced by the numpydoc entries of that name above. The
    signature that `help` shows loses its annotations, which are long and say less than the
    docstring does. Type checkers and `typing.get_type_hints` still see them.
    """

    def entries(line: re.Match[str]) -> str:
        return textwrap.indent(textwrap.dedent(_DESCRIPTIONS[line[2]]).strip(), line[1])

    if function.__doc__:  # `python -OO` removes docstrings.
        function.__doc__ = _PLACEHOLDER.sub(entries, function.__doc__)
    # A class shows the signature of its constructor.
    shown = vars(function)["__init__"] if inspect.isclass(function) else function
    parameters = inspect.signature(shown).parameters.values()
    plain = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    vars(shown)["__signature__"] = inspect.Signature(plain)
    return function
