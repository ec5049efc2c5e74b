"""Run one long call of native code so that Ctrl-C and the time limit still take effect.

Python handles a signal, and can look at the clock, only between its own instructions. So the call
runs in a thread while the caller waits and watches. A call that cannot be told to stop, such as a
factorisation, is abandoned: it runs to its end in the background, and its result is dropped.
"""

import contextvars
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import TypeVar

from penalized_solvers import deadlines

_Result = TypeVar("_Result")

#: Work on a matrix with fewer stored entries than this is so brief that it needs no thread.
_FEW_ENTRIES = 2000
#: A matrix with fewer entries than this is factorised in about a second at most, whatever its fill.
_FEW_TO_FACTORISE = 20_000
#: From this many entries a thread is always used, even if the previous factorisation was quick.
_MANY_ENTRIES = 2_000_000
#: The seconds between the caller's readings of the clock.
_INTERVAL = 0.05
#: The seconds for which the caller waits for a solver that it has told to stop.
_GRACE = 1.0

#: Two solvers that swap the SIGINT handler at once could leave one of theirs in place for good.
_handler_lock = threading.Lock()


def _renew_lock() -> None:
    """Replace the lock after a fork, since the thread that held it is not in the new process."""
    global _handler_lock
    _handler_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def run_stoppably(
    call: Callable[[], _Result], entries: int, stop: Callable[[], object] | None = None
) -> _Result:
    """Return the result of `call`, unless Ctrl-C or a deadline comes first.

    `entries` counts the stored entries of the matrices that it works on. `stop`, if there is one,
    tells it to end early. The call must release the GIL.
    """
    if entries < _FEW_ENTRIES:
        return call()
    outcome: Future[_Result] = Future()
    try:
        # The copy of the context lets numba's compilation show its progress, and pause the budgets.
        context = contextvars.copy_context()
        threading.Thread(target=context.run, args=(_fulfil, outcome, call), daemon=True).start()
        while not wait([outcome], _INTERVAL).done:
            deadlines.check()
    except BaseException:
        if stop is not None:
            stop()
            wait([outcome], _GRACE)
        raise
    return outcome.result()


class RepeatedCall:
    """Runs the factorisations of one solve by `run_stoppably`, unless they are sure to be quick.

    Starting a thread takes longer than a small factorisation.
    """

    def __init__(self) -> None:
        self._was_quick = False

    def __call__(self, call: Callable[[], _Result], entries: int) -> _Result:
        is_quick = entries < (_MANY_ENTRIES if self._was_quick else _FEW_TO_FACTORISE)
        start = time.perf_counter()
        result = call() if is_quick else run_stoppably(call, entries)
        self._was_quick = time.perf_counter() - start < _INTERVAL
        return result


def _fulfil(outcome: Future[_Result], call: Callable[[], _Result]) -> None:
    """Store the call's result, or whatever it raises, in `outcome`."""
    try:
        outcome.set_result(call())
    except BaseException as error:
        outcome.set_exception(error)


def run_with_own_handler(
    call: Callable[[], _Result], entries: int, was_interrupted: Callable[[_Result], bool]
) -> _Result:
    """Do as `run_stoppably`, for a solver that installs its own handler of SIGINT.

    SCS, OSQP and ECOS do. On Ctrl-C such a solver stops with a status, which `was_interrupted`
    recognises, or, if it was setting up or nearly done, it says nothing. Either way this function
    raises KeyboardInterrupt.
    """
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        return run_stoppably(call, entries)
    caller_is_listening = threading.Event()

    def exclusive_call() -> _Result:
        with _handler_lock:
            result = call()
        if was_interrupted(result) and not caller_is_listening.is_set():
            signal.raise_signal(signal.SIGINT)  # for the program's own handler, in its main thread
        return result

    if threading.current_thread() is threading.main_thread() and hasattr(signal, "sigwait"):
        caller_is_listening.set()
        try:
            outcome, got_sigint = _run_listening(exclusive_call)
        finally:
            caller_is_listening.clear()
        if not got_sigint and not was_interrupted(outcome.result()):
            return outcome.result()
        signal.raise_signal(signal.SIGINT)
    elif not was_interrupted(result := run_stoppably(exclusive_call, entries)):
        return result
    raise KeyboardInterrupt


def _run_listening(call: Callable[[], _Result]) -> tuple[Future[_Result], bool]:
    """Run `call` in a thread while this one waits for SIGINT, which then reaches no handler.

    Return the finished call, and whether SIGINT came. The thread reports its end by SIGURG, which
    does nothing if it comes too late.
    """
    outcome: Future[_Result] = Future()
    awaited_signals = {signal.SIGINT, signal.SIGURG}
    listener = threading.get_ident()

    def work() -> None:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        _fulfil(outcome, call)
        signal.pthread_kill(listener, signal.SIGURG)

    worker = threading.Thread(target=work, daemon=True)
    got_sigint = False
    timed_out = False
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, awaited_signals)
    try:
        worker.start()
        while not got_sigint and not outcome.done():
            deadlines.check()
            got_sigint = _next_signal(awaited_signals) == signal.SIGINT
    except (deadlines.OutOfTime, deadlines.OutOfBudget):
        # The solver is abandoned. Only SIGINT could stop it, and the user's program might take that
        # signal for Ctrl-C.
        timed_out = True
        raise
    finally:
        if worker.ident is not None and not timed_out:
            _interrupt(worker, outcome)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return outcome, got_sigint


def _next_signal(awaited_signals: set[signal.Signals]) -> int | None:
    """Wait for one of these signals, and return it.

    Where `sigtimedwait` exists, it returns None if none comes within a short time.
    """
    if not hasattr(signal, "sigtimedwait"):
        return signal.sigwait(awaited_signals)
    received = signal.sigtimedwait(awaited_signals, _INTERVAL)
    return None if received is None else received.si_signo


def _interrupt(worker: threading.Thread, outcome: Future[_Result]) -> None:
    """Send SIGINT until the solver has stopped, if it has not already."""
    while not outcome.done():
        # If the solver is not listening yet, the signal goes to Python's handler. It is then raised
        # here as KeyboardInterrupt, which is suppressed.
        with suppress(KeyboardInterrupt, TimeoutError):
            os.kill(os.getpid(), signal.SIGINT)
            outcome.exception(_INTERVAL)
    worker.join()
