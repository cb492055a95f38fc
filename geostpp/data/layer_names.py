"""Dates in the names of raster files and bands, among their versions, resolutions and other numbers."""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

from geostpp.errors import InputError

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NAME = "|".join([*_MONTHS, "sept", *(month[:3] for month in _MONTHS)])
_END = r"(?!\d|[-_ ]?(?:k?m|cm|deg|arc|min|sec|bit|px)s?(?![a-z])|[suxp]\d*(?![a-z]))"
"""A number ends here, and is no resolution or the like: not 10m, 05deg or 20u1."""
_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_MONTH, _DAY = r"(?P<month>0[1-9]|1[0-2])", r"(?P<day>0[1-9]|[12]\d|3[01])"
_CLOCK = r"(?:[t_ ]?(?P<hour>[01]\d|2[0-3])(?:[:_-]?(?P<minute>[0-5]\d)(?:[:_-]?[0-5]\d)?)?)?"
_FORMS = [
    re.compile(rf"(?<!\d){form}")
    for form in (
        rf"{_YEAR}[-_./]?{_MONTH}[-_./]?{_DAY}{_CLOCK}{_END}",
        rf"{_YEAR}[-_./](?P<month>[1-9]|1[0-2])[-_./](?P<day>[1-9]|[12]\d|3[01]){_END}",
        rf"(?:(?P<day>\d\d?)[-_. ]?|(?<![a-z]))(?P<name>{_MONTH_NAME})[-_. ]?{_YEAR}{_END}",
        rf"{_YEAR}[-_. ]?(?P<name>{_MONTH_NAME})(?![a-z])(?:[-_. ]?{_DAY}{_END})?",
        rf"{_YEAR}(?P<doy>[0-3]\d\d){_END}",
        rf"{_YEAR}[-_./m]?{_MONTH}{_END}",
        rf"{_YEAR}[-_.](?:doy)?(?P<weak>[1-9]|[0-3]\d\d){_END}",
        rf"(?P<unclear>\d\d?[-_./]\d\d?[-_./]|(?<![a-z])[01]\d[-_./])?{_YEAR}(?!\d|k?m(?![a-z]))",
    )
]
"""From the most exact to a bare year. ``weak`` is a month or a day of the year only if it varies."""
_SUB_YEAR = re.compile(
    r"[-_. ]?(?:[qwsh]|week)\d\d?(?![\dv])|[-_. ]?(?:djf|mam|jja|son|summer|winter|spring)"
)
_EDITION = re.compile(r"(?<![a-z])(?:[uvcr]|ver|version|rev|release|updated?|created|processed)[-_.]?$")
"""What comes before the date of an edition, as in CORINE's U2018_CLC2012_V2020."""


class _Date(NamedTuple):
    parts: tuple[tuple[str, str], ...]
    text: str
    unclear: bool


def dates_in_names(names: Sequence[str | None], label: str) -> list[str]:
    """Return the date in each name as ISO text, passing over those of editions and those common to all."""
    remedy = "give their times, or the first, with --time (such as --time 1998), or pick one with --band"
    found = [_candidates((name or "").lower()) for name in names]
    if not all(found):
        raise InputError(f"{label} has {len(names)} bands whose descriptions give no dates; {remedy}")
    common = set.intersection(*(set(enumerate(each)) for each in found))
    dates = []
    for name, each in zip(names, found, strict=True):
        own = [date for place, date in enumerate(each) if (place, date) not in common] or each
        fullest = max(own, key=lambda date: len(date.parts))
        if fullest.unclear or not all(set(date.parts) <= set(fullest.parts) for date in own):
            why = f"could be dated {' or '.join(dict.fromkeys(date.text for date in own))}"
            why = "gives a part of a year in a form that is not certain" if fullest.unclear else why
            raise InputError(f"in {label}, the name {str(name).strip()!r} {why}; {remedy}")
        dates.append(dict(fullest.parts))
    varying = {key for key in ("weak", "hour", "minute") if len({date.get(key) for date in dates}) > 1}
    if len({(date["year"], date.get("month"), date.get("day")) for date in dates}) == len(dates):
        varying -= {"hour", "minute"}
    texts = [_iso(date, varying) for date in dates]
    if len(set(texts)) < len(texts) or len(set(map(len, texts))) > 1:
        listed = ", ".join(texts[:6])
        raise InputError(f"the names in {label} read as {listed}, not distinct dates of one form; {remedy}")
    return texts


def subject(name: str) -> str:
    """Return what a name says beside its dates and versions, so that bio1_2019 differs from bio12_2020."""
    rest = name.lower()
    for form in _FORMS:
        rest = form.sub("#", rest)
    return (
        re.sub(r"\d{5,}|(?<![a-z0-9])v[#\d][-_.u\d]*", "#", rest) if "#" in rest else re.sub(r"\d+", "", rest)
    )


def _candidates(name: str) -> list[_Date]:
    dates: dict[int, _Date] = {}
    editions: dict[int, _Date] = {}
    unread = name
    for form in _FORMS:
        for match in form.finditer(unread):
            start, end = match.span()
            parts = {key: value for key, value in match.groupdict().items() if value}
            unclear = bool(parts.pop("unclear", None) or (len(parts) == 1 and _SUB_YEAR.match(name, end)))
            date = _Date(tuple(parts.items()), match[0], unclear)
            (editions if _EDITION.search(name[:start]) else dates)[start] = date
            unread = unread[:start] + "#" * (end - start) + unread[end:]
    return [date for _, date in sorted((dates or editions).items())]


def _iso(date: dict[str, str], varying: set[str]) -> str:
    year, month, doy = date["year"], date.get("month"), date.get("doy")
    if "weak" in varying and (number := date.get("weak")):
        month, doy = (number, None) if len(number) == 1 else (None, number)
    if name := date.get("name"):
        month = str([each[:3] for each in _MONTHS].index(name[:3]) + 1)
    if doy and 1 <= int(doy) <= 365 + calendar.isleap(int(year)):
        return str(datetime.date(int(year), 1, 1) + datetime.timedelta(int(doy) - 1))
    text = "-".join(part.zfill(2) for part in (year, month, date.get("day")) if part)
    return f"{text}T{date.get('hour', '00')}:{date.get('minute', '00')}" if varying - {"weak"} else text
