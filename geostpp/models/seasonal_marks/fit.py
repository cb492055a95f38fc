"""The fit of λ(u, t, m) = f(u) g(t) h(m | season, class): equation (31) of Chang and Schoenberg (2010).

All three are Gaussian kernel estimates. f is the kernel map. The yearly cycle g is circular, and divides the
smoothed counts by the smoothed days of observation. The density h of the mark has a mass at zero, and is
reflected there so that nothing leaks below it (Silverman 1986).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr
from scipy.stats import binom, binomtest

from geostpp import limits
from geostpp.data.events import Events
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period, day_of_year
from geostpp.data.seasons import Seasons
from geostpp.data.study import Study
from geostpp.errors import InputError, plural, warn
from geostpp.models.contract import HasIntensity, IntensityDraws
from geostpp.models.kernel.fit import UNIFORM, KernelFit
from geostpp.models.kernel.model import Kernel
from geostpp.models.readings import READERS, Details, Reading, alone
from geostpp.models.seasonal_marks.model import DEFAULT_SEASONS, SeasonalMarks
from geostpp.models.simulation import Simulator, observed_days
from geostpp.records import record
from geostpp.summaries.separability.axes import choose_scale, robust_spread
from geostpp.summaries.separability.variables import Variable, variable
from geostpp.units import YEAR_DAYS, days
from geostpp.wording import chance, number

DATES = 365
COARSEST = 31.5
"""Times that are rounded to more days than this say nothing of the season."""
_POINTS = 200


@record("seasonal_cycle")
@dataclass(frozen=True, eq=False)
class YearlyCycle:
    """The rate on each of 365 dates, and the kernel's standard deviation in days: NaN for a flat rate."""

    rates: np.ndarray
    bandwidth: float

    @classmethod
    def of(cls, study: Study, bandwidth: float | None) -> Self:
        """Smooth a study's events. By default the bandwidth is the best at predicting years left out."""
        events, period = study.events, study.period
        if events.resolution > COARSEST:
            return cls(np.full(DATES, len(events) / period.duration), math.nan)
        starts, ends = observed_days(period).T
        years = period.duration >= 2 * DATES

        def tally(t: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
            """Sum by fold and date. A short record has no years to leave out, so weeks take turns."""
            fold = period.step_index("year", t) if years else period.step_index("week", t) % 5
            folds = len(period.steps("year")) - 1 if years else 5
            return np.bincount(fold * DATES + day_of_year(t), weights, folds * DATES).reshape(-1, DATES)

        counts, seen = tally(events.t, None), tally(starts, ends - starts)
        if bandwidth is None:
            ladder = np.geomspace(120, finest(study), 25).tolist()
            bandwidth = max(ladder, key=lambda each: _held_out(counts, seen, each))
        rates = _smooth(counts.sum(axis=0), seen.sum(axis=0), bandwidth)
        return cls(rates * len(events) / (rates @ seen.sum(axis=0)), bandwidth)

    def at(self, t: np.ndarray) -> np.ndarray:
        return self.rates[day_of_year(t)]

    def expected(self, period: Period, edges: np.ndarray | None = None) -> np.ndarray:
        """Return the events expected in a period, or in its parts between edges."""
        starts, ends = observed_days(period).T
        counts = self.at(starts) * (ends - starts)
        return np.histogram(starts, 1 if edges is None else edges, weights=counts)[0]


def finest(study: Study) -> float:
    """Return the least bandwidth that is tried, in days."""
    return max(2.0, study.events.resolution / 2)


def _smooth(counts: np.ndarray, seen: np.ndarray, bandwidth: float) -> np.ndarray:
    """Dates far from any that was observed get the mean rate."""
    apart = np.abs(np.arange(DATES)[:, None] - np.arange(DATES))
    kernel = np.exp(-0.5 * (np.minimum(apart, DATES - apart) * (YEAR_DAYS / DATES) / bandwidth) ** 2)
    mean = counts.sum(axis=-1, keepdims=True) / seen.sum(axis=-1, keepdims=True).clip(1e-9)
    return (1 - UNIFORM) * (counts @ kernel + 0.01 * mean) / (seen @ kernel + 0.01) + UNIFORM * mean


def _held_out(counts: np.ndarray, seen: np.ndarray, bandwidth: float) -> float:
    """Return the log likelihood of each fold's dates under the others' cycle, given the fold's total."""
    rates = _smooth(counts.sum(axis=0) - counts, seen.sum(axis=0) - seen, bandwidth).clip(1e-100)
    totals = (rates * seen).sum(axis=1, keepdims=True).clip(1e-200)
    return float((counts * np.log(rates / totals)).sum())


@record("mark_density")
@dataclass(frozen=True, eq=False)
class MarkDensity:
    """Gaussian kernels on the sorted ``marks`` or, if ``log``, on their logarithms.

    ``zeros`` of the marks are a mass of their own. If ``reflect``, kernels fold back at zero.
    """

    marks: np.ndarray
    bandwidth: float
    log: bool
    zeros: int
    reflect: bool

    @classmethod
    def of(cls, marks: np.ndarray, *, log: bool, zero: bool, signed: bool) -> Self:
        """Smooth by Silverman's rule. Marks that are all alike keep a width of one part in a thousand."""
        marks, zeros = np.sort(marks), int(np.sum(marks == 0)) * zero
        centres = np.log(marks[zeros:]) if log else marks[zeros:]
        least = 1e-3 if log else 1e-3 * (float(np.abs(marks).max()) or 1)
        bandwidth = 0.9 * robust_spread(centres) * max(len(centres), 1) ** -0.2 or least
        return cls(marks, bandwidth, log, zeros, not (log or signed))

    def grid(self) -> np.ndarray:
        """Return values that span the density, apart from the mass at zero."""
        if not len(self._centres):
            return np.empty(0)
        low, high = self._centres[[0, -1]] + np.array([-3, 3]) * self.bandwidth
        points = np.linspace(max(low, 0) if self.reflect else low, high, _POINTS)
        return np.exp(points) if self.log else points

    def at(self, values: np.ndarray) -> np.ndarray:
        """Return the density per unit of the mark. It integrates to the share that is not at zero."""
        total = sum(np.exp(-0.5 * each**2) @ counts for each, counts in self._scores(values))
        return total / (np.sqrt(2 * np.pi) * self.bandwidth * len(self.marks) * (values if self.log else 1))

    def above(self, values: np.ndarray) -> np.ndarray:
        """Return the chance of a mark above each value of the grid's range."""
        return sum(ndtr(-each) @ counts for each, counts in self._scores(values)) / np.array(len(self.marks))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which, noise = rng.integers(len(self.marks), size=count), rng.normal(0, self.bandwidth, count)
        values = self.marks[which] * np.exp(noise) if self.log else self.marks[which] + noise
        return np.where(which < self.zeros, 0, np.abs(values) if self.reflect else values)

    @cached_property
    def _centres(self) -> np.ndarray:
        return np.log(self.marks[self.zeros :]) if self.log else self.marks[self.zeros :]

    def _scores(self, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the distances (values, kernels) in bandwidths, and the number of marks at each kernel."""
        centres, counts = np.unique(self._centres, return_counts=True)
        if len(centres) > 20_000:  # rounding to a hundredth of the bandwidth bounds the memory
            steps, counts = np.unique(np.round(100 * self._centres / self.bandwidth), return_counts=True)
            centres = steps * self.bandwidth / 100
        points = (np.log(values) if self.log else values)[:, None]
        return [((points - sign * centres) / self.bandwidth, counts) for sign in (1, -1)[: 1 + self.reflect]]


_QUANTILES = {"median": 0.5, "q95": 0.95}
_LEAST_MARKS = 5
_NONE = (np.nan, np.nan, np.nan)


def _read_rate(row: Parameter, details: Details) -> Reading:
    return Reading("Rate", f"{number(row.estimate)} events a year.")


def _read_group(share: Parameter, rows: list[Parameter], details: Details) -> Reading:
    """Read a group's share together with the quantiles in the two rows after it."""
    median, q95 = rows[rows.index(share) + 1 :][:2]
    return Reading(
        share.parameter.removeprefix("share[")[:-1],
        f"{chance(share.estimate).capitalize()} of the events. Half have {details['mark']} above "
        f"{number(median.estimate)}, and one in twenty above {number(q95.estimate)}.",
    )


@record("seasonal_part")
@dataclass(frozen=True, eq=False)
class MarkGroup:
    """The events of one season and class: their number, and the density of the marks that are known."""

    label: str
    season: int
    kind: str | float | None
    events: int
    density: MarkDensity

    def estimates(self, total: int) -> Iterator[Parameter]:
        """Yield the group's share of all the events, the quantiles of its marks, and their share of zeros."""

        def row(role: str, estimate: float, sd: float, ends: tuple[float, float]) -> Parameter:
            return Parameter(f"{role}[{self.label}]", estimate, sd, *ends, role=role)

        share, marks = self.events / total, self.density.marks
        yield row("share", share, math.sqrt(share * (1 - share) / total), _wilson(self.events, total))
        for role, level in _QUANTILES.items():
            yield row(role, float(np.quantile(marks, level)), np.nan, _quantile_interval(marks, level))
        if zeros := self.density.zeros:
            yield row("zero_share", zeros / len(marks), np.nan, _wilson(zeros, len(marks)))


@record("seasonal_marks_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SeasonalMarksFit(HasIntensity):
    """A map and a yearly cycle that never change, and the marks of each season and class."""

    readers = READERS | {"share": _read_group, "yearly_rate": alone(_read_rate)}

    model: SeasonalMarks
    _space: KernelFit
    _cycle: YearlyCycle
    _seasons: Seasons | None
    _parts: tuple[MarkGroup, ...]

    def estimates(self) -> list[Parameter]:
        total = sum(part.events for part in self._parts)
        rows = [row for part in self._parts for row in part.estimates(total)]
        rule = "best on data left out" if self.model.time_bandwidth is None else "given"
        if math.isnan(self._cycle.bandwidth):
            rule = "the times are too coarse for a yearly cycle"
        return [
            *rows,
            Parameter(
                "events_per_year", float(self._cycle.rates.mean()) * YEAR_DAYS, *_NONE, role="yearly_rate"
            ),
            self._space.estimates()[0],
            Parameter("time_bandwidth_days", self._cycle.bandwidth, *_NONE, rule, "time_bandwidth"),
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
            labels = np.array(self._seasons.labels, object)
            marks["season_" if "season" in marks else "season"] = labels[season]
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


def estimate(model: SeasonalMarks, study: Study) -> SeasonalMarksFit:
    """Smooth the places, the dates, and the marks of each season and class."""
    events = study.events
    mark = variable(study, f"mark:{model.mark}")
    known = mark.at_events[np.isfinite(mark.at_events)]
    if mark.labels is not None:
        raise InputError(f"the mark {model.mark!r} holds text; name a numeric one, or give it as classes")
    if len(np.unique(known)) < 2:
        raise InputError(f"the mark {model.mark!r} is constant or missing in this study; name another")
    classes = None if model.classes is None else variable(study, f"mark:{model.classes}")
    seasons = None if model.seasons is None and classes else Seasons.parse(model.seasons or DEFAULT_SEASONS)
    if seasons is not None and events.resolution > COARSEST:
        raise InputError("the events' times do not tell the season; give classes and no seasons")
    log, zero = choose_scale(model.mark, known, known.min(), model.log)
    parts = []
    for label, season, kind, members in _groups(events.t, seasons, classes):
        marks = mark.at_events[members & np.isfinite(mark.at_events)]
        if len(marks) < _LEAST_MARKS:
            raise InputError(
                f"{label} has {plural(len(marks), 'event')} with a value of {model.mark!r}, and a density "
                f"needs {_LEAST_MARKS}; use fewer seasons or classes"
            )
        density = MarkDensity.of(marks, log=log, zero=zero, signed=bool(known.min() < 0))
        parts.append(MarkGroup(label, season, kind, int(members.sum()), density))
    space = Kernel(bandwidth=model.bandwidth, step=model.step).fit(study)
    notes = space.notes
    if lacking := len(events) - sum(len(part.density.marks) for part in parts):
        columns = " or ".join(repr(each) for each in (model.mark, model.classes) if each)
        notes += (warn(f"{plural(lacking, 'event')} with no {columns}: used for the rate alone"),)
    width = None if model.time_bandwidth is None else days(model.time_bandwidth, "time_bandwidth")
    cycle = YearlyCycle.of(study, width)
    if width is None and np.isclose(cycle.bandwidth, finest(study)):
        cause = "events may pile up on certain dates; give a time bandwidth to smooth over them"
        notes += (warn(f"the yearly cycle's bandwidth is the least that was tried: {cause}"),)
    return SeasonalMarksFit(
        model=model,
        study=space.study,
        statistics=space.statistics,
        notes=notes,
        _space=space,
        _cycle=cycle,
        _seasons=seasons,
        _parts=tuple(parts),
    )


def _groups(
    t: np.ndarray, seasons: Seasons | None, classes: Variable | None
) -> Iterator[tuple[str, int, str | float | None, np.ndarray]]:
    """Yield the label, season, class and events of each part. A class may be absent from a season."""
    for season, name in enumerate([""] if seasons is None else seasons.labels):
        within = np.ones(len(t), bool) if seasons is None else seasons.index(t) == season
        codes = np.empty(0) if classes is None else np.unique(classes.at_events[within])
        codes = codes[np.isfinite(codes)]
        if classes is None or not len(codes):
            yield name or "the study", season, None, within & (classes is None)
            continue
        for code in map(float, codes):
            label = f"{code:g}" if classes.labels is None else classes.labels[code]
            kind = code if classes.labels is None else label
            yield ", ".join(filter(None, [name, label])), season, kind, within & (classes.at_events == code)


def _wilson(successes: int, trials: int) -> tuple[float, float]:
    return binomtest(successes, trials).proportion_ci(method="wilson")


def _quantile_interval(ordered: np.ndarray, level: float) -> tuple[float, float]:
    """Return the order statistics that hold a quantile with 95%; NaN for an end beyond the record."""
    low, high = binom.ppf([0.025, 0.975], len(ordered), level).astype(int)
    padded = np.concatenate([[np.nan], ordered, [np.nan]])
    return float(padded[low]), float(padded[high + 1])
