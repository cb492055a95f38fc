"""The pair correlations of the cluster process, written out as in section 3.2.2 of Albert-Green (2016)."""

import math

import numpy as np

from geostpp.models.cluster.process import field_correlation


def sibling_density(r, omega, dimensions):
    """Return h at distances or lags."""
    return np.exp(-np.square(r) / (4 * omega**2)) / (4 * np.pi * omega**2) ** (dimensions / 2)


def _factors(process, r, dimensions):
    r = np.atleast_1d(np.asarray(r, float))
    omega, sigma2, phi = (
        (process.omega_km, process.sigma2_space, process.phi_km)
        if dimensions == 2
        else (process.omega_days, process.sigma2_time, process.phi_days)
    )
    h = sibling_density(r, omega, dimensions) if process.has_offspring else np.zeros(len(r))
    return h, field_correlation(r, omega, sigma2, phi, dimensions)


def pair_correlation(process, r, lags):
    """Return g (distances, lags) in space-time."""
    (h_s, g_s), (h_t, g_t) = _factors(process, r, 2), _factors(process, lags, 1)
    return np.outer(h_s, h_t) * math.exp(-process.beta) + np.outer(g_s, g_t)


def projected_correlation(process, r, over):
    """Return the pair correlation, at distances or lags, that is left when ``over`` is projected out."""
    h, g = _factors(process, r, 3 - over.dimensions)
    omega = process.omega_km if over.dimensions == 2 else process.omega_days
    mean_h = over.kept(omega) / over.size if process.has_offspring else 0.0
    mean_g = _factors(process, over.middles, over.dimensions)[1] @ over.share / over.share.sum()
    return h * mean_h * math.exp(-process.beta) + g * mean_g
