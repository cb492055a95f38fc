"""What stays from year to year: a fine field, the covariates, and an effect for each cell."""

import math
from dataclasses import dataclass

import numpy as np

from geostpp.data.parameters import Z_95, Parameter
from geostpp.data.window import Window
from geostpp.geometry.grid import Cells
from geostpp.geometry.meshing import build_mesh
from geostpp.models.lgcp.field import Field
from geostpp.models.lgcp.inference import wald_parameters
from geostpp.models.lgcp.laplace import Laplace, State
from geostpp.models.lgcp.priors import Priors
from geostpp.models.recommended.counts import CountLikelihood, Squares
from geostpp.numerics.quasi_newton import descend

_CELL_SD_PRIOR = 0.7
"""The prior median of the cell effect's standard deviation."""
_PROBE = 0.35


@dataclass(frozen=True, eq=False)
class Ground:
    """Expected events in each pixel before any field, and the mean there of the columns to estimate.

    Column 0 is the intercept, and ``precision`` is that of each coefficient's prior.
    """

    window: Window
    pixels: Cells
    exposure: np.ndarray
    columns: np.ndarray
    precision: np.ndarray


class Persistent:
    """Estimates the hyperparameters and the cells' size from all the counts; then maps any part of them."""

    def __init__(self, ground: Ground, counts: np.ndarray, sizes: list[float]) -> None:
        self.ground, window = ground, ground.window
        mesh = build_mesh(window, vertices=int(np.clip(2 * counts.sum(), 300, 2200)))
        self.field, self._basis = Field(mesh, 1), mesh.basis(ground.pixels.xy)
        edge, scale = mesh.edge_length(window), math.sqrt(window.area)
        self.priors = Priors("pc", window.diameter / 5, 1.0, (edge, 20 * window.diameter))
        theta = np.log([max(scale / 5, 2 * edge), 1.5])
        trials = []
        for size in sizes:
            squares = Squares.gather(ground.pixels, size)
            laplace = self._laplace(squares, counts, 3.0)
            state, _ = self._tune_shape(laplace, laplace.evaluate(theta), wide=True)
            # The likelihood is that of the events themselves, so it compares between sizes.
            trials.append((state.value + _cell_penalty(laplace.likelihood.shape), squares, laplace, state))
        _, self.squares, laplace, state = min(trials, key=lambda trial: trial[0])
        for _ in range(2):
            state, _, _ = descend(laplace.evaluate, state, tolerance=0.05)
            state, self._shape_sd = self._tune_shape(laplace, state)
        self.state, self.hessian, self.converged = descend(laplace.evaluate, state, tolerance=0.01)
        self.shape = laplace.likelihood.shape

    def parameters(self) -> list[Parameter]:
        names = ("persistent_range_km", "persistent_sd")
        rows = wald_parameters(names, self.priors, self.state.point, np.linalg.inv(self.hessian))
        sd, error = self.shape**-0.5, self._shape_sd / 2
        return [
            *rows,
            Parameter("cell_sd", sd, sd * error, *(sd * np.exp([-Z_95 * error, Z_95 * error])).tolist()),
        ]

    def map(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each pixel's share of the events given these counts, and the variance of its logarithm."""
        laplace = self._laplace(self.squares, counts, self.shape)
        state, seen, of = (
            laplace.evaluate(self.state.point, self.state),
            laplace.likelihood.counts[0],
            self.squares.of,
        )
        field, beta = state.moments.field[0], state.moments.coefficients
        mass = self.ground.exposure * np.exp(self._basis @ field + self.ground.columns @ beta)
        mass *= counts.sum() / self.ground.exposure.sum()
        mean = self.squares.sum(mass)
        mass *= ((self.shape + seen) / (self.shape + mean))[of]
        # The cell effect makes up for an error in the field wherever the cell has seen enough.
        variance = (self.shape / (self.shape + mean)) ** 2 * state.variance[0] + np.log1p(
            1 / (self.shape + seen)
        )
        return mass / mass.sum(), variance[of]

    def _laplace(self, squares: Squares, counts: np.ndarray, shape: float) -> Laplace:
        ground = self.ground
        exposure = squares.sum(ground.exposure)
        columns = (squares.sum(ground.columns.T * ground.exposure) / np.maximum(exposure, 1e-300)).T
        exposure *= counts.sum() / exposure.sum()
        likelihood = CountLikelihood(
            self.field,
            squares.xy,
            squares.sum(counts)[None],
            exposure[None],
            columns,
            ground.precision,
            shape,
        )
        return Laplace(likelihood, self.priors, np.zeros(columns.shape[1]))

    def _tune_shape(self, laplace: Laplace, state: State, wide: bool = False) -> tuple[State, float]:
        """Move the log of the gamma's shape to the vertex of a parabola. Return the state and its sd."""
        likelihood, probe = laplace.likelihood, 1.5 if wide else _PROBE
        centre = math.log(likelihood.shape)

        def at(log_shape: float) -> State:
            likelihood.shape = math.exp(log_shape)
            return laplace.evaluate(state.point, state)

        middle = state.value + _cell_penalty(likelihood.shape)
        low, high = (at(centre + side).value + _cell_penalty(likelihood.shape) for side in (-probe, probe))
        bend = max((low - 2 * middle + high) / probe**2, 0.2)
        return at(centre + np.clip((low - high) / (2 * probe) / bend, -2.5, 2.5)), bend**-0.5


def _cell_penalty(shape: float) -> float:
    """An exponential prior on the cell effect's sd, on the scale of its logarithm."""
    ratio = shape**-0.5 / _CELL_SD_PRIOR
    return math.log(2) * ratio - math.log(ratio)
