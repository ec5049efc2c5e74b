"""Each contender, through its public API. Given (case, X, y, lams, tol), it returns a result whose
coefficients `rows` can read afterwards, outside the timing. A tol of None means its defaults."""

import matrices
import numpy as np
from cases import GROUP_SIZE, OSCAR_PSI, oscar_weights
from families import TAU
from matrices import tight

RAW = {"intercept": False, "standardize": False}
#: The tolerances with which a peer tries to match our accuracy, loosest first.
TOLERANCES = {
    "celer": [1e-10, 1e-12, 1e-14],
    "skglm": [1e-11, 1e-12, 1e-13],
    "adelie": [1e-19, 1e-22],
    "sklearn": [1e-10, 1e-12, 1e-14],
    "sortedl1": [1e-10, 1e-12],
    "cvxpy": [1e-10, 1e-12],
}


def penalized(case, X, y, lams, tol):
    import penalized as pz

    work, lam = case.work, lams[-1]
    if work in ("lasso", "dantzig"):
        return pz.path(pz.Lasso() if work == "lasso" else pz.Dantzig(), X, y, lam_min=lam, **RAW)
    if work.startswith("solve"):
        method = pz.Lasso() if work == "solve_lasso" else pz.Dantzig()
        return pz.solve(method, X, y, lam, solver="CLARABEL", **RAW)
    if work == "visa":
        return pz.path(pz.VisaD(), X, y, lam, grid=case.count, **RAW)
    if work == "cv":
        return pz.tune(pz.VisaL(), X, y, cv=10, random_state=0).fit
    if work == "logistic":
        return pz.path(pz.Lasso(), X, y, grid=lams, family="binomial", standardize=False)
    if work in matrices.WORKS:
        return matrices.penalized(work, X, y, lams)
    if work == "cox":
        return pz.path(pz.Lasso(), X, y, grid=lams, family=pz.Cox("efron"), standardize=False)
    if work == "quantile":
        return pz.path(pz.Lasso(), X, y, family=pz.Quantile(TAU), standardize=False)
    groups = np.arange(X.shape[1]) // GROUP_SIZE
    return pz.path(
        pz.GroupLasso(groups) if work == "group" else pz.Oscar(OSCAR_PSI), X, y, grid=lams, **RAW
    )


def rows(result):
    """lams, coefs and intercepts."""
    if hasattr(result, "knots"):
        return result.knots, result.coefs, result.intercepts
    if hasattr(result, "certificate"):
        return np.array([result.lam]), result.coef[None], np.array([result.intercept])
    lams, coefs, *intercepts = result
    coefs = coefs.toarray() if hasattr(coefs, "toarray") else np.asarray(coefs)
    return (
        np.asarray(lams),
        coefs,
        np.asarray(intercepts[0]) if intercepts else np.zeros(len(coefs)),
    )


def lars_path(case, X, y, lams, tol):
    from sklearn.linear_model import lars_path

    gram = "auto" if X.shape[1] <= X.shape[0] else None
    alphas, _, coefs = lars_path(X, y, Gram=True if gram else None, method="lasso", max_iter=10**4)
    return len(y) * alphas, coefs.T


def LassoLarsCV(case, X, y, lams, tol):
    from sklearn.linear_model import LassoLarsCV

    model = LassoLarsCV(cv=10).fit(X, y)
    return [len(y) * model.alpha_], [model.coef_]


def QuantileRegressor(case, X, y, lams, tol):
    from sklearn.linear_model import QuantileRegressor

    models = [QuantileRegressor(quantile=TAU, alpha=lam / len(y)).fit(X, y) for lam in lams]
    return lams, [m.coef_ for m in models], [m.intercept_ for m in models]


def pyprimal(case, X, y, lams, tol):
    from pyprimal import dantzig_solver

    result = dantzig_solver(X, y, max_it=5000, lambda_threshold=lams[-1])
    return result.lambda_, result.beta.T


def cvxpy(case, X, y, lams, tol):
    import cvxpy as cp

    b, lam, p = cp.Variable(X.shape[1]), lams[-1], X.shape[1]
    settings = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tol) if tol else {}
    if case.work == "solve_lasso":
        objective = cp.sum_squares(y - X @ b) / 2 + lam * cp.norm1(b)
        cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL, **settings)
        return lams, [b.value]
    # With the residual as a variable and the bounds as a Parameter: the fastest plain form.
    r, bounds = cp.Variable(len(y)), cp.Parameter(p, nonneg=True)
    constraints = (
        [r == y - X @ b, cp.abs(X.T @ r) <= bounds]
        if p > len(y)
        else [cp.abs(X.T @ y - (X.T @ X) @ b) <= bounds]
    )
    problem = cp.Problem(cp.Minimize(cp.norm1(b)), constraints)

    def solve(limits):
        bounds.value = limits
        problem.solve(cp.CLARABEL, **settings)
        return b.value

    def boundary(coef):
        return np.abs(X.T @ (y - X @ coef)) >= lam * (1 - 1e-5)

    start = solve(np.full(p, lam))
    if case.work == "solve_dantzig":
        return lams, [start]
    first = boundary(start)
    second, values = boundary(solve(np.where(first, 0, lam))), np.linspace(0, 2 * lam, case.count)
    limits = (
        np.where(first, max(lam - s, 0), np.where(second, min(2 * lam - s, lam), lam))
        for s in values[1:]
    )
    return values, [start, *map(solve, limits)]


def celer(case, X, y, lams, tol):
    from celer import celer_path

    n, options = len(y), tight(tol, max_iter=1000, prune=True)
    if case.work == "logistic":  # celer has no intercept here, so it is judged without one
        return lams, celer_path(X, 2 * y - 1, "logreg", alphas=lams, **options)[1].T
    if case.work == "group":
        alphas = lams * np.sqrt(GROUP_SIZE) / n
        return lams, celer_path(X, y, "grouplasso", alphas=alphas, groups=GROUP_SIZE, **options)[
            1
        ].T
    return lams, celer_path(X, y, "lasso", alphas=lams / n, **options)[1].T


def skglm(case, X, y, lams, tol):
    from skglm import GroupLasso, SparseLogisticRegression

    n, coefs, intercepts = len(y), [], []
    options = {"warm_start": True} | tight(tol, max_iter=1000)
    if case.work in matrices.WORKS:
        return matrices.skglm(case.work, X, y, lams, tol)
    if case.work == "cox":
        return _skglm_cox(X, y, lams, tol)
    if case.work == "logistic":
        model, factor = SparseLogisticRegression(**options), 1 / n
    else:
        model, factor = (
            GroupLasso(GROUP_SIZE, fit_intercept=False, **options),
            np.sqrt(GROUP_SIZE) / n,
        )
    for lam in lams:
        model.set_params(alpha=lam * factor).fit(X, y)
        coefs.append(model.coef_.ravel().copy())
        intercepts.append(np.ravel(model.intercept_)[0])
    return lams, coefs, intercepts


def _skglm_cox(X, y, lams, tol):
    """CoxEstimator has no warm start, so this calls its solver."""
    from skglm import datafits, penalties, solvers

    datafit, y = datafits.Cox(use_efron=True), np.asfortranarray(y)
    solver = solvers.ProxNewton(fit_intercept=False, **tight(tol, max_iter=1000))
    datafit.initialize(X, y)
    coefs = [np.zeros(X.shape[1])]
    for lam in lams:
        start = coefs[-1].copy(), X @ coefs[-1]
        coefs.append(solver.solve(X, y, datafit, penalties.L1(lam / len(y)), *start)[0])
    return lams, coefs[1:]


def sklearn(case, X, y, lams, tol):
    return matrices.sklearn(case.work, X, y, lams, tol)


def adelie(case, X, y, lams, tol):
    import adelie as ad

    if case.work in matrices.WORKS:
        return matrices.adelie(case.work, X, y, lams, tol)
    logistic, grouped = case.work == "logistic", case.work == "group"
    if case.work == "cox":
        glm = ad.glm.cox(np.zeros(len(y)), y[:, 0].copy(), y[:, 1].copy(), tie_method="efron")
    else:
        glm = ad.glm.binomial(y) if logistic else ad.glm.gaussian(y)
    state = ad.grpnet(
        X,
        glm,
        groups=np.arange(0, X.shape[1], GROUP_SIZE) if grouped else None,
        lmda_path=lams / len(y),
        intercept=logistic,
        early_exit=False,
        progress_bar=False,
        **tight(tol, irls_tol=tol, max_iters=10**7),
    )
    return len(y) * state.lmdas, state.betas, state.intercepts


def sortedl1(case, X, y, lams, tol):
    from sortedl1 import Slope

    model = Slope(lam=oscar_weights(X.shape[1]), fit_intercept=False, **tight(tol))
    result = model.path(
        X, y, alphas=lams / len(y), tol_dev_change=0, tol_dev_ratio=1, max_clusters=10**6
    )
    return len(y) * np.asarray(result.alphas), np.asarray(result.coefs).reshape(X.shape[1], -1).T
