"""A fit with ``noise_variance`` says when noise is made up, or left out."""

import pickle

import numpy as np
import pytest

from amble import GPRegressor, kernels


@pytest.fixture
def data(rng):
    x = rng.uniform(0, 10, (400, 1))
    variance = (0.1 + 0.1 * x[:, 0]) ** 2
    return x, np.sin(x[:, 0]) + rng.normal(0, np.sqrt(variance)), variance


def test_a_noise_that_is_guessed_beside_the_error_bars(data):
    kernel = kernels.Matern(1.5, variance=1.0)
    with pytest.warns(UserWarning, match="guessed from the spread of y.*noise=0") as caught:
        model = GPRegressor(kernel, optimize=False, noise="learn").fit(*data)
    assert f"{model.noise_:.3g}" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert GPRegressor(kernel, optimize=False, noise=0).fit(*data).noise_ == 0
    assert GPRegressor(kernel + kernels.White(0.2), optimize=False).fit(*data).noise_ == 0.2


NEW_ROWS = {
    "std": lambda model, x, y: model.predict(x, return_std=True, include_noise=True),
    "cov": lambda model, x, y: model.predict(x, return_cov=True, include_noise=True),
    "quantiles": lambda model, x, y: model.predict_quantiles(x, [0.1, 0.9]),
    "density": lambda model, x, y: model.log_predictive_density(x, y),
    "draws": lambda model, x, y: model.sample_y(x, include_noise=True),
}


@pytest.mark.parametrize("ask", NEW_ROWS.values(), ids=NEW_ROWS)
def test_new_rows_lack_the_error_bars(data, ask):
    x, y, variance = (each[:100] for each in data)
    fitted = GPRegressor().fit(x, y, variance)
    updated = GPRegressor(noise=0.01).fit(x[:9], np.sin(x[:9, 0])).update(x, y, variance)
    for model in (fitted, pickle.loads(pickle.dumps(fitted)), updated):
        with pytest.warns(UserWarning, match="fit was given noise_variance") as caught:
            ask(model, x[:5], y[:5])
        assert [warning.filename for warning in caught] == [__file__]
    ask(GPRegressor().fit(x, y, variance / 1000), x[:5], y[:5])


def test_the_remedy_gives_a_band_that_holds(data):
    x, y, variance = data
    model = GPRegressor().fit(x[:200], y[:200], variance[:200])
    model.predict_quantiles(x, [0.1], include_noise=False)
    mean, std = model.predict(x[200:], return_std=True)
    spread = np.sqrt(std**2 + model.noise_ + variance[200:])
    assert np.mean(abs(y[200:] - mean) < 1.96 * spread) == pytest.approx(0.95, abs=0.04)
