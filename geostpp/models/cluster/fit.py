"""A fitted hierarchical cluster process, and its parameters in plain words."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.design.quadrature import integrate, slot_counts
from geostpp.models.cluster.model import Cluster
from geostpp.models.cluster.process import ClusterProcess
from geostpp.models.cluster.simulation import (
    ClusterSimulator,
    IntensityFactors,
    field_height,
    trend_simulator,
)
from geostpp.models.contract import Diagnostics, FieldSimulator, HasParentField, IntensityDraws, ParentField
from geostpp.models.loglinear import LogLinearFit, name_the_estimates, name_the_trend
from geostpp.models.readings import READERS, Details, Reader, Reading, alone
from geostpp.records import record, renamed
from geostpp.units import YEAR_DAYS
from geostpp.wording import number

_UNKNOWN = (math.nan,) * 3
_NODES = 2000
"""Places over which the trend is summed to find how it varies in time."""
_PIECES = 64
_FORECAST_NOTE = (
    "storms and systems are drawn afresh, so the map is the trend's and the clusters widen its intervals; "
    "put lasting differences between places or seasons in the formula"
)


def _reader(subject: str, text: str, unit: str, factor: float = 1) -> Reader:
    """Return a reader that puts a multiple of the estimate, with its unit and interval, into a text."""

    def read(row: Parameter, details: Details) -> Reading:
        values, shown, scale = [row.estimate, row.lower, row.upper], unit, factor
        if row.role.startswith("variance"):
            if not row.estimate:
                return Reading(subject, "The record shows none.")
            values = [math.exp(math.sqrt(max(each, 0))) for each in values]
        if row.role == "log_parent_intensity":
            values = [math.exp(min(each, 50)) * YEAR_DAYS * details["area_km2"] for each in values]
        if unit == "days" and (days := row.estimate * factor) < 2:
            shown, scale = ("hours", 24 * factor) if days > 1 / 12 else ("minutes", 1440 * factor)
        middle, low, high = (number(each * scale, 2) for each in values)
        interval = "" if math.isnan(row.lower) else f" (95% interval {low} to {high})"
        return Reading(subject, text.format(f"{middle} {shown}{interval}"))

    return alone(read)


_BEYOND = "Beyond the trend, the rate at a %s is commonly up to {} higher or lower than usual."
_READERS = READERS | {
    "mean_offspring": _reader("Events in a storm", "A storm, or small cluster, has on average {}.", "events"),
    "log_parent_intensity": _reader(
        "Number of storms", "At the fitted rate the window has about {} a year.", "storms"
    ),
    "spread_in_space": _reader(
        "Size of a storm", "Most of a storm's events lie within {} of its centre.", "km", 2
    ),
    "spread_in_time": _reader(
        "Length of a storm", "Most of a storm's events come within {} of its peak.", "days", 2
    ),
    "range_in_space": _reader("Size of a system", "Places are busy or quiet together over about {}.", "km"),
    "range_in_time": _reader("Length of a system", "Busy and quiet spells last about {}.", "days"),
    "variance_in_space": _reader("Differences between places", _BEYOND % "place", "times"),
    "variance_in_time": _reader("Differences between spells", _BEYOND % "time", "times"),
}


@record("cluster_fit", upgrades=[name_the_trend, name_the_estimates, partial(renamed, _process="process")])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ClusterFit(LogLinearFit, HasParentField):
    """The Poisson estimate of the trend, with a covariance that allows for the clusters about it."""

    readers = _READERS
    dependent_events: ClassVar[bool] = True
    long_range_dependence: ClassVar[bool] = True

    model: Cluster
    process: ClusterProcess
    _sides: np.ndarray
    """α and β (rows) from the projections on space and on time (columns)."""
    _intervals: dict[str, tuple[float, float, float]]
    _curves: dict[str, np.ndarray]
    _level_sd: float
    """The error of the log of the overall rate."""
    _seed: int

    @property
    def forecast_step(self) -> str:
        span = self.study.period.end - self.study.period.start
        return "day" if span < 25 else "month" if span < 730 else "year"

    def forecast_diagnostics(self, start: float) -> Diagnostics:
        return Diagnostics([_FORECAST_NOTE], {}, True)

    def estimates(self) -> list[Parameter]:
        process = self.process

        def row(name: str, note: str, role: str, value: float | None = None) -> Parameter:
            value = getattr(process, name) if value is None else value
            return Parameter(name, value, *self._intervals.get(name, _UNKNOWN), note, role)

        def times(factor: float, source: Parameter, name: str, note: str) -> Parameter:
            return Parameter._make([name, *(factor * np.array(source[1:5])).tolist(), note, "derived"])

        storms, systems, sides = [], [], []
        if process.has_offspring:
            km = row("omega_km", "spread in a storm", "spread_in_space")
            days = row("omega_days", "spread in a storm", "spread_in_time")
            storms = [
                row("alpha", "events in a storm", "mean_offspring"),
                *(km, days),
                times(2, km, "storm_radius_km", "2 omega_km"),
                times(48, days, "storm_duration_hours", "2 omega_days"),
                row("beta", "log storms per km² a day", "log_parent_intensity"),
            ]
            sides = [
                row(f"{name}_{margin}", f"from {margin} alone", "derived", value)
                for name, values in zip(("alpha", "beta"), self._sides.tolist(), strict=True)
                for margin, value in zip(("space", "time"), values, strict=True)
            ]
        if self.model.structure != "neyman-scott":
            for margin, name, what in (("space", "phi_km", "size"), ("time", "phi_days", "duration")):
                variance = row(f"sigma2_{margin}", "strength of systems", f"variance_in_{margin}")
                scale = row(name, f"{what} of a system", f"range_in_{margin}")
                absent = Parameter(name, math.nan, *_UNKNOWN, f"no systems in {margin}", scale.role)
                systems += [scale if variance.estimate else absent, variance]
        return [*super().estimates(), *storms, *systems, *sides]

    def grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Large cells are cut finely enough for draws to vary within them."""
        west, south, east, north = self.study.window.bounds
        size = max(east - west, north - south) / _PIECES
        x, y = (
            lines if np.diff(lines).max() <= size else np.union1d(lines, np.arange(lines[0], lines[-1], size))
            for lines in self.lines
        )
        return x, y

    def predictive_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        """After the study, the error of the trend adds to the clusters' own variation."""
        seed, later = int(rng.integers(2**63)), edges[-1] > self.study.period.end
        factors = IntensityFactors(self.process, self.study.window, edges[0], edges[-1], draws, seed)
        errors = self.coefficient_errors(draws, rng).astype(np.float32) * later

        @lru_cache(maxsize=1)
        def in_time(index: int) -> tuple[np.ndarray, np.ndarray]:
            part = slice(None, None, max(len(self.cells) // _NODES, 1))
            design = self.design_at(self.cells.xy[part], Period(*edges[index : index + 2]))
            counts = slot_counts(design, self.cells.area[part], self.coefficients)
            return design.layout.slots, counts.clip(1e-300)

        def draw(xy: np.ndarray, index: int) -> np.ndarray:
            design = self.design_at(xy, Period(*edges[index : index + 2]))
            _, density, columns = next(design.by_step(self.coefficients))
            trend = np.exp(columns.astype(np.float32) @ errors) * density.astype(np.float32)[:, None]
            return trend * factors(xy, index, *in_time(index))

        return draw

    def simulator(self, period: Period, conditional: bool) -> ClusterSimulator:
        later = conditional and period.end > self.study.period.end
        return trend_simulator(self, self.process, period, self._level_sd * later)

    def field_simulator(self, period: Period, conditional: bool) -> FieldSimulator:
        return self.simulator(period, conditional).with_field

    def parent_field(self) -> ParentField | None:
        process = self.process
        field = ParentField(process.sigma2_space, process.phi_km, process.sigma2_time, process.phi_days)
        return field if process.has_field else None

    def field_at_events(self, window: Window, period: Period) -> tuple[float, float]:
        return field_height(self.process, window, period)

    def tables(self) -> dict[str, pd.DataFrame]:
        curves = [
            pd.DataFrame(
                rows, columns=["r_km" if name.startswith("space") else "lag_days", "estimate", "theory"]
            )
            for name, rows in self._curves.items()
        ]
        frame = pd.concat(curves, keys=list(self._curves), names=["curve"]).reset_index("curve")
        frame = frame[["curve", "r_km", "lag_days", "estimate", "theory"]].reset_index(drop=True)
        return {**super().tables(), "fit_curves": frame}

    def expected_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the counts of each day, or month of a long study: years would hide every storm."""
        period = self.study.period
        edges = period.steps("month" if period.end - period.start > 366 else "day")
        design, area = self.design_at(self.cells.xy, period, edges).pooled(self.cells.area)
        totals = integrate(design, area, self.coefficients).totals
        return edges, np.bincount(design.step, totals, len(edges) - 1)

    def details(self) -> dict[str, Any]:
        return {
            **super().details(),
            "structure": self.model.structure,
            "method": self.model.method,
            "seed": self._seed,
            **{key: self.statistics[key] for key in ("dividing_km", "dividing_days")},
        }
