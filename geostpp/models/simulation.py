"""Simulated records: the stored result, its checks, and samplers for Poisson and Cox processes on cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import shapely

from geostpp import limits
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.result import ResultInCRS
from geostpp.data.study import Study
from geostpp.errors import InputError, plural
from geostpp.geometry.grid import Cells
from geostpp.instants import Date, boundary, date_text, to_datetimes
from geostpp.models.plausibility import (
    TimeDependence,
    departure,
    extrapolations,
    require_plausible,
    unseen_seasons,
    warn_of,
)
from geostpp.numerics.replicates import replicate, resolve_seed
from geostpp.records import record, renamed

_TO_AVERAGE = 10
"""Records needed before their size says more of the fit than of chance."""


Simulator = Callable[[np.random.Generator], Events]


@dataclass(frozen=True, eq=False)
class MCMCSimulator:
    """Runs a Markov chain for ``steps``, with a pilot run's trace (chain, step, events)."""

    simulate: Callable[[np.random.Generator], Events]
    trace: np.ndarray
    steps: int
    note: str
    converged: bool

    def __call__(self, rng: np.random.Generator) -> Events:
        return self.simulate(rng)


@record("simulation", upgrades=[lambda fields: renamed(fields, _wkt="wkt", _marks="marks")])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulation(ResultInCRS):
    """Simulated records, one after another. ``counts`` holds the number of events in each."""

    _public = ("counts", "period", "seed", "t", "xy")
    kind: ClassVar[str] = "simulation"

    counts: np.ndarray
    xy: np.ndarray
    t: np.ndarray
    period: Period
    seed: int
    _trace: np.ndarray | None = None
    _steps: int = 0
    marks: dict[str, np.ndarray] = field(default_factory=dict)
    """Whatever marks the simulator gave its events: numbers, text, or shapely geometry in kilometres."""

    def __repr__(self) -> str:
        records = plural(len(self.counts), "record")
        return f"<Simulation: {records} of {self.counts.mean():,.1f} events on average, {self.period}>"

    def tables(self) -> dict[str, pd.DataFrame]:
        number = np.repeat(np.arange(1, len(self.counts) + 1), self.counts)
        ids = np.arange(1, len(self.t) + 1) - np.repeat(np.cumsum(self.counts) - self.counts, self.counts)
        events = {
            "replicate": number,
            "t": to_datetimes(self.t),
            "geom": shapely.points(self.xy),
            "event_id": ids,
        }
        shapes = []
        for name, values in self.marks.items():
            if values.dtype == object and (drawn := shapely.is_geometry(values)).any():
                rows = {"replicate": number, "event_id": ids, "mark": name, "geom": values}
                shapes.append(pd.DataFrame(rows)[drawn])
                continue
            while name.lower() in map(str.lower, events):  # SQL is blind to case
                name += "_"
            events[name] = values
        tables = {"simulated_events": pd.DataFrame(events)}
        if shapes:
            tables["simulated_shapes"] = pd.concat(shapes, ignore_index=True)
        if self._trace is not None:
            trace = pd.DataFrame(self._trace, columns=["chain", "step", "events"])
            tables["simulation_trace"] = trace.assign(burn_in=trace["step"] <= self._steps)
        return tables

    def details(self) -> dict[str, Any]:
        return {
            "replicates": len(self.counts),
            "seed": self.seed,
            "period_start": date_text(self.period.start),
            "period_end": date_text(self.period.end),
        }


def simulate(
    prepare: Callable[[Period], Simulator],
    study: Study,
    time: TimeDependence,
    count: int,
    start: Date | None,
    end: Date | None,
    seed: int | None,
) -> Simulation:
    """Simulate ``count`` records in a period. An end alone means from the end of the study, if later."""
    count = limits.require_count("count", count, limits.REPLICATES)
    seed, period = resolve_seed(seed), study.period
    if start is not None or end is not None:
        last = period.end if end is None else boundary(end, "end")
        if end is None and start is not None and boundary(start, "start") >= last:
            raise InputError(f"the study ends on {date_text(last)}; give an end as well to simulate after it")
        default = period.end if last > period.end else period.start
        period = Period(default if start is None else boundary(start, "start"), last)
    expected = count * len(study.events) * period.duration / study.period.duration
    if expected > limits.SIMULATED_EVENTS:
        raise InputError(
            f"{plural(count, 'record')} would hold about {expected:,.0f} events and the limit is "
            f"{limits.SIMULATED_EVENTS:,}; simulate fewer records or a shorter period"
        )
    beyond = [] if period == study.period else extrapolations([study], time, period)
    cautions = warn_of(beyond)
    simulator = prepare(period)
    records = replicate(simulator, count, seed, "Simulating")
    result = Simulation(
        counts=np.array([len(events) for events in records]),
        xy=np.concatenate([events.xy for events in records]),
        t=np.concatenate([events.t for events in records]),
        period=period,
        seed=seed,
        wkt=study.crs,
        marks=_joined_marks(records),
    )
    if period.start < study.period.start or period.end > study.period.end:
        # Half an event keeps a quiet sample from passing for a vanished rate.
        mean = np.array([(result.counts.sum() + 0.5) / count])
        require_plausible(beyond, study, period.edges, mean)
        cautions += unseen_seasons(study, period)
        cautions += departure(time, study, period.edges, mean) if count >= _TO_AVERAGE else []
    if not isinstance(simulator, MCMCSimulator):
        unlike = _unlike(result.counts, len(study.events)) if start is None and end is None else ()
        return replace(result, notes=(*unlike, *cautions))
    converged, notes = simulator.converged, (simulator.note, *cautions)
    return replace(result, _trace=simulator.trace, _steps=simulator.steps, notes=notes, converged=converged)


def _unlike(counts: np.ndarray, observed: int) -> tuple[str, ...]:
    """Say when records of the study's own period are far from it in size, as under a very skewed field."""
    median = float(np.median(counts))
    if len(counts) < _TO_AVERAGE or observed < 30 or observed / 2 <= median <= 2 * observed:
        return ()
    return (
        f"the records hold {counts.min():,} to {counts.max():,} events, with a median of {median:,.0f}, "
        f"against {observed:,} in the study; check the fit before relying on them",
    )


def _joined_marks(records: Sequence[Events]) -> dict[str, np.ndarray]:
    """Join each mark over the records. It is missing in a record that lacks it, as an empty one may."""
    joined = {}
    for name in dict.fromkeys(name for events in records for name in events.marks):
        numeric = all(each.marks[name].dtype.kind in "fiub" for each in records if name in each.marks)
        kind, missing = (float, np.nan) if numeric else (object, None)
        parts = [each.marks.get(name, np.full(len(each), missing)).astype(kind) for each in records]
        joined[name] = np.concatenate(parts)
    return joined


def sample_separable(
    cells: Cells, means: np.ndarray, slots: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> Events:
    """Draw a Poisson process with given means in cells, and times in slots (n, 2) by their weights."""
    cell = rng.permutation(np.repeat(np.arange(len(cells)), rng.poisson(means)))
    slot = rng.choice(len(slots), len(cell), p=weights / weights.sum())
    return Events(cells.scatter(cell, rng), np.sort(rng.uniform(*slots[slot].T)))


def sample_by_day(
    cells: Cells,
    means: np.ndarray,
    period: Period,
    intensity: Callable[[np.ndarray, np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> Events:
    """Draw a Poisson process with given means in cells, and each event's day by the intensity in its cell."""
    limits.require_memory(100.0 * means.sum(), "one simulated record", "simulate a shorter period")
    cell = np.repeat(np.arange(len(cells)), rng.poisson(means))
    t, total = np.empty(len(cell)), np.zeros(len(cell))
    for start, end in observed_days(period):  # a weighted reservoir sample, of one day for each event
        weight = intensity(cells.xy[cell], np.full(len(cell), (start + end) / 2)) * (end - start)
        total += weight
        taken = rng.random(len(cell)) * total <= weight
        t[taken] = rng.uniform(start, end, taken.sum())
    order = t.argsort()
    return Events(cells.scatter(cell[order], rng), t[order])


def observed_days(period: Period) -> np.ndarray:
    """Return the starts and ends (n, 2) of the observed days and parts of days."""
    edges = np.union1d(period.edges, np.arange(np.ceil(period.start), period.end))
    return np.column_stack([edges[:-1], edges[1:]])[period.contains(edges[:-1])]
