"""The wording of what a certificate shows, and of where along a path it shows it."""

from enum import Enum


class Shown(Enum):
    """What a pass shows at a point. docs/certificates.md explains each."""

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
    """Where it is shown."""

    POINT = ""
    VALUES = " at every listed value"
    PATH = " at every knot and between knots"
    #: Some segment has no proof as a whole, so two points inside it were checked instead.
    SAMPLED = " at every knot and at two points between knots"


class Claim(str):
    """The sentence in `Report.claim`. It is a string that remembers its two parts."""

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
        """Return the claim for that many points, and if `between` for the lines that join them."""
        extent = Extent.POINT if points == 1 else Extent.PATH if between else Extent.VALUES
        return cls(shown, extent)

    def limited_by(self, parts: "list[Claim]") -> "Claim":
        """Return this claim about a whole, weakened wherever one of its parts shows less."""
        shown, extent = self.shown, self.extent
        if extent is Extent.PATH and any(part.extent is Extent.SAMPLED for part in parts):
            extent = Extent.SAMPLED
        for weaker in (Shown.OPTIMAL_VALUE, Shown.STATIONARY):
            is_optimal = shown in (Shown.OPTIMAL, Shown.OPTIMAL_VALUE)
            if is_optimal and any(part.shown is weaker for part in parts):
                shown = weaker
        return Claim(shown, extent)

    @classmethod
    def read(cls, sentence: str) -> str:
        """Return the claim with this wording, or the sentence itself if there is none."""
        every = (cls(shown, extent) for shown in Shown for extent in Extent)
        return next((claim for claim in every if claim == sentence), sentence)


OPTIMAL, OPTIMAL_PATH = Claim(Shown.OPTIMAL), Claim(Shown.OPTIMAL, Extent.PATH)
