"""What a certificate shows, and where."""

from enum import Enum


class Shown(Enum):
    """What holds at a point."""

    OPTIMAL = "optimal"
    OPTIMAL_VALUE = "optimal in value, by the duality gap"
    STATIONARY = "stationary (the problem is not convex, so no more is claimed)"
    EQUATIONS = "the defining equations hold"
    REFIT = "the selection is certified, and the refit is optimal"
    STEP = "each point solves the weighted lasso that its step defines"
    PICKED_SUBSET = "least squares on the subset that the rule picks"
    LOCAL_SUBSET = "least squares on a subset that no one addition or removal improves"
    BEST_SUBSET = "least squares on a subset that an exhaustive search finds best"


class Extent(Enum):
    POINT = ""
    VALUES = " at every listed value"
    PATH = " at every knot and between knots"


class Claim(str):
    """A sentence that keeps its parts."""

    shown: Shown
    extent: Extent

    def __new__(cls, shown: Shown, extent: Extent = Extent.POINT) -> "Claim":
        claim = super().__new__(cls, shown.value + extent.value)
        claim.shown, claim.extent = shown, extent
        return claim

    def __getnewargs__(self) -> tuple[Shown, Extent]:  # type: ignore[override]
        return self.shown, self.extent

    @classmethod
    def over(cls, shown: Shown, points: int, between: bool) -> "Claim":
        """For that many points, and perhaps the lines between them."""
        extent = Extent.POINT if points == 1 else Extent.PATH if between else Extent.VALUES
        return cls(shown, extent)

    @classmethod
    def read(cls, sentence: str) -> str:
        """From a saved file."""
        every = (cls(shown, extent) for shown in Shown for extent in Extent)
        return next((claim for claim in every if claim == sentence), sentence)


OPTIMAL, OPTIMAL_PATH = Claim(Shown.OPTIMAL), Claim(Shown.OPTIMAL, Extent.PATH)
