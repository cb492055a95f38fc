"""The two latent fields of the recommended model, each fitted to negative binomial counts in squares.

The persistent field is fine and constant in time. The drifting one is coarse and AR(1) over the latest years,
with the persistent map as its offset. A gamma effect for each square is integrated out exactly.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from geostpp.data.window import Window
from geostpp.geometry.grid import Cells
from geostpp.geometry.meshing import build_mesh
from geostpp.latent.effects import Effect, FixedEffects
from geostpp.latent.laplace import Approximation, Laplace
from geostpp.latent.likelihoods import LinearPredictor, NegativeBinomial
from geostpp.latent.priors import Hyperparameter, pc_sd
from geostpp.latent.spde import MaternField, matern_hyperparameters
from geostpp.numerics.newton import descend


@dataclass(frozen=True, eq=False)
class Squares:
    """Pixels gathered into squares aligned to multiples of their size. ``of`` gives each pixel's square."""

    size: float
    of: np.ndarray
    xy: np.ndarray

    @classmethod
    def gather(cls, pixels: Cells, size: float) -> "Squares":
        column, row = np.floor((pixels.boxes[:, :2] + pixels.boxes[:, 2:]) / 2 / size).astype(np.int64).T
        _, of = np.unique((row - row.min()) * 2**31 + column - column.min(), return_inverse=True)
        area = np.bincount(of, pixels.area)
        centres = np.column_stack([np.bincount(of, pixels.area * each) / area for each in pixels.xy.T])
        # The pixel nearest to the centroid is on the mesh, which the centroid of two islands may not be.
        order = np.lexsort((np.hypot(*(pixels.xy - centres[of]).T), of))
        nearest = pixels.xy[order[np.searchsorted(of[order], np.arange(len(area)))]]
        whole = area > size**2 * (1 - 1e-9)
        return cls(size, of, np.where(whole[:, None], centres, nearest))

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Sum the last axis, of pixels, over each square."""
        rows = [np.bincount(self.of, row, len(self.xy)) for row in np.atleast_2d(values)]
        return np.reshape(rows, (*values.shape[:-1], len(self.xy)))


def _count_likelihood(
    field: MaternField,
    squares: Squares,
    trend: Mapping[Effect, np.ndarray],
    counts: np.ndarray,
    exposure: np.ndarray,
    shape: float,
) -> NegativeBinomial:
    """Return the likelihood of counts (steps, squares), each with a gamma effect of that shape."""
    predictor = LinearPredictor(trend, (field, squares.xy, np.arange(field.steps)[:, None]))
    return NegativeBinomial(predictor, counts.ravel(), exposure.ravel(), shape)


_CELL_SD = Hyperparameter("cell_sd", "cell_sd", 0.0, pc_sd(0.7))
"""The standard deviation of the gamma effect, which is its shape to the power -1/2."""


@dataclass(frozen=True, eq=False)
class PixelExposure:
    """Expected events in each pixel before any field, and the mean there of the columns to estimate.

    Column 0 is the intercept, and ``precision`` is that of each coefficient's prior.
    """

    window: Window
    pixels: Cells
    exposure: np.ndarray
    columns: np.ndarray
    precision: np.ndarray


class PersistentField:
    """Estimates the hyperparameters and the cells' size from all the counts; then maps any part of them."""

    def __init__(self, grid: PixelExposure, counts: np.ndarray, sizes: list[float]) -> None:
        self.grid, window = grid, grid.window
        mesh = build_mesh(window, vertices=int(np.clip(2 * counts.sum(), 300, 2200)))
        edge, scale = mesh.edge_length(window), math.sqrt(window.area)
        theta = np.log([max(scale / 5, 2 * edge), 1.5])
        priors = matern_hyperparameters(
            window.diameter / 5, 1.0, (edge, 20 * window.diameter), theta.tolist()
        )
        self._field, self._basis = MaternField(mesh, 1, priors), mesh.basis(grid.pixels.xy)
        trials = []
        for size in sizes:
            squares = Squares.gather(grid.pixels, size)
            likelihood = self._likelihood(squares, counts, 3.0)
            state, _ = _tune_shape(likelihood, Laplace([likelihood]).evaluate(theta), probe=1.5)
            # The likelihood is that of the events themselves, so it compares between sizes.
            trials.append((state.value + _cell_penalty(likelihood.shape), squares, likelihood, state))
        _, self.squares, likelihood, state = min(trials, key=lambda trial: trial[0])
        laplace = Laplace([likelihood])
        for _ in range(2):
            state, _, _ = descend(laplace.evaluate, state, tolerance=0.05)
            state, shape_sd = _tune_shape(likelihood, state, probe=0.35)
        self.state, hessian, self.converged = descend(laplace.evaluate, state, tolerance=0.01)
        self._shape, rows = likelihood.shape, laplace.hyperprior.wald(self.state.point, hessian)
        self.parameters = [
            *(row._replace(parameter=f"persistent_{row.parameter}") for row in rows),
            _CELL_SD.wald(-math.log(self._shape) / 2, shape_sd / 2),
        ]

    def map(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each pixel's share of the events given these counts, and the variance of its logarithm."""
        shape, of = self._shape, self.squares.of
        likelihood = self._likelihood(self.squares, counts, shape)
        state, seen = Laplace([likelihood]).evaluate(self.state.point, self.state), likelihood.counts
        field, beta = state.moments.field[0], state.moments.coefficients
        mass = self.grid.exposure * np.exp(self._basis @ field + self.grid.columns @ beta)
        mass *= counts.sum() / self.grid.exposure.sum()
        mean = self.squares.sum(mass)
        mass *= ((shape + seen) / (shape + mean))[of]
        # The cell effect makes up for an error in the field wherever the cell has seen enough.
        variance = (shape / (shape + mean)) ** 2 * state.variances[0] + np.log1p(1 / (shape + seen))
        return mass / mass.sum(), variance[of]

    def _likelihood(self, squares: Squares, counts: np.ndarray, shape: float) -> NegativeBinomial:
        grid = self.grid
        exposure = squares.sum(grid.exposure)
        columns = (squares.sum(grid.columns.T * grid.exposure) / np.maximum(exposure, 1e-300)).T
        exposure *= counts.sum() / exposure.sum()
        trend: dict[Effect, np.ndarray] = {FixedEffects(grid.precision): columns}
        return _count_likelihood(self._field, squares, trend, squares.sum(counts), exposure, shape)


def _tune_shape(
    likelihood: NegativeBinomial, state: Approximation, probe: float
) -> tuple[Approximation, float]:
    """Move the log of the gamma's shape to the vertex of a parabola. Return the state and that log's sd."""
    laplace, centre = Laplace([likelihood]), math.log(likelihood.shape)

    def at(log_shape: float) -> Approximation:
        likelihood.shape = math.exp(log_shape)
        return laplace.evaluate(state.point, state)

    middle = state.value + _cell_penalty(likelihood.shape)
    low, high = (at(centre + side).value + _cell_penalty(likelihood.shape) for side in (-probe, probe))
    bend = max((low - 2 * middle + high) / probe**2, 0.2)
    return at(centre + np.clip((low - high) / (2 * probe) / bend, -2.5, 2.5)), bend**-0.5


def _cell_penalty(shape: float) -> float:
    return _CELL_SD.penalty(-math.log(shape) / 2)


YEARS = 8
_DRIFT_SHAPE = 2.0
"""Each cell has a gamma effect of this shape in each year, so that the field need not chase every flare."""


class DriftingField:
    """Estimates the hyperparameters from the latest ``YEARS`` rows of counts (years, pixels)."""

    def __init__(self, window: Window, pixels: Cells, counts: np.ndarray, share: np.ndarray) -> None:
        self.mesh = build_mesh(window, vertices=int(np.clip(counts[-YEARS:].sum(), 100, 400)))
        edge, pixel = self.mesh.edge_length(window), pixels.x_edges[1] - pixels.x_edges[0]
        self._squares = Squares.gather(pixels, pixel * max(1, round(edge / 2.5 / pixel)))
        self.basis = self.mesh.basis(pixels.xy)
        start = [math.log(2.5 * edge), math.log(0.6), 0.7]
        priors = matern_hyperparameters(window.diameter / 5, 0.5, (edge, 20 * window.diameter), start)
        self._field_of = cache(lambda years: MaternField(self.mesh, years, priors))
        self.field, laplace = self._field_of(len(counts[-YEARS:])), self._laplace(counts, share)
        first = laplace.evaluate(laplace.hyperprior.start)
        self.state, hessian, self.converged = descend(laplace.evaluate, first, tolerance=0.02)
        rows = laplace.hyperprior.wald(self.state.point, hessian)
        self.parameters = [row._replace(role=f"drifting_{row.role}") for row in rows]

    def map(self, counts: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Return each pixel's share of next year's events, from earlier counts and persistent shares."""
        laplace, theta = self._laplace(counts, share), self.state.point
        field, _ = laplace.split(laplace.optimize(laplace.precisions(theta), tolerance=1e-3).point)
        mass = share * np.exp(laplace.hyperprior.named(theta)["rho"] * (self.basis @ field[-1]))
        return mass / mass.sum()

    def _laplace(self, counts: np.ndarray, share: np.ndarray) -> Laplace:
        counts = self._squares.sum(counts[-YEARS:])
        exposure = np.outer(counts.sum(axis=1), self._squares.sum(share))
        level: dict[Effect, np.ndarray] = {FixedEffects(np.ones(1)): np.ones((counts.shape[1], 1))}
        field = self._field_of(len(counts))
        return Laplace([_count_likelihood(field, self._squares, level, counts, exposure, _DRIFT_SHAPE)])
