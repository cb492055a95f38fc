"""The score of a stored forecast against the events that came, beside the kernel map as a reference."""

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geostpp import limits
from geostpp.data.areas import Areas
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.result import Columns, ResultInCRS, columns_of, name_the_crs
from geostpp.errors import GeostppWarning, InputError, plural, warn
from geostpp.forecasting.forecast import Forecast
from geostpp.forecasting.future_covariates import analogues
from geostpp.forecasting.predictive import fitted_on_cells
from geostpp.forecasting.scoring import ScoringGrid, block_size, score_notes, score_on_grid, score_tables
from geostpp.instants import date_text
from geostpp.models.contract import HasIntensity
from geostpp.models.kernel.fit import baseline
from geostpp.numerics.replicates import resolve_seed
from geostpp.records import record
from geostpp.units import Distance

_NUMBERS = {
    "top_10_share": "share of events in the riskiest 10% of the area",
    "log_score": "log score of counts in cells (lower is better)",
    "crps": "CRPS of counts in cells (lower is better)",
    "brier": "Brier score (lower is better)",
    "roc_area": "area under the ROC curve",
}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ScoreTables(ResultInCRS):
    """The views and the description that a score and a back-test both store."""

    _rows: dict[str, Columns]
    _about: dict[str, Any]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {view: pd.DataFrame(columns) for view, columns in self._rows.items()}

    def details(self) -> dict[str, Any]:
        return dict(self._about)

    def _heading(self, what: str) -> str:
        state = "" if self.converged else " (FROM A FIT THAT DID NOT CONVERGE)"
        about = self._about
        return (
            f"{what}{state} on {plural(about['periods'], about['step'])} from {about['period_start']} to "
            f"{about['period_end']}, in cells of {about['cell_km']:g} km "
            f"and blocks of {about['block_km']:g} km"
        )


@record("score", upgrades=[name_the_crs])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Score(ScoreTables):
    """A forecast set against the events that came. Read it with :meth:`table`."""

    kind: ClassVar[str] = "score"

    def __repr__(self) -> str:
        value = self.table().set_index("metric")["value"]
        lines = {
            "events": f"{value['observed']:,.0f} observed, {value['expected']:,.1f} expected",
            "information gain over a uniform map": f"{figure(value['information_gain'])} nats per event",
            "  over the kernel map": _versus(value, "kernel"),
        }
        if self._about["against"]:
            lines[f"  over {self._about['against']!r}"] = _versus(value, "other")
        lines |= {
            label: figure(value[metric], ".1%" if metric == "top_10_share" else ".4g")
            for metric, label in _NUMBERS.items()
        }
        for place, rows in self.table("score_counts").groupby("place", sort=False):
            inside = rows["observed"].between(rows["lower"], rows["upper"]).sum()
            label = f"{place}s inside their {100 * self._about['level']:g}% interval"
            lines[label] = f"{inside:,} of {len(rows):,}"
        width = max(map(len, lines))
        body = (f"{label:<{width}}  {text}" for label, text in lines.items())
        return "\n".join([self._heading("scores"), *body, *self.notes])


def figure(value: float, form: str = "z.3f") -> str:
    """Format a score, or a dash for one that does not exist."""
    return "-" if np.isnan(value) else format(value, form)


def _versus(value: pd.Series, reference: str) -> str:
    ends = ("", "_lower", "_upper", "_p")
    mean, lower, upper, p = (value[f"information_gain_over_{reference}{end}"] for end in ends)
    test = "" if np.isnan(p) else f" (95% interval {lower:+.3f} to {upper:+.3f}, p = {p:.2g})"
    return figure(mean, "+z.3f") + test


def scored_span(forecast: Forecast, periods: int | None) -> Period:
    """Return the time that the first periods of a forecast cover."""
    most = len(forecast._edges) - 1
    count = most if periods is None else limits.require_count("periods", periods, most)
    return Period(float(forecast._edges[0]), float(forecast._edges[count]))


def score(
    forecast: Forecast,
    fit: HasIntensity,
    events: Events,
    *,
    against: tuple[str, Forecast] | None = None,
    periods: int | None = None,
    blocks: Distance | None = None,
    seed: int | None = None,
) -> Score:
    """Score a fit's forecast on events in its window. :meth:`Database.score` describes the arguments."""
    span, seed = scored_span(forecast, periods), forecast.seed if seed is None else resolve_seed(seed)
    if span.start < fit.study.period.end:
        raise InputError(
            f"the forecast of {span} overlaps the fitted period, {fit.study.period}, so its scores would "
            "flatter it; end the study earlier, or use a back-test"
        )
    if forecast._history is not None:
        fit = fit.condition_on(forecast._history)
    if forecast._size is not None:
        fit = forecast._size.thin(fit)
        events = fit.counted_events(events)
    count = int(np.searchsorted(forecast._edges, span.end))
    others = {} if against is None else {"other": _reference(forecast, *against, count)}
    ids, outlines = forecast._area_ids, forecast._area_outlines
    areas = None if ids is None or outlines is None else Areas(ids, outlines)
    side = block_size(forecast.window, forecast.cell, blocks)
    grid = ScoringGrid(forecast.window, forecast.cell, side, areas)

    fit = fit.with_covariates(forecast._covariates)
    completions, _ = analogues(fit.study.covariates, scored_span(forecast, None), forecast.climatology)
    scores = score_on_grid(
        [fit.with_covariates(values) if values else fit for values in completions],
        grid,
        forecast._edges,
        events,
        level=forecast.level,
        draws=forecast.draws,
        seeds=(forecast.seed, seed),
        periods=count,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeostppWarning)
        kernel = baseline(forecast.window, forecast.step, forecast.cell).fit(fit.study)
    references = {"kernel": [fitted_on_cells(kernel, grid.window, grid.cells)] * count, **others}
    found = score_tables(fit.model.family, scores, references, forecast.level, equal=False)
    overall = found.pop("overall").drop(columns="model")
    return Score(
        _rows={view: columns_of(frame) for view, frame in {"scores": overall, **found}.items()},
        _about={
            **{"step": forecast.step, "periods": count, "level": forecast.level, "seed": seed},
            **{"period_start": date_text(span.start), "period_end": date_text(span.end)},
            **{"cell_km": forecast.cell, "block_km": side, "kernel_bandwidth_km": kernel.bandwidth},
            "against": against and against[0],
        },
        wkt=forecast.crs_wkt,
        converged=forecast.converged,
        notes=tuple(map(warn, score_notes("the forecast", overall))),
    )


def _reference(forecast: Forecast, name: str, other: Forecast, count: int) -> list[np.ndarray]:
    """Return another forecast's expected counts in the same cells and periods."""
    edges = forecast._edges[: count + 1]
    first = int(np.searchsorted(other._edges, edges[0]))
    if not np.array_equal(other._edges[first : first + count + 1], edges):
        fault = (
            f"it covers {scored_span(other, None)} by {other.step} and not "
            f"{scored_span(forecast, count)} by {forecast.step}; forecast the same periods"
        )
    elif not np.isclose(other.cell, forecast.cell, rtol=1e-12):
        fault = f"its cells are {other.cell:g} km and not {forecast.cell:g} km; forecast on the same cells"
    elif (other._size and other._size.subject) != (forecast._size and forecast._size.subject):
        fault = "it counts events of other sizes; give both forecasts the same mark and threshold"
    elif not other.window.geometry.equals(forecast.window.geometry):
        fault = "its window differs, perhaps where a covariate has no value; compare them in a back-test"
    else:
        return list(other._on_cells["expected"][first : first + count])
    raise InputError(f"the forecast {name!r} cannot be paired with this one: {fault}")
