"""Newton-type methods, which solve at one value of lam.

`descent` (a vector of coefficients) and `matrix` (several responses or classes) are proximal Newton
methods with the outer loop in `proximal_newton`. `nonnegative` solves the small QPs of `descent`.
`semismooth` is for sorted and all-pairs penalties. `secant` predicts a start along a grid.
"""
