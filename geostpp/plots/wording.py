"""Numbers, periods and results in the words of maps, legends and reports."""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd
import pyproj

from geostpp.models.families import FAMILIES, model_class
from geostpp.wording import MONTHS, number, printable, threshold_text

NOT_CONVERGED = "The fit did not converge: do not rely on these figures."

IMPORTS = ("events", "window", "areas", "lines")
"""The kinds of import that are exported as one table of the same name."""


class Shown(Protocol):
    """What a picture needs of a result; ``formats.bundle.Bundle`` says what each part holds."""

    @property
    def name(self) -> str: ...
    @property
    def kind(self) -> str: ...
    @property
    def crs(self) -> pyproj.CRS: ...
    @property
    def tables(self) -> Mapping[str, pd.DataFrame]: ...
    @property
    def details(self) -> Mapping[str, Any]: ...
    @property
    def converged(self) -> bool: ...


def period_text(start: Any, end: Any) -> str:
    """Name a half-open period by its first and last year, month or day."""
    start, end = pd.Timestamp(start), pd.Timestamp(end)
    if start != start.normalize() or end != end.normalize():
        return f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
    ends = (start, end - pd.Timedelta(days=1))
    if start.day_of_year == end.day_of_year == 1:
        names = [str(each.year) for each in ends]
    else:
        whole_months = start.day == end.day == 1
        names = [f"{'' if whole_months else f'{d.day} '}{MONTHS[d.month - 1]} {d.year}" for d in ends]
    return " to ".join(dict.fromkeys(names))


def stacked_by(frame: pd.DataFrame) -> str | None:
    """Return the column that tells apart the maps in a table of areas by outcome or by field."""
    if "area_id" not in frame or "event_id" in frame:  # events may have marks of any name
        return None
    return next((each for each in ("outcome", "field") if each in frame), None)


def area_label(row: Mapping[Any, Any], with_id: bool = True) -> str:
    """Name the area of a row as 'Kiel (01002)', or by its id if it has no name."""
    name = row.get("area_name")
    if name is None or pd.isna(name) or not name.strip():
        return printable(row["area_id"])
    return printable(f"{name} ({row['area_id']})" if with_id else name)


def area_labels(frame: pd.DataFrame, with_id: bool = True) -> list[str]:
    return [area_label(row, with_id) for row in frame.filter(["area_id", "area_name"]).to_dict("records")]


def by_period(frame: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Split a table into its named periods, slices, outcomes or fields, or else one part with no name."""
    if (key := stacked_by(frame)) and not frame.empty:
        return [(printable(name), part) for name, part in frame.groupby(key, sort=False)]
    if "slice" in frame and not frame.empty:
        return [(printable(part["label"].iloc[0]), part) for _, part in frame.groupby("slice")]
    if "period_start" not in frame or frame.empty or frame["period_start"].isna().any():
        return [("", frame)]
    return [(period_text(*ends), part) for ends, part in frame.groupby(["period_start", "period_end"])]


def study_text(details: Mapping[str, Any]) -> str:
    """Name the period that was fitted, if there is one."""
    return period_text(details["start"], details["end"]) if {"start", "end"} <= details.keys() else ""


def provenance(details: Mapping[str, Any]) -> str:
    """Say which model and record a result rests on."""
    family = details.get("family")
    if not family:
        known = "events" in details and study_text(details)
        return f"{number(details['events'])} events of {study_text(details)}" if known else ""
    text = model_class(family).title if family in FAMILIES else f"{family} model"
    if "events" in details and study_text(details):
        text += f" fitted to {number(details['events'])} events of {study_text(details)}"
    if family == "areal":
        text += (
            f" ({details['structure']}, {details['likelihood']}) fitted to {number(details['areas'])} areas"
        )
    return text[0].upper() + text[1:]


def origin(result: Shown) -> str:
    """Name a result and what it rests on."""
    name = result.kind.capitalize() + (f" “{printable(result.name)}”" if result.name else "")
    return ". ".join(filter(None, [name, provenance(result.details)]))


def description(result: Shown) -> str:
    """Describe a result for a file's metadata."""
    which = threshold_text(result.details, ", for ")
    return f"{origin(result)}{which}." + ("" if result.converged else f" {NOT_CONVERGED}")
