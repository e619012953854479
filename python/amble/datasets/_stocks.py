"""Daily prices of 100 large S&P 500 companies."""

from __future__ import annotations

import csv
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._inputs.arguments import known_name
from .._typing import DataHome, Progress
from ._bunch import bunch
from ._cache import fetch
from ._registry import pinned_files

if TYPE_CHECKING:
    from sklearn.utils import Bunch

_MARKET_CAP_DATE = "2013-02-10"
_MARKET_CAP_FILE = f"stocks/financials/{_MARKET_CAP_DATE}/constituents-financials.csv"
_DATE_COLUMN, _ADJUSTED_CLOSE_COLUMN = 0, 5


def load_stocks(
    tickers: str | Iterable[str] | None = None,
    *,
    data_home: DataHome = None,
    progress: Progress = "auto",
) -> Bunch:
    """Load daily closing prices from 1999-11-01 to 2021-04-21, adjusted for splits and dividends.

    The 100 companies are the largest on 2013-02-10 among those that were in the S&P 500 in 2021
    and traded throughout. That choice uses hindsight, which flatters any backtest.

    Parameters
    ----------
    tickers : str or iterable of str, optional
        The companies to load, in the order of the columns. By default all, alphabetically.
    data_home : path, optional
        The data folder. By default ``$AMBLE_DATA``, else the user's cache folder.
    progress : {"auto", True, False}, default="auto"
        Whether a download shows a bar; ``"auto"`` does after two seconds, if it can be seen.

    Returns
    -------
    Bunch
        ``dates`` (5402,) as ``datetime64[D]``, and ``data`` (5402, 1), the same as a column;
        ``target`` (5402, t), the prices in US dollars, two-dimensional even for one ticker;
        ``tickers``, a list; ``market_caps`` (t,) in US dollars on ``market_cap_date``; ``DESCR``.

    Raises
    ------
    OSError
        If a file is damaged, or is absent and cannot be downloaded.

    Examples
    --------
    >>> from amble.datasets import load_stocks
    >>> load_stocks(["AAPL", "KO"]).target.shape
    (5402, 2)
    """
    # Paths come from the registry alone: the caller's text is only ever a key.
    file_of = pinned_files("stocks/sp500_21y/DA-", "-T-2021-04-21.csv")
    chosen = _check_tickers(tickers, file_of)
    names = [_MARKET_CAP_FILE, *(file_of[ticker] for ticker in chosen)]
    cap_file, *price_files = fetch(names, data_home, progress)

    # The pinned files all have the same dates.
    dates = np.loadtxt(
        price_files[0].path, dtype="datetime64[D]", delimiter=",", skiprows=1, usecols=_DATE_COLUMN
    )
    prices = [
        np.loadtxt(file.path, delimiter=",", skiprows=1, usecols=_ADJUSTED_CLOSE_COLUMN)
        for file in price_files
    ]
    return bunch(
        f"Daily closes of S&P 500 companies in US dollars, {dates[0]} to {dates[-1]}, adjusted "
        f"for splits and dividends, and market caps on {_MARKET_CAP_DATE}. Only companies that "
        "survived to the end are included. Prices: Alpha Vantage, under its terms, collected by "
        "J. Varner (MIT licence). Market caps: Rufus Pollock and the Open Knowledge Foundation "
        "(ODC-PDDL).",
        data=dates[:, None].copy(),
        target=np.column_stack(prices),
        dates=dates,
        tickers=chosen,
        market_caps=np.array(_read_market_caps(cap_file.path, chosen)),
        market_cap_date=np.datetime64(_MARKET_CAP_DATE),
    )


def _check_tickers(tickers: object, known: Collection[str]) -> list[str]:
    if tickers is None:
        return sorted(known)
    if isinstance(tickers, str):
        tickers = [tickers]
    if not isinstance(tickers, Iterable):
        raise TypeError(f"tickers must be a string, a list of strings or None, got {tickers!r}.")
    chosen = [known_name("tickers entry", ticker, known) for ticker in tickers]
    if not chosen:
        raise ValueError("tickers is empty. Pass None to load every company.")
    if repeated := sorted({ticker for ticker in chosen if chosen.count(ticker) > 1}):
        raise ValueError(f"tickers names {', '.join(repeated)} more than once.")
    return chosen


def _read_market_caps(path: Path, tickers: list[str]) -> list[float]:
    with path.open(newline="", encoding="ascii") as stream:
        billions = {row["Symbol"]: row["Market Cap"] for row in csv.DictReader(stream)}
    return [float(billions[ticker]) * 1e9 for ticker in tickers]
