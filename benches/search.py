"""How often the search for hyperparameters ends far below the best of many starts.

Make choices on other problems than those that are reported: see ``outcomes``.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from harness import LARGEST_UCI, main, needs_data, report
from scipy.optimize import minimize
from search_problems import SHAPES, SearchProblem, faint, simulated, with_strays

from amble import GPClassifier, GPRegressor
from amble.datasets import list_uci, load_uci
from amble.kernels import RBF, Matern, MaternWalk, White
from amble.priors import Pooled

PROBLEMS = 240
REAL_SETS = ("airfoil", "concrete", "energy", "housing", "wine", "yacht", "kin40k", "protein")
# A miss ends this far below the reference in log likelihood, and has this many times its error.
LEAST_GAP, LEAST_RATIO = 5, 1.05
RESTARTS = 3
# The shapes that each of the kernels can express, so that a warning about them is a false alarm.
CLEAN = ("slow", "weak columns")


@dataclass(frozen=True)
class Outcome:
    problem: SearchProblem
    # The reference's log likelihood less the fit's, and the fit's error over the reference's.
    gap: float
    ratio: float
    has_warned: bool

    @property
    def is_miss(self):
        return self.gap > LEAST_GAP and self.ratio > LEAST_RATIO


def kernel_of(problem, scales):
    """With no scales, as a user would give it."""
    if problem.kernel == "RBF":
        return RBF(scales, ard=True)
    if problem.kernel == "Matérn 5/2":
        return Matern(scales, nu=2.5, ard=True)
    if scales is None:
        return None
    prior = Pooled(0.7 if problem.likelihood == "classes" else 1.5)
    return MaternWalk(scales, nu=0.5, ard=True).with_prior(length_scale=prior)


def warns(fit, X, y):
    with warnings.catch_warnings(record=True, action="always") as told:
        fit(X, y)
    return bool(told)


def model_of(problem, kernel, **settings):
    """With one search, and nothing after it."""
    has_no_state = problem.X.shape[1] > 1 or problem.kernel == "RBF"
    solver = "vecchia" if len(problem.X) > 1000 and has_no_state else "auto"
    if problem.likelihood == "classes":
        model = GPClassifier(kernel, solver=solver)
        # The release that previous_release.py times has no ensemble.
        return model.set_params(ensemble=None) if hasattr(model, "ensemble") else model
    plain = {"hyperparameters": "best", "warp": None, **settings}
    return GPRegressor(kernel, likelihood=problem.likelihood, solver=solver, **plain)


def attempt(problem, kernel, **settings):
    """The log likelihood, the error on the new rows, and whether the fit warned."""
    model = model_of(problem, kernel, **settings)
    has_warned = warns(model.fit, problem.X, problem.y)
    if problem.likelihood == "classes":
        predicted = model.predict_proba(problem.new)[:, 1]
    else:
        predicted = model.predict_latent(problem.new)
    error = np.sqrt(np.mean((predicted - problem.truth) ** 2))
    return model.log_marginal_likelihood_value_, error, has_warned


def other_attempts(problem):
    """From the signal's own scales, and three times those. Gaussian fits also get random starts."""
    is_gaussian = problem.likelihood == "gaussian"
    if problem.scales is not None:
        for factor in (1, 3):
            kernel = kernel_of(problem, factor * problem.scales)
            yield attempt(problem, kernel + White(problem.noise) if is_gaussian else kernel)
    if is_gaussian:
        yield attempt(problem, kernel_of(problem, None), n_restarts=RESTARTS)


def judged(problem):
    ours = attempt(problem, kernel_of(problem, None))
    best = max(ours, *other_attempts(problem))
    outcome = Outcome(problem, best[0] - ours[0], ours[1] / best[1], ours[2])
    if outcome.is_miss:
        print(
            f"({problem}: {outcome.gap:.0f} below, {outcome.ratio:.2f} times the error)", flush=True
        )
    return outcome


def outcomes(seed):
    """The figures are those of seed 0."""
    return [judged(simulated(seed, number)) for number in range(PROBLEMS)]


def report_misses(title, group, at_most=None):
    misses = [outcome for outcome in group if outcome.is_miss]
    silent = sum(not outcome.has_warned for outcome in misses)
    detail = f"{len(misses)} of {len(group)}" + f"; {silent} with no warning" * bool(misses)
    share = 100 * len(misses) / len(group)
    report(f"{title}: % that miss the optimum", share, at_most=at_most, detail=detail)


def simulated_problems():
    group = outcomes(seed=0)
    report_misses("all simulated problems", group, at_most=2)
    for shape in (shape.__name__.replace("_", " ") for shape in SHAPES):
        report_misses(f"signals, {shape}", [it for it in group if it.problem.shape == shape])
    for title, is_clean, at_most in ("slow signals", True, 2), ("the other signals", False, None):
        warned = [it.has_warned for it in group if (it.problem.shape in CLEAN) == is_clean]
        report_share(f"{title}: % that warn", warned, at_most)


def report_share(what, are_so, at_most=None):
    detail = f"{sum(are_so)} of {len(are_so)}"
    report(what, 100 * np.mean(are_so), at_most=at_most, detail=detail)


def polished(problem):
    """Against L-BFGS, which goes on from where the fit ended with exact gradients and no bounds."""
    model = GPRegressor(kernel_of(problem, None))
    has_warned = warns(model.fit, problem.X, problem.y)

    def cost(theta):
        return tuple(-part for part in model.log_marginal_likelihood(theta, eval_gradient=True))

    path, options = [model.theta_], {"maxfun": 25}
    minimize(cost, model.theta_, jac=True, method="L-BFGS-B", options=options, callback=path.append)
    error = np.sqrt(np.mean((model.predict(problem.new) - problem.truth) ** 2))
    # It may run on to a variance so large that no accurate posterior exists.
    for *scales, variance, noise in np.exp(path[::-1]):
        kernel = Matern(scales, nu=2.5, variance=variance) + White(noise)
        with suppress(ValueError):
            height, least_error, has_jitter = attempt(problem, kernel, optimize=False)
            if not has_jitter:
                break
    gap = height - model.log_marginal_likelihood_value_
    return Outcome(problem, gap, error / least_error, has_warned)


def faint_columns():
    group = [polished(faint(0, number)) for number in range(48)]
    report_misses("five faint columns of eight", group, at_most=2)
    report_share("the same: % that end more than 5 lower", [it.gap > LEAST_GAP for it in group])


def stray_inputs():
    problems = (simulated(0, number) for number in range(PROBLEMS))
    rng, are_worse = np.random.default_rng(0), []
    for problem in (it for it in problems if it.shape in CLEAN and len(it.X) <= 4000):
        both = problem, with_strays(problem, rng)
        clean, spoilt = (attempt(it, kernel_of(problem, None))[1] for it in both)
        are_worse.append(spoilt > 1.5 * clean)
    report_share("up to three stray inputs: % whose error grows by half", are_worse)


def real_sets():
    needs_data()
    group = []
    for name in REAL_SETS:
        data = load_uci(name)
        chosen = np.random.default_rng(0).permutation(len(data.y_train))[:1000]
        rows = data.X_train[chosen], data.y_train[chosen], data.X_test, data.y_test
        for kernel in ("default", "Matérn 5/2", "RBF"):
            group.append(judged(SearchProblem(name, kernel, "gaussian", *rows)))
    report_misses("eight UCI sets under three kernels", group, at_most=2)


def real_warnings():
    needs_data()
    warned, names = [], sorted(set(list_uci()) - LARGEST_UCI)
    for name in names:
        data = load_uci(name)
        order = np.random.default_rng(0).permutation(len(data.y_train))
        for rows in (order[:150], order[:500], order[:2000]):
            if warns(GPRegressor().fit, data.X_train[rows], data.y_train[rows]):
                warned.append(f"{name} at {len(rows)} rows")
    what = f"the default on {len(names)} UCI sets, at up to 150, 500 and 2000 rows: % that warn"
    report(what, 100 * len(warned) / (3 * len(names)), at_most=2, detail="; ".join(warned))


if __name__ == "__main__":
    main(simulated_problems, faint_columns, stray_inputs, real_sets, real_warnings)
