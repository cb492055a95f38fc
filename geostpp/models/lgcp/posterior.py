"""The posterior of the field and coefficients, in any step: a mixture of Gaussians over hyperparameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from geostpp import limits
from geostpp.geometry.mesh import Mesh
from geostpp.models.lgcp._kernels import Basis
from geostpp.models.lgcp.field import Field, Precision
from geostpp.models.lgcp.likelihood import Curvature
from geostpp.models.lgcp.moments import Moments
from geostpp.numerics.blocks import BorderedFactor
from geostpp.records import record

_CACHE_BYTES = 5e8
_DRAW_VALUES = 10_000_000
_HEADROOM = 20
"""How many times the study's highest peak the field may reach in other steps."""


@record("field_posterior")
@dataclass(frozen=True, eq=False)
class Posterior:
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

    def __getstate__(self) -> dict[str, object]:
        """Worker processes get it without the cache of factors, which is large and cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_factor"}

    @cached_property
    def field(self) -> Field:
        return Field(self.mesh, len(self.pooled.field))

    def ceiling(self, step: int) -> float:
        """Return the most by which the log intensity may exceed the trend in a step.

        Beyond the study nothing else holds the log-normal tail, and draws that no record could show would
        decide the mean.
        """
        return np.inf if 0 <= step < self.field.steps else self._peak + math.log(_HEADROOM)

    def uplift(self, basis: Basis, step: int, columns: np.ndarray) -> np.ndarray:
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
    def _factor(self) -> Callable[[int], BorderedFactor]:
        field, curvature, hyperparameters = self.field, self.curvature, self.hyperparameters

        @lru_cache(maxsize=max(1, int(_CACHE_BYTES / (2 * field.factor_bytes))))
        def factor(index: int) -> BorderedFactor:
            return curvature.factorize(Precision(field, *hyperparameters[index]))

        return factor

    @cached_property
    def _stationary(self) -> list[np.ndarray]:
        single = Field(self.mesh, 1)
        return [Precision(single, *values).covariance() for values in self.hyperparameters]


def _capped_mean(mean: np.ndarray, variance: np.ndarray, cap: float) -> np.ndarray:
    """Return E exp(min(X, cap)) for a normal X."""
    sd = np.sqrt(variance.clip(min=1e-300))
    result, near = mean + variance / 2, np.flatnonzero(cap - mean - variance < 4 * sd)
    score = (cap - mean[near]) / sd[near]
    below, above = result[near] + special.log_ndtr(score - sd[near]), cap + special.log_ndtr(-score)
    result[near] = np.logaddexp(below, above)
    return np.exp(result)
