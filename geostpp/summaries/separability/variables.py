"""The variables of a study (coordinates, marks and covariates), their exposure, and the choice among them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from geostpp.data.covariates import Covariate, Raster
from geostpp.data.period import year_fraction
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.errors import InputError, suggestion, warn
from geostpp.geometry.grid import clip_grid
from geostpp.geometry.quadrature import grid_lines, time_slots
from geostpp.units import YEAR_DAYS

COORDINATES = ("space", "time", "season")
_PIXELS = 5_000
"""The fewest pieces that the window is cut into."""
_UNITS = 400_000
"""Pieces of exposure beyond which an even sample of them stands for all."""


@dataclass(frozen=True, eq=False)
class Variable:
    """A quantity that events have.

    ``kind`` is space, time, season, mark, series or raster. ``at_events`` is NaN where an event has no value.
    Classes are numbers there, which ``labels`` names.
    """

    name: str
    kind: str
    at_events: np.ndarray
    labels: dict[float, str] | None = None
    covariate: Covariate | None = None

    @property
    def domain(self) -> frozenset[str]:
        """What the variable is a function of: space, time, both, or for a mark neither."""
        if isinstance(self.covariate, Raster):
            return frozenset(["space"] if self.covariate.times is None else ["space", "time"])
        return frozenset({"mark": [], "space": ["space"]}.get(self.kind, ["time"]))

    def at(self, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return the values at places and times. A mark has none."""
        return _values(self.kind, self.covariate, xy, t)


@dataclass(frozen=True, eq=False)
class Units:
    """Pieces of the period, the window or both, with their exposure in days, km² or km² days."""

    xy: np.ndarray
    t: np.ndarray
    weight: np.ndarray

    def select(self, which: np.ndarray) -> "Units":
        return Units(self.xy[which], self.t[which], self.weight[which])


def variable(study: Study, name: str) -> Variable:
    """Return the variable of a name. The prefixes ``mark:`` and ``covariate:`` settle a shared name."""
    if not isinstance(name, str):
        raise InputError(f"a variable is given by its name, got {name!r}")
    sources = {"": COORDINATES, "mark": tuple(study.events.marks), "covariate": tuple(study.covariates)}
    prefix, _, bare = name.partition(":")
    if prefix in ("mark", "covariate") and bare:
        sources = {prefix: sources[prefix]}
    else:
        bare = name
    known = [(source, each) for source, names in sources.items() for each in names]
    found = [pair for pair in known if pair[1] == bare] or [
        pair for pair in known if pair[1].lower() == bare.lower()
    ]
    if not found:
        raise InputError(f"unknown variable {name!r}; {suggestion(bare, [each for _, each in known])}")
    source, bare = found[0]
    if source and len(found) > 1:
        choices = " or ".join(f"{source}:{each}" for source, each in found)
        raise InputError(f"{name!r} names more than one variable; write {choices}")
    name = name if len(sources) == 1 else bare
    if source == "mark":
        return _mark(name, study.events.marks[bare])
    covariate = study.covariates[bare] if source else None
    kind = bare if covariate is None else "raster" if isinstance(covariate, Raster) else "series"
    _require_fine_times(study, name, kind, covariate)
    labels = None
    if covariate is not None and covariate.categorical:
        labels = {float(code): label for code, label in covariate.labels.items()}
    return Variable(name, kind, _values(kind, covariate, study.events.xy, study.events.t), labels, covariate)


def units(study: Study, variables: Sequence[Variable]) -> Units:
    """Cut whatever the variables are functions of into pieces on which they are as good as constant."""
    domain = frozenset().union(*(each.domain for each in variables))
    xy, area, t, days = np.zeros((1, 2)), np.ones(1), np.zeros(1), np.ones(1)
    if "space" in domain:
        rasters = tuple(each.covariate for each in variables if isinstance(each.covariate, Raster))
        xy, area = _pixels(study.window, rasters)
    if "time" in domain:
        t, days = _slots(study, variables)
    total = len(area) * len(days)
    if len(domain) < 2 or total <= _UNITS:
        slot, pixel = np.divmod(np.arange(total), len(area))
        return Units(xy[pixel], t[slot], area[pixel] * days[slot])
    # A golden-ratio lattice spreads the sample evenly over the period and the window at once.
    index = np.arange(_UNITS) + 0.5
    slot = np.searchsorted(np.cumsum(days), index / _UNITS * days.sum())
    pixel = np.searchsorted(np.cumsum(area), index * (math.sqrt(5) - 1) / 2 % 1 * area.sum())
    return Units(xy[pixel], t[slot], np.full(_UNITS, area.sum() * days.sum() / _UNITS))


def shortest_step(study: Study) -> float:
    """Return the days within which events count as simultaneous: one, unless the record is brief."""
    return max(study.events.resolution, min(1.0, study.period.duration / 365))


def _values(kind: str, covariate: Covariate | None, xy: np.ndarray, t: np.ndarray) -> np.ndarray:
    if covariate is not None:
        values = covariate.sample(xy, t).astype(float)
        return np.where(np.isfinite(values), values, np.nan)
    return xy if kind == "space" else t if kind == "time" else year_fraction(t) * YEAR_DAYS


def _mark(name: str, values: np.ndarray) -> Variable:
    if values.dtype.kind in "fiu":
        return Variable(name, "mark", np.where(np.isfinite(values), values, np.nan))
    known = np.array([each is not None for each in values], dtype=bool)
    classes, index = np.unique(values[known].astype(str), return_inverse=True)
    codes = np.full(len(values), np.nan)
    codes[known] = index
    return Variable(name, "mark", codes, {float(code): str(label) for code, label in enumerate(classes)})


def _require_fine_times(study: Study, name: str, kind: str, covariate: Covariate | None) -> None:
    resolution = study.events.resolution
    needed = 31.0 if kind == "season" else math.inf
    if covariate is not None and covariate.times is not None:
        needed = max(1.0, 1.2 * float(np.median(np.diff(covariate.times))))
    if resolution > needed:
        raise InputError(
            f"the events' times are known only to {resolution:g} days, too coarse to give them a value of "
            f"{name!r}; use a record with dates, or another variable"
        )


@lru_cache(maxsize=2)
def _pixels(window: Window, rasters: tuple[Raster, ...]) -> tuple[np.ndarray, np.ndarray]:
    lines, _ = grid_lines(window, rasters, math.sqrt(window.area / _PIXELS), _UNITS)
    cells = clip_grid(window, *lines)
    return cells.xy, cells.area


def _slots(study: Study, variables: Sequence[Variable]) -> tuple[np.ndarray, np.ndarray]:
    """Rounded times stand in the middle of their interval, so the exposure is read there too."""
    period, resolution = study.period, study.events.resolution
    stamps = [each.covariate.times for each in variables if each.covariate is not None]
    cuts = [each for each in stamps if each is not None]
    if resolution >= 28:
        edges = period.steps("year" if resolution > 31 else "month")
    elif resolution == 1:
        edges = np.arange(math.floor(period.start), math.ceil(period.end) + 1.0)
    else:
        slots = time_slots(period, cuts, shortest_step(study))
        return slots.mean(axis=1), slots[:, 1] - slots[:, 0]
    days = period.observed(edges[:-1], edges[1:])
    return ((edges[:-1] + edges[1:]) / 2)[days > 0], days[days > 0]


MOST_VARIABLES = 20
_MOST_CLASSES = 24
_EXAMPLE = "--between burnt_ha,season (between= in Python)"


def chosen(study: Study, between: str | Iterable[str] | None, without: object = None) -> list[Variable]:
    """Return the variables that are named or, if none is, all that apply but the one named ``without``."""
    if between is None:
        found = [each for each in _applicable(study) if each.name != without]
    elif isinstance(between, Iterable):
        names = [each.strip() for each in between.split(",")] if isinstance(between, str) else between
        found = [variable(study, name) for name in names]
    else:
        raise InputError(f"between takes the names of variables, got {between!r}; give {_EXAMPLE}")
    names = [each.name for each in found]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"{name!r} is named twice; name different variables, as in {_EXAMPLE}")
    if not 2 <= len(found) <= MOST_VARIABLES:
        raise InputError(
            f"a separability test is between 2 to {MOST_VARIABLES} variables, and there are {len(found)} "
            f"({', '.join(names) or 'none'}); name them, as in {_EXAMPLE}"
        )
    return found


def by_name(option: Any, what: str, variables: Sequence[Variable]) -> dict[str, Any]:
    """Read an option that is given once for all, in order, or by name, as in ``"season=20d,wind=2"``."""
    names = [each.name for each in variables]
    if isinstance(option, str) and ("," in option or "=" in option):
        pairs = [[side.strip() for side in each.rsplit("=", 1)] for each in option.split(",")]
        if len({len(pair) for pair in pairs}) > 1:
            raise InputError(f"{what} {option!r} names some variables and not others; name all or none")
        option = {pair[0]: pair[1] for pair in pairs} if "=" in option else [pair[0] for pair in pairs]
    if isinstance(option, Mapping):
        known = {name.lower(): name for name in names}
        for key in (key for key in option if str(key).lower() not in known):
            raise InputError(
                f"{what} names {key!r}, which is not being tested; {suggestion(str(key), names)}"
            )
        return {known[str(key).lower()]: value for key, value in option.items()}
    if isinstance(option, str) or not isinstance(option, Sequence | np.ndarray):
        takes = [each for each in variables if each.labels is None]
        return {each.name: option for each in takes if what != "log" or each.kind not in COORDINATES}
    if len(option) != len(names):
        raise InputError(f"{what} needs one value for each of {', '.join(names)}, got {len(option)}")
    return dict(zip(names, option, strict=True))


def _applicable(study: Study) -> list[Variable]:
    marks, covariates = study.events.marks, study.covariates
    names = [
        *COORDINATES,
        *(f"mark:{name}" if name in COORDINATES or name in covariates else name for name in marks),
        *(f"covariate:{name}" if name in COORDINATES or name in marks else name for name in covariates),
    ]
    found: list[Variable] = []
    passed_over = []
    for name in names:
        try:
            each = variable(study, name)
        except InputError as error:  # one raster that misses the window must not stop the rest
            passed_over.append(f"{name} ({str(error).partition(';')[0]})")
            continue
        if reason := _unfit(study, each, found):
            passed_over.append(f"{name} ({reason})")
        else:
            found.append(each)
    if passed_over:
        warn(f"not tested, since they were not named: {'; '.join(passed_over)}")
    return found


def _unfit(study: Study, candidate: Variable, found: Sequence[Variable]) -> str | None:
    """Say why a variable would only crowd the table, or return None."""
    known = np.isfinite(candidate.at_events)
    values = candidate.at_events[known]
    distinct = np.unique(values)
    if len(distinct) < 2:
        return "constant" if len(distinct) else "no values"
    if candidate.labels is not None and len(distinct) > _MOST_CLASSES:
        return f"{len(distinct):,} classes"
    for other in (each for each in found if each.kind == candidate.kind):
        if _alike(values, other.at_events[known], 1 - 1e-9):
            return f"the same as {other.name}"
    if candidate.kind == "mark" and candidate.labels is None:
        if len(distinct) == len(values) and (distinct == distinct.round()).all():
            return "an identifier"
        if any(_alike(values, each, 0.99) for each in (*study.events.xy[known].T, study.events.t[known])):
            return "a copy of a coordinate"
    return None


def _alike(first: np.ndarray, second: np.ndarray, correlation: float) -> bool:
    return bool(np.ptp(second) > 0 and abs(np.corrcoef(first, second)[0, 1]) > correlation)


def covariates_used(study: Study, variables: Sequence[Variable], within: object = None) -> list[str]:
    """Name the covariates that the result rests on."""
    names = {each.name.removeprefix("covariate:").lower() for each in variables if each.covariate}
    if isinstance(within, str):
        names |= {within.strip().lower(), within.rpartition(":")[0].strip().lower()}
    return [name for name in study.covariates if name.lower() in names]
