"""Fitting the shot-noise Cox process in two steps, as in section 6 of Møller and Diaz-Avalos (2008).

The background λ₁ λ₂ comes from the Poisson composite likelihood. Given that, σ, δ, ζ and t* come from the
composite likelihood of pairs, minimum contrast or MCMC. The background's covariance is a sandwich estimate,
and the clusters' intervals come from a parametric bootstrap or from the posterior.
"""

import math
from dataclasses import replace

import numpy as np

from geostpp.data.study import Study
from geostpp.errors import InputError, warn
from geostpp.models.shot_noise.background import Background, cluster_information, fine_cells, fit_background
from geostpp.models.shot_noise.composite_likelihood import (
    LEAST_GAIN,
    NO_DELTA,
    PairCounts,
    ShotNoiseEstimate,
    count_pairs,
    fit_pairs,
    ring_edges,
)
from geostpp.models.shot_noise.fit import ShotNoiseFit
from geostpp.models.shot_noise.mcmc import sample_posterior
from geostpp.models.shot_noise.minimum_contrast import fit_margins, margin_k
from geostpp.models.shot_noise.model import ShotNoise
from geostpp.models.shot_noise.process import (
    ShotNoiseProcess,
    ShotNoiseSimulator,
    daily_counts,
    days_of,
    lagged_products,
)
from geostpp.numerics.replicates import replicate, resolve_seed
from geostpp.numerics.threads import few_threads
from geostpp.summaries.second_order import K
from geostpp.units import Distance, days, kilometres

_LAGS = 60
"""Pairs fewer days apart than this are close, unless the memory or the study calls for another number."""
_CONTRAST_REACH = 1 / 10
_LEAST_DAYS = 12
_TIME_BANDWIDTH = 15.0
_POOLED = 10.0
"""Rings are joined until they hold about this many pairs under the fit."""
_LIMITS = {
    "memory": "the memory ended at the limit of its search, {memory} days: the clusters last longer, or the "
    "trend misses a slow change; add terms in time, or give a longer memory",
    "narrow": "sigma_km ended at the lower limit of its search: events repeat at nearly the same site; "
    "look for events recorded twice",
    "wide": "sigma_km ended at the upper limit of its search, so delta is poorly known: the whole window has "
    "busy days together; add harmonics or a weather series to the formula, or give a longer max_distance",
}


def estimate(model: ShotNoise, study: Study) -> ShotNoiseFit:
    """Estimate the trend, then the clusters, then the uncertainty of both."""
    _require_suitable(model, study)
    background, poisson = fit_background(study, model.formula, _kernels(model))
    study, seed = poisson.study, resolve_seed(model.seed)
    daily = background.daily(study.covariates, study.period)
    with few_threads():
        found, pairs, chance = estimate_clusters(model, study, background, daily)
        found, notes = judge_clustering(found)
        posterior = None
        if model.method == "bayes" and found.delta > NO_DELTA:
            posterior = sample_posterior(study, background, found, model.decay, seed)
            found, notes = posterior.estimate, notes + posterior.notes
        process = found.process(model.decay)
        cells, size = fine_cells(study, background, process)
        inverse = poisson.covariance
        added = cluster_information(study, background, process, cells, size)
        covariance = inverse + inverse @ added @ inverse
    density = background.space(study.covariates, cells.xy)
    box = process.extended(study.window.bounds)
    draws = np.empty((0, 4))
    if posterior is not None:
        draws = posterior.draws
    elif model.bootstrap and found.delta > NO_DELTA:
        simulate = ShotNoiseSimulator(process, study.window, cells, density, study.period, daily)
        reach = _reach(model, study, _CONTRAST_REACH)

        def refit(rng: np.random.Generator) -> tuple[float, ...]:
            """Return σ, δ, ζ and t* of a simulated record; NaN if it has too few events."""
            simulated = replace(study, events=simulate(rng))
            try:
                if model.method == "contrast":
                    return fit_margins(simulated, background, daily, model.decay, found.memory, reach)[:4]
                return estimate_clusters(model, simulated, background, daily, pairs.edges)[0][:4]
            except InputError:
                return (math.nan,) * 4

        draws = np.array(replicate(refit, model.bootstrap, seed, "Bootstrap"))
    return ShotNoiseFit(
        model=model,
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


def _memory(model: ShotNoise) -> int | None:
    return None if model.memory is None else round(days(model.memory, "memory"))


def _kernels(model: ShotNoise) -> dict[str, Distance | None]:
    widths = {"space": model.bandwidth, "time": days(model.time_bandwidth or _TIME_BANDWIDTH)}
    return {margin: width for margin, width in widths.items() if getattr(model, margin) == "kernel"}


def _reach(model: ShotNoise, study: Study, share: float = 1 / 3) -> float:
    """The greatest distance if given, else a share of the side of a square as large as the window."""
    given = model.max_distance
    return share * math.sqrt(study.window.area) if given is None else kilometres(given)


def _require_suitable(model: ShotNoise, study: Study) -> None:
    if study.events.resolution > 1.1:
        raise InputError(
            f"the events' times are known only to {study.events.resolution:.3g} days, and shot noise "
            "describes single days; fit an LGCP with a longer step"
        )
    least = max(_LEAST_DAYS, 3 * (_memory(model) or 0))
    if study.period.duration < least:
        raise InputError(
            f"the study has {study.period.duration:.3g} days and telling clusters from the trend needs "
            f"{least}; use a longer period" + (" or a shorter memory" if least > _LEAST_DAYS else "")
        )
    if not study.window.diameter * 1e-5 <= _reach(model, study) <= study.window.diameter:
        raise InputError(
            f"a max_distance of {_reach(model, study):g} km is out of scale with a window "
            f"{study.window.diameter:,.4g} km across; leave it out to have one chosen"
        )


def estimate_clusters(
    model: ShotNoise, study: Study, background: Background, daily: np.ndarray, edges: np.ndarray | None = None
) -> tuple[ShotNoiseEstimate, PairCounts, np.ndarray]:
    """The pairs choose t* and tell whether there are clusters, whichever method estimates the rest.

    Unless the ``edges`` of the rings are given, or the model has a max_distance, they narrow to the clusters.
    """
    lags = max(min(_LAGS, len(daily) // 3), math.ceil(1.5 * (_memory(model) or 0)))
    narrow = model.max_distance is None and edges is None
    edges = ring_edges(_reach(model, study)) if edges is None else edges
    pairs = count_pairs(study.events, daily, edges, lags, study.window.area)
    found, pairs, chance = fit_pairs(pairs, model.decay, _memory(model), lags * 5 // 6, narrow=narrow)
    if model.method == "contrast":
        reach = _reach(model, study, _CONTRAST_REACH)
        margins = fit_margins(study, background, daily, model.decay, found.memory, reach)
        found = margins._replace(gain=found.gain, limits=(*{"memory"} & {*found.limits}, *margins.limits))
    return found, pairs, chance


def judge_clustering(found: ShotNoiseEstimate) -> tuple[ShotNoiseEstimate, tuple[str, ...]]:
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
    flat = ShotNoiseEstimate(found.sigma_km, NO_DELTA, 0.0, 1, found.gain)
    return flat, (warn(f"{note}the trend alone; {advice}"),)


def fitted_curves(
    study: Study, background: Background, process: ShotNoiseProcess, pairs: PairCounts, chance: np.ndarray
) -> dict[str, np.ndarray]:
    """Return by name the rows (distance, lag, estimate, theory) of each curve.

    ``chance`` holds the pairs to expect in the cells of ``pairs`` if there were no clusters.
    """
    covariates, events, edges = study.covariates, study.events, pairs.edges
    daily, density = background.daily(covariates, study.period), background.space(covariates, events.xy)
    lags = np.arange(min(len(pairs.exposure), max(2 * process.memory, 10)))
    rings = np.diff(process.k(edges[:, None], lags), axis=0) / np.diff(np.pi * edges**2)[:, None]
    counts = np.stack([pairs.near[:, lags], chance[:, lags] * rings, chance[:, lags]])

    group = np.unique(np.cumsum(counts[1, :, 0]) // _POOLED, return_inverse=True)[1]
    middles = np.sqrt(edges[1:] * edges[:-1])
    pooled = np.array([np.bincount(group, each) for each in (*counts[:, :, 0], counts[2, :, 0] * middles)])
    close = counts[:, : max(np.searchsorted(edges, 2 * process.sigma_km), 1)].sum(axis=1)

    r = np.linspace(0, edges[-1], 41)[1:]
    # Weights of 1 / λ would rest on places and seasons that have next to no events. So λ₁ is rescaled to the
    # events, and days are pooled before λ₂ divides them, which leaves the theory as it is.
    density = density * (1 / density).mean() / study.window.area
    lagged = K(distances=r.tolist(), lags=[0, 1, 2], domain="lagged").curves(study, lambda *_: density)
    exposure, days = lagged_products(daily, len(lags)), days_of(study.period)
    scale = _over(lagged_products(study.period.observed(days, days + 1), 3), exposure[:3])
    lagged = lagged._replace(estimate=lagged.estimate * scale[lagged.lag_days.astype(int)])
    products = lagged_products(daily_counts(events.t, study.period), len(lags)) - len(events) * (lags == 0)
    covariance = _over(products, exposure) - 1
    correlation = _over(covariance, covariance[0])
    curves = {
        "pair_correlation": (_over(pooled[3], pooled[2]), 0, *_over(pooled[:2], pooled[2])),
        "close_pairs": (np.nan, lags, *_over(close[:2], close[2])),
        "autocorrelation": (np.nan, lags[1:], correlation[1:], process.autocorrelation(lags[1:])),
        "k": (*lagged[:3], process.k(lagged.r_km, lagged.lag_days)),
        "margin_k": (r, np.nan, margin_k(study, density * len(events), r), process.margin_k(r, daily)),
    }
    return {name: np.column_stack(np.broadcast_arrays(*columns)) for name, columns in curves.items()}


def _over(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return values / np.where(sizes > 0, sizes, np.nan)
