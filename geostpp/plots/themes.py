"""Choropleth themes, with the class breaks and colours that pictures, QGIS styles and the report share."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geostpp.wording import number

NO_VALUE = "#cccccc"

_MOST_BREAKS = 7
_LADDERS = ((1, 2, 5), (1, 1.5, 2, 3, 5, 7), (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8))


@dataclass(frozen=True)
class Classes:
    """Classes between increasing edges. Each holds its upper edge, as in QGIS; the outer edges hold all."""

    edges: tuple[float, ...]
    colours: tuple[str, ...]
    labels: tuple[str, ...]

    def index(self, values: np.ndarray) -> np.ndarray:
        """Return the class of each value, or -1 for a missing one."""
        return np.where(np.isfinite(values), np.searchsorted(self.edges[1:-1], values), -1)


def classify(values: np.ndarray, ramp: str, *, factor: float = 1, suffix: str = "") -> Classes:
    """Choose classes whose edges, times ``factor``, are round numbers.

    Edges rise geometrically, since risk spans orders of magnitude and equal intervals would leave the
    whole map in the lowest class. Values of both signs get equal classes centred on zero.
    """
    shown = values[np.isfinite(values)] * factor
    if not len(shown):
        return Classes((0.0, 0.0), (NO_VALUE,), ("no value",))
    low, high = float(shown.min()), float(shown.max())
    if high - low <= 1e-6 * abs(high):
        breaks = []
    else:
        breaks = _centred(shown) if low < 0 else [each for each in _geometric(shown) if low < each < high]
    labels = _labels(breaks) if breaks else [number((low + high) / 2)]
    margin = 1e-6 * max(abs(low), abs(high))  # rasters hold the values in single precision
    edges = [min([low, *breaks]) - margin, *breaks, max([high, *breaks]) + margin]
    positions = np.linspace(0.08, 0.98, len(labels)) if breaks else [0.4]
    return Classes(
        tuple(each / factor for each in edges),
        _colours(ramp, positions),
        tuple(label + suffix for label in labels),
    )


def diverge(values: np.ndarray, step: float | None, *, factor: float = 1, suffix: str = "") -> Classes:
    """Return three blue classes, a pale one about zero and three red ones, each ``step`` wide."""
    size = np.abs(values[np.isfinite(values)]) * factor
    step = step or _round_up((np.quantile(size, 0.97) or size.max() or 1) / 5)
    breaks, reach = [step * k for k in (-3, -2, -1, 1, 2, 3)], max(1.000001 * size.max(), 4 * step)
    labels = _labels(breaks)
    return Classes(
        tuple(float(each / factor) for each in (-reach, *breaks, reach)),
        _colours("RdBu_r", (0.08, 0.22, 0.37, 0.5, 0.63, 0.78, 0.92)),
        tuple(label + suffix for label in labels),
    )


def fixed(
    values: np.ndarray, breaks: Sequence[float], ramp: str, *, factor: float = 1, suffix: str = ""
) -> Classes:
    """Return classes at given breaks, for values such as ratios and chances that mean the same everywhere."""
    shown = values[np.isfinite(values)] * factor
    edges = (min(0, shown.min()) - 1e-6, *breaks, max(1.000001 * shown.max(), breaks[-1] + 1))
    return Classes(
        tuple(float(each / factor) for each in edges),
        _colours(ramp, np.linspace(0.08, 0.92, len(breaks) + 1)),
        tuple(label + suffix for label in _labels(breaks)),
    )


def _colours(ramp: str, positions: Iterable[float]) -> tuple[str, ...]:
    from matplotlib import colormaps, colors  # slow to load, and the store reads the declarations of themes

    return tuple(colors.to_hex(colormaps[ramp](each)) for each in positions)


def _labels(breaks: Sequence[float]) -> list[str]:
    texts = [number(each, 7) for each in breaks]
    return [f"up to {texts[0]}", *(f"{a} to {b}" for a, b in itertools.pairwise(texts)), f"over {texts[-1]}"]


def _geometric(values: np.ndarray) -> list[float]:
    ordered = np.sort(values)
    half_of_total = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    high = max(np.quantile(ordered, 0.993), half_of_total)
    low = max(np.quantile(ordered, 0.07), ordered.mean() / 30)
    if high < 1.0001 * low:  # nearly every value is the same
        low, high = max(ordered[0], ordered[-1] / 1000), ordered[-1]
    decades = 10.0 ** np.arange(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    for ladder in _LADDERS:
        rungs = [float(f"{each:.2g}") for each in np.outer(decades, ladder).ravel()]
        rungs = [each for each in rungs if low <= each <= high]
        if len(rungs) >= 5:
            break
    else:
        step = _round_up((high - low) / 11)
        rungs = [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
    # Thin out the high rungs first, where few values lie.
    count = min(len(rungs), _MOST_BREAKS)
    return [rungs[k + round((len(rungs) - count) * (k / max(count - 1, 1)) ** 2)] for k in range(count)]


def _centred(values: np.ndarray) -> list[float]:
    step = _round_up((np.quantile(np.abs(values), 0.98) or np.abs(values).max()) / 4)
    return [step * k for k in range(-3, 4)]


def _round_up(size: float) -> float:
    decade = 10.0 ** math.floor(math.log10(size))
    return decade * next(lead for lead in (1, 2, 5, 10, 20) if lead * decade >= size)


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
class WholeNumbers(Fixed):
    """Whole numbers, in classes that name the least and the most they hold."""

    def classes(self, frame: pd.DataFrame, *, with_unit: bool = False) -> Classes:
        classes = super().classes(frame)
        ranges = [(low + 1, high) for low, high in itertools.pairwise((-1, *self.breaks))]
        labels = [" to ".join(dict.fromkeys(map(number, each))) for each in ranges]
        return replace(classes, labels=(*labels, classes.labels[-1]))


def smoothed_residuals(frame: pd.DataFrame) -> Theme:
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


def separability_themes(frame: pd.DataFrame) -> list[Theme]:
    like = density(frame.assign(intensity=frame["joint"]), "Joint", "Smoothed")
    title = like.title.replace("Smoothed", "Excess")
    return [
        Diverging(
            name="Joint less separable", title=title, column="difference", factor=like.factor, unit=like.unit
        ),
        replace(like, column="joint"),
        replace(like, name="Separable", column="separable"),
    ]


UNCERTAINTY = Theme(
    name="Uncertainty",
    title="Typical error, as a share of the estimate",
    column="intensity_sd",
    over="intensity",
    factor=100,
    unit="%",
    ramp="Purples",
)
CROSSED = Theme(
    name="Crossings",
    title="Chance of being crossed",
    column="probability",
    factor=100,
    unit="%",
    ramp="plasma_r",
)
PEARSON = Diverging(name="Residuals", title="Pearson residual", column="pearson", step=1)
RELATIVE_RISK = Fixed(
    name="Relative risk",
    title="Relative risk: 1 is as expected",
    column="relative_risk",
    breaks=(0.25, 0.5, 0.67, 0.9, 1.1, 1.5, 2, 4),
    ramp="RdBu_r",
)


def _count_breaks(counts: pd.Series) -> tuple[int, ...]:
    ladder = [lead * 10**power for power in range(10) for lead in (1, 2, 5)]
    rungs = [each for each in ladder if each < counts.astype(float).max()]
    return (0, *rungs[:: math.ceil(len(rungs) / 7) or 1])


def observed_counts(frame: pd.DataFrame) -> list[Theme]:
    """Map the columns that ``count`` makes: each ``obs``, and its ratio to its ``exp``."""
    numeric, themes = list(frame.select_dtypes("number")), list[Theme]()
    for column in filter(re.compile(r"obs(_\w+)?").fullmatch, numeric):
        which, breaks = column[3:].replace("_", ": ", 1), _count_breaks(frame[column])
        themes.append(
            WholeNumbers(name=f"Events{which}", title="Events counted", column=column, breaks=breaks)
        )
        if (over := f"exp{column[3:]}") in numeric:
            name = f"Observed over expected{which}"
            themes.append(replace(RELATIVE_RISK, name=name, title=name, column=column, over=over))
    return themes


def simulated_counts(frame: pd.DataFrame) -> list[Theme]:
    breaks = _count_breaks(frame["first_count"])
    return [
        WholeNumbers(
            name="First simulated record", title="Simulated count", column="first_count", breaks=breaks
        ),
        Theme(name="Mean of the simulated records", title="Mean simulated count", column="mean"),
    ]
