"""Penalised likelihood for a response with a location and a scale, each with its own terms.

Two steps alternate. Newton's method finds the coefficients for given smoothing parameters. Then the
smoothing parameters maximise the Laplace marginal likelihood with the information held fixed, which has the
fixed point of the extended Fellner-Schall iteration (Wood and Fasiolo 2017) and reaches it in a few rounds.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from geostpp.errors import InputError
from geostpp.numerics.newton import minimize
from geostpp.numerics.predictors import Family, Likelihood, Predictor, Term
from geostpp.numerics.smoothness import Choice, Quadratic
from geostpp.numerics.threads import few_threads
from geostpp.records import record

__all__ = ["Family", "PenalizedFit", "Term", "TermFit", "fit", "likelihood_ratio"]

_ROUNDS = 60
_SETTLED = 1e-4
"""The fall in minus twice the log marginal likelihood below which the smoothing parameters stay."""
_COLLAPSE = 1e14
"""The growth of the information in one value, from the start, at which its spread is taken to vanish."""
_STILL = 0.01
"""The squared move of the scale in a round, in standard errors, below which it has arrived."""


@record("term_fit")
@dataclass(frozen=True, eq=False)
class TermFit:
    """One term: ``parameter`` is 0 for the location and 1 for the scale, whose columns ``span`` picks out."""

    name: str
    parameter: int
    start: int
    stop: int
    edf: float
    smoothing: np.ndarray

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)


@record("penalized_fit")
@dataclass(frozen=True, eq=False)
class PenalizedFit:
    """Coefficients and their Bayesian covariance for the location and the scale, which are uncorrelated."""

    coefficients: tuple[np.ndarray, ...]
    covariances: tuple[np.ndarray, ...]
    terms: tuple[TermFit, ...]
    log_likelihood: float
    log_marginal: float
    test_df: float
    """The degrees of freedom that a likelihood-ratio test counts, which exceed the effective ones."""
    converged: bool

    @property
    def edf(self) -> float:
        return sum(term.edf for term in self.terms)

    @property
    def aic(self) -> float:
        return 2 * (self.edf - self.log_likelihood)

    def predictors(self, location: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return the 2-by-n linear predictors, given each parameter's terms' columns side by side."""
        return np.array([location @ self.coefficients[0], scale @ self.coefficients[1]])


def fit(family: Family, y: np.ndarray, location: Sequence[Term], scale: Sequence[Term]) -> PenalizedFit:
    """Fit a response. Each list of terms should hold an intercept, since smooths have none."""
    y = np.asarray(y, dtype=float)
    family.check(y)
    with few_threads(), np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        predictors = Predictor(location, "location"), Predictor(scale, "scale")
        needed = sum(each.unpenalized for each in predictors)
        if len(y) <= needed:
            raise InputError(f"{len(y)} values are too few for {needed} coefficients; use fewer terms")
        fits = _maxima(Likelihood(family, y, predictors))
    if not fits:
        raise InputError(
            "the likelihood has no maximum, as when the terms fit some of the values exactly; "
            "use fewer terms or smaller bases, above all for the scale"
        )
    return max(fits, key=lambda each: (each.converged, each.log_marginal))


def likelihood_ratio(smaller: PenalizedFit, larger: PenalizedFit) -> tuple[float, float, float]:
    """Return the statistic, degrees of freedom and p-value for two nested fits to the same values."""
    statistic = max(0.0, 2 * (larger.log_likelihood - smaller.log_likelihood))
    # Added terms can be smoothed away, and the rest then made smoother, so the difference may be negative.
    df = max(1.0, larger.test_df - smaller.test_df)
    return statistic, df, float(special.chdtrc(df, statistic))


@dataclass(frozen=True, eq=False)
class _Maximum:
    likelihood: Likelihood
    point: np.ndarray
    choices: list[Choice]
    converged: bool

    def improve(self, start: np.ndarray) -> np.ndarray | None:
        """Return a better point that a start leads to at the same smoothness, if it leads to one."""
        objective, factorize = self.likelihood.problem(self.choices)
        trial = minimize(objective, factorize, start, tolerance=0.05)
        return trial.point if trial.value < objective(self.point)[0] - 0.1 else None


def _maxima(likelihood: Likelihood) -> list[PenalizedFit]:
    fits, latest = [], None
    for start in likelihood.family.starts(likelihood.y, likelihood.predictors[0]):
        pairs = zip(likelihood.predictors, start, strict=True)
        point = np.concatenate([predictor.project(values) for predictor, values in pairs])
        with suppress(np.linalg.LinAlgError):
            better = latest.improve(point) if latest and latest.converged else point
            if better is not None:
                latest = _climb(likelihood, better)
                fits.append(_summarize(latest))
    return fits


def _climb(likelihood: Likelihood, point: np.ndarray) -> _Maximum:
    choices = [model.choose(tolerance=0.1)[0] for model in likelihood.quadratics(point, slack=0.5)]
    settled, first = False, likelihood.family.information(likelihood.linear(point))[0].max()
    for done in range(_ROUNDS):
        likelihood = likelihood.restricted(choices[0])
        optimum = minimize(*likelihood.problem(choices), point, tolerance=1e-9 if settled else 1e-4)
        point, move = optimum.point, likelihood.split(optimum.point - point)[1]
        weights = likelihood.family.information(likelihood.linear(point))[0]
        if not (np.isfinite(optimum.value) and weights.max() < _COLLAPSE * first):
            raise np.linalg.LinAlgError("the likelihood is unbounded")
        if settled or not optimum.converged:
            break
        models = likelihood.quadratics(point, slack=0.02)
        results = [model.choose(old.logs) for model, old in zip(models, choices, strict=True)]
        settled = sum(fall for _, fall in results) < _SETTLED and move @ models[1].information @ move < _STILL
        # Holding the information fixed can make the rounds overshoot in turn, which shorter steps cure.
        share = 1.0 if done < 12 else 0.4
        choices = [
            new if share == 1 else model.at(old.logs + share * (new.logs - old.logs))
            for model, old, (new, _) in zip(models, choices, results, strict=True)
        ]
    return _Maximum(likelihood, point, choices, bool(settled and optimum.converged))


def _summarize(maximum: _Maximum) -> PenalizedFit:
    likelihood, point = maximum.likelihood, maximum.point
    log_likelihood = float(likelihood.family.log_density(likelihood.y, likelihood.linear(point)).sum())
    coefficients, covariances, terms = [], [], []
    log_marginal, test_df = log_likelihood, 0.0
    for parameter, model in enumerate(likelihood.quadratics(point, slack=0)):
        predictor, choice = likelihood.predictors[parameter], model.at(maximum.choices[parameter].logs)
        covariance = choice.posterior.covariance()
        log_marginal -= choice.criterion / 2
        test_df += _test_df(model, choice, covariance)
        edf = predictor.expand(1 - covariance.diagonal() * (np.exp(choice.logs) @ model.penalties))
        coefficients.append(predictor.expand(model.coefficients))
        covariances.append(predictor.expand(predictor.expand(covariance).T))
        for name, span, rows in predictor.layout:
            smoothing = np.exp(choice.logs[rows])
            terms.append(TermFit(name, parameter, span.start, span.stop, float(edf[span].sum()), smoothing))
    return PenalizedFit(
        tuple(coefficients),
        tuple(covariances),
        tuple(terms),
        log_likelihood,
        log_marginal,
        test_df,
        maximum.converged,
    )


def _test_df(model: Quadratic, choice: Choice, covariance: np.ndarray) -> float:
    """Return tr(2F - FF), the mean of twice the gain in log-likelihood, plus the cost of the choice."""
    shrinkage = covariance * (np.exp(choice.logs) @ model.penalties)
    return len(covariance) - float((shrinkage * shrinkage.T).sum()) + model.selection_edf(choice)
