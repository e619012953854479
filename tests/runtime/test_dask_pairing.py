"""Rows stay with their targets and their predictions, whatever was done to the Dask frame."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from amble import GVM, GPRegressor, StringGP, StringGPClassifier, StringGPRegressor, compat

pytestmark = [
    pytest.mark.filterwarnings("ignore:the chains disagree"),
    pytest.mark.xdist_group("dask"),
]

SHORT = {"n_draws": 20, "n_warmup": 20, "random_state": 0}
LOOKUP = pd.DataFrame({"key": np.arange(200), "extra": np.arange(200.0)})
IN_ORDER = {
    "as read": lambda frame: frame,
    "filter": lambda frame: frame[frame["unused0"] > 0.3],
    "repartition": lambda frame: frame.repartition(npartitions=3),
    "merge with pandas": lambda frame: frame.merge(LOOKUP, on="key"),
    "persisted shuffle": lambda frame: frame.shuffle("key").persist(),
}
SHUFFLED = {
    "shuffle": lambda frame: frame.shuffle("key"),
    "shuffle, filter": lambda frame: IN_ORDER["filter"](frame.shuffle("key")),
    "merge": lambda frame: frame.merge(dd.from_pandas(LOOKUP, 4), on="key", broadcast=False),
    "set_index": lambda frame: frame.set_index("key"),
    "sort_values": lambda frame: frame.sort_values("key"),
}
STEPS = IN_ORDER | SHUFFLED


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 6, 2000).round(1)
    columns = {"key": rng.integers(200, size=2000), "x": x, "y": np.sin(x)}
    frame = pd.DataFrame(columns | {f"unused{j}": rng.uniform(size=2000) for j in range(10)})
    return frame.assign(y=frame["y"] + 0.1 * rng.normal(size=2000))


@pytest.fixture(scope="module")
def parquet(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    dd.from_pandas(table, npartitions=6).to_parquet(folder, compute_kwargs={"scheduler": "sync"})
    return folder


@pytest.fixture(params=["threads", "cluster"])
def lazy(request, parquet):
    on_cluster = request.param == "cluster"
    scheduler = request.getfixturevalue("client") if on_cluster else "threads"
    shuffle = {"dataframe.shuffle.method": "p2p" if on_cluster else "disk"}
    with dask.config.set(shuffle, scheduler=scheduler):
        yield dd.read_parquet(parquet)


@pytest.fixture(scope="module")
def model(table):
    return GPRegressor().fit(table[["x"]], table["y"])


@pytest.mark.parametrize("step", STEPS)
def test_rows_keep_their_targets_and_predictions(lazy, model, step):
    frame = STEPS[step](lazy)
    X, y, rows = frame[["x"]], frame["y"], frame.compute()
    assert StringGPRegressor(**SHORT).fit(X, y).noise_ == pytest.approx(0.01, rel=0.1)
    expected = model.score(rows[["x"]], rows["y"], rows["unused1"])
    assert model.score(X, y, frame["unused1"]) == pytest.approx(expected)

    mean, std = model.predict(X, return_std=True)
    assert isinstance(mean, dd.Series if step in SHUFFLED else da.Array)
    added = {"mean": mean, "low": np.exp(mean - 2 * std), "miss": mean - y}
    found = frame.assign(**added, slope=first_column(model.predict_gradient(X))).compute()
    mean, std = model.predict(found[["x"]], return_std=True)
    assert_allclose(found[list(added)], np.c_[mean, np.exp(mean - 2 * std), mean - found["y"]])
    assert_allclose(found["slope"], model.predict_gradient(found[["x"]])[:, 0])


def first_column(table):
    return table[0] if isinstance(table, dd.DataFrame) else table[:, 0]


@pytest.fixture
def in_threads():
    with dask.config.set(scheduler="threads"):
        yield


@pytest.mark.usefixtures("in_threads")
def test_every_estimator_pairs_a_shuffled_frame(table):
    rows = table[:300].assign(side=np.where(table["y"][:300] > 0, "up", "down"))
    frame = dd.from_pandas(rows, 4).shuffle("key", shuffle_method="disk")
    classifier = StringGPClassifier(**SHORT).fit(rows[["x"]], rows["side"])
    regressors = [
        GVM().fit(rows[["x"]], rows["y"]),
        StringGPRegressor(**SHORT).fit(rows[["x"]], rows["y"]),
        compat.GaussianProcessRegressor(alpha=0.01).fit(frame[["x"]], frame["y"]),
    ]
    for model, target in [(classifier, "side"), *((regressor, "y") for regressor in regressors)]:
        expected = model.score(rows[["x"]], rows[target])
        assert model.score(frame[["x"]], frame[target]) == pytest.approx(expected)
        assert expected > 0.9
    found = frame.assign(guess=classifier.predict(frame[["x"]])).compute()
    assert list(found["guess"]) == list(classifier.predict(found[["x"]]))

    summed = StringGP("student_t", n_draws=1, n_warmup=0).fit(frame[["x"]], frame["y"])
    parts = dask.compute(*summed._run.data.partitions)
    codes, y = np.hstack([part.codes for part in parts]), np.hstack([part.y for part in parts])
    assert np.corrcoef(np.sin(summed._run.form.knots[0][codes[0]]), y)[0, 1] > 0.98


def test_a_source_whose_order_changes_is_read_once_and_only_in_the_columns_used(table):
    asked = []

    def read(number, columns=None):
        asked.append(columns)
        return table[number::4].sample(frac=1, ignore_index=True)[columns or table.columns]

    with dask.config.set(scheduler="sync"):
        frame = dd.from_map(read, range(4), meta=table[:0])
        model = StringGPRegressor(**SHORT).fit(frame[["x"]], frame["y"])
        assert model.score(frame[["x"]], frame["y"]) > 0.97
    assert [sorted(columns) for columns in asked] == [["x", "y"]] * 12


def test_rows_that_cannot_be_paired_are_refused_with_the_remedy(lazy, table, model):
    one, other = lazy.shuffle("key"), lazy.sort_values("key")
    arrays = one[["x"]].to_dask_array(lengths=True), one["y"].to_dask_array(lengths=True)
    whole = dd.from_pandas(table, 2)
    reversed_rows = whole["y"].map_partitions(lambda part: part[::-1]).persist()
    pairs = [(one[["x"]], other["y"]), (one[["x"]], lazy["y"]), (one[["x"]], table["y"]), arrays]
    for X, y in [*pairs, (whole[["x"]], reversed_rows)]:
        for method in StringGPRegressor(**SHORT).fit, model.score:
            with pytest.raises(ValueError, match=r"columns of one Dask frame.*persist"):
                method(X, y)
    kept = one.persist()
    arrays = kept[["x"]].to_dask_array(lengths=True), kept["y"].to_dask_array(lengths=True)
    assert StringGPRegressor(**SHORT).fit(*arrays).noise_ == pytest.approx(0.01, rel=0.1)

    several = GPRegressor().fit(table[["x"]], table[["y", "unused0"]])
    with pytest.raises(ValueError, match=r"three axes.*persist"):
        several.predict_gradient(one[["x"]])
    assert several.predict_gradient(kept[["x"]]).compute().shape == (2000, 1, 2)


def test_predictions_on_a_frame_in_order_are_ordinary_arrays(table, model):
    frame, expected = dd.from_pandas(table, 3), model.predict(table[["x"]])
    found = model.predict(frame[["x"]])
    assert type(found.compute()) is np.ndarray
    assert_allclose(da.where(found > 0, 1 - found, 0), np.where(expected > 0, 1 - expected, 0))
    assert_allclose(table.assign(guess=found)["guess"], expected)
    assert model.score(frame[["x"]], table["y"]) == model.score(table[["x"]], table["y"])
    found[found < 0] = 0
    assert_allclose(frame.assign(guess=found)["guess"].compute(), expected.clip(0))
