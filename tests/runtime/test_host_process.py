"""amble leaves the process as it found it, and runs users' functions as their caller would."""

import contextvars
import io
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference
from scripts import run
from sklearn.gaussian_process import kernels as sk

from amble import GVM, GPRegressor, StringGP, compat, kernels, spectral

WHO = contextvars.ContextVar("who", default=None)


def with_callbacks(note):
    """A fit for each kind of user's function. Each calls ``note``."""

    class Kernel(sk.RBF):
        def __call__(self, *arguments, **options):
            note()
            return super().__call__(*arguments, **options)

    class Likelihood:
        def log_likelihood(self, f, y, params):
            note()
            return -0.5 * (y - f) ** 2

    metric = spectral.Bregman(lambda p: note() or p**2, lambda p: 2 * p)
    return [
        GPRegressor(Kernel()),
        GPRegressor(Kernel(), solver="vecchia", n_neighbors=3, optimize=False),
        compat.GaussianProcessRegressor(Kernel(), alpha=0.01),
        StringGP(Likelihood(), n_draws=3, n_warmup=3),
        GVM(kernels.RBF(), metric=metric),
    ]


@pytest.mark.filterwarnings("ignore:the chains disagree")
def test_functions_run_on_the_callers_thread_with_its_settings(rng):
    X, y = reference.smooth_problem(rng, 280, 1)

    def seen_by(name):
        seen = set()

        def note():
            seen.add((WHO.get(), np.geterr()["under"], threading.get_ident()))

        WHO.set(name)
        for model in with_callbacks(note):
            seen.clear()
            with np.errstate(under="call", call=lambda *_: None):
                model.fit(X, y)
            # A Bregman divergence is called with NumPy's complaints turned off.
            under = "ignore" if isinstance(model, GVM) else "call"
            assert seen == {(name, under, threading.get_ident())}

    seen_by("main")
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(seen_by, ["one", "another"]))


def test_ctrl_c_interrupts_a_slow_function_within_a_second():
    lines = run("""
        from runtime.test_host_process import with_callbacks
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for model in with_callbacks(lambda: time.sleep(20)):
            threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
            start = time.monotonic()
            try:
                model.fit(X[:600, :1], y[:600])
            except KeyboardInterrupt:
                print(time.monotonic() - start < 1.3)
    """)
    assert lines == ["True"] * 5


@pytest.mark.parametrize("main_is_first", [True, False])
def test_overlapping_drop_in_fits_give_blas_its_threads_back(main_is_first):
    """The first to start is the first to finish, so the second starts under any limit of its."""
    lines = run(f"""
        from sklearn.gaussian_process import kernels as sk
        from threadpoolctl import threadpool_info
        started, first_done = [threading.Event(), threading.Event()], threading.Event()
        class Waiting(compat.GaussianProcessRegressor):
            def log_marginal_likelihood(self, *arguments, **options):
                started[self.random_state].set()
                assert (first_done if self.random_state else started[1]).wait(60)
                return super().log_marginal_likelihood(*arguments, **options)
        def fit(number):
            assert not number or started[0].wait(60)
            model = Waiting(sk.RBF(), alpha=0.01, random_state=number)
            print(model.fit(X[:300], y[:300]).n_features_in_)
            first_done.set()
        before, other = threadpool_info(), threading.Thread(target=fit, args=[{int(main_is_first)}])
        other.start(), fit({int(not main_is_first)}), other.join()
        print(threadpool_info() == before)
    """)
    assert lines == ["3", "3", "True"]


class Writer:
    def __init__(self):
        self.write = io.StringIO().write


def closed():
    with io.StringIO() as stream:
        return stream


@pytest.mark.parametrize("progress", ["auto", True])
@pytest.mark.parametrize("stream", [Writer, closed, lambda: None], ids=["writer", "closed", "none"])
def test_standard_error_may_be_anything(rng, monkeypatch, stream, progress):
    X, y = reference.smooth_problem(rng)
    monkeypatch.setattr(sys, "stderr", stream())
    assert GPRegressor(progress=progress).fit(X, y).score(X, y) > 0.9
