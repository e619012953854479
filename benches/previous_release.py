"""What the checks after a search cost: a fit's time beside that of the release without them.

It builds that release from the history of this repository, once, into ``target``.
"""

import multiprocessing
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from harness import best_of, main, report
from scipy.stats import gmean
from search import LEAST_GAP, PROBLEMS, kernel_of, model_of, warns
from search_problems import simulated

import amble

COMMIT = "44a022a"
ROOT = Path(__file__).parents[1]


def installed_release():
    folder = ROOT / "target" / f"release-{COMMIT}"
    if not folder.exists():
        with tempfile.TemporaryDirectory() as source:
            subprocess.run(["git", "clone", "--quiet", ROOT, source], check=True)
            subprocess.run(["git", "checkout", "--quiet", COMMIT], cwd=source, check=True)
            install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            subprocess.run([*install, "--target", folder, source], check=True)
    return folder


def imported_from():
    return Path(amble.__file__).parents[1]


@contextmanager
def process_with(folder):
    """It imports amble from there. A new process takes the search path that its parent has."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        sys.path.insert(0, str(folder))
        assert pool.submit(imported_from).result() == folder
        del sys.path[0]
        yield pool


def timed(problem):
    """The fit's time and its log likelihood."""
    model = model_of(problem, kernel_of(problem, None))
    best = best_of({"fit": lambda: warns(model.fit, problem.X, problem.y)}, rounds=1, budget=0.2)
    return best["fit"], model.log_marginal_likelihood_value_


def right_first_time():
    ratios = []
    with process_with(installed_release()) as before, process_with(imported_from()) as now:
        for problem in (simulated(0, number) for number in range(PROBLEMS)):
            theirs, ours = (pool.submit(timed, problem).result() for pool in (before, now))
            if ours[1] - theirs[1] <= LEAST_GAP:
                ratios.append(ours[0] / theirs[0])
    detail = (
        f"{len(ratios)} fits; the median is {np.median(ratios):.2f}, the worst {max(ratios):.1f}"
    )
    what = "fits that needed no second search: time, with the checks to without, geometric mean"
    report(what, gmean(ratios), at_most=1.15, detail=detail)


if __name__ == "__main__":
    main(right_first_time)
