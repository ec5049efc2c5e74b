"""Pictures, with matplotlib. Each function takes an optional Axes and returns the one it used."""

from .paths import plot_crosscheck, plot_path

__all__ = ["plot_crosscheck", "plot_path"]
