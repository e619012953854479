"""Dask collections, on a cluster of worker processes that these tests start on 127.0.0.1."""

import os
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score

from amble import (
    GVM,
    GPRegressor,
    KarhunenLoeve,
    StringGP,
    StringGPClassifier,
    StringGPRegressor,
    compat,
    kernels,
)
from amble._runtime.running import running

pytestmark = [
    pytest.mark.filterwarnings("ignore:the chains disagree"),
    pytest.mark.xdist_group("dask"),
]

SHORT = {"n_draws": 30, "n_warmup": 30, "random_state": 0}
CHUNKS = (700, 0, 1, 1500, 0, 799)


@pytest.fixture
def data(rng):
    X = rng.integers(0, [20, 30, 5], (3000, 3)).astype(float)
    return X, 1e6 + np.sin(X[:, 0] / 3) + (X[:, 1] > 12) + rng.normal(0, 0.3, 3000)


def chunked(X, y, chunks=CHUNKS):
    return da.from_array(X, (chunks, 2)), da.from_array(y, 1000)


def statistics(model):
    return model._run.data.statistics


def assert_same_fit(found, expected, X):
    assert_allclose(statistics(found), statistics(expected), rtol=1e-8, atol=1e-6)
    mean, std = expected.predict(X, return_std=True)
    assert np.abs((found.predict(X) - mean) / std).max() < 5 * np.sqrt(2 / expected.n_paths_)


def test_the_cluster_listens_on_127_0_0_1_alone(client):
    processes = map(psutil.Process, [os.getpid(), *client.run(os.getpid).values()])
    sockets = (socket for process in processes for socket in process.net_connections())
    assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}


def test_uneven_and_empty_partitions_give_the_statistics_in_memory(client, data):
    X, y = data
    expected = StringGPRegressor(**SHORT).fit(X, y)
    found = StringGPRegressor(**SHORT).fit(*chunked(X, y))
    assert_same_fit(found, expected, X[:50])
    assert vars(found._run.data).keys() == {"statistics"}
    counts = np.histogram2d(X[:, 2], X[:, 1], [np.arange(6), np.arange(31)])[0]
    assert_array_equal(statistics(found)[-150:], counts.ravel())
    assert_same_fit(found.resume(10), expected.resume(10), X[:50])


def test_parquet_with_dates_and_a_filter(client, data, tmp_path):
    frame = pd.DataFrame(data[0], columns=["a", "b", "c"]).assign(
        y=data[1], part=np.arange(3000) // 500
    )
    frame["c"] = pd.Timestamp("2024") + pd.to_timedelta(frame["c"], "D")
    dd.from_pandas(frame, npartitions=6).to_parquet(tmp_path)
    lazy, columns = dd.read_parquet(tmp_path), ["a", "b", "c"]
    lazy, frame = lazy[lazy["part"] % 3 != 0], frame[frame["part"] % 3 != 0]
    found = StringGPRegressor(**SHORT).fit(lazy[columns], lazy["y"])
    assert_same_fit(
        found, StringGPRegressor(**SHORT).fit(frame[columns], frame["y"]), frame[columns]
    )
    assert list(found.feature_names_in_) == columns
    assert_allclose(found.predict(lazy[columns]).compute(), found.predict(frame[columns]))
    with pytest.raises(ValueError, match="feature names should match"):
        found.predict(lazy[columns[::-1]])


def test_continuous_columns_are_binned_in_one_pass(client, rng):
    X = rng.normal(size=(20_000, 2))
    y = np.sin(2 * X[:, 0]) + X[:, 1] + rng.normal(0, 0.3, 20_000)
    model = StringGPRegressor(max_knots=64, **SHORT).fit(da.from_array(X, (500, 2)), y)
    assert model.binned_.all()
    assert_array_equal(
        [knots[[0, -1]] for knots in model._run.form.knots], np.c_[X.min(0), X.max(0)]
    )
    assert np.abs(model.predict(X[:500]) - np.sin(2 * X[:500, 0]) - X[:500, 1]).mean() < 0.02


def test_bad_partitions_are_named(client, data):
    X, y = data
    X[705, 1] = np.nan
    with pytest.raises(ValueError, match=r"in partition 3: X contains NaN .* at row 4, column 1"):
        StringGPRegressor().fit(*chunked(X, y))
    X, y = chunked(np.nan_to_num(X), y)
    for call, message in [
        (lambda: StringGPRegressor().fit(X, y[:-1]), "3000 rows, but y has 2999"),
        (lambda: StringGPRegressor().fit(X[:0], y[:0]), "X has no rows"),
        (lambda: StringGPRegressor(sampler="dense").fit(X, y), "on a Dask collection"),
        (lambda: StringGP(Normal(False)).fit(X, y), "factorizes = True"),
        (
            lambda: StringGPRegressor().fit(
                da.arange(4000)[:, None] + np.arange(4), np.zeros(4000)
            ),
            "lower max_knots",
        ),
        (lambda: GVM().fit(X, y), r"call X\.compute\(\)"),
        (lambda: StringGPClassifier().fit(X, y), r"StringGP\('bernoulli'\)"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_a_worker_killed_in_mid_fit_changes_nothing(client, data, tmp_path):
    X, y = chunked(*data, chunks=(150,) * 20)
    workers, marker = set(client.run(os.getpid).values()), tmp_path / "killed"

    def read(block, block_id=None):
        """On the second pass, the worker that meets one partition dies."""
        if block_id == (13, 0) and os.getpid() in workers:
            if not (tmp_path / "seen").exists():
                (tmp_path / "seen").touch()
            elif not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
        return block

    found = StringGPRegressor(**SHORT).fit(X.map_blocks(read, meta=X._meta), y)
    assert marker.exists()
    expected = StringGPRegressor(**SHORT).fit(X, y)
    assert_array_equal(statistics(found), statistics(expected))
    assert_array_equal(found.predict(data[0]), expected.predict(data[0]))
    client.wait_for_workers(2, timeout=60)


def Normal(factorizes):
    class Normal:
        def log_likelihood(self, f, y, params):
            return -0.5 * (y - f) ** 2

    Normal.factorizes = factorizes
    return Normal()


@pytest.mark.parametrize("likelihood", ["poisson", Normal(True)], ids=["named", "written"])
def test_a_likelihood_is_summed_on_the_workers(client, rng, likelihood):
    X = rng.integers(0, 6, (40, 1)).astype(float)
    y = rng.poisson(1 + X[:, 0]).astype(float)
    options = {"n_draws": 2, "n_warmup": 0, "n_chains": 1, "random_state": 0}
    found = StringGP(likelihood, **options).fit(da.from_array(X, ((25, 0, 15), 1)), y).resume(1)
    expected = StringGP(likelihood, sampler="elliptical", **options).fit(X, y).resume(1)
    assert_allclose(found.predict(X), expected.predict(X), rtol=1e-8)
    assert vars(found._run.data).keys() == {"partitions"}
    again = object.__new__(StringGP)
    again.__setstate__(found.__getstate__())
    assert_array_equal(again.predict(X), found.predict(X))
    with pytest.raises(ValueError, match="rows were on a cluster"):
        again.resume(1)


def test_prediction_is_lazy_for_every_estimator(client, rng):
    X = rng.normal(size=(40, 2))
    y, lazy = np.sin(X[:, 0]) + rng.normal(0, 0.1, 40), da.from_array(X, ((25, 0, 15), 1))
    calls = [
        (GPRegressor().fit(X, np.c_[y, -y]), "predict predict_gradient predict_components", True),
        (GVM().fit(X, y), "predict", True),
        (compat.GaussianProcessRegressor(alpha=0.1).fit(X, y), "predict", True),
        (
            StringGP("gaussian", **SHORT).fit(X, y),
            "predict predict_gradient predict_components",
            True,
        ),
        (StringGPRegressor(**SHORT).fit(X, y), "predict", False),
        (
            StringGPClassifier(**SHORT).fit(X, np.where(y > 0, "up", "down")),
            "predict predict_proba",
            False,
        ),
        (KarhunenLoeve(kernels.RBF(), 3).fit(X), "transform", False),
    ]
    for model, names, with_std in calls:
        for method in (getattr(model, name) for name in names.split()):
            with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too soon")):
                found = method(lazy, return_std=True) if with_std else (method(lazy),)
            expected = method(X, return_std=True) if with_std else (method(X),)
            for part, truth in zip(found, expected, strict=True):
                assert (part.shape, part.dtype, part.chunks[0][0]) == (truth.shape, truth.dtype, 25)
                (assert_allclose if truth.dtype == float else assert_array_equal)(
                    part.compute(), truth
                )
    model = calls[0][0]
    found, expected = model.predict(lazy), model.predict(X)
    model.fit(X, y)
    assert_allclose(found.compute(), expected)
    with pytest.raises(TypeError, match="return_std"):
        model.predict(lazy, return_cov=True)


def test_chains_restarts_and_folds_run_through_joblib(client, data):
    X, y = data[0][:80], data[1][:80]

    def work():
        chains = StringGPRegressor(n_chains=3, **SHORT).fit(X, y).resume(2)
        restarts = GPRegressor(kernels.RBF(), n_restarts=3, random_state=0).fit(X, y)
        folds = cross_val_score(GPRegressor(), X, y, cv=2, n_jobs=2 if remote else 1)
        return chains.predict(X), restarts.log_marginal_likelihood_value_, folds

    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    remote, before = False, executed()
    expected = work()
    assert executed() == before
    remote = True
    with joblib.parallel_config(backend="dask"):
        found = work()
    assert executed() - before >= 3 + 3 + 4 + 1
    assert_array_equal(found[0], expected[0])
    assert_allclose(found[1], expected[1], atol=1e-3)
    assert_allclose(found[2], expected[2])


def test_a_task_takes_one_thread_whatever_the_environment_says(client):
    def threads():
        os.environ["RAYON_NUM_THREADS"] = "2"
        with running() as default, running(2) as asked:
            return default.threads, asked.threads

    assert client.submit(threads).result() == (1, 2)
