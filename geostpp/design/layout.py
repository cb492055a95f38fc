"""How a formula's values repeat over time, so that no design is built twice."""

import math
from collections.abc import Sequence

import numpy as np

from geostpp.data.covariates import interval_index
from geostpp.data.period import Period
from geostpp.design.factors import Factor
from geostpp.design.support import known_intervals
from geostpp.design.variables import Variables
from geostpp.errors import InputError
from geostpp.geometry.quadrature import time_slots
from geostpp.instants import date_text

_NOWHERE = np.empty((0, 2))
NUDGES = 1e-6 * np.array([[-1, 1], [1, 1], [-1, -1], [1, -1]])
"""Kilometres by which a sliver, left by rounding beside a raster's missing cell, looks for its value."""


class Layout:
    """The slots of time in which every variable is constant, or as good as constant.

    A factor is ``spatial`` if it varies over the window. Slots in which all spatial factors give the same
    map share a ``layer``. ``step`` numbers the interval between ``edges`` that holds each slot.
    """

    def __init__(self, factors: Sequence[Factor], variables: Variables, period: Period, edges: np.ndarray):
        self.variables = variables
        self.spatial = [not variables.spatial.isdisjoint(factor.variables) for factor in factors]
        width = _slot_days(factors, period) if variables.clock else None
        self.slots = time_slots(period, [edges, *variables.timed.values()], width)
        self.middles = self.slots.mean(axis=1)
        self.days = self.slots[:, 1] - self.slots[:, 0]
        self.step = np.searchsorted(edges, self.middles) - 1
        for name in variables.timed:
            unknown = interval_index(known_intervals(variables.covariates[name]), self.middles) < 0
            if unknown.any():
                raise InputError(
                    f"{name!r} has no value from {date_text(self.slots[unknown][0, 0])}; import its values "
                    "for that time, or forecast from its climatology"
                )
        mapped = {
            name for on, factor in zip(self.spatial, factors, strict=True) if on for name in factor.variables
        }
        keys = [
            interval_index(variables.timed[name], self.middles)
            for name in sorted(mapped & {*variables.timed})
        ]
        keys += variables.at(sorted(mapped & variables.clock), _NOWHERE, self.middles).values()
        _, first, self.layer = np.unique(
            np.column_stack([np.zeros(len(self.slots)), *keys]),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        self.layer_times = self.middles[first]

    def in_time(self, factor: Factor) -> dict[str, np.ndarray]:
        """Return the variables of a temporal factor in every slot."""
        return self.variables.at(factor.variables, _NOWHERE, self.middles)

    def in_space(self, factor: Factor, xy: np.ndarray, layer: int) -> dict[str, np.ndarray]:
        """Return the variables of a spatial factor at points in one layer."""
        t = self.layer_times[layer]
        values = self.variables.at(factor.variables, xy, t)
        for name in self.variables.rasters.keys() & values.keys():
            for nudge in NUDGES:
                lost = np.flatnonzero(np.isnan(values[name]))
                if len(lost):
                    values[name][lost] = self.variables.rasters[name].sample(xy[lost] + nudge, t)
        return values

    def changes(self, factor: Factor) -> bool:
        """Tell whether a factor varies in time."""
        return not {*self.variables.timed, *self.variables.clock}.isdisjoint(factor.variables)

    def domain(self, factor: Factor, xy: np.ndarray) -> np.ndarray:
        """Return every value that a factor's expression takes."""
        if self.variables.spatial.isdisjoint(factor.variables):
            return np.atleast_1d(factor.values(self.in_time(factor)))
        layers = len(self.layer_times) if self.changes(factor) else 1
        return np.concatenate([np.unique(factor.values(self.in_space(factor, xy, k))) for k in range(layers)])


def _slot_days(factors: Sequence[Factor], period: Period) -> float:
    """A day, so that dated events stand at slots' middles; halved for short records and quick cycles."""
    waves = [factor.cycle_days / factor.size for factor in factors if factor.cycle_days]
    cycles = [days / 16 for days in waves if days < 6]
    finest = max(min([(period.end - period.start) / 100, *cycles]), (period.end - period.start) / 1e6)
    return 2.0 ** min(0, math.floor(math.log2(finest)))
