"""What is mapped from each table. One entry in ``THEMES`` gives a table its maps, styles and GeoTIFF."""

import itertools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geostpp.plots.classes import Classes, classify, diverge, fixed
from geostpp.wording import number


@dataclass(frozen=True, kw_only=True)
class Theme:
    """A column, or its ratio to the column ``over``, coloured by class.

    ``name`` names the layer and ``title`` the legend. Legends show values times ``factor``; ``unit`` follows
    each label where the legend has no title, as in QGIS. Every ramp is safe for colour-blind readers.
    """

    name: str
    title: str
    column: str
    over: str | None = None
    factor: float = 1
    unit: str = ""
    ramp: str = "YlOrRd"

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        values = frame[self.column].to_numpy(dtype=float, na_value=np.nan)
        if self.over is None:
            return values
        divisor = frame[self.over].to_numpy(dtype=float, na_value=np.nan)
        return values / np.where(divisor > 0, divisor, np.nan)

    def classes(self, frame: pd.DataFrame, *, with_unit: bool = False) -> Classes:
        suffix = self.unit if with_unit or self.unit == "%" else ""
        return classify(self.values(frame), self.ramp, factor=self.factor, suffix=suffix)


@dataclass(frozen=True, kw_only=True)
class Diverging(Theme):
    """A theme centred on zero, in classes of ``step``, or of a round size that suits the values."""

    step: float | None = None

    def classes(self, frame: pd.DataFrame, *, with_unit: bool = False) -> Classes:
        return diverge(self.values(frame), self.step, factor=self.factor, suffix=self.unit * with_unit)


@dataclass(frozen=True, kw_only=True)
class Fixed(Theme):
    """A theme whose ``breaks``, on the scale of the legend, are the same for every result."""

    breaks: tuple[float, ...]

    def classes(self, frame: pd.DataFrame, *, with_unit: bool = False) -> Classes:
        suffix = self.unit if with_unit or self.unit == "%" else ""
        return fixed(self.values(frame), self.breaks, self.ramp, factor=self.factor, suffix=suffix)


@dataclass(frozen=True, kw_only=True)
class Counts(Fixed):
    """Whole numbers, in classes that name the least and the most they hold."""

    def classes(self, frame: pd.DataFrame, *, with_unit: bool = False) -> Classes:
        classes = super().classes(frame)
        ranges = [(low + 1, high) for low, high in itertools.pairwise((-1, *self.breaks))]
        labels = [" to ".join(dict.fromkeys(map(number, each))) for each in ranges]
        return replace(classes, labels=(*labels, classes.labels[-1]))


def _pearson(name: str) -> Theme:
    return Diverging(name=name, title="Pearson residual", column="pearson", step=1)


def _smoothed(frame: pd.DataFrame) -> Theme:
    like = density(frame.assign(intensity=frame["expected"] / frame["area_km2"] * 0.1), "", "Excess")
    return Diverging(
        name="Smoothed residuals", title=like.title, column="smoothed", factor=like.factor, unit=like.unit
    )


def density(frame: pd.DataFrame, name: str, what: str, per: str = "") -> Theme:
    """Map ``intensity`` per an area that makes its mean a readable number.

    Unlike the count in a cell, it does not fade where the window's edge cuts cells short.
    """
    mean = frame["intensity"].mean()
    km2 = next((each for each in (1, 100, 1000, 10_000) if mean * each >= 0.3), 100_000) if mean > 0 else 1
    unit = f"events per {'' if km2 == 1 else number(km2) + ' '}km²{per}"
    return Theme(name=name, title=f"{what} {unit}", column="intensity", factor=km2, unit=f" {unit}")


def _separability(frame: pd.DataFrame) -> list[Theme]:
    like = density(frame.assign(intensity=frame["joint"]), "Joint", "Smoothed")
    title = like.title.replace("Smoothed", "Excess")
    return [
        Diverging(
            name="Joint less separable", title=title, column="difference", factor=like.factor, unit=like.unit
        ),
        replace(like, column="joint"),
        replace(like, name="Separable", column="separable"),
    ]


_UNCERTAINTY = Theme(
    name="Uncertainty",
    title="Typical error, as a share of the estimate",
    column="intensity_sd",
    over="intensity",
    factor=100,
    unit="%",
    ramp="Purples",
)
_AREAS = Theme(name="Areas", title="Expected events in each area", column="expected", unit=" events")
_CHANCE = Theme(
    name="Chance", title="Chance that an event is that large", column="probability", factor=100, unit="%"
)
_CROSSED = replace(_CHANCE, name="Crossings", title="Chance of being crossed", ramp="plasma_r")
_FIELD = Theme(name="Field", title="Field mean (log scale)", column="mean", ramp="RdBu_r")
_FIELD_SD = Theme(name="Field uncertainty", title="Field sd (log scale)", column="sd", ramp="Purples")
_RELATIVE_RISK = Fixed(
    name="Relative risk",
    title="Relative risk: 1 is as expected",
    column="relative_risk",
    breaks=(0.25, 0.5, 0.67, 0.9, 1.1, 1.5, 2, 4),
    ramp="RdBu_r",
)
_EXCEEDING = Fixed(
    name="Chance of a relative risk above {threshold}",
    title="Chance that the relative risk is above {threshold}",
    column="p_exceed",
    factor=100,
    unit="%",
    breaks=(5, 10, 20, 80, 90, 95),
    ramp="RdBu_r",
)
_ZERO = replace(
    _EXCEEDING,
    name="Chance of no event",
    title="Chance of no event in a like period",
    column="p_zero",
    breaks=(5, 20, 40, 60, 80, 95),
    ramp="Purples",
)
_AREA_FIELDS = [
    Diverging(name="Field", title="Field, before its loadings", column="estimate"),
    replace(_FIELD_SD, title="Standard deviation of the field"),
]


def _count_breaks(counts: pd.Series) -> tuple[int, ...]:
    ladder = [lead * 10**power for power in range(10) for lead in (1, 2, 5)]
    rungs = [each for each in ladder if each < counts.astype(float).max()]
    return (0, *rungs[:: math.ceil(len(rungs) / 7) or 1])


def _observed_counts(frame: pd.DataFrame) -> list[Theme]:
    """Map the columns that ``count`` makes: each ``obs``, and its ratio to its ``exp``."""
    numeric, themes = list(frame.select_dtypes("number")), list[Theme]()
    for column in filter(re.compile(r"obs(_\w+)?").fullmatch, numeric):
        which, breaks = column[3:].replace("_", ": ", 1), _count_breaks(frame[column])
        themes.append(Counts(name=f"Events{which}", title="Events counted", column=column, breaks=breaks))
        if (over := f"exp{column[3:]}") in numeric:
            name = f"Observed over expected{which}"
            themes.append(replace(_RELATIVE_RISK, name=name, title=name, column=column, over=over))
    return themes


def _simulated_counts(frame: pd.DataFrame) -> list[Theme]:
    breaks = _count_breaks(frame["first_count"])
    return [
        Counts(name="First simulated record", title="Simulated count", column="first_count", breaks=breaks),
        Theme(name="Mean of the simulated records", title="Mean simulated count", column="mean"),
    ]


THEMES: dict[str, Callable[[pd.DataFrame], list[Theme]]] = {
    "risk": lambda frame: [density(frame, "Risk", "Expected"), _UNCERTAINTY],
    "kernel_intensity": lambda frame: [density(frame, "Kernel intensity", "Smoothed")],
    "area_risk": lambda frame: [_AREAS],
    "fitted_intensity": lambda frame: [density(frame, "Fitted intensity", "Fitted", " a year")],
    "exceedance": lambda frame: [_CHANCE, replace(_UNCERTAINTY, column="probability_sd", over="probability")],
    "residuals": lambda frame: [_pearson("Residuals"), _smoothed(frame)],
    "area_residuals": lambda frame: [_pearson("Residuals of areas")],
    "mesh_residuals": lambda frame: [_pearson("Residuals of Voronoi cells")],
    "quadrat_counts": lambda frame: [_pearson("Observed against expected counts")],
    "crossings": lambda frame: [_CROSSED],
    "effect_maps": lambda frame: [Diverging(name="Partial effect", title="Partial effect", column="effect")],
    "quantile_residuals": lambda frame: [replace(_pearson("Residuals"), title="Residual", column="residual")],
    "separability_maps": _separability,
    "field": lambda frame: [_FIELD, _FIELD_SD],
    "relative_risk": lambda frame: [_RELATIVE_RISK, _EXCEEDING, _ZERO, _pearson("Residuals")],
    "area_fields": lambda frame: _AREA_FIELDS,
    "simulated_areas": _simulated_counts,
    "areas": _observed_counts,
}


def themes_of(table: str, frame: pd.DataFrame, details: Mapping[str, Any] | None = None) -> list[Theme]:
    """Return the themes of a table that have something to show, the main one first."""
    if table not in THEMES or frame.empty:
        return []
    threshold = number(details["threshold"], 7) if details and "threshold" in details else "the threshold"
    return [
        replace(
            each, name=each.name.format(threshold=threshold), title=each.title.format(threshold=threshold)
        )
        for each in THEMES[table](frame)
        if np.isfinite(each.values(frame)).any()
    ]
