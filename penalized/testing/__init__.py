"""Test your own path algorithm: assertions, and a battery of hard designs."""

from .battery import (
    Counterexample,
    assert_model_near,
    assert_near,
    assert_path,
    find_counterexample,
)
from .designs import KINDS, hard_design

__all__ = [
    "KINDS",
    "Counterexample",
    "assert_model_near",
    "assert_near",
    "assert_path",
    "find_counterexample",
    "hard_design",
]
