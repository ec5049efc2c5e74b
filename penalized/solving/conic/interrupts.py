"""Ctrl-C during a solver that replaces the handler of SIGINT.

Such a solver stops early with a status, or, if it was setting up or nearly done, says nothing.
"""

import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

_Result = TypeVar("_Result")

#: Two solvers that swap the handler at once could leave one of theirs in place for good.
_HANDLER = threading.Lock()
#: Seconds between reminders to a solver that has been told to stop.
_REMINDER = 0.05


def guarded(solve: Callable[[], _Result], was_interrupted: Callable[[_Result], bool]) -> _Result:
    """The result of `solve`, or KeyboardInterrupt if Ctrl-C came meanwhile."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        return solve()
    in_main = threading.current_thread() is threading.main_thread()
    with _HANDLER:
        if in_main and hasattr(signal, "sigwait"):
            outcome, heard = _listening(solve)
        else:
            outcome, heard = Future(), False
            outcome.set_result(solve())
    if heard or was_interrupted(outcome.result()):
        signal.raise_signal(signal.SIGINT)  # for the program's own handler, in its main thread
        raise KeyboardInterrupt
    return outcome.result()


def _listening(solve: Callable[[], _Result]) -> tuple[Future[_Result], bool]:
    """Solve in a thread while this one waits for the signal, which then reaches no handler.

    The thread reports its end by SIGURG, which does nothing if it comes too late.
    """
    outcome: Future[_Result] = Future()
    awaited, listener = {signal.SIGINT, signal.SIGURG}, threading.get_ident()

    def work() -> None:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        try:
            outcome.set_result(solve())
        except BaseException as error:
            outcome.set_exception(error)
        signal.pthread_kill(listener, signal.SIGURG)

    worker, heard = threading.Thread(target=work, daemon=True), False
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    try:
        worker.start()
        while not heard and not outcome.done():
            heard = signal.sigwait(awaited) == signal.SIGINT
    finally:
        _stop(worker, outcome)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return outcome, heard


def _stop(worker: threading.Thread, outcome: Future) -> None:
    while worker.ident is not None and not outcome.done():
        # If the solver is not listening yet, a reminder goes to Python's handler, and comes back.
        with suppress(KeyboardInterrupt, TimeoutError):
            os.kill(os.getpid(), signal.SIGINT)
            outcome.exception(_REMINDER)
    if worker.ident is not None:
        worker.join()
