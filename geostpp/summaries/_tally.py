"""Compiled sums of weighted pairs over a table of distances by lags."""

from typing import NamedTuple

import numpy as np

from geostpp.geometry.neighbours import TIE, Pairs
from geostpp.numerics.compiled import compiled

_GUIDE = 2048


class Breaks(NamedTuple):
    """Increasing values, a kernel's half-width or 0, and a guide that finds a place without a search."""

    values: np.ndarray
    width: float
    guide: np.ndarray
    scale: float

    @property
    def reach(self) -> float:
        """The farthest that a pair can be and still count."""
        return float(self.values[-1] + self.width)


def axis(values: np.ndarray, width: float = 0.0) -> Breaks:
    scale = (_GUIDE - 1) / float(values[-1] + TIE)
    return Breaks(values, float(width), np.searchsorted(values, (np.arange(_GUIDE) - 0.5) / scale), scale)


@compiled(inline="always")
def _below(values: np.ndarray, guide: np.ndarray, scale: float, x: float) -> int:
    """Count the values below x."""
    place = guide[min(max(int(x * scale), 0), _GUIDE - 1)]
    while place < len(values) and values[place] < x:
        place += 1
    return place


@compiled()
def rings(space: Breaks, pairs: Pairs, weight: np.ndarray, stops: np.ndarray, both: bool) -> np.ndarray:
    """Return :func:`steps` for distances alone, several times faster. An empty ``weight`` stands for ones.

    An event is a centre only in the rows before its ``stops``, if there are any. With ``both``, each end of
    a pair serves as a centre.
    """
    first, second, distance, _ = pairs
    radii, guide, scale = np.append(space.values, np.inf), space.guide, space.scale
    added, ended = np.zeros(len(radii)), np.zeros(len(radii))
    for k in range(len(distance)):
        x, share = distance[k] - TIE, weight[k] if len(weight) else 1.0
        row = np.uint64(guide[np.uint64(min(max(int(x * scale), 0), _GUIDE - 1))])
        row += np.uint64(radii[row] < x)  # nearly always the only step, and it needs no branch
        while radii[row] < x:
            row += np.uint64(1)
        if not len(stops):
            added[row] += share
            continue
        here = np.uint64(stops[np.uint64(first[k])])
        there = np.uint64(stops[np.uint64(second[k])] if both else 0)
        forth, back = share * (row < here), share * (row < there)
        added[row] += forth + back
        if here < len(radii) - 1:
            ended[here] += forth
        if both and there < len(radii) - 1:
            ended[there] += back
    return (added - ended)[:-1] * (2 if both and not len(stops) else 1)


@compiled()
def steps(
    space: Breaks,
    time: Breaks,
    first: np.ndarray,
    distance: np.ndarray,
    lag: np.ndarray,
    weight: np.ndarray,
    stops: np.ndarray,
    exact_lag: bool,
) -> np.ndarray:
    """Return a table whose running sums over both axes hold the pairs within each distance and lag.

    A centre counts only in the rows and columns before its ``stops``. With ``exact_lag``, a pair counts only
    at its own signed lag, and the running sum is over distances alone.
    """
    radii, _, r_guide, r_scale = space
    lags, _, h_guide, h_scale = time
    table = np.zeros((len(radii) + 1, len(lags) + 1))
    for k in range(len(first)):
        last_row, last_column = stops[first[k], 0], stops[first[k], 1]
        row = _below(radii, r_guide, r_scale, distance[k] - TIE)
        column = _below(lags, h_guide, h_scale, abs(lag[k]) - TIE) if lag[k] else 0
        if row >= last_row or column >= last_column or (exact_lag and abs(lags[column] - lag[k]) > TIE):
            continue
        table[row, column] += weight[k]
        if last_row < len(radii):
            table[last_row, column] -= weight[k]
        if last_column < len(lags):
            table[row, last_column] -= weight[k]
            table[last_row, last_column] += weight[k]
    return table[:-1, :-1]


@compiled()
def smooth(
    space: Breaks,
    time: Breaks,
    first: np.ndarray,
    distance: np.ndarray,
    lag: np.ndarray,
    weight: np.ndarray,
    stops: np.ndarray,
    exact_lag: bool,
) -> np.ndarray:
    """Return the sums under the kernel 1 − u² on an axis that has a width, else at its exact values."""
    radii, r_width, r_guide, r_scale = space
    lags, h_width, h_guide, h_scale = time
    r_inverse, h_inverse = 1 / r_width if r_width else 0.0, 1 / h_width if h_width else 0.0
    table = np.zeros((len(lags), len(radii)))
    for k in range(len(first)):
        d, u = distance[k], lag[k] if exact_lag else abs(lag[k])
        low = _below(radii, r_guide, r_scale, d - r_width)
        high = min(_below(radii, r_guide, r_scale, d + (r_width or TIE)), stops[first[k], 0])
        for column in range(_below(lags, h_guide, h_scale, u - (h_width or TIE)), stops[first[k], 1]):
            if lags[column] >= u + (h_width or TIE):
                break
            share = weight[k] * (1 - ((lags[column] - u) * h_inverse) ** 2)
            for row in range(low, high):
                table[column, row] += share * (1 - ((radii[row] - d) * r_inverse) ** 2)
    return table.T
