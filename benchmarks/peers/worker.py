"""Time one contender on some cases, and print the figures of each run as a line of JSON.

    python worker.py CONTENDER SECONDS FILE...

Each file holds the data of the case that it is named after. The contender is warmed up on a small
part of them. Each timed run is then a fork of this process, which can be stopped after SECONDS.
"""

import ctypes
import gc
import json
import multiprocessing
import sys
import time
import warnings
from pathlib import Path

import contenders
import numpy as np
from accuracy import violation
from cases import CASES, lams_for

#: Runs are repeated until they have taken this many seconds, and the fastest counts.
BUDGET = 0.7
#: The violation that our certificate allows.
ACCURACY = 1e-8


def resident_mb(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if field in line) / 1e3


def timed(run, case, X, y, lams, tol, connection):
    """Send the figures after the first run, and again after each further one."""
    # The warm-up's freed memory goes back to the system, or the run would use it without counting.
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # This resets the peak.
    before, times, figures = resident_mb("RssAnon"), [], {}
    while sum(times) < BUDGET:
        start = time.perf_counter()
        result = run(case, X, y, lams, tol)
        times.append(time.perf_counter() - start)
        if not figures:
            # A fork maps the libraries' pages again as it uses them, and those do not count.
            figures["mb"] = max(resident_mb("VmHWM") - resident_mb("RssFile") - before, 0)
            figures["violation"] = violation(case, X, y, *contenders.rows(result), lams[-1])
        connection.send(figures | {"seconds": min(times)})


def measure(run, case, X, y, lams, tol, seconds):
    """Return the figures of one setting. Without a violation, the time is only a lower bound."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    arguments = run, case, X, y, lams, tol, sender
    child = multiprocessing.get_context("fork").Process(target=timed, args=arguments)
    child.start()
    sender.close()
    figures = {"seconds": seconds}
    try:
        while receiver.poll(seconds):
            figures = receiver.recv()
    except EOFError:
        figures = figures if "violation" in figures else {"failed": True}
    child.kill()
    child.join()
    return figures | {"tol": tol}


def matched(run, case, X, y, lams, tolerances, seconds):
    """Return the figures at the loosest tolerance that is as accurate as our certificate."""
    for tol in tolerances:
        figures = measure(run, case, X, y, lams, tol, seconds)
        if not figures.get("violation", 0) > ACCURACY:
            return figures
    return figures | {"falls_short": True}


def main(contender, seconds, *files):
    warnings.simplefilter("ignore")
    run, tolerances = getattr(contenders, contender), contenders.TOLERANCES.get(contender)
    for file in files:
        case = CASES[Path(file).stem]
        with np.load(file) as arrays:
            X, y = np.asfortranarray(arrays["X"]), arrays["y"]
        lams = lams_for(case, X, y)
        # This imports and compiles. Ours needs the whole problem, since size picks the engine.
        small = np.asfortranarray(X[:40, :30]), y[:40]
        warm_up = (X, y, lams) if contender == "penalized" else (*small, lams_for(case, *small)[:3])
        run(case, *warm_up, None)
        runs = [measure(run, case, X, y, lams, None, float(seconds))]
        if tolerances and runs[0].get("violation", 0) > ACCURACY:
            runs.append(matched(run, case, X, y, lams, tolerances, float(seconds)))
        print(json.dumps({"file": file, "runs": runs}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
