"""Find the estimator inside scikit-learn's pipelines and searches, and the columns that it saw."""

import numpy as np
from scipy import sparse

from penalized_solvers.tolerances import AGREEMENT

from ..arguments import Design, Estimator, Response
from ..errors import InputError
from .stated import class_name


def final_estimator(model: Estimator, X: Design) -> tuple[Estimator, Design]:
    """Return the estimator inside any pipelines and searches, and X as transformed for it."""
    if hasattr(model, "best_estimator_"):
        return final_estimator(model.best_estimator_, X)
    if class_name(model) == "sklearn.Pipeline":
        if not hasattr(model[-1], "n_features_in_") and not hasattr(model[-1], "coef_"):
            raise InputError("the pipeline is not fitted: call its fit first")
        return final_estimator(model[-1], model[:-1].transform(X) if len(model) > 1 else X)
    return model, X


def refuse_if_not_repeatable(model: Estimator, X: Design, y: Response) -> None:
    """Raise InputError if a step's `transform` does not give what its `fit_transform` passed on.

    `TargetEncoder`, for one, cross-fits. The estimator then saw columns that were not kept. Copies
    of the steps are fitted to find out, so this is called only before a fit is called wrong.
    """
    from sklearn.base import clone

    model = getattr(model, "best_estimator_", model)
    if class_name(model) != "sklearn.Pipeline":
        return
    for name, step in model.steps[:-1]:
        if step is None or isinstance(step, str):
            continue
        copy = clone(step)
        if hasattr(copy, "fit_transform") and not _agree(
            copy.fit_transform(X, y), copy.transform(X)
        ):
            raise InputError(
                f"the step {name!r} of the pipeline gives other columns by fit_transform than by "
                "transform, so those that the estimator saw cannot be rebuilt. Keep the result of "
                "fit_transform, and pass it with the final estimator"
            )
        X = step.transform(X)
    refuse_if_not_repeatable(model[-1], X, y)


def _agree(first: Design, second: Design) -> bool:
    first, second = (a.toarray() if sparse.issparse(a) else np.asarray(a) for a in (first, second))
    try:
        first, second = first.astype(float), second.astype(float)
    except (TypeError, ValueError):  # Words are compared once a later step has encoded them.
        return all(map(_agree, first.T, second.T)) if first.ndim == 2 else True
    scale = np.nanmax(np.abs(first), initial=0.0)
    return bool(np.allclose(first, second, rtol=0, atol=AGREEMENT * scale, equal_nan=True))
