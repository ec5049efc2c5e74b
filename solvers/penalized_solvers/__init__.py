"""The numerical algorithms of `penalized`: arrays in, arrays out, and never cvxpy.

This is not a public API. An algorithm only proposes a solution, which `penalized.check` judges.

    homotopy/   exact paths of penalised least squares (LARS, SLOPE, fused lasso, trend filter)
    simplex/    parametric simplex methods (general LP and QP, Dantzig selector, quantile lasso)
    newton/     solutions at one lam (proximal Newton, semismooth Newton, active sets)
    subsets.py  best subset and stepwise selection
    linalg/     factorisations and their updates
    jit/        compilation with numba

Throughout, r = y - X b is the residual, and the "correlations" are X'r, as in the LARS paper. For
other losses, r is minus the gradient in the linear predictor, so X'r is minus the gradient in b.
"""
