"""The data's periodogram against a model's, or the spectral density of a kernel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._inputs.arguments import flag
from .._typing import Array
from ._columns import read_limits, read_span
from ._drawing import MANY_POINTS, axes, legend, once
from ._model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 1001
# Harmonics that the default range covers, and the most that are marked.
_HARMONICS, _MOST_HARMONICS = 5, 200
# A logarithmic axis follows a kernel's density down to this share of its peak.
_DEPTH = 1e-8


def spectrum(model: Any, *, xlim: Any = None, log: bool = True, ax: Axes | None = None) -> Axes:
    """Draw the one-sided spectrum of the data under the model's, or that of a kernel alone.

    A model's includes the noise, and with a walk both are spectra of the increments. A kernel's
    is twice its ``spectral_density``; dotted lines mark where that is infinite.

    Parameters
    ----------
    model : GVM, GPRegressor, pipeline, search or kernel
        Of one input and one target. The kernel must be stationary or a walk.
    xlim : (low, high), optional
        The frequencies, in cycles per unit of the input, or per day for dates. By default all
        those of the periodogram, or enough for a kernel's peaks and length scales.
    log : bool, default True
        Put the density on a logarithmic axis.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import amble
    >>> series = amble.datasets.make_spectral_peak(500, random_state=0)
    >>> model = amble.GVM(amble.kernels.SpectralMixture(1)).fit(series.data, series.target)
    >>> ax = amble.plot.spectrum(model)
    """
    log = flag("log", log)
    if isinstance(model, Kernel):
        return _of_kernel(model, xlim, log, ax)
    found = Model.of(model).comparison("spectral")
    limits, kept = read_span(xlim, found.grid)
    grid, observed = found.grid[kept], found.observed[kept]

    ax = axes(ax)
    ax.plot(
        grid,
        observed,
        color="0.7",
        linewidth=0.8,
        rasterized=len(grid) > MANY_POINTS,
        label=once(ax, "data"),
    )
    ax.plot(grid, found.matched[kept], label="model", zorder=3)
    # Removing the mean leaves only rounding error at frequency 0.
    _frame(ax, limits, log, floor=float(np.quantile(observed[grid > 0], 0.01)) if grid.any() else 0)
    if found.has_dates:
        ax.set_xlabel("frequency (cycles per day)")
    if found.differenced:
        ax.set_ylabel("spectral density of the increments")
    return ax


def _of_kernel(kernel: Any, xlim: Any, log: bool, ax: Axes | None) -> Axes:
    if not hasattr(kernel, "spectral_density"):
        raise TypeError(f"a kernel must be from amble.kernels to have a spectrum; got {kernel}")
    centres, highest = _landmarks(kernel)
    low, high = (0, highest) if xlim is None else read_limits(xlim, "xlim", False).values[:, 0]
    if high <= 0:
        raise ValueError(f"xlim must reach above 0, since the spectrum is one-sided; got {xlim!r}")
    # An even grid alone would step over lines and narrow peaks.
    centres = centres[(low <= centres) & (centres <= high)]
    grid = np.union1d(np.linspace(max(low, 0), high, _POINTS), centres)
    grid = grid if kernel.is_proper else grid[grid > 0]
    density = 2 * kernel.spectral_density(grid)
    is_line = np.isinf(density)
    peak = density[~is_line].max(initial=0)

    ax = axes(ax)
    name = repr(kernel).replace(" + ", "\n+ ")
    (curve,) = ax.plot(grid[~is_line], density[~is_line], label=name)
    if is_line.any():
        ax.vlines(
            grid[is_line],
            0,
            1,
            transform=ax.get_xaxis_transform(),
            colors=curve.get_color(),
            linestyles=":",
            label=once(ax, "spectral lines"),
        )
    _frame(ax, np.array([low, high]), log, floor=_DEPTH * peak)
    return ax


def _landmarks(kernel: Any) -> tuple[Array, float]:
    """The frequencies at which a kernel may peak, and a range that shows its shape."""
    parameters = kernel.get_params()

    def read(key: str) -> Array:
        # A kernel on its own reads None as 1.
        value = parameters[key]
        return np.asarray(np.abs(1.0 if value is None else value), dtype=float).ravel()

    centres, reaches = [np.zeros(1)], []
    for key in parameters:
        name = key.rpartition("__")[2]
        prefix = key.removesuffix(name)
        if name in ("frequency", "frequencies"):
            width = read(f"{prefix}scales").max() if f"{prefix}scales" in parameters else 0
            is_sharp = parameters.get(f"{prefix}shape") == "dirac"
            centres.append(read(key))
            reaches.append(1.25 * read(key).max() + (0 if is_sharp else 4 * width))
        elif name == "period":
            centres.append(np.arange(_MOST_HARMONICS + 1) / read(key).min())
            reaches.append((_HARMONICS + 0.5) / read(key).min())
        # The length scale of a periodic kernel is not a distance.
        elif name == "length_scale" and f"{prefix}period" not in parameters:
            reaches.append(1 / read(key).min())
    return np.concatenate(centres), float(max(reaches, default=0)) or 1.0


def _frame(ax: Axes, limits: Array, log: bool, floor: float) -> None:
    """A logarithmic axis stops near ``floor``, since a tail may fall for hundreds of decades."""
    if log and floor > 0:
        ax.set_yscale("log")
        top = ax.dataLim.y1
        ax.set_ylim(max(floor, ax.dataLim.minposy) / 3, 3 * top)
    ax.set_xlim(*limits)
    ax.set(xlabel="frequency", ylabel="spectral density")
    legend(ax)
