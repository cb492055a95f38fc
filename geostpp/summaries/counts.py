"""Summaries of counts: their autocorrelation from day to day, and their variation in time against space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from geostpp.data.study import Study
from geostpp.errors import InputError, plural
from geostpp.geometry.grid import cell_size, square_cells
from geostpp.records import record
from geostpp.summaries import options
from geostpp.summaries.bandwidth import choose_bandwidth, parse_bandwidth
from geostpp.summaries.intensity import observed_steps
from geostpp.summaries.kernel import InSpace
from geostpp.summaries.smoothing import Smoother
from geostpp.summaries.statistic import Curves, Intensity, Statistic
from geostpp.units import Distance, Duration, days, kilometres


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

    kind, title, label = "acf", "Autocorrelation of counts", "Correlation"

    lags: Sequence[Duration] | None = None
    latent: bool = True

    def __post_init__(self) -> None:
        lags = options.quantities(self.lags, days, "lag")
        for lag in lags or ():
            if abs(lag - round(lag)) > 1e-9:
                raise InputError(f"counts are daily, so lags must be whole days, got {lag:g} d")
        object.__setattr__(self, "lags", lags)

    def settled(self, study: Study) -> Self:
        options.require_events(study, "the autocorrelation")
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
        options.check_size(len(lags))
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


class Variation(NamedTuple):
    """Variances of the intensity, in (events per km² per day)², and the first over the second."""

    ratio: float
    temporal: float
    spatial: float
    bandwidth_km: float


def variation_ratio(
    study: Study, *, step: str = "year", bandwidth: Distance | None = None, cell: Distance | None = None
) -> Variation:
    """Compare how the intensity varies between periods with how it varies between places.

    Each ``step`` gets a kernel map. ``temporal`` is the variance between those at one place, averaged over
    the window, and ``spatial`` the variance over the window of their mean.
    """
    option = parse_bandwidth(bandwidth, "bandwidth", kilometres)
    options.require_events(study, "the ratio of variation")
    starts, ends = observed_steps(study.period, step)
    if len(starts) < 2:
        raise InputError(f"{study.period} holds only one {step}, so nothing varies; use a shorter step")
    width = choose_bandwidth(InSpace(study), option).value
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
    return Variation(temporal / spatial, temporal, spatial, width)


def _observed_days(study: Study) -> np.ndarray:
    """Tell which calendar days were observed from start to end."""
    edges = np.arange(math.floor(study.period.start), math.ceil(study.period.end) + 1)
    return study.period.observed(edges[:-1], edges[1:]) > 1 - 1e-9
