"""The rows whose coefficients are a matrix. y has a column for each response, or for each class.

"classes" penalises the matrix's entries, and the other two the norms of its rows.
"""

import numpy as np

WORKS = ("responses", "classes", "grouped classes")
COUNT = 5


def responses(work, X, random):
    """Twenty rows of coefficients of ±1, on columns of unit variance."""
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    signal = X[:, random.choice(X.shape[1], 20, replace=False)] @ random.choice(
        [-1, 1], (20, COUNT)
    )
    if work == "responses":
        noisy = signal + random.standard_normal(signal.shape)
        return noisy - noisy.mean(axis=0)
    return np.eye(COUNT)[(signal + random.gumbel(size=signal.shape)).argmax(axis=1)]


def _sizes(work, matrices):
    return np.abs(matrices) if work == "classes" else np.linalg.norm(matrices, axis=-1)[..., None]


def largest_lam(work, X, y):
    return _sizes(work, X.T @ (y - y.mean(axis=0))).max()


def violation(work, X, y, lams, coefs, intercepts):
    """The distance to the proximal point, and the intercepts' scores on a column of unit norm."""
    eta = X @ coefs + intercepts.reshape(len(lams), 1, -1)
    if work != "responses":
        eta = np.exp(eta - eta.max(axis=2, keepdims=True))
        eta /= eta.sum(axis=2, keepdims=True)
    moved, lams = coefs + X.T @ (y - eta), lams[:, None, None]
    nearest = moved * (1 - lams / (_sizes(work, moved) + 1e-300)).clip(0)
    levels = (y - eta).sum(axis=1, keepdims=True) / np.sqrt(len(y))
    return float(max((np.abs(miss) / lams).max() for miss in (coefs - nearest, levels)))


def tight(tol, **limits):
    """Return a peer's settings for a tolerance, or none at all if it is to use its defaults."""
    return {} if tol is None else {"tol": tol, **limits}


def penalized(work, X, y, lams):
    import penalized as pz

    p = X.shape[1]
    method = pz.Lasso() if work == "classes" else pz.GroupLasso(np.arange(p), np.ones(p))
    if work == "responses":
        return pz.path(method, X, y, grid=lams, intercept=False, standardize=False)
    return pz.path(method, X, y.argmax(axis=1), grid=lams, family="multinomial", standardize=False)


def adelie(work, X, y, lams, tol):
    """Its loss is a mean over the rows and over the columns of y. Its groups are whole rows."""
    import adelie as ad

    p, y = X.shape[1], np.ascontiguousarray(y)
    glm = ad.glm.multigaussian(y) if work == "responses" else ad.glm.multinomial(y)
    options = tight(tol, irls_tol=tol, max_iters=10**7, irls_max_iters=10**6)
    options |= {"lmda_path": lams / y.size, "early_exit": False, "progress_bar": False}
    state = ad.grpnet(X, glm, penalty=np.ones(p), intercept=work != "responses", **options)
    coefs = state.betas.toarray().reshape(-1, p, COUNT)
    return y.size * state.lmdas, coefs, state.intercepts


def skglm(work, X, y, lams, tol):
    from skglm import MultiTaskLasso

    model = MultiTaskLasso(fit_intercept=False, warm_start=True, **tight(tol, max_iter=1000))
    _, coefs = model.path(X, np.asfortranarray(y), lams / len(y), return_n_iter=False)[:2]
    return lams, np.transpose(coefs)


def sklearn(work, X, y, lams, tol):
    from sklearn.linear_model import LogisticRegression, lasso_path

    if work == "responses":
        coefs = lasso_path(X, y, alphas=lams / len(y), **tight(tol, max_iter=10**6))[1]
        return lams, np.transpose(coefs)
    model = LogisticRegression(
        l1_ratio=1, solver="saga", warm_start=True, **tight(tol, max_iter=10**6)
    )
    X, labels, coefs, intercepts = np.ascontiguousarray(X), y.argmax(axis=1), [], []
    for lam in lams:
        model.set_params(C=1 / lam).fit(X, labels)
        coefs.append(model.coef_.T.copy())
        intercepts.append(model.intercept_.copy())
    return lams, coefs, intercepts
