"""The background intensity λ₁(u) λ₂(t), and the variance of its estimate given the clusters.

Møller and Diaz-Avalos (2008) call it the normal pattern (1). λ₁ is a density over the window and λ₂ the
expected events of each day. Each is log-linear (25, 26) or a kernel estimate.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import fftconvolve

from geostpp.data.covariates import Covariate, Raster, Series
from geostpp.data.period import Period, day_of_year
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.design.columns import Trend, products
from geostpp.design.formula import Formula
from geostpp.design.quadrature import NUDGES
from geostpp.design.variables import Variables
from geostpp.errors import InputError
from geostpp.geometry.grid import Cells, aligned_edges, clip_grid
from geostpp.geometry.quadrature import merge_lines, overlay, split_lines
from geostpp.instants import date_text
from geostpp.models.kernel.model import Kernel
from geostpp.models.poisson.fit import PoissonFit
from geostpp.models.poisson.model import Poisson
from geostpp.models.shot_noise.process import ShotNoiseProcess, daily_counts, days_of
from geostpp.records import record
from geostpp.summaries.smoothing import blur, cell_taps
from geostpp.units import Distance

Covariates = Mapping[str, Covariate]

_NOWHERE = np.empty((0, 2))
_EVEN = 0.01
"""The share of a kernel estimate of λ₂ that is spread evenly, so that no day is ruled out."""


@record("shot_background")
@dataclass(frozen=True, eq=False, kw_only=True)
class Background:
    """A log-linear trend whose terms split into space and time. Either margin may be a kernel estimate."""

    trend: Trend
    coefficients: np.ndarray
    spatial: np.ndarray
    """Which of the trend's columns belong to λ₁."""
    lines: tuple[np.ndarray, np.ndarray]
    """The x and y lines between which λ₁ is as good as flat."""
    log_mass: float = 0.0
    """The log of the integral of the spatial terms, which moves from λ₁ to λ₂."""
    parts: int = 1
    """The instants of each day at which the temporal terms are averaged."""
    shares: Raster | None = None
    """A kernel estimate of λ₁."""
    rates: Series | None = None
    """A kernel estimate of λ₂ on the days of the study."""
    season: np.ndarray | None = None
    """Its mean on each of 365 days of the year, for other days."""

    def space(self, covariates: Covariates, xy: np.ndarray) -> np.ndarray:
        """Return λ₁ per km² at points (n, 2) of the window, over which it integrates to one."""
        if self.shares is not None:
            return self.shares.sample(xy, 0.0)
        return np.exp(self._log_space(covariates, xy) - self.log_mass)

    def time(self, covariates: Covariates, days: np.ndarray) -> np.ndarray:
        """Return λ₂, the expected events in the window on whole days, past or future."""
        days = np.asarray(days)
        rates = self.time_or_nan(covariates, days)
        if np.isfinite(rates).all():
            return rates
        day = float(days[~np.isfinite(rates)].min())
        for name, each in self.trend.variables(covariates).covariates.items():
            if isinstance(each, Series) and np.isnan(each.sample(_NOWHERE, day + 0.5)):
                raise InputError(
                    f"{name!r} has no value on {date_text(day)}; import its values for that time, "
                    "or forecast from its climatology"
                )
        raise InputError(
            f"the trend has no finite value on {date_text(day)}: a term is undefined or runs away there, or "
            "has a class that the fit never saw; complete its values or fit without it"
        )

    def time_or_nan(self, covariates: Covariates, days: np.ndarray) -> np.ndarray:
        """Return λ₂, with NaN on the days when a covariate has no value."""
        days, position = np.unique(np.floor(days), return_inverse=True)
        if self.rates is not None and self.season is not None:
            rates = self.rates.sample(_NOWHERE, days + 0.5)
            return np.where(np.isnan(rates), self.season[day_of_year(days)], rates)[position]
        t = (days[:, None] + (np.arange(self.parts) + 0.5) / self.parts).ravel()
        beta = self.trend.complete(self.coefficients)[~self.spatial]
        with np.errstate(over="ignore", invalid="ignore"):
            rates = np.exp(self.time_columns(covariates, t) @ beta + self.log_mass).reshape(-1, self.parts)
            return (np.nansum(rates, axis=1) / (~np.isnan(rates)).sum(axis=1))[position]

    def daily(self, covariates: Covariates, period: Period, *, allow_nan: bool = False) -> np.ndarray:
        """Return the expected events in the observed part of each of :func:`days_of`; 0 in a gap."""
        days = days_of(period)
        expected = period.observed(days, days + 1)
        seen = expected > 1e-9
        expected[seen] *= (self.time_or_nan if allow_nan else self.time)(covariates, days[seen])
        return expected * seen

    def fine_lines(self, window: Window, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the ``lines``, with more where they lie over ``spacing`` apart."""
        west, south, east, north = window.bounds
        merged = merge_lines(west, east, [self.lines[0]]), merge_lines(south, north, [self.lines[1]])
        x, y = (split_lines(lines, np.ceil(np.diff(lines) / spacing - 1e-9)) for lines in merged)
        return x, y

    def space_columns(self, covariates: Covariates, xy: np.ndarray) -> np.ndarray:
        """Return the trend's spatial columns at points."""
        columns = self._columns(covariates, self.spatial, xy, np.zeros(len(xy)))
        for nudge in NUDGES:
            if len(lost := np.flatnonzero(np.isnan(columns).any(axis=1))):
                columns[lost] = self._columns(covariates, self.spatial, xy[lost] + nudge, np.zeros(len(lost)))
        return columns

    def time_columns(self, covariates: Covariates, t: np.ndarray) -> np.ndarray:
        """Return the trend's other columns at instants."""
        return self._columns(covariates, ~self.spatial, _NOWHERE, t)

    def _log_space(self, covariates: Covariates, xy: np.ndarray) -> np.ndarray:
        return self.space_columns(covariates, xy) @ self.trend.complete(self.coefficients)[self.spatial]

    def _columns(
        self, covariates: Covariates, which: np.ndarray, xy: np.ndarray, t: np.ndarray
    ) -> np.ndarray:
        trend, variables = self.trend, self.trend.variables(covariates)
        columns = tuple(trend.columns[k] for k in np.flatnonzero(which))
        factors = {index: trend.factors[index] for column in columns for index, _ in column}
        values = variables.at({name for each in factors.values() for name in each.variables}, xy, t)
        bases = {index: factor.columns(values, len(t)) for index, factor in factors.items()}
        return (products(columns, bases, len(t)) - trend.centre[which]) / trend.scale[which]


def fit_background(
    study: Study, formula: str, kernels: Mapping[str, Distance | None]
) -> tuple[Background, PoissonFit]:
    """Fit the formula by the Poisson composite likelihood, and smooth the margins named in ``kernels``.

    Those map 'space' and 'time' to bandwidths. The Poisson fit carries the study that is left, and the notes.
    """
    _require_separable(Formula.parse(formula), study, kernels)
    poisson = Poisson(formula=formula).fit(study)
    study, trend = poisson.study, poisson.trend
    variables = trend.variables(study.covariates)
    on_map = [not variables.spatial.isdisjoint(factor.variables) for factor in trend.factors]
    quick = any(factor.cycle_days and factor.cycle_days < 6 * factor.size for factor in trend.factors)
    background = Background(
        trend=trend,
        coefficients=poisson.coefficients,
        spatial=np.array([any(on_map[index] for index, _ in column) for column in trend.columns]),
        lines=poisson.lines,
        parts=24 if quick or any((times % 1).any() for times in variables.timed.values()) else 1,
    )
    cells = clip_grid(study.window, *background.lines)
    logs = background._log_space(study.covariates, cells.xy)
    log_mass = float(logs.max() + np.log(np.exp(logs - logs.max()) @ cells.area))
    background = replace(background, log_mass=log_mass)
    if "space" in kernels:
        kernel = Kernel(bandwidth=kernels["space"]).fit(replace(study, notes=()))
        background = replace(background, shares=kernel.shares, lines=kernel.grid_lines())
        statistics = poisson.statistics | {"bandwidth_km": kernel.bandwidth}
        poisson = replace(poisson, notes=poisson.notes + kernel.notes, statistics=statistics)
    if "time" in kernels:
        background = _smoothed_in_time(background, study, float(kernels["time"] or 0))
    return background, poisson


def _require_separable(formula: Formula, study: Study, kernels: Mapping[str, Distance | None]) -> None:
    variables = Variables(formula.variables, study.covariates, study.period.start)
    temporal = {*variables.timed, *variables.clock}
    for term in formula.terms:
        names = {name for index in term for name in formula.factors[index].variables}
        text = ":".join(formula.texts[index] for index in term)
        margins = [key for key, own in (("space", variables.spatial), ("time", temporal)) if names & own]
        if len(margins) == 2:
            raise InputError(
                f"the term {text} varies in both space and time, but a shot-noise trend is one map times one "
                "curve; drop the term, use a series or a fixed raster in its place, or fit an LGCP"
            )
        if margins and margins[0] in kernels:
            raise InputError(
                f"the term {text} varies in {margins[0]}, where the trend is to be a kernel estimate; "
                f"drop the term, or set {margins[0]} to 'formula'"
            )


def _smoothed_in_time(background: Background, study: Study, bandwidth: float) -> Background:
    """Each event's kernel is scaled to lie wholly on observed days."""
    period, days = study.period, days_of(study.period)
    observed, counts = period.observed(days, days + 1), daily_counts(study.events.t, period)
    taps = np.exp(-0.5 * (np.arange(1 - len(days), len(days)) / bandwidth) ** 2)
    kept = fftconvolve(observed, taps, "same").clip(1e-9)
    mean = counts.sum() / period.duration
    rates = (1 - _EVEN) * fftconvolve(counts / kept, taps, "same").clip(0) + _EVEN * mean
    date = day_of_year(days)
    seen = np.bincount(date, observed, 365)
    season = np.where(seen > 0, np.bincount(date, rates * observed, 365) / seen.clip(1e-9), mean)
    series = Series(np.where(observed > 0, rates, np.nan), np.column_stack([days, days + 1.0]))
    return replace(background, rates=series, season=season)


_CELLS = 100
"""The most cells along the side of the window's bounding box, were it square."""


def fine_cells(study: Study, background: Background, process: ShotNoiseProcess) -> tuple[Cells, float]:
    """Return cells on which λ₁ is flat, each inside one square of a grid, and the side of those squares."""
    west, south, east, north = study.window.bounds
    side = math.sqrt((east - west) * (north - south))
    size = min(max(process.sigma_km / 3, side / _CELLS), side / 40)
    lines = overlay(study.window, aligned_edges(study.window, size), background.lines)
    return clip_grid(study.window, *lines), size


def cluster_information(
    study: Study, background: Background, process: ShotNoiseProcess, cells: Cells, size: float
) -> np.ndarray:
    """Return what the clusters add to the variance (free, free) of the trend's Poisson score.

    It is ∬ z zᵀ ρ ρ (g − 1), and each entry is a double integral over space times a double sum over days.
    """
    covariates, spatial, free = study.covariates, background.spatial, background.trend.free
    maps = np.column_stack([np.ones(len(cells)), background.space_columns(covariates, cells.xy)])
    maps *= (background.space(covariates, cells.xy) * cells.area)[:, None]
    square = np.floor(cells.xy / size).astype(int)
    square -= square.min(axis=0)
    grids = np.zeros((*square.max(axis=0) + 1, maps.shape[1]))
    np.add.at(grids, tuple(square.T), maps)
    taps = [cell_taps(math.sqrt(2) * process.sigma_km / size, count) for count in grids.shape[:2]]
    blurred = np.array([blur(grids[:, :, k], *taps).ravel() for k in range(maps.shape[1])])
    in_space = blurred @ grids.reshape(-1, maps.shape[1]) / size**2

    days, daily = days_of(study.period), background.daily(covariates, study.period)
    courses = np.column_stack([np.ones(len(days)), background.time_columns(covariates, days + 0.5)])
    courses = np.nan_to_num(courses, posinf=0, neginf=0) * daily[:, None]
    by_mother = np.array([np.convolve(each, process.chi[::-1]) for each in courses.T])
    in_time = by_mother @ by_mother.T

    map_of, course_of = (np.cumsum(spatial) * spatial)[:free], (np.cumsum(~spatial) * ~spatial)[:free]
    return process.delta * in_space[np.ix_(map_of, map_of)] * in_time[np.ix_(course_of, course_of)]
