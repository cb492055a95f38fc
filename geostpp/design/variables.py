"""What a formula's names stand for: covariates, coordinates and the calendar."""

from collections.abc import Iterable, Mapping

import numpy as np

from geostpp.data.covariates import Covariate, Raster
from geostpp.design.factors import INSTANT
from geostpp.errors import InputError, suggestion
from geostpp.instants import to_datetimes

_CALENDAR = ("year", "month", "weekday")
_BUILT_IN = ("x", "y", "t", *_CALENDAR)


class Variables:
    """The named variables of a study whose ``t`` counts days from ``origin``.

    A covariate takes precedence over a calendar variable of the same name.
    """

    def __init__(self, names: Iterable[str], covariates: Mapping[str, Covariate], origin: float) -> None:
        self.names, self.origin = tuple(names), origin
        available = list(covariates)
        for name in self.names:
            if name not in (*available, *_BUILT_IN, INSTANT):
                remedy = "for the season write harmonics(2), or " * name.lower().startswith("season")
                raise InputError(
                    f"the formula names {name!r}, which is not an imported raster or a column of a series; "
                    + remedy
                    + suggestion(name, [*available, *_BUILT_IN])
                )
        self.covariates = {
            name: covariates[name] for name in self.names if name in available and name not in ("x", "y", "t")
        }
        self.rasters = {name: each for name, each in self.covariates.items() if isinstance(each, Raster)}
        self.timed = {name: each.times for name, each in self.covariates.items() if each.times is not None}
        self.spatial = {name for name in self.names if name in ("x", "y") or name in self.rasters}
        self.clock = {name for name in self.names if name not in ("x", "y", *self.covariates)}

    def at(self, names: Iterable[str], xy: np.ndarray, t: np.ndarray | float) -> dict[str, np.ndarray]:
        """Return the values of some variables at points and instants."""
        return {name: np.asarray(self._sample(name, xy, t), dtype=float) for name in names}

    def _sample(self, name: str, xy: np.ndarray, t: np.ndarray | float) -> np.ndarray | float:
        if name in self.covariates:
            return self.covariates[name].sample(xy, t)
        if name in ("x", "y"):
            return xy[:, "xy".index(name)]
        if name not in _CALENDAR:
            return t if name == INSTANT else t - self.origin
        if name == "weekday":
            return (np.floor(t) + 3) % 7 + 1
        months = to_datetimes(np.floor(t)).astype("datetime64[M]").astype(int)
        return months // 12 + 1970 if name == "year" else months % 12 + 1
