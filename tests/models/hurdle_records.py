"""Outcomes of a probit with a known field, drawn from the field's dense covariance."""

import numpy as np
from scipy.spatial.distance import cdist

from geostpp.models.cluster.process import ClusterProcess

FIELD = ClusterProcess(0.0, sigma2_space=2.42, phi_km=112.27, sigma2_time=2.25, phi_days=0.68)
"""April's, in Table 3.1 of Albert-Green (2016)."""
TRUTH = (-0.3, 0.7, 0.5)
"""The intercept, the slope and the loading."""


def covariance(xy, t):
    in_space = FIELD.sigma2_space * np.exp(-cdist(xy, xy) / FIELD.phi_km)
    return in_space + FIELD.sigma2_time * np.exp(-np.abs(t[:, None] - t) / FIELD.phi_days)


def scattered(rng, count, days=30):
    xy, t = rng.uniform(0, 460, (count, 2)), rng.uniform(0, days, count)
    return xy, t, np.linalg.cholesky(covariance(xy, t)) @ rng.standard_normal(count)


def outcomes(field, rng):
    design = np.column_stack([np.ones(len(field)), rng.standard_normal(len(field))])
    return design, design @ TRUTH[:2] + TRUTH[2] * field + rng.standard_normal(len(field)) > 0
