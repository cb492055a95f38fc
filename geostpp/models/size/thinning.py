"""The process of the events above a threshold: any fit's intensity times the chance of exceeding it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy.special import expit

from geostpp.data.covariates import Covariate
from geostpp.data.events import Events
from geostpp.data.history import History
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window, polygons_of
from geostpp.design.bases import Factor
from geostpp.errors import InputError, plural, warn
from geostpp.geometry.grid import square_cells
from geostpp.geometry.quadrature import merge_lines, time_slots
from geostpp.models.contract import Diagnostics, Fit, HasIntensity, IntensityDraws
from geostpp.models.simulation import Simulator
from geostpp.models.size.fit import ExceedanceFit

_SMOOTH_DAYS = 7.0
"""The longest stretch over which a smooth change in the probability is ignored."""


def require_size(size: object) -> ExceedanceFit:
    """Return the argument if it is a fit of the exceedance model."""
    if not isinstance(size, ExceedanceFit):
        found = f"a {size.model.family} fit" if isinstance(size, Fit) else repr(size)
        raise InputError(f"size must be an exceedance fit, got {found}; make one with geostpp fit exceedance")
    return size


def thin(whole: HasIntensity, size: ExceedanceFit) -> "Thinned":
    """Join a fit of all events to a fit of their size, on the ground that both cover."""
    whole.require_intensity()
    study, other, notes = whole.study, require_size(size).study, []
    window, shared = study.window, study.window.geometry.intersection(other.window.geometry)
    lost = 1 - shared.area / window.area
    if lost > 0.5:
        raise InputError(f"the fit of size leaves out {lost:.0%} of the window; fit both to the same study")
    if lost > 1e-9:
        window = Window(polygons_of(shared))
        notes.append(f"the fit of size leaves out {100 * lost:.3g}% of the window, and so does the forecast")
    if any(study.source.get(key) != other.source.get(key) for key in ("events", "where")):
        notes.append(
            "the two fits were made from different events; the forecast assumes the same sizes in both"
        )
    covariates = {**other.covariates, **study.covariates}
    large = size._above(other.events.select(study.period.contains(other.events.t)))
    return Thinned(
        model=whole.model,
        study=replace(
            study, events=large.select(window.contains(large.xy)), window=window, covariates=covariates
        ),
        statistics={},
        converged=whole.converged and size.converged,
        notes=tuple(notes),
        whole=whole,
        size=size,
    )


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Thinned(HasIntensity):
    """Made afresh from its two fits whenever it is needed, and never stored. Their errors are independent."""

    whole: HasIntensity
    size: ExceedanceFit

    @property
    def follows_recent(self) -> bool:
        return self.whole.follows_recent

    @property
    def forecast_step(self) -> str:
        return self.whole.forecast_step

    def condition_on(self, history: History) -> Self:
        return replace(self, whole=self.whole.condition_on(history))

    def forecast_diagnostics(self, start: float) -> Diagnostics:
        return self.whole.forecast_diagnostics(start)

    def formula_factors(self) -> tuple[Factor, ...]:
        return self.whole.formula_factors() + self.size.formula_factors()

    def _warnings(self) -> list[str]:
        return [*self.size.notes, *map(warn, self.notes)]

    def _measured(self) -> Study:
        """Return the study less the times that the fit of size did not see."""
        unseen = np.array([-np.inf, *self.size.study.period.edges, np.inf]).reshape(-1, 2)
        return replace(self.study, period=self.study.period.without(map(tuple, unseen)))

    def counted_events(self, events: Events) -> Events:
        """Return those of some later events that a forecast from this fit is about."""
        model, events = self.size.model, events.select(self.study.window.contains(events.xy))
        if missing := int(np.isnan(model._marks(events)).sum()):
            warn(f"{model.mark} is missing for {plural(missing, 'later event')}, counted as not above")
        return self.size._above(events)

    def with_covariates(self, covariates: Mapping[str, Covariate]) -> Self:
        def own(fit: Fit) -> dict[str, Covariate]:
            return {name: each for name, each in covariates.items() if name in fit.study.covariates}

        whole, size = self.whole.with_covariates(own(self.whole)), self.size.with_covariates(own(self.size))
        return replace(super().with_covariates(covariates), whole=whole, size=size)

    def estimates(self) -> list[Parameter]:
        return self.whole.estimates()

    def intensity_at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self.whole.intensity_at(xy, t) * self.size._probability(xy, t)

    def grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        window, mesh = self.study.window, self.size._field_mesh
        widest = math.inf if mesh is None else mesh.edge_length(window) / 4
        axes = []
        for axis, both in enumerate(zip(self.whole.grid_lines(), self.size.lines, strict=True)):
            low, high = window.bounds[axis], window.bounds[axis + 2]
            lines = merge_lines(low, high, both)
            if np.diff(lines).max() > widest:
                lines = merge_lines(low, high, [lines, np.arange(low, high, widest)])
            axes.append(lines)
        return axes[0], axes[1]

    def integrated_intensity(self, xy: np.ndarray, period: Period) -> np.ndarray:
        slots = self._slots(period)
        pairs = zip(slots, self.size._chances(xy, slots.mean(axis=1)), strict=True)
        return sum(
            (self.whole.integrated_intensity(xy, Period(*slot)) * p for slot, p in pairs), np.zeros(len(xy))
        )

    def predictive_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        """Within a step of the whole fit, the odds err as they do at the mean time of the large events."""
        size, span = self.size, Period(edges[0], edges[-1])
        cuts = merge_lines(
            span.start, span.end, [edges, self._starts(self.forecast_step, span), self._starts("year", span)]
        )
        piece_of = np.searchsorted(edges, (cuts[:-1] + cuts[1:]) / 2) - 1
        whole, log_odds = self.whole.predictive_draws(cuts, draws, rng), size._sampler(draws, rng)
        timing = cache(lambda piece: self._timing(Period(cuts[piece], cuts[piece + 1])))

        def scenarios(xy: np.ndarray, number: int) -> np.ndarray:
            total = np.zeros((len(xy), draws), np.float32)
            for piece in np.flatnonzero(piece_of == number).tolist():
                instants, of_all, of_large = timing(piece)
                chance = of_all @ np.array(list(size._chances(xy, instants)))
                values = expit(log_odds(xy, size._mean_columns(xy, instants, of_large), instants[:1]))
                values *= (chance / values.mean(axis=1, dtype=float).clip(1e-30)).astype(np.float32)[:, None]
                values *= whole(xy, piece)
                total += values
            return total

        return scenarios

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        size, whole = self.size, self.whole.simulator(period, conditional)

        def simulate(rng: np.random.Generator) -> Events:
            events = whole(rng)
            events = events.select(self.study.window.contains(events.xy))
            xy, t = events.xy, events.t
            if conditional:
                columns = np.hstack([size._terms(xy, t), size._calendar(t)])
                chance = expit(size._sampler(1, rng)(xy, columns, t)[:, 0])
            else:
                chance = size._probability(xy, t)
            return events.select(rng.random(len(t)) < chance)

        return simulate

    def _starts(self, step: str, period: Period) -> np.ndarray:
        first, last = self.whole.study.period.step_index(step, [period.start, period.end])
        return self.whole.study.period.step_start(step, np.arange(first, last + 1))

    def _slots(self, period: Period) -> np.ndarray:
        """Return the intervals (n, 2) within which the probability is as good as constant."""
        trend = self.size.trend
        variables = trend.variables(self.size.study.covariates)
        widths = [each.cycle_days / each.size / 16 for each in trend.factors if each.cycle_days]
        widths += [1.0] * ("weekday" in variables.clock)
        widths += [_SMOOTH_DAYS] * bool(self.size._seasonal or variables.clock)
        starts = self._starts("month" if "month" in variables.clock else "year", period)
        return time_slots(period, [starts, *variables.timed.values()], min(widths, default=None))

    def _timing(self, period: Period) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the middles of a period's slots, with each one's share of all events and of the large."""
        slots, (xy, area) = self._slots(period), self._probes
        instants = slots.mean(axis=1)
        counts = (
            np.array([self.whole.integrated_intensity(xy, Period(*slot)) * area for slot in slots]) + 1e-100
        )
        large = (counts * np.array(list(self.size._chances(xy, instants)))).sum(axis=1) + 1e-200
        return instants, counts.sum(axis=1) / counts.sum(), large / large.sum()

    @cached_property
    def _probes(self) -> tuple[np.ndarray, np.ndarray]:
        window = self.study.window
        cells = square_cells(window, math.sqrt(window.area / 400))
        inside = window.contains(cells.xy)
        return cells.xy[inside], cells.area[inside]
