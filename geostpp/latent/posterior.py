"""The posterior of a point process's field and coefficients, a mixture of Gaussians over hyperparameters.

It gives the posterior mean of the intensity and posterior draws, in the study's steps and in any others.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from geostpp import limits
from geostpp.geometry.mesh import Mesh
from geostpp.latent._kernels import MeshBasis
from geostpp.latent.factor import Curvature, Factorization, Moments, pool
from geostpp.latent.laplace import Approximation, Laplace
from geostpp.latent.likelihoods import PointProcess
from geostpp.latent.spde import KroneckerPrecision, MaternField
from geostpp.latent.surrogate import weighted_quantiles
from geostpp.records import record

_CACHE_BYTES = 5e8
_DRAW_VALUES = 10_000_000
_HEADROOM = 20
"""How many times the study's highest peak the field may reach in other steps."""


class MixtureComponent(NamedTuple):
    """The latent posterior at one θ: the field's prior, the moments, and the count expected in each step."""

    prior: KroneckerPrecision
    moments: Moments
    expected: np.ndarray

    @classmethod
    def of(cls, laplace: Laplace, process: PointProcess, at: Approximation) -> "MixtureComponent":
        moments, variance = laplace.corrected(at), at.variances[laplace.likelihoods.index(process)]
        prior = at.precisions[process.field]
        assert isinstance(prior, KroneckerPrecision)
        return cls(prior, moments, process.expected(moments, variance))


def trim_tail(
    parts: Sequence[MixtureComponent], weights: np.ndarray
) -> tuple[list[MixtureComponent], np.ndarray]:
    """Keep the 95% of hyperparameter mass with the smallest variance, and any more that expects no excess.

    A later step's mean grows as exp(sd² / 2), faster than any of the priors falls, so that with few events
    the most improbable components would decide the forecast.
    """
    if not parts[0].prior.autoregressive:
        return list(parts), weights
    range_km, sd, rho = np.array([part.prior.parameters for part in parts]).T
    # A range beyond the mesh's size inflates the variance, by that of the field's average.
    variance = sd**2 * np.maximum(1, np.pi / 2 * range_km**2 / np.abs(parts[0].prior.field.mesh.areas).sum())
    level = variance * (1 - rho**20) / 2  # of the log mean, ten steps on
    above = (level >= level[:, None]) @ weights
    kept = (above > 0.05) | (level < weighted_quantiles(level, weights, [0.5])[0] + np.log(10))
    return list(itertools.compress(parts, kept)), weights[kept] / weights[kept].sum()


@record("field_posterior")
@dataclass(frozen=True, eq=False)
class FieldPosterior:
    """Each component has a weight, (range, sd[, rho]), a latent mean, and moments in the two end steps.

    Draws use each component's own prior with the likelihood's ``curvature`` at the hyperparameters' mode:
    the curvature is the smoothed counts, which hardly change with them. Steps are numbered from the study's
    first, and may lie before or after it.

    Within the study only the mixture's ``pooled`` moments are kept. A Gaussian with those moments expects too
    many events where data are sparse, so ``scale`` brings each step to the mixture's own ``expected`` count.
    If it is far out, maps use the moments ``within`` the components instead.
    """

    mesh: Mesh
    weights: np.ndarray
    hyperparameters: np.ndarray
    means: np.ndarray
    ends: tuple[Moments, ...]
    pooled: Moments
    within: Moments | None
    expected: np.ndarray
    scale: np.ndarray
    curvature: Curvature

    @classmethod
    def mix(
        cls,
        process: PointProcess,
        components: Sequence[MixtureComponent],
        weights: np.ndarray,
        curvature: Curvature,
    ) -> "FieldPosterior":
        field, (priors, parts, counts) = process.field, zip(*components, strict=True)
        pooled, expected = pool(field, parts, weights), weights @ counts
        with np.errstate(over="ignore", invalid="ignore"):
            gaussian = process.expected(pooled, process.variance(pooled))
        within = None
        if not gaussian.sum() < 1.1 * expected.sum():
            within = pool(field, parts, weights, between=False)
            gaussian = process.expected(within, process.variance(within))
        return cls(
            mesh=field.mesh,
            weights=weights,
            hyperparameters=np.array([prior.parameters for prior in priors]),
            means=np.array([part.latent for part in parts]),
            ends=tuple(part.select([0, -1]) for part in parts),
            pooled=pooled,
            within=within,
            expected=expected,
            scale=np.divide(expected, gaussian, out=np.ones(len(expected)), where=gaussian > 0),
            curvature=curvature,
        )

    def __getstate__(self) -> dict[str, object]:
        """Worker processes get it without the cache of factors, which is large and cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_factor"}

    @cached_property
    def field(self) -> MaternField:
        return MaternField(self.mesh, len(self.pooled.field))

    def ceiling(self, step: int) -> float:
        """Return the most by which the log intensity may exceed the trend in a step.

        Beyond the study nothing else holds the log-normal tail, and draws that no record could show would
        decide the mean.
        """
        return np.inf if 0 <= step < self.field.steps else self._peak + math.log(_HEADROOM)

    def log_ratio(self, basis: MeshBasis, step: int, columns: np.ndarray) -> np.ndarray:
        """Return the log of the mean intensity at points over the trend at the mean coefficients."""
        last = self.field.steps - 1
        if 0 <= step <= last:
            mean, variance = (self.within or self.pooled).at(basis, step, columns)
            return mean + variance / 2 + np.log(self.scale[step])
        total = np.zeros(len(columns))
        for weight, values, ends, stationary in zip(
            self.weights, self.hyperparameters, self.ends, self._stationary, strict=True
        ):
            end, decay = ends.select([int(step > 0)]), values[2] ** max(-step, step - last)
            pairs = decay**2 * end.pairs + (1 - decay**2) * stationary
            moved = Moments(decay * end.field, end.coefficients, pairs, decay * end.cross, end.own)
            mean, variance = moved.at(basis, 0, columns)
            mean += columns @ (end.coefficients - self.pooled.coefficients)
            total += weight * _capped_mean(mean, variance, self.ceiling(step))
        return np.log(total.clip(min=1e-300))

    def draw(self, steps: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw the field (steps, vertices, count) in increasing steps, and coefficients (free, count)."""
        field, last = self.field, self.field.steps - 1
        limits.require_memory(
            4.0 * len(steps) * len(self.mesh) * count, "drawing the field", "use fewer draws or periods"
        )
        fields = np.empty((len(steps), len(self.mesh), count), dtype=np.float32)
        coefficients = np.empty((len(self.pooled.coefficients), count))
        spaced = (rng.permutation(count) + rng.random()) / count
        component = np.searchsorted(np.cumsum(self.weights)[:-1], spaced)
        for index in np.unique(component).tolist():
            members = np.flatnonzero(component == index)
            for some in np.array_split(members, -(-len(members) * field.size // _DRAW_VALUES)):
                latent = self._factor(index).sample(len(some), rng) + self.means[index][:, None]
                coefficients[:, some] = latent[field.size :]
                values = latent[: field.size].reshape(field.steps, len(self.mesh), -1)[steps.clip(0, last)]
                for end, beyond in (
                    (0, np.flatnonzero(steps < 0)[::-1]),
                    (last, np.flatnonzero(steps > last)),
                ):
                    if len(beyond):
                        gaps = np.abs(np.diff(steps[beyond], prepend=end))
                        values[beyond] = self._evolve(
                            values[beyond[0]], gaps, self.hyperparameters[index], rng
                        )
                fields[:, :, some] = values
        return fields, coefficients

    def draw_afresh(self, steps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a field (steps, vertices) that owes nothing to the data but its typical hyperparameters."""
        values = self.weights @ self.hyperparameters
        first = self.field.matern.sample(values[0], values[1], 1, rng)
        later = self._evolve(first, np.diff(steps), values, rng) if len(steps) > 1 else np.empty(0)
        return np.array([first, *later])[:, :, 0]

    def _evolve(
        self, state: np.ndarray, gaps: np.ndarray, values: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Run the autoregression on from fields (vertices, draws), by so many steps at a time."""
        range_km, sd, rho = values
        noise = self.field.matern.sample(range_km, sd, len(gaps) * state.shape[1], rng)
        path = noise.reshape(len(state), len(gaps), -1).swapaxes(0, 1)
        for index, decay in enumerate(rho**gaps):
            state = path[index] = decay * state + np.sqrt(1 - decay**2) * path[index]
        return path

    @cached_property
    def _peak(self) -> float:
        return float(self.pooled.field.max())

    @cached_property
    def _factor(self) -> Callable[[int], Factorization]:
        field, curvature, hyperparameters = self.field, self.curvature, self.hyperparameters

        @lru_cache(maxsize=max(1, int(_CACHE_BYTES / (2 * field.factor_bytes))))
        def factor(index: int) -> Factorization:
            return curvature.factorize(field, field.precision(hyperparameters[index]))

        return factor

    @cached_property
    def _stationary(self) -> list[np.ndarray]:
        single = MaternField(self.mesh)
        return [single.precision(values).covariance() for values in self.hyperparameters]


def _capped_mean(mean: np.ndarray, variance: np.ndarray, cap: float) -> np.ndarray:
    """Return E exp(min(X, cap)) for a normal X."""
    sd = np.sqrt(variance.clip(min=1e-300))
    result, near = mean + variance / 2, np.flatnonzero(cap - mean - variance < 4 * sd)
    score = (cap - mean[near]) / sd[near]
    below, above = result[near] + special.log_ndtr(score - sd[near]), cap + special.log_ndtr(-score)
    result[near] = np.logaddexp(below, above)
    return np.exp(result)
