"""Choose lam, s and a method's own settings.

`result.tune` reads the arguments, and `search.Search` does the work. A *candidate* is the certified
solution at one (lam, s). `surface` reads the candidates off whole paths, `rules` scores them, and
`extension` widens the grid in lam until the best candidate is well inside it.
"""

from .result import Tuning, tune

__all__ = ["Tuning", "tune"]
