"""Whole fits beside GPyTorch, tinygp, libKriging and egobox, each with its error.

All fit a constant mean and a squared exponential kernel with a length scale per column, in double
precision. That is the one kernel they share: libKriging's and egobox's Matern is a product over
the columns. egobox has no noise term, so beside it amble has none either.
"""

from contextlib import nullcontext
from functools import partial

import egobox
import gpytorch
import jax
import jax.numpy as jnp
import numpy as np
import pylibkriging
import tinygp
import torch
from contest import best_fit, both_errors, both_times, compared, trial
from dense import REAL_SETS, real_sample, relative_error
from harness import main, needs_data, report
from results import DEFAULTS, TIE
from stopping import exact_gain, minimized, relative

from amble import GPRegressor
from amble.kernels import RBF

ROWS = 1000
# The peers that take a start get amble's: typical rows a length scale apart, and this much noise.
NOISE = 0.1
GAIN = exact_gain(ROWS)

jax.config.update("jax_enable_x64", True)


class ExactModel(gpytorch.models.ExactGP):
    def __init__(self, X, y):
        super().__init__(X, y, gpytorch.likelihoods.GaussianLikelihood())
        self.mean = gpytorch.means.ConstantMean()
        radial = gpytorch.kernels.RBFKernel(ard_num_dims=X.shape[1])
        self.kernel = gpytorch.kernels.ScaleKernel(radial)

    def forward(self, X):
        return gpytorch.distributions.MultivariateNormal(self.mean(X), self.kernel(X))


def fit_gpytorch(X, y, log_likelihood, search, is_exact=True):
    X, y = torch.from_numpy(X), torch.from_numpy(y)
    model = ExactModel(X, y).double()
    solver = gpytorch.settings.max_cholesky_size(len(y)) if is_exact else nullcontext()
    model.kernel.base_kernel.lengthscale, model.likelihood.noise = X.shape[1] ** 0.5, NOISE
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)

    def loss():
        model.zero_grad()
        value = -likelihood(model(X), y)
        value.backward()
        return value.detach()

    def predict(new):
        with solver, torch.no_grad(), gpytorch.settings.skip_posterior_variances():
            return model.eval()(torch.from_numpy(new)).mean.numpy()

    torch.manual_seed(0)
    with solver:
        # Its loss is per row.
        search(model.parameters(), loss, GAIN / len(y))
    return predict


def by_lbfgs(parameters, loss, gain):
    stop = {"max_iter": 200, "tolerance_change": gain}
    torch.optim.LBFGS(parameters, line_search_fn="strong_wolfe", **stop).step(loss)


def by_adam(parameters, loss, gain):
    """The rate and the 50 steps of its tutorial. A step may lose, and that does not end it."""
    search, last = torch.optim.Adam(parameters, lr=0.1), np.inf
    for _ in range(50):
        value = float(search.step(loss))
        if abs(last - value) < gain:
            break
        last = value


def tiny_process(theta, X):
    """``theta`` is the mean, then the logarithms of the variance, the noise and the lengths."""
    radial = tinygp.transforms.Linear(jnp.exp(-theta[3:]), tinygp.kernels.ExpSquared())
    kernel, noise = jnp.exp(theta[1]) * radial, jnp.exp(theta[2])
    return tinygp.GaussianProcess(kernel, X, diag=noise, mean=theta[0])


@jax.jit
@jax.value_and_grad
def tiny_loss(theta, X, y):
    return -tiny_process(theta, X).log_probability(y)


def fit_tinygp(X, y, log_likelihood, method):
    """It has no search of its own, so this is SciPy's. Compiling is not timed."""
    start = np.r_[0, 0, np.log(NOISE), np.full(X.shape[1], 0.5 * np.log(X.shape[1]))]
    bounds = [(-12, 12)] * len(start) if method == "L-BFGS-B" else None
    theta, _ = minimized(lambda theta: tiny_loss(theta, X, y), start, bounds, GAIN, method)
    return lambda new: np.asarray(tiny_process(theta, X).predict(y, new))


def fit_libkriging(X, y, log_likelihood, has_start=False, **options):
    # It divides this tolerance by 1e-13, and its L-BFGS-B multiplies that by the machine's epsilon.
    tolerance = relative(GAIN, log_likelihood) * 1e-13 / np.finfo(float).eps
    pylibkriging.Optim.set_objective_rel_tolerance(tolerance)
    model = pylibkriging.Kriging("gauss", "nugget")
    start = {"theta": np.full((1, X.shape[1]), X.shape[1] ** 0.5)} if has_start else {}
    model.fit(y, np.asfortranarray(X), parameters=start, **options)
    return lambda new: model.predict(np.asfortranarray(new), False)[0].ravel()


def fit_egobox(X, y, log_likelihood, **options):
    """It takes no tolerance, so its searches end by its own rule or at their cap on evaluations."""
    kernel = egobox.CorrelationSpec.SQUARED_EXPONENTIAL
    return egobox.Gpx.builder(corr_spec=kernel, seed=0, **options).fit(X, y).predict


# By name: the fit, which is told amble's log likelihood, and its settings.
PEERS = {
    "GPyTorch": (
        fit_gpytorch,
        {
            "L-BFGS": {"search": by_lbfgs},
            "Adam": {"search": by_adam},
            "Adam, conjugate gradients": {"search": by_adam, "is_exact": False},
        },
    ),
    "tinygp": (fit_tinygp, {name: {"method": name} for name in ("L-BFGS-B", "BFGS")}),
    "libKriging": (
        fit_libkriging,
        {DEFAULTS: {}, "amble's start": {"has_start": True}, "normalised": {"normalize": True}},
    ),
    "egobox": (
        fit_egobox,
        {
            DEFAULTS: {},
            "one restart": {"theta_n_start": 1},
            "one restart, 25 evaluations": {"theta_n_start": 1, "theta_max_eval": 25},
        },
    ),
}


def compare(name, peers, noise="learn"):
    X, y, X_test, y_test = real_sample(name, ROWS)
    # libKriging cannot take a constant column.
    varies = np.ptp(X, axis=0) > 0
    X, X_test = np.ascontiguousarray(X[:, varies]), np.ascontiguousarray(X_test[:, varies])
    tiny_loss(np.zeros(X.shape[1] + 3), X, y)
    model = GPRegressor(RBF(ard=True), noise=noise)

    def error(predict):
        return relative_error(predict(X_test), y_test)

    for peer in peers:
        fit, settings = PEERS[peer]
        # A library's first fit may load more of it.
        for first in model.fit, partial(fit, log_likelihood=1, **next(iter(settings.values()))):
            first(X[:50], y[:50])
        ours = trial(lambda: model.fit(X, y).predict, error)
        theirs = best_fit(partial(fit, X, y, model.log_marginal_likelihood()), error, settings, TIE)
        report(
            f"{name}, {ROWS} rows: times faster than {peer}",
            theirs.seconds / ours.seconds,
            detail=f"{both_times(ours, theirs)}; RMSE {both_errors(ours, theirs)}",
            versus=[compared("Exact fit", peer, "RMSE", ours, theirs)],
        )


def noisy():
    needs_data()
    for name in REAL_SETS:
        compare(name, ("GPyTorch", "tinygp", "libKriging"))


def exact():
    """kin40k comes from a simulation, with next to no noise."""
    needs_data()
    compare("kin40k", ("egobox",), noise=0)


if __name__ == "__main__":
    main(noisy, exact)
