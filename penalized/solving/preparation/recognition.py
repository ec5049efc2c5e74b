"""The recogniser, which proposes the form that has the terms of a declaration's normal form."""

import numpy as np
from scipy import sparse

from penalized_problems.core.forms import L1, Analysis, Boxed, Form, Groups, Nuclear, SortedL1

from ...declarations.affine import NotRecognised
from ...declarations.normal_form import NormalForm
from ...declarations.objective_terms import common_value
from ...errors import InputError


def recognised(terms: NormalForm) -> Form | None:
    """Return a form for these terms. It is only a proposal until `is_form_of` confirms it."""
    try:
        return _form(terms).checked(len(terms.weights))
    except (NotRecognised, InputError):  # A form refuses some terms, such as negative weights.
        return None


def _form(terms: NormalForm) -> Form:
    """Return the one form that has all these terms. Raises NotRecognised if there is none."""
    if terms.correlation_limits is not None:
        raise NotRecognised
    if terms.nuclear.any():  # If there are other terms too, this is not confirmed.
        return Nuclear(int(terms.nuclear[0]), float(terms.nuclear[1]))
    has_rows = terms.D.shape[0] > 0
    has_groups = terms.groups.max() >= 0
    has_ranks = terms.ranks.any()
    if not (has_rows or has_groups or has_ranks):
        return _l1(terms)
    is_limited = np.isfinite([terms.lower, terms.upper]).any()
    has_ridge = terms.ridge.any() or terms.ridge_slope.any()
    if sum([has_rows, has_groups, has_ranks]) > 1 or ((is_limited or has_ridge) and not has_groups):
        raise NotRecognised
    if has_groups:
        return Boxed(_groups(terms), terms.lower, terms.upper) if is_limited else _groups(terms)
    if has_ranks:
        return SortedL1(terms.ranks + common_value(terms.weights))
    l1_rows = sparse.diags_array(terms.weights, format="csr")[np.flatnonzero(terms.weights)]
    return Analysis(sparse.vstack([terms.D, l1_rows], format="csr"))


def _l1(terms: NormalForm) -> Form:
    """Return the l1 form, with any limits. A coefficient held at zero gets an infinite weight."""
    is_allowed = (terms.lower != 0) | (terms.upper != 0)
    lower, upper = terms.lower[is_allowed], terms.upper[is_allowed]
    is_positive = bool(is_allowed.any() and (lower == 0).all() and np.isinf(upper).all())
    weights = np.where(is_allowed, terms.weights, np.inf)
    inner = L1(weights, is_positive, common_value(terms.ridge), common_value(terms.ridge_slope))
    needs_no_box = is_positive or np.isinf([lower, upper]).all()
    return inner if needs_no_box else Boxed(inner, terms.lower, terms.upper)


def _groups(terms: NormalForm) -> Groups:
    """Return the group form. A column that is in no group is a group by itself."""
    grouped = terms.groups >= 0
    if terms.weights[grouped].any():
        raise NotRecognised
    group_ids = np.where(grouped, terms.groups, np.arange(len(grouped)))
    distinct_ids, labels = np.unique(group_ids, return_inverse=True)
    weights = (terms.group_weights + terms.weights)[distinct_ids]
    return Groups(labels, weights, common_value(terms.ridge), common_value(terms.ridge_slope))
