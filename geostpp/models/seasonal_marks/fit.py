"""A fitted seasonal mark model."""

import math
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.stats import binom, binomtest

from geostpp import limits
from geostpp.data.events import Events
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.data.seasons import Seasons
from geostpp.models.contract import HasIntensity, IntensityDraws
from geostpp.models.kernel import KernelFit
from geostpp.models.seasonal_marks.cycle import Cycle
from geostpp.models.seasonal_marks.density import MarkDensity
from geostpp.models.seasonal_marks.readings import read_season
from geostpp.models.simulation import Simulator, observed_days
from geostpp.records import record
from geostpp.units import YEAR_DAYS

if TYPE_CHECKING:
    from geostpp.models.seasonal_marks.model import SeasonalMarks

_QUANTILES = {"median": 0.5, "q95": 0.95}
_NONE = (np.nan, np.nan, np.nan)


@record("seasonal_part")
@dataclass(frozen=True, eq=False)
class Part:
    """The events of one season and class: their number, and the density of the marks that are known."""

    label: str
    season: int
    kind: str | float | None
    events: int
    density: MarkDensity


@record("seasonal_marks_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SeasonalMarksFit(HasIntensity):
    """A map and a yearly cycle that never change, and the marks of each season and class."""

    readers = MappingProxyType({"coefficient": read_season})
    model: "SeasonalMarks"
    _space: KernelFit
    _cycle: Cycle
    _seasons: Seasons | None
    _parts: tuple[Part, ...]

    def estimates(self) -> list[Parameter]:
        rows, total = [], sum(part.events for part in self._parts)
        for part in self._parts:
            share, marks = part.events / total, part.density.marks
            ends = binomtest(part.events, total).proportion_ci(method="wilson")
            rows.append(
                Parameter(f"share[{part.label}]", share, math.sqrt(share * (1 - share) / total), *ends)
            )
            for name, level in _QUANTILES.items():
                estimate = float(np.quantile(marks, level))
                rows.append(Parameter(f"{name}[{part.label}]", estimate, np.nan, *_interval(marks, level)))
            if zeros := part.density.zeros:
                ends = binomtest(zeros, len(marks)).proportion_ci(method="wilson")
                rows.append(Parameter(f"zero_share[{part.label}]", zeros / len(marks), np.nan, *ends))
        rule = "best on data left out" if self.model.time_bandwidth is None else "given"
        if math.isnan(self._cycle.bandwidth):
            rule = "the times are too coarse for a yearly cycle"
        return [
            *rows,
            Parameter("events_per_year", float(self._cycle.rates.mean()) * YEAR_DAYS, *_NONE),
            self._space.estimates()[0],
            Parameter("time_bandwidth_days", self._cycle.bandwidth, *_NONE, rule),
        ]

    def intensity_at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self._cycle.at(t) * self._space.shares.sample(xy, 0.0)

    def grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        return self._space.grid_lines()

    def integrated_intensity(self, xy: np.ndarray, period: Period) -> np.ndarray:
        return self._cycle.expected(period) * self._space.shares.sample(xy, 0.0)

    def predictive_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        levels = self._space.level_draws(draws, rng).astype(np.float32)
        return lambda xy, k: np.outer(
            self.integrated_intensity(xy, Period(*edges[k : k + 2])).astype(np.float32), levels
        )

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        days, cells = observed_days(period), self._space.cells
        means = self.integrated_intensity(cells.xy, period) * cells.area
        limits.require_memory(150.0 * means.sum(), "one simulated record", "simulate a shorter period")
        by_day = self._cycle.at(days[:, 0]) * np.diff(days)[:, 0]
        unmarked = self._space.separable_simulator(means, days, by_day, conditional)

        def simulate(rng: np.random.Generator) -> Events:
            events = unmarked(rng)
            return replace(events, marks=self._draw_marks(events.t, rng))

        return simulate

    def _draw_marks(self, t: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw each event's class by the shares of its season, and then its mark."""
        season = np.zeros(len(t), int) if self._seasons is None else self._seasons.index(t)
        which, values = np.empty(len(t), int), np.empty(len(t))
        for each in np.unique(season):
            sizes = np.array([part.events * (part.season == each) for part in self._parts])
            which[season == each] = rng.choice(len(sizes), np.sum(season == each), p=sizes / sizes.sum())
        for index, part in enumerate(self._parts):
            values[which == index] = part.density.draw(int(np.sum(which == index)), rng)
        marks = {self.model.mark: values}
        if self.model.classes:
            kinds = [part.kind for part in self._parts]
            marks[self.model.classes] = np.array(kinds, object if isinstance(kinds[0], str) else float)[which]
        if self._seasons is not None:
            marks["season_" if "season" in marks else "season"] = np.array(self._seasons.labels, object)[
                season
            ]
        return marks

    def expected_counts(self) -> tuple[np.ndarray, np.ndarray]:
        edges = self.study.period.steps(self.model.step)
        return edges, self._cycle.expected(self.study.period, edges)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {**super().tables(), "mark_densities": self._mark_table()}

    def _mark_table(self) -> pd.DataFrame:
        frames = []
        for part in self._parts:
            values, marks = part.density.grid(), part.density.marks
            columns = {
                "part": part.label,
                "value": values,
                "density": part.density.at(values),
                "p_above": part.density.above(values),
                "observed_above": 1 - np.searchsorted(marks, values, side="right") / len(marks),
            }
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    def details(self) -> dict[str, Any]:
        return {
            **super().details(),
            "bandwidth_km": self._space.bandwidth,
            "mark": self.model.mark,
            "log_scale": self._parts[0].density.log,
            "seasons": None if self._seasons is None else str(self._seasons),
        }


def _interval(ordered: np.ndarray, level: float) -> tuple[float, float]:
    """Return the order statistics that hold a quantile with 95%; NaN for an end beyond the record."""
    low, high = binom.ppf([0.025, 0.975], len(ordered), level).astype(int)
    padded = np.concatenate([[np.nan], ordered, [np.nan]])
    return float(padded[low]), float(padded[high + 1])
