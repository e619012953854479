"""A peer's settings are all tried, and amble is held to the best of them."""

from dataclasses import dataclass, field, replace
from functools import partial
from math import isfinite

from harness import duration, seconds
from results import Comparison, load


@dataclass(frozen=True)
class Trial:
    error: float
    seconds: float | None = None
    setting: str = ""
    # The error of every setting, and its seconds if it was timed.
    tried: dict[str, dict[str, float]] = field(default_factory=dict)
    fitted: object = field(default=None, repr=False)


def trial(fit, error):
    """Times ``fit()``, and then scores what it returns."""
    elapsed, fitted = seconds(fit)
    return Trial(float(error(fitted)), elapsed, fitted=fitted)


def best_setting(attempt, settings, tie=0):
    """The trial with the least error. ``attempt`` makes one from a value of ``settings``."""
    return winner({name: attempt(options) for name, options in settings.items()}, tie)


def best_fit(fit, error, settings, tie=0):
    """The same, where each setting is the keywords of a ``fit`` that is timed whole."""
    return best_setting(lambda options: trial(partial(fit, **options), error), settings, tie)


def winner(trials, tie=0):
    """The fastest of the trials whose error is within the share ``tie`` of the least."""
    finished = {name: it for name, it in trials.items() if isfinite(it.error)} or trials
    least = min(it.error for it in finished.values())
    tied = [name for name, it in finished.items() if it.error <= least * (1 + tie)]
    name = min(tied, key=lambda name: trials[name].seconds or 0)
    tried = {
        name: {"error": it.error} | ({"seconds": it.seconds} if it.seconds else {})
        for name, it in finished.items()
    }
    return replace(trials[name], setting=name, tried=tried)


def least_seconds(best):
    """Of any setting that was tried, however large its error."""
    return min((it["seconds"] for it in best.tried.values()), default=best.seconds)


def stored_setting(measure, peer):
    """The winner in another section, for a timing that goes with its accuracy."""
    (figure,) = (it for each in load().values() for it in each.figures if it.measure == measure)
    return next(each.setting for each in figure.versus if each.peer == peer)


def both_times(ours, theirs):
    return f"{duration(ours.seconds)} and {duration(theirs.seconds)}"


def both_errors(ours, theirs, places=3):
    return f"{ours.error:.{places}f} and {theirs.error:.{places}f}"


def compared(task, peer, loss, ours, theirs):
    """Of two trials, so that the time and the error come from one setting."""
    time = fastest = None
    if theirs.seconds:
        time = ours.seconds / theirs.seconds
        if least_seconds(theirs) < theirs.seconds:
            fastest = ours.seconds / least_seconds(theirs)
    error = ours.error / theirs.error
    return Comparison(task, peer, time, error, loss, theirs.setting, fastest, theirs.tried)


def apart(comparison):
    """Its error and its time, for two figures that report one each."""
    error = replace(comparison, time=None, fastest=None)
    return error, replace(comparison, error=None, loss="", tried={})
