"""The shot-noise Cox model's specification, and the steps of its fit."""

import math
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np

from geostpp.data.events import Events
from geostpp.data.study import Study
from geostpp.errors import InputError, warn
from geostpp.models.shot_noise import bayes, estimation, uncertainty
from geostpp.models.shot_noise.background import Background, daily_counts, fit_background
from geostpp.models.shot_noise.curves import fitted_curves
from geostpp.models.shot_noise.estimation import LEAST_GAIN, NO_DELTA, Estimate, Tally
from geostpp.models.shot_noise.fit import ShotNoiseFit
from geostpp.models.shot_noise.margins import by_contrast
from geostpp.models.shot_noise.process import DECAYS
from geostpp.models.shot_noise.simulation import ClusterSimulator
from geostpp.models.specification import (
    Model,
    bootstrap_option,
    distance_option,
    duration_option,
    formula_option,
    option,
    seed_option,
)
from geostpp.numerics.replicates import replicate, resolve_seed
from geostpp.numerics.threads import few_threads
from geostpp.records import record
from geostpp.units import Distance, Duration, days, kilometres

_TRENDS = ("formula", "kernel")
_LAGS = 60
"""Pairs fewer days apart than this are close, unless the memory or the study calls for another number."""
_LEAST_DAYS = 12
_TIME_BANDWIDTH = 15.0
_LIMITS = {
    "memory": "the memory ended at the limit of its search, {memory} days: the clusters last longer, or the "
    "trend misses a slow change; add terms in time, or give a longer memory",
    "narrow": "sigma_km ended at the lower limit of its search: events repeat at nearly the same site; "
    "look for events recorded twice",
    "wide": "sigma_km ended at the upper limit of its search, so delta is poorly known: the whole window has "
    "busy days together; add harmonics or a weather series to the formula, or give a longer max_distance",
}


@record("shot_noise")
@dataclass(frozen=True, kw_only=True)
class ShotNoise(Model):
    """A shot-noise Cox process: a trend times clusters that last for days.

    The intensity is λ₁(u) λ₂(t) S(u, t), with S a shot noise of mean one (Møller and Diaz-Avalos).
    """

    family = "shot-noise"
    title = "shot-noise Cox process"
    backtest_options = MappingProxyType({"bootstrap": 0})

    formula: str = formula_option(
        "Terms in space go to λ₁ and terms in time to λ₂, as in 'elevation + harmonics(2) + temperature'."
    )
    space: str = option("formula", help="How the trend over the map is estimated.", choices=_TRENDS)
    time: str = option("formula", help="How the trend over the days is estimated.", choices=_TRENDS)
    bandwidth: Distance | None = distance_option(
        "The standard deviation of the kernel in space. By default the best on the last years."
    )
    time_bandwidth: Duration | None = duration_option("That of the kernel in time. By default 15 days.")
    decay: str = option("linear", help="How a cluster fades after its first day.", choices=DECAYS)
    memory: Duration | None = duration_option(
        "The whole days t* for which a cluster lasts, such as 20d. By default it is chosen from the data."
    )
    method: str = option(
        "likelihood",
        help="A composite likelihood over close pairs, the far noisier minimum contrast on the two margins, "
        "or the posterior by MCMC over the mother points, given the trend and the memory.",
        choices=("likelihood", "contrast", "bayes"),
    )
    max_distance: Distance | None = distance_option(
        "The greatest distance between the events of a pair. By default it is chosen from the data."
    )
    bootstrap: int = bootstrap_option(79, "The simulated records behind the clusters' intervals; 0 for none.")
    seed: int | None = seed_option()

    def __post_init__(self) -> None:
        super().__post_init__()
        for margin, name in (("space", "bandwidth"), ("time", "time_bandwidth")):
            if getattr(self, name) is not None and getattr(self, margin) != "kernel":
                raise InputError(f"{name} belongs to a kernel; leave it out, or set {margin} to 'kernel'")
        if self.memory is not None and (days(self.memory) % 1 or days(self.memory) > 366):
            raise InputError(f"memory must be a whole number of days from 1 to 366, got {self.memory!r}")

    def estimate(self, study: Study) -> ShotNoiseFit:
        """Estimate the trend, then the clusters, then the uncertainty of both."""
        self._require_suitable(study)
        background, poisson = fit_background(study, self.formula, self._kernels)
        study, seed = poisson.study, resolve_seed(self.seed)
        daily = background.daily(study.covariates, study.period)
        with few_threads():
            edges = estimation.ring_edges(self._reach(study, 1 / 3))
            found, pairs, chance = self._estimate(study, background, daily, edges, None)
            found, notes = self._judged(found)
            posterior = None
            if self.method == "bayes" and found.delta > NO_DELTA:
                posterior = bayes.infer(study, background, found, self.decay, seed)
                found, notes = posterior.estimate, notes + posterior.notes
            process = found.process(self.decay)
            cells, size = uncertainty.fine_cells(study, background, process)
            inverse = poisson.covariance
            added = uncertainty.cluster_information(study, background, process, cells, size)
            covariance = inverse + inverse @ added @ inverse
        density = background.space(study.covariates, cells.xy)
        box = process.extended(study.window.bounds)
        draws = np.empty((0, 4))
        if posterior is not None:
            draws = posterior.draws
        elif self.bootstrap and found.delta > NO_DELTA:
            simulate = ClusterSimulator(process, study.window, cells, density, study.period, daily)

            def refit(rng: np.random.Generator) -> tuple[float, ...]:
                return self._refit(study, simulate(rng), background, daily, pairs.edges, found.memory)

            draws = np.array(replicate(refit, self.bootstrap, seed, "Bootstrap"))
        return ShotNoiseFit(
            model=self,
            study=study,
            statistics={
                "events": len(study.events),
                "expected_events": float(daily.sum()),
                "memory_days": found.memory,
                "same_day_share": float(process.chi[0]),
                "siblings": float(process.delta * (density**2 @ cells.area) * (daily @ daily) / daily.sum()),
                "missing_events": process.missing(box, cells.xy, density * cells.area * daily.sum()),
                "pairs": float(pairs.near.sum()),
                "max_distance_km": float(pairs.edges[-1]),
                "pair_gain": found.gain,
                **({} if posterior is None else posterior.statistics),
                **{key: value for key, value in poisson.statistics.items() if key == "bandwidth_km"},
            },
            converged=poisson.converged and found.converged,
            notes=poisson.notes + notes,
            _background=background,
            _process=process,
            _zeta=found.zeta,
            _covariance=covariance,
            _trend_rows=tuple(map(tuple, replace(poisson, covariance=covariance).estimates())),
            _bootstrap=draws,
            _curves=fitted_curves(study, background, process, pairs, chance),
            _seed=seed,
        )

    @property
    def _memory(self) -> int | None:
        return None if self.memory is None else round(days(self.memory, "memory"))

    @property
    def _kernels(self) -> dict[str, Distance | None]:
        widths = {"space": self.bandwidth, "time": days(self.time_bandwidth or _TIME_BANDWIDTH)}
        return {margin: width for margin, width in widths.items() if getattr(self, margin) == "kernel"}

    def _reach(self, study: Study, share: float) -> float:
        """The greatest distance if given, else a share of the side of a square as large as the window."""
        return (
            share * math.sqrt(study.window.area)
            if self.max_distance is None
            else kilometres(self.max_distance)
        )

    def _require_suitable(self, study: Study) -> None:
        if study.events.resolution > 1.1:
            raise InputError(
                f"the events' times are known only to {study.events.resolution:.3g} days, and shot noise "
                "describes single days; fit an LGCP with a longer step"
            )
        least = max(_LEAST_DAYS, 3 * (self._memory or 0))
        if study.period.duration < least:
            raise InputError(
                f"the study has {study.period.duration:.3g} days and telling clusters from the trend needs "
                f"{least}; use a longer period" + (" or a shorter memory" if least > _LEAST_DAYS else "")
            )
        if not study.window.diameter * 1e-5 <= self._reach(study, 1 / 3) <= study.window.diameter:
            raise InputError(
                f"a max_distance of {self._reach(study, 1 / 3):g} km is out of scale with a window "
                f"{study.window.diameter:,.4g} km across; leave it out to have one chosen"
            )

    def _estimate(
        self, study: Study, background: Background, daily: np.ndarray, edges: np.ndarray, memory: int | None
    ) -> tuple[Estimate, Tally, np.ndarray]:
        """The pairs choose t* and tell whether there are clusters, whichever method estimates the rest."""
        lags = max(min(_LAGS, len(daily) // 3), math.ceil(1.5 * (self._memory or 0)))
        pairs = estimation.tally(study.events, daily, edges, lags, study.window.area)
        narrow = self.max_distance is None and memory is None
        found, pairs, chance = estimation.estimate(
            pairs, self.decay, self._memory, lags * 5 // 6, narrow=narrow
        )
        if self.method == "contrast":
            margins = self._contrast(study, background, daily, found.memory)
            found = margins._replace(gain=found.gain, limits=(*{"memory"} & {*found.limits}, *margins.limits))
        return found, pairs, chance

    def _contrast(self, study: Study, background: Background, daily: np.ndarray, memory: int) -> Estimate:
        density = background.space(study.covariates, study.events.xy)
        counts = daily_counts(study.events.t, study.period)
        return by_contrast(study, density, counts, daily, self.decay, memory, self._reach(study, 1 / 10))

    def _refit(
        self,
        study: Study,
        events: Events,
        background: Background,
        daily: np.ndarray,
        edges: np.ndarray,
        memory: int,
    ) -> tuple[float, ...]:
        """Return σ, δ, ζ and t* of a simulated record; NaN if it has too few events."""
        study = replace(study, events=events)
        try:
            if self.method == "contrast":
                return self._contrast(study, background, daily, memory)[:4]
            return self._estimate(study, background, daily, edges, memory)[0][:4]
        except InputError:
            return (math.nan,) * 4

    def _judged(self, found: Estimate) -> tuple[Estimate, tuple[str, ...]]:
        """Put δ at its bound if the clusters could be chance, and word what else the reader should know."""
        if found.gain >= LEAST_GAIN and found.delta > NO_DELTA:
            return found, tuple(warn(_LIMITS[each].format(memory=found.memory)) for each in found.limits)
        if found.gain >= LEAST_GAIN:
            reason = "the spatial margin shows no clustering, though close pairs do"
            advice = "use the method 'likelihood'"
        else:
            reason = "no clustering in space and time was found beyond what chance gives"
            advice = "a Poisson process describes the record as well"
        note = f"{reason}: delta is at its lower bound, sigma_km and zeta mean nothing, and forecasts are "
        flat = Estimate(found.sigma_km, NO_DELTA, 0.0, 1, found.gain)
        return flat, (warn(f"{note}the trend alone; {advice}"),)
