"""The trend of the recommended model, and the pixels on which its maps are drawn.

Terms that change in time come from a Poisson fit. Those that do not are estimated with the persistent field,
which would otherwise be confounded with them.
"""

import math

import numpy as np
from scipy import ndimage
from sklearn.neighbors import KDTree

from geostpp.data.covariates import Raster
from geostpp.data.parameters import Parameter
from geostpp.data.study import Study
from geostpp.design.formula import Formula
from geostpp.design.likelihood import maximize_likelihood, set_up
from geostpp.design.quadrature import Design, integrate
from geostpp.geometry.grid import clip_grid, square_cells
from geostpp.geometry.quadrature import merge_lines
from geostpp.latent.factor import Moments
from geostpp.models.recommended.fields import PixelExposure
from geostpp.units import round_size

_CLASS_SD = 1.5
"""The prior sd of a class's coefficient, which keeps some risk in a class that has had no event."""


class TrendLayer:
    def __init__(self, formula: str, study: Study, edges: np.ndarray) -> None:
        self._setup = setup = set_up(
            _with_seasons(formula, study), study, edges, budget=5e5, zero_empty=False
        )
        self.study, self.trend, window = setup.study, setup.trend, setup.study.window
        # A pixel divides every size of square, and a thin window's pixels must fit in its bounding box.
        west, south, east, north = window.bounds
        size = round_size(max(math.sqrt(window.area) / 100, math.sqrt((east - west) * (north - south)) / 700))
        self.pixel_km = size / 2
        pixels = square_cells(window, self.pixel_km)
        self.lines = (
            merge_lines(pixels.x_edges[0], pixels.x_edges[-1], [pixels.x_edges, setup.lines[0][1:-1]]),
            merge_lines(pixels.y_edges[0], pixels.y_edges[-1], [pixels.y_edges, setup.lines[1][1:-1]]),
        )
        same = (len(self.lines[0]), len(self.lines[1])) == (len(pixels.x_edges), len(pixels.y_edges))
        self._nodes = nodes = pixels if same else clip_grid(window, *self.lines)
        self._pixels = pixels
        self._pixel = self.locate(nodes.xy)
        self._design = Design(self.trend, self.study.covariates, nodes.xy, self.study.period)

        variables, free = self._design.layout.variables, self.trend.columns[: self.trend.free]
        changing = [
            not {*variables.timed, *variables.clock}.isdisjoint(each.variables) for each in self.trend.factors
        ]
        self._static = np.array([bool(column) and not any(changing[k] for k, _ in column) for column in free])
        self._classes = np.array(
            [all(self.trend.factors[k].is_indicator for k, _ in column) for column in free]
        )
        self._poisson = maximize_likelihood(setup).point
        _, density, columns = next(self._design.by_step(np.where(self._static, 0, self._poisson)))
        exposure = self._by_pixel(density)
        means = [self._by_pixel(density * column) / exposure for column in columns.T[self._static]]
        sds = np.where(self._classes, _CLASS_SD * self.trend.scale[: len(free)], 1)[self._static]
        columns = np.column_stack([np.ones(len(pixels)), *means])
        self.grid = PixelExposure(window, pixels, exposure, columns, np.append(0.01, sds**-2.0))

    def locate(self, xy: np.ndarray) -> np.ndarray:
        """Return each point's pixel, or the nearest if rounding has left it in none."""
        pixel = self._pixels.locate(xy)
        if (astray := pixel < 0).any():
            pixel[astray] = KDTree(self._pixels.xy).query(xy[astray], return_distance=False)[:, 0]
        return pixel

    def complete(self, moments: Moments) -> tuple[np.ndarray, list[Parameter], np.ndarray, np.ndarray]:
        """Put in the persistent fit's coefficients.

        Return them all, their rows, and the trend's share of the events in each pixel and count in each step.
        """
        setup, trend, static = self._setup, self.trend, self._static
        design, area = setup.design.pooled(setup.cells.area)
        hessian = integrate(design, area, self._poisson, curvature=True).hessian
        covariance = np.linalg.pinv(hessian * np.outer(~static, ~static), hermitian=True)
        covariance[np.ix_(static, static)] = moments.own[1:, 1:]
        beta = self._poisson.copy()
        beta[static] = moments.coefficients[1:]
        by_step = np.bincount(design.step, integrate(design, area, beta).totals, design.steps)
        if trend.columns[0] == ():
            ratio = len(self.study.events) / by_step.sum()
            beta[0], by_step = beta[0] + math.log(ratio) * trend.scale[0], by_step * ratio
            covariance[0, 0] += moments.own[0, 0]
        sd = np.sqrt(np.abs((trend.unscale @ covariance @ trend.unscale.T).diagonal()))
        empty = self._classes & (
            setup.at_events[:, : trend.free] * trend.scale[: trend.free] + trend.centre[: trend.free] < 0.5
        ).all(axis=0)
        notes = iter(
            "no events" if none else None if fixed or not column else "as if events were independent"
            for none, fixed, column in zip(empty, static, trend.columns, strict=False)
        )
        rows = [
            row if row.note else row._replace(note=next(notes))
            for row in trend.parameters(trend.unscale @ beta, sd)
        ]
        mass = self._by_pixel(next(self._design.by_step(beta))[1])
        return beta, rows, mass / mass.sum(), by_step

    def raster(self, values: np.ndarray) -> Raster:
        """Lay out a value for each pixel. Beyond the window it is that of the nearest."""
        pixels = self._pixels
        grid = np.full((len(pixels.y_edges) - 1, len(pixels.x_edges) - 1), np.nan, np.float32)
        grid[pixels.row, pixels.column] = values
        _, nearest = ndimage.distance_transform_edt(np.isnan(grid), return_indices=True)
        west, north = float(pixels.x_edges[0]), float(pixels.y_edges[-1])
        return Raster(grid[tuple(nearest)][None, ::-1].copy(), west, north, self.pixel_km, self.pixel_km)

    def _by_pixel(self, density: np.ndarray) -> np.ndarray:
        total = np.bincount(self._pixel, density * self._nodes.area, len(self._pixels))
        return np.where(total == 0, 1e-12 * np.abs(total).mean(), total)


def _with_seasons(formula: str, study: Study) -> str:
    """Add yearly harmonics if the record can show them and the formula has no calendar of its own."""
    parsed, events = Formula.parse(formula), study.events
    seasonal = "month" in parsed.variables or any(
        factor.kind == "harmonics" and factor.cycle_days is None for factor in parsed.factors
    )
    months = len(np.unique(np.floor(events.t % 365.25 / 30.5)))
    order = min(4, len(events) // 50, months // 2)
    if seasonal or not order or events.resolution > 31 or study.period.duration < 2 * 365:
        return formula
    return f"{formula.strip() or '1'} + harmonics({order})"
