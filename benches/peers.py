"""Whole fits beside GPyTorch, tinygp, libKriging and egobox, each with its error.

All fit a constant mean and a squared exponential kernel with a length scale per column, in double
precision. That is the one kernel they share: libKriging's and egobox's Matern is a product over
the columns. egobox has no noise term, so beside it amble has none either.
"""

from functools import partial

import egobox
import gpytorch
import jax
import jax.numpy as jnp
import numpy as np
import pylibkriging
import tinygp
import torch
from dense import REAL_SETS, real_sample, relative_error
from harness import duration, main, needs_data, report, seconds
from scipy import optimize

from amble import GPRegressor
from amble.kernels import RBF

ROWS = 1000
# The peers that take a start get amble's: typical rows a length scale apart, and this much noise.
NOISE = 0.1

jax.config.update("jax_enable_x64", True)


def fit_amble(X, y, noise="learn"):
    return GPRegressor(RBF(ard=True), noise=noise).fit(X, y).predict


class ExactModel(gpytorch.models.ExactGP):
    def __init__(self, X, y):
        super().__init__(X, y, gpytorch.likelihoods.GaussianLikelihood())
        self.mean = gpytorch.means.ConstantMean()
        radial = gpytorch.kernels.RBFKernel(ard_num_dims=X.shape[1])
        self.kernel = gpytorch.kernels.ScaleKernel(radial)

    def forward(self, X):
        return gpytorch.distributions.MultivariateNormal(self.mean(X), self.kernel(X))


def fit_gpytorch(X, y):
    """By L-BFGS and Cholesky, which at this size beat its usual Adam and conjugate gradients."""
    X, y = torch.from_numpy(X), torch.from_numpy(y)
    model, exact = ExactModel(X, y).double(), gpytorch.settings.max_cholesky_size(len(y))
    model.kernel.base_kernel.lengthscale, model.likelihood.noise = X.shape[1] ** 0.5, NOISE
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    # Its loss is per row, so this is a gain of 0.01 in the log likelihood.
    stop = {"max_iter": 200, "tolerance_change": 0.01 / len(y)}
    search = torch.optim.LBFGS(model.parameters(), line_search_fn="strong_wolfe", **stop)

    def loss():
        search.zero_grad()
        value = -likelihood(model(X), y)
        value.backward()
        return value

    def predict(new):
        with exact, torch.no_grad(), gpytorch.settings.skip_posterior_variances():
            return model.eval()(torch.from_numpy(new)).mean.numpy()

    with exact:
        search.step(loss)
    return predict


def tiny_process(theta, X):
    """``theta`` is the mean, then the logarithms of the variance, the noise and the lengths."""
    radial = tinygp.transforms.Linear(jnp.exp(-theta[3:]), tinygp.kernels.ExpSquared())
    kernel, noise = jnp.exp(theta[1]) * radial, jnp.exp(theta[2])
    return tinygp.GaussianProcess(kernel, X, diag=noise, mean=theta[0])


@jax.jit
@jax.value_and_grad
def tiny_loss(theta, X, y):
    return -tiny_process(theta, X).log_probability(y)


def fit_tinygp(X, y):
    """It has no search of its own, so this is SciPy's L-BFGS-B. Compiling is not timed."""
    start = np.r_[0, 0, np.log(NOISE), np.full(X.shape[1], 0.5 * np.log(X.shape[1]))]
    bounds, options = [(-12, 12)] * len(start), {"ftol": 0.01 / len(y)}
    found = optimize.minimize(tiny_loss, start, (X, y), jac=True, bounds=bounds, options=options)
    return lambda new: np.asarray(tiny_process(found.x, X).predict(y, new))


def fit_libkriging(X, y):
    model = pylibkriging.Kriging("gauss", "nugget")
    start = {"theta": np.full((1, X.shape[1]), X.shape[1] ** 0.5)}
    model.fit(y, np.asfortranarray(X), parameters=start)
    return lambda new: model.predict(np.asfortranarray(new), False)[0].ravel()


def fit_egobox(X, y):
    kernel = egobox.CorrelationSpec.SQUARED_EXPONENTIAL
    return egobox.Gpx.builder(corr_spec=kernel, seed=0).fit(X, y).predict


def compare(name, peers, ours=fit_amble):
    X, y, X_test, y_test = real_sample(name, ROWS)
    # libKriging cannot take a constant column.
    varies = np.ptp(X, axis=0) > 0
    X, X_test = np.ascontiguousarray(X[:, varies]), np.ascontiguousarray(X_test[:, varies])
    tiny_loss(np.zeros(X.shape[1] + 3), X, y)
    for peer, fit in peers.items():
        times, fitted = zip(*(seconds(partial(each, X, y)) for each in (ours, fit)), strict=True)
        errors = [relative_error(predict(X_test), y_test) for predict in fitted]
        report(
            f"{name}, {ROWS} rows: times faster than {peer}",
            times[1] / times[0],
            detail=f"{duration(times[0])} and {duration(times[1])}; "
            f"RMSE {errors[0]:.3f} and {errors[1]:.3f}",
        )


def noisy():
    needs_data()
    for name in REAL_SETS:
        compare(
            name, {"GPyTorch": fit_gpytorch, "tinygp": fit_tinygp, "libKriging": fit_libkriging}
        )


def exact():
    """kin40k comes from a simulation, with next to no noise."""
    needs_data()
    compare("kin40k", {"egobox": fit_egobox}, partial(fit_amble, noise=0))


if __name__ == "__main__":
    main(noisy, exact)
