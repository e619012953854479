"""Threads, signals, forks, progress and memory."""

import os
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference
from numpy.testing import assert_array_equal

from amble import GPRegressor, _core, _running

PRELUDE = """
import os, signal, sys, threading, time
import numpy as np
import amble
from amble import GPRegressor
from amble.kernels import *
rng = np.random.default_rng(0)
X = rng.normal(size=(1_000_000, 3))
y = np.sin(X[:, 0]) + 0.1 * rng.normal(size=len(X))
"""


def run(script, prelude=PRELUDE):
    code = prelude + textwrap.dedent(script)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


LONG_CALLS = [
    "model.fit(X[:9000], y[:9000])",
    "GPRegressor(n_restarts=5000).fit(X[:300], y[:300])",
    "model.predict(X, return_std=True)",
    "model.predict(X[:12000], return_cov=True)",
    "model.predict_gradient(X, return_std=True)",
    "model.sample_y(X[:9000])",
    "model.update(X[:9000], y[:9000])",
]


def test_ctrl_c_is_honoured_within_a_second_and_nothing_is_lost():
    lines = run(f"""
        model = GPRegressor(optimize=False).fit(X[:1500], y[:1500])
        before = model.predict(X[:5])
        def interrupt():
            global sent
            sent = time.monotonic()
            os.kill(os.getpid(), signal.SIGINT)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for call in {LONG_CALLS!r}:
            threading.Timer(0.6, interrupt).start()
            try:
                eval(f"lambda: {{call}}")()
                print("finished", call)
            except KeyboardInterrupt:
                print(time.monotonic() - sent < 1, (model.predict(X[:5]) == before).all())
    """)
    assert dict(zip(LONG_CALLS, lines, strict=True)) == dict.fromkeys(LONG_CALLS, "True True")


def test_a_forked_child_gets_its_own_threads():
    lines = run("""
        import multiprocessing
        def likelihood(_):
            return GPRegressor().fit(X[:300], y[:300]).log_marginal_likelihood_value_
        expected = likelihood(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map_async(likelihood, range(2)).get(60) == [expected] * 2)
    """)
    assert lines == ["True"]


TOO_LARGE = {
    "GPRegressor(solver='dense').fit(X[:30_000], y[:30_000])": "dense solver on 30000 rows",
    "model.predict(X[:30_000], return_cov=True)": "return_std",
    "model.sample_y(X[:30_000])": "joint covariance of 30000 points",
    "model.sample_y(X[:100], 10**9)": "Draw fewer",
    "GPRegressor().sample_y(X[:30_000])": "Draw at fewer points",
    "model.update(X[:30_000], y[:30_000])": "dense solver on 30200 rows",
    "RBF()(X[:30_000])": "in blocks",
    "RBF([1, 1, 1])(X[:9_000], eval_gradient=True)": "log_marginal_likelihood",
}


@pytest.mark.skipif(sys.platform != "linux", reason="limits are read from /proc")
def test_under_a_memory_cap_large_requests_are_refused_and_streams_still_run():
    *refusals, streamed = run(f"""
        import resource
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
        model = GPRegressor().fit(X[:200], y[:200])
        for call in {list(TOO_LARGE)!r}:
            try:
                eval(f"lambda: {{call}}")()
                print("finished")
            except MemoryError as error:
                print(error)
        print(np.isfinite(model.predict(X, return_std=True)).all())
    """)
    for refusal, expected in zip(refusals, TOO_LARGE.values(), strict=True):
        assert expected in refusal
        assert "GB" in refusal
    assert streamed == "True"


def test_importing_amble_loads_no_plotting_or_frame_library():
    script = """
        import sys, amble
        print("pandas" in sys.modules)
        amble.GPRegressor
        print("matplotlib" in sys.modules)
    """
    assert run(script, prelude="") == ["False", "False"]


def test_python_threads_run_during_a_fit(rng):
    X, y = reference.smooth_problem(rng, 1200)
    worker = threading.Thread(target=GPRegressor(n_jobs=1).fit, args=(X, y))
    worker.start()
    turns = 0
    while worker.is_alive():
        time.sleep(0.001)
        turns += 1
    assert turns > 50


def test_results_do_not_depend_on_the_threads(rng):
    X, y = reference.smooth_problem(rng, 700, 3)
    one, two = (GPRegressor(n_jobs=n).fit(X, y) for n in (1, 2))
    assert_array_equal(one.theta_, two.theta_)
    assert_array_equal(one.sample_y(X), two.sample_y(X))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: two.predict(X, return_std=True), range(8)))
    assert_array_equal(results, [one.predict(X, return_std=True)] * 8)


def test_thread_count_follows_the_environment(monkeypatch):
    monkeypatch.delenv("RAYON_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert (_core.Runner().threads, _core.Runner(2).threads) == (1, 2)
    monkeypatch.setenv("RAYON_NUM_THREADS", "2")
    assert _core.Runner().threads == min(2, os.cpu_count())


@pytest.mark.parametrize(
    ("progress", "watched", "patience", "shown"),
    [
        (True, False, 2, True),
        (False, True, 0, False),
        ("auto", True, 60, False),
        ("auto", False, 0, False),
        ("auto", True, 0, True),
    ],
)
def test_progress_bar(rng, capsys, monkeypatch, progress, watched, patience, shown):
    monkeypatch.setattr(_running, "_is_watched", lambda: watched)
    monkeypatch.setattr(_running, "_PATIENCE_SECONDS", patience)
    monkeypatch.setattr(_running, "find_spec", lambda _: None)
    X, y = reference.smooth_problem(rng)
    GPRegressor(progress=progress).fit(X, y).predict(np.tile(X, (5, 1)))
    text = capsys.readouterr().err
    assert ("evaluations" in text, "200/200" in text) == (shown, shown)
