"""Simulation envelopes, pointwise and global, of any summary function, and the null hypotheses behind them.

The hypotheses are complete spatial randomness (CSR), random labelling, an inhomogeneous Poisson process and
any fitted model. Simulated records are rounded as the data were.
"""

import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from geostpp import limits
from geostpp.checks.weights import refitted_weights
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.times import RESOLUTIONS, calendar_intervals
from geostpp.data.window import Window
from geostpp.errors import GeostppWarning, InputError, plural, warn
from geostpp.instants import to_datetimes
from geostpp.models.contract import HasIntensity
from geostpp.models.simulation import Simulator
from geostpp.numerics.replicates import replicate, resolve_seed
from geostpp.summaries import global_envelopes
from geostpp.summaries.bandwidth import choose_bandwidth
from geostpp.summaries.intensity import KernelWeights
from geostpp.summaries.kernel import InSpace, InTime, MarginalPattern
from geostpp.summaries.results import Test
from geostpp.summaries.statistic import Curves, Intensity, Statistic

_Scatter = Callable[[int, np.random.Generator], np.ndarray]
_PILOT = 2.0
"""Replicates come from a kernel so many times wider than the estimate's. The estimate's own noise would
otherwise make them more clustered than the truth, and tests would miss their size."""


def uniform(study: Study) -> Simulator:
    """Scatter as many events as the study has: a homogeneous Poisson process, given its count."""
    scatter, count, period = _scatterer(study.window), len(study.events), study.period

    def simulate(rng: np.random.Generator) -> Events:
        return Events(scatter(count, rng), np.sort(_uniform_times(period, count, rng)))

    return simulate


def relabelled(study: Study, mark: str) -> Simulator:
    """Shuffle a mark among the events that have it, and keep their places and times: random labelling."""
    xy, t, labels = study.events.xy, study.events.t, study.events.marks[mark]
    known = np.flatnonzero(pd.notna(labels))

    def simulate(rng: np.random.Generator) -> Events:
        shuffled = labels.copy()
        shuffled[known] = rng.permutation(labels[known])
        return Events(xy, t, marks={mark: shuffled})

    return simulate


def smoothed(study: Study, kernel: KernelWeights, *, space: bool, time: bool) -> Simulator:
    """Draw as many events as the study has from its separable kernel estimate, in the margins named."""
    events, plain = study.events, uniform(study)

    def spreads(margin: MarginalPattern, option: float | str) -> np.ndarray:
        return _PILOT * margin.bandwidths(choose_bandwidth(margin, option).value, kernel.adaptive)

    across = spreads(InSpace(study), kernel.bandwidth) if space else None
    along = spreads(InTime(study), kernel.time_bandwidth) if time else None
    centres, dates, window, period = events.xy, events.t[:, None], study.window, study.period
    scatter = _scatterer(window)

    def simulate(rng: np.random.Generator) -> Events:
        drawn = plain(rng)
        xy, t = drawn.xy, drawn.t
        if across is not None:
            xy = _mixture(centres, across, window.contains, scatter, rng)
        if along is not None:
            t = _mixture(
                dates,
                along,
                lambda points: period.contains(points[:, 0]),
                lambda count, rng: _uniform_times(period, count, rng)[:, None],
                rng,
            )[:, 0]
        return Events(xy, np.sort(t))

    return simulate


def _mixture(
    centres: np.ndarray,
    spreads: np.ndarray,
    contains: Callable[[np.ndarray], np.ndarray],
    scatter: _Scatter,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw from equal Gaussian kernels, each cut to a domain.

    Two exact rejection samplers take turns: one is quick for narrow kernels and the other for wide ones.
    """
    parent = rng.integers(len(centres), size=len(centres))
    centres, spreads = centres[parent], spreads[parent, None]
    points, todo = np.empty_like(centres), np.arange(len(centres))
    while len(todo):
        points[todo] = rng.normal(centres[todo], spreads[todo])
        todo = todo[~contains(points[todo])]
        points[todo] = scatter(len(todo), rng)
        squares = (((points[todo] - centres[todo]) / spreads[todo]) ** 2).sum(axis=1)
        todo = todo[rng.exponential(size=len(todo)) < squares / 2]
    return points


def _scatterer(window: Window) -> _Scatter:
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(window.geometry))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    areas = np.cumsum(shapely.area(triangles))

    def scatter(count: int, rng: np.random.Generator) -> np.ndarray:
        picked = corners[np.searchsorted(areas, areas[-1] * rng.random(count))]
        return np.einsum("nk,nkd->nd", rng.dirichlet(np.ones(3), count), picked)

    return scatter


def _uniform_times(period: Period, count: int, rng: np.random.Generator) -> np.ndarray:
    stretches = period.edges.reshape(-1, 2)
    days = np.diff(stretches)[:, 0]
    return rng.uniform(*stretches[rng.choice(len(days), count, p=days / days.sum())].T)


def as_recorded(events: Events, study: Study, marks: Iterable[str], rng: np.random.Generator) -> Study:
    """Return the study with simulated events, rounded as its own are and dealt the named marks at random."""
    observed = study.events
    events = replace(events, t=_rounded(events.t, observed.resolution), resolution=observed.resolution)
    events = events.select(study.period.contains(events.t))
    if wanted := [name for name in marks if name not in events.marks]:
        dealt = rng.choice(len(observed), len(events), replace=len(events) != len(observed))
        events = replace(events, marks=events.marks | {name: observed.marks[name][dealt] for name in wanted})
    return replace(study, events=events)


def _rounded(t: np.ndarray, resolution: float) -> np.ndarray:
    if not resolution:
        return t
    for unit, width in RESOLUTIONS.items():
        if width == resolution:
            return calendar_intervals(to_datetimes(np.floor(t)), unit).mean(axis=1)
    return (np.floor(t / resolution) + 0.5) * resolution


@dataclass(frozen=True)
class Null:
    """A hypothesis: how to simulate it and, if a summary is to be weighted, how to estimate the intensity.

    ``words`` and ``weights`` say the same to a reader.
    """

    study: Study
    simulate: Simulator
    words: str
    intensity: Intensity | None = None
    weights: str | None = None
    converged: bool = True

    @classmethod
    def of(cls, source: Study | HasIntensity, weighted: bool) -> "Null":
        """Return complete randomness for a study, or the model of a fit.

        A latent field is drawn afresh. Drawn from its posterior it would carry the record's own clusters into
        every replicate, and almost any model would pass.
        """
        if isinstance(source, Study):
            return cls(source, uniform(source), "a homogeneous Poisson process")
        simulate = source.simulator(source.study.period, conditional=False)
        intensity, weights = refitted_weights(source) if weighted else (None, None)
        return cls(source.study, simulate, "the fitted model", intensity, weights, source.converged)


def envelope(
    statistic: Statistic,
    null: Study | HasIntensity | Null,
    *,
    count: int = 199,
    seed: int | None = None,
    level: float = 0.95,
) -> Test:
    """Compare a summary function of the data with those of ``count`` records simulated under a null.

    A study stands for a homogeneous Poisson process. A fit stands for its model, and a statistic that can be
    weighted is then weighted by the fit's trend. The result's tests are ``erl`` and ``integrated``.
    """
    count = limits.require_count("count", count, limits.REPLICATES)
    if not isinstance(level, numbers.Real) or not 0.5 <= level < 1:
        raise InputError(f"level must be a probability from 0.5 to under 1, such as 0.95, got {level!r}")
    if (1 - level) * (count + 1) < 1 - 1e-9:
        raise InputError(
            f"{plural(count, 'replicate')} cannot give a {100 * level:g}% envelope; "
            f"use a count of at least {np.ceil(1 / (1 - level) - 1 - 1e-9):,.0f}, or a lower level"
        )
    seed = resolve_seed(seed)
    null = null if isinstance(null, Null) else Null.of(null, statistic.weighted)
    with noted() as notes:
        statistic = statistic.settled(null.study)
        observed = statistic.curves(null.study, null.intensity)
    limits.require_memory(
        64.0 * count * len(observed.estimate),
        f"{plural(count, 'curve')} of {len(observed.estimate):,} points",
        "use fewer replicates, distances or lags",
    )
    work = _replicate_curve(statistic, null, len(observed.estimate))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeostppWarning)  # they would be about records that nobody sees
        simulated = np.array(replicate(work, count, seed, "Simulating the envelope"))
    simulated, usable = _usable(observed.estimate, simulated, level, notes)
    rows, columns = _compare(observed, simulated, usable, level)
    about = {"null": null.words, "weights": null.weights, "replicates": len(simulated), "seed": seed}
    about |= statistic.describe() | {"level": float(level)}
    about["title"] += ", envelope test"
    return Test.of(
        null.study,
        about,
        notes=notes,
        converged=null.converged,
        rows=rows,
        curves=observed._asdict() | columns,
        simulated=simulated,
    )


@contextmanager
def noted() -> Iterator[list[str]]:
    """Pass on each warning of a block once, and list ours for a result's notes when the block ends."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as met:
        warnings.simplefilter("always", GeostppWarning)
        yield notes
    for text, each in {str(each.message): each for each in met}.items():
        warnings.warn(each.message, stacklevel=3)
        if issubclass(each.category, GeostppWarning):
            notes.append(text)


def _replicate_curve(
    statistic: Statistic, null: Null, points: int
) -> Callable[[np.random.Generator], np.ndarray]:
    """Prepare to simulate a record and keep its curve, with no database, so that any process can do so."""
    simulate, intensity, events = null.simulate, null.intensity, null.study.events
    marks = {mark: events.marks[mark]} if (mark := getattr(statistic, "mark", None)) else {}
    bare = replace(null.study, events=replace(events, marks=marks), covariates={})

    def curve(rng: np.random.Generator) -> np.ndarray:
        study = as_recorded(simulate(rng), bare, marks, rng)
        with suppress(InputError, np.linalg.LinAlgError):  # too few events to estimate the intensity
            if len(study.events) > 1:
                return statistic.curves(study, intensity).estimate
        return np.full(points, np.nan)

    return curve


def _usable(
    observed: np.ndarray, simulated: np.ndarray, level: float, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the replicates that have a curve, and the points at which every curve has a value."""
    count, simulated = len(simulated), simulated[np.isfinite(simulated).any(axis=1)]
    usable = np.isfinite(observed) & np.isfinite(simulated).all(axis=0)
    if (1 - level) * (len(simulated) + 1) < 1 - 1e-9:
        raise InputError(
            f"only {len(simulated):,} of {plural(count, 'replicate')} had enough events for the summary; "
            "use more replicates, or a study with more events"
        )
    if not usable.any():
        raise InputError(
            "there is no distance or lag at which the record and every replicate have a value; "
            "use shorter ones, another correction, or a study with more events"
        )
    if len(simulated) < count:
        notes.append(warn(f"{plural(count - len(simulated), 'replicate')} had too few events; left out"))
    if not usable.all():
        notes.append(
            f"the tests leave out {plural(int((~usable).sum()), 'point')} where a curve has no value"
        )
    return simulated, usable


def _compare(
    observed: Curves, simulated: np.ndarray, usable: np.ndarray, level: float
) -> tuple[tuple[tuple[str, float, float], ...], dict[str, np.ndarray]]:
    """Return the rows of the view ``tests``, and the envelopes' columns of the view ``summaries``."""
    curves = np.vstack([observed.estimate, simulated])[:, usable]
    erl, lower, upper = global_envelopes.rank_test(curves, level)
    integrated, local = global_envelopes.deviation_test(
        curves, global_envelopes.widths(observed.r_km, observed.lag_days)[usable]
    )
    values = {"lower": lower, "upper": upper, "mean": curves[1:].mean(axis=0), "p_value": local}
    values["pointwise_lower"], values["pointwise_upper"] = global_envelopes.pointwise(curves, level)
    columns = {name: np.full(len(usable), np.nan) for name in values}
    for name, each in values.items():
        columns[name][usable] = each
    return (("erl", *erl), ("integrated", *integrated)), columns
