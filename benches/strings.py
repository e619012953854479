"""String kernels on the experiments of Samo and Roberts (2016), sections 6.1 and 6.2."""

from functools import partial

import numpy as np
from contest import Trial, compared, winner
from dense import amble_likelihood, problem
from harness import best_of, duration, main, needs_data, report, seconds
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk
from sklearn.model_selection import KFold

from amble import GPRegressor, datasets
from amble.kernels import Matern, MembraneKernel, Periodic, StringKernel


def local_patterns():
    strings = StringKernel(Periodic(), n_strings=2)
    unit = best_of({"dense": amble_likelihood(Matern(nu=2.5, ard=True), *problem(2000))})["dense"]
    for name, limit in (("f0", 0.02), ("f1", 0.01), ("f2", None), ("f3", None)):
        data = datasets.make_local_patterns(name)
        model = GPRegressor(strings if limit else MembraneKernel([strings, strings], "product"))
        elapsed, _ = seconds(lambda model=model, data=data: model.fit(data.data, data.target))
        found = [model.kernel_] if limit else model.kernel_.kernels
        detail = "boundary at " + ", ".join(f"{string.boundaries[1]:.4f}" for string in found)
        detail += f"; converged_ is {model.converged_}"
        error = np.abs(model.predict(data.X_test) - data.y_test).mean()
        report(f"{name}: mean absolute error", error, at_most=limit or 1e-3, detail=detail)
        if not limit:
            report(
                f"{name}: time over a dense gradient's on 2000 rows",
                elapsed / unit,
                at_most=20,
                detail=duration(elapsed),
            )


def motorcycle():
    """Nothing is timed, so scikit-learn's search runs to its own, tighter end."""
    needs_data()
    data = datasets.load_motorcycle()

    def scores(model, **options):
        errors, stds = [], []
        for train, test in KFold(10, shuffle=True, random_state=0).split(data.data):
            model.fit(data.data[train], data.target[train])
            mean, std = model.predict(data.data[test], return_std=True, **options)
            errors, stds = np.r_[errors, data.target[test] - mean], np.r_[stds, std]
        return np.mean(0.5 * np.log(2 * np.pi * stds**2) + 0.5 * (errors / stds) ** 2), np.mean(
            errors**2
        )

    ours = scores(
        GPRegressor(StringKernel(Matern(), n_strings=4), noise="per_string"), include_noise=True
    )
    kernels = {
        "Matérn 3/2": sk.Matern(5.0),
        "Matérn 5/2": sk.Matern(5.0, nu=2.5),
        "RBF": sk.RBF(5.0),
    }
    theirs = {
        name: scores(GaussianProcessRegressor(1.0 * kernel + sk.WhiteKernel(), normalize_y=True))
        for name, kernel in kernels.items()
    }
    density = winner({name: Trial(np.exp(it[0])) for name, it in theirs.items()})
    squares = winner({name: Trial(it[1]) for name, it in theirs.items()})
    against = partial(compared, "Motorcycle", "scikit-learn")
    report(
        "motorcycle, 10-fold: negative log density",
        ours[0],
        at_most=4.4,
        peers={"scikit-learn": np.log(density.error)},
        versus=[against("likelihood per row", Trial(np.exp(ours[0])), density)],
    )
    report(
        "motorcycle: MSE over scikit-learn's",
        ours[1] / squares.error,
        at_most=1.05,
        detail=f"{ours[1]:.0f} and {squares.error:.0f}",
        versus=[against("MSE", Trial(ours[1]), squares)],
    )


if __name__ == "__main__":
    main(local_patterns, motorcycle)
