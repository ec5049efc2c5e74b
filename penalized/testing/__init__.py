"""Test your own path algorithm: an assertion, and a battery of hard designs."""

from .battery import Counterexample, assert_path, find_counterexample
from .designs import KINDS, hard_design

__all__ = ["KINDS", "Counterexample", "assert_path", "find_counterexample", "hard_design"]
