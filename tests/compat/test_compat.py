"""scikit-learn's kernels in amble, amble's in scikit-learn, and the drop-in regressor."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from sklearn import gaussian_process
from sklearn.gaussian_process import kernels as sk
from sklearn.kernel_ridge import KernelRidge
from sklearn.svm import SVC
from threadpoolctl import threadpool_info

from amble import GPClassifier, GPRegressor, compat, kernels


class Laplacian(sk.StationaryKernelMixin, sk.NormalizedKernelMixin, sk.Kernel):
    def __init__(self, rate=0.7):
        self.rate = rate

    hyperparameter_rate = sk.Hyperparameter("rate", "numeric", (1e-3, 1e3))

    def __call__(self, X, Y=None, eval_gradient=False):
        exponent = -self.rate * self.distances(X, X if Y is None else Y)
        matrix = np.exp(exponent)
        return (matrix, (exponent * matrix)[..., None]) if eval_gradient else matrix

    def distances(self, X, Y):
        return np.abs(X[:, None] - Y[None]).sum(axis=-1)


class Letters(Laplacian):
    """Over strings: compares how often each letter occurs."""

    requires_vector_input = False

    def distances(self, X, Y):
        counts = (np.array([[word.count(c) for c in "abc"] for word in words]) for words in (X, Y))
        return super().distances(*counts)

    def diag(self, X):
        return np.ones(len(X))


BUILT_IN = [
    2.0 * sk.RBF([0.7, 1.5]) + sk.WhiteKernel(0.2),
    sk.Matern(0.8, nu=0.5) + sk.Matern([1, 2], nu=2.5) * sk.Matern(3.0, "fixed", nu=np.inf),
    sk.RationalQuadratic(0.7, 2.0) ** 1.5 + 0.3,
    (sk.DotProduct(0.6) + sk.WhiteKernel(0.3)) ** 2,
    sk.DotProduct(0.0, "fixed") * sk.ConstantKernel(2.0, "fixed") + sk.RBF([1.0]),
    0.01 * sk.ExpSineSquared(1.3, 2.1) + sk.WhiteKernel(1.0),
]
CALLED_BACK = [
    sk.PairwiseKernel(0.5, "fixed", "rbf") * 2.0,
    2.0 * Laplacian() + sk.WhiteKernel(0.1),
]


def pair(kernel, **options):
    return (m.GaussianProcessRegressor(kernel, **options) for m in (compat, gaussian_process))


@pytest.mark.parametrize("kernel", BUILT_IN + CALLED_BACK, ids=str)
@pytest.mark.parametrize("rows", [30, 300])
def test_any_kernel_gives_scikit_learns_numbers(rng, kernel, rows):
    X, y = reference.smooth_problem(rng, rows)
    options = {"alpha": rng.uniform(0.1, 0.2, rows), "optimizer": None, "normalize_y": True}
    ours, theirs = (model.fit(X, np.c_[y, 5 * y**2]) for model in pair(kernel, **options))
    for a, b in zip(
        *(m.log_marginal_likelihood(kernel.theta + 0.1, True) for m in (ours, theirs)), strict=True
    ):
        assert_allclose(a, b, rtol=1e-8, atol=1e-8)
    for option in ("return_std", "return_cov"):
        for a, b in zip(
            *(m.predict(X[:40] + 0.1, **{option: True}) for m in (ours, theirs)), strict=True
        ):
            assert_allclose(a, b, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("kernel", BUILT_IN, ids=str)
def test_built_in_kernels_are_never_called(rng, kernel, monkeypatch):
    for name in ("RBF", "Matern", "RationalQuadratic", "DotProduct", "ExpSineSquared"):
        monkeypatch.setattr(getattr(sk, name), "__call__", None)
    model = GPRegressor(kernel, optimize=False).fit(*reference.smooth_problem(rng))
    assert type(model.kernel_) is type(kernel)
    assert model.kernel_ == kernel


def test_a_fit_finds_the_same_optimum(rng):
    X, y = reference.smooth_problem(rng, 60)
    kernel = 1.0 * sk.Matern([1, 1], nu=1.5) + sk.WhiteKernel()
    ours, theirs = (m.fit(X, y) for m in pair(kernel, n_restarts_optimizer=1, random_state=0))
    for name in ("L_", "alpha_", "log_marginal_likelihood_value_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-3, atol=1e-4)
    assert inspect.signature(type(ours)) == inspect.signature(type(theirs))
    assert_allclose(pickle.loads(pickle.dumps(ours)).predict(X), ours.predict(X))
    native = GPRegressor(kernel, trend="zero").fit(X, y)
    assert native.log_marginal_likelihood_value_ > theirs.log_marginal_likelihood_value_ - 1e-3
    assert_allclose(native.noise_, theirs.kernel_.k2.noise_level, rtol=0.02)


def classifiers(kernel, **options):
    return (m.GaussianProcessClassifier(kernel, **options) for m in (compat, gaussian_process))


@pytest.mark.parametrize("kernel", BUILT_IN + CALLED_BACK, ids=str)
@pytest.mark.parametrize("options", [{}, {"max_iter_predict": 2, "warm_start": True}], ids=str)
def test_the_classifier_gives_scikit_learns_likelihood(rng, kernel, options):
    X, y = reference.smooth_problem(rng, 150, noise=0.5)
    ours, theirs = (m.fit(X, y > 0) for m in classifiers(kernel, optimizer=None, **options))
    found = (np.hstack(m.log_marginal_likelihood(kernel.theta + 0.3, True)) for m in (ours, theirs))
    assert_allclose(*found, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(
    ("edges", "strategy"), [([0], "rest"), ([-0.5, 0.5], "rest"), ([-0.5, 0.5], "one")]
)
def test_the_classifier_finds_the_same_optimum(rng, edges, strategy):
    X, y = reference.smooth_problem(rng, 80, noise=0.4)
    models = classifiers(1.0 * sk.RBF(), multi_class=f"one_vs_{strategy}")
    ours, theirs = (model.fit(X, np.digitize(y, edges)) for model in models)
    ours = pickle.loads(pickle.dumps(ours))
    assert vars(ours).keys() == vars(theirs).keys()
    assert inspect.signature(type(ours)) == inspect.signature(type(theirs))
    assert_allclose(ours.kernel_.theta, theirs.kernel_.theta, atol=1e-4)
    assert_allclose(ours.log_marginal_likelihood(), theirs.log_marginal_likelihood())
    method = "predict_proba" if strategy == "rest" else "predict"
    assert_allclose(getattr(ours, method)(X + 0.1), getattr(theirs, method)(X + 0.1), atol=1e-5)


def test_a_kernel_over_strings(rng):
    words = ["".join(rng.choice(list("abc"), rng.integers(1, 8))) for _ in range(50)]
    y = np.array([word.count("a") - word.count("c") for word in words]) + 0.3 * rng.normal(size=50)
    kernel = 1.0 * Letters() + sk.WhiteKernel()
    ours, theirs = (model.fit(words, y) for model in pair(kernel))
    new = ["aab", "cccc"]
    assert_allclose(ours.predict(new, True), theirs.predict(new, True), atol=1e-4)
    model = GPRegressor(theirs.kernel_, trend="zero", optimize=False).fit(words[:30], y[:30])
    model = pickle.loads(pickle.dumps(model.update(words[30:], y[30:])))
    assert_allclose(model.predict(new, True, include_noise=True), theirs.predict(new, True))
    assert GPClassifier(kernels.Constant() * Letters()).fit(words, y > 0).score(words, y > 0) > 0.8
    assert GPRegressor(kernels.Constant() * Letters()).fit(words, y).score(words, y) > 0.9


def test_an_error_in_a_users_kernel_arrives_intact(rng):
    class Broken(Laplacian):
        def distances(self, X, Y):
            raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine"):
        GPRegressor(kernels.RBF() + Broken()).fit(*reference.smooth_problem(rng, 300))


def test_amble_kernels_inside_scikit_learn(rng):
    X, y = reference.smooth_problem(rng, 60)
    ours, theirs = kernels.Matern([1.0, 1.0], variance=1.0), sk.Matern([1.0, 1.0]) * 1.0
    for make in (
        lambda kernel: (
            gaussian_process.GaussianProcessRegressor(kernel, alpha=0.01).fit(X, y).predict
        ),
        lambda kernel: KernelRidge(kernel=kernel).fit(X, y).predict,
        lambda kernel: SVC(kernel=kernel).fit(X, y > 0).decision_function,
    ):
        assert_allclose(make(ours)(X + 0.1), make(theirs)(X + 0.1), atol=1e-4)


@pytest.mark.parametrize(("kind", "file"), [("Regressor", "gpr"), ("Classifier", "gpc")])
def test_scikit_learns_own_test_suite(tmp_path, kind, file):
    """All of the installed file, with the class replaced. No test is left out."""
    script = (
        "import sys, pytest, sklearn.gaussian_process as module, amble.compat\n"
        f"module.GaussianProcess{kind} = amble.compat.GaussianProcess{kind}\n"
        f"suite = 'sklearn.gaussian_process.tests.test_{file}'\n"
        "code = pytest.main(['-q', '--disable-warnings', '--pyargs', suite])\n"
        f"assert sys.modules[suite].GaussianProcess{kind}.__module__ == 'amble.compat'\n"
        "sys.exit(code)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr


def test_a_large_fit_matches_scikit_learns_and_gives_blas_its_threads_back(rng):
    X = rng.uniform(0, 5, (300, 1))
    y = np.sin(X[:, 0]) + rng.normal(0, 0.2, 300)
    kernel, before = sk.RBF() + sk.WhiteKernel(), threadpool_info()
    ours = compat.GaussianProcessRegressor(kernel).fit(X, y)
    assert threadpool_info() == before
    theirs = gaussian_process.GaussianProcessRegressor(kernel).fit(X, y)
    assert_allclose(ours.kernel_.theta, theirs.kernel_.theta, atol=1e-5)


EDITS = {
    "alpha": lambda gp, X: gp.set_params(alpha=0.5),
    "length scale": lambda gp, X: setattr(gp.kernel_, "length_scale", 0.9),
    "kernel": lambda gp, X: setattr(gp, "kernel_", sk.Matern(0.1)),
    "theta": lambda gp, X: gp.log_marginal_likelihood([-0.2], clone_kernel=False),
    "shared rows": lambda gp, X: np.add(X, 0.3, out=X),
    "weights": lambda gp, X: setattr(gp, "alpha_", 2 * gp.alpha_),
}


@pytest.mark.parametrize("edit", EDITS)
def test_edits_after_a_fit_are_followed_as_in_scikit_learn(edit):
    answers, new = [], [[2.2], [7.0]]
    for model in pair(sk.RBF(), alpha=0.3, optimizer=None, copy_X_train=False):
        X = np.linspace(0, 5, 12)[:, None]
        model.fit(X, np.sin(X[:, 0])).predict(new, return_std=True)
        model.log_marginal_likelihood([0.1])
        EDITS[edit](model, X)
        for gp in model, pickle.loads(pickle.dumps(model)):
            moments = *gp.predict(new, return_std=True), *gp.predict(new, return_cov=True)[1]
            answers.append(np.hstack([*moments, *gp.log_marginal_likelihood([0.1], True)]))
    assert_allclose(answers[:2], answers[2:], rtol=1e-8)
