"""The warnings that amble gives."""


class JitterWarning(UserWarning):
    """A little noise was added to make the problem solvable; ``jitter_`` holds its variance.

    Examples
    --------
    >>> import warnings, amble
    >>> with warnings.catch_warnings(record=True, action="always") as given:
    ...     gp = amble.GPRegressor(noise=0).fit([[0], [1], [1], [2]], [3, 5, 5, 4])
    >>> given[0].category is amble.JitterWarning, gp.jitter_ > 0
    (True, True)
    """

    __module__ = "amble"


class ApproximationWarning(UserWarning):
    """``solver="auto"`` took the approximate Vecchia solver, since no exact one is practical.

    Examples
    --------
    To accept the approximation, pass ``solver="vecchia"``. To forbid it:

    >>> import warnings, amble
    >>> warnings.filterwarnings("error", category=amble.ApproximationWarning)
    """

    __module__ = "amble"


class OutlierWarning(UserWarning):
    """A few values of ``y`` are too far out for Gaussian noise, and distort the fit.

    Examples
    --------
    >>> import amble, warnings
    >>> warnings.filterwarnings("ignore", category=amble.OutlierWarning)
    """

    __module__ = "amble"


class PeriodWarning(UserWarning):
    """Another period is nearly as likely as the one fitted, or short periods went unsearched.

    Examples
    --------
    >>> import amble, warnings
    >>> warnings.filterwarnings("error", category=amble.PeriodWarning)
    """

    __module__ = "amble"


class ResidualWarning(UserWarning):
    """The leave-one-out errors have structure in a column, which the kernel takes for noise.

    Examples
    --------
    >>> import warnings, amble, numpy as np
    >>> x = np.linspace(0, 20, 200)[:, None]
    >>> with warnings.catch_warnings(record=True, action="always") as given:
    ...     gp = amble.GPRegressor(amble.kernels.Linear()).fit(x, np.sin(x[:, 0]))
    >>> given[0].category is amble.ResidualWarning
    True
    """

    __module__ = "amble"
