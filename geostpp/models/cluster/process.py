"""The parameters of the hierarchical cluster process and of its two special cases."""

import math
from dataclasses import dataclass

from geostpp.records import record


@record("cluster_process")
@dataclass(frozen=True)
class ClusterProcess:
    """Parents of intensity exp(β + Z), each with Poisson(α) offspring at normal displacements.

    Z(s, t) is the sum of two independent Gaussian fields, with covariances σ²_space exp(-r / φ_km) and
    σ²_time exp(-|v| / φ_days), and exp(Z) has mean one. Without variances this is the Neyman-Scott process.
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
