"""Timing, peak memory, and the table that every benchmark prints."""

import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

# Lets the threads of the library timed last stop spinning before the next one starts.
SETTLE_SECONDS = 0.15


def seconds(work):
    """One run: its time and its result."""
    time.sleep(SETTLE_SECONDS)
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def best_of(contenders, rounds=3, budget=0.3):
    """Each contender's best time. They take turns, so a slow spell of the machine hits them all."""
    best = dict.fromkeys(contenders, np.inf)
    for number in range(rounds):
        for name, work in contenders.items():
            if number and best[name] > 10:
                continue
            time.sleep(SETTLE_SECONDS)
            began = time.perf_counter()
            while True:
                start = time.perf_counter()
                work()
                best[name] = min(best[name], time.perf_counter() - start)
                if time.perf_counter() - began > budget:
                    break
    return best


def _status(key):
    line = next(row for row in Path("/proc/self/status").read_text().splitlines() if key in row)
    return int(line.split()[1]) * 1024


def _measure_peak(prepare, arguments):
    work = prepare(*arguments)
    Path("/proc/self/clear_refs").write_text("5")
    before = _status("VmRSS")
    elapsed, result = seconds(work)
    return _status("VmHWM") - before, elapsed, result if isinstance(result, int | float) else None


def peak_bytes(prepare, *arguments):
    """Of ``prepare(*arguments)()`` in a new process: extra memory, time, and a numeric result."""
    if not Path("/proc/self/clear_refs").exists():
        return np.nan, np.nan, np.nan
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_peak, prepare, arguments).result()


def duration(value):
    return f"{value:.3g} s" if value >= 1 else f"{value * 1e3:.3g} ms"


def report(what, value, *, at_most=None, at_least=None, detail=""):
    """One row: a measured figure beside its target, if it has one."""
    target = verdict = ""
    if at_most is not None or at_least is not None:
        limits = [
            f"{sign} {x:g}" for sign, x in ((">=", at_least), ("<=", at_most)) if x is not None
        ]
        met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
        target, verdict = ", ".join(limits), "met" if met else "MISSED"
    print(f"| {what} | {value:.4g} | {target} | {verdict} | {detail} |", flush=True)


def needs_data():
    if not os.environ.get("AMBLE_DATA"):
        print("(AMBLE_DATA is not set: the data sets are downloaded to the cache)", flush=True)


def main(*sections):
    """Runs the sections named on the command line, or all of them."""
    print("| Measure | Figure | Target | | Detail |\n|---|---|---|---|---|")
    for section in sections:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
