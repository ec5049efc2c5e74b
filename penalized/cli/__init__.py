"""The `penalized` command."""

from .app import main, main_then_exit

__all__ = ["main", "main_then_exit"]
