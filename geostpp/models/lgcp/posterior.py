"""The posterior of the field and coefficients, in any step: a mixture of Gaussians over hyperparameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from geostpp import limits
from geostpp.geometry.mesh import Mesh
from geostpp.models.lgcp.field import Field, Precision
from geostpp.models.lgcp.likelihood import Curvature
from geostpp.models.lgcp.moments import Moments, pool
from geostpp.numerics.blocks import BorderedFactor
from geostpp.records import record

_CACHE_BYTES = 5e8
_DRAW_VALUES = 10_000_000


@record("field_posterior")
@dataclass(frozen=True, eq=False)
class Posterior:
    """Each component has a weight, (range, sd[, rho]), a latent mean, and moments in the two end steps.

    Draws use each component's own prior with the likelihood's ``curvature`` at the hyperparameters' mode:
    the curvature is the smoothed counts, which hardly change with them. Steps are numbered from the study's
    first, and may lie before or after it.
    """

    mesh: Mesh
    weights: np.ndarray
    hyperparameters: np.ndarray
    means: np.ndarray
    ends: tuple[Moments, ...]
    pooled: Moments
    curvature: Curvature

    @cached_property
    def field(self) -> Field:
        return Field(self.mesh, len(self.pooled.field))

    def moments(self, step: int) -> tuple[Moments, int]:
        """Return moments that hold a step, and its position in them."""
        last = self.field.steps - 1
        if 0 <= step <= last:
            return self.pooled, step
        parts = []
        for values, ends, stationary in zip(self.hyperparameters, self.ends, self._stationary, strict=True):
            end, decay = ends.select([int(step > 0)]), values[2] ** max(-step, step - last)
            pairs = decay**2 * end.pairs + (1 - decay**2) * stationary
            parts.append(Moments(decay * end.field, end.coefficients, pairs, decay * end.cross, end.own))
        return pool(self.field, parts, self.weights), 0

    def draw(self, steps: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw the field (steps, vertices, count) in increasing steps, with the coefficients (free, count)."""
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
        later = self._evolve(first, np.diff(steps), values, rng) if len(steps) > 1 else []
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
