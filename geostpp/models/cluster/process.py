"""The hierarchical cluster process of Albert-Green (2016, section 3.2), and its pair correlation function.

It is a Thomas process, that is a Neyman-Scott process with normal displacements, whose parents are a
log-Gaussian Cox process (3.1). In space-time, g(r, v) = h_s(r) h_t(v) / exp(β) + G_s(r) G_t(v). Here h is the
density of the displacement between two siblings, normal with variance 2ω² along each axis, and G is the
parents' pair correlation exp(σ² exp(−r / φ)) averaged over that displacement.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from geostpp.records import record


@record("cluster_process")
@dataclass(frozen=True)
class ClusterProcess:
    """Parents of intensity exp(β + Z), each with Poisson(α) offspring at normal displacements.

    Z(s, t) is the sum of two independent Gaussian fields, with covariances σ²_space exp(-r / φ_km) and
    σ²_time exp(-|v| / φ_days), and exp(Z) has mean one. Without variances this is the Thomas process.
    With ``omega_km`` 0 there is no offspring level: the parents are the events of a plain log-Gaussian Cox
    process, and α is 1. A range means nothing where its variance is 0.
    """

    beta: float
    """The log of the mean parents per km² per day."""
    alpha: float = 1.0
    omega_km: float = 0.0
    """The standard deviation of an offspring's displacement along each axis."""
    omega_days: float = 0.0
    sigma2_space: float = 0.0
    phi_km: float = 1.0
    sigma2_time: float = 0.0
    phi_days: float = 1.0

    @property
    def has_offspring(self) -> bool:
        return self.omega_km > 0

    @property
    def has_field(self) -> bool:
        return self.sigma2_space > 0 or self.sigma2_time > 0

    @property
    def intensity(self) -> float:
        """The mean events per km² per day."""
        return math.exp(self.beta) * (self.alpha if self.has_offspring else 1.0)


def field_correlation(
    r: ArrayLike, omega: ArrayLike, sigma2: ArrayLike, phi: ArrayLike, dimensions: int, nodes: int = 2500
) -> np.ndarray:
    """Return G at distances or lags, with a row for each set of parameters."""
    along, across = _displacements(dimensions, nodes)
    omega, sigma2, phi = (np.asarray(each)[..., None, None] for each in (omega, sigma2, phi))
    apart = np.sqrt((np.asarray(r)[:, None] + omega * along) ** 2 + (omega * across) ** 2)
    return np.exp(sigma2 * np.exp(apart / -phi)).mean(axis=-1)


@cache
def _displacements(dimensions: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Equally likely displacements between siblings at ω = 1, along and across the line between parents."""
    count = nodes if dimensions == 1 else math.isqrt(nodes)
    chance = (np.arange(64 * count) + 0.5) / (64 * count)
    # G has a cusp, so each node is the mean of its slice of the distribution, which keeps the mean length.
    fine = math.sqrt(2) * ndtri(chance) if dimensions == 1 else 2 * np.sqrt(-np.log1p(-chance))
    lengths = fine.reshape(count, -1).mean(axis=1)
    if dimensions == 1:
        return lengths, np.zeros(count)
    angles = np.pi * (np.arange(count) + 0.5) / count
    return np.outer(lengths, np.cos(angles)).ravel(), np.outer(lengths, np.sin(angles)).ravel()
