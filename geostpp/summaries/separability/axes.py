"""A variable's grid, scale and kernel."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geostpp.data.study import Study
from geostpp.errors import InputError
from geostpp.geometry.grid import Cells, square_cells
from geostpp.summaries.separability.variables import Variable
from geostpp.units import YEAR_DAYS, days, kilometres

RULES = ("scott", "likelihood")
_NODES = 32, 192
_CELLS = 30, 1_000
_CLASSES = 60
_SKEWED = 1.5
_ZEROS = 0.05
"""The share of exact zeros from which they are a class apart."""

_square_cells = lru_cache(maxsize=8)(square_cells)


@dataclass(frozen=True, eq=False)
class Bins:
    """The nodes (1 or 2, values) among which each value is shared, and their shares."""

    index: np.ndarray
    share: np.ndarray

    def take(self, which: np.ndarray) -> "Bins":
        return Bins(self.index.take(which, axis=1), self.share.take(which, axis=1))

    def total(self, size: int, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the weight that falls to each node."""
        return np.bincount(self.index.ravel(), (self.share * weight).ravel(), size)

    def read(self, at_nodes: np.ndarray) -> np.ndarray:
        """Interpolate a function of the nodes at the values."""
        return (at_nodes[self.index] * self.share).sum(axis=0)


@dataclass(frozen=True, eq=False)
class KernelAxis:
    """The nodes at which a variable's functions are estimated.

    ``grid`` holds them in the variable's own units: (nodes, 2) km for space, whose ``cells`` they stand for;
    days since 1970 for time; days since New Year for the season; codes for classes, which ``labels`` names.
    ``widths`` is the length or area that each stands for. If ``log``, widths and ``bandwidth`` are in natural
    logarithms. If ``zero``, the first node is the class of exact zeros, which no kernel enters or leaves.
    """

    name: str
    kind: str
    grid: np.ndarray
    widths: np.ndarray
    bandwidth: float | None = None
    log: bool = False
    zero: bool = False
    labels: tuple[str, ...] | None = None
    cells: Cells | None = None

    def __len__(self) -> int:
        return len(self.grid)

    @property
    def node_labels(self) -> np.ndarray:
        """The name of each node that is a class, and None for the others."""
        labels = np.array(self.labels or [None] * len(self), dtype=object)
        if self.zero:
            labels[0] = "0"
        return labels

    @property
    def is_covariate(self) -> bool:
        return self.kind in ("series", "raster")

    @cached_property
    def kernel(self) -> np.ndarray:
        """The Gaussian weights (nodes, nodes), which are 1 at no distance."""
        return self.kernel_at(1.0)

    def kernel_at(self, factor: float) -> np.ndarray:
        """Return the weights for a multiple of the bandwidth."""
        weights = np.eye(len(self))
        if self.bandwidth is None:
            return weights
        boxes = None if self.cells is None else self.cells.boxes
        nodes = self._scaled[:, None] if boxes is None else (boxes[:, :2] + boxes[:, 2:]) / 2
        gaps = cdist(nodes, nodes)
        turns = (-2, -1, 0, 1) if self.kind == "season" else (0,)
        # Far tails are held above the subnormal numbers, which slow matrix products a hundredfold.
        weights[int(self.zero) :, int(self.zero) :] = sum(
            np.exp(-0.5 * np.minimum(((gaps + turn * YEAR_DAYS) / (factor * self.bandwidth)) ** 2, 200))
            for turn in turns
        )
        return weights

    def smooth(self, tables: np.ndarray) -> np.ndarray:
        """Return ``kernel @ tables`` for tables (batch, nodes, columns). A map is smoothed in x, then y."""
        if self.cells is None or self.bandwidth is None:
            return self.kernel @ tables
        cells = self.cells
        across, down = (
            np.exp(-0.5 * np.minimum((np.subtract.outer(edges[1:], edges[1:]) / self.bandwidth) ** 2, 200))
            for edges in (cells.x_edges, cells.y_edges)
        )
        if len(across) * len(down) > 6 * len(self):
            return self.kernel @ tables
        batch, _, columns = tables.shape
        lattice = np.zeros((batch, len(down), len(across), columns))
        lattice[:, cells.row, cells.column] = tables
        lattice = down @ (across @ lattice).reshape(batch, len(down), -1)
        return lattice.reshape(batch, -1, columns).take(cells.row * len(across) + cells.column, axis=1)

    def bins(self, values: np.ndarray) -> Bins:
        """Share each value between the two nodes around it; a place or a class goes whole to its own."""
        if self.cells is not None:
            index = self.cells.locate(values)
            if (index < 0).any():
                index[index < 0] = KDTree(self.grid).query(values[index < 0])[1]
            return Bins(index[None], np.ones((1, len(index))))
        if self.bandwidth is None:
            return Bins(np.searchsorted(self.grid, values)[None], np.ones((1, len(values))))
        nodes = self._scaled
        zeros = (values == 0) & self.zero
        scaled = np.log(np.where(zeros, 1, values)) if self.log else values
        position = (scaled - nodes[0]) / (nodes[1] - nodes[0])
        last = len(nodes) - (self.kind != "season")
        position = position.clip(0, last)
        below = np.minimum(position.astype(np.intp), last - 1)
        index = np.stack([below, (below + 1) % len(nodes)]) + self.zero
        return Bins(np.where(zeros, 0, index), np.stack([below + 1 - position, position - below]))

    @cached_property
    def _scaled(self) -> np.ndarray:
        return np.log(self.grid[int(self.zero) :]) if self.log else self.grid[int(self.zero) :]


def make_axis(
    study: Study,
    variable: Variable,
    values: np.ndarray,
    possible: np.ndarray,
    *,
    bandwidth: float | str | None = None,
    log: bool | None = None,
    dimensions: int = 2,
) -> KernelAxis:
    """Return the axis for the events' ``values`` and those ``possible``, which the exposure holds.

    Without a number for a bandwidth it gets Scott's, for a surface of so many dimensions.
    """
    name, kind = variable.name, variable.kind
    every = np.concatenate([values, possible])
    if not np.ptp(every if variable.covariate else values, axis=0).any():
        raise InputError(f"{name!r} is constant in this study, so nothing can vary with it; leave it out")
    if log and (variable.labels is not None or kind in ("space", "time", "season")):
        raise InputError(f"{name!r} has no log scale; that is for numeric marks and covariates")
    given = _given(variable, bandwidth)
    if variable.labels is not None:
        return _classes(variable, np.unique(every))
    shrink = len(values) ** (-1 / (dimensions + 4))
    if kind == "space":
        return _places(study, name, given or math.sqrt(values.var(axis=0).mean()) * shrink, given)
    if kind == "season":
        length = abs(np.exp(2j * np.pi * values / YEAR_DAYS).mean())
        spread = min(math.sqrt(-2 * math.log(min(max(length, 1e-9), 1))) / (2 * np.pi), 12**-0.5) * YEAR_DAYS
        size, width = _resolve(name, YEAR_DAYS, given or max(spread * shrink, study.events.resolution), given)
        return KernelAxis(
            name, kind, np.arange(size) * YEAR_DAYS / size, np.full(size, YEAR_DAYS / size), width
        )
    zero = False
    if kind == "time":
        log, every = False, np.array([study.period.start, study.period.end])
    else:
        if len(distinct := np.unique(every)) == 2:
            return _classes(variable, distinct)
        log, zero = choose_scale(name, possible if len(possible) else values, distinct[0], log)
    if zero:
        values, every = values[values > 0], every[every > 0]
    if log:
        values, every = np.log(values), np.log(every)
    low, high = every.min(), every.max()
    spread = robust_spread(values) or robust_spread(every)
    rule = spread * max(len(values), 1) ** (-1 / (dimensions + 4))
    size, width = _resolve(name, high - low, given or rule, given)
    grid, widths = np.linspace(low, high, size), np.full(size, (high - low) / (size - 1))
    widths[[0, -1]] /= 2
    grid = np.exp(grid) if log else grid
    if zero:
        grid, widths = np.append(0.0, grid), np.append(1.0, widths)
    return KernelAxis(name, kind, grid, widths, width, log, zero)


def cross_validated(axis: KernelAxis, events: Bins, exposure: np.ndarray) -> float | None:
    """Return the bandwidth, from a quarter to four times the axis's, that best predicts each event."""
    if axis.bandwidth is None:
        return None
    counts, scores = events.total(len(axis)), {}
    for factor in 2 ** np.linspace(-2, 2, 17):
        kernel = replace(axis, bandwidth=axis.bandwidth * factor).kernel
        near, seen = kernel @ counts, np.maximum(kernel @ exposure, 1e-300)
        own = (kernel[events.index[:, None], events.index] * events.share).sum(axis=1)
        others = ((near[events.index] - own) / seen[events.index] * events.share).sum(axis=0)
        floor = 1e-6 * counts.sum() / exposure.sum()
        scores[axis.bandwidth * factor] = np.log(np.maximum(others, floor)).sum() - exposure @ (near / seen)
    return float(max(scores, key=lambda each: scores[each]))


def _given(variable: Variable, bandwidth: float | str | None) -> float | None:
    if bandwidth is None or bandwidth in RULES:
        return None
    what = f"the bandwidth of {variable.name!r}"
    if variable.labels is not None:
        raise InputError(f"{variable.name!r} has classes, which are not smoothed; give it no bandwidth")
    if variable.kind in ("space", "time", "season"):
        return (kilometres if variable.kind == "space" else days)(bandwidth, what)
    try:
        number = float(bandwidth)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{what} must be a positive number, {' or '.join(RULES)}, got {bandwidth!r}")
    return number


def _classes(variable: Variable, codes: np.ndarray) -> KernelAxis:
    if len(codes) > _CLASSES:
        raise InputError(
            f"{variable.name!r} has {len(codes):,} classes, too many to compare; "
            f"group them into {_CLASSES} or fewer"
        )
    labels = tuple((variable.labels or {}).get(code, f"{code:g}") for code in codes)
    return KernelAxis(variable.name, variable.kind, codes, np.ones(len(codes)), labels=labels)


def _places(study: Study, name: str, bandwidth: float, given: float | None) -> KernelAxis:
    largest, smallest = (math.sqrt(study.window.area / count) for count in _CELLS)
    size = 2 ** (math.ceil(4 * math.log2(min(max(bandwidth / 2, smallest), largest))) / 4)
    _require_scale(name, given, size / 2, 100 * study.window.diameter)
    cells = _square_cells(study.window, size)
    return KernelAxis(name, "space", cells.xy, cells.area, given or max(bandwidth, size), cells=cells)


def _resolve(name: str, span: float, bandwidth: float, given: float | None) -> tuple[int, float]:
    """Return the number of nodes, three to a bandwidth if possible, and a bandwidth that they resolve."""
    _require_scale(name, given, span / _NODES[1] / 2, 100 * span)
    bandwidth = given or max(bandwidth, span / _NODES[1])
    return min(max(math.ceil(3 * span / bandwidth), _NODES[0]), _NODES[1]), float(bandwidth)


def _require_scale(name: str, given: float | None, least: float, most: float) -> None:
    if given is not None and not least <= given <= most:
        raise InputError(
            f"a bandwidth of {given:g} is out of scale with {name!r}; give one from {least:.2g} to {most:.2g}"
        )


def choose_scale(name: str, values: np.ndarray, least: float, log: bool | None) -> tuple[bool, bool]:
    """Decide on logarithms, and on a class of zeros."""
    if least < 0:
        if log:
            raise InputError(f"{name!r} goes down to {least:g}, so it has no log scale; turn that off")
        return False, False
    positive = values[values > 0]
    if log is None:
        skew = _skewness(positive)
        log = skew > _SKEWED and abs(_skewness(np.log(positive))) < skew
    return bool(log), bool(least == 0 and (log or np.mean(values == 0) >= _ZEROS))


def _skewness(values: np.ndarray) -> float:
    if not len(values) or not np.ptp(values):
        return 0.0
    scores = (values - values.mean()) / values.std()
    return float((scores * scores * scores).mean())


def robust_spread(values: np.ndarray) -> float:
    if len(values) < 2 or not np.ptp(values):
        return 0.0
    low, high = np.quantile(values, [0.25, 0.75])
    return float(min(values.std(), (high - low) / 1.349 or math.inf))
