"""Hyperparameters and their priors. Inference works with θ, their values on an unbounded scale.

The default priors are penalised-complexity (PC) priors: Fuglstad and others (2019) for the range and sd of a
Matérn field, and Sørbye and Rue (2017) for an autocorrelation.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from geostpp.data.parameters import Z_95, Parameter

Prior = Callable[[float], float]
"""The negative log density of one element of θ, up to a constant."""

_RHO_RATE = 1.75
"""The rate of the PC prior, based at rho = 1, for which P(rho > 0) = 0.9."""
_STEP = 1e-4


class Transform(Protocol):
    """The map from an element of θ to the hyperparameter's natural value, and its derivative."""

    def __call__(self, theta: np.ndarray | float) -> np.ndarray: ...
    def slope(self, theta: float) -> float: ...


class LogScale:
    """For a positive hyperparameter."""

    def __call__(self, theta: np.ndarray | float) -> np.ndarray:
        return np.exp(theta)

    def slope(self, theta: float) -> float:
        return math.exp(theta)


@dataclass(frozen=True)
class FisherScale:
    """For a correlation between ``least`` and 1."""

    least: float = -1.0

    def __call__(self, theta: np.ndarray | float) -> np.ndarray:
        return (1 + self.least) / 2 + (1 - self.least) / 2 * np.tanh(theta)

    def slope(self, theta: float) -> float:
        return (1 - self.least) / 2 / math.cosh(theta) ** 2

    def uniform_prior(self, theta: float) -> float:
        return -math.log(self.slope(theta))


def flat_prior(theta: float) -> float:
    return 0.0


def pc_range(median: float) -> Prior:
    """The PC prior of a log range in two dimensions: the inverse of the range is exponential."""
    centre = math.log(median)
    return lambda theta: theta - centre + math.log(2) * math.exp(centre - theta)


def pc_sd(median: float) -> Prior:
    """The PC prior of a log standard deviation: the sd is exponential."""
    centre = math.log(median)
    return lambda theta: centre - theta + math.log(2) * math.exp(theta - centre)


def pc_autocorrelation(theta: float) -> float:
    """The PC prior of atanh(rho): √(1 - rho) is a truncated exponential."""
    distance = math.sqrt(2 / (1 + math.exp(2 * theta)))
    return FisherScale().uniform_prior(theta) + _RHO_RATE * distance + math.log(distance)


@dataclass(frozen=True)
class Hyperparameter:
    """One element of θ, with the ``name`` and ``role`` under which it is reported.

    ``start`` and ``bounds`` are on the scale of θ. Beyond the bounds, which are what the arithmetic and the
    mesh can bear, a quadratic penalty is added to the prior. It is far steeper above a ``capped`` one.
    """

    name: str
    role: str
    start: float
    prior: Prior = flat_prior
    transform: Transform = LogScale()  # noqa: RUF009  it has no state
    bounds: tuple[float, float] = (-math.inf, math.inf)
    capped: bool = False

    def penalty(self, theta: float) -> float:
        excess = theta - min(max(theta, self.bounds[0]), self.bounds[1])
        return self.prior(theta) + (102 if self.capped and excess > 0 else 2) * excess**2

    def wald(self, theta: float, sd: float) -> Parameter:
        """Report the value at θ, with an interval that is normal on that scale."""
        value, lower, upper = self.transform(theta + Z_95 * sd * np.array([0, -1, 1])).tolist()
        return Parameter(self.name, value, self.transform.slope(theta) * sd, lower, upper, role=self.role)


class Hyperprior:
    """The hyperparameters of a whole model, in the order of θ. Arrays hold θ along their last axis.

    ``joint`` is any further negative log density, of the natural values by name, that ties some together.
    """

    def __init__(self, items: Sequence[Hyperparameter], joint: Callable[..., float] | None = None) -> None:
        self.items, self._joint = tuple(items), joint
        self.start = np.array([each.start for each in items])
        self.capped = np.array([each.capped for each in items], dtype=bool)
        self._bounds = np.reshape([each.bounds for each in items], (-1, 2)).T

    def natural(self, theta: np.ndarray) -> np.ndarray:
        values = np.empty(theta.shape)
        for k, each in enumerate(self.items):
            values[..., k] = each.transform(theta[..., k])
        return values

    def named(self, theta: np.ndarray) -> dict[str, float]:
        """Return the natural values by name."""
        return {each.name: float(each.transform(at)) for each, at in zip(self.items, theta, strict=True)}

    def slopes(self, theta: np.ndarray) -> np.ndarray:
        """Return the derivative of each natural value by its element of θ."""
        return np.array([each.transform.slope(at) for each, at in zip(self.items, theta, strict=True)])

    def penalty(self, theta: np.ndarray) -> float:
        """Return the negative log density."""
        total = sum(each.penalty(at) for each, at in zip(self.items, theta.tolist(), strict=True))
        return total + (self._joint(**self.named(theta)) if self._joint else 0.0)

    def expand(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the negative log density with its gradient and Hessian."""
        steps = _STEP * np.eye(len(theta))

        def gradient(at: np.ndarray) -> np.ndarray:
            return np.array([self.penalty(at + h) - self.penalty(at - h) for h in steps]) / (2 * _STEP)

        hessian = np.array([gradient(theta + h) - gradient(theta - h) for h in steps]) / (2 * _STEP)
        return self.penalty(theta), gradient(theta), hessian.reshape(steps.shape)

    def excess(self, theta: np.ndarray) -> np.ndarray:
        """Return how far θ lies beyond its bounds."""
        return theta - theta.clip(*self._bounds)

    def supports(self, theta: np.ndarray) -> np.ndarray:
        """Tell whether θ is near enough to its bounds to have any prior mass."""
        excess = self.excess(theta)
        return np.asarray(((excess >= -3) & (excess <= np.where(self.capped, 0.5, 3))).all(axis=-1))

    def wald(self, theta: np.ndarray, hessian: np.ndarray) -> list[Parameter]:
        """Report the hyperparameters at their mode, from the Hessian of the negative log posterior."""
        sds = np.sqrt(np.linalg.inv(hessian).diagonal()).tolist()
        return [each.wald(at, sd) for each, at, sd in zip(self.items, theta.tolist(), sds, strict=True)]
