"""``ChangePointDetector`` beside ruptures: real series, false alarms, and a million rows."""

from functools import partial

import numpy as np
import ruptures
from harness import duration, main, needs_data, peak_bytes, report, seconds
from scipy.signal import lfilter

from amble import ChangePointDetector, _core, datasets


def ours(y):
    return ChangePointDetector().fit(np.arange(len(y)), y).change_indices_


def with_ruptures(search, y):
    """Squared loss on standardised values, with a penalty of 3 log n."""
    standard = (y - y.mean()) / y.std()
    return search(model="l2", min_size=3, jump=1).fit_predict(standard, pen=3 * np.log(len(y)))[:-1]


def cover(marked, found, rows):
    """Each marked stretch's best Jaccard overlap with a found one, weighted by its length."""
    theirs, mine = (
        np.searchsorted(sorted(cuts), np.arange(rows), "right") for cuts in (marked, found)
    )
    shared = np.zeros((theirs[-1] + 1, mine[-1] + 1))
    np.add.at(shared, (theirs, mine), 1)
    lengths = shared.sum(axis=1, keepdims=True)
    overlap = shared / np.maximum(lengths + shared.sum(axis=0) - shared, 1)
    return lengths[:, 0] @ overlap.max(axis=1) / rows


def matches(marked, found):
    """How many marks have a found point to themselves within 5 rows. Row 0 is always both."""
    unused = np.array([0, *found], dtype=float)
    for mark in sorted({0, *marked}):
        if (distances := abs(unused - mark)).min() <= 5:
            unused[distances.argmin()] = np.inf
    return np.isinf(unused).sum()


def scores(detect, series):
    """Cover and F1, as van den Burg and Williams (2020) define them."""
    found, marks = list(detect(series.target)), series.annotations
    precision = matches(set().union(*marks), found) / (len(found) + 1)
    recall = np.mean([matches(marked, found) / len({0, *marked}) for marked in marks])
    covers = [cover(marked, found, len(series.target)) for marked in marks]
    return np.mean(covers), 2 / (1 / precision + 1 / recall)


def turing():
    needs_data()
    every = [datasets.load_turing_series(name) for name in datasets.load_turing_series().names]
    methods = {
        "amble": ours,
        "ruptures' PELT": partial(with_ruptures, ruptures.Pelt),
        "ruptures' binary segmentation": partial(with_ruptures, ruptures.Binseg),
        "no change at all": lambda y: [],
    }
    means = [np.mean([scores(it, series) for series in every], axis=0) for it in methods.values()]
    for measure, values, target in zip(
        ("cover", "F1"), np.transpose(means), (0.74, 0.84), strict=True
    ):
        peers = dict(zip(methods, values, strict=True))
        report(f"18 real series: {measure}", peers.pop("amble"), at_least=target, peers=peers)


def false_alarms():
    rng = np.random.default_rng(0)
    for name, memory, most in (
        ("white noise", 0, 5),
        ("AR(1) at 0.8", 0.8, 10),
        ("random walks", 1, None),
    ):
        series = lfilter([1], [1, -memory], rng.normal(size=(1000, 600)))[:, 100:]
        share = np.mean([len(ours(y)) > 0 for y in series])
        report(f"1000 series of {name}: % with a change", 100 * share, at_most=most)

    for name, draw in (
        ("Student-t noise", partial(rng.standard_t, 3)),
        ("skewed noise", rng.lognormal),
    ):
        share = np.mean([len(ours(y)) > 0 for y in draw(size=(300, 500))])
        report(f"300 series of {name}: % with a change", 100 * share)


def steps(rows=10**6, size=2):
    """A step up or down every 1000 rows, give or take. Even lengths suit PELT best."""
    rng, count = np.random.default_rng(0), rows // 1000
    places = 500 + 1000 * np.arange(count) + rng.integers(-100, 100, count)
    rises = np.bincount(places, rng.choice([-size, size], count), minlength=rows)
    return places, rises.cumsum() + rng.normal(size=rows)


def prepare_fit():
    y = steps()[1]
    return lambda: len(ours(y))


def million():
    places, y = steps()
    # ruptures' compiled PELT is its fastest method, and it is told the variance of the noise.
    peer = ruptures.KernelCPD("linear", min_size=3)
    runs = (
        seconds(partial(ours, y)),
        seconds(lambda: peer.fit_predict(y, pen=3 * np.log(len(y)))[:-1]),
    )
    for name, (_, found), target in zip(("amble", "ruptures"), runs, (95, None), strict=True):
        hits = np.abs(places[:, None] - np.array(found)).min(axis=1) <= 10
        detail = f"{len(found)} reported"
        report(
            f"a million rows, {name}: % found", 100 * hits.mean(), at_least=target, detail=detail
        )
    detail = f"{duration(runs[0][0])} and {duration(runs[1][0])}"
    report("a million rows: time over ruptures'", runs[0][0] / runs[1][0], at_most=1, detail=detail)
    report("a million rows: MB beyond the input", peak_bytes(prepare_fit)[0] / 1e6, at_most=500)


def pruning():
    """The pruning of a million rows, on a series short enough to do without."""
    times, runner = np.arange(20_000.0), _core.Runner()
    for size in (2, 0.6, 0.3):
        y = steps(len(times), size)[1]
        prior = ChangePointDetector().fit(times, y)._partitions.prior
        pruned, exact = (
            _core.Partitions(runner, times, y[:, None], prior, it) for it in (2, 10**9)
        )
        means = [each.moments(runner, times).mean for each in (pruned, exact)]
        detail = (
            f"expected changes {pruned.probability.sum():.3f} and {exact.probability.sum():.3f}; "
            f"the fit moves by at most {np.abs(means[0] - means[1]).max():.2g}"
        )
        error = np.abs(pruned.probability - exact.probability).max()
        report(
            f"pruning, on steps of {size} deviations: largest error in a probability",
            error,
            detail=detail,
        )


if __name__ == "__main__":
    main(turing, false_alarms, million, pruning)
