"""A fitted multi-scale Geyer process.

Within the study its intensity is the Papangelou conditional intensity given the record. After the study it is
the mean of that over simulated futures, which by the Georgii–Nguyen–Zessin formula is the mean intensity.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from geostpp.data.events import Events
from geostpp.data.history import History
from geostpp.data.parameters import Z_95, Parameter
from geostpp.data.period import Period
from geostpp.design.quadrature import integrate, sample_events, slot_counts
from geostpp.errors import GeostppError, InputError, warn
from geostpp.geometry.quadrature import split_lines
from geostpp.instants import date_text
from geostpp.models.contract import Diagnostics, IntensityDraws
from geostpp.models.geyer.interaction import STEP_DAYS, Clock, Interaction, PapangelouFactor
from geostpp.models.geyer.model import Geyer, Scale
from geostpp.models.geyer.simulation import NO_EVENTS, BirthDeathChain, Births
from geostpp.models.loglinear import HasTrend, name_the_trend
from geostpp.models.readings import READERS, Details, Reading, alone, interval
from geostpp.models.simulation import MCMCSimulator
from geostpp.numerics.replicates import spread, stream
from geostpp.records import record
from geostpp.wording import number

_NODES = 40_000
_MOMENTS = 100_000
_SEARCH_COLUMNS = ("candidate", "scales", "scale", *Scale._fields, "gamma", "aic", "converged")
_SEARCH_TYPES = {"candidate": int, "scales": int, "scale": "Int64", "converged": bool}


def _factor_text(row: Parameter) -> str:
    return number(row.estimate) + interval(row, write=number)


def _read_level(row: Parameter, details: Details) -> Reading:
    text = f"The rate is that of the earlier fit multiplied by {_factor_text(row)}."
    return Reading("Far from other events", text)


def _read_interaction(row: Parameter, rows: list[Parameter], details: Details) -> Reading:
    scale = details["scales"][[each for each in rows if each.role == row.role].index(row)]
    verdict = "Events come together" if row.estimate > 1 else "Events keep apart"
    if row.lower <= 1 <= row.upper:
        verdict = "The record does not show clearly whether events come together or keep apart"
    effect = f"Each neighbour multiplies the rate by {_factor_text(row)}"
    if scale["saturation"] is not None:
        effect += f", up to {number(scale['saturation'])} of them, and again if it has fewer itself"
    return Reading(f"Within {number(scale['r_km'])} km and {scale['lag']}", f"{verdict}. {effect}.")


@record("geyer_fit", upgrades=[name_the_trend])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GeyerFit(HasTrend):
    """The trend and the γ. An earlier fit that serves as the trend is among the trend's fixed columns."""

    readers = READERS | {"trend_level": alone(_read_level), "interaction": _read_interaction}
    dependent_events: ClassVar[bool] = True
    papangelou: ClassVar[bool] = True

    model: Geyer
    _coefficients: np.ndarray
    _level: float
    """The study's events over the integral of the trend."""
    _log_gamma: np.ndarray
    _interaction: Interaction
    """It acts on times that ``_clock`` has snapped."""
    _whole: str | None
    """The step in which lags are counted, or None in continuous time."""
    _scales: np.ndarray
    """The distance, lag and saturation of each scale, as the user reads them."""
    _covariance: np.ndarray
    """Of the trend's free coefficients and then the log γ; NaN if there are no intervals."""
    _bootstrap: np.ndarray
    """The same, as estimated from each simulated record."""
    _search: np.ndarray
    """The rows of the view ``scale_search``."""
    _seed: int
    _history: History | None = None

    @property
    def _clock(self) -> Clock:
        return Clock(self.study.period, self._whole)

    @property
    def forecast_step(self) -> str:
        return self.model.step or "year"

    def estimates(self) -> list[Parameter]:
        free = self.trend.free
        unscale = np.eye(len(self._covariance))
        unscale[:free, :free] = self.trend.unscale
        estimate = unscale @ np.append(self._coefficients, self._log_gamma)
        sd = np.sqrt(np.abs((unscale @ self._covariance @ unscale.T).diagonal()))
        bounds = estimate + Z_95 * np.array([-sd, sd])
        if len(self._bootstrap):
            bounds = spread(self._bootstrap @ unscale.T)[1:]

        def factor(name: str, k: int, note: str | None, role: str) -> Parameter:
            value, lower, upper = np.exp(np.minimum([estimate[k], *bounds[:, k]], 700)).tolist()
            return Parameter(name, value, value * sd[k], lower, upper, note, role)

        rows = self.trend.parameters(estimate[:free], sd[:free], bounds[:, :free])
        if self.model.trend is not None:
            rows = [factor("beta", 0, None, "trend_level")]
        return rows + [
            factor(f"gamma_{k + 1}", free + k, self._describe(k), "interaction")
            for k in range(len(self._scales))
        ]

    def _describe(self, index: int) -> str:
        r_km, lag, saturation = self._scales[index]
        kind = "Strauss" if math.isinf(saturation) else f"saturation {saturation:g}"
        return f"{r_km:g} km, {self._clock.text(lag)}, {kind}"

    @property
    def history_days(self) -> int:
        return math.ceil(self._interaction.reach[1]) + 1

    def condition_on(self, history: History) -> Self:
        return replace(self, _history=history)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = super().tables()
        if len(self._search):
            tables["scale_search"] = pd.DataFrame(self._search, columns=_SEARCH_COLUMNS).astype(_SEARCH_TYPES)
        return tables

    def details(self) -> dict[str, Any]:
        scales = [
            {"r_km": r_km, "lag": self._clock.text(lag), "saturation": None if math.isinf(most) else most}
            for r_km, lag, most in self._scales.tolist()
        ]
        return {
            **super().details(),
            "method": self.model.method,
            "scales": scales,
            "whole_periods": self._whole,
            "seed": self._seed,
        }

    def grid_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Divide the trend's grid lines towards a third of the smallest radius."""
        each, window = self._interaction, self.study.window
        side = max(each.r_km.min(initial=each.hard_km or np.inf) / 3, math.sqrt(window.area / _NODES))
        x, y = (split_lines(lines, np.round(np.diff(lines) / side)) for lines in self.lines)
        return x, y

    def intensity_at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        trend, later = self.trend, t >= self.study.period.end
        values = np.exp(trend.matrix(self.study.covariates, xy, t) @ trend.complete(self._coefficients))
        values[~later] *= self._given_record.at(xy[~later], self._clock.snap(t[~later]))
        if (later := later & np.isfinite(values)).any():
            days = np.floor(t[later])
            future = self._future(Period(max(days.min(), self.study.period.end), days.max() + 1))
            values[later] *= future.at(xy[later], self._clock.snap(t[later]))
        return values

    def integrated_intensity(self, xy: np.ndarray, period: Period) -> np.ndarray:
        return self._integrals(xy, period).mean(axis=1, dtype=float)

    def predictive_draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        later = edges[0] >= self.study.period.end
        future = self._future(Period(edges[0], edges[-1])) if later else None

        def draw(xy: np.ndarray, index: int) -> np.ndarray:
            values = self._integrals(xy, Period(edges[index], edges[index + 1]), future).astype(np.float32)
            return values[:, np.arange(draws) % values.shape[1]]

        return draw

    def simulator(self, period: Period, conditional: bool) -> MCMCSimulator:
        later = conditional and period.start >= self.study.period.end
        chain = self._ahead(period) if later else self._chain(period, False)
        pilot = chain.pilot
        rounded = self.study.events.resolution > 0.9 * STEP_DAYS.get(self._whole or "", np.inf)

        def simulate(rng: np.random.Generator) -> Events:
            events = chain.run(rng)
            events = events.select(period.contains(events.t))
            if not rounded:
                return events
            middles = self._clock.snap(events.t)
            return replace(events, t=np.where(period.contains(middles), middles, events.t))

        note = pilot.note if pilot.converged else warn(pilot.note)
        return MCMCSimulator(simulate, pilot.trace, pilot.steps, note, pilot.converged)

    def forecast_diagnostics(self, start: float) -> Diagnostics:
        """Describe the worst of the chains behind the forecasts made so far."""
        if not self._futures:
            return Diagnostics([], {}, True)
        pilots = (chain.pilot for chain in self._futures)
        pilot = max(pilots, key=lambda each: (not each.converged, each.r_hat))
        notes = [
            f"the forecast averages {len(pilot.records)} simulated futures, given the events before "
            f"{date_text(self._past.period.end)}",
            pilot.note if pilot.converged else warn(pilot.note),
        ]
        return Diagnostics(notes, {"r_hat": pilot.r_hat, "effective_draws": pilot.effective}, pilot.converged)

    @cached_property
    def _given_record(self) -> PapangelouFactor:
        snapped = Events(self.study.events.xy, self._clock.snap(self.study.events.t))
        return PapangelouFactor(self._interaction, self._log_gamma, [snapped])

    def _integrals(
        self, xy: np.ndarray, period: Period, future: PapangelouFactor | None = None
    ) -> np.ndarray:
        """Return (points, records) events per km²: given the study's record, or each simulated future."""
        end = self.study.period.end
        if period.start < end < period.end:
            parts = Period(period.start, end), Period(end, period.end)
            before, after = (self._integrals(xy, part.without(period.gaps)) for part in parts)
            return before + after
        trend = self.design_at(xy, period).integrated_intensity(self._coefficients)
        factor = self._given_record if period.end <= end else future or self._future(period)
        return trend[:, None] * factor.over(xy, *self._moments(period))

    def _moments(self, period: Period) -> tuple[np.ndarray, np.ndarray]:
        """Return the times at which the interaction is read, and the trend's events about each."""
        each = self._interaction
        if self._whole:
            first, last = self.study.period.step_index(self._whole, [period.start, period.end])
            edges = self.study.period.step_start(self._whole, np.arange(first, last + 2))
            edges = edges[: np.searchsorted(edges, period.end) + 1]
        else:
            count = 16 * (period.end - period.start) / each.lag_days.min(initial=each.hard_days or np.inf)
            edges = np.linspace(period.start, period.end, int(np.clip(count, 16, _MOMENTS)) + 1)
        design = self.design_at(self._places, period)
        counts = slot_counts(design, np.ones(len(self._places)), self._coefficients)
        running = np.repeat(np.append(0, np.cumsum(counts)), 2)[1:-1]
        return (edges[:-1] + edges[1:]) / 2, np.diff(np.interp(edges, design.layout.slots.ravel(), running))

    @cached_property
    def _places(self) -> np.ndarray:
        """Points spread by area, from which the trend's course in time is read."""
        cells, quantiles = self.cells, (np.arange(199) + 0.5) / 199
        return cells.xy[np.searchsorted(np.cumsum(cells.area), quantiles * cells.area.sum())]

    def _future(self, period: Period) -> PapangelouFactor:
        chain = self._ahead(period)
        if chain not in self._futures:
            past = chain.past
            records = [
                Events(np.vstack([past.xy, each.xy]), self._clock.snap(np.append(past.t, each.t)))
                for each in chain.pilot.records
            ]
            future = PapangelouFactor(chain.interaction, chain.log_gamma, records)
            if not chain.pilot.converged:
                _require_balance(chain, future)
            self._futures[chain] = future
        return self._futures[chain]

    def _ahead(self, period: Period) -> BirthDeathChain:
        """Return the chain from the end of the known past to a horizon that nearby periods share."""
        origin = min(self._past.period.end, period.start)
        horizon = origin + math.ceil(366 * 2.0 ** max(math.ceil(math.log2((period.end - origin) / 366)), -5))
        for end in (horizon, period.end):
            try:
                return self._chain(Period(origin, end), True)
            except InputError:  # covariates may be known for the period alone
                continue
        return self._chain(period, True)

    def _chain(self, period: Period, given: bool) -> BirthDeathChain:
        if (period, given) not in self._chains:
            past, births = self._past.events, self._births(period)
            usual = births.mass * self._level
            past = past.select(past.t < period.start) if given else NO_EVENTS
            self._chains[period, given] = BirthDeathChain(
                self._interaction, self._log_gamma, births, usual, self._clock.snap, past, self._seed
            )
        return self._chains[period, given]

    def _births(self, period: Period) -> Births:
        """Return the trend in a period, from which the chain proposes births."""
        cells, coefficients = self.cells, self._coefficients
        west, south, east, north = self.study.window.bounds
        design = self.design_at(cells.xy, period)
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

    @cached_property
    def _past(self) -> History:
        return self._history or History.of(self.study, self.history_days)

    @cached_property
    def _chains(self) -> dict[tuple[Period, bool], BirthDeathChain]:
        """The chains that have been run, so that each stretch of time is simulated once."""
        return {}

    @cached_property
    def _futures(self) -> dict[BirthDeathChain, PapangelouFactor]:
        return {}


def _require_balance(chain: BirthDeathChain, future: PapangelouFactor) -> None:
    """In equilibrium the conditional intensity integrates to the count. Far above it, piles are growing."""
    nodes = chain.births.draw(_NODES, stream(chain.seed, 3))
    called = chain.births.mass * future.at(nodes.xy, chain.snap(nodes.t)).mean()
    held = np.mean([len(each) for each in chain.pilot.records])
    if called > 2 * held:
        raise GeostppError(
            f"the simulation explodes: its futures hold about {held:,.0f} events and attract {called:,.0f}, "
            "so there is no forecast; fit again with lower saturations, smaller scales or a hard core"
        )
