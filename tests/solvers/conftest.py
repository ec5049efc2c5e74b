"""Fixtures for the tests of the algorithms."""

import pytest

from penalized.solving.paths.general import GeneralTracer
from penalized.solving.points import PointSolver


@pytest.fixture(scope="module")
def no_fallbacks():
    """Fail a test that reaches a general engine, which would hide a special one's fault."""

    def refuse(*_):
        pytest.fail("the engine gave way to a fallback")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PointSolver, "solve", refuse)
        patch.setattr(GeneralTracer, "trace", refuse)
        yield
