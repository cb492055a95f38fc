"""Compiled loops over a window's edges.

``edges`` has rows (x0, y0, x1, y1) with the window on their left. ``boxes`` (west, south, east, north) and
``spans`` (first edge, end) describe a binary tree over them, in which node k has children 2k + 1 and 2k + 2.
"""

import math

import numpy as np

from geostpp.numerics.compiled import compiled

_DEPTH = 64


@compiled(inline="always")
def _box_gap(boxes: np.ndarray, node: int, x: float, y: float) -> float:
    """The squared distance to a box."""
    dx = max(boxes[node, 0] - x, x - boxes[node, 2], 0.0)
    dy = max(boxes[node, 1] - y, y - boxes[node, 3], 0.0)
    return dx * dx + dy * dy


@compiled()
def _frame(edges: np.ndarray, e: int, x: float, y: float) -> tuple[float, float, float, float]:
    """Return a point's signed distance from an edge's line, the edge's ends along that line from the foot
    of the perpendicular, and the point's distance from the edge."""
    ax, ay = edges[e, 0] - x, edges[e, 1] - y
    dx, dy = edges[e, 2] - edges[e, 0], edges[e, 3] - edges[e, 1]
    length = math.sqrt(dx * dx + dy * dy)
    height, start = (ax * dy - ay * dx) / length, (ax * dx + ay * dy) / length
    along = max(start, -start - length, 0.0)
    return height, start, start + length, math.sqrt(height * height + along * along)


@compiled(inline="always")
def _angle(height: float, start: float, end: float) -> float:
    return math.atan2(height * (end - start), height * height + start * end)


@compiled()
def nearest(
    edges: np.ndarray, boxes: np.ndarray, spans: np.ndarray, most: float, xy: np.ndarray
) -> np.ndarray:
    """Return each point's distance from the nearest edge, or ``most`` if that is less."""
    distances, stack = np.empty(len(xy)), np.empty(_DEPTH, np.int64)
    for i in range(len(xy)):
        x, y, best = xy[i, 0], xy[i, 1], most
        stack[0], top = 0, 1
        while top:
            top -= 1
            node = stack[top]
            if _box_gap(boxes, node, x, y) >= best * best:
                continue
            left = 2 * node + 1
            if left < len(boxes):
                closer = int(_box_gap(boxes, left + 1, x, y) < _box_gap(boxes, left, x, y))
                stack[top], stack[top + 1] = left + 1 - closer, left + closer
                top += 2
            else:
                for e in range(spans[node, 0], spans[node, 1]):
                    best = min(best, _frame(edges, e, x, y)[3])
        distances[i] = best
    return distances


@compiled()
def angles_inside(
    edges: np.ndarray,
    boxes: np.ndarray,
    spans: np.ndarray,
    xy: np.ndarray,
    centre: np.ndarray,
    radius: np.ndarray,
    tie: float,
) -> np.ndarray:
    """Return the angle of each circle that lies in the window. Circles about one centre share their work.

    That angle is the one the window fills at the centre, less the signed angles subtended by the parts of
    edges within the circle. A centre's circles are put in buckets by radius, so that an edge is measured only
    against those that cut it, and counts for all larger ones through one running sum.
    """
    count = len(radius)
    angles, most, run = np.empty(count), 0, 0
    for k in range(count):
        run = run + 1 if k and centre[k] == centre[k - 1] else 1
        most = max(most, run)
    whole, order, starts = np.empty(most + 2), np.empty(most, np.int64), np.empty(most + 2, np.int64)
    near, stack = np.empty(len(edges), np.int64), np.empty(_DEPTH, np.int64)
    end = 0
    while end < count:
        begin, reach = end, 2 * tie
        while end < count and centre[end] == centre[begin]:
            reach = max(reach, radius[end])
            angles[end] = 2 * np.pi
            end += 1
        x, y = xy[centre[begin], 0], xy[centre[begin], 1]

        found, touching = 0, False
        stack[0], top = 0, 1
        while top:
            top -= 1
            node = stack[top]
            if _box_gap(boxes, node, x, y) > reach * reach:
                continue
            if 2 * node + 1 < len(boxes):
                stack[top], stack[top + 1] = 2 * node + 1, 2 * node + 2
                top += 2
                continue
            for e in range(spans[node, 0], spans[node, 1]):
                gap = _frame(edges, e, x, y)[3]
                if gap <= tie:
                    touching = True
                elif gap < reach:
                    near[found] = e
                    found += 1
        if not found and not touching:
            continue

        filled = 2 * np.pi
        if touching:  # the edges through the centre subtend nothing, and the rest add up to its corner
            filled = 0.0
            for e in range(len(edges)):
                height, low, high, gap = _frame(edges, e, x, y)
                if gap > tie:
                    filled += _angle(height, low, high)

        size = end - begin
        scale = (size - 1) / reach
        for b in range(size + 1):
            starts[b], whole[b] = 0, 0.0
        for k in range(begin, end):
            starts[int(radius[k] * scale)] += 1
        for b in range(size):
            starts[b + 1] += starts[b]
        for k in range(begin, end):  # filled from the back, which turns each bucket's end into its start
            b = int(radius[k] * scale)
            starts[b] -= 1
            order[starts[b]] = k

        for n in range(found):
            height, low, high, gap = _frame(edges, near[n], x, y)
            farthest = math.sqrt(height * height + max(low * low, high * high))
            past = int(min(farthest, reach) * scale) + 1
            whole[past] += _angle(height, low, high)
            for place in range(starts[int(gap * scale)], starts[past]):
                k = order[place]
                if radius[k] > gap:
                    half = math.sqrt(max(radius[k] ** 2 - height * height, 0.0))
                    angles[k] -= _angle(height, max(low, -half), min(high, half))
        lost = 2 * np.pi - filled
        for b in range(size):
            lost += whole[b]
            for place in range(starts[b], starts[b + 1]):
                angles[order[place]] -= lost
    return angles


@compiled()
def exact_overlaps(
    sides: np.ndarray, here: np.ndarray, there: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """Return the area that the window shares with itself when shifted from each first point to its second.

    ``sides`` has rows (west, east, y at west, slope, ±1), sorted by west. The window is a signed sum of the
    regions below its sides, so the overlap is −½ Σ ± ∫ |difference in height| over pairs of sides.
    """
    areas = np.empty(len(first))
    for k in range(len(first)):
        dx, dy = there[second[k], 0] - here[first[k], 0], there[second[k], 1] - here[first[k], 1]
        total = 0.0
        for a in range(len(sides)):
            for b in range(len(sides)):
                start = sides[b, 0] + dx
                if start >= sides[a, 1]:
                    break
                west, east = max(sides[a, 0], start), min(sides[a, 1], sides[b, 1] + dx)
                if west < east:
                    u = sides[a, 2] + sides[a, 3] * (west - sides[a, 0])
                    u -= sides[b, 2] + dy + sides[b, 3] * (west - start)
                    v = u + (sides[a, 3] - sides[b, 3]) * (east - west)
                    twice = abs(u + v) if u * v >= 0 else (u * u + v * v) / abs(u - v)
                    total += sides[a, 4] * sides[b, 4] * twice * (east - west)
        areas[k] = -total / 4
    return areas


@compiled()
def tabled_overlaps(
    table: np.ndarray, cell: float, here: np.ndarray, there: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """Interpolate overlaps in a table of shifts by whole cells, with no shift at its middle."""
    areas = np.empty(len(first))
    columns, rows = table.shape
    for k in range(len(first)):
        u = (there[second[k], 0] - here[first[k], 0]) / cell + columns // 2
        v = (there[second[k], 1] - here[first[k], 1]) / cell + rows // 2
        if not (0 <= u < columns - 1 and 0 <= v < rows - 1):
            areas[k] = 0.0
            continue
        i, j = int(u), int(v)
        u, v = u - i, v - j
        areas[k] = (1 - u) * ((1 - v) * table[i, j] + v * table[i, j + 1]) + u * (
            (1 - v) * table[i + 1, j] + v * table[i + 1, j + 1]
        )
    return areas
