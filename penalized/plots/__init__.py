"""Plots, drawn with matplotlib. Each function takes an optional Axes and returns the one used."""

from .penalties import plot_ball, plot_threshold
from .results import (
    plot_bootstrap,
    plot_covariances,
    plot_crosscheck,
    plot_failure,
    plot_fit,
    plot_path,
    plot_tuning,
)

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
