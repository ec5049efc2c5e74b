"""A user's own LP or QP: read, solved, verified and traced."""

from .tracing import trace

__all__ = ["trace"]
