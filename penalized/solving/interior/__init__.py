"""Our own solver for a run of similar cone programs, each started from the last.

`face` takes Newton steps on the active face. Where the face has changed too much for that,
`central` first follows the central path, from a point near the last solution. Both factorise
one `system`, in which X stays a dense block. Its answers are candidates, and are certified after.
"""

from .continuation import Continuation
from .smooth import Smooth

__all__ = ["Continuation", "Smooth"]
