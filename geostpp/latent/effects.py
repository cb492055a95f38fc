"""Effects: blocks of the latent vector, each with a centred Gaussian prior that depends on hyperparameters.

Here are the protocol, fixed effects and independent (iid) random effects. ``spde`` has the Matérn field.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from geostpp.latent.priors import Hyperparameter


class Precision(Protocol):
    """An effect's prior precision Q. Derivatives are by the natural value of each hyperparameter in turn."""

    def values(self) -> np.ndarray:
        """Return Q at the effect's ``entries``, in a new array."""

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return Q x."""

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """Multiply each row by the covariance."""

    def log_determinant(self) -> tuple[float, np.ndarray]:
        """Return log |Q| and its derivatives."""

    def derivatives(self, x: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each dQ x as a row, and each trace of dQ times a covariance given at the ``entries``."""


class Effect(Protocol):
    """Likelihoods share an effect by holding the same object."""

    size: int
    hyperparameters: tuple[Hyperparameter, ...]

    @property
    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns, in both triangles, at which the precision may differ from zero."""

    def precision(self, values: Sequence[float]) -> Precision:
        """Return the precision at natural values of the hyperparameters."""


class FixedEffects:
    """Coefficients with independent priors of known precisions. A precision of zero is a flat prior."""

    hyperparameters: tuple[Hyperparameter, ...] = ()

    def __init__(self, precisions: np.ndarray) -> None:
        self.size, self._precisions = len(precisions), precisions
        self.entries = np.arange(self.size), np.arange(self.size)

    def precision(self, values: Sequence[float]) -> Precision:
        return _Diagonal(self._precisions, np.empty(0))


class IndependentEffect:
    """Independent random effects, whose variances are known multiples of one unknown sd²."""

    def __init__(self, variances: np.ndarray, sd: Hyperparameter) -> None:
        self.size, self._variances = len(variances), variances
        self.hyperparameters: tuple[Hyperparameter, ...] = (sd,)
        self.entries = np.arange(self.size), np.arange(self.size)

    def precision(self, values: Sequence[float]) -> Precision:
        (sd,) = values
        return _Diagonal(1 / (self._variances * sd**2), np.array([-2 / sd]))


@dataclass(frozen=True, eq=False)
class _Diagonal:
    """A diagonal Q whose derivatives are Q times each of ``rates``."""

    diagonal: np.ndarray
    rates: np.ndarray

    def values(self) -> np.ndarray:
        return self.diagonal.copy()

    def times(self, x: np.ndarray) -> np.ndarray:
        return self.diagonal * x

    def solve(self, rows: np.ndarray) -> np.ndarray:
        return rows / self.diagonal

    def log_determinant(self) -> tuple[float, np.ndarray]:
        proper = self.diagonal[self.diagonal > 0]
        return float(np.log(proper).sum()), len(proper) * self.rates

    def derivatives(self, x: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.outer(self.rates, self.times(x)), self.rates * (self.diagonal @ covariance)
