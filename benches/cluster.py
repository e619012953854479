"""StringGPRegressor and GPRegressor on a local cluster."""

import os
import signal
from contextlib import contextmanager
from unittest import mock

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from harness import duration, main, needs_data, report, seconds
from sampler import split
from vecchia import three_columns

from amble import GPRegressor, StringGPRegressor, datasets
from amble._estimators.tiled import passes as tiling

PARTITION = 1_000_000
# Distinct values per column, about as in the flights; the last is continuous, and so is binned.
LEVELS = np.array([46, 212, 506, 1313, 7, 31, 12, 2**40])


def truth(X):
    return np.sin(6 * X[:, 0]) + np.abs(X[:, 3] - 0.4) + X[:, 7] ** 2


def partition(block_id=None):
    rng = np.random.default_rng(block_id[0])
    table = rng.random((9, PARTITION)).T
    table[:, :8] = np.floor(table[:, :8] * LEVELS) / LEVELS
    table[:, 8] += truth(table) - 0.5
    return table


def peak_of_worker():
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


@contextmanager
def local_client(workers, memory_limit=0):
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 40}
    options = {"n_workers": workers, "threads_per_worker": 1, "memory_limit": memory_limit}
    with LocalCluster(**local, **options) as cluster, Client(cluster) as client:
        yield client


def passes(workers, table):
    """The time of a fit with one iteration, the model, and the most memory that a worker held."""
    with local_client(workers) as client:
        model = StringGPRegressor(n_draws=1, n_warmup=0, random_state=0)
        client.run(lambda: StringGPRegressor.__name__)
        elapsed = seconds(lambda: model.fit(table[:, :8], table[:, 8]))[0]
        return elapsed, model, max(client.run(peak_of_worker).values())


def hundred_million():
    table = da.map_blocks(partition, chunks=((PARTITION,) * 100, 9), meta=np.empty((0, 9)))
    (one, _, alone), (two, model, shared) = passes(1, table), passes(2, table)
    name, detail = "100 million rows:", f"{duration(two)} and {duration(one)}"
    report(f"{name} times faster on two workers than one", one / two, at_least=1.6, detail=detail)
    report(f"{name} the most that a worker held, GB", max(alone, shared) / 1e9, at_most=2)
    report(f"{name} the statistics, MB", model._run.data.statistics.nbytes / 1e6)
    report(f"{name} an iteration of both chains, ms", 10 * seconds(lambda: model.resume(100))[0])
    unseen = partition((100,))[:10_000, :8]
    miss = np.abs(model.predict(unseen) - truth(unseen)).mean()
    report(
        f"{name} mean absolute error of f", miss, at_most=0.01, detail=f"R-hat {model.r_hat_:.2f}"
    )


def smooth_partition(block_id=None):
    return np.column_stack(three_columns(PARTITION, seed=block_id[0]))


def smooth_table(partitions):
    chunks = ((PARTITION,) * partitions, 4)
    return da.map_blocks(smooth_partition, chunks=chunks, meta=np.empty((0, 4)))


def error(predicted, y):
    return np.sqrt(np.mean((predicted - y) ** 2))


def against_one_machine():
    """Small tiles make the real sets cross many edges."""
    needs_data()
    cells, rows = datasets.load_satellite_temperatures(), smooth_table(3).compute()
    problems = {
        "3 million simulated rows": (rows[:, :3], rows[:, 3], *three_columns(50_000, seed=99)),
        "flights": split(),
        "satellite": (cells.X_train, cells.y_train, cells.X_test, cells.y_test),
    }
    for name, (X, y, X_test, y_test) in problems.items():
        alone = error(
            GPRegressor(solver="vecchia", ensemble=None).fit(X, y).predict(X_test), y_test
        )
        with local_client(2), scaled_down(10 if len(y) < PARTITION else 1):
            lazy = (
                da.from_array(np.asarray(each), (len(y) // 6, -1)[: each.ndim]) for each in (X, y)
            )
            model = GPRegressor(solver="vecchia", ensemble=None).fit(*lazy)
            shared = error(
                model.predict(da.from_array(np.asarray(X_test), (20_000, -1))).compute(), y_test
            )
        detail = f"{shared:.4f} and {alone:.4f}; {len(model._posterior.tiles.sizes)} tiles"
        report(f"{name}: RMSE over one machine's", shared / alone, at_most=1.01, detail=detail)


@contextmanager
def scaled_down(factor):
    """The sample, the neighbourhoods and the tiles, so that a small set counts as large."""
    names = ("SURVEYED_ROWS", "SCATTERED_ROWS", "KEPT_ROWS", "PATCHES", "TILE_ROWS")
    with mock.patch.multiple(tiling, **{name: getattr(tiling, name) // factor for name in names}):
        yield


def thirty_million():
    table, (X_test, y_test) = smooth_table(30), three_columns(100_000, seed=99)
    with local_client(2, memory_limit="2GB") as client:
        model, new = (
            GPRegressor(solver="vecchia", ensemble=None),
            da.from_array(X_test, (25_000, 3)),
        )
        workers = client.run(os.getpid)
        fit = seconds(lambda: model.fit(table[:, :3], table[:, 3]))[0]
        elapsed, mean = seconds(lambda: model.predict(new).compute())
        name, most = "30 million rows:", max(client.run(peak_of_worker).values())
        detail = f"fit in {duration(fit)}; 100,000 predictions in {duration(elapsed)}"
        report(f"{name} the most that a worker held, GB", most / 1e9, at_most=2, detail=detail)
        lost = set(workers.values()) - set(client.run(os.getpid).values())
        report(f"{name} workers restarted", len(lost), at_most=0)
        report(f"{name} RMSE over the noise", error(mean, y_test) / 0.1)
        os.kill(next(iter(workers.values())), signal.SIGKILL)
        elapsed, again = seconds(lambda: model.predict(new).compute())
        change = np.abs(again - mean).max()
        report(
            f"{name} change after a worker is killed", change, at_most=0, detail=duration(elapsed)
        )


if __name__ == "__main__":
    main(hundred_million, against_one_machine, thirty_million)
