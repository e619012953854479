"""How often the search for hyperparameters ends far below the best of many starts.

Make choices on other problems than those that are reported: see ``outcomes``.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from harness import main, needs_data, report
from search_problems import SHAPES, SearchProblem, simulated

from amble import GPClassifier, GPRegressor
from amble.datasets import load_uci
from amble.kernels import RBF, Matern, MaternWalk, White
from amble.priors import Pooled

PROBLEMS = 240
REAL_SETS = ("airfoil", "concrete", "energy", "housing", "wine", "yacht", "kin40k", "protein")
# A miss ends this far below the reference in log likelihood, and has this many times its error.
LEAST_GAP, LEAST_RATIO = 5, 1.05
RESTARTS = 3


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


def attempt(problem, kernel, **settings):
    """The log likelihood, the error on the new rows, and whether the fit warned."""
    has_no_state = problem.X.shape[1] > 1 or problem.kernel == "RBF"
    solver = "vecchia" if len(problem.X) > 1000 and has_no_state else "auto"
    if problem.likelihood == "classes":
        model = GPClassifier(kernel, solver=solver)
    else:
        plain = {"hyperparameters": "best", "warp": None, **settings}
        model = GPRegressor(kernel, likelihood=problem.likelihood, solver=solver, **plain)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        model.fit(problem.X, problem.y)
    if problem.likelihood == "classes":
        predicted = model.predict_proba(problem.new)[:, 1]
    else:
        predicted = model.predict_latent(problem.new)
    error = np.sqrt(np.mean((predicted - problem.truth) ** 2))
    return model.log_marginal_likelihood_value_, error, bool(told)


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
    warned = [outcome.has_warned for outcome in group if not outcome.is_miss]
    report("simulated problems with no miss: % that warn", 100 * np.mean(warned), at_most=2)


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


if __name__ == "__main__":
    main(simulated_problems, real_sets)
