"""Linear predictors made of penalised terms, and the likelihood of a family that has two of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from geostpp.errors import InputError
from geostpp.numerics.newton import Objective, Solver
from geostpp.numerics.smoothness import Choice, Posterior, Quadratic

_ROWS = 512


@dataclass(frozen=True, eq=False)
class Term:
    """Columns of a design. A smooth also has ``penalties``: the diagonal of each, a row for each."""

    name: str
    columns: np.ndarray
    penalties: np.ndarray | None = None


class Predictor:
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

    def variances(self, posterior: Posterior) -> np.ndarray:
        """Return the posterior variance of the predictor at each row."""
        inverse = lapack.dtrtri(posterior.root, lower=True)[0]
        blocks = (self.columns[start : start + _ROWS] for start in range(0, len(self.columns), _ROWS))
        roots = (blas.dtrmm(1.0, inverse, block.T, lower=True) for block in blocks)
        return np.concatenate([np.einsum("ij,ij->j", root, root) for root in roots])

    def project(self, values: np.ndarray) -> np.ndarray:
        """Return coefficients that come close to the given values of the predictor."""
        ridge = 1e-4 * self.gram.diagonal() * self.penalties.any(axis=0)
        return Posterior(self.gram, ridge).solve(values @ self.columns)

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

    def starts(self, y: np.ndarray, location: Predictor) -> list[np.ndarray]:
        """Return values of ``eta`` to start from, one for each maximum that may be the best."""

    def log_density(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray: ...

    def score(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Return the first derivatives of the log density, 2 by n."""

    def curvature(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Return minus the second derivatives, 3 by n: location, mixed, scale."""

    def information(self, eta: np.ndarray) -> np.ndarray:
        """Return the expected curvature in the location and in the scale, 2 by n."""

    def blur(self, eta: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Return the log density lost to an uncertain location, and its two derivatives in the scale."""


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A function of the location's coefficients followed by the scale's.

    With the location's ``variances``, the scale is judged with the location integrated out, as in REML.
    Otherwise a smooth location can pass through an isolated value, and the scale shrink to nothing there.
    """

    family: Family
    y: np.ndarray
    predictors: tuple[Predictor, Predictor]
    variances: np.ndarray | None = None

    def restricted(self, location: Choice) -> "Likelihood":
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

    def problem(self, choices: Sequence[Choice]) -> tuple[Objective, Callable[[np.ndarray], Solver]]:
        """Return the penalised objective and its Newton solver, for given smoothing parameters."""
        pairs = zip(choices, self.predictors, strict=True)
        ridges = [np.exp(choice.logs) @ each.penalties for choice, each in pairs]
        ridge = np.concatenate(ridges)

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            loss, score = self._loss_and_score(self.linear(point))
            return float(loss + ridge @ point**2 / 2), ridge * point - self._gather(score)

        def precondition(factors: list[Posterior], vector: np.ndarray) -> np.ndarray:
            parts = zip(factors, self.split(vector), strict=True)
            return np.concatenate([factor.solve(part) for factor, part in parts])

        def multiply(curvature: np.ndarray, vector: np.ndarray) -> np.ndarray:
            location, scale = self.linear(vector)
            return ridge * vector + self._gather(curvature[:2] * location + curvature[1:] * scale)

        def factorize(point: np.ndarray) -> Solver:
            eta = self.linear(point)
            curvature = self.family.curvature(self.y, eta)
            if self.variances is not None:
                curvature[2] += self.family.blur(eta, self.variances)[2]
            parts = zip(self.predictors, self.family.information(eta), ridges, strict=True)
            factors = [Posterior(each.information(weights, 2.0), own) for each, weights, own in parts]
            return _ConjugateGradients(partial(multiply, curvature), partial(precondition, factors))

        return objective, factorize

    def _loss_and_score(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        loss, score = -self.family.log_density(self.y, eta).sum(), self.family.score(self.y, eta)
        if self.variances is not None:
            blur = self.family.blur(eta, self.variances)
            loss += blur[0].sum()
            score[1] -= blur[1]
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
