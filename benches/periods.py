"""Periods of real stars, beside astropy and nifty-ls; and series that have none."""

import time
import warnings

import nifty_ls
import numpy as np
from astropy.timeseries import LombScargle
from harness import best_of, duration, main, needs_data, report
from scipy.signal import lfilter

from amble import GPRegressor, PeriodWarning, datasets
from amble.kernels import Periodic
from amble.spectral import find_periods

BOUNDS = (0.2, 1.2)


def light_curves(band="g"):
    needs_data()
    stars = datasets.load_rr_lyrae(band)
    times = [column[:, 0] for column in stars.data]
    return list(zip(times, stars.target, stars.noise_variance, strict=True)), stars.periods


def grid(t):
    """The frequencies of amble's scan."""
    return np.arange(1 / BOUNDS[1], 1 / BOUNDS[0], 0.1 / np.ptp(t))


def ours(t, y, variances, bounds=BOUNDS):
    return find_periods(t, y, bounds=bounds, noise_variance=variances)[0][0]


def astropy(t, y, variances, terms=2):
    model, frequencies = LombScargle(t, y, np.sqrt(variances), nterms=terms), grid(t)
    power = model.power(frequencies, method="fastchi2" if terms > 1 else "fast")
    return 1 / frequencies[np.nanargmax(power)]


def nifty(t, y, variances, terms=2):
    low, *_, high = frequencies = grid(t)
    options = {"fmin": low, "fmax": high, "Nf": len(frequencies), "nterms": terms}
    return (
        1
        / frequencies[np.nanargmax(nifty_ls.lombscargle(t, y, np.sqrt(variances), **options).power)]
    )


def is_right(found, truth):
    return np.abs(np.array(found) / truth - 1) < 0.01


def measure(name, method, band="g", stride=1, **target):
    curves, truth = light_curves(band)
    start = time.perf_counter()
    right = is_right([method(*curve) for curve in curves[::stride]], truth[::stride])
    detail = f"of {len(right)} stars; {duration((time.perf_counter() - start) / len(right))} a star"
    report(f"{name}: % within 1%", 100 * right.mean(), **target, detail=detail)
    return right


def accuracy():
    measure("find_periods, range given", ours, at_least=95)
    measure("find_periods, no range", lambda *curve: ours(*curve, None), at_least=85)
    measure("find_periods, range given, r band", ours, "r")


def regressor():
    for bounds, target in ((BOUNDS, 95), ("auto", 85)):
        doubts = []

        def fitted(t, y, variances, bounds=bounds, doubts=doubts):
            with warnings.catch_warnings(record=True) as given:
                warnings.simplefilter("always", PeriodWarning)
                model = GPRegressor(Periodic(period_bounds=bounds)).fit(t[:, None], y, variances)
            doubts.append([sum(it.category is PeriodWarning for it in given), len(given)])
            return model.kernel_.period

        name = f"GPRegressor, {'no range' if bounds == 'auto' else 'range given'}"
        right = measure(name, fitted, at_least=target)
        named, total = np.transpose(doubts)
        detail = f"among them {named[~right].sum()} of the {sum(~right)} wrong fits"
        detail += f"; {sum(total - named)} other warnings"
        report(f"{name}: fits that name a rival period", named.sum(), detail=detail)


def peers():
    measure("astropy, one term", lambda *curve: astropy(*curve, terms=1))
    measure("nifty-ls, two terms", nifty)
    # It takes seconds a star, and gives the periodogram that nifty-ls does.
    measure("astropy, two terms", astropy, stride=20)


def speed():
    curves = light_curves()[0][::160]
    methods = {
        "amble": ours,
        "astropy, two terms": astropy,
        "nifty-ls, two terms": nifty,
        "nifty-ls, one term": lambda *curve: nifty(*curve, terms=1),
    }
    times = best_of(
        {name: lambda it=it: [it(*curve) for curve in curves] for name, it in methods.items()}, 2
    )
    for name in list(methods)[1:]:
        detail = " and ".join(duration(times[each] / len(curves)) for each in ("amble", name))
        target = 1 if name.startswith("astropy") else None
        report(
            f"a star: time over that of {name}",
            times["amble"] / times[name],
            at_most=target,
            detail=detail,
        )


def no_period():
    rng = np.random.default_rng(0)
    for name, memory in (("white noise", 0), ("AR(1) at 0.8", 0.8), ("random walks", 1)):
        evidences = []
        for number in range(100):
            rows = np.sort(rng.choice(2000, 200, replace=False)) if number % 2 else np.arange(200)
            y = lfilter([1], [1, -memory], rng.normal(size=2000))[rows]
            evidences.append(find_periods(rows, y)[1][0])
        detail = (
            f"median {np.median(evidences):.1f}; {np.mean(np.array(evidences) > 0):.0%} above 0"
        )
        report(f"100 series of {name}: highest log evidence", max(evidences), detail=detail)


if __name__ == "__main__":
    main(accuracy, regressor, peers, speed, no_period)
