"""Periods of real stars, beside astropy and nifty-ls; and series that have none."""

import time
import warnings
from functools import partial

import nifty_ls
import numpy as np
from astropy.timeseries import LombScargle
from contest import Trial, best_setting
from harness import best_of, duration, main, needs_data, report
from results import Comparison
from scipy.signal import lfilter

from amble import GPRegressor, PeriodWarning, datasets
from amble.kernels import Periodic
from amble.spectral import find_periods

BOUNDS = (0.2, 1.2)
# A Lomb-Scargle periodogram scans a grid, so there is no search to stop.
SETTINGS = {
    "1 term": {"terms": 1},
    **{f"{count} terms": {"terms": count} for count in (2, 5)},
    **{f"{count} terms, error floor": {"terms": count, "floor": 0.02} for count in (4, 5)},
}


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


def astropy(t, y, errors, frequencies, terms):
    return LombScargle(t, y, errors, nterms=terms).power(frequencies, method="fastchi2")


def nifty(t, y, errors, frequencies, terms):
    band = {"fmin": frequencies[0], "fmax": frequencies[-1], "Nf": len(frequencies)}
    return nifty_ls.lombscargle(t, y, errors, nterms=terms, **band).power


def lomb_scargle(periodogram, t, y, variances, terms, floor=0):
    """The floor, in magnitudes, keeps a few precise rows from outweighing the rest."""
    # The errors' scale does not change the power, but large ones can make nifty-ls abort.
    errors, frequencies = np.sqrt(variances + floor**2) / 100, grid(t)
    power = periodogram(t, y, errors, frequencies, terms)
    # No true power is above 1. Rounding gives such values near a day, where the terms are alike.
    return 1 / frequencies[np.argmax(np.where(power <= 1, power, 0))]


def is_right(found, truth):
    return np.abs(np.array(found) / truth - 1) < 0.01


def measure(name, method, band="g", **target):
    curves, truth = light_curves(band)
    start = time.perf_counter()
    right = is_right([method(*curve) for curve in curves], truth)
    detail = f"of {len(right)} stars; {duration((time.perf_counter() - start) / len(right))} a star"
    report(f"{name}: % within 1%", 100 * right.mean(), **target, detail=detail)
    return right


def accuracy():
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
    """astropy gives the periodogram that nifty-ls does, but takes seconds a star."""
    curves, truth = light_curves()

    def share_wrong(method):
        return Trial(1 - is_right([method(*curve) for curve in curves], truth).mean())

    best = best_setting(lambda it: share_wrong(partial(lomb_scargle, nifty, **it)), SETTINGS)
    own = 1 - share_wrong(ours).error
    fields = {"loss": "share right", "setting": best.setting, "tried": best.tried}
    report(
        "find_periods, range given: % within 1%",
        100 * own,
        at_least=95,
        detail=", ".join(
            f"{100 * (1 - it['error']):.1f} ({k})"
            for k, it in best.tried.items()
            if k != best.setting
        ),
        peers={"nifty-ls": 100 * (1 - best.error)},
        versus=[Comparison("Periods", "nifty-ls", error=(1 - best.error) / own, **fields)],
    )


def speed():
    """Five terms are the most that ``peers`` tries. The weights do not change their cost."""
    curves, setting = light_curves()[0][::160], "5 terms"
    methods = {
        "amble": ours,
        "astropy": partial(lomb_scargle, astropy, **SETTINGS[setting]),
        "nifty-ls": partial(lomb_scargle, nifty, **SETTINGS[setting]),
        "one term": partial(lomb_scargle, nifty, terms=1),
    }
    times = best_of(
        {name: lambda it=it: [it(*curve) for curve in curves] for name, it in methods.items()}, 2
    )
    for name, target in (("astropy", 1), ("nifty-ls", None)):
        ratio = times["amble"] / times[name]
        report(
            f"a star: time over that of {name}",
            ratio,
            at_most=target,
            detail=" and ".join(duration(times[each] / len(curves)) for each in ("amble", name)),
            versus=[Comparison("Periods", name, ratio, setting=setting)],
        )
    ratio = times["amble"] / times["one term"]
    report(
        "a star: time over that of nifty-ls at its fastest",
        ratio,
        detail=" and ".join(duration(times[each] / len(curves)) for each in ("amble", "one term")),
        versus=[Comparison("Periods", "nifty-ls", fastest=ratio, setting="1 term")],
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
    main(peers, accuracy, regressor, speed, no_period)
