"""Categories and gaps, against the columns that one would build by hand."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from comparisons import assert_alike, assert_same_model, both
from numpy.testing import assert_allclose, assert_array_equal
from reference import finite_differences
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from amble import GPRegressor
from amble.kernels import RBF, Categorical, Matern, MaternWalk, Periodic

TOWNS = ["Caen", "Lyon", "Metz"]
HELD = {"noise": 0.02, "optimize": False}


@pytest.fixture
def table(rng):
    X = pd.DataFrame({"size": rng.uniform(0, 5, 45), "town": rng.choice(TOWNS, 45)})
    y = np.sin(X["size"]) + 2 * (X.town == "Lyon") + rng.normal(0, 0.1, 45)
    return X, y.to_numpy()


@pytest.fixture
def gapped(table):
    X, y = table
    return X.mask(np.c_[X.index % 7 == 1, X.index % 11 == 2]), y


def one_hot(X, levels):
    """Two levels then lie at distance 1."""
    return np.c_[X["size"], (X.town.to_numpy()[:, None] == levels) / np.sqrt(2)]


@pytest.mark.parametrize("family", [MaternWalk, Matern, RBF])
def test_categories_are_one_hot_columns_with_one_length_scale(table, family):
    (X, y), levels = table, np.array([*TOWNS, "Pau"])
    model = GPRegressor(family([1.3, 0.7], variance=1.5), **HELD).fit(X, y)
    by_hand = GPRegressor(family([1.3, *[0.7] * 4], variance=1.5), **HELD).fit(
        one_hot(X, levels), y
    )
    assert model.categories_ == {"town": TOWNS}
    assert_allclose(model.log_marginal_likelihood_value_, by_hand.log_marginal_likelihood_value_)
    new = pd.DataFrame({"size": [1.0, 2, 3, 4], "town": levels})
    with pytest.warns(UserWarning, match="not seen in fit.*'Pau' in column 'town'") as caught:
        found = model.predict(new, return_cov=True)
    assert len(caught) == 1
    expected = by_hand.predict(one_hot(new, levels), return_cov=True)
    assert_allclose(np.vstack(found), np.vstack(expected), atol=1e-9)


def test_a_gap_is_the_mean_a_marker_and_an_axis_that_no_other_row_shares(gapped):
    X, y = gapped[0][["size"]], gapped[1]
    model = GPRegressor(MaternWalk([1.3, 0.4], variance=1.5), **HELD).fit(X[:30], y[:30])
    model = model.update(X[30:], y[30:])
    twice, known = pd.concat([X, X]), X["size"][:30]
    marker = twice.isna().to_numpy() * known.std(ddof=0)
    filled = np.c_[twice.fillna(known.mean()), np.diagflat(marker), marker]
    by_hand = GPRegressor(MaternWalk([1.3] * 91 + [0.4], variance=1.5), **HELD).fit(filled[:45], y)
    expected = np.vstack(by_hand.predict(filled[45:], return_cov=True))
    for gp in model, pickle.loads(pickle.dumps(model)):
        assert_allclose(np.vstack(gp.predict(X, return_cov=True)), expected, atol=1e-9)


def test_rows_with_a_gap_get_a_wide_band_and_do_not_blur_the_rest(rng):
    X = rng.uniform(0, 10, (100, 1))
    y = X[:, 0] + rng.normal(0, 0.1, 100)
    model = GPRegressor().fit(np.where(np.arange(100)[:, None] < 15, np.nan, X), y)
    known, missing = model.predict([[5], [np.nan]], return_std=True, include_noise=True)[1]
    assert known < 0.15 < 2 < missing < 4


def test_two_new_gaps_in_a_row_are_independent(rng):
    X = rng.normal(size=(100, 3))
    for slopes in [1, -1, 0], [1, 1, 0], [0, 1, 1]:
        model = GPRegressor(hyperparameters="best").fit(X, X @ slopes + rng.normal(0, 0.05, 100))
        expected = np.linalg.norm(X.std(axis=0) * slopes)
        assert_allclose(model.predict([[np.nan] * 3], return_std=True)[1], expected, rtol=0.2)


def test_update_says_that_a_column_stays_ignored(table):
    model = GPRegressor(optimize=False).fit(table[0].assign(town=None), table[1])
    with pytest.warns(UserWarning, match="'town' of X was ignored by fit, and still is"):
        model.update(*table)


def test_a_kernel_fitted_with_gaps_explains_its_further_length_scale(gapped, table):
    kernel = GPRegressor(optimize=False).fit(*gapped).kernel_
    with pytest.raises(ValueError, match="one more for each such column: keep the first 2"):
        GPRegressor(kernel).fit(*table)


def test_any_kind_of_blank_is_a_missing_level(gapped):
    model, new = GPRegressor(optimize=False).fit(*gapped), gapped[0][:1]
    assert len({model.predict(new.assign(town=blank))[0] for blank in (None, pd.NaT, "")}) == 1


def test_the_likelihoods_gradient_covers_categories_and_gaps(gapped):
    model = GPRegressor().fit(*gapped)
    theta = model.theta_ + 0.3
    expected = finite_differences(model.log_marginal_likelihood, theta)
    assert_allclose(model.log_marginal_likelihood(theta, True)[1], expected, atol=1e-5)


def reordered(X):
    return X.astype({"town": pd.CategoricalDtype(["Pau", *TOWNS[::-1]])})


CONTAINERS = {
    "object": lambda X: X.astype(object),
    "categorical": reordered,
    "nullable": lambda X: X.convert_dtypes(),
    "arrow columns": lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
    "polars categorical": lambda X: pl.from_pandas(reordered(X)),
    "polars enum": lambda X: pl.from_pandas(X).cast({"town": pl.Enum(TOWNS[::-1])}),
    "arrow": pa.table,
    "arrow dictionary": lambda X: pa.table(reordered(X)),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_every_kind_of_frame_gives_the_same_model(gapped, kind):
    (X, y), other = gapped, CONTAINERS[kind](gapped[0])
    model = GPRegressor(optimize=False).fit(X, y)
    assert_array_equal(model.predict(other), model.predict(X))
    assert_array_equal(GPRegressor(optimize=False).fit(other, y).predict(X), model.predict(X))


def test_lists_masks_and_integer_codes(gapped):
    X, y = gapped
    expected = GPRegressor(optimize=False).fit(X, y).predict(X)
    codes = np.c_[X["size"], X.town.map({"Caen": 7, "Lyon": 70, "Metz": 700})]
    masked = np.ma.array(np.nan_to_num(codes), mask=np.isnan(codes))
    for table in X.to_numpy().tolist(), codes, masked:
        model = GPRegressor(optimize=False, categorical=[1]).fit(table, y)
        assert_allclose(model.predict(table), expected)
    assert model.categories_ == {1: [7, 70, 700]}


def test_an_ordered_categorical_is_its_rank(table):
    X, y = table
    ordered = X.astype({"town": pd.CategoricalDtype(["Metz", "Caen", "Lyon"], ordered=True)})
    ranks = X.assign(town=ordered.town.cat.codes)
    model = GPRegressor(optimize=False).fit(ordered, y)
    assert_allclose(model.predict(X), GPRegressor(optimize=False).fit(ranks, y).predict(ranks))


def test_an_identifier_and_an_empty_column_are_inert(table):
    X, y = table
    wide = X.assign(name=[f"house {i}" for i in X.index], notes=None)
    with pytest.warns(UserWarning, match="'name' of X is different in every row"):
        model = GPRegressor(hyperparameters="best").fit(wide, y)
    expected = GPRegressor(hyperparameters="best").fit(X, y).predict(X)
    assert_allclose(model.predict(wide.assign(name="new", notes="late")), expected, atol=1e-3)


@pytest.mark.parametrize("label", ["lyon", "Lyon.", "Ly on", "Lyon\0", "\uff2cyon"])
def test_labels_that_barely_differ_get_a_warning(table, label):
    X, y = table
    with pytest.warns(UserWarning, match="differ only in case.*'Lyon'"):
        GPRegressor(optimize=False).fit(X.assign(town=[label, *X.town[1:]]), y)


def test_a_gap_first_seen_in_predict_widens_the_band_by_what_the_column_explains(table):
    X, y = table
    model = GPRegressor().fit(X, y)
    new = pd.DataFrame({"size": [2.0, np.nan], "town": "Lyon"})
    mean, std = model.predict(new, return_std=True)
    assert_allclose(
        [mean[1], std[1]], [2 + np.sin(X["size"]).mean(), np.sin(X["size"]).std()], 0.15
    )
    assert std[0] < 0.1
    assert_allclose(np.diag(model.predict(new, return_cov=True)[1]), std**2)
    assert_allclose(model.predict(new[1:]), mean[1:])
    with pytest.raises(ValueError, match="had no gaps in fit"):
        model.update(new, [0, 0])


def test_update_learns_a_new_level(table):
    model = GPRegressor().fit(*table)
    new = pd.DataFrame({"size": np.linspace(0, 5, 9), "town": "Agen"})
    model = pickle.loads(pickle.dumps(model.update(new, np.sin(new["size"]) - 3)))
    assert model.categories_ == {"town": [*TOWNS, "Agen"]}
    assert_allclose(model.predict(new), np.sin(new["size"]) - 3, atol=0.3)


def test_a_kernel_that_cannot_take_a_column_names_it(gapped):
    with pytest.raises(ValueError, match="Periodic cannot take the categories in column 'town'"):
        GPRegressor(Periodic(active_dims="town")).fit(*gapped)
    with pytest.raises(ValueError, match=r"Periodic cannot take the gaps \(NaN\) in column 'size'"):
        GPRegressor(Periodic(active_dims="size")).fit(*gapped)


@pytest.mark.parametrize(
    ("setting", "message"),
    [("town", "must be 'auto'"), (["city"], "lists 'city'"), ([2], "lists 2"), ([], "allows no")],
)
def test_a_bad_list_of_columns(table, setting, message):
    with pytest.raises(ValueError, match=message):
        GPRegressor(categorical=setting).fit(*table)


def test_vecchia_with_every_neighbour_is_exact(gapped):
    models = both("vecchia", MaternWalk([1.3, 0.7, 0.5]), *gapped, n_neighbors=45)
    assert_alike(models, lambda model: model.log_marginal_likelihood(eval_gradient=True))
    assert_alike(models, lambda model: model.predict(gapped[0], return_std=True))


def test_vecchia_finds_neighbours_of_the_same_level(rng):
    X = pd.DataFrame({"x": rng.uniform(0, 5, 900), "shop": rng.integers(30, size=900).astype(str)})
    y = np.sin(X.x + X.shop.astype(int)) + rng.normal(0, 0.1, 900)
    models = both("vecchia", Matern([2.0, 0.1]), X, y, categorical=["shop"], n_neighbors=10)
    assert_alike(models, lambda model: model.predict(X[:50], return_std=True), 0.01)


def test_kronecker_takes_a_grid_with_a_category(rng):
    X = pd.MultiIndex.from_product([np.arange(8.0), TOWNS]).to_frame(name=["size", "town"])
    kernel = Matern(2.0, active_dims="size") * Categorical(0.8, active_dims="town")
    assert_same_model(both("kronecker", kernel, X, rng.normal(size=24)), X[:5].assign(size=0.4))


def test_in_a_pipeline_and_on_dask(gapped):
    X, y = gapped[0].assign(day=[f"{d % 28 + 1:02}/03/2024" for d in range(45)]), gapped[1]
    pipeline = make_pipeline(FunctionTransformer(), GPRegressor())
    assert cross_val_score(pipeline, X, y, cv=3).min() > 0.5
    model, lazy = pipeline.fit(X, y)[-1], dd.from_pandas(X, npartitions=9)
    assert_allclose(model.predict(lazy).compute(), model.predict(X))
    ends = [0.1, 0.9]
    assert_allclose(model.predict_quantiles(lazy, ends).compute(), model.predict_quantiles(X, ends))


def test_one_row_as_a_series_is_explained(rng):
    frame = pd.DataFrame({"size": rng.normal(size=20), "kind": ["a", "b"] * 10})
    with pytest.raises(ValueError, match=r"iloc\[\[row\]\]"):
        GPRegressor().fit(frame, frame["size"]).predict(frame.iloc[0])
