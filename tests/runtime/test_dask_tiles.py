"""``GPRegressor`` on Dask collections, with limits so low that a few thousand rows make tiles."""

import os
import pickle
import signal
import warnings

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from small_tiles import small_tiles

from amble import ApproximationWarning, GPRegressor, OutlierWarning, kernels, plot

pytestmark = pytest.mark.xdist_group("dask")

LOCAL = {"solver": "vecchia", "n_neighbors": 10}
CHUNKS = (2500, 0, 1, 2000, 1499)


@pytest.fixture(autouse=True)
def _small():
    with small_tiles():
        yield


def surface(seed, rows=6000):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(rows, 2)) * [1000, 1] + [5e6, 0]
    return X, 300 + np.sin(X[:, 0] / 40) * np.cos(9 * X[:, 1]) + rng.normal(0, 0.1, rows)


def chunked(X, y):
    return da.from_array(X, (CHUNKS, 1)), da.from_array(y, 1000)


def error(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


def fixed_like(model):
    return GPRegressor(model.kernel_, noise=model.noise_, optimize=False, **LOCAL)


@pytest.fixture(scope="module")
def tiled(client):
    with small_tiles():
        return GPRegressor(**LOCAL).fit(*chunked(*surface(0)))


def test_it_is_as_good_as_a_fit_in_memory_even_on_sorted_rows(client, tiled):
    (X, y), test = surface(0), surface(1, 2000)
    order = np.argsort(X[:, 0])
    with pytest.warns(ApproximationWarning, match="stay on the workers") as caught:
        by_place = GPRegressor(n_neighbors=10).fit(*chunked(X[order], y[order]))
    assert (len(caught), caught[0].filename) == (1, __file__)
    alone = GPRegressor(**LOCAL).fit(X, y)
    for model in (tiled, by_place):
        assert error(model, *test) < 1.01 * error(alone, *test)
        assert model.noise_ == pytest.approx(alone.noise_, rel=0.15)


def test_the_workers_hold_the_rows(client, tiled):
    tiles = tiled._posterior.tiles
    held = set().union(*client.has_what().values())
    assert len(tiles.rows) == 6
    assert all(tile.key in held for tile in tiles.rows)
    assert 6000 < sum(tiles.sizes) < 1.4 * 6000
    assert len(tiled._posterior.data().y) == 300


def test_a_prediction_is_that_from_all_the_rows(tiled):
    """But for the few points whose neighbours reach past a margin."""
    (X, y), (new, truth) = surface(0), surface(1, 500)
    whole = fixed_like(tiled).fit(X, y)
    for ask in (
        lambda model: np.transpose(model.predict(new, return_std=True, include_noise=True)),
        lambda model: model.predict_quantiles(new, [0.1, 0.9]),
        lambda model: model.predict_gradient(new),
        lambda model: model.log_predictive_density(new, truth)[:, None],
    ):
        found, expected = ask(tiled), ask(whole)
        assert np.isclose(found, expected, rtol=1e-8, atol=1e-8).all(axis=1).mean() > 0.95


def test_prediction_is_lazy(tiled):
    new, truth = surface(1, 300)
    lazy = da.from_array(new, ((200, 0, 1, 99), 1))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too soon")):
        found = (*tiled.predict(lazy, return_std=True), tiled.predict_gradient(lazy))
    expected = (*tiled.predict(new, return_std=True), tiled.predict_gradient(new))
    for part, whole in zip(dask.compute(*found), expected, strict=True):
        assert_allclose(part, whole)
    assert tiled.score(lazy, truth) == pytest.approx(tiled.score(new, truth))


def test_a_killed_worker_loses_nothing(client, tiled):
    new = surface(1, 200)[0]
    before, holders = tiled.predict(new), client.who_has(tiled._posterior.tiles.rows[0])
    os.kill(client.run(os.getpid)[next(iter(holders.values()))[0]], signal.SIGKILL)
    assert_array_equal(tiled.predict(new), before)
    client.wait_for_workers(2, timeout=60)


@pytest.mark.parametrize("is_persisted", [False, True])
def test_the_model_leaves_the_collections_keys_free_for_later_work(client, is_persisted):
    """The scheduler fails on a known key whose task Dask has since fused differently."""
    X = da.from_array(surface(2)[0], (1500, 2)) + 1
    X = X.persist() if is_persisted else X
    y = da.sin(X[:, 0] / 40) * X[:, 1] + da.random.default_rng(0).normal(0, 0.1, 6000, chunks=1500)
    model = GPRegressor(**LOCAL).fit(X, y)
    known = client.run_on_scheduler(lambda dask_scheduler: set(dask_scheduler.tasks))
    assert not known & set(y.__dask_keys__())
    assert abs(model.predict(X[:100]) - y[:100]).mean().compute() < 0.1


def test_a_pickle_holds_all_the_rows_and_needs_no_cluster(tiled):
    new = surface(1, 200)[0]
    expected, saved = tiled.predict(new, return_std=True), pickle.dumps(tiled)
    assert b"dask" not in saved
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it used Dask")):
        again = pickle.loads(saved)
        assert_array_equal(again.predict(new, return_std=True), expected)
    assert_array_equal(again.predict(da.from_array(new, (70, 2))).compute(), expected[0])


def test_what_needs_all_the_rows_says_so(tiled):
    new, y = surface(1, 5)
    assert np.isnan(tiled.log_marginal_likelihood_value_)
    for call in (
        lambda: tiled.predict(new, return_cov=True),
        lambda: tiled.sample_y(new),
        lambda: tiled.update(new, y),
        lambda: plot.calibration(tiled),
        tiled.loo_predict,
        tiled.log_marginal_likelihood,
    ):
        with pytest.raises(TypeError, match="needs all the training rows in one place"):
            call()


def shops(seed, rows=6000):
    """With a level, and a gap, so rare that no sample would show them."""
    rng = np.random.default_rng(seed)
    hours, shop = rng.integers(0, 24 * 400, rows), rng.integers(0, 3, rows)
    table = pd.DataFrame(
        {
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h"),
            "shop": np.array(["ash", "oak", "elm"], object)[shop],
            "price": rng.uniform(size=rows),
            "size": np.where(rng.random(rows) < 0.1, np.nan, rng.uniform(size=rows)),
            "id": [f"row {row}" for row in range(rows)],
        }
    )
    table["y"] = np.sin(hours / 300) + shop + table["price"] + rng.normal(0, 0.1, rows)
    table.loc[rows - 7, "shop"], table.loc[rows - 9, "price"] = "yew", np.nan
    return table


def test_a_table_from_parquet_with_dates_categories_and_gaps(client, tmp_path):
    train, test, columns = shops(0), shops(1, 1500), ["day", "shop", "price", "size", "id"]
    for name, table in (("train", train), ("test", test)):
        dd.from_pandas(table, npartitions=5).to_parquet(tmp_path / name)
    frame, new = (dd.read_parquet(tmp_path / name) for name in ("train", "test"))
    with pytest.warns(UserWarning, match="like an identifier"):
        model, alone = (
            GPRegressor(**LOCAL, ensemble=None).fit(it[columns], it["y"]) for it in (frame, train)
        )
    assert model.categories_ == {"shop": ["ash", "elm", "oak", "yew"]}
    assert error(model, test[columns], test["y"]) < 1.03 * error(alone, test[columns], test["y"])
    mean, std = model.predict(new[columns], return_std=True)
    scored = new.assign(low=mean - std)[["y", "low"]].compute()
    assert_allclose(scored["low"], np.subtract(*model.predict(test[columns], return_std=True)))
    with pytest.raises(ValueError, match=r"persist\(\) the frame"):
        model.predict(new.shuffle("shop")[columns])


def test_a_flag_that_no_sample_would_show_still_counts(client):
    (X, y), new = surface(0), surface(1, 50)[0]
    flag = np.arange(len(y)) % 1000 == 77
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutlierWarning)
        model = GPRegressor(**LOCAL).fit(*chunked(np.c_[X, flag], y + 9 * flag))
    on, off = (model.predict(np.c_[new, np.full(50, value)]) for value in (1, 0))
    assert np.mean(on - off) == pytest.approx(9, abs=1.5)


def test_a_new_gap_is_averaged_over_all_places(tiled):
    new = np.c_[np.full(40, np.nan), np.linspace(0, 1, 40)]
    mean, std = tiled.predict(new, return_std=True)
    expected = fixed_like(tiled).fit(*surface(0)).predict(new, return_std=True)
    assert_allclose([mean, std], expected, atol=0.3)
    assert_array_equal(
        tiled.predict(da.from_array(new, (25, 2))).compute()[:25], tiled.predict(new[:25])
    )


def test_rows_simulated_from_each_partitions_number_give_even_tiles(client):
    x = np.concatenate([np.random.default_rng(k).random(1000) for k in range(4)])
    y = np.sin(30 * x) + np.random.default_rng(9).normal(0, 0.1, len(x))
    model = GPRegressor(**LOCAL).fit(da.from_array(x[:, None], (1000, 1)), y)
    assert max(model._posterior.tiles.sizes) < 1300


def test_a_trend_and_a_warp_are_shared_by_the_tiles(client):
    X, y = surface(0)
    y = np.exp(y - 300 + 3 * X[:, 1])
    kernel = kernels.Matern([20, 0.05], length_scale_bounds="fixed")
    options = {"kernel": kernel, "trend": "linear", "warp": "log", **LOCAL}
    model = GPRegressor(**options).fit(*chunked(X, y))
    far = np.array([[5e6 - 1e5, 40], [5e6 + 1e5, 40], [5e6 - 1e5, -40], [5e6 + 1e5, -40]])
    a, b, c, d = model.predict_latent(far)
    assert a - b == pytest.approx(c - d)
    assert (a - c) / 80 / np.ptp(model.warp_.transform([1, np.e])) == pytest.approx(3, abs=0.5)
    y[-1] = -1
    with pytest.raises(ValueError, match="positive"):
        model.fit(*chunked(X, y))
    assert_array_equal(model.predict_latent(far), [a, b, c, d])


def test_a_small_collection_is_fitted_in_memory(client):
    X, y = surface(0, 120)
    model = GPRegressor().fit(da.from_array(X, ((50, 0, 70), 1)), da.from_array(y, 40))
    assert_array_equal(model.loo_predict(), GPRegressor().fit(X, y).loo_predict())


def test_gross_outliers_are_named_by_value(client):
    X, y = surface(0)
    y[::200] = -999
    with pytest.warns(OutlierWarning, match="such as -999"):
        GPRegressor(**LOCAL, warp=None).fit(*chunked(X, y))


def test_bad_input_is_named(client):
    X, y = surface(0)
    spoiled, model = X.copy(), GPRegressor(**LOCAL)
    spoiled[5990, 1] = np.inf
    for call, kind, message in [
        (lambda: model.fit(*chunked(spoiled, y)), ValueError, "partition 4: X contains infinity"),
        (lambda: model.fit(*chunked(X, spoiled[:, 1])), ValueError, "partition 4: y contains inf"),
        (lambda: model.fit(*chunked(X, X)), ValueError, "must be one target"),
        (lambda: model.fit(chunked(X, y)[0], None), ValueError, "target y is None"),
        (lambda: model.fit(chunked(X, y)[0][:0], y[:0]), ValueError, "X has no rows"),
        (lambda: model.fit(*chunked(X, y), y), TypeError, "noise_variance needs all the rows"),
        (lambda: GPRegressor(solver="dense").fit(*chunked(X, y)), TypeError, r"X\.compute\(\)"),
        (lambda: GPRegressor(likelihood="poisson").fit(*chunked(X, y)), TypeError, "poisson"),
    ]:
        with pytest.raises(kind, match=message):
            call()
