"""What a Geyer fit says of its study and of the future: conditional intensities and simulated records."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from geostpp.data.events import Events
from geostpp.data.history import History
from geostpp.data.period import Period
from geostpp.design.quadrature import Design, integrate, sample_events
from geostpp.errors import GeostppError, InputError, warn
from geostpp.geometry.quadrature import split_lines
from geostpp.instants import date_text
from geostpp.models.contract import Diagnostics, IntensityDraws
from geostpp.models.geyer.conditional import Influence
from geostpp.models.geyer.scales import STEP_DAYS
from geostpp.models.geyer.simulation import NO_EVENTS, Births, Chain
from geostpp.models.simulation import MCMCSimulator
from geostpp.numerics.replicates import stream

if TYPE_CHECKING:
    from geostpp.models.geyer.fit import GeyerFit

_NODES = 40_000
_MOMENTS = 100_000


class Predictor:
    """Keeps the chains that a fit has run, so that each stretch of time is simulated once."""

    def __init__(self, fit: "GeyerFit") -> None:
        self._fit, self._snap = fit, fit._clock.snap
        self._history = fit._history or History.of(fit.study, fit.history_days)
        self._chains: dict[tuple[Period, bool], Chain] = {}
        self._futures: dict[Chain, Influence] = {}

    @cached_property
    def lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The trend's grid lines, divided towards a third of the smallest radius."""
        each, window = self._fit._interaction, self._fit.study.window
        side = max(each.r_km.min(initial=each.hard_km or np.inf) / 3, math.sqrt(window.area / _NODES))
        x, y = (split_lines(lines, np.round(np.diff(lines) / side)) for lines in self._fit.lines)
        return x, y

    def intensity(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        fit, later = self._fit, t >= self._fit.study.period.end
        values = np.exp(fit.trend.matrix(fit.study.covariates, xy, t) @ fit.trend.complete(fit._coefficients))
        values[~later] *= self._record.at(xy[~later], self._snap(t[~later]))
        if (later := later & np.isfinite(values)).any():
            days = np.floor(t[later])
            future = self._future(Period(max(days.min(), fit.study.period.end), days.max() + 1))
            values[later] *= future.at(xy[later], self._snap(t[later]))
        return values

    def density(self, xy: np.ndarray, period: Period) -> np.ndarray:
        return self._densities(xy, period).mean(axis=1, dtype=float)

    def scenarios(self, edges: np.ndarray, draws: int) -> IntensityDraws:
        later = edges[0] >= self._fit.study.period.end
        future = self._future(Period(edges[0], edges[-1])) if later else None

        def scenarios(xy: np.ndarray, index: int) -> np.ndarray:
            values = self._densities(xy, Period(edges[index], edges[index + 1]), future).astype(np.float32)
            return values[:, np.arange(draws) % values.shape[1]]

        return scenarios

    def simulator(self, period: Period, conditional: bool) -> MCMCSimulator:
        fit = self._fit
        later = conditional and period.start >= fit.study.period.end
        chain = self._ahead(period) if later else self._chain(period, False)
        trial, rounded = (
            chain.trial,
            fit.study.events.resolution > 0.9 * STEP_DAYS.get(fit._whole or "", np.inf),
        )

        def simulate(rng: np.random.Generator) -> Events:
            events = chain.run(rng)
            events = events.select(period.contains(events.t))
            if not rounded:
                return events
            middles = self._snap(events.t)
            return replace(events, t=np.where(period.contains(middles), middles, events.t))

        note = trial.note if trial.settled else warn(trial.note)
        return MCMCSimulator(simulate, trial.trace, trial.steps, note, trial.settled)

    def conditioning(self) -> Diagnostics:
        """Describe the worst of the chains behind the forecasts made so far."""
        if not self._futures:
            return Diagnostics([], {}, True)
        trial = max((chain.trial for chain in self._futures), key=lambda each: (not each.settled, each.r_hat))
        notes = [
            f"the forecast averages {len(trial.records)} simulated futures, given the events before "
            f"{date_text(self._history.period.end)}",
            trial.note if trial.settled else warn(trial.note),
        ]
        return Diagnostics(notes, {"r_hat": trial.r_hat, "effective_draws": trial.effective}, trial.settled)

    @cached_property
    def _record(self) -> Influence:
        events = self._fit.study.events
        return Influence(
            self._fit._interaction, self._fit._log_gamma, [Events(events.xy, self._snap(events.t))]
        )

    def _densities(self, xy: np.ndarray, period: Period, future: Influence | None = None) -> np.ndarray:
        """Return (points, records) events per km²: given the study's record, or each simulated future."""
        fit, end = self._fit, self._fit.study.period.end
        if period.start < end < period.end:
            parts = Period(period.start, end), Period(end, period.end)
            before, after = (self._densities(xy, part.without(period.gaps)) for part in parts)
            return before + after
        trend = fit.design_at(xy, period).integrated_intensity(fit._coefficients)
        influence = self._record if period.end <= end else future or self._future(period)
        return trend[:, None] * influence.over(xy, *self._moments(period))

    def _moments(self, period: Period) -> tuple[np.ndarray, np.ndarray]:
        """Return the times at which the interaction is read, and the trend's events about each."""
        fit, each = self._fit, self._fit._interaction
        if fit._whole:
            first, last = fit.study.period.step_index(fit._whole, [period.start, period.end])
            edges = fit.study.period.step_start(fit._whole, np.arange(first, last + 2))
            edges = edges[: np.searchsorted(edges, period.end) + 1]
        else:
            count = 16 * (period.end - period.start) / each.lag_days.min(initial=each.hard_days or np.inf)
            edges = np.linspace(period.start, period.end, int(np.clip(count, 16, _MOMENTS)) + 1)
        design = fit.design_at(self._places, period)
        totals = integrate(design, np.ones(len(self._places)), fit._coefficients).totals
        counts = totals[design.stratum] * design.temporal_weights(fit._coefficients).share
        running = np.repeat(np.append(0, np.cumsum(counts)), 2)[1:-1]
        return (edges[:-1] + edges[1:]) / 2, np.diff(np.interp(edges, design.layout.slots.ravel(), running))

    @cached_property
    def _places(self) -> np.ndarray:
        """Points spread by area, from which the trend's course in time is read."""
        cells = self._fit.cells
        return cells.xy[
            np.searchsorted(np.cumsum(cells.area), (np.arange(199) + 0.5) / 199 * cells.area.sum())
        ]

    def _future(self, period: Period) -> Influence:
        chain = self._ahead(period)
        if chain not in self._futures:
            past = chain.past
            records = [
                Events(np.vstack([past.xy, each.xy]), self._snap(np.append(past.t, each.t)))
                for each in chain.trial.records
            ]
            future = Influence(chain.interaction, chain.log_gamma, records)
            if not chain.trial.settled:
                _require_balance(chain, future)
            self._futures[chain] = future
        return self._futures[chain]

    def _ahead(self, period: Period) -> Chain:
        """Return the chain from the end of the known past to a horizon that nearby periods share."""
        origin = min(self._history.period.end, period.start)
        horizon = origin + math.ceil(366 * 2.0 ** max(math.ceil(math.log2((period.end - origin) / 366)), -5))
        for end in (horizon, period.end):
            try:
                return self._chain(Period(origin, end), True)
            except InputError:  # covariates may be known for the period alone
                continue
        return self._chain(period, True)

    def _chain(self, period: Period, given: bool) -> Chain:
        if (period, given) not in self._chains:
            fit, past = self._fit, self._history.events
            births = trend_births(fit, fit.design_at(fit.cells.xy, period), period)
            past = past.select(past.t < period.start) if given else NO_EVENTS
            self._chains[period, given] = Chain(
                fit._interaction,
                fit._log_gamma,
                births,
                births.mass * fit._level,
                self._snap,
                past,
                fit._seed,
            )
        return self._chains[period, given]


def _require_balance(chain: Chain, future: Influence) -> None:
    """In equilibrium the conditional intensity integrates to the count. Far above it, piles are growing."""
    nodes = chain.births.draw(_NODES, stream(chain.seed, 3))
    called = chain.births.mass * future.at(nodes.xy, chain.snap(nodes.t)).mean()
    held = np.mean([len(each) for each in chain.trial.records])
    if called > 2 * held:
        raise GeostppError(
            f"the simulation explodes: its futures hold about {held:,.0f} events and attract {called:,.0f}, "
            "so there is no forecast; fit again with lower saturations, smaller scales or a hard core"
        )


def trend_births(fit: "GeyerFit", design: Design, period: Period) -> Births:
    """Return the births of a fit's trend, from its design on the fit's cells."""
    cells, coefficients, (west, south, east, north) = fit.cells, fit._coefficients, fit.study.window.bounds
    with np.errstate(over="ignore", invalid="ignore"):
        mass = float(integrate(design, cells.area, coefficients).totals.sum())
    if not math.isfinite(mass):
        raise InputError(f"the trend runs away in {period}; simulate a period nearer to the study's")

    def draw(count: int, rng: np.random.Generator) -> Events:
        level = np.full((1, 1), math.log(count / mass))
        events = sample_events(design, cells, coefficients, rng, lambda _: level)
        order = rng.permutation(len(events))
        return Events(events.xy.take(order, axis=0), events.t[order])

    return Births(mass, np.array([[west, south, period.start], [east, north, period.end]]), draw)
