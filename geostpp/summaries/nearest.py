"""The nearest-neighbour function G, the empty-space function F, and J = (1 − G) / (1 − F).

Under a Poisson process G = F = 1 − exp(−λπr²) and J = 1 (van Lieshout and Baddeley 1996). The boundary
censors distances, which the Kaplan–Meier estimator allows for (Baddeley and Gill 1997).
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from geostpp.data.study import Study
from geostpp.errors import InputError, require_choice
from geostpp.geometry.edges import boundary_distance, boundary_edges
from geostpp.geometry.grid import aligned_edges
from geostpp.geometry.neighbours import TIE, nearest_distances
from geostpp.records import record
from geostpp.summaries import _lattice, options
from geostpp.summaries.statistic import Curves, Intensity, Statistic
from geostpp.units import Distance, kilometres

CORRECTIONS = ("kaplan-meier", "border", "none")
_PROBES = 20_000
_SEARCH_COST = 300
"""Distances that can be measured in the time of one search of a tree."""


@dataclass(frozen=True, kw_only=True)
class _Nearest(Statistic):
    weighted: ClassVar[bool] = False
    _span: ClassVar[float] = 0.999
    """Default distances end where a Poisson process's G has reached this."""

    distances: Sequence[Distance] | None = None
    correction: str = "kaplan-meier"

    def __post_init__(self) -> None:
        object.__setattr__(self, "distances", options.quantities(self.distances, kilometres, "distance"))
        require_choice("correction", self.correction, CORRECTIONS)

    @property
    def label(self) -> str:
        return type(self).__name__

    def settled(self, study: Study) -> Self:
        options.require_events(study, self.label)
        reach = math.sqrt(-math.log1p(-self._span) * study.window.area / (math.pi * len(study.events)))
        distances = self.distances or options.round_steps(min(reach, study.window.diameter / 4), 100)
        options.check_distances(np.asarray(distances), study)
        options.check_size(len(distances))
        return replace(self, distances=distances)

    def curves(self, study: Study, intensity: Intensity | None = None) -> Curves:
        if intensity is not None:
            raise InputError(f"{self.label} cannot allow for a varying intensity; leave that out, or use K")
        if self.distances is None:
            return self.settled(study).curves(study)
        r, missing = np.asarray(self.distances, float), np.full(len(self.distances), np.nan)
        estimate = self._estimate(study, r) if len(study.events) >= 2 else missing
        return Curves(r, missing, estimate, self._theory(len(study.events) / study.window.area, r))

    @abstractmethod
    def _estimate(self, study: Study, r: np.ndarray) -> np.ndarray: ...

    def _theory(self, density: float, r: np.ndarray) -> np.ndarray:
        return -np.expm1(-density * math.pi * r**2)

    def _from_events(self, study: Study, r: np.ndarray) -> np.ndarray:
        xy = study.events.xy
        boundary = boundary_distance(study.window, xy, r.max() + 10 * TIE)
        return self._distribution(nearest_distances(xy), boundary, r)

    def _distribution(self, nearest: np.ndarray, boundary: np.ndarray, r: np.ndarray) -> np.ndarray:
        """Estimate the distribution of distances, of which those beyond the boundary are censored."""

        def up_to(values: np.ndarray, limit: np.ndarray) -> np.ndarray:
            return np.searchsorted(np.sort(values), limit, side="right")

        if self.correction == "none":
            return up_to(nearest, r + TIE) / len(nearest)
        seen = nearest <= boundary + TIE
        if self.correction == "border":
            inner = len(boundary) - up_to(boundary, r - TIE)
            close = up_to(nearest[seen], r + TIE) - up_to(boundary[seen], r - TIE)
            return close / np.where(inner > 0, inner, np.nan)
        ended = nearest[seen & (nearest <= r.max() + TIE)]
        ended.sort()
        # Between two censorings the product of Kaplan and Meier telescopes to one ratio of those at risk.
        censored = np.append(0, np.searchsorted(ended, np.sort(boundary[~seen]), side="right"))
        at_risk = len(nearest) - censored - np.arange(len(censored))
        surviving = np.append(1, np.cumprod(1 - np.diff(censored) / at_risk[:-1]))
        done = np.searchsorted(ended, r + TIE, side="right")
        last = np.searchsorted(censored, done, side="right") - 1
        return 1 - surviving[last] * (1 - (done - censored[last]) / np.maximum(at_risk[last], 1))


@dataclass(frozen=True, kw_only=True)
class _Probed(_Nearest):
    spacing: Distance | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spacing is not None:
            object.__setattr__(self, "spacing", kilometres(self.spacing, "spacing"))

    def _from_probes(self, study: Study, r: np.ndarray) -> np.ndarray:
        spacing = float(self.spacing or math.sqrt(study.window.area / _PROBES))
        x, y = (edges[:-1] + spacing / 2 for edges in aligned_edges(study.window, spacing))
        outline = np.hsplit(boundary_edges(study.window.geometry), 2)
        starts, ends = ((each - [x[0], y[0]]) / spacing for each in outline)
        inside = _lattice.enclosed(starts, ends, len(y), len(x))
        if not inside.any():
            raise InputError(f"a grid with a spacing of {spacing:g} km misses the window; use a finer one")
        reach = (r.max() + 10 * TIE) / spacing  # distances beyond the last need not be told apart

        def stamped(starts: np.ndarray, ends: np.ndarray, room: np.ndarray) -> np.ndarray | None:
            """Measure outwards from each segment, unless a search from each probe would be quicker."""
            width, height = (np.abs(ends - starts) + (2 * reach + 1)).T
            if (width * height).sum() > _SEARCH_COST * inside.size:
                return None
            gaps = _lattice.gaps(starts, ends, reach, inside, room)
            return np.multiply(gaps, spacing, out=gaps)

        events = (study.events.xy - [x[0], y[0]]) / spacing
        rooms = np.empty((2, inside.size))  # the allocator keeps one block for next time, but not two
        nearest, boundary = stamped(events, events, rooms[0]), stamped(starts, ends, rooms[1])
        if nearest is None or boundary is None:
            row, column = np.nonzero(inside)
            probes = np.column_stack([x[column], y[row]])
            nearest = nearest_distances(study.events.xy, probes) if nearest is None else nearest
            boundary = (
                boundary_distance(study.window, probes, reach * spacing) if boundary is None else boundary
            )
        return self._distribution(nearest, boundary, r)


@record("nearest_g")
@dataclass(frozen=True, kw_only=True)
class G(_Nearest):
    """The share of events that have another within each distance. Above theory, events cluster.

    Parameters
    ----------
    distances
        In km or with units. By default they span nearly all the rise of a Poisson process's curve.
    correction
        ``"kaplan-meier"``, ``"border"`` or ``"none"``.
    """

    kind, title = "g", "Nearest-neighbour function"

    def _estimate(self, study: Study, r: np.ndarray) -> np.ndarray:
        return self._from_events(study, r)


@record("nearest_f")
@dataclass(frozen=True, kw_only=True)
class F(_Probed):
    """The share of the window that has an event within each distance. Below theory, events cluster.

    Parameters
    ----------
    distances, correction
        As for :class:`G`.
    spacing
        Of the square grid from which distances are measured, in km. By default it has 20,000 points.
    """

    kind, title = "f", "Empty-space function"

    def _estimate(self, study: Study, r: np.ndarray) -> np.ndarray:
        return self._from_probes(study, r)


@record("nearest_j")
@dataclass(frozen=True, kw_only=True)
class J(_Probed):
    """(1 − G) / (1 − F), with the options of :class:`F`. Below 1, events cluster."""

    kind, title = "j", "J function"

    _span: ClassVar[float] = 0.9  # further out it is a ratio of two small, noisy numbers

    def _estimate(self, study: Study, r: np.ndarray) -> np.ndarray:
        empty = 1 - self._from_probes(study, r)
        return (1 - self._from_events(study, r)) / np.where(empty > 0, empty, np.nan)

    def _theory(self, density: float, r: np.ndarray) -> np.ndarray:
        return np.ones(len(r))
