"""Inference after variable selection. Results are DataFrames, indexed by the column names."""

from .covariance import covariance_test
from .diagnostics import irrepresentable, visa_bound
from .resampling import Bootstrap, bootstrap
from .selective import selective_intervals
from .splitting import multi_split, stability_selection
from .standard_errors import standard_errors

__all__ = [
    "Bootstrap",
    "bootstrap",
    "covariance_test",
    "irrepresentable",
    "multi_split",
    "selective_intervals",
    "stability_selection",
    "standard_errors",
    "visa_bound",
]
