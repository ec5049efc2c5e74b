"""Simplex and active-set methods.

`parametric` traces any LP or convex QP. `dasso` (the Dantzig selector) and `pinball` (the quantile
lasso) are parametric simplex methods for one problem each, whose dense structure makes them several
times as fast. `barrodale_roberts` solves the quantile lasso at one lam. `glm_dantzig` is an
active-set method for nonlinear constraints. `extents` pivots for sensitivity analysis, and
`rational` in exact arithmetic.
"""
