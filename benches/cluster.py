"""StringGPRegressor on a local cluster, with 100 million rows made a partition at a time."""

from contextlib import contextmanager

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from harness import duration, main, report, seconds

from amble import StringGPRegressor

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
def local_client(workers):
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 40}
    options = {"n_workers": workers, "threads_per_worker": 1, "memory_limit": 0}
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
    detail = f"{duration(one)} and {duration(two)}"
    report(
        "both passes over 100 million rows: two workers over one",
        one / two,
        at_least=1.6,
        detail=detail,
    )
    report("the most that a worker held, GB", max(alone, shared) / 1e9, at_most=2)
    report("the statistics, MB", model._run.data.statistics.nbytes / 1e6)
    report("an iteration of both chains, ms", 10 * seconds(lambda: model.resume(100))[0])
    unseen = partition((100,))[:10_000, :8]
    miss = np.abs(model.predict(unseen) - truth(unseen)).mean()
    report("mean absolute error of f", miss, at_most=0.01, detail=f"R-hat {model.r_hat_:.2f}")


if __name__ == "__main__":
    main(hundred_million)
