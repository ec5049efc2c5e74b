"""Compile functions with numba, or interpret them when that is quicker.

Start at `compiling`, which has the decorators. `interpreting` runs a kernel as plain Python,
`fingerprints` keeps the disk cache fresh, and `lanes` gives kernels SIMD vectors. Only
`numba_internals` and `lanes_lowering` import numba.
"""
