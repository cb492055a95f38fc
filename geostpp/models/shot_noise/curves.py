"""A fit's theoretical curves beside their estimates from the record."""

import numpy as np

from geostpp.data.study import Study
from geostpp.models.shot_noise.background import Background, daily_counts, days_of
from geostpp.models.shot_noise.estimation import Tally
from geostpp.models.shot_noise.margins import margin_k
from geostpp.models.shot_noise.process import ShotProcess, lagged_products
from geostpp.summaries.pairs import K

_POOLED = 10.0
"""Rings are joined until they hold about this many pairs under the fit."""


def fitted_curves(
    study: Study, background: Background, process: ShotProcess, pairs: Tally, chance: np.ndarray
) -> dict[str, np.ndarray]:
    """Return by name the rows (distance, lag, estimate, theory) of each curve.

    ``chance`` holds the pairs to expect in the cells of the tally if there were no clusters.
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
