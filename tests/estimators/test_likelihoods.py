"""What every named likelihood must do."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from likelihood_list import ENTRIES

from amble import StringGP, _core
from amble._estimators.likelihoods.named import NAMES

each_likelihood = pytest.mark.parametrize(("name", "entry"), ENTRIES.items(), ids=list(ENTRIES))


def test_every_likelihood_is_listed():
    assert set(ENTRIES) == set(NAMES), "add it to tests/likelihood_list.py"


@each_likelihood
def test_the_density_is_scipys_apart_from_terms_in_y(rng, name, entry):
    first, second = rng.normal(size=(2, 75))
    y = entry.law(first, *entry.parameters).rvs(random_state=rng).astype(float)
    core = _core.Likelihood.named(name)
    moved = replace(entry, parameters=tuple(value + 0.4 for value in entry.parameters))
    gaps = [
        core.log_density(_core.Runner(), f[:, None], y, at.parameters) - at.log_density(f, y)
        for f, at in ((first, entry), (second, moved))
    ]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-9)


@pytest.mark.filterwarnings("ignore:the chains disagree")
@each_likelihood
def test_the_sampler_recovers_a_function(rng, name, entry):
    X, grid = rng.integers(0, 8, (1200, 1)), np.arange(8)[:, None]
    y = entry.law(np.sin(X[:, 0] / 2), *entry.parameters).rvs(random_state=rng)
    model = StringGP(name, n_draws=150, n_warmup=150, random_state=0).fit(X, y)
    opened = pickle.loads(pickle.dumps(model))
    assert np.abs(opened.predict(grid) - np.sin(grid[:, 0] / 2)).mean() < 0.2
    assert model.likelihood_params_.shape == (2, 150, len(entry.parameters))


@pytest.mark.parametrize("name", [name for name in ENTRIES if ENTRIES[name].impossible is not None])
def test_an_impossible_value_is_refused_by_its_row(rng, name):
    entry = ENTRIES[name]
    y = entry.law(np.zeros(9), *entry.parameters).rvs(random_state=rng).astype(float)
    y[4] = entry.impossible
    with pytest.raises(ValueError, match=r"y must hold .* row 4"):
        StringGP(name).fit(np.arange(9)[:, None], y)
