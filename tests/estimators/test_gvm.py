"""GVM on its own, and as the start of maximum likelihood."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning

from amble import GVM, GPRegressor, _core, datasets
from amble import kernels as k
from amble.spectral import Bregman, divergence, periodogram

CUBIC = Bregman(lambda x: x**1.5, lambda x: 1.5 * np.sqrt(x))
METRICS = ["whittle", "l1", "l2", "w1", "w2", "kl", "itakura_saito", CUBIC]
TWO_PEAKS = {"weights": [4, 2], "frequencies": [0.05, 0.2], "scales": [0.004, 0.008]}


def draw(kernel, t, noise, seed=0):
    """From a Markov kernel, in linear time: the posterior given one irrelevant row is the prior."""
    model = GPRegressor(
        kernel, noise=noise, optimize=False, trend="zero" if kernel.is_proper else "constant"
    )
    y = model.fit([[-1e4]], [0.0]).sample_y(t[:, None], random_state=seed, include_noise=True)
    return t[:, None], y[:, 0]


def sampled(rng, sampling, rows):
    if sampling == "uneven":
        return rng.uniform(0, rows, rows)
    return (
        np.arange(float(rows))
        if sampling == "even"
        else rng.permutation(rows * 5 // 4)[:rows] * 1.0
    )


def by_frequency(kernel):
    order = np.argsort(kernel.frequencies)
    return {name: np.asarray(getattr(kernel, name))[order] for name in TWO_PEAKS}


@pytest.fixture(scope="module")
def two_peaks():
    return datasets.make_spectral_mixture(
        8000, **TWO_PEAKS, span=7999, sampling="even", noise_std=0.5, random_state=0
    )


@pytest.mark.parametrize("metric", METRICS, ids=lambda metric: str(metric)[:13])
def test_every_metric_recovers_a_mixture_and_its_noise(two_peaks, metric):
    model = GVM(k.SpectralMixture(2), metric=metric, method="welch", window="hann").fit(
        two_peaks.data, two_peaks.target
    )
    found = by_frequency(model.kernel_)
    assert_allclose(found["frequencies"], TWO_PEAKS["frequencies"], atol=0.002)
    assert_allclose(
        [found["scales"], found["weights"]], [TWO_PEAKS["scales"], TWO_PEAKS["weights"]], rtol=0.35
    )
    assert_allclose(model.noise_, 0.25, rtol=0.6)


@pytest.mark.parametrize("shape", ["gaussian", "student", "cauchy"])
@pytest.mark.parametrize("metric", METRICS[1:], ids=lambda metric: str(metric)[:13])
def test_the_loss_is_the_divergence_and_is_at_a_minimum(two_peaks, metric, shape):
    grid = np.linspace(0.002, 0.3, 300)
    model = GVM(k.SpectralMixture(2, shape=shape), metric=metric, frequencies=grid, method="welch")
    model.fit(two_peaks.data, two_peaks.target)
    assert_allclose(
        model.empirical_,
        periodogram(two_peaks.data, two_peaks.target, frequencies=grid, method="welch"),
    )

    # The expected periodogram of a segment of 1000 rows, with no window.
    lags = np.arange(1000.0)
    transform = np.cos(2 * np.pi * np.outer(grid, lags)) * (1 - lags / 1000) * (1 + (lags > 0))

    def loss(step):
        kernel = model.kernel_.clone_with_theta(
            model.kernel_.theta + step * [0.01, 0.01, 1, 1, 1, 1]
        )
        expected = transform @ kernel(lags[:, None], [[0.0]])[:, 0] + model.noise_
        return divergence(model.empirical_[1], expected, grid, metric)

    assert_allclose(model.loss_, loss(np.zeros(6)), rtol=1e-6)
    polished = optimize.minimize(
        loss,
        np.zeros(6),
        method="Nelder-Mead",
        options={"maxfev": 150, "initial_simplex": 0.02 * np.eye(7, 6)},
    )
    assert polished.fun > 0.99 * model.loss_


@pytest.mark.parametrize("shape", ["gaussian", "rectangular", "student", "dirac"])
def test_the_closed_form_returns_a_spectrum_of_its_own_family(rng, shape):
    """The series has exactly this periodogram; the cut at 99% of the mass narrows it a little."""
    frequencies = np.fft.rfftfreq(20_000)
    truth = k.SpectralMixture(1, shape=shape, weights=3.0, frequencies=0.2, scales=0.00205)
    density = np.minimum(truth.spectral_density(frequencies), 3e4)
    y = np.fft.irfft(np.sqrt(20_000 * density) * np.exp(2j * np.pi * rng.uniform(size=10_001)))
    model = GVM(k.SpectralMixture(1, shape=shape), metric="w2", noise=0).fit(
        np.arange(20_000.0)[:, None], y
    )
    assert_allclose(model.kernel_.frequencies, 0.2, rtol=1e-3)
    assert_allclose(model.kernel_.weights, 3.0, rtol=1e-2)
    if shape != "dirac":
        assert_allclose(model.kernel_.scales, 0.00205, rtol=0.25 if shape == "student" else 0.04)


def test_the_closed_form_sees_past_noise():
    peak = datasets.make_spectral_peak(location=0.05, width=0.015, noise_std=1.0, random_state=0)
    model = GVM(k.SpectralMixture(1), metric="w2").fit(peak.data, peak.target)
    assert_allclose([model.kernel_.frequencies[0], model.noise_], [0.05, 1.0], rtol=0.1)
    assert_allclose(model.kernel_.scales, peak.scales, rtol=0.3)


@pytest.mark.parametrize("shape", ["gaussian", "rectangular"])
def test_whittle_finds_the_scale_of_a_peak(shape):
    errors = []
    for seed in range(30):
        peak = datasets.make_spectral_peak(shape=shape, random_state=seed)
        fitted = GVM(k.SpectralMixture(1, shape=shape)).fit(peak.data, peak.target).kernel_
        errors.append([fitted.frequencies / peak.frequencies - 1, fitted.scales / peak.scales - 1])
    assert np.abs(errors).mean(axis=0).max() < 0.05


@pytest.mark.parametrize("domain", ["auto", "temporal"])
@pytest.mark.parametrize("sampling", ["even", "gaps", "uneven"])
@pytest.mark.parametrize("family", [k.Matern, k.MaternWalk])
def test_any_stationary_kernel_or_walk_on_any_sampling(rng, family, sampling, domain):
    t, estimates = sampled(rng, sampling, 20_000), []
    # From one draw of a walk, the variance has a standard error of up to a third.
    for seed in range(7):
        model = GVM(family(), domain=domain).fit(*draw(family(8.0, variance=2.0), t, 0.5, seed))
        estimates.append([model.kernel_.length_scale, model.kernel_.variance, model.noise_])
    assert_allclose(np.median(estimates, axis=0), [8, 2, 0.5], rtol=0.3)
    is_temporal = domain == "temporal" or (sampling == "uneven" and family is k.MaternWalk)
    assert len(model.empirical_) == 2 + is_temporal


def test_a_sum_of_kernels(rng):
    truth = k.MaternWalk(50.0, variance=5.0) + k.SpectralMixture(
        1, shape="student", weights=1, frequencies=0.15, scales=0.005
    )
    X, y = draw(truth, np.arange(10_000.0), 0.2)
    model = GVM(k.MaternWalk() + k.SpectralMixture(1, shape="student")).fit(X, y)
    assert_allclose(model.kernel_.k2.frequencies, 0.15, atol=0.002)
    assert_allclose([model.kernel_.k2.scales[0], model.noise_], [0.005, 0.2], rtol=0.25)


@pytest.mark.parametrize("metric", ["whittle", "l1", "l2"])
@pytest.mark.parametrize("lengths", [0.7, [0.4, 120.0]], ids=str)
def test_several_inputs(rng, metric, lengths):
    X = rng.uniform(0, 12, (1500, 2)) * [1, 100 if np.ndim(lengths) else 1]
    y = GPRegressor(k.RBF(lengths, variance=2.0), noise=0.3).sample_y(X, 6, include_noise=True)
    model = GVM(k.RBF(ard=bool(np.ndim(lengths))), metric=metric).fit(X, y)
    assert_allclose(
        [*np.ravel(model.kernel_.length_scale), model.kernel_.variance],
        [*np.ravel(lengths), 2],
        rtol=0.3,
    )


def test_fit_factorises_nothing_and_predict_is_the_gp(rng, monkeypatch):
    X, y = draw(k.Matern(8.0, variance=2.0), np.arange(300.0), 0.5)
    with monkeypatch.context() as patch:
        patch.setattr(_core, "FittedGp", None)
        model = GVM(k.Matern()).fit(X, y)
    gp = GPRegressor(model.kernel_, noise=model.noise_, optimize=False).fit(X, y)
    assert_allclose(
        model.predict(X + 0.5, True, include_noise=True),
        gp.predict(X + 0.5, True, include_noise=True),
    )
    assert_allclose(model.sample_y(X, 2), gp.sample_y(X, 2))


@pytest.mark.parametrize("metric", ["whittle", "l2", "w2"])
def test_units_change_the_fit_only_accordingly(two_peaks, metric):
    X, y = two_peaks.data[:1000], two_peaks.target[:1000]
    plain, moved = (
        GVM(k.SpectralMixture(2), metric=metric).fit(*data)
        for data in ((X, y), (3600 * X + 1.7e9, 1e4 * y - 273))
    )
    assert_allclose(moved.kernel_.frequencies * 3600, plain.kernel_.frequencies, rtol=1e-3)
    assert_allclose(moved.kernel_.weights / 1e8, plain.kernel_.weights, rtol=1e-2)


@pytest.mark.parametrize("estimator", [GVM, GPRegressor])
@pytest.mark.parametrize("kernel", [None, k.SpectralMixture(3), k.Periodic(), k.Cosine()], ids=str)
@pytest.mark.parametrize("kind", ["one row", "three rows", "constant y", "one place", "one sine"])
@pytest.mark.filterwarnings("ignore::amble.JitterWarning")
def test_degenerate_series(estimator, kernel, kind):
    t = np.arange({"one row": 1, "three rows": 3}.get(kind, 40))[:, None] * (kind != "one place")
    y = np.full(len(t), 2.0) if kind == "constant y" else np.sin(np.arange(len(t)))
    with warnings.catch_warnings():
        if kind == "one sine":
            # Without noise the likelihood has no maximum, and rounding decides how its search ends.
            warnings.filterwarnings("ignore", "the hyperparameter search stopped")
        model = estimator(kernel).fit(t, y)
    assert np.isfinite([*model.kernel_.theta, *np.ravel(model.predict(t + 0.5, True))]).all()


@pytest.mark.parametrize(
    ("model", "width", "message"),
    [
        (GVM(k.Linear()), 1, "needs a stationary kernel.*GPRegressor"),
        (GVM(k.RBF(), metric="w2"), 2, "needs one input.*domain='temporal'"),
        (GVM(k.RBF(), domain="spectral"), 2, "needs one input.*domain='temporal'"),
        (GVM(k.RBF(), metric="kl", domain="temporal"), 1, "compares spectra"),
        (GVM(domain="spectral"), 1, "needs evenly spaced.*domain='temporal'"),
        (GVM(metric="l3"), 1, "metric must be one of"),
        (GVM(k.RBF(), metric=Bregman(np.sum, np.sign)), 1, "one value per entry"),
    ],
)
def test_refusals_name_the_alternative(rng, model, width, message):
    with pytest.raises(ValueError, match=message):
        model.fit(rng.normal(size=(30, width)), rng.normal(size=30))


WAVES = {
    "sine": lambda phase: np.sin(phase),
    "weak fundamental": lambda phase: 0.3 * np.sin(phase) + np.sin(2 * phase + 1),
    "no fundamental": lambda phase: np.sin(2 * phase) + np.cos(3 * phase),
    "pulses": lambda phase: 3 * np.exp(4 * (np.cos(phase) - 1)),
}


@pytest.mark.parametrize("wave", WAVES)
@pytest.mark.parametrize("sampling", ["even", "gaps", "uneven"])
@pytest.mark.parametrize(("period", "drifts"), [(17.3, False), (71.0, False), (23.7, True)])
def test_a_periodic_kernel_finds_the_fundamental(rng, wave, sampling, period, drifts):
    t = sampled(rng, sampling, 300)
    y = WAVES[wave](2 * np.pi * t / period) + 0.1 * rng.normal(size=300)
    kernel = k.Periodic()
    if drifts:
        kernel, y = k.MaternWalk() + kernel, y + draw(k.MaternWalk(30.0, variance=3.0), t, 0)[1]
    fitted = GPRegressor(kernel).fit(t[:, None], y).kernel_
    assert_allclose((fitted.k2 if drifts else fitted).period, period, rtol=0.01)


def test_two_periods_and_a_non_stationary_term(rng):
    t = np.arange(400.0)
    y = (
        0.05 * t
        + np.sin(2 * np.pi * t / 7)
        + 2 * np.cos(2 * np.pi * t / 30.4)
        + 0.2 * rng.normal(size=400)
    )
    fitted = GPRegressor(k.Periodic() + k.Periodic() + k.Linear()).fit(t[:, None], y).kernel_.k1
    assert_allclose(sorted([fitted.k1.period, fitted.k2.period]), [7, 30.4], rtol=0.01)


@pytest.mark.parametrize("extra", [None, k.Linear()], ids=str)
def test_a_mixture_starts_itself(extra):
    data = datasets.make_spectral_mixture(500, **TWO_PEAKS, span=500, noise_std=0.5, random_state=1)
    truth = GPRegressor(k.SpectralMixture(2, **TWO_PEAKS)).fit(data.data, data.target)
    kernel = k.SpectralMixture(2) if extra is None else k.SpectralMixture(2) + extra
    found = GPRegressor(kernel).fit(data.data, data.target)
    assert found.log_marginal_likelihood_value_ > truth.log_marginal_likelihood_value_ - 0.5


def test_a_mixture_in_two_inputs_starts_itself(rng):
    X = rng.uniform(0, 10, (300, 2))
    y = np.sin(2 * np.pi * X @ [0.4, -0.25]) + 0.1 * rng.normal(size=300)
    assert_allclose(
        GPRegressor(k.SpectralMixture(1)).fit(X, y).kernel_.frequencies, [[0.4, -0.25]], atol=0.02
    )


def test_init_gvm_rescues_a_bad_start():
    data = datasets.make_spectral_mixture(
        400, **TWO_PEAKS, span=399, sampling="even", random_state=1
    )
    bad = k.SpectralMixture(2, frequencies=[0.4, 0.45], scales=1e-3, weights=1.0)
    with pytest.warns(ConvergenceWarning, match="collapsed"):
        stuck = GPRegressor(bad).fit(data.data, data.target)
    rescued = GPRegressor(bad, init="gvm").fit(data.data, data.target)
    assert_allclose(np.sort(rescued.kernel_.frequencies), [0.05, 0.2], atol=0.01)
    assert rescued.log_marginal_likelihood_value_ > stuck.log_marginal_likelihood_value_ + 10


def test_heart_rate_reaches_the_papers_figures(data_home):
    y = datasets.load_heart_rate(data_home=data_home).target
    t, grid = np.arange(1800.0)[:, None], np.linspace(0, 0.02, 2000)
    model = GVM(k.SpectralMixture(16), metric="l2", frequencies=grid, noise=0).fit(t, y)
    assert (
        divergence(model.empirical_[1], model.kernel_.spectral_density(grid), grid, "l2")
        <= 0.002876
    )
    assert (
        GPRegressor(k.SpectralMixture(16))
        .fit(t, (y - y.mean()) / y.std())
        .log_marginal_likelihood_value_
        >= 708
    )


def test_two_close_peaks_on_uneven_times_are_parted():
    data = datasets.make_spectral_mixture(1000, random_state=0)
    found = GPRegressor(k.SpectralMixture(2)).fit(data.data, data.target).kernel_
    assert_allclose(np.sort(found.frequencies), data.frequencies, rtol=0.05)
