"""Summaries of counts: their autocorrelation from day to day, the quadrat test, and time against space."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from geostpp import limits
from geostpp.data.study import Study
from geostpp.errors import InputError, plural
from geostpp.geometry.grid import Cells, cell_side, cell_size, round_size, square_cells
from geostpp.numerics.replicates import resolve_seed, stream
from geostpp.records import record
from geostpp.summaries import _options
from geostpp.summaries.bandwidth import choose, parse
from geostpp.summaries.base import Curves, Intensity, Statistic
from geostpp.summaries.intensity import observed_steps
from geostpp.summaries.margins import InSpace
from geostpp.summaries.smoothing import Smoother
from geostpp.units import Distance, Duration, days, kilometres

_DRAWN_AT_ONCE = 1_000_000


@record("counts_autocorrelation")
@dataclass(frozen=True, kw_only=True)
class Autocorrelation(Statistic):
    """The correlation between days of the counts divided by their intensity.

    Parameters
    ----------
    lags
        Whole days; by default 1 to 30.
    latent
        Take the Poisson noise out of the variance, which gives the correlation of the random intensity behind
        the counts. That is erratic when there is no such intensity, so set it to False to test a Poisson
        model.
    """

    lags: Sequence[Duration] | None = None
    latent: bool = True

    def __post_init__(self) -> None:
        lags = _options.quantities(self.lags, days, "lag")
        for lag in lags or ():
            if abs(lag - round(lag)) > 1e-9:
                raise InputError(f"counts are daily, so lags must be whole days, got {lag:g} d")
        object.__setattr__(self, "lags", lags)

    @property
    def label(self) -> str:
        return "Correlation"

    def settled(self, study: Study) -> Self:
        _require_events(study, "the autocorrelation")
        if study.events.resolution > 1:
            raise InputError(
                f"daily counts need dates, and these times are rounded to {study.events.resolution:g} days"
            )
        length = len(_observed_days(study))
        lags = self.lags or tuple(np.arange(1.0, min(max(length // 4, 1), 30) + 1).tolist())
        if (most := float(np.max(lags))) >= length:
            raise InputError(
                f"the lag of {most:g} d does not fit in a period of {plural(length, 'day')}; "
                "use shorter lags or a longer period"
            )
        _options.check_size(len(lags))
        return replace(self, lags=lags)

    def curves(self, study: Study, intensity: Intensity | None = None) -> Curves:
        if self.lags is None:
            return self.settled(study).curves(study, intensity)
        lags, missing = np.asarray(self.lags, float), np.full(len(self.lags), np.nan)
        observed = _observed_days(study)
        day = np.floor(study.events.t).astype(int) - math.floor(study.period.start)
        counted = observed[day]
        estimate = missing.copy()
        if counted.sum() >= 2:
            rate = np.full(len(day), counted.sum() / observed.sum())
            if intensity is not None:
                rate = intensity(study, "time")
            if (unusable := counted & ~(rate > 1e-100)).any():
                raise InputError(
                    f"the intensity in time is zero at {study.events.name_some(unusable)}; "
                    "use a wider time_bandwidth or another model"
                )
            weights = 1 / rate[counted]
            scaled = np.bincount(day[counted], weights, len(observed))
            noise = weights @ weights if self.latent else 0.0
            variance = (scaled @ scaled - noise) / observed.sum() - 1
            for index, lag in enumerate(np.round(lags).astype(int) if variance else ()):
                if lag == 0:
                    estimate[index] = 1
                elif pairs := np.count_nonzero(observed[lag:] & observed[:-lag]):
                    estimate[index] = (scaled[lag:] @ scaled[:-lag] / pairs - 1) / variance
        return Curves(missing, lags, estimate, (lags == 0).astype(float))


class Quadrat(NamedTuple):
    """Pearson's chi-square over ``cells`` cells, and its Monte Carlo p-value from ``count`` draws.

    ``observed`` and ``expected`` are the counts in each of the window's square cells.
    """

    statistic: float
    p_value: float
    cells: int
    cell_km: float
    count: int  # type: ignore[assignment]
    seed: int
    observed: np.ndarray
    expected: np.ndarray


def quadrat(
    study: Study,
    cell: Distance | None = None,
    expected: Callable[[Cells], np.ndarray] | None = None,
    count: int = 999,
    seed: int | None = None,
) -> Quadrat:
    """Test whether counts in cells vary more than a Poisson process with the same total allows.

    Parameters
    ----------
    cell
        The side of the cells in km. By default a round size that gives about 100 cells, or 5 events in each.
    expected
        Gives the expected count in each cell, of which only the proportions matter. By default, its area.
    count
        Multinomial draws behind the p-value, which therefore holds however small the expected counts.
    """
    total, seed = _require_events(study, "the quadrat test"), resolve_seed(seed)
    count = limits.require_count("count", count, limits.REPLICATES)
    default = round_size(math.sqrt(study.window.area / np.clip(total / 5, 4, 100)))
    size = default if cell is None else cell_side(cell, study.window)
    cells = square_cells(study.window, size)
    weights = cells.area if expected is None else np.asarray(expected(cells), float)
    if weights.shape != cells.area.shape or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(
            f"expected must give a finite count of zero or more for each of {len(cells):,} cells"
        )
    place = cells.assign(study.events.xy)
    if (impossible := weights[place] == 0).any():
        raise InputError(
            f"no event is expected in the cell of {study.events.name_some(impossible)}; "
            "the model rules out what was observed"
        )
    counts = np.bincount(place, minlength=len(cells)), total * weights / weights.sum()
    observed, weights = counts[0][weights > 0], weights[weights > 0]
    if len(weights) < 2:
        raise InputError(f"cells of {size:g} km leave only one to count in; use smaller cells")
    chances = weights / weights.sum()

    def pearson(counts: np.ndarray) -> np.ndarray:
        return (counts - total * chances) ** 2 @ (1 / (total * chances))

    statistic, rng, batch = float(pearson(observed)), stream(seed), max(_DRAWN_AT_ONCE // len(chances), 1)
    draws = (rng.multinomial(total, chances, min(batch, count - done)) for done in range(0, count, batch))
    extreme = sum(np.count_nonzero(pearson(each) >= statistic * (1 - 1e-10)) for each in draws)
    return Quadrat(statistic, float(1 + extreme) / (1 + count), len(chances), size, count, seed, *counts)


class Variation(NamedTuple):
    """Variances of the intensity, in (events per km² per day)², and the first over the second."""

    ratio: float
    temporal: float
    spatial: float
    bandwidth_km: float
    periods: int


def variation_ratio(
    study: Study, *, step: str = "year", bandwidth: Distance | None = None, cell: Distance | None = None
) -> Variation:
    """Compare how the intensity varies between periods with how it varies between places.

    Each ``step`` gets a kernel map. ``temporal`` is the variance between those at one place, averaged over
    the window, and ``spatial`` the variance over the window of their mean.
    """
    option = parse(bandwidth, "bandwidth", kilometres)
    _require_events(study, "the ratio of variation")
    starts, ends = observed_steps(study.period, step)
    if len(starts) < 2:
        raise InputError(f"{study.period} holds only one {step}, so nothing varies; use a shorter step")
    width = choose(InSpace(study), option).value
    smoother = Smoother(
        square_cells(study.window, cell_size(study.window, cell, 1, what="map", fewer="a longer step"))
    )
    area, durations = smoother.cells.area, study.period.observed(starts, ends)

    def intensity(xy: np.ndarray, duration: float) -> np.ndarray:
        return smoother.spread(xy, np.full(len(xy), width), np.ones(len(xy))) / (area * duration)

    mean = intensity(study.events.xy, study.period.duration)
    parts = np.split(study.events.xy, np.searchsorted(study.events.t, starts[1:]))
    squares = [area @ (intensity(*each) - mean) ** 2 for each in zip(parts, durations, strict=True)]
    temporal = float(np.average(squares, weights=durations) / area.sum())
    spatial = float(np.average((mean - np.average(mean, weights=area)) ** 2, weights=area))
    if len(area) < 2 or spatial == 0:
        raise InputError("the map is the same everywhere, so nothing varies in space; use smaller cells")
    return Variation(temporal / spatial, temporal, spatial, width, len(starts))


def _require_events(study: Study, what: str) -> int:
    if (count := len(study.events)) < 2:
        raise InputError(
            f"{what} needs at least 2 events and the study has {plural(count, 'event')}; "
            "use a larger window or a longer period"
        )
    return count


def _observed_days(study: Study) -> np.ndarray:
    """Tell which calendar days were observed from start to end."""
    edges = np.arange(math.floor(study.period.start), math.ceil(study.period.end) + 1)
    return study.period.observed(edges[:-1], edges[1:]) > 1 - 1e-9
