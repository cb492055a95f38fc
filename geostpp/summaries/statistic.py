"""The interface of a summary function. Storage, plots and envelopes rely on nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np

from geostpp.data.study import Study

Margin = Literal["space", "time", "both"]

Intensity = Callable[[Study, Margin], np.ndarray]
"""Gives the intensity at a study's events: per km² over the whole period ("space"), per day over the whole
window ("time"), or per km² per day ("both")."""


class Curves(NamedTuple):
    """Flat arrays with one entry for each distance and lag; NaN where a summary has no such axis.

    ``theory`` is the value under a Poisson process.
    """

    r_km: np.ndarray
    lag_days: np.ndarray
    estimate: np.ndarray
    theory: np.ndarray


class Statistic(ABC):
    """A frozen specification of a summary function, whose fields are the user's options."""

    kind: ClassVar[str] = ""
    """Its name in commands and views; by default, that of the class in lower case."""
    title: ClassVar[str] = ""
    weighted: ClassVar[bool] = True
    """Whether it can allow for a varying intensity."""

    @property
    @abstractmethod
    def label(self) -> str:
        """What to call it on an axis, with its unit, such as 'K (km²)'."""

    def describe(self) -> dict[str, str]:
        """Return its name in the views, its title and its axis label."""
        name = type(self).__name__
        return {"statistic": self.kind or name.lower(), "title": self.title or name, "label": self.label}

    @abstractmethod
    def settled(self, study: Study) -> Self:
        """Check it against a study and fix every default, so that replicates are summarised alike."""

    @abstractmethod
    def curves(self, study: Study, intensity: Intensity | None = None) -> Curves:
        """Estimate it, once settled. A replicate may have too few events, and then gives NaN."""
