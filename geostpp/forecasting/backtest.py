"""Back-tests by rolling origin (Tashman 2000): each of a record's last steps is forecast from all before it.

Every model is fitted again at each origin, to a study that holds no later event or covariate value, and all
are scored on the same grid and events.
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import shapely

from geostpp import limits
from geostpp.data.area_study import require_study
from geostpp.data.areas import Areas
from geostpp.data.covariates import Covariate
from geostpp.data.period import Period
from geostpp.data.result import columns_of, name_the_crs
from geostpp.data.study import Study, allow_for_rounding, position_precision, step_edges, warn_of_fine_cells
from geostpp.data.window import Window, polygons_of
from geostpp.errors import GeostppError, GeostppWarning, InputError, plural, require_choice, warn
from geostpp.forecasting.future_covariates import analogues
from geostpp.forecasting.scores import ScoreTables, figure
from geostpp.forecasting.scoring import (
    Scores,
    ScoringGrid,
    block_size,
    score_notes,
    score_on_grid,
    score_tables,
)
from geostpp.geometry.grid import cell_size
from geostpp.geometry.quadrature import cut_areas
from geostpp.instants import date_text
from geostpp.models.contract import HasIntensity, HasMarks, require_size
from geostpp.models.kernel import fit as kernel_maps
from geostpp.models.kernel.model import Kernel
from geostpp.models.plausibility import extrapolations, require_plausible, warn_of
from geostpp.models.specification import Model
from geostpp.numerics.replicates import counting, resolve_seed, share, stream
from geostpp.records import record
from geostpp.units import STEPS, Distance, kilometres

Models = Model | Iterable[Model] | Mapping[str, Model]

_LEVEL = 0.9
_LEAST_STEPS, _LEAST_EVENTS = 2, 10
"""What the record must hold before an origin."""


@record("backtest", upgrades=[name_the_crs])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Backtest(ScoreTables):
    """Models side by side, each step forecast from all before it. Read it with :meth:`table`."""

    kind: ClassVar[str] = "backtest"

    def __repr__(self) -> str:
        steps, level = self._about["periods"], f"{100 * self._about['level']:g}%"
        rows = {}
        for model, part in self.table().groupby("model", sort=False):
            value = part.set_index("metric")["value"]
            baseline = model == self._about["baseline"]
            rows[model] = {
                "gain": figure(value["information_gain"]),
                "over kernel": "" if baseline else figure(value["information_gain_over_kernel"], "+z.3f"),
                "p": "" if baseline else figure(value["information_gain_over_kernel_p"], ".2g"),
                "top 10%": figure(value["top_10_share"], ".1%"),
                "log score": figure(value["log_score"], ".4g"),
                "CRPS": figure(value["crps"], ".4g"),
                "ROC": figure(value["roc_area"]),
                "blocks": figure(value["block_pit_coverage"], ".0%"),
                "totals": f"{value['total_coverage'] * steps:.0f} of {steps}",
            }
        key = (
            "gain: nats per event over a uniform map; top 10%: events in the riskiest tenth of the area;\n"
            f"blocks: PIT values in the central {level}; totals: inside their {level} interval"
        )
        table = pd.DataFrame.from_dict(rows, orient="index").to_string()
        return "\n".join([self._heading("back-test"), table, key, *self.notes])


def labelled(models: Models) -> dict[str, Model]:
    """Name models after their families, numbering repeats, unless they have labels already."""
    if isinstance(models, Mapping):
        pairs = list(models.items())
    else:
        listed = list(models) if isinstance(models, Iterable) and not isinstance(models, str) else [models]
        families = [getattr(each, "family", "") for each in listed]
        pairs = [
            (f"{family} {families[: k + 1].count(family)}" if families.count(family) > 1 else family, each)
            for k, (family, each) in enumerate(zip(families, listed, strict=True))
        ]
    if not pairs or not all(isinstance(label, str) and isinstance(each, Model) for label, each in pairs):
        raise InputError(
            "models must be a specification such as geostpp.Recommended(), a list of them, or a dict of "
            f"text labels to them; got {models!r}"
        )
    return dict(pairs)


def testable_steps(study: Study, step: str) -> list[Period]:
    """Return the whole steps that were mostly observed and have enough of the record before them."""
    period, edges = study.period, step_edges(study, step)
    seen = period.observed(edges[:-1], edges[1:]) >= np.diff(edges) / 2
    enough = (np.cumsum(seen) > _LEAST_STEPS) & (np.searchsorted(study.events.t, edges[:-1]) >= _LEAST_EVENTS)
    usable = np.flatnonzero(seen & enough & (edges[1:] <= period.end))
    return [Period(*edges[k : k + 2].tolist()).without(period.gaps) for k in usable]


def backtest(
    models: Models,
    study: Study,
    *,
    origins: int = 3,
    step: str | None = None,
    cell: Distance | None = None,
    areas: Areas | None = None,
    size: Model | None = None,
    blocks: Distance | None = None,
    draws: int = 400,
    climatology: bool = False,
    seed: int | None = None,
) -> Backtest:
    """Fit and score models at each origin. :meth:`Database.backtest` describes the arguments."""
    study = allow_for_rounding(require_study(study))
    named, window, seed = labelled(models), study.window, resolve_seed(seed)
    origins = limits.require_count("origins", origins, limits.PERIODS)
    draws = limits.require_count("draws", draws, limits.REPLICATES, least=20)
    step = _common_step(named) if step is None else require_choice("step", step, STEPS)
    periods = _last_steps(study, step, origins)
    width = cell_size(window, cell, origins * (len(named) + 1))
    width = max(width, position_precision(study)) if cell is None else width
    side = block_size(window, width, blocks)
    named, baseline = _with_baseline(named, kernel_maps.baseline(window, step, width), apart=size is not None)

    def run(period: Period) -> _Origin:
        own_models = {label: model for label, model in named.items() if size is None or label != baseline}
        fits = {label: _fit_before(label, model, study, period.start) for label, model in own_models.items()}
        for fit in fits.values():
            fit.require_intensity()
        scored, picked = study, {}
        if size is not None:
            sizes = require_size(_fit_before("size", size, study, period.start))
            fits = {label: sizes.thin(fit) for label, fit in fits.items()}
            scored = replace(study, events=sizes.picked(study.events))
            picked = {key: sizes.picked_details()[key] for key in ("mark", "above")}
            fits[baseline] = _fit_before(baseline, named[baseline], scored, period.start)
        common = _common_window(window, fits.values())
        grid = ScoringGrid(common, width, side, None if areas is None else cut_areas(areas, common))
        known = _CovariatesUntil(study.covariates, period.start if climatology else period.end)
        own = int(stream(seed, int(period.start) % 2**32).integers(2**62))
        return replace(_score_origin(fits, grid, scored, period, known, draws, own), picked=picked)

    # The warnings of many fits would bury each other, so their notes are gathered instead.
    with counting("Back-testing", origins) as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", GeostppWarning)
        outcomes = share(run, periods[::-1], advance, worthwhile=origins > 1)[::-1]

    references = {"kernel": [outcome.scores[baseline].expected for outcome in outcomes]}
    parts = {
        label: score_tables(
            label, [outcome.scores[label] for outcome in outcomes], references, _LEVEL, equal=True
        )
        for label in named
    }
    cautions = [note for outcome in outcomes for note in outcome.cautions]
    cautions += [note for label, part in parts.items() for note in score_notes(repr(label), part["overall"])]
    notes = [
        *map(warn, dict.fromkeys(cautions)),
        *dict.fromkeys(n for outcome in outcomes for n in outcome.notes),
    ]
    notes += warn_of_fine_cells(study, width)
    if blocks is not None and not np.isclose(side, kilometres(blocks, "blocks")):
        notes.append(f"blocks are made of whole cells, so their side is {side:g} km")
    rows = {
        "backtests" if view == "overall" else view: pd.concat([part[view] for part in parts.values()])
        for view in parts[baseline]
    }
    return Backtest(
        _rows={view: columns_of(frame) for view, frame in rows.items()},
        _about={
            **{"step": step, "periods": origins, "level": _LEVEL, "seed": seed, "draws": draws},
            **{"period_start": date_text(periods[0].start), "period_end": date_text(periods[-1].end)},
            **{"cell_km": width, "block_km": side, "baseline": baseline, "climatology": climatology},
            **outcomes[0].picked,
            "used": sorted({name for outcome in outcomes for name in outcome.covariates}),
        },
        wkt=study.crs,
        converged=all(outcome.converged for outcome in outcomes),
        notes=tuple(notes),
    )


def _common_step(models: Mapping[str, Model]) -> str:
    steps = sorted({each.settings().get("step", "") for each in models.values()} & set(STEPS))
    if len(steps) > 1:
        raise InputError(f"the models have steps of a {' and a '.join(steps)}; give the step to test")
    return steps[0] if steps else "year"


def _last_steps(study: Study, step: str, origins: int) -> list[Period]:
    usable = testable_steps(study, step)
    if len(usable) < origins:
        fewer = f"at most {plural(len(usable), 'origin')}, " if usable else ""
        raise InputError(
            f"the record is too short for a back-test of {plural(origins, 'origin')}: that takes "
            f"{plural(origins, f'whole {step}')} after at least {plural(_LEAST_STEPS, step)} with "
            f"{_LEAST_EVENTS} events, and {study.period} has {len(usable) or 'none'}; "
            f"use {fewer}a shorter step or a longer record"
        )
    return usable[-origins:]


def _with_baseline(models: dict[str, Model], kernel: Kernel, apart: bool) -> tuple[dict[str, Model], str]:
    """Return the models with the kernel map among them, and its label; ``apart``, it is always added."""
    for label, model in models.items():
        if not apart and model in (kernel, Kernel(step=kernel.step)):
            return models | {label: kernel}, label
    label = "kernel"
    while label in models:
        label += " map"
    return models | {label: kernel}, label


class _CovariatesUntil(Mapping[str, Covariate]):
    """Covariates with no value from some instant on."""

    def __init__(self, covariates: Mapping[str, Covariate], end: float) -> None:
        self._covariates, self.end = covariates, end

    def __iter__(self) -> Iterator[str]:
        return iter(self._covariates)

    def __len__(self) -> int:
        return len(self._covariates)

    def __getitem__(self, name: str) -> Covariate:
        whole = self._covariates[name]
        if whole.times is None:
            return whole
        count = int(np.searchsorted(whole.times[:, 0], self.end))
        if not count:
            raise InputError(f"{name!r} has no value before {date_text(self.end)}; use fewer origins")
        return replace(whole, times=whole.times[:count].clip(max=self.end), values=whole.values[:count])


def _fit_before(label: str, model: Model, study: Study, origin: float) -> HasIntensity:
    """Fit a model to a study that holds nothing from the origin on."""
    earlier = Study(
        study.events.select(study.events.t < origin),
        _copy(study.window),
        Period(study.period.start, origin).without(study.period.gaps),
        _CovariatesUntil(study.covariates, origin),
        crs=study.crs,
        rounding=study.rounding,
    )
    try:
        return _fit_afresh(model, earlier)
    except GeostppError as error:
        message = f"{label!r} cannot be fitted to the record before {date_text(origin)}: {error}"
        raise type(error)(message) from None


def _fit_afresh(model: Model, study: Study) -> Any:
    """Fit a model, after fitting again any fit that it rests on and that saw later events than the study."""
    refitted = {
        name: _fit_afresh(each.model, study)
        for name, (_, each) in model.references().items()
        if isinstance(each, HasIntensity | HasMarks) and each.study.period.end > study.period.end
    }
    return (type(model)(**model.settings() | refitted) if refitted else model).fit(study)


def _common_window(window: Window, fits: Iterable[HasIntensity]) -> Window:
    """Return the ground that every fit covers."""
    smaller = [fit.study.window.geometry for fit in fits if fit.study.window.area < window.area]
    return Window(polygons_of(shapely.intersection_all(smaller))) if smaller else _copy(window)


def _copy(window: Window) -> Window:
    """Threads cannot share a prepared geometry, which builds its index on first use."""
    return Window(shapely.from_wkb(window.geometry.wkb))


@dataclass(frozen=True)
class _Origin:
    """What one origin gave: each model's scores, the warnings and notes, and the covariates used."""

    scores: dict[str, Scores]
    converged: bool
    cautions: list[str]
    notes: list[str]
    covariates: set[str]
    picked: dict[str, Any] = field(default_factory=dict)
    """The mark and threshold of the events that were scored, if not all were."""


def _score_origin(
    fits: Mapping[str, HasIntensity],
    grid: ScoringGrid,
    study: Study,
    period: Period,
    known: _CovariatesUntil,
    draws: int,
    seed: int,
) -> _Origin:
    """Score each fit on the same events and cells of one period."""
    events = study.events.select(period.contains(study.events.t))
    cautions = [
        f"{label!r} did not converge on the record before {date_text(period.start)}"
        for label, fit in fits.items()
        if not fit.converged
    ]
    converged = not cautions
    notes, scores, edges = [], {}, np.array([period.start, period.end])
    if (lost := 1 - grid.window.area / study.window.area) > 1e-9:
        events = events.select(grid.window.contains(events.xy))
        notes.append(f"{100 * lost:.3g}% of the window lacks a covariate, and no model is scored there")
    if period.gaps:
        notes.append("times that went unobserved are left out of the forecasts and the counts alike")
    for label, fit in fits.items():
        varying = {name: known[name] for name, each in fit.study.covariates.items() if each.times is not None}
        completions, years = analogues(varying, Period(period.start, period.end), True)
        if varying:
            used = "earlier years' values" if years else "the values recorded in each step"
            if years and known.end > period.start:
                used = "the values recorded in each step, and earlier years' in their gaps"
            notes.append(f"for {', '.join(varying)}, the forecasts of {label!r} use {used}")
        mixture = [fit.with_covariates(varying | values) for values in completions]
        beyond = extrapolations([each.study for each in mixture], mixture[0].time_dependence, period)
        cautions += warn_of(beyond)
        scores[label] = score_on_grid(
            mixture, grid, edges, events, level=_LEVEL, draws=draws, seeds=(seed, seed), gaps=period.gaps
        )[0]
        require_plausible(beyond, fit.study, edges, np.array([scores[label].expected.sum()]))
    return _Origin(
        scores, converged, cautions, notes, {n for fit in fits.values() for n in fit.study.covariates}
    )
