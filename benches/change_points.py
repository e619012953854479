"""``ChangePointDetector`` beside ruptures: real series, false alarms, and a million rows."""

from functools import partial

import numpy as np
import ruptures
from contest import Trial, apart, best_fit, both_times, compared, trial, winner
from harness import main, needs_data, peak_bytes, report
from results import Comparison
from scipy.signal import lfilter

from amble import ChangePointDetector, _core, datasets

# A cost, and a penalty in units of log n. It has no search to stop.
SETTINGS = {
    f"{cost}, {times} log n": (cost, times) for cost in ("l2", "rbf", "linear") for times in (1, 3)
}
SEARCHES = {"ruptures' PELT": ruptures.Pelt, "ruptures' binary segmentation": ruptures.Binseg}


def ours(y):
    return ChangePointDetector().fit(np.arange(len(y)), y).change_indices_


def with_ruptures(search, cost, penalty, y):
    """On standardised values. The linear cost regresses the first column on the others."""
    signal = (y - y.mean()) / y.std()
    if cost == "linear":
        signal = np.column_stack([signal, np.ones(len(y)), np.linspace(0, 1, len(y))])
    model = search(model=cost, min_size=3, jump=1)
    return model.fit_predict(signal, pen=penalty * np.log(len(y)))[:-1]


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


def mean_scores(detect):
    every = map(datasets.load_turing_series, datasets.load_turing_series().names)
    return np.mean([scores(detect, series) for series in every], axis=0)


def turing():
    """On each measure, each search has the setting that is best by that measure."""
    needs_data()
    own = mean_scores(ours)
    theirs = {
        peer: {k: mean_scores(partial(with_ruptures, search, *it)) for k, it in SETTINGS.items()}
        for peer, search in SEARCHES.items()
    }
    theirs["no change at all"] = {"": mean_scores(lambda y: [])}
    for k, (measure, target) in enumerate((("cover", 0.74), ("F1", 0.84))):
        peers, versus = {}, []
        for peer, settings in theirs.items():
            best = winner({name: Trial(1 - it[k]) for name, it in settings.items()})
            peers[peer] = 1 - best.error
            fields = {"loss": "cover and F1", "setting": best.setting, "tried": best.tried}
            versus.append(Comparison("Tuned changes", peer, error=peers[peer] / own[k], **fields))
        what = f"the 18 series it was tuned on: {measure}"
        report(what, own[k], at_least=target, peers=peers, versus=versus)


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

    def hits(found):
        return np.sum(np.abs(places[:, None] - np.array(found)).min(axis=1) <= 10)

    def error(found):
        """1 if every step is found and nothing else, and more for a miss or a false one."""
        return (len(places) + len(found)) / (2 * hits(found))

    def compiled_pelt(penalty):
        """ruptures' fastest method. The penalty tells it the variance of the noise."""
        peer = ruptures.KernelCPD("linear", min_size=3)
        return peer.fit_predict(y, pen=penalty * np.log(len(y)))[:-1]

    own = trial(partial(ours, y), error)
    theirs = best_fit(compiled_pelt, error, {f"{it} log n": {"penalty": it} for it in (1, 2, 3)})
    found, time = apart(compared("A million rows", "ruptures", "F1", own, theirs))
    report(
        "a million rows: % found",
        100 * hits(own.fitted) / len(places),
        at_least=95,
        detail=f"{len(own.fitted)} and {len(theirs.fitted)} reported",
        peers={"ruptures": 100 * hits(theirs.fitted) / len(places)},
        versus=[found],
    )
    what, detail = "a million rows: time over ruptures'", both_times(own, theirs)
    report(what, time.time, at_most=1, detail=detail, versus=[time])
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
