"""Point location in triangles, through a grid that lists the triangles near each of its buckets."""

import numpy as np

from geostpp.numerics.compiled import compiled


def index(
    vertices: np.ndarray, triangles: np.ndarray, slack: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the inner grid lines in x and y, where each bucket's list starts, and the lists."""
    corners = vertices[triangles]
    # Lines at quantiles keep the lists short where a graded mesh is fine.
    shares = np.linspace(0, 1, int(np.sqrt(len(triangles))) + 2)[1:-1]
    x, y = (np.unique(np.quantile(vertices[:, axis], shares)) for axis in (0, 1))
    low, high = corners.min(axis=1) - slack, corners.max(axis=1) + slack
    spans = np.column_stack(
        [np.searchsorted(lines, end[:, axis]) for axis, lines in enumerate((x, y)) for end in (low, high)]
    )
    return x, y, *_fill(spans, len(x) + 1, len(y) + 1)


@compiled()
def _fill(spans: np.ndarray, columns: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    starts = np.zeros(columns * rows + 1, np.int64)
    for t in range(len(spans)):
        for row in range(spans[t, 2], spans[t, 3] + 1):
            for column in range(spans[t, 0], spans[t, 1] + 1):
                starts[row * columns + column] += 1
    for bucket in range(columns * rows):
        starts[bucket + 1] += starts[bucket]
    members = np.empty(starts[-1], np.int32)
    for t in range(len(spans)):  # filled from the back, which turns each list's end into its start
        for row in range(spans[t, 2], spans[t, 3] + 1):
            for column in range(spans[t, 0], spans[t, 1] + 1):
                starts[row * columns + column] -= 1
                members[starts[row * columns + column]] = t
    return starts, members


@compiled()
def locate(
    xy: np.ndarray,
    vertices: np.ndarray,
    triangles: np.ndarray,
    x_lines: np.ndarray,
    y_lines: np.ndarray,
    starts: np.ndarray,
    members: np.ndarray,
    slack: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return corners and barycentric weights; a point within ``slack`` of a side is moved onto it."""
    corners = np.zeros((len(xy), 3), np.int32)
    weights = np.full((len(xy), 3), np.nan)
    for i in range(len(xy)):
        x, y = xy[i, 0], xy[i, 1]
        if not (np.isfinite(x) and np.isfinite(y)):
            continue
        bucket = _rank(y_lines, y) * (len(x_lines) + 1) + _rank(x_lines, x)
        found = False
        for k in range(starts[bucket], starts[bucket + 1]):
            a, b, c = triangles[members[k], 0], triangles[members[k], 1], triangles[members[k], 2]
            ax, ay = vertices[a, 0] - x, vertices[a, 1] - y
            bx, by = vertices[b, 0] - x, vertices[b, 1] - y
            cx, cy = vertices[c, 0] - x, vertices[c, 1] - y
            u, v, w = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
            total = u + v + w
            if total != 0 and u * total >= 0 and v * total >= 0 and w * total >= 0:
                corners[i, 0], corners[i, 1], corners[i, 2] = a, b, c
                weights[i, 0], weights[i, 1], weights[i, 2] = u / total, v / total, w / total
                found = True
                break
        if found:
            continue
        nearest = slack * slack
        for k in range(starts[bucket], starts[bucket + 1]):
            for side in range(3):
                a, b = triangles[members[k], side], triangles[members[k], (side + 1) % 3]
                ax, ay = vertices[a, 0] - x, vertices[a, 1] - y
                dx, dy = vertices[b, 0] - vertices[a, 0], vertices[b, 1] - vertices[a, 1]
                along = min(max(-(ax * dx + ay * dy) / (dx * dx + dy * dy), 0.0), 1.0)
                gap = (ax + along * dx) ** 2 + (ay + along * dy) ** 2
                if gap <= nearest:
                    nearest = gap
                    corners[i, 0], corners[i, 1], corners[i, 2] = a, b, triangles[members[k], (side + 2) % 3]
                    weights[i, 0], weights[i, 1], weights[i, 2] = 1 - along, along, 0.0
    return corners, weights


@compiled()
def _rank(lines: np.ndarray, value: float) -> int:
    """Count the lines below the value, as np.searchsorted does; that takes seconds to compile."""
    low, high = 0, len(lines)
    while low < high:
        middle = (low + high) // 2
        if lines[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low
