"""Compile functions with numba, or interpret them when that is quicker."""
