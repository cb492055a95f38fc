"""Compiled sums of Gaussian kernels. Lengths are in cells of a grid whose corner is the origin."""

import math

import numpy as np

from geostpp.numerics.compiled import compiled

TAIL = 5.5
"""Standard deviations at which a kernel is cut off."""
RING = 128
"""Rows that ``sweep`` keeps: a power of two above twice the reach of a target and four times a source's."""


@compiled()
def _shares(centre: float, sd: float, size: int, out: np.ndarray) -> tuple[int, int]:
    low = max(math.floor(centre - TAIL * sd - 1e-9), 0)
    high = min(math.floor(centre + TAIL * sd + 1e-9) + 1, size)
    scale = math.sqrt(0.5) / sd
    before = math.erf((low - centre) * scale)
    for k in range(high - low):
        after = math.erf((low + k + 1 - centre) * scale)
        out[k], before = (after - before) / 2, after
    return low, high


@compiled(fastmath=True)
def deposit(
    xy: np.ndarray, sd: np.ndarray, masses: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate kernels over cells, each scaled to have its mass once multiplied by ``kept``.

    Also tells which kernels met nothing that is kept.
    """
    grid, lost = np.zeros(kept.shape), np.zeros(len(xy), np.bool_)
    down, across = np.empty(kept.shape[0]), np.empty(kept.shape[1])
    for i in range(len(xy)):
        west, east = _shares(xy[i, 0], sd[i, 0], len(across), across)
        south, north = _shares(xy[i, 1], sd[i, 1], len(down), down)
        total = 0.0
        for row in range(north - south):
            line = kept[south + row, west:east]
            for k in range(len(line)):
                total += down[row] * across[k] * line[k]
        if total <= 0:
            lost[i] = True
            continue
        for row in range(north - south):
            line, weight = grid[south + row, west:east], down[row] * masses[i] / total
            for k in range(len(line)):
                line[k] += weight * across[k]
    return grid, lost


@compiled(fastmath=True)
def _bell(centre: float, variance: float, out: np.ndarray) -> int:
    """Fill ``out`` with exp(-d²/2v) at the nodes about a centre, by recurrence, and return the first."""
    first = int(centre + 0.5) - len(out) // 2
    gap = first - centre
    value, ratio = math.exp(-0.5 * gap * gap / variance), math.exp(-(gap + 0.5) / variance)
    change = math.exp(-1 / variance)
    for k in range(len(out)):
        out[k] = value
        value *= ratio
        ratio *= change
    return first


@compiled(fastmath=True)
def sweep(
    sources: np.ndarray,
    variances: np.ndarray,
    weights: np.ndarray,
    source_nodes: int,
    targets: np.ndarray,
    variance: float,
    target_nodes: int,
    ring: np.ndarray,
) -> np.ndarray:
    """Spread bells about sources onto nodes, and read the nodes through a bell about each target.

    Both are in order of y, so only the rows near the current target are kept, in ``ring``.
    """
    sums = np.zeros(len(targets))
    wide_x, wide_y = np.empty(source_nodes), np.empty(source_nodes)
    across, down = np.empty(target_nodes), np.empty(target_nodes)
    reach = source_nodes // 2 + target_nodes // 2
    tail = head = 0
    for i in range(len(targets)):
        level = int(targets[i, 1] + 0.5)
        while tail < len(sources) and int(sources[tail, 1] + 0.5) < level - reach:
            if tail < head:
                west = int(sources[tail, 0] + 0.5) - source_nodes // 2
                south = int(sources[tail, 1] + 0.5) - source_nodes // 2
                for row in range(source_nodes):
                    ring[(south + row) & (RING - 1), west : west + source_nodes] = 0.0
            tail += 1
        head = max(head, tail)
        while head < len(sources) and int(sources[head, 1] + 0.5) <= level + reach:
            west = _bell(sources[head, 0], variances[head], wide_x)
            south = _bell(sources[head, 1], variances[head], wide_y)
            for row in range(source_nodes):
                line = ring[(south + row) & (RING - 1), west : west + source_nodes]
                weight = weights[head] * wide_y[row]
                for k in range(len(line)):
                    line[k] += weight * wide_x[k]
            head += 1
        if tail < head:
            west, south = _bell(targets[i, 0], variance, across), _bell(targets[i, 1], variance, down)
            total = 0.0
            for row in range(target_nodes):
                line = ring[(south + row) & (RING - 1), west : west + target_nodes]
                for k in range(len(line)):
                    total += down[row] * across[k] * line[k]
            sums[i] = total
    return sums


@compiled()
def coverage(starts: np.ndarray, ends: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Return differences along each row of the area of each cell that lies left of a closed boundary."""
    steps = np.zeros((rows, columns + 1))
    for i in range(len(starts)):
        x, y = starts[i, 0], starts[i, 1]
        dx, dy = ends[i, 0] - x, ends[i, 1] - y
        if dy == 0:
            continue
        # Cut the edge where it crosses grid lines; ``done`` is the share of it already walked.
        next_x = (math.floor(x) + (dx > 0) - x) / dx if dx != 0 else 2.0
        next_y = (math.floor(y) + (dy > 0) - y) / dy
        done = 0.0
        while done < 1:
            upto = min(next_x, next_y, 1.0)
            middle_x, middle_y = x + dx * (done + upto) / 2, y + dy * (done + upto) / 2
            column, row, fall = int(middle_x), int(middle_y), -dy * (upto - done)
            steps[row, column] += fall * (column + 1 - middle_x)
            steps[row, column + 1] += fall * (middle_x - column)
            if next_x <= upto:
                next_x += 1 / abs(dx)
            if next_y <= upto:
                next_y += 1 / abs(dy)
            done = upto
    return steps
