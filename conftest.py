"""Tests are small, and would otherwise never reach the compiled kernels."""

import os

os.environ.setdefault("PENALIZED_COMPILE", "always")
