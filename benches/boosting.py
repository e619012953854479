"""scikit-learn's histogram boosting, at its best setting."""

from dataclasses import replace

from contest import best_fit, both_times, least_seconds
from harness import duration, report
from results import Comparison

# It has no likelihood to search, so it stops on a held-out tenth of the rows, or runs every round.
SETTINGS = {
    "31 leaves": {},
    "255 leaves": {"max_leaf_nodes": 255},
    "255 leaves, all 500 rounds": {"max_leaf_nodes": 255, "early_stopping": False},
    "255 leaves, rate 0.05": {
        "max_leaf_nodes": 255,
        "learning_rate": 0.05,
        "max_iter": 2000,
        "n_iter_no_change": 50,
    },
}


def best_boosting(kind, X, y, error):
    def fit(max_iter=500, **options):
        return kind(max_iter=max_iter, random_state=0, **options).fit(X, y)

    return best_fit(fit, error, SETTINGS)


def report_times(name, ours, theirs, comparison, at_most=None):
    """Any target is for the fastest setting, so that a slower peer cannot help amble to meet it."""
    what, least = f"{name}: fit time over boosting's", least_seconds(theirs)
    report(
        what,
        comparison.time,
        detail=both_times(ours, theirs),
        versus=[replace(comparison, fastest=None)],
    )
    setting = min(theirs.tried, key=lambda it: theirs.tried[it]["seconds"])
    report(
        f"{what} at its fastest",
        ours.seconds / least,
        at_most=at_most,
        detail=f"{duration(ours.seconds)} and {duration(least)}",
        versus=[
            Comparison(comparison.task, "boosting", fastest=ours.seconds / least, setting=setting)
        ],
    )
