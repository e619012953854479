"""The warnings that amble gives."""


class JitterWarning(UserWarning):
    """A little noise was added to make the problem solvable; ``jitter_`` holds its variance."""

    __module__ = "amble"


class ApproximationWarning(UserWarning):
    """``solver="auto"`` took the approximate Vecchia solver, since no exact one is practical."""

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
