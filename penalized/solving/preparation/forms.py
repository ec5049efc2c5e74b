"""Propose a form for a method: the one that its `structure` suggests, or one that is recognised.

A proposal is used only if `declarations.is_form_of` confirms it, so a wrong one costs only speed.
"""

import warnings

from penalized_problems.core import Convex, Method
from penalized_problems.core.forms import Form

from ...data import Data
from ...declarations import is_built_in, is_form_of
from ...declarations.forms import built_in_form, normal_form_of
from ...declarations.methods import overrides, remembered
from ...declarations.traits import statement_of
from ...errors import InputError
from ..run import optional
from .recognition import recognised


def form_of(method: Method, data: Data) -> Form | None:
    """Return the form that is the method's whole problem on these data, if one is confirmed."""
    if is_built_in(method):
        return built_in_form(method, data.p)
    suggested = remembered(method, ("suggested", data.p), lambda: _suggested(method, data.p))
    if not isinstance(method, Convex):
        return None
    facts = statement_of(method, data).facts
    if "form" not in facts:
        facts["form"] = _confirmed(method, data, suggested)
    return facts["form"]


def form_on(method: Method, data: Data) -> Form | None:
    """Return `form_of` if the loss is smooth, and otherwise None.

    The engines and the checks of a form need the gradient of the loss.
    """
    return form_of(method, data) if data.family.is_smooth else None


def _suggested(method: Method, p: int) -> Form | None:
    """Return what `structure` returns. Raises InputError if that is not a form for p columns."""
    given = method.structure(p)
    if given is None:
        return None
    if not isinstance(given, Form) or not isinstance(method, Convex):
        raise InputError(f"structure of {method} must be None, or a form of a convex method")
    try:
        return given.checked(p)
    except InputError as error:
        raise InputError(f"structure of {method} is unusable: {error}") from None


def _confirmed(method: Convex, data: Data, suggested: Form | None) -> Form | None:
    """Return the suggested form if it is confirmed, or else a confirmed recognised one, or None."""
    if suggested is not None and is_form_of(suggested, method, data):
        return suggested
    if suggested is not None and overrides(method, "structure"):
        warnings.warn(
            f"structure of {method} is not used, because its {type(suggested).__name__} could not "
            "be shown to be the whole of the problem that the method declares",
            stacklevel=2,
        )
    declared = normal_form_of(method, data)
    form = None
    if declared is not None:
        with optional():  # If the recogniser fails, the general engines solve the problem.
            form = recognised(declared)
    return form if form is not None and is_form_of(form, method, data) else None
