"""Portfolio weights, their performance, and a likelihood of it."""

from typing import Any, Literal

import numpy as np

from .. import _core
from .._inputs.arguments import choice, number, positive
from .._inputs.tables import read_inputs, read_vector
from .._records import Portfolio
from .._typing import Array, Table

# The paper's target for the excess return: 10% a year, with a variance of 0.5 squared percent.
_TARGETS = {"excess_return": (0.1, 0.5**0.5 / 100), "sharpe": (1.5, 0.1)}


def _table(data: Table, name: str, above: float = -np.inf) -> Array:
    inputs = read_inputs(data, name)
    if inputs.dates:
        raise TypeError(
            f"{name} must have a column per asset and no other; make its dates the index"
        )
    values = inputs.values
    if values.min() <= above:
        row, column = np.unravel_index(np.argmax(values <= above), values.shape)
        raise ValueError(
            f"{name} must be above {above:g}; row {row}, column {column} is {values[row, column]}"
        )
    return values


def _growth(weights: Table, returns: Table, name: str = "weights") -> Array:
    """Each period's rise in log wealth."""
    shares, gains = _table(weights, name), _table(returns, "returns", above=-1)
    if shares.shape != gains.shape:
        raise ValueError(
            f"{name} must have the shape of returns, {gains.shape}; got {shares.shape}"
        )
    labels = {read_inputs(table).labels for table in (weights, returns)} - {None}
    if len(labels) > 1:
        raise ValueError(f"{name} and returns must have the same columns, in the same order")
    if shares.min() < 0 or not np.allclose(shares.sum(axis=1), 1):
        raise ValueError(f"each row of {name} must be at least 0 and add up to 1")
    return np.asarray(np.log1p((shares * gains).sum(axis=1)))


def _per_year(periods_per_year: float) -> float:
    return positive("periods_per_year", periods_per_year)


def _benchmark_growth(benchmark: Table, returns: Table, periods_per_year: float) -> float:
    weights = equal_weights(returns) if benchmark is None else benchmark
    return _core.performance(_growth(weights, returns, "benchmark"), periods_per_year, 0.0)


def portfolio_weights(f: Table) -> Array:
    """Weights in proportion to exp(f).

    Parameters
    ----------
    f : array of shape (periods, assets)

    Examples
    --------
    >>> from amble.finance import portfolio_weights
    >>> portfolio_weights([[0.0, 1.0]]).round(2).tolist()
    [[0.27, 0.73]]
    """
    return _core.softmax(_table(f, "f").T).T


def equal_weights(returns: Table) -> Array:
    """The same weight on every asset, in the shape of ``returns``.

    Parameters
    ----------
    returns : array or frame of shape (periods, assets)
        Simple returns: 0.01 is 1%.

    Examples
    --------
    >>> from amble.finance import equal_weights
    >>> equal_weights([[0.01, -0.02]]).tolist()
    [[0.5, 0.5]]
    """
    return portfolio_weights(np.zeros_like(_table(returns, "returns")))


def market_weights(market_caps: Table) -> Array:
    """Weights in proportion to market value.

    Parameters
    ----------
    market_caps : array or frame of shape (periods, assets)

    Examples
    --------
    >>> from amble.finance import market_weights
    >>> market_weights([[1, 9]]).round(2).tolist()
    [[0.1, 0.9]]
    """
    return diversity_weights(market_caps, 1.0)


def diversity_weights(market_caps: Table, p: float) -> Array:
    """Weights in proportion to a power of market value.

    Parameters
    ----------
    market_caps : array or frame of shape (periods, assets)
    p : float
        The power: 1 is the market, and 0 equal weights.

    Examples
    --------
    >>> from amble.finance import diversity_weights
    >>> diversity_weights([[1, 9]], p=0.5).round(2).tolist()
    [[0.25, 0.75]]
    """
    logs = np.log(_table(market_caps, "market_caps", above=0))
    return portfolio_weights(number("p", p) * logs)


def wealth(weights: Table, returns: Table) -> Array:
    """The value of 1 invested, at the end of each period.

    Parameters
    ----------
    weights : array or frame of shape (periods, assets)
        Each row is at least 0 and adds up to 1. Its columns are in the order of those of
        ``returns``.
    returns : array or frame of shape (periods, assets)
        Simple returns: 0.01 is 1%.

    Examples
    --------
    >>> from amble.finance import wealth
    >>> wealth([[0.5, 0.5], [1, 0]], [[0.2, 0.0], [-0.1, 0.3]]).round(2).tolist()
    [1.1, 0.99]
    """
    return np.exp(np.cumsum(_growth(weights, returns)))


def excess_return(
    weights: Table, returns: Table, benchmark: Table = None, *, periods_per_year: float = 252
) -> float:
    """The yearly rise in log wealth, less that of a benchmark.

    Parameters
    ----------
    weights : array or frame of shape (periods, assets)
        Each row is at least 0 and adds up to 1. Its columns are in the order of those of
        ``returns``.
    returns : array or frame of shape (periods, assets)
        Simple returns: 0.01 is 1%.
    benchmark : array or frame of shape (periods, assets), optional
        Its weights; by default equal.
    periods_per_year : float, default 252

    Examples
    --------
    All in the asset that gains 10% in a year, against half in each:

    >>> from amble.finance import excess_return
    >>> round(excess_return([[1, 0]], [[0.1, 0]], [[0.5, 0.5]], periods_per_year=1), 3)
    0.047
    """
    per_year = _per_year(periods_per_year)
    reference = _benchmark_growth(benchmark, returns, per_year)
    return _core.performance(_growth(weights, returns), per_year, reference)


def sharpe_ratio(weights: Table, returns: Table, *, periods_per_year: float = 252) -> float:
    """The mean rise in log wealth over its standard deviation, scaled to a year.

    Parameters
    ----------
    weights : array or frame of shape (periods, assets)
        Each row is at least 0 and adds up to 1. Its columns are in the order of those of
        ``returns``.
    returns : array or frame of shape (periods, assets)
        Simple returns: 0.01 is 1%.
    periods_per_year : float, default 252

    Examples
    --------
    >>> from amble.finance import equal_weights, sharpe_ratio
    >>> returns = [[0.1, 0.0], [-0.02, 0.0], [0.04, 0.02]]
    >>> round(sharpe_ratio(equal_weights(returns), returns, periods_per_year=1), 1)
    0.9
    """
    return _core.performance(_growth(weights, returns), _per_year(periods_per_year), None)


class PortfolioLikelihood:
    """A Gamma density on the past performance of the portfolio with weights exp(f).

    Fit ``StringGP(likelihood)`` to a row of characteristics for each asset in each period, period
    after period: ``characteristics.reshape(periods * assets, d)``. There is no ``y``.

    Parameters
    ----------
    returns : array of shape (periods, assets)
        Simple returns: 0.01 is 1%.
    objective : {"excess_return", "sharpe"}, default "excess_return"
        As ``excess_return`` and ``sharpe_ratio`` give them.
    benchmark : array of shape (periods, assets), optional
        The weights that the excess return is over; by default equal.
    mean, std : float, optional
        Of the Gamma density: the performance of a good portfolio. By default 0.1 and 0.0071 for the
        excess return, as in the paper, and 1.5 and 0.1 for the Sharpe ratio.
    periods_per_year : float, default 252

    Examples
    --------
    >>> import numpy as np, amble
    >>> rng = np.random.default_rng(0)
    >>> traits = rng.normal(size=(40, 5))  # one for each period and asset
    >>> returns = 0.002 * traits + rng.normal(0, 0.01, size=(40, 5))
    >>> likelihood = amble.finance.PortfolioLikelihood(returns, mean=0.2, std=0.05)
    >>> model = amble.StringGP(likelihood, change_points=False, max_knots=8, random_state=0)
    >>> low, high = model.fit(traits.reshape(-1, 1)).predict([[-1], [1]])
    >>> bool(high > low)
    True
    """

    __module__ = "amble.finance"

    def __init__(
        self,
        returns: Table,
        objective: Literal["excess_return", "sharpe"] = "excess_return",
        *,
        benchmark: Table = None,
        mean: float | None = None,
        std: float | None = None,
        periods_per_year: float = 252,
    ) -> None:
        self._objective = choice("objective", objective, _TARGETS)
        self._returns = _table(returns, "returns", above=-1).copy()
        if min(self._returns.shape) < 2:
            raise ValueError(
                f"returns needs at least 2 periods and 2 assets; got {self._returns.shape}"
            )
        given = zip(("mean", "std"), (mean, std), _TARGETS[objective], strict=True)
        self._target = tuple(
            positive(name, default if value is None else value) for name, value, default in given
        )
        self._per_year, self._benchmark = _per_year(periods_per_year), None
        if objective == "excess_return":
            self._benchmark = _benchmark_growth(benchmark, returns, self._per_year)
        elif benchmark is not None:
            raise ValueError("objective='sharpe' takes no benchmark")

    def __repr__(self) -> str:
        periods, assets = self._returns.shape
        return f"PortfolioLikelihood({periods} periods, {assets} assets, {self._objective!r})"

    def _in_core(self) -> _core.Likelihood:
        returns, assets, (mean, std) = self._returns.ravel(), self._returns.shape[1], self._target
        portfolio = Portfolio(returns, assets, self._per_year, self._benchmark, mean, std)
        return _core.Likelihood.portfolio(portfolio)

    def log_likelihood(self, f: Table, y: Any = None, params: Any = None) -> float:
        """The log density, given f at each asset in each period; ``-inf`` for a loss."""
        values = read_vector(np.ravel(f), "f")[:, None]
        return self._in_core().log_density(_core.Runner(), values, np.empty(0), [])
