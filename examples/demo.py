"""Forecasts a share price with a walk kernel and with RBF, and scores both on held-out days."""

from pathlib import Path

import numpy as np
from matplotlib import cbook
from matplotlib.figure import Figure

from amble import GPRegressor
from amble.kernels import RBF

HELD_OUT_DAYS = 250

prices = cbook.get_sample_data("goog.npz")["price_data"]
dates, log_price = prices["date"], np.log(prices["adj_close"])
seen, unseen = slice(None, -HELD_OUT_DAYS), slice(-HELD_OUT_DAYS, None)
models = {"MaternWalk (the default)": GPRegressor(), "RBF": GPRegressor(RBF())}

print(f"Google's log share price: {len(dates[seen])} days seen, {HELD_OUT_DAYS} forecast\n")
print(f"{'kernel':26}{'RMSE':>7}{'NLL':>8}{'inside the 95% band':>22}")
figure = Figure(figsize=(10, 3.6), layout="constrained")
panels = figure.subplots(1, 2, sharey=True)
for ax, (name, model) in zip(panels, models.items(), strict=True):
    model.fit(dates[seen], log_price[seen])
    mean, std = model.predict(dates, return_std=True, include_noise=True)
    error, spread = (log_price - mean)[unseen], std[unseen]
    nll = np.mean(0.5 * np.log(2 * np.pi * spread**2) + 0.5 * (error / spread) ** 2)
    inside = np.mean(np.abs(error) < 1.96 * spread)
    print(f"{name:26}{np.sqrt(np.mean(error**2)):7.3f}{nll:8.2f}{inside:22.0%}")

    ax.fill_between(dates, mean - 1.96 * std, mean + 1.96 * std, alpha=0.2, label="95% band")
    ax.plot(dates[unseen], mean[unseen], label="forecast")
    ax.plot(dates[seen], log_price[seen], color="black", linewidth=0.7, label="seen")
    ax.plot(dates[unseen], log_price[unseen], color="tab:red", linewidth=0.7, label="held out")
    ax.set_title(name)
    ax.tick_params(axis="x", labelrotation=30)
panels[0].set_ylabel("log price")
panels[0].legend(loc="upper left")

picture = Path("out/demo.png")
picture.parent.mkdir(exist_ok=True)
figure.savefig(picture, dpi=100)
print(f"\nSaved {picture}")
