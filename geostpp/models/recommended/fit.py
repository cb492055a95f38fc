"""A fit of the recommended model, trend × map × period effect, and its parameters in plain words."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np
import pandas as pd

from geostpp import limits
from geostpp.data.covariates import Raster
from geostpp.data.events import Events
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.data.study import allow_for_rounding
from geostpp.design.quadrature import sample_events
from geostpp.errors import GeostppWarning, InputError
from geostpp.geometry.grid import square_cells
from geostpp.geometry.mesh import Mesh
from geostpp.geometry.quadrature import merge_lines
from geostpp.models.contract import IntensityDraws
from geostpp.models.loglinear import HasTrend, name_the_trend
from geostpp.models.readings import READERS, Details, Reader, Reading, alone, percent
from geostpp.models.recommended.model import Recommended
from geostpp.models.recommended.random_effects import MapEffect, PeriodEffect
from geostpp.models.simulation import Simulator
from geostpp.models.tables import field_tables
from geostpp.numerics.replicates import stream
from geostpp.records import Fields, record


def _recurrence(row: Parameter, details: Details) -> Reading:
    return Reading(
        "Places where events recur",
        f"A single cell commonly differs from its surroundings by about {percent(100 * row.estimate)}%.",
    )


def _period_effect(row: Parameter, details: Details) -> Reading:
    step = details.get("step") or "period"
    return Reading(
        f"Good and bad {step}s",
        f"A {step}'s total commonly differs from what was expected by about {percent(100 * row.estimate)}%, "
        "beyond what chance explains.",
    )


def _passing(read: Reader) -> Reader:
    """Beside a persistent field, the drifting one describes passing hot spots only."""

    def reader(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
        if (found := read(row, rows, {**details, "step": "year"})) is None:
            return None
        subject = found.subject.replace("hot spots", "passing hot spots")
        return Reading(subject, found.text.replace("Hot spots", "Passing hot spots"))

    return reader


_READERS: dict[str, Reader] = READERS | {
    "cell_sd": alone(_recurrence),
    "period_sd": alone(_period_effect),
    "drifting_field_range": _passing(READERS["field_range"]),
    "drifting_field_sd": _passing(READERS["field_sd"]),
    "drifting_field_autocorrelation": _passing(READERS["field_autocorrelation"]),
}


_LATER = -2
"""The ``year`` of any time after the study. Years before those of the drifting field are -1."""


def _scatter_the_study(fields: Fields) -> Fields:
    """Version 1 kept the rounded positions, though it was fitted to them scattered."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeostppWarning)  # the fit's notes say it already
        return fields | {"study": allow_for_rounding(fields["study"])}


def _give_roles(fields: Fields) -> Fields:
    drifting = ("drifting_field_range", "drifting_field_sd", "drifting_field_autocorrelation")
    weights = ["blend_weight"] * len(fields["_rows"])
    roles = ("field_range", "field_sd", "cell_sd", *drifting, "period_sd", *weights)
    return fields | {"_rows": tuple(map(tuple, fields["trend"].with_roles(fields["_rows"], roles)))}


@record("recommended_fit", upgrades=[_scatter_the_study, name_the_trend, _give_roles])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RecommendedFit(HasTrend):
    """Within the study the map is the Cox process's own; after it, the blend.

    ``_persistent`` and ``_blend`` are multiples of the trend. ``_drift`` (years, vertices) is the AR(1) field
    between the edges ``_years``, shifted so that it leaves each year's total alone. ``_variance`` is that of
    the log of the persistent map, whose errors are shared within squares of ``statistics["cell_effect_km"]``.
    """

    pools_cells: ClassVar[bool] = True
    readers = _READERS

    model: Recommended
    _coefficients: np.ndarray
    _persistent: Raster
    _blend: Raster
    _variance: Raster
    _drift_mesh: Mesh
    _years: np.ndarray
    _drift: np.ndarray
    _drift_sd: np.ndarray
    _levels: PeriodEffect
    _noise: MapEffect
    _rows: tuple[tuple, ...]

    @property
    def follows_recent(self) -> bool:
        return True

    @property
    def field_mesh(self) -> Mesh:
        return self._drift_mesh

    def estimates(self) -> list[Parameter]:
        return [Parameter(*row) for row in self._rows]

    def intensity_at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        trend, years = self.trend, self._year(t)
        values = np.exp(trend.matrix(self.study.covariates, xy, t) @ trend.complete(self._coefficients))
        for year in np.unique(years):
            values[years == year] *= self._relative(xy[years == year], year)
        return values * self._level(t)

    def integrated_intensity(self, xy: np.ndarray, period: Period) -> np.ndarray:
        edges, middles = self._pieces(period)
        design, years, levels = self.design_at(xy, period, edges), self._year(middles), self._level(middles)
        sums = {year: np.zeros(len(xy)) for year in np.unique(years).tolist()}
        for run, _, log_density in design.chunks(design.temporal_weights(self._coefficients)):
            pieces, density = design.step[run], np.exp(log_density, out=log_density)
            for year in np.unique(years[pieces]).tolist():
                sums[year] += np.where(years[pieces] == year, levels[pieces], 0) @ density
        return np.sum([total * self._relative(xy, year) for year, total in sums.items()], axis=0)

    def predictive_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        effects = self._random_effects(draws, rng, conditional=True)

        def intensity_draws(xy: np.ndarray, number: int) -> np.ndarray:
            cuts, middles = self._pieces(Period(edges[number], edges[number + 1]))
            at, total = effects(xy), np.zeros((len(xy), draws), np.float32)
            for start, end, middle in zip(cuts, cuts[1:], middles, strict=False):
                values = np.exp(at(middle))
                values *= self.integrated_intensity(xy, Period(start, end)).astype(np.float32)[:, None]
                total += values
            return total

        return intensity_draws

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        cells, (edges, middles) = self.cells, self._pieces(period)
        design, years, levels = (
            self.design_at(cells.xy, period, edges),
            self._year(middles),
            self._level(middles),
        )
        maps = {year: np.log(self._relative(cells.xy, year)) for year in np.unique(years).tolist()}

        def simulate(rng: np.random.Generator) -> Events:
            at = self._random_effects(1, rng, conditional)(cells.xy)

            def surface(pieces: np.ndarray) -> np.ndarray:
                return np.array([maps[years[k]] + np.log(levels[k]) + at(middles[k])[:, 0] for k in pieces])

            return sample_events(design, cells, self._coefficients, rng, surface)

        return simulate

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | field_tables(self._drift_mesh, self._years, self._drift, self._drift_sd)

    def _pieces(self, period: Period) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges and middles of the stretches in which the map and the level stay the same."""
        study, step = self.study.period, self.model.step
        first, last = study.step_index(step, [period.start, period.end])
        if last - first > limits.PERIODS:
            raise InputError(f"{period} has over {limits.PERIODS:,} {step}s; use a shorter period")
        edges = merge_lines(
            period.start, period.end, [study.step_start(step, np.arange(first, last + 1)), self._years]
        )
        return edges, (edges[:-1] + edges[1:]) / 2

    def _year(self, t: np.ndarray) -> np.ndarray:
        return np.where(t < self.study.period.end, np.searchsorted(self._years, t, side="right") - 1, _LATER)

    def _relative(self, xy: np.ndarray, year: int) -> np.ndarray:
        if year == _LATER:
            return self._blend.sample(xy, 0.0)
        drift = np.exp(self._drift_mesh.basis(xy) @ self._drift[year]) if year >= 0 else 1
        return self._persistent.sample(xy, 0.0) * drift

    def _level(self, t: np.ndarray) -> np.ndarray:
        study, past = self.study.period, self._levels.past
        step = study.step_index(self.model.step, t)
        ahead, position = np.unique((step - len(past)).clip(0), return_inverse=True)
        fitted = np.where(step < 0, 1, past[step.clip(0, len(past) - 1)])
        return np.where(t < study.end, fitted, self._levels.mean(ahead)[position])

    def _random_effects(
        self, draws: int, rng: np.random.Generator, conditional: bool
    ) -> Callable[[np.ndarray], Callable[[float], np.ndarray]]:
        """Draw the log of the intensity over its mean: a function of points, then of an instant.

        The period effect alone decides a step's total, so each draw of the map is rescaled to leave it be.
        """
        study, seed, size = self.study.period, int(rng.integers(2**62)), self.statistics["cell_effect_km"]
        low, high = np.floor(np.reshape(self.study.window.bounds, (2, 2)) / size).astype(int)
        columns, rows = high - low + 1
        # Each square reads its draws from one long sequence, at a random place of its own.
        starts = rng.permutation(columns * rows)
        sequence = np.lib.stride_tricks.sliding_window_view(
            rng.standard_normal(len(starts) + draws, np.float32), draws
        )
        basis, shares = self._probes

        @lru_cache(maxsize=32)
        def of_step(step: int, later: bool) -> tuple[np.ndarray, np.ndarray]:
            own = stream(seed, step % 2**32)
            normals = own.standard_normal((basis.shape[1], draws), np.float32)
            shift = -np.log(shares @ np.exp(basis @ normals))
            if later or not conditional:
                ahead = max(step - len(self._levels.past), 0)
                level = self._levels.draw(ahead, draws, own) / self._levels.mean(np.array([ahead]))
                shift += np.log(level.clip(1e-30))
            return normals, shift.astype(np.float32)

        def at_points(xy: np.ndarray) -> Callable[[float], np.ndarray]:
            square = (np.floor(xy / size).astype(int) - low).clip(0, high - low) @ [1, columns]
            variance = self._variance.sample(xy, 0.0).astype(np.float32)[:, None]
            lasting, surfaces = (
                sequence[starts[square]] * np.sqrt(variance) - variance / 2,
                self._noise.basis(xy),
            )

            def at_instant(t: float) -> np.ndarray:
                normals, shift = of_step(int(study.step_index(self.model.step, t)), bool(t >= study.end))
                values = surfaces @ normals
                values += lasting
                values += shift
                return values

            return at_instant

        return at_points

    @cached_property
    def _probes(self) -> tuple[np.ndarray, np.ndarray]:
        """The noise's basis on a coarse grid, and each cell's share of the events."""
        cells = square_cells(self.study.window, float(self._noise.spacings.min()))
        mass = self.integrated_intensity(cells.xy, self.study.period) * cells.area
        return self._noise.basis(cells.xy), (mass / mass.sum()).astype(np.float32)
