"""Choose lam, s and a method's own settings, by grid search.

A *candidate* is the certified solution at one (lam, s). A *rule* gives each candidate a score.

    api, result        `tune` checks its arguments, runs the search, and returns a `Tuning`
    search             the search: one grid of candidates for each combination of settings
    surface            reads the candidates off whole paths
    extension          widens the grid in lam until the best candidate is well inside it
    rules              what a rule is; the rules themselves are in the next three modules
    cross_validation   K-fold, leave-one-out and percentile cross-validation
    stability          selection stability by Cohen's kappa, and PASS
    criteria           information criteria
    alo                approximate leave-one-out
    folds, resampling  splitting the rows, and fitting the candidates to one split
    validation         reads a separate set of held-out rows
    axes               which solution on a fold corresponds to a candidate on the whole data
    losses, scorers    how well a candidate predicts held-out rows
    plane/             exact solutions over two parameters, and their least validation error
    pilots             first estimates, such as those that give the adaptive lasso its weights
"""

from .api import tune
from .result import Tuning

__all__ = ["Tuning", "tune"]
