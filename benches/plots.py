"""The performance page's plots: amble's time and error over its peers', with a dot per problem."""

from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator
from results import TIE

LABELS = {
    "time": "amble's time over the peer's: further left is faster",
    "error": "amble's error over the peer's: further left is better",
}
# The fields of a Comparison that each plot draws.
FIELDS = {"time": ("time", "fastest"), "error": ("error",)}
WIN, LEVEL, LOSS = "teal", "grey", "tab:red"
ERROR_TICKS = (0.01, 0.1, 0.5, 0.8, 0.9, 1, 1.1, 1.25, 2, 10)
# Errors within about this share of each other get a linear scale, and the rest are squeezed.
NEAR = 0.1


def rows_of(figures, kind):
    """Every ratio of that kind with its marker, by its row's label."""
    rows = defaultdict(list)
    for each in (it for figure in figures for it in figure.versus):
        loss = f", {each.loss}" if kind == "error" else ""
        for name in FIELDS[kind]:
            if (ratio := getattr(each, name)) is not None:
                marker = "x" if name == "fastest" else "D" if each.is_mean else "o"
                rows[f"{each.task}{loss} / {each.peer}"].append((ratio, marker))
    return dict(sorted(rows.items()))


def squeezed(ratio):
    """Matplotlib also asks where 0 lies."""
    return np.arcsinh(np.log(np.maximum(ratio, 1e-300)) / NEAR)


def set_scale(ax, kind, ratios):
    ax.set_xlim(min(ratios) / 2, max(ratios) * 2)
    if kind == "time":
        ax.set_xscale("log")
    else:
        ax.set_xscale("function", functions=(squeezed, lambda x: np.exp(NEAR * np.sinh(x))))
        ax.xaxis.set_major_locator(FixedLocator(ERROR_TICKS))
    ax.xaxis.set_major_formatter("{x:g}")


def add_legend(picture, kind):
    keys = [
        ("o", WIN, "amble wins"),
        ("o", LEVEL, f"within {TIE:.0%}"),
        ("o", LOSS, "amble loses"),
        ("D", "black", "a mean"),
    ]
    if kind == "time":
        keys.append(("x", "black", "the peer's fastest setting, if not its best"))
    handles = [Line2D([], [], ls="", marker=m, color=c, label=label) for m, c, label in keys]
    picture.legend(handles=handles, loc="outside upper right", ncols=len(keys), handletextpad=0)


def dots(figures, kind):
    rows = rows_of(figures, kind)
    ax = Figure(figsize=(10, 1.1 + 0.23 * len(rows)), layout="constrained").subplots()
    for place, row in enumerate(rows.values()):
        for ratio, marker in row:
            colour = LOSS if ratio > 1 + TIE else WIN if ratio < 1 - TIE else LEVEL
            style = {"edgecolors": "black", "zorder": 3} if marker == "D" else {}
            ax.scatter(ratio, place, c=colour, marker=marker, alpha=0.7, **style)
    set_scale(ax, kind, [ratio for row in rows.values() for ratio, _ in row])
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(yticks=range(len(rows)), yticklabels=rows, ylim=(len(rows) - 0.5, -0.5))
    ax.set(xlabel=LABELS[kind], axisbelow=True)
    ax.grid(alpha=0.25)
    add_legend(ax.figure, kind)
    return ax


def draw(figures, folder):
    for kind in LABELS:
        picture = dots(figures, kind).figure
        picture.savefig(folder / f"{kind}s.png", dpi=110, metadata={"Software": None})
