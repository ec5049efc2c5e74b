"""Pictures, with matplotlib. Each function takes an optional Axes and returns the one it used."""

from .covariances import plot_covariances
from .failures import plot_failure
from .fits import plot_bootstrap, plot_fit
from .paths import plot_crosscheck, plot_path
from .penalties import plot_ball, plot_threshold
from .tuning import plot_tuning

__all__ = [
    "plot_ball",
    "plot_bootstrap",
    "plot_covariances",
    "plot_crosscheck",
    "plot_failure",
    "plot_fit",
    "plot_path",
    "plot_threshold",
    "plot_tuning",
]
