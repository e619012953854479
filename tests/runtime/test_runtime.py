"""Threads, signals, forks, progress and memory."""

import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference
from estimator_list import EVERY_CASE, outputs
from numpy.testing import assert_array_equal
from scripts import run

from amble import GPRegressor, _core
from amble._runtime import progress as _progress
from amble._runtime import running as _running

LONG_CALLS = [
    "model.fit(X[:9000], y[:9000])",
    "GPRegressor(n_restarts=5000).fit(X[:300], y[:300])",
    "model.predict(X, return_std=True)",
    "model.predict(X[:12000], return_cov=True)",
    "model.predict_gradient(X, return_std=True)",
    "model.sample_y(X[:9000])",
    "model.update(X[:9000], y[:9000])",
    "local.fit(X, y)",
    "GPClassifier().fit(X, np.digitize(y, [0, 0.5]))",
    "GPRegressor(likelihood='negative_binomial').fit(X[:6000], np.round(y[:6000]) ** 2)",
    "compat.GaussianProcessClassifier().fit(X[:6000], y[:6000] > 0)",
    "GPRegressor().fit(X, y)",
    "GPRegressor(Periodic(period=1.0)).fit(X[:, :1], y)",
    "GPRegressor(SmoothWalk(), solver='toeplitz').fit(np.arange(1e5)[:, None], y[:100_000])",
    "GPRegressor(RBF(), solver='kronecker').fit(np.mgrid[:4000, :2].reshape(2, -1).T, y[:8000])",
    "local.predict(X)",
    "local.sample_y(X[:3000])",
    "GVM(SpectralMixture(30)).fit(X[:, :1], y)",
    "spectral.variogram(X, y, max_pairs=10**10)",
    "KarhunenLoeve(RBF(), 5).fit(X[:4000])",
    "compat.GaussianProcessRegressor().fit(X[:7000], y[:7000])",
    "StringGPRegressor().fit(X[:, :1], y)",
    "StringGPRegressor(sampler='elliptical').fit(X, y)",
    "StringGPRegressor(sampler='dense').fit(X[:2000], y[:2000])",
    "StringGPClassifier().fit(X, y > 0)",
    "Forecaster().fit(np.arange(10**6).astype('M8[h]'), y)",
    "Forecaster(12).fit(range(100), y[:100]).predict(np.arange(1e6), return_std=True)",
    "forecast(many, 12)",
    "backtest(many, 12)",
    "GPRegressor(targets='correlated').fit(X[:3000], X[:3000] ** 2)",
    "GPRegressor(likelihood='student_t').fit(X[:6000], y[:6000])",
    "GPRegressor().fit(X[:2000], y[:2000], gradients=X[:2000])",
    "ChangePointDetector().fit(row, y)",
    "spectral.find_periods(X[:99, 0], y[:99], bounds=(1e-7, 1))",
    "counts.predict_quantiles(30 * X[:100_000], np.linspace(0.01, 0.99, 50))",
    "chains.predict(X, return_std=True)",
    "chains.sample_y(X[:20_000], 2000)",
]


def test_ctrl_c_is_honoured_within_a_second_and_nothing_is_lost():
    lines = run(f"""
        model = GPRegressor(optimize=False).fit(X[:1500], y[:1500])
        local = GPRegressor(optimize=False).fit(X[:12_000], y[:12_000])
        chains = StringGPRegressor(n_warmup=0).fit(X[:20], y[:20])
        counts = GPRegressor(likelihood="poisson").fit(X[:30], np.round(50 * np.exp(X[:30, 0])))
        import pandas
        row = np.arange(len(y))
        many = pandas.DataFrame({{"unique_id": row // 50, "ds": row % 50, "y": y}})
        state = lambda: np.array([fitted.predict(X[:5]) for fitted in (model, local, chains)])
        before = state()
        def interrupt():
            global sent
            sent = time.monotonic()
            os.kill(os.getpid(), signal.SIGINT)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for call in {LONG_CALLS!r}:
            threading.Timer(0.5, interrupt).start()
            try:
                eval(f"lambda: {{call}}")()
                print("finished", call)
            except KeyboardInterrupt:
                print(time.monotonic() - sent < 1, (state() == before).all())
        threading.Timer(0.5, interrupt).start()
        try:
            chains.resume(10**6)
        except KeyboardInterrupt:
            print(chains.n_change_points_.shape[1] > 500, np.isfinite(chains.predict(X[:5])).all())
    """)
    calls = [*LONG_CALLS, "resume"]
    assert dict(zip(calls, lines, strict=True)) == dict.fromkeys(calls, "True True")


def test_a_callback_may_itself_call_amble():
    lines = run("""
        from sklearn.gaussian_process import kernels as sk
        class Wrapped(sk.RBF):
            def __call__(self, X, Y=None, eval_gradient=False):
                return RBF(1.0)(X, Y)
        models = [GPRegressor(kernel, optimize=False) for kernel in (Wrapped(), sk.RBF())]
        print(np.allclose(*(model.fit(X[:600], y[:600]).predict(X[:5]) for model in models)))
    """)
    assert lines == ["True"]


def test_a_forked_child_gets_its_own_threads():
    lines = run("""
        import multiprocessing
        from estimator_list import EVERY_CASE, outputs
        def results(name):
            X, y = EVERY_CASE[name].data(np.random.default_rng(0))
            return outputs(EVERY_CASE[name].make().fit(X, y), X).tolist()
        expected = list(map(results, EVERY_CASE))
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map_async(results, EVERY_CASE).get(60) == expected)
    """)
    assert lines == ["True"]


@pytest.mark.skipif(sys.platform != "linux", reason="memory is read from /proc")
def test_a_thousand_fits_take_no_more_memory():
    (growth,) = run("""
        import gc
        from estimator_list import EVERY_CASE, outputs
        def resident(rounds):
            for case in [*EVERY_CASE.values()] * rounds:
                X, y = case.data(np.random.default_rng(0), 16)
                model = case.make()
                if hasattr(model, "resume"):
                    model.set_params(n_draws=2, n_warmup=0)
                outputs(model.fit(X, y), X)
            gc.collect()
            return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        before = resident(8)
        print(resident(-(-1000 // len(EVERY_CASE))) - before)
    """)
    assert int(growth) < 2e6


TOO_LARGE = {
    "GPRegressor(solver='dense').fit(X[:30_000], y[:30_000])": "GB is available. Use "
    "solver='vecchia'",
    "model.predict(X[:30_000], return_cov=True)": "return_std",
    "model.sample_y(X[:30_000])": "joint covariance of 30000 points",
    "model.sample_y(X[:100], 10**9)": "Draw fewer",
    "GPRegressor().sample_y(X[:30_000])": "Draw at fewer points",
    "model.update(X[:30_000], y[:30_000])": "dense solver on 30200 rows",
    "RBF()(X[:30_000])": "in blocks",
    "RBF([1, 1, 1])(X[:9_000], eval_gradient=True)": "log_marginal_likelihood",
    "GPRegressor(n_neighbors=1000).fit(X, y)": "Lower n_neighbors",
    "local.predict(X[:30_000], return_cov=True)": "return_std",
    "KarhunenLoeve(RBF(), 5).fit(X[:30_000])": "Use fewer points",
    "StringGPRegressor(n_draws=10**8).fit(X[:50], y[:50])": "Lower n_draws",
    "StringGPRegressor(n_chains=200).fit(X[:300_000, :1], y[:300_000])": "max_knots",
    "StringGPRegressor(sampler='dense').fit(X[:3000], y[:3000])": "use sampler='collapsed'",
    "chains.predict(X[:30_000], return_cov=True)": "return_std",
    "chains.sample_y(X[:100], 10**9)": "Draw fewer",
    "GPRegressor(nested).fit(X[:9], y[:9])": "nested at most 32 deep; sums do not count",
    "GPRegressor(SpectralMixture(10**6)).fit(X[:9], y[:9])": "n_components must be at most",
    "GPClassifier(solver='dense').fit(X[:30_000], y[:30_000] > 0)": "solver='vecchia'",
    "GPClassifier().fit(X[:303], np.arange(303) % 101)": "the limit is 100",
    "GPRegressor(likelihood='poisson', solver='dense').fit(X, y > 0)": "solver='vecchia'",
    "compat.GaussianProcessClassifier().fit(X[:30_000], y[:30_000] > 0)": "Use amble.GPClassifier",
    "GPRegressor(targets='correlated').fit(X[:9000], X[:9000])": "at most 10000 observed",
    "GPRegressor(targets='correlated').fit(X[:9], np.tile(X[:9], 40))": "at most 100 targets",
    "GPRegressor().fit(X[:9000], y[:9000], gradients=X[:9000])": "Each observed gradient",
    "labels.sample_y(X[:100], 10**9)": "Draw fewer",
    "series.forecast(10**9)": "horizon must be at most",
    "series.sample_y(range(100), 10**9)": "Draw fewer",
    "Forecaster((2, 3, 5, 7, 11)).fit(range(99), y[:99])": "at most 4 seasons",
    "Forecaster().fit(np.c_[:300, np.resize(X, (300, 201))], y[:300])": "the limit is 200",
    "forecast(many, 10**6)": "Shorten the horizon",
    "detector.sample_y(range(100), 10**9)": "Ask for fewer",
    "ChangePointDetector().fit(range(9), np.resize(y, (9, 1001)))": "the limit is 1000",
    "spectral.find_periods(X[:99, 0], y[:99], bounds=(1e-12, 1))": "the limit is 1e9",
    "GVM(SpectralMixture(500)).fit(np.tile(X[:9], 2), y[:9])": "Use fewer components",
}


@pytest.mark.skipif(sys.platform != "linux", reason="limits are read from /proc")
def test_under_a_memory_cap_large_requests_are_refused_at_once_and_streams_still_run():
    *refusals, streamed = run(f"""
        import resource
        resource.setrlimit(resource.RLIMIT_AS, (25 * 10**8, 25 * 10**8))
        model, nested = GPRegressor(hyperparameters="best").fit(X[:200], y[:200]), RBF()
        local = GPRegressor(solver="vecchia", n_neighbors=2).fit(X[:200], y[:200])
        chains = StringGPRegressor(n_draws=2, n_warmup=5).fit(X[:200], y[:200])
        labels = GPClassifier().fit(X[:50], y[:50] > 0)
        series, detector = (it().fit(range(50), y[:50]) for it in (Forecaster, ChangePointDetector))
        import pandas
        row = np.arange(50_000)
        many = pandas.DataFrame({{"unique_id": row // 50, "ds": row % 50, "y": y[row]}})
        for _ in range(40):
            nested = nested**1
        for call in {list(TOO_LARGE)!r}:
            start = time.process_time()
            try:
                eval(f"lambda: {{call}}")()
                print("finished")
            except (MemoryError, ValueError) as error:
                print(error if time.process_time() - start < 1 else "slow")
        print(np.isfinite([fitted.predict(X, return_std=True) for fitted in (model, chains)]).all())
    """)
    for refusal, (call, expected) in zip(refusals, TOO_LARGE.items(), strict=True):
        assert expected in refusal, call
    assert streamed == "True"


def test_importing_amble_loads_no_plotting_or_frame_library():
    script = """
        import sys, amble
        print("pandas" in sys.modules)
        amble.GPRegressor, amble.StringGP
        print("matplotlib" in sys.modules or "dask" in sys.modules)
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


@pytest.mark.filterwarnings("ignore:the chains disagree")
@pytest.mark.parametrize("name", EVERY_CASE)
def test_results_do_not_depend_on_the_threads(rng, name):
    X, y = EVERY_CASE[name].data(rng, 64 if name == "dense-sampler" else 625)
    one, two = (EVERY_CASE[name].make(n_jobs=n).fit(X, y) for n in (1, 2))
    assert_array_equal(one.sample_y(X[:99]), two.sample_y(X[:99]))
    with ThreadPoolExecutor(4) as pool:
        for model in (one, two):
            results = list(pool.map(outputs, [model] * 4, [X + 0.1] * 4))
            assert_array_equal(results, [outputs(one, X + 0.1)] * 4)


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
    monkeypatch.setattr(_progress, "is_watched", lambda: watched)
    monkeypatch.setattr(_running, "_PATIENCE_SECONDS", patience)
    monkeypatch.setattr(_progress, "find_spec", lambda _: None)
    X, y = reference.smooth_problem(rng)
    GPRegressor(progress=progress).fit(X, y).predict(np.tile(X, (5, 1)))
    text = capsys.readouterr().err
    assert ("evaluations" in text, "200/200" in text) == (shown, shown)
