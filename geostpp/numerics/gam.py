"""Generalised additive models (GAM) for a location and a scale, with smoothness chosen by REML.

The coefficients β maximise the penalised log likelihood l(β) - Σ λ_j β'S_j β / 2. Every penalty S_j is
diagonal, so ``penalties`` has a row for each smoothing parameter λ_j and a column for each coefficient.

Two steps alternate. Newton's method finds the coefficients for given smoothing parameters. Then the
smoothing parameters maximise the Laplace marginal likelihood with the information held fixed, which has the
fixed point of the extended Fellner-Schall iteration (Wood and Fasiolo 2017) and reaches it in a few rounds.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import chdtrc

from geostpp.errors import InputError
from geostpp.numerics.newton import Objective, Solver, minimize
from geostpp.numerics.threads import few_threads
from geostpp.records import record

_LONGEST_STEP = 4.0
_FLAT, _FREE = 1e5, 1e-5
"""Ratios of penalty to information beyond which a fit no longer changes."""
_ROWS = 512
_ROUNDS = 60
_SETTLED = 1e-4
"""The fall in minus twice the log marginal likelihood below which the smoothing parameters stay."""
_COLLAPSE = 1e14
"""The growth of the information in one value, from the start, at which its spread is taken to vanish."""
_STILL = 0.01
"""The squared move of the scale in a round, in standard errors, below which it has arrived."""


class PenalizedCholesky:
    """The Cholesky factor of the information plus a diagonal penalty."""

    def __init__(self, information: np.ndarray, ridge: np.ndarray) -> None:
        self.root, failed = lapack.dpotrf(information + np.diag(ridge), lower=True)
        if failed or not np.isfinite(self.root.diagonal()).all():
            raise np.linalg.LinAlgError("the penalised information is not positive definite")
        self.log_determinant = 2 * float(np.log(self.root.diagonal()).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        return lapack.dpotrs(self.root, right, lower=True)[0]

    def covariance(self) -> np.ndarray:
        lower = lapack.dpotri(self.root, lower=True)[0]
        return lower + np.tril(lower, -1).T


@dataclass(frozen=True, eq=False)
class SmoothingChoice:
    """Log smoothing parameters, their coefficients, and the criterion: -2 log marginal likelihood."""

    logs: np.ndarray
    coefficients: np.ndarray
    posterior: PenalizedCholesky
    criterion: float


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A log-likelihood, by its information and score at some coefficients, and the penalties on those."""

    information: np.ndarray
    score: np.ndarray
    coefficients: np.ndarray
    penalties: np.ndarray

    def at(self, logs: np.ndarray) -> SmoothingChoice:
        ridge = np.exp(logs) @ self.penalties
        posterior = PenalizedCholesky(self.information, ridge)
        slope = self.score - ridge * self.coefficients
        step = posterior.solve(slope)
        misfit = ridge @ self.coefficients**2 - slope @ step
        criterion = misfit + posterior.log_determinant - np.log(ridge[ridge > 0]).sum()
        return SmoothingChoice(logs, self.coefficients + step, posterior, float(criterion))

    def derivatives(self, choice: SmoothingChoice) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and Hessian of the criterion in the log smoothing parameters."""
        parts = np.exp(choice.logs)[:, None] * self.penalties
        shares = parts / np.maximum(parts.sum(axis=0), 1e-300)
        covariance, pulls = choice.posterior.covariance(), parts * choice.coefficients
        gradient = pulls @ choice.coefficients + parts @ covariance.diagonal() - shares.sum(axis=1)
        hessian = shares @ shares.T - 2 * pulls @ covariance @ pulls.T - parts @ covariance**2 @ parts.T
        return gradient, hessian + np.diag(gradient)

    def limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the least, a middling and the greatest useful value of each log smoothing parameter."""
        diagonal = np.maximum(self.information.diagonal(), 1e-100)
        balances = [np.log(diagonal[row > 0] / row[row > 0]) for row in self.penalties]
        return (
            np.array([each.min() + np.log(_FREE) for each in balances]),
            np.array([np.median(each) for each in balances]),
            np.array([each.max() + np.log(_FLAT) for each in balances]),
        )

    def choose(
        self, logs: np.ndarray | None = None, *, tolerance: float = 1e-6
    ) -> tuple[SmoothingChoice, float]:
        """Minimise the criterion by Newton's method. Also return by how much it fell."""
        low, middle, high = self.limits()
        choice = first = self.at(middle if logs is None else np.clip(logs, low, high))
        for _ in range(60 if len(low) else 0):
            gradient, hessian = self.derivatives(choice)
            free = np.where(gradient > 0, choice.logs > low, choice.logs < high)
            values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
            lengths = vectors.T @ gradient[free] / np.maximum(np.abs(values), 1e-9)
            step = np.zeros(len(low))
            step[free] = vectors @ np.clip(lengths, -_LONGEST_STEP, _LONGEST_STEP)
            if gradient @ step < tolerance:
                break
            # Towards a flat fit the criterion levels off exponentially, and Newton's steps stay at 1.
            step[(np.abs(step + 1) < 0.1) & (np.abs(gradient) < 0.1)] = -_LONGEST_STEP
            for length in 0.4 ** np.arange(10):
                trial = self.at(np.clip(choice.logs - length * step, low, high))
                if trial.criterion < choice.criterion:
                    choice = trial
                    break
            else:
                break
        return choice, first.criterion - choice.criterion

    def selection_edf(self, choice: SmoothingChoice) -> float:
        """Return the degrees of freedom spent on the choice itself (Wood, Pya and Säfken 2016)."""
        if not len(choice.logs):
            return 0.0
        values, vectors = np.linalg.eigh(self.derivatives(choice)[1] / 2)
        pulls = np.exp(choice.logs)[:, None] * self.penalties * choice.coefficients
        moves = choice.posterior.solve(pulls.T) @ vectors
        # The floor is a vague prior, for a smoothing parameter about which the data say nothing.
        return float((moves * (self.information @ moves)).sum(axis=0) @ (1 / (np.maximum(values, 0) + 0.1)))


@dataclass(frozen=True, eq=False)
class Term:
    """Columns of a design. A smooth also has ``penalties``: the diagonal of each, a row for each."""

    name: str
    columns: np.ndarray
    penalties: np.ndarray | None = None


class AdditivePredictor:
    """Terms side by side, less any straight-line part of a smooth that other terms already hold."""

    def __init__(self, terms: Sequence[Term], role: str) -> None:
        if not terms:
            raise InputError(f"the {role} has no terms; give it at least an intercept")
        blocks = [np.asarray(term.columns, dtype=float) for term in terms]
        blocks = [block[:, None] if block.ndim == 1 else block for block in blocks]
        columns = np.hstack(blocks)
        self.layout: list[tuple[str, slice, slice]] = []
        """Each term's name, columns and smoothing parameters."""
        rows: list[np.ndarray] = []
        start = 0
        for term, block in zip(terms, blocks, strict=True):
            if not np.isfinite(block).all():
                raise InputError(f"{term.name} in the {role} has missing or infinite values; fill them in")
            own = () if term.penalties is None else term.penalties
            stop = start + block.shape[1]
            self.layout.append((term.name, slice(start, stop), slice(len(rows), len(rows) + len(own))))
            rows += [np.pad(row, (start, columns.shape[1] - stop)) for row in own]
            start = stop
        penalties = np.reshape(rows, (len(rows), columns.shape[1]))
        self.kept = self._identifiable(columns, penalties.sum(axis=0) > 0, role)
        self.columns = columns if self.kept.all() else np.ascontiguousarray(columns[:, self.kept])
        self.penalties = penalties[:, self.kept]
        self.unpenalized = int((~self.penalties.any(axis=0)).sum())
        self.gram = self._cross_product(np.ones(len(columns)))
        self._latest = np.ones(len(columns)), self.gram

    def information(self, weights: np.ndarray, slack: float) -> np.ndarray:
        """Return X'WX, rescaling the latest one if the weights are within a share ``slack`` of its own."""
        ratios = weights / self._latest[0]
        if np.ptp(ratios) <= (slack + 1e-12) * ratios.min():
            return self._latest[1] * ratios.mean()
        self._latest = weights, self._cross_product(weights)
        return self._latest[1]

    def variances(self, posterior: PenalizedCholesky) -> np.ndarray:
        """Return the posterior variance of the predictor at each row."""
        inverse = lapack.dtrtri(posterior.root, lower=True)[0]
        blocks = (self.columns[start : start + _ROWS] for start in range(0, len(self.columns), _ROWS))
        roots = (blas.dtrmm(1.0, inverse, block.T, lower=True) for block in blocks)
        return np.concatenate([np.einsum("ij,ij->j", root, root) for root in roots])

    def project(self, values: np.ndarray) -> np.ndarray:
        """Return coefficients that come close to the given values of the predictor."""
        ridge = 1e-4 * self.gram.diagonal() * self.penalties.any(axis=0)
        return PenalizedCholesky(self.gram, ridge).solve(values @ self.columns)

    def smooth(self, values: np.ndarray, variance: float) -> np.ndarray:
        """Smooth each row of values, with one smoothness for all that ignores how the rows are rotated."""
        scores = values @ self.columns / variance
        models = [Quadratic(self.gram / variance, each, 0 * each, self.penalties) for each in scores]
        _, middle, high = models[0].limits()
        ladder = middle + np.linspace(-0.25, 1, 6)[:, None] * (high - middle - 8)
        rungs = ([model.at(logs) for model in models] for logs in ladder)
        best = min(rungs, key=lambda choices: sum(choice.criterion for choice in choices))
        return np.array([self.columns @ choice.coefficients for choice in best])

    def positions(self, rows: np.ndarray) -> np.ndarray:
        """Return coordinates in which rows are near if any smooth predictor is alike at them."""
        spread = self.columns[rows].std(axis=0)
        return (
            self.columns[rows] / np.where(spread > 1e-12, spread, np.inf) / (1 + self.penalties.sum(axis=0))
        )

    def expand(self, values: np.ndarray) -> np.ndarray:
        """Put back, as zeros along the first axis, the columns that were left out."""
        full = np.zeros((len(self.kept), *values.shape[1:]))
        full[self.kept] = values
        return full

    def _cross_product(self, weights: np.ndarray) -> np.ndarray:
        roots = np.sqrt(weights)[:, None]
        upper = np.zeros((self.columns.shape[1],) * 2, order="F")
        for start in range(0, len(roots), _ROWS):
            block = self.columns[start : start + _ROWS] * roots[start : start + _ROWS]
            upper = blas.dsyrk(1.0, block.T, beta=1.0, c=upper, overwrite_c=True)
        return upper + np.triu(upper, 1).T

    def _identifiable(self, columns: np.ndarray, penalized: np.ndarray, role: str) -> np.ndarray:
        kept = np.ones(len(penalized), dtype=bool)
        basis = np.empty((0, len(columns)))
        for name, span, rows in sorted(self.layout, key=lambda entry: entry[2].stop > entry[2].start):
            for index in span.start + np.flatnonzero(~penalized[span]):
                rest = column = np.ascontiguousarray(columns[:, index])
                for _ in range(2):
                    rest = rest - (basis @ rest) @ basis
                if np.linalg.norm(rest) > 1e-7 * np.linalg.norm(column):
                    basis = np.vstack([basis, rest / np.linalg.norm(rest)])
                elif rows.stop > rows.start:
                    kept[index] = False
                else:
                    raise InputError(
                        f"{name} in the {role} is constant or a combination of the other terms, or there "
                        "are too few values to tell them apart; leave it out"
                    )
        return kept


class Family(Protocol):
    """A distribution whose two parameters are orthogonal. ``eta`` is their 2-by-n linear predictors."""

    def check(self, y: np.ndarray) -> None:
        """Refuse values that cannot be fitted."""

    def starts(self, y: np.ndarray, location: AdditivePredictor) -> list[np.ndarray]:
        """Return values of ``eta`` to start from, one for each maximum that may be the best."""

    def log_density(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray: ...

    def score(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Return the first derivatives of the log density, 2 by n."""

    def curvature(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Return minus the second derivatives, 3 by n: location, mixed, scale."""

    def information(self, eta: np.ndarray) -> np.ndarray:
        """Return the expected curvature in the location and in the scale, 2 by n."""

    def reml_correction(self, eta: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Return the log density lost to an uncertain location, and its two derivatives in the scale."""


@dataclass(frozen=True, eq=False)
class LocationScaleLikelihood:
    """A function of the location's coefficients followed by the scale's.

    With the location's ``variances``, the scale is judged with the location integrated out, as in REML.
    Otherwise a smooth location can pass through an isolated value, and the scale shrink to nothing there.
    """

    family: Family
    y: np.ndarray
    predictors: tuple[AdditivePredictor, AdditivePredictor]
    variances: np.ndarray | None = None

    def restricted(self, location: SmoothingChoice) -> "LocationScaleLikelihood":
        """Take the variances that go with a choice. A model without smooths stays at maximum likelihood."""
        if not any(len(each.penalties) for each in self.predictors):
            return self
        return replace(self, variances=self.predictors[0].variances(location.posterior))

    def split(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = len(self.predictors[0].gram)
        return point[:size], point[size:]

    def linear(self, point: np.ndarray) -> np.ndarray:
        pairs = zip(self.predictors, self.split(point), strict=True)
        return np.array([predictor.columns @ part for predictor, part in pairs])

    def quadratics(self, point: np.ndarray, *, slack: float) -> list[Quadratic]:
        """Approximate the log-likelihood in each parameter's coefficients."""
        eta = self.linear(point)
        parts = self.family.information(eta), self._loss_and_score(eta)[1], self.split(point)
        return [
            Quadratic(each.information(weights, slack), score @ each.columns, own, each.penalties)
            for each, weights, score, own in zip(self.predictors, *parts, strict=True)
        ]

    def problem(self, choices: Sequence[SmoothingChoice]) -> tuple[Objective, Callable[[np.ndarray], Solver]]:
        """Return the penalised objective and its Newton solver, for given smoothing parameters."""
        pairs = zip(choices, self.predictors, strict=True)
        ridges = [np.exp(choice.logs) @ each.penalties for choice, each in pairs]
        ridge = np.concatenate(ridges)

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            loss, score = self._loss_and_score(self.linear(point))
            return float(loss + ridge @ point**2 / 2), ridge * point - self._gather(score)

        def precondition(factors: list[PenalizedCholesky], vector: np.ndarray) -> np.ndarray:
            parts = zip(factors, self.split(vector), strict=True)
            return np.concatenate([factor.solve(part) for factor, part in parts])

        def multiply(curvature: np.ndarray, vector: np.ndarray) -> np.ndarray:
            location, scale = self.linear(vector)
            return ridge * vector + self._gather(curvature[:2] * location + curvature[1:] * scale)

        def factorize(point: np.ndarray) -> Solver:
            eta = self.linear(point)
            curvature = self.family.curvature(self.y, eta)
            if self.variances is not None:
                curvature[2] += self.family.reml_correction(eta, self.variances)[2]
            parts = zip(self.predictors, self.family.information(eta), ridges, strict=True)
            factors = [PenalizedCholesky(each.information(weights, 2.0), own) for each, weights, own in parts]
            return _ConjugateGradients(partial(multiply, curvature), partial(precondition, factors))

        return objective, factorize

    def _loss_and_score(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        loss, score = -self.family.log_density(self.y, eta).sum(), self.family.score(self.y, eta)
        if self.variances is not None:
            reml_correction = self.family.reml_correction(eta, self.variances)
            loss += reml_correction[0].sum()
            score[1] -= reml_correction[1]
        return loss, score

    def _gather(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate([row @ each.columns for row, each in zip(rows, self.predictors, strict=True)])


@dataclass(frozen=True)
class _ConjugateGradients:
    """Newton steps without forming the Hessian. They stop short of negative curvature, so they descend."""

    multiply: Callable[[np.ndarray], np.ndarray]
    precondition: Callable[[np.ndarray], np.ndarray]

    def solve(self, right: np.ndarray) -> np.ndarray:
        step, residual = np.zeros_like(right), right
        direction = self.precondition(residual)
        size = first = residual @ direction
        if first < 1e-10:
            return direction
        for done in range(40):
            product = self.multiply(direction)
            bend = direction @ product
            if not bend > 1e-3 * size:
                return step if done else direction
            step, residual = step + size / bend * direction, residual - size / bend * product
            scaled, before = self.precondition(residual), size
            size = residual @ scaled
            if size < 0.01 * first:
                break
            direction = scaled + size / before * direction
        return step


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
        predictors = AdditivePredictor(location, "location"), AdditivePredictor(scale, "scale")
        needed = sum(each.unpenalized for each in predictors)
        if len(y) <= needed:
            raise InputError(f"{len(y)} values are too few for {needed} coefficients; use fewer terms")
        fits = _maxima(LocationScaleLikelihood(family, y, predictors))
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
    return statistic, df, float(chdtrc(df, statistic))


@dataclass(frozen=True, eq=False)
class _Maximum:
    likelihood: LocationScaleLikelihood
    point: np.ndarray
    choices: list[SmoothingChoice]
    converged: bool

    def improve(self, start: np.ndarray) -> np.ndarray | None:
        """Return a better point that a start leads to at the same smoothness, if it leads to one."""
        objective, factorize = self.likelihood.problem(self.choices)
        trial = minimize(objective, factorize, start, tolerance=0.05)
        return trial.point if trial.value < objective(self.point)[0] - 0.1 else None


def _maxima(likelihood: LocationScaleLikelihood) -> list[PenalizedFit]:
    fits, latest = [], None
    for start in likelihood.family.starts(likelihood.y, likelihood.predictors[0]):
        pairs = zip(likelihood.predictors, start, strict=True)
        point = np.concatenate([predictor.project(values) for predictor, values in pairs])
        with suppress(np.linalg.LinAlgError):
            better = latest.improve(point) if latest and latest.converged else point
            if better is not None:
                latest = _alternate(likelihood, better)
                fits.append(_summarize(latest))
    return fits


def _alternate(likelihood: LocationScaleLikelihood, point: np.ndarray) -> _Maximum:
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


def _test_df(model: Quadratic, choice: SmoothingChoice, covariance: np.ndarray) -> float:
    """Return tr(2F - FF), the mean of twice the gain in log-likelihood, plus the cost of the choice."""
    shrinkage = covariance * (np.exp(choice.logs) @ model.penalties)
    return len(covariance) - float((shrinkage * shrinkage.T).sum()) + model.selection_edf(choice)
