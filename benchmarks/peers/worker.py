"""Time one contender on one case, in a process of its own, and print the figures as JSON."""

import json
import resource
import sys
import time
import warnings
from pathlib import Path

import contenders
import numpy as np
from accuracy import violation
from cases import CASES, lams_for

#: Runs are repeated until they have taken this many seconds, and the fastest counts.
BUDGET = 2.0


def resident_mb(field):
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return (
        next(int(line.split()[1]) for line in status.read_text().splitlines() if field in line)
        / 1e3
    )


def main(name, contender, file):
    warnings.simplefilter("ignore")
    case, run = CASES[name], getattr(contenders, contender)
    with np.load(file) as arrays:
        X, y = np.asfortranarray(arrays["X"]), arrays["y"]
    lams, tolerances = lams_for(case, X, y), contenders.TOLERANCES.get(contender, [None])
    small = np.asfortranarray(X[:40, :30]), y[:40]
    run(case, *small, lams_for(case, *small)[:3], tolerances[0])  # imports and compiles
    before, peak = resident_mb("VmRSS"), None
    for tol in tolerances:
        print(json.dumps({"started": time.time()}), flush=True)
        times = []
        while sum(times) < BUDGET:
            start = time.perf_counter()
            result = run(case, X, y, lams, tol)
            times.append(time.perf_counter() - start)
            if len(times) == 1:
                peak = peak or resident_mb("VmHWM") - before
                error = violation(case, X, y, *contenders.rows(result), lams[-1])
                if case.accuracy is not None and error > case.accuracy:
                    break
        figures = {"seconds": min(times), "mb": peak, "violation": error, "tol": tol}
        print(json.dumps(figures), flush=True)
        if case.accuracy is None or error <= case.accuracy:
            break


if __name__ == "__main__":
    main(*sys.argv[1:])
