"""A study cut into seasons, classes or ranges of a variable. Each part keeps only its own days and ground."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from geostpp.data.covariates import Covariate, Raster
from geostpp.data.seasons import Seasons, looks_like_days
from geostpp.data.study import Study
from geostpp.data.window import Window, polygons_of
from geostpp.errors import InputError, plural, suggestion, warn

MOST_PARTS = 24
_FORMS = "give seasons as 04-01,07-01,10-01, a column of classes as cause, or cuts as temperature:20,28"


def partition(study: Study, within: str | Iterable[str]) -> dict[str, Study]:
    """Return the parts by their labels. Classes and ranges that hold no event are left out."""
    if not isinstance(within, Iterable) or not all(isinstance(each, str) for each in within):
        raise InputError(f"cannot cut a study within {within!r}; {_FORMS}")
    text = within if isinstance(within, str) else ",".join(within)
    names = [*study.events.marks, *study.covariates]
    if text not in names and looks_like_days(text):
        return _seasons(study, Seasons.parse(text))
    asked, colon, cuts = (text, "", "") if text in names or ":" not in text else text.rpartition(":")
    name = asked if asked in names else next((n for n in names if n.lower() == asked.strip().lower()), None)
    if name is None:
        raise InputError(
            f"there is no mark or covariate {asked!r} to cut by; {_FORMS}; {suggestion(asked, names)}"
        )
    events = study.events
    covariate = None if name in events.marks else study.covariates[name]
    values = events.marks[name] if covariate is None else covariate.sample(events.xy, events.t)
    if colon and (values.dtype == object or getattr(covariate, "categorical", False)):
        raise InputError(f"{name!r} holds classes, which need no cuts; give its name alone")
    edges = _cuts(cuts) if colon else None
    codes = _codes(values, edges)
    present = np.unique(codes[pd.notna(codes)])
    if not 2 <= len(present) <= MOST_PARTS:
        raise InputError(
            f"{text!r} puts the events in {plural(len(present), 'part')}, and 2 to {MOST_PARTS} are needed; "
            + _FORMS
        )
    if missing := int(pd.isna(codes).sum()):
        warn(f"{plural(missing, 'event')} with no value of {name!r} left out of every part")
    parts = {}
    for code in present:
        part = replace(study, events=events.select(codes == code))
        if covariate is not None:
            part = _confined(part, name, covariate, _codes(covariate.values, edges) == code)
        parts[_label(name, code, edges, covariate)] = part
    return parts


def _seasons(study: Study, seasons: Seasons) -> dict[str, Study]:
    if study.events.resolution > 31:
        raise InputError("these times are whole years, so they cannot be put in seasons; import their dates")
    if len(seasons) > MOST_PARTS:
        raise InputError(f"{len(seasons)} seasons were given and the limit is {MOST_PARTS}; join some")
    index = seasons.index(study.events.t)
    return {
        label: replace(study, events=study.events.select(index == k), period=seasons.period(study.period, k))
        for k, label in enumerate(seasons.labels)
    }


def _cuts(text: str) -> np.ndarray:
    cuts = pd.to_numeric(pd.Series(text.split(",")), errors="coerce").to_numpy(float)
    if not np.isfinite(cuts).all():
        raise InputError(f"the cuts {text!r} are not all numbers; {_FORMS}")
    return np.unique(cuts)


def _codes(values: np.ndarray, cuts: np.ndarray | None) -> np.ndarray:
    """A range holds its upper end, so that a cut at 0 sets dry days apart."""
    return values if cuts is None else np.where(np.isnan(values), np.nan, np.searchsorted(cuts, values))


def _label(name: str, code: str | float, cuts: np.ndarray | None, covariate: Covariate | None) -> str:
    if isinstance(code, str):
        return code or "(blank)"
    if cuts is None:
        return (covariate.labels if covariate else {}).get(f"{code:.15g}", f"{name} {code:.15g}")
    ranges = range_labels([f"{each:.15g}" for each in cuts])
    return f"{name} {ranges[int(code)]}"


def range_labels(cuts: list[str]) -> list[str]:
    """Name the ranges into which increasing cuts divide the numbers."""
    return [f"up to {cuts[0]}", *(f"{a} to {b}" for a, b in itertools.pairwise(cuts)), f"over {cuts[-1]}"]


def _confined(study: Study, name: str, covariate: Covariate, kept: np.ndarray) -> Study:
    """Keep to the days or the ground where a covariate is in the part, since no event can lie elsewhere."""
    if not isinstance(covariate, Raster):
        ends = [study.period.start, *covariate.times[kept].ravel(), study.period.end]
        return replace(study, period=study.period.without(zip(ends[::2], ends[1::2], strict=True)))
    if covariate.times is not None:
        raise InputError(
            f"{name!r} varies in both space and time, so its parts are neither periods nor places; cut by "
            "seasons, a mark, a series or a raster of one layer"
        )
    row, column = np.nonzero(np.diff(kept[0], axis=1, prepend=False, append=False))  # the ends of runs
    x, y = covariate.x_edges, covariate.y_edges
    runs = shapely.box(x[column[::2]], y[row[::2] + 1], x[column[1::2]], y[row[::2]])
    return replace(study, window=Window(polygons_of(shapely.union_all(runs) & study.window.geometry)))
