"""Class breaks and colours, shared by the pictures and the QGIS styles so that both show the same map."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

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
        tuple(to_hex(colormaps[ramp](each)) for each in positions),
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
        tuple(to_hex(colormaps["RdBu_r"](each)) for each in (0.08, 0.22, 0.37, 0.5, 0.63, 0.78, 0.92)),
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
        tuple(to_hex(colormaps[ramp](each)) for each in np.linspace(0.08, 0.92, len(breaks) + 1)),
        tuple(label + suffix for label in _labels(breaks)),
    )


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
