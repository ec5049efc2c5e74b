"""How a declaration uses the data, which decides how they may be prepared for it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import Any, TypeVar

from penalized_problems import Custom
from penalized_problems.core import Convex, Method, Staged
from penalized_problems.core.losses import Family

from ..data import Data
from ..errors import InputError
from .probes import RAW, Probe, Sample

_Fact = TypeVar("_Fact")
#: Sizes of the response, far enough apart to get to both sides of any threshold.
_SCALES = 1.0, 1e-15, 1e15


@dataclass(frozen=True)
class Traits:
    """The defaults are those of the built-in methods. The tests derive theirs too."""

    #: The attributes of the model that it reads.
    reads: frozenset[str] = frozenset({"loss"})
    #: The data's values enter only through the family's loss and covariances.
    through_family: bool = True
    #: Any rows with the same Gram matrix would do, and centring removes the intercept.
    squares: bool = True
    #: It depends on the number of rows, as a mean does.
    counts_rows: bool = False
    #: The family's loss is at most a term of the objective.
    adds_loss: bool = True
    #: Adding a number to y adds it to the intercept.
    shift_invariant: bool = True

    @property
    def has_intercept(self) -> bool:
        return bool(self.reads & {"loss", "covariances", "fitted", "residual", "intercept"})


_BUILT_IN = Traits()


class Treatment(Enum):
    #: Centred, scaled by the roots of the weights, and perhaps compressed.
    SQUARES = auto()
    #: A sequence of such problems that match a family's likelihood.
    REWEIGHTED = auto()
    #: The rows as they are, with the intercept as an unknown.
    ROWS = auto()


def is_ours(item: Any) -> bool:
    """Whether a class or a function is the package's own."""
    return str(item.__module__).partition(".")[0] == "penalized_problems"


def is_built_in(method: Method) -> bool:
    return is_ours(type(method)) and not isinstance(method, Custom)


def overrides(method: Method, hook: str) -> bool:
    """Whether a user wrote this hook."""
    return not is_ours(next(kind for kind in type(method).__mro__ if hook in vars(kind)))


def remembered(method: Method, key: Any, derive: Callable[[], _Fact]) -> _Fact:
    """Facts are kept on the method. Each verb starts by dropping them."""
    facts = vars(method).setdefault("_derived", {})
    return facts[key] if key in facts else facts.setdefault(key, derive())


def traits_of(method: Method, p: int) -> Traits:
    if is_built_in(method) or not isinstance(method, Convex):
        return _BUILT_IN
    return remembered(method, ("traits", p), lambda: derive_traits(method, p))


def derive_traits(method: Convex, p: int) -> Traits:
    """Where a probe fails or is in doubt, the answer is the one that takes no shortcut."""
    first = Probe(method, Sample.of(p))
    reads = frozenset(first.reads)
    if not reads & RAW:
        return Traits(reads, adds_loss=first.adds_loss)

    @cache
    def probe_at(scale: float) -> Probe:
        return first if scale == first.sample.scale else Probe(method, Sample.of(p, scale))

    def unchanged(by: Callable[[Sample], Sample]) -> bool:
        return all(
            probe.matches(Probe(method, by(probe.sample))) for probe in map(probe_at, _SCALES)
        )

    through_family = bool(reads & {"loss", "covariances"}) and all(
        probe.matches(Probe(method, probe.sample, Sample.of(p, probe.sample.scale, seed=2)))
        for probe in map(probe_at, _SCALES)
    )
    shifts = not reads & {"y", "fitted", "intercept"} or unchanged(Sample.shifted)
    centrable = shifts or not reads & {"fitted", "intercept"}
    squares = through_family or (centrable and unchanged(Sample.rotated))
    counts_rows = not (squares and unchanged(Sample.padded))
    return Traits(reads, through_family, squares, counts_rows, first.adds_loss, shifts)


def treatment(method: Method, data: Data) -> Treatment:
    """Raises InputError if the declaration cannot be put to these data."""
    traits = traits_of(method, data.p)
    if not traits.squares and overrides(method, "uses_squares") and method.uses_squares:
        raise InputError(
            f"uses_squares of {method} is True, but its declaration is no least squares. "
            "Remove the hook: this is found from the declaration"
        )
    if not data.gaussian:
        return _in_a_glm(method, traits, data.family)
    if data.summary and (traits.counts_rows or not traits.squares):
        raise InputError(
            "Dask input is reduced to Gram statistics, which serve least squares on the given "
            "columns only. Call .compute() on X and y first"
        )
    needs_rows = not traits.squares or (traits.counts_rows and data.weights is not None)
    return Treatment.ROWS if needs_rows and data.given is not None else Treatment.SQUARES


def _in_a_glm(method: Method, traits: Traits, kind: Family) -> Treatment:
    family = kind.argument
    other_rows = traits.counts_rows and not kind.has_level  # Cox's quadratic model has more
    if traits.through_family and traits.adds_loss and kind.is_smooth and not other_rows:
        return Treatment.REWEIGHTED
    if "covariances" in traits.reads:
        raise InputError(
            f"with family={family!r} the covariances are not linear, so {method} may not use the "
            "data in any other way than those and a term model.loss"
        )
    if not traits.reads & {"loss", "glm"}:
        raise InputError(
            f"a loss of your own replaces the family's, so leave family={family!r} out"
        )
    return Treatment.ROWS


def has_level(method: Method, data: Data) -> bool:
    """Whether the intercept is an unknown, as it is for any loss but least squares."""
    if isinstance(method, Staged) and not is_built_in(method):
        return data.intercept  # its stages will tell
    if not data.intercept or treatment(method, data) is Treatment.SQUARES:
        return False
    return traits_of(method, data.p).has_intercept
