"""Save the time that a short process would spend on collecting garbage and on freeing memory.

The imports make some 300,000 objects that live to the end. Searching them for cycles again and
again, and taking them apart on exit, would be a third of the time of a small job.
"""

import atexit
import contextlib
import gc
import os
import sys
import threading
from collections.abc import Iterator

_SECONDS_WITHOUT_COLLECTION = 3.0


def put_off_garbage_collection() -> None:
    """Turn off the cyclic garbage collector for the first seconds, and on exit."""
    gc.disable()
    timer = threading.Timer(_SECONDS_WITHOUT_COLLECTION, gc.enable)
    timer.daemon = True
    timer.start()
    atexit.register(gc.freeze)


@contextlib.contextmanager
def quick_exit() -> Iterator[None]:
    """Let the process end without freeing its objects, if the block raises SystemExit.

    Threads are still joined, and exit handlers still run: ours is registered first, so it is last.
    """
    statuses: list[int] = []
    atexit.register(_exit_at_once, statuses)
    try:
        yield
    except SystemExit as stop:
        if isinstance(stop.code, int):
            statuses.append(stop.code)
        raise


def require_full_exit() -> None:
    """Undo `quick_exit`. A user's own code may rely on Python to close the files that it opened."""
    atexit.unregister(_exit_at_once)


def _exit_at_once(statuses: list[int]) -> None:
    # If a stream cannot be flushed, Python's own exit reports that.
    with contextlib.suppress(OSError, ValueError, AttributeError):
        sys.stdout.flush()
        sys.stderr.flush()
        if statuses:
            os._exit(statuses[0])
