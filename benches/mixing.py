"""How well the string-GP samplers mix at default settings, under each likelihood."""

from functools import partial

import numpy as np
import pandas as pd
from harness import duration, main, report, seconds
from sklearn.datasets import load_iris, load_wine

from amble import StringGP, StringGPClassifier, StringGPRegressor, datasets, finance

SEEDS = range(5)


def fit(problem, seed, **settings):
    """The time, the worst R-hat, and the least effective sample size of f."""
    model, X, y = problem(np.random.default_rng(seed))
    model.set_params(random_state=seed, **settings)
    elapsed = seconds(lambda: model.fit(X, y))[0]
    rows = model.summary().quantities.items()
    return elapsed, model.r_hat_, min(row["ess"] for name, row in rows if name[0] == "f")


def measure(name, problem, plain=None):
    """``plain`` is a simpler sampler for the problem, which runs on the first seed."""
    times, r_hats, sizes = np.transpose([fit(problem, seed) for seed in SEEDS])
    detail = f"the best seed has {r_hats.min():.2f}; a fit takes {duration(np.median(times))}"
    report(f"{name}: worst R-hat", r_hats.max(), at_most=1.1, detail=detail)
    detail = f"the median seed has {np.median(sizes):.0f}"
    report(f"{name}: least effective draws of f", sizes.min(), at_least=100, detail=detail)
    if plain:
        elapsed, r_hat, _ = fit(problem, SEEDS[0], sampler=plain)
        detail = f"whose R-hat is {r_hat:.2f}"
        report(
            f"{name}: time over the {plain} sampler's", times[0] / elapsed, at_most=2, detail=detail
        )


def daily_counts(rate, rng):
    days = np.arange(365.0)
    wave = np.sin(days / 30) + 0.4 * np.sin(days / 7)
    return StringGP("poisson"), days[:, None], rng.poisson(rate * np.exp(wave))


def counts_in_a_table(rate, rng):
    X = rng.uniform(0, 6, (1500, 2))
    surface = np.sin(X[:, 0]) + 0.5 * np.cos(2 * X[:, 1])
    return StringGP("poisson"), X, rng.poisson(rate * np.exp(surface))


def counts():
    for rate in (0.2, 20, 10_000):
        measure(f"365 counts at a rate of {rate}", partial(daily_counts, rate), "elliptical")
    for rate in (0.2, 10_000):
        name = f"1500 counts in two columns at a rate of {rate}"
        measure(name, partial(counts_in_a_table, rate), "elliptical")


def noise():
    def student(rng):
        X = rng.uniform(0, 6, (1000, 2))
        y = np.sin(X[:, 0]) + np.cos(2 * X[:, 1]) + 0.2 * rng.standard_t(3, 1000)
        return StringGP("student_t"), X, y

    def product(offset, rng):
        X = rng.uniform(0, 3, (1000, 2))
        f = (offset + np.sin(2 * X[:, 0])) * (offset + np.cos(2 * X[:, 1]))
        return StringGPRegressor(link="product"), X, f + 0.2 * rng.normal(size=1000)

    measure("Student-t", student)
    measure("a product of factors that change sign", partial(product, 0))
    measure("a product of positive factors", partial(product, 2))


def classes():
    def labels(rng):
        X = rng.uniform(0, 6, (1000, 2))
        odds = 3 * np.sin(X[:, 0]) + np.cos(2 * X[:, 1])
        return StringGP("bernoulli"), X, odds + rng.logistic(size=1000) > 0

    def table(load, rng):
        return StringGPClassifier(), *load(return_X_y=True)

    measure("Bernoulli", labels, "collapsed")
    measure("wine", partial(table, load_wine), "collapsed")
    measure("iris", partial(table, load_iris), "collapsed")


def real_classes():
    for name in ("breast", "pima", "sonar", "ionosphere"):
        data = datasets.load_classes(name)
        elapsed, r_hat, size = fit(
            lambda rng, data=data: (StringGPClassifier(), data.data, data.target), 0
        )
        detail = f"{size:.0f} effective draws of f in {duration(elapsed)}"
        report(f"{name}: worst R-hat", r_hat, at_most=1.1, detail=detail)


def portfolio():
    """The problem of the portfolio notebook."""
    stocks = datasets.load_stocks()
    prices = pd.DataFrame(stocks.target, stocks.dates, stocks.tickers)
    daily, start = prices.pct_change(), pd.Timestamp(stocks.market_cap_date)
    caps = (prices / prices[:start].iloc[-1] * stocks.market_caps).shift()[start:]
    traits = [
        np.log(caps.div(caps.sum(axis=1), axis=0)),
        daily.shift(1),
        daily.shift(2),
        prices.pct_change(252).shift(),
        daily.rolling(60).std().shift(),
    ]
    train = daily[start:"2017"]
    X = np.column_stack([trait.loc[train.index].to_numpy().ravel() for trait in traits])
    likelihood = finance.PortfolioLikelihood(train)
    measure("portfolio", lambda rng: (StringGP(likelihood, max_knots=64), X, None), "elliptical")


if __name__ == "__main__":
    main(counts, noise, classes, real_classes, portfolio)
