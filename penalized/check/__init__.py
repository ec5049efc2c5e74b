"""The checker: it evaluates optimality conditions at a candidate, and gives the verdict.

It solves nothing. docs/certificates.md says what a verdict shows. Start reading at `certify`.

| Files | Hold |
|---|---|
| `certify` | the entry point, which chooses the conditions for a point or a path in lam |
| `forms/` | the KKT conditions of each standard penalty, in closed form |
| `cone`, `declared` | the KKT conditions of a cone program, and so of any convex declaration |
| `proposals` | the requests for multipliers, which untrusted code answers |
| `parametric`, `pinball`, `fusion` | paths that are checked from an engine's compact description |
| `least_angle`, `flash`, `subsets`, `staged`, `refit` | methods that are defined by their steps |
| `planar`, `tiling`, `strips` | polygons in two parameters: their KKT conditions, cover and sets |
| `problem`, `membership`, `rounding` | a user's own problem, its cones, and its rounding errors |
| `sensitivity` | the ranges, one-sided prices and uniqueness of an LP's or QP's optimum |
| `exact` | a proof about an LP in rational numbers |
| `foreign` | a path that another program wrote |
| `derived`, `extent` | how a verdict carries over to a derived answer, or to a part of a path |
| `findings`, `claims`, `report` | the violations that were found, and the verdict's wording |
"""

from .report import Failure, Report, combine

__all__ = ["Failure", "Report", "combine"]
