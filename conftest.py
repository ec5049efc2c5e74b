"""Settings for the tests and the doctests alike, made before anything else is imported."""

import functools
import inspect
import os

from typer.testing import CliRunner, Result

# Tests are small, and would otherwise never reach the compiled kernels.
os.environ.setdefault("PENALIZED_COMPILE", "always")

# The runner of the lowest typer gives the two streams either merged or apart. Later ones do both.
if "mix_stderr" in inspect.signature(CliRunner).parameters:
    CliRunner.__init__ = functools.partialmethod(CliRunner.__init__, mix_stderr=False)
    Result.output = property(lambda result: result.stdout + result.stderr)
