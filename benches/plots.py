"""The performance page's plots: amble's time and error over its peers', with a dot per problem."""

import re

from matplotlib.figure import Figure

# A row's label, and a pattern for its measures.
TIMES = {
    "Exact fit / gpflash": r"^\w+, \d+ rows: times faster than gpflash$",
    "Exact fit / GPyTorch": "times faster than GPyTorch",
    "Exact fit / tinygp": "times faster than tinygp",
    "Exact fit / libKriging": "times faster than libKriging",
    "Exact fit / egobox": "times faster than egobox",
    "Exact fit / scikit-learn": "fit, .*times faster than scikit-learn",
    "Classes / scikit-learn": "columns: times faster than scikit-learn",
    "Vecchia / GPBoost": "kin40k: times faster than GPBoost",
    "A long series / celerite2": "time over celerite2's",
    "Forecasts / AutoETS, MSTL": "time over (AutoETS|MSTL)'s",
    "Periods / nifty-ls": "time over that of nifty-ls",
    "Change points / ruptures": "time over ruptures'",
    "Small tables / CatBoost": "time over CatBoost's",
    "Flights / boosting": "flights: fit time over boosting's",
    "One prediction / scikit-learn": r"^\d+ by \d+, .*time over scikit-learn's",
}
ERRORS = {
    "Tables, RMSE / CatBoost": "RMSE over CatBoost's$",
    "Flights, MSE / boosting": "test MSE over boosting's",
    "A map, RMSE / the best published": "satellite: RMSE$",
    "Vecchia, RMSE / GPBoost": "RMSE over GPBoost's",
    "Forecasts, MASE / the better peer": ": MASE$",
    "Their bands, score / the better peer": "interval score at 95%",
    "Classes, log loss / scikit-learn": r"^\w+: log loss over scikit-learn's",
    "Classes, log loss / an SVM, boosting": "log loss over (an SVM|boosting)'s",
}


def over_the_peer(figure):
    if figure.peers:
        return figure.value / min(figure.peers.values())
    return 1 / figure.value if "times faster" in figure.measure else figure.value


def dots(figures, rows, label):
    ax = Figure(figsize=(8, 1 + 0.3 * len(rows)), layout="constrained").subplots()
    for place, pattern in enumerate(rows.values()):
        ratios = [over_the_peer(each) for each in figures if re.search(pattern, each.measure)]
        if not ratios:
            raise ValueError(f"no measure matches {pattern!r}")
        colours = ["tab:red" if ratio > 1 else "teal" for ratio in ratios]
        ax.scatter(ratios, [place] * len(ratios), c=colours, alpha=0.75, zorder=2)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(yticks=range(len(rows)), yticklabels=rows, ylim=(len(rows) - 0.5, -0.5), xlabel=label)
    ax.grid(alpha=0.25)
    return ax


def draw(figures, folder):
    times = dots(figures, TIMES, "amble's time over the peer's: further left is faster")
    times.set_xscale("log")
    times.xaxis.set_major_formatter("{x:g}")
    errors = dots(figures, ERRORS, "amble's error over the peer's: further left is better")
    for name, ax in (("times", times), ("errors", errors)):
        ax.figure.savefig(folder / f"{name}.png", dpi=110, metadata={"Software": None})
