"""The posterior over partitions, against every partition written out in NumPy."""

from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln, softmax

from amble import ChangePointDetector, _core


def stretch(t, y, target, changes, at):
    """The log evidence of one stretch of one target, and two moments of its line at some times."""
    rows = ~np.isnan(y)
    t, y = t[rows], (y[rows] - target.centre) / target.unit
    if not len(t):
        return 0.0, None
    places = np.r_[0, np.cumsum(np.maximum(np.diff(t), 1))]
    noise = target.correlation ** abs(places[:, None] - places) / (1 - target.correlation**2)
    weights = np.linalg.solve(noise, np.ones(len(t)))
    centre, shape = weights @ t / weights.sum(), 4 if changes.noise else 1e5
    level = (changes.level or changes.slope) / target.noise
    slope = 10 * changes.slope / target.noise / max(np.ptp(t) ** 2, 1)
    logs, moments = [], []
    for variance in (0, slope):
        line = level + variance * np.outer(np.r_[t, at] - centre, np.r_[t, at] - centre)
        covariance, cross = noise + line[: len(t), : len(t)], line[len(t) :, : len(t)]
        rate, later = shape * target.noise, shape + len(t) / 2
        learned = rate + (y @ np.linalg.solve(covariance, y) + len(t) * target.floor) / 2
        logs.append(
            gammaln(later)
            - gammaln(shape)
            + shape * np.log(rate)
            - later * np.log(learned)
            - np.linalg.slogdet(covariance)[1] / 2
        )
        gains = np.linalg.solve(covariance, cross.T).T
        left = np.diag(line)[len(t) :] - np.sum(gains * cross, axis=1)
        moments.append([gains @ y, (gains @ y) ** 2 + left * learned / (later - 1)])
    return np.logaddexp(*logs) - np.log(2), np.tensordot(softmax(logs), moments, 1)


def enumerated(model, times, y, queries):
    """Each partition, its probability, and the first target's mean and std."""
    prior, rows = model._partitions.prior, len(times)
    t, at = (model._steps(values) / prior.step for values in (times, queries))

    @cache
    def of(start, end):
        targets = zip(y[start:end].T, prior.targets, strict=True)
        each = [stretch(t[start:end], *target, prior.changes, at) for target in targets]
        return prior.weight * sum(part[0] for part in each), each[0][1]

    allowed = [row for row in range(1, rows) if t[row] > t[row - 1]]
    edges = [(0, *cuts, rows) for k in range(rows) for cuts in combinations(allowed, k)]
    edges = [cuts for cuts in edges if np.diff(cuts).min() >= prior.min_size]
    logs = [sum(of(*pair)[0] + np.log(prior.odds) for pair in pairwise(cuts)) for cuts in edges]
    row_of = np.maximum(np.searchsorted(t, at, side="right") - 1, 0)
    first, second = sum(
        chance * of(start, end)[1] * ((start <= row_of) & (row_of < end))
        for cuts, chance in zip(edges, softmax(logs), strict=True)
        for start, end in pairwise(cuts)
    )
    target = prior.targets[0]
    fit = target.centre + target.unit * first, target.unit * np.sqrt(second - first**2)
    return [cuts[1:-1] for cuts in edges], softmax(logs), fit


def small_series(rng):
    """Uneven, with a repeated time, and with gaps in its second target."""
    times = np.array([0, 1, 2, 2, 3.5, 4, 5, 9, 10, 11, 12.2, 13])
    y = np.c_[np.sin(times / 2) + 2 * (times > 6), times / 9] + rng.normal(0, 0.15, (12, 2))
    y[[0, 5, 6], 1] = np.nan
    return times, y


@pytest.mark.parametrize(
    "settings",
    [
        {"min_size": 1, "expected_change_points": 3},
        {"min_size": 2},
        {"changes": "level", "min_size": 2},
        {"changes": ("noise",), "min_size": 2, "expected_change_points": 2},
        {"changes": ["level", "slope"]},
    ],
)
@pytest.mark.parametrize("targets", [1, 2])
def test_the_posterior_is_that_of_every_partition(rng, settings, targets):
    (times, y), queries = small_series(rng), np.array([15, -1, 2, 3.7, 8.9, 9])
    model = ChangePointDetector(outliers=None, **settings).fit(times, y[:, :targets])
    partitions, chances, fit = enumerated(model, times, y[:, :targets], queries)
    has_change = np.array([np.isin(range(12), cuts) for cuts in partitions])
    assert_allclose(model.probability_, chances @ has_change, atol=1e-8)
    by_number = np.bincount(has_change.sum(axis=1), chances, minlength=12)
    found = model.n_change_points_probability_
    assert_allclose(np.pad(found, (0, 12 - len(found))), by_number, atol=1e-8)
    assert set(partitions[chances.argmax()]) <= set(model.change_indices_)
    predicted = np.reshape(model.predict(queries, return_std=True), (2, -1, targets))
    assert_allclose(predicted[..., 0], fit, atol=1e-6)


def test_draws_have_the_predicted_moments(rng):
    (times, y), queries = small_series(rng), [15, -1, 3.7, 9]
    model = ChangePointDetector(min_size=2).fit(times, y)
    (mean, std), draws = model.predict(queries, return_std=True), model.sample_y(queries, 40_000)
    assert draws.shape == (4, 2, 40_000)
    assert_allclose((draws.mean(axis=2) - mean) / std, 0, atol=0.02)
    assert_allclose(draws.std(axis=2), std, rtol=0.06)
    assert_allclose(model.sample_y(queries[2:3], 5)[0], draws[2, :, :5])


def test_the_coarsest_pruning_is_near_the_exact_posterior(rng):
    # Times count from the last row.
    times = np.arange(-1799.0, 1)
    y = rng.normal(size=1800) + np.repeat([0, 2, 2.5, 2.5, 2.1, 0], 300)
    exact = ChangePointDetector(outliers=None).fit(times, y)._partitions
    pruned = _core.Partitions(_core.Runner(), times, y[:, None], exact.prior, 2)
    gap = np.abs(pruned.probability - exact.probability)
    assert 1e-9 < gap.max() < 0.02
    assert_allclose(pruned.count_chances[:8], exact.count_chances[:8], atol=0.06)
    mean_count = pruned.count_chances @ np.arange(len(pruned.count_chances))
    assert pruned.probability.sum() == pytest.approx(mean_count, abs=0.02)
    first, second = (each.moments(_core.Runner(), times) for each in (exact, pruned))
    assert_allclose(second.mean, first.mean, atol=0.1)
