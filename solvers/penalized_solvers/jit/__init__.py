"""Compile functions with numba, or interpret them when that is quicker.

Start at `compiling`, which has the decorators. `interpreting` runs a kernel as plain Python,
`fingerprints` keeps the disk cache fresh, and `numba_internals` is the only importer of numba.
"""
