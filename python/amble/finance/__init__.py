"""Long-only portfolios: a likelihood that lets ``StringGP`` learn one, and benchmarks.

Tables have a row per period and a column per asset. A period's weights are set at its start, so
they, and the inputs that they come from, must be known before its return.
"""

from ._portfolio import (
    PortfolioLikelihood,
    diversity_weights,
    equal_weights,
    excess_return,
    market_weights,
    portfolio_weights,
    sharpe_ratio,
    wealth,
)

__all__ = [
    "PortfolioLikelihood",
    "diversity_weights",
    "equal_weights",
    "excess_return",
    "market_weights",
    "portfolio_weights",
    "sharpe_ratio",
    "wealth",
]
