"""Priors on θ = (log range, log marginal sd, a transform of rho) and on the scaled coefficients."""

import math
from dataclasses import dataclass

import numpy as np

from geostpp.design.columns import Trend

PRIORS = ("pc", "paper", "flat")

_RHO_RATE = 1.75
"""The rate of the penalised-complexity prior, based at rho = 1, for which P(rho > 0) = 0.9."""
_STEP = 1e-4

LARGEST_SD = 10.0
"""A field that needs more is fitting piles of events, and its mean intensity soon overflows."""


@dataclass(frozen=True)
class Priors:
    """``range_km`` and ``sd`` are prior medians; ``extent`` is the shortest and longest sensible range."""

    kind: str
    range_km: float
    sd: float
    extent: tuple[float, float]

    def natural(self, theta: np.ndarray) -> np.ndarray:
        """Return range, sd and, if θ has it, rho, along the last axis."""
        third = np.tanh(theta[..., 2:])
        return np.concatenate([np.exp(theta[..., :2]), self._floor + (1 - self._floor) * third], axis=-1)

    def rho_slope(self, theta: np.ndarray) -> float:
        return (1 - self._floor) / math.cosh(theta[2]) ** 2

    def coefficient_precision(self, trend: Trend) -> np.ndarray:
        """Vague on the scale of the covariates' own spread, so that their units do not matter."""
        precision = np.full(trend.free, {"pc": 1e-2, "paper": 1e-3, "flat": 0.0}[self.kind])
        if self.kind == "pc":
            precision[0 if trend.columns[0] == () else slice(None)] = 1e-8
        return precision

    def expand(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the negative log density with its gradient and Hessian."""
        steps = _STEP * np.eye(len(theta))

        def gradient(at: np.ndarray) -> np.ndarray:
            return np.array([self._penalty(at + h) - self._penalty(at - h) for h in steps]) / (2 * _STEP)

        hessian = np.array([gradient(theta + h) - gradient(theta - h) for h in steps]) / (2 * _STEP)
        return self._penalty(theta), gradient(theta), hessian

    def excess(self, theta: np.ndarray) -> np.ndarray:
        """Return how far θ lies beyond the values that the arithmetic and the mesh can bear."""
        low = np.array([math.log(self.extent[0]), math.log(1e-3), -6.0])[: theta.shape[-1]]
        high = np.array([math.log(self.extent[1]), math.log(LARGEST_SD), 6.0])[: theta.shape[-1]]
        return theta - theta.clip(low, high)

    def supports(self, theta: np.ndarray) -> np.ndarray:
        """Tell whether θ, along the last axis, is near enough to those values to have any prior mass."""
        excess = self.excess(theta)
        return (np.abs(excess).max(axis=-1) <= 3) & (excess[..., 1] <= 0.5)

    @property
    def _floor(self) -> float:
        """The middle of rho's support: the paper's is (0, 1), the others' (-1, 1)."""
        return 0.5 if self.kind == "paper" else 0.0

    def _penalty(self, theta: np.ndarray) -> float:
        excess = self.excess(theta)
        total = float(2 * excess @ excess + 100 * max(excess[1], 0) ** 2)
        if self.kind == "flat":
            return total
        log_range, log_sd = theta[0] - math.log(self.range_km), theta[1] - math.log(self.sd)
        rho = self.natural(theta)[2] if len(theta) > 2 else 0.0
        if len(theta) > 2:
            total -= math.log(self.rho_slope(theta))
        if self.kind == "paper":  # log κ and log τ, the latter of the innovation, with precision 0.1
            log_tau = log_range - log_sd - math.log1p(-(rho**2)) / 2
            return total + 0.05 * (log_range**2 + log_tau**2)
        total += log_range + math.log(2) * math.exp(-log_range) - log_sd + math.log(2) * math.exp(log_sd)
        if len(theta) > 2:
            distance = math.sqrt(2 / (1 + math.exp(2 * theta[2])))  # √(1 - rho)
            total += _RHO_RATE * distance + math.log(distance)
        return total
