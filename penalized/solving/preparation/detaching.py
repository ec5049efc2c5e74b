"""Names that have moved."""

from ...declarations.detaching import *  # noqa: F403
