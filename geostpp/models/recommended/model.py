"""The specification of the recommended model, and the steps of its fit."""

import math
from dataclasses import dataclass

import numpy as np

from geostpp import progress
from geostpp.data.parameters import Parameter
from geostpp.data.period import Period
from geostpp.data.study import Study, allow_for_rounding, step_edges
from geostpp.errors import GeostppError, InputError, warn
from geostpp.models.recommended.blend import PRIOR, Candidates, stack
from geostpp.models.recommended.bursts import burst_weights
from geostpp.models.recommended.counts import Squares
from geostpp.models.recommended.drift import YEARS, Drift
from geostpp.models.recommended.fit import RecommendedFit
from geostpp.models.recommended.groundwork import Groundwork
from geostpp.models.recommended.levels import Levels
from geostpp.models.recommended.noise import Noise, Trial
from geostpp.models.recommended.persistent import Persistent
from geostpp.models.specification import Model, formula_option, step_option
from geostpp.numerics.threads import few_threads
from geostpp.records import record
from geostpp.units import YEAR_DAYS, round_size

_ORIGINS = 5
"""Years of the record that are forecast from those before, to weigh the blend and measure its errors."""


@record("recommended")
@dataclass(frozen=True, kw_only=True)
class Recommended(Model):
    """The model for forecasts: a layered Cox process blended with kernel maps, with nothing to tune.

    The Cox process has a persistent fine field, an effect for cells in which events recur, a field that
    drifts from year to year, seasons, and an effect for good and bad periods.
    """

    family = "recommended"
    title = "recommended model"

    formula: str = formula_option(
        "Terms of the log intensity, such as 'elevation + landuse'. Seasons are added unless it has them."
    )
    step: str = step_option()

    def estimate(self, study: Study) -> RecommendedFit:
        """Estimate every layer, then weigh the maps by forecasting the study's own last years."""
        study = allow_for_rounding(study)
        edges = step_edges(study, self.step)
        if len(study.events) < 5:
            raise InputError(f"a forecast needs at least 5 events and the study has {len(study.events)}")
        try:
            with few_threads():
                return self._fit(Groundwork(self.formula, study, edges), edges)
        except np.linalg.LinAlgError as error:
            raise GeostppError(
                f"the fit broke down ({error}); use fewer terms, or fit a kernel map"
            ) from None

    def _fit(self, work: Groundwork, edges: np.ndarray) -> RecommendedFit:
        study, pixels = work.study, work.ground.pixels
        events, window, notes = study.events, study.window, list(study.notes)
        scale, xy = math.sqrt(window.area), events.xy
        sizes = sorted({max(round_size(scale / parts), 2 * work.pixel_km) for parts in (100, 50, 25)})
        pixel = work.locate(xy)
        weights = burst_weights(xy, events, 0.06 * scale, pixels, pixel)
        years = _year_edges(study.period)
        year = np.searchsorted(years, events.t, side="right") - 1
        counts = np.bincount(year * len(pixels) + pixel, weights, (len(years) - 1) * len(pixels))
        counts = counts.reshape(-1, len(pixels))

        with progress.task("Fitting the fields", 2) as advance:
            persistent = Persistent(work.ground, counts.sum(axis=0), sizes)
            share, variance = persistent.map(counts.sum(axis=0))
            advance()
            drift = Drift(window, pixels, counts, share)
        candidates, totals = Candidates(persistent, drift), counts.sum(axis=1)
        origins = np.flatnonzero((totals > 0) & (np.cumsum(totals) - totals >= 5))[-_ORIGINS:]
        *forecasts, latest = (
            candidates.maps(counts[:origin], share if origin == len(counts) else None)
            for origin in progress.track([*origins, len(counts)], "Trying the maps on past years")
        )
        blend = stack(forecasts, list(counts[origins]), [Squares.gather(pixels, size) for size in sizes])
        step = np.searchsorted(edges, events.t, side="right") - 1
        # Years count back from the study's end, so a yearly step need not coincide with one.
        part = year if self.step == "year" else step
        trials = [
            Trial(
                blend @ maps,
                [pixel[(year == origin) & (part == each)] for each in np.unique(part[year == origin])],
            )
            for origin, maps in zip(origins, forecasts, strict=True)
        ]
        noise = Noise.calibrate(window, pixels, trials, persistent.squares, variance)
        coefficients, rows, mass, by_step = work.complete(persistent.state.moments)
        last = (study.period.end - edges[-2]) / (edges[-1] - edges[-2])
        levels = Levels.estimate(np.bincount(step, minlength=len(by_step)), by_step, last)

        moments = drift.state.moments
        field = moments.field - np.log(np.exp(drift.basis @ moments.field.T).T @ share)[:, None]
        rows += [*persistent.parameters(), *drift.parameters(), levels.parameter()]
        rows += [
            Parameter(f"weight[{name}]", w, np.nan, np.nan, np.nan)
            for name, w in zip(PRIOR, blend.tolist(), strict=True)
        ]
        if len(origins) < 2:
            notes.append(warn("the record is too short to test the maps on, so the intervals rest on priors"))
        converged = persistent.converged and drift.converged
        if not converged:
            notes.append(warn("the fit did not converge; do not rely on its parameters"))
        return RecommendedFit(
            model=self,
            study=study,
            statistics={
                "events": len(events),
                "expected_events": float(levels.past @ by_step),
                "independent_events": float(weights.sum()),
                "cell_effect_km": persistent.squares.size,
            },
            converged=converged,
            notes=tuple(notes),
            trend=work.trend,
            lines=work.lines,
            edges=edges,
            expected=levels.past * by_step,
            _coefficients=coefficients,
            _persistent=work.raster(share / mass),
            _blend=work.raster(blend @ latest / mass),
            _variance=work.raster(variance),
            _drift_mesh=drift.mesh,
            _years=years[-YEARS - 1 :],
            _drift=field,
            _drift_sd=np.sqrt(moments.pairs[:, drift.state.prior.field.diagonal]),
            _levels=levels,
            _noise=noise,
            _rows=tuple(map(tuple, rows)),
        )


def _year_edges(period: Period) -> np.ndarray:
    """Count years back from the end; or, in a record of under three, sixths of it."""
    span = period.end - period.start
    if span < 3 * 365:
        return np.linspace(period.start, period.end, 7)
    edges = period.end - np.round(YEAR_DAYS * np.arange(round(span / YEAR_DAYS) + 1))[::-1]
    return np.append(period.start, edges[1:])
