"""The coefficients of a formula in plain words."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from geostpp.formats.writers.reading.phrases import Details, Reading, change, extremes
from geostpp.geometry.grid import round_size
from geostpp.models.base import Parameter
from geostpp.plots.wording import number
from geostpp.units import YEAR_DAYS

Say = Callable[[float, float, float], str]
"""Puts an effect and the ends of its interval into words."""

_COLUMN = re.compile(r"\[\w+\]$|(?<![<>=!])=(?!=)(?![^(]*\)\[\w+\]$).*")
"""The end of ``poly(x, degree=2)[1]`` or ``landuse=2``, but no part of ``slope >= 5``."""
_CONDITION = re.compile(r"\(?[\w. ]+(?:[<>]=?|[=!]=)[-\w. ]+\)?")
_WAVES = {"sin": np.sin, "cos": np.cos}
_AXES = {"x": "km further east", "y": "km further north"}


def read_term(
    row: Parameter, rows: list[Parameter], details: Details, odds: bool = False, say: Say | None = None
) -> Reading | None:
    """Read a coefficient as a change in events or in ``odds``, or as ``say`` puts it. Other rows get None."""
    say = say or partial(change, odds=odds)
    names = [each.parameter for each in rows]
    name, covariates = row.parameter, details.get("covariates") or {}
    if name.startswith("weight["):
        return None
    if name.isidentifier() and not _mentions(details.get("formula") or name, name):
        return None  # a parameter of the model rather than a term of its formula
    factors = _factors(name, covariates)
    if len(factors) > 1:
        return Reading(" with ".join(factors), "The effect of each depends on the value of the other.")
    (factor,) = factors
    if name.startswith(f"{factor}["):
        if factor.startswith("harmonics("):
            return _season(factor, rows, odds)
        return Reading(factor, "The effect follows a curve, whose coefficients have no meaning one by one.")
    others = [_factors(other, covariates) for other in names]
    shared = any(_mentions(" ".join(each), factor) for each in others if each != factors)
    if shared and not math.isnan(row.estimate):
        return Reading(factor, "It enters the model more than once, so no single figure gives its effect.")
    if odds and isinstance(row.note, str) and "prior only" in row.note:
        labels = (covariates.get(factor) or {}).get("labels") or {}
        subject = name if name == factor else f"{factor}: {_label(name.removeprefix(f'{factor}='), labels)}"
        return Reading(subject, "The record has too few events of both sizes to measure its effect.")
    if name != factor:
        return _class(row, factor, names, covariates.get(factor) or {}, say)
    if math.isnan(row.estimate):
        return Reading(name, "The record cannot tell its effect.")
    if _CONDITION.fullmatch(name):
        return Reading(f"Where {name}", say(row.estimate, row.lower, row.upper))
    return _slope(row, (covariates.get(name) or {}).get("sd"), say)


def _factors(name: str, covariates: Details) -> list[str]:
    """Return what a coefficient is a product of, without classes and column numbers."""
    # A class is a code or a user's label, which may itself hold a colon.
    for covariate, about in covariates.items():
        for label in (about.get("labels") or {}).values():
            if ":" in label:
                name = name.replace(f"{covariate}={label}", f"{covariate}=")
    return [_COLUMN.sub("", part) for part in name.split(":")]


def _mentions(text: str, name: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text))


def _slope(row: Parameter, sd: float | None, say: Say) -> Reading:
    """Give the effect of a round step of about the covariate's spread."""
    name = row.parameter
    step = round_size(sd) if sd and math.isfinite(sd) else 10 if name in _AXES else 1
    if name in ("t", "year"):
        step, subject = YEAR_DAYS if name == "t" else 1, "Each year later"
    else:
        subject = f"{number(step)} {_AXES[name]}" if name in _AXES else f"{name} higher by {number(step)}"
    return Reading(subject, say(step * row.estimate, step * row.lower, step * row.upper))


def _class(row: Parameter, covariate: str, names: list[str], about: Details, say: Say) -> Reading:
    labels, code = about.get("labels") or {}, row.parameter.removeprefix(f"{covariate}=")
    subject = f"{covariate}: {_label(code, labels)}"
    if math.isnan(row.estimate):
        unseen = isinstance(row.note, str) and "no events" in row.note
        return Reading(
            subject,
            "No event was recorded in this class, so the model expects none there. It may not be safe."
            if unseen
            else "The record cannot tell its effect.",
        )
    baseline = about.get("baseline")
    if f"{covariate}={baseline}" in names:  # with no intercept, the coefficients are levels and not contrasts
        return Reading(covariate, "Each class has a rate of its own.")
    against = "the baseline class" if baseline is None else _label(baseline, labels)
    return Reading(f"{subject}, compared with {against}", say(row.estimate, row.lower, row.upper))


def _label(code: str, labels: Mapping[str, str]) -> str:
    return labels.get(code, f"class {code}" if code.isdigit() else code)


def _season(factor: str, rows: list[Parameter], odds: bool) -> Reading:
    """Find the peak and trough of a yearly cycle that no other term modifies."""
    own = {row.parameter: row.estimate for row in rows if factor in row.parameter}
    waves = [re.fullmatch(r"harmonics\((?:order=)?\d*\)\[(sin|cos)(\d+)\]", name) for name in own]
    if not all(waves) or np.isnan(list(own.values())).any():
        what = "chance" if odds else "rate of events"
        return Reading(factor, f"The {what} rises and falls in a cycle that repeats.")
    angle = 2 * np.pi * (np.arange(365) + 0.5) / 365
    curve = np.sum([own[w[0]] * _WAVES[w[1]](int(w[2]) * angle) for w in waves if w], axis=0)
    return extremes(int(curve.argmax()), int(curve.argmin()), float(np.ptp(curve)), odds)
