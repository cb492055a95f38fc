"""A fit of the exceedance model, whose log odds are normal, and the process that it thins."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from geostpp.data.covariates import Covariate
from geostpp.data.events import Events
from geostpp.data.history import History
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period, year_fraction
from geostpp.data.verdicts import Verdict
from geostpp.data.window import Window, polygons_of
from geostpp.design.bases import Factor
from geostpp.design.columns import Trend
from geostpp.design.quadrature import NUDGES
from geostpp.errors import InputError, plural, suggestion, warn
from geostpp.geometry.grid import default_cell, square_cells
from geostpp.geometry.mesh import Mesh
from geostpp.geometry.quadrature import merge_lines, time_slots
from geostpp.latent.likelihoods import NODES, WEIGHTS, mean_probability
from geostpp.models.contract import CanThin, Diagnostics, Fit, HasIntensity, IntensityDraws, IsThinned
from geostpp.models.exceedance.model import Exceedance
from geostpp.models.loglinear import name_the_trend
from geostpp.models.mark_checks import NOTE, pattern_verdicts
from geostpp.models.readings import READERS, Details, Reader, Reading, alone, extremes, read_coefficient
from geostpp.models.simulation import Simulator
from geostpp.models.tables import fitted_counts
from geostpp.numerics.replicates import stream
from geostpp.records import Fields, record
from geostpp.units import YEAR_DAYS
from geostpp.wording import chance, number, threshold_text


def _share(row: Parameter, details: Details) -> Reading:
    return Reading(
        "Overall",
        f"{chance(details['share_above']).capitalize()} of the events have {threshold_text(details)}. "
        "The odds below are the number of such events for each one that stays smaller.",
    )


def _odds_vary(subject: str, between: str) -> Reader:
    def reading(row: Parameter, details: Details) -> Reading:
        if not row.estimate:
            return Reading(subject, f"The record shows no further difference between {between}.")
        if row.role == "season_sd":
            return extremes(**details["season"], odds=True)
        times = number(math.exp(row.estimate), 2 + (row.estimate < 0.1))
        return Reading(
            subject,
            f"Between {between}, the odds are commonly up to {times} times higher or lower than usual.",
        )

    return alone(reading)


_READERS: dict[str, Reader] = READERS | {
    "coefficient": partial(read_coefficient, odds=True),
    "intercept": alone(_share),
    "season_sd": _odds_vary("Season", "seasons"),
    "year_sd": _odds_vary("Good and bad years", "years"),
    "field_sd": _odds_vary("Place", "places"),
}


SEASON_ORDERS = np.arange(1, 5)
_MAP_INSTANTS = 100


def waves(t: np.ndarray) -> np.ndarray:
    """Return the season's columns at instants."""
    angle = 2 * np.pi * year_fraction(t)[:, None] * SEASON_ORDERS
    return np.hstack([np.sin(angle), np.cos(angle)])


def mark_values(model: Exceedance, events: Events) -> np.ndarray:
    """Return the mark of each event, NaN where it is missing. Case does not matter, as in SQL."""
    names = {name.lower(): name for name in events.marks}
    name = model.mark if model.mark in events.marks else names.get(model.mark.lower())
    if name is None:
        remedy = suggestion(model.mark, list(events.marks)) if names else "they have only place and time"
        raise InputError(f"the events have no column {model.mark!r}; {remedy}")
    values = events.marks[name]
    if values.dtype.kind in "fiub":
        return values.astype(float)
    if (example := next((each for each in values if each is not None), None)) is not None:
        raise InputError(
            f"{name!r} holds text, such as {example!r}, and a threshold needs numbers; "
            "choose a numeric column, or convert this one and import the events again"
        )
    return np.full(len(values), np.nan)


def _give_roles(fields: Fields) -> Fields:
    """After the trend's rows, the names are the family's own."""
    trend, rows, roles = fields["trend"], fields["_rows"], {"sd": "field_sd", "range_km": "field_range"}
    others = [roles.get(name, name) for name, *_ in rows[len(trend.reported) :]]
    return fields | {"_rows": tuple(map(tuple, trend.with_roles(rows, others)))}


@record("exceedance_fit", upgrades=[name_the_trend, _give_roles])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ExceedanceFit(CanThin):
    """The posterior of the log odds that an event lies above the threshold.

    ``_mean`` and ``_covariance`` hold the trend's free coefficients and then, of those that the fit has, the
    season's, those of the years between ``edges``, and the field at its vertices.
    """

    readers = _READERS
    _public = ("probability",)

    model: Exceedance
    trend: Trend
    lines: tuple[np.ndarray, np.ndarray]
    edges: np.ndarray
    expected: np.ndarray
    _seasonal: bool
    _year_sd: float
    _field_mesh: Mesh | None
    _mean: np.ndarray
    _covariance: np.ndarray
    _rows: tuple[tuple, ...]

    def probability(self, x: ArrayLike, y: ArrayLike, t: Any) -> np.ndarray:
        """Return the probability that an event at a place and time lies above the threshold.

        Parameters
        ----------
        x, y : array_like
            Coordinates in the working CRS, in kilometres.
        t : array_like
            Dates, datetimes or ISO text; a bare date means noon. The three arguments broadcast.

        Returns
        -------
        numpy.ndarray
            The posterior mean; NaN outside the window and where a covariate has no value.
        """
        return self._evaluate(self._probability, x, y, t)

    def formula_factors(self) -> tuple[Factor, ...]:
        return self.trend.factors

    def _probability(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        columns = np.hstack([self._terms(xy, t), self._calendar(t)])
        mean, variance, _ = self._log_odds(xy, columns)
        return mean_probability(mean, variance + self._fresh(t))

    def _chances(
        self, xy: np.ndarray, instants: np.ndarray, *, any_year: bool = False
    ) -> Iterator[np.ndarray]:
        """Yield the probability at points for each instant; with ``any_year``, in an unknown year."""
        calendar = self._calendar(instants, any_year=any_year)
        fresh = np.full(len(instants), self._year_sd**2) if any_year else self._fresh(instants)
        own = slice(self.trend.free, self.trend.free + calendar.shape[1])
        for index, (t, row) in enumerate(zip(instants, calendar, strict=True)):
            if index == 0 or self._terms_change:
                mean, variance, cross = self._log_odds(xy, self._terms(xy, np.full(len(xy), t)))
            extra = 2 * cross[:, own] @ row + row @ self._covariance[own, own] @ row + fresh[index]
            yield mean_probability(mean + row @ self._mean[own], (variance + extra).clip(0))

    def _sampler(self, draws: int, rng: np.random.Generator) -> Callable[..., np.ndarray]:
        """Draw the log odds jointly: from points, their columns and their instants to (n, draws)."""
        variances, directions = np.linalg.eigh(self._covariance)
        errors = (
            directions
            * np.sqrt(variances.clip(0))
            @ directions.T
            @ rng.standard_normal((len(variances), draws))
        )
        latent, seed = (self._mean[:, None] + errors).astype(np.float32), int(rng.integers(2**62))

        def log_odds(xy: np.ndarray, columns: np.ndarray, t: np.ndarray) -> np.ndarray:
            offset, columns = self._without_offsets(columns)
            values = columns.astype(np.float32) @ latent[: columns.shape[1]]
            values += offset.astype(np.float32)[:, None]
            if self._field_mesh is not None:
                values += self._field_mesh.basis(xy).astype(np.float32) @ latent[columns.shape[1] :]
            years = self.study.period.step_index("year", t)
            for year in np.unique(years[self._fresh(t) > 0]).tolist():
                year_effect = stream(seed, year % 2**32).standard_normal(draws, np.float32)
                values[slice(None) if len(t) == 1 else years == year] += self._year_sd * year_effect
            return values

        return log_odds

    def _mean_columns(
        self, xy: np.ndarray, instants: np.ndarray, shares: np.ndarray, **how: bool
    ) -> np.ndarray:
        """Return the columns at points, averaged over instants."""
        pairs = zip(instants, shares, strict=True) if self._terms_change else [(instants[0], 1.0)]
        terms = sum(share * self._terms(xy, np.full(len(xy), t)) for t, share in pairs)
        return np.hstack([terms, np.tile(shares @ self._calendar(instants, **how), (len(xy), 1))])

    def _log_odds(self, xy: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean and variance of the field plus some first columns, and its covariance with each
        coefficient but the field's."""
        mesh, (offset, columns) = self._field_mesh, self._without_offsets(columns)
        count, first = columns.shape[1], len(self._mean) - (0 if mesh is None else len(mesh))
        mean, cross = offset + columns @ self._mean[:count], columns @ self._covariance[:count, :first]
        variance = np.einsum("nk,nk->n", cross[:, :count], columns)
        if mesh is not None:
            (corners, weights), basis = mesh.locate(xy), mesh.basis(xy)
            with_field = basis @ self._covariance[first:, :first]
            own = self._covariance[first + corners[:, :, None], first + corners[:, None, :]]
            variance += 2 * np.einsum("nk,nk->n", with_field[:, :count], columns)
            variance += np.einsum("ni,nij,nj->n", weights, own, weights)
            mean, cross = mean + basis @ self._mean[first:], cross + with_field
        return mean, variance.clip(0), cross

    def _terms(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        columns = self.trend.matrix(self.study.covariates, xy, t)
        for nudge in NUDGES:
            if (lost := np.isnan(columns).any(axis=1)).any():
                columns[lost] = self.trend.matrix(self.study.covariates, xy[lost] + nudge, t[lost])
        return columns

    def _without_offsets(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fixed = slice(self.trend.free, len(self.trend.columns))
        return columns[:, fixed] @ self.trend.fixed, np.delete(columns, fixed, axis=1)

    def _calendar(self, t: np.ndarray, *, any_year: bool = False) -> np.ndarray:
        """Return the columns of the season and of the years."""
        years = self.study.period.step_index("year", t)[:, None] == np.arange(len(self.edges) - 1)
        parts = [waves(t)] * self._seasonal + [years * (not any_year)] * (self._year_sd > 0)
        return np.hstack([np.empty((len(t), 0)), *parts])

    def _fresh(self, t: np.ndarray) -> np.ndarray:
        """Return the variance that a year adds if the study says nothing of it."""
        return np.where((t < self.edges[0]) | (t >= self.edges[-1]), self._year_sd**2, 0.0)

    @cached_property
    def _terms_change(self) -> bool:
        variables = self.trend.variables(self.study.covariates)
        return bool(variables.timed or variables.clock)

    @property
    def subject(self) -> str:
        return self.model._subject

    def picked(self, events: Events) -> Events:
        return events.select(mark_values(self.model, events) > self.model.above)

    def estimates(self) -> list[Parameter]:
        return [Parameter(*row) for row in self._rows]

    def tables(self) -> dict[str, pd.DataFrame]:
        large = replace(self.study, events=self.picked(self.study.events))
        counts = fitted_counts(large, self.edges, self.expected)
        return {**super().tables(), "fitted": counts, "exceedance": self._map}

    def describe_covariates(self) -> dict[str, dict[str, Any]]:
        return self.trend.describe(self.study.covariates)

    def details(self) -> dict[str, Any]:
        return {
            **super().details(),
            **self.picked_details(),
            "formula": self.model.formula,
            "cell_km": default_cell(self.study.window),
            "covariates": self.describe_covariates(),
            "season": self._extremes(),
        }

    def picked_details(self) -> dict[str, Any]:
        count, days = self.statistics["events_above"], self.study.period.duration
        return {
            "mark": self.model.mark,
            "above": self.model.above,
            "share_above": count / self.statistics["events"],
            "above_per_year": count * YEAR_DAYS / days if days >= 365 else None,
        }

    def _extremes(self) -> dict[str, float] | None:
        """Return the days of the year, from 0, with the highest and lowest odds, and their log odds ratio."""
        if not self._seasonal:
            return None
        columns = waves(np.arange(365) + 0.5)
        curve = columns @ self._mean[self.trend.free :][: columns.shape[1]]
        return {"peak": int(curve.argmax()), "low": int(curve.argmin()), "contrast": float(np.ptp(curve))}

    @cached_property
    def _map(self) -> pd.DataFrame:
        """The probability at each cell's centre, averaged over the dates on which events occur."""
        window, t = self.study.window, self.study.events.t
        cells = square_cells(window, default_cell(window))
        # Equal steps through the record could keep meeting the same season.
        instants = t[(len(t) * (np.arange(_MAP_INSTANTS) * (5**0.5 - 1) / 2 % 1)).astype(int)]
        shares = np.full(len(instants), 1 / len(instants))
        chance = sum(self._chances(cells.xy, instants, any_year=True), np.zeros(len(cells))) / len(instants)
        columns = self._mean_columns(cells.xy, instants, shares, any_year=True)
        mean, variance, _ = self._log_odds(cells.xy, columns)
        values = expit(mean[:, None] + np.sqrt(variance)[:, None] * NODES)
        error = np.sqrt((values / (values @ WEIGHTS).clip(1e-300)[:, None] - 1) ** 2 @ WEIGHTS)
        places = {"cell_id": np.arange(1, len(cells) + 1), "geom": cells.geometries, "area_km2": cells.area}
        return pd.DataFrame({**places, "probability": chance, "probability_sd": chance * error})

    def simulator(self, period: Period, conditional: bool) -> Simulator:
        """Draw the mark ``above``, 1 or 0, at the observed events."""
        if not self.study.period.start <= period.start < period.end <= self.study.period.end:
            self.require_intensity()
        events = self.study.events.select(period.contains(self.study.events.t))
        xy, t = events.xy, events.t
        columns = np.hstack([self._terms(xy, t), self._calendar(t)])

        def simulate(rng: np.random.Generator) -> Events:
            chance = expit(self._sampler(1, rng)(xy, columns, t)[:, 0])
            return Events(xy, t, marks={"above": 1.0 * (rng.random(len(t)) < chance)})

        return simulate

    def verdicts(self, seed: int) -> tuple[list[Verdict], str]:
        events = self.study.events
        values = mark_values(self.model, events)
        events, above = events.select(np.isfinite(values)), values[np.isfinite(values)] > self.model.above
        residual = above - self._probability(events.xy, events.t)
        advice = "Add a covariate that tells large events from small, such as wind or distance from a road."
        return [*pattern_verdicts(self.model.mark, residual, events.xy, events.t, advice)], NOTE

    def thin(self, whole: HasIntensity) -> "ThinnedByExceedance":
        whole.require_intensity()
        study, other, notes = whole.study, self.study, []
        window, shared = study.window, study.window.geometry.intersection(other.window.geometry)
        lost = 1 - shared.area / window.area
        if lost > 0.5:
            raise InputError(
                f"the fit of size leaves out {lost:.0%} of the window; fit both to the same study"
            )
        if lost > 1e-9:
            window = Window(polygons_of(shared))
            notes.append(
                f"the fit of size leaves out {100 * lost:.3g}% of the window, and so does the forecast"
            )
        if any(study.source.get(key) != other.source.get(key) for key in ("events", "where")):
            notes.append(
                "the two fits were made from different events; the forecast assumes the same sizes in both"
            )
        covariates = {**other.covariates, **study.covariates}
        large = self.picked(other.events.select(study.period.contains(other.events.t)))
        return ThinnedByExceedance(
            model=whole.model,
            study=replace(
                study, events=large.select(window.contains(large.xy)), window=window, covariates=covariates
            ),
            statistics={},
            converged=whole.converged and self.converged,
            notes=tuple(notes),
            whole=whole,
            size=self,
        )

    def require_intensity(self) -> NoReturn:
        raise InputError(
            f"this exceedance fit gives the chance of {self.model._subject}, not how many events occur; fit "
            "a model of the events, such as the recommended one, and forecast that with --size NAME "
            "(size=NAME in Python)"
        )


_SMOOTH_DAYS = 7.0
"""The longest stretch over which a smooth change in the probability is ignored."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ThinnedByExceedance(IsThinned):
    """Any fit's intensity times the probability of exceedance. The errors of the two fits are independent."""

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

    def counted_events(self, events: Events) -> Events:
        """Return those of some later events that a forecast from this fit is about."""
        model, events = self.size.model, events.select(self.study.window.contains(events.xy))
        if missing := int(np.isnan(mark_values(model, events)).sum()):
            warn(f"{model.mark} is missing for {plural(missing, 'later event')}, counted as not above")
        return self.size.picked(events)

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

        def intensity_draws(xy: np.ndarray, number: int) -> np.ndarray:
            total = np.zeros((len(xy), draws), np.float32)
            for piece in np.flatnonzero(piece_of == number).tolist():
                instants, of_all, of_large = timing(piece)
                chance = of_all @ np.array(list(size._chances(xy, instants)))
                values = expit(log_odds(xy, size._mean_columns(xy, instants, of_large), instants[:1]))
                values *= (chance / values.mean(axis=1, dtype=float).clip(1e-30)).astype(np.float32)[:, None]
                values *= whole(xy, piece)
                total += values
            return total

        return intensity_draws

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
