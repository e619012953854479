"""Timing, peak memory, and the running of a benchmark's sections."""

import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import results

# Lets the threads of the library timed last stop spinning before the next one starts.
SETTLE_SECONDS = 0.15
# The benchmarks on all the UCI sets leave these out.
LARGEST_UCI = {"3droad", "buzz", "houseelectric", "slice", "song"}

_reported: list[results.Figure] = []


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


def resident_bytes():
    return _status("VmRSS")


def _measure_peak(prepare, arguments):
    work = prepare(*arguments)
    Path("/proc/self/clear_refs").write_text("5")
    before = resident_bytes()
    elapsed, result = seconds(work)
    is_small = isinstance(result, int | float | dict)
    return _status("VmHWM") - before, elapsed, result if is_small else None


def peak_bytes(prepare, *arguments):
    """Of ``prepare(*arguments)()`` in a new process: extra memory, time, and a small result."""
    if not Path("/proc/self/clear_refs").exists():
        return np.nan, np.nan, np.nan
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_peak, prepare, arguments).result()


def duration(value):
    return f"{value:.3g} s" if value >= 1 else f"{value * 1e3:.3g} ms"


def report(what, value, *, at_most=None, at_least=None, detail="", peers=None, versus=()):
    """A measured figure, with any target. ``peers`` has the same measure for other libraries.

    A figure that compares amble with a peer must list a ``Comparison`` in ``versus``.
    """
    figure = results.Figure(what, float(value), at_least, at_most, detail, peers or {}, [*versus])
    _reported.append(figure)
    print(figure.as_row(), flush=True)


def needs_data():
    if not os.environ.get("AMBLE_DATA"):
        print("(AMBLE_DATA is not set: the data sets are downloaded to the cache)", flush=True)


def data_folder(name):
    """For data that have no loader."""
    if not (folder := Path(os.environ.get("AMBLE_DATA", "")) / name).is_dir():
        sys.exit(f"this needs the folder {name} in AMBLE_DATA")
    return folder


def main(*sections):
    """Runs the sections named on the command line, or all of them, and stores their figures."""
    known = {section.__name__: section for section in sections}
    if unknown := sorted(set(sys.argv[1:]) - set(known)):
        sys.exit(f"no section called {', '.join(unknown)}; choose from {', '.join(known)}")
    print(results.TABLE_HEAD)
    for name in sys.argv[1:] or known:
        _reported.clear()
        known[name]()
        results.store(f"{Path(sys.argv[0]).stem}.{name}", _reported)
