"""GVM on the experiments of Tobar, Cazelles and de Wolff (2023)."""

from functools import partial

import nifty_ls
import numpy as np
from contest import Trial, apart, best_fit, both_times, compared
from harness import best_of, duration, main, needs_data, report
from results import DEFAULTS, TIE, Comparison
from scipy import optimize, signal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

from amble import GVM, GPRegressor, datasets
from amble.kernels import SpectralMixture
from amble.spectral import divergence


def recovery():
    for shape, limit in (("gaussian", 10), ("rectangular", 13)):
        peaks = [datasets.make_spectral_peak(shape=shape, random_state=seed) for seed in range(50)]
        for metric, limits in (("w2", (None, limit)), ("whittle", (2, 4))):
            model = GVM(SpectralMixture(1, shape=shape), metric=metric)
            fits = [(model.fit(peak.data, peak.target).kernel_, peak) for peak in peaks]
            for name, most in zip(("frequencies", "scales"), limits, strict=True):
                error = np.mean([abs(getattr(fit, name) / peak[name] - 1) for fit, peak in fits])
                report(
                    f"a {shape} peak, metric={metric!r}: % error in {name}",
                    100 * error,
                    at_most=most,
                )


def random_starts():
    """Every search is run, and held to one that starts from the true values."""
    data, rng = datasets.make_spectral_mixture(1000, random_state=0), np.random.default_rng(0)
    powers = {"weights": 2, "frequencies": 1, "scales": 0.5}

    def reached(factors, init):
        values = {name: data[name] * factors[k] ** powers[name] for k, name in enumerate(powers)}
        model = GPRegressor(SpectralMixture(2, **values), init=init).fit(data.data, data.target)
        return model.log_marginal_likelihood_value_

    best, starts = reached(np.ones((3, 2)), "auto"), rng.uniform(0.5, 1.5, (50, 3, 2))
    for init, least in (("gvm", 50), ("auto", None)):
        shortfalls = best - np.array([reached(factors, init) for factors in starts])
        report(
            f"init={init!r}: of 50 random starts, those that end within 1 of the true one",
            np.sum(shortfalls < 1),
            at_least=least,
            detail=f"the worst is {shortfalls.max():.1f} short",
        )


def by_scipy(grid, observed, method):
    """The paper's L2 loss, from peaks spread evenly over the band. Its method is Powell's."""

    def loss(parameters):
        weights, centres, widths = np.reshape(parameters, (3, 16, 1)) * [[[1]], [[1e-3]], [[1e-3]]]
        density = (weights**2 * np.exp(-(((grid - centres) / widths) ** 2))).sum(axis=0)
        return np.linalg.norm(observed / observed.sum() - density / density.sum())

    return optimize.minimize(
        loss, np.r_[np.ones(16), np.linspace(0.5, 19.5, 16), np.full(16, 0.5)], method=method
    )


def heart_rate():
    needs_data()
    y, t, grid = (
        datasets.load_heart_rate().target,
        np.arange(1800.0)[:, None],
        np.linspace(0, 0.02, 2000),
    )
    model = GVM(SpectralMixture(16), metric="l2", frequencies=grid)
    ours = best_of({"amble": partial(model.fit, t, y)})["amble"]
    loss = divergence(model.empirical_[1], model.kernel_.spectral_density(grid), grid, "l2")
    methods = {name: {"method": name} for name in ("Powell", "BFGS", "L-BFGS-B")}
    theirs = best_fit(partial(by_scipy, grid, model.empirical_[1]), lambda it: it.fun, methods, TIE)
    ours = Trial(loss, ours)
    error, time = apart(compared("GVM, heart rate", "SciPy", "L2 loss", ours, theirs))
    what, peers = "heart rate, 16 components, L2: loss", {"SciPy": theirs.error}
    report(what, loss, at_most=0.002876, peers=peers, versus=[error])
    what, detail = "heart rate, L2: times faster than SciPy", both_times(ours, theirs)
    report(what, 1 / time.time, at_least=50, detail=detail, versus=[time])

    y, model = (y - y.mean()) / y.std(), GPRegressor(SpectralMixture(16))
    peer = GaussianProcessRegressor(sk.RBF() + sk.WhiteKernel(), optimizer=None).fit(t, y)
    best = best_of(
        {
            "amble": partial(model.fit, t, y),
            "peer": partial(peer.log_marginal_likelihood, np.log([5, 0.1]), True),
        },
        rounds=2,
    )
    report(
        "heart rate, maximum likelihood: log likelihood",
        model.log_marginal_likelihood_value_,
        at_least=708,
    )
    ratio, detail = (
        best["amble"] / best["peer"],
        f"{duration(best['amble'])}, {model.n_evaluations_} evaluations",
    )
    report(
        "heart rate, maximum likelihood: time over one scikit-learn gradient's",
        ratio,
        at_most=10,
        detail=detail,
    )


def closed_form():
    grid = np.linspace(1e-4, 0.2, 2000)
    for sampling, rows, frequencies in (("even", 10**6, None), ("uneven", 10**5, grid)):
        model = GVM(SpectralMixture(1), metric="w2", frequencies=frequencies)
        options = {"location": 0.05, "width": 0.01, "sampling": sampling, "random_state": 0}
        small, large = (datasets.make_spectral_peak(n, **options) for n in (rows, 10 * rows))
        peers = {
            "even": partial(signal.periodogram, small.target),
            "uneven": partial(signal.lombscargle, small.data[:, 0], small.target, 2 * np.pi * grid),
        }
        work = {
            "amble": partial(model.fit, small.data, small.target),
            "large": partial(model.fit, large.data, large.target),
        }
        best = best_of({**work, "peer": peers[sampling]}, rounds=10)
        name, detail = (
            f"closed form, {rows:,} {sampling} samples:",
            f"amble {duration(best['amble'])}, SciPy {duration(best['peer'])}",
        )
        versus = [Comparison(f"GVM, {sampling} times", "SciPy", best["amble"] / best["peer"])]
        if sampling == "even":
            report(
                f"{name} time over SciPy's periodogram",
                best["amble"] / best["peer"],
                at_most=1.5,
                versus=versus,
                detail=detail,
            )
        else:
            report(
                f"{name} times faster than lombscargle",
                best["peer"] / best["amble"],
                at_least=50,
                versus=versus,
                detail=detail,
            )
        ratio, detail = best["large"] / best["amble"], duration(best["large"])
        report(f"{name} cost of ten times the data", ratio, at_most=13, detail=detail)


def fast_periodogram():
    """SciPy's lombscargle sums every term. nifty-ls, like amble, takes a non-uniform FFT."""
    data = datasets.make_spectral_peak(
        10**5, location=0.05, width=0.01, sampling="uneven", random_state=0
    )
    model = GVM(SpectralMixture(1), metric="w2", frequencies=np.linspace(1e-4, 0.2, 2000))
    band = {"fmin": 1e-4, "fmax": 0.2, "Nf": 2000}
    peer = partial(nifty_ls.lombscargle, data.data[:, 0].copy(), data.target, **band)
    settings = {DEFAULTS: peer, "fixed mean": partial(peer, fit_mean=False)}
    best = best_of({"amble": partial(model.fit, data.data, data.target), **settings})
    setting = min(settings, key=best.get)
    ratio = best["amble"] / best[setting]
    report(
        "closed form, 100,000 uneven samples: time over nifty-ls's periodogram",
        ratio,
        detail=f"{duration(best['amble'])} and {duration(best[setting])}",
        versus=[Comparison("GVM, uneven times", "nifty-ls", ratio, setting=setting)],
    )


if __name__ == "__main__":
    main(recovery, random_starts, heart_rate, closed_form, fast_periodogram)
