"""Small seeded regression problems of the kinds that break path algorithms."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..errors import InputError

_Design = tuple[Array, Array]


def _plain(random: Generator, n: int, p: int) -> _Design:
    X = random.standard_normal((n, p))
    beta = random.standard_normal(p) * (random.random(p) < 0.6)
    return X, X @ beta + random.standard_normal(n)


def _ties(random: Generator, n: int, p: int) -> _Design:
    low, high = [(0, 2), (-1, 2), (-2, 3)][random.integers(3)]
    return 1.0 * random.integers(low, high, (n, p)), 1.0 * random.integers(-3, 4, n)


def _either(random: Generator, n: int, p: int) -> _Design:
    """Return Gaussian entries or small integers, with equal chances."""
    return (_plain if random.random() < 0.5 else _ties)(random, n, p)


def _duplicates(random: Generator, n: int, p: int) -> _Design:
    X, y = _either(random, n, p)
    for _ in range(1 + p // 4):
        source, target = random.integers(p, size=2)
        X[:, target] = random.choice([-1, 1]) * X[:, source]
    return X, y


def _dependent(random: Generator, n: int, p: int) -> _Design:
    X, y = _either(random, n, p)
    for _ in range(1 + p // 4):
        first, second, target = random.integers(p, size=3)
        factor = random.choice([0.5, 1.0])
        X[:, target] = factor * (X[:, first] + random.choice([-1, 1]) * X[:, second])
    return X, y


def _near_collinear(random: Generator, n: int, p: int) -> _Design:
    X, y = _plain(random, n, p)
    source, target = random.permutation(p)[[0, -1]]
    X[:, target] = X[:, source] + 10 ** random.uniform(-8, -3) * random.standard_normal(n)
    return X, y


def _scaled(random: Generator, n: int, p: int) -> _Design:
    X, y = _either(random, n, p)
    return X * 10 ** random.uniform(-8, 8), y * 10 ** random.uniform(-8, 8)


def _mixed_scale(random: Generator, n: int, p: int) -> _Design:
    X, y = _plain(random, n, p)
    return X * 10 ** (random.choice([2, 4, 8]) * random.uniform(-1, 1, p)), y


def _wide(random: Generator, n: int, p: int) -> _Design:
    return _either(random, min(n, p), n + p)


def _empty_columns(random: Generator, n: int, p: int) -> _Design:
    X, y = _either(random, n, p)
    X[:, random.integers(p)], X[:, random.integers(p)] = 0.0, 3.0
    return X, y


def _exact_fit(random: Generator, n: int, p: int) -> _Design:
    X, _ = _either(random, n, p)
    return X, X @ (random.integers(-2, 3, p) * (random.random(p) < 0.6))


_MAKERS: dict[str, Callable[[Generator, int, int], _Design]] = {
    "plain": _plain,
    "ties": _ties,
    "duplicate_columns": _duplicates,
    "dependent_columns": _dependent,
    "near_collinear": _near_collinear,
    "scaled": _scaled,
    "mixed_scale": _mixed_scale,
    "wide": _wide,
    "empty_columns": _empty_columns,
    "exact_fit": _exact_fit,
}
KINDS = tuple(_MAKERS)


def hard_design(kind: str, seed: int, columns: int | None = None, size: int = 10) -> _Design:
    """Generate a small regression problem of a kind that often breaks path algorithms.

    Parameters
    ----------
    kind : str
        One of `KINDS`: "plain" (Gaussian entries), "ties" (small integers), "duplicate_columns",
        "dependent_columns", "near_collinear", "scaled" (X and y in extreme units), "mixed_scale"
        (each column in its own units), "wide" (p > n), "empty_columns" (zero or constant ones), or
        "exact_fit" (no noise).
    seed : int
        The seed. The same arguments always give the same problem.
    columns : int, optional
        A fixed number of columns, for a method that depends on it, such as the generalized lasso.
    size : int, default 10
        Roughly the largest number of rows, and of columns.

    Returns
    -------
    X : ndarray of shape (n, p)
        The design.
    y : ndarray of shape (n,)
        The response.

    Raises
    ------
    InputError
        If the kind is unknown.

    Examples
    --------
    >>> X, y = hard_design("ties", seed=0, columns=3)
    >>> X.shape[1], bool((X % 1 == 0).all())
    (3, True)
    """
    if kind not in _MAKERS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    random = np.random.default_rng([seed, KINDS.index(kind)])
    n = int(random.integers(3, size + 3))
    p = columns or int(random.integers(2, size))
    X, y = _MAKERS[kind](random, n, p)
    return X[:, :columns], y
