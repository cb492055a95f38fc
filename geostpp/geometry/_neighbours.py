"""Compiled walks of scikit-learn's KD-trees. One walk serves a whole leaf of centres."""

from typing import NamedTuple

import numpy as np

from geostpp.numerics.compiled import compiled

_DEPTH = 64


class Tree(NamedTuple):
    """Rows x, y and t of points in the tree's order, and their original numbers.

    Node k has children 2k + 1 and 2k + 2, holds the points ``spans[k]``, and lies within ``boxes[k]``: the
    least x, y and t, then the greatest.
    """

    points: np.ndarray
    numbers: np.ndarray
    spans: np.ndarray
    boxes: np.ndarray


@compiled()
def bound(order: np.ndarray, spans: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return each node's box: the least of its things' ``low``, then the greatest of their ``high``."""
    axes = low.shape[1]
    boxes = np.empty((len(spans), 2 * axes))
    for node in range(len(spans) - 1, -1, -1):
        for axis in range(axes):
            least, most = np.inf, -np.inf
            if 2 * node + 1 < len(spans):
                for child in range(2 * node + 1, 2 * node + 3):
                    least, most = min(least, boxes[child, axis]), max(most, boxes[child, axes + axis])
            else:
                for i in range(spans[node, 0], spans[node, 1]):
                    least, most = min(least, low[order[i], axis]), max(most, high[order[i], axis])
            boxes[node, axis], boxes[node, axes + axis] = least, most
    return boxes


@compiled()
def _near_leaves(
    tree: Tree, box: np.ndarray, radius: float, lag: float, after: int, leaves: np.ndarray
) -> int:
    """List the leaves within reach of a box that hold points from ``after`` on, and return how many."""
    boxes, spans, stack = tree.boxes, tree.spans, np.empty(_DEPTH, np.int64)
    stack[0], top, found = 0, 1, 0
    while top:
        top -= 1
        node = stack[top]
        dx = max(boxes[node, 0] - box[3], box[0] - boxes[node, 3], 0.0)
        dy = max(boxes[node, 1] - box[4], box[1] - boxes[node, 4], 0.0)
        dt = max(boxes[node, 2] - box[5], box[2] - boxes[node, 5])
        if dx * dx + dy * dy > radius * radius or dt > lag or spans[node, 1] <= after:
            continue
        if 2 * node + 1 < len(boxes):
            stack[top], stack[top + 1] = 2 * node + 2, 2 * node + 1
            top += 2
        else:
            leaves[found] = node
            found += 1
    return found


@compiled()
def candidates(own: Tree, tree: Tree, radius: float, lag: float, once: bool) -> np.ndarray:
    """Return for each centre, in the tree's order, a number of neighbours that it cannot exceed."""
    most, leaves = np.empty(len(own.numbers), np.int64), np.empty(len(tree.boxes), np.int64)
    for leaf in range(len(own.boxes) // 2, len(own.boxes)):
        total = 0
        for k in range(_near_leaves(tree, own.boxes[leaf], radius, lag, own.spans[leaf, 0] * once, leaves)):
            total += tree.spans[leaves[k], 1] - tree.spans[leaves[k], 0]
        for i in range(own.spans[leaf, 0], own.spans[leaf, 1]):
            most[i] = total
    return most


@compiled()
def search(
    own: Tree,
    tree: Tree,
    chunk: np.ndarray,
    radius: float,
    lag: float,
    same: bool,
    once: bool,
    room: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the pairs of a chunk: its first centre, its end, the first one's leaf, and the most pairs.

    They are written in the four rows of ``room``, which must be longer than that most.
    """
    start, end, leaf = chunk[0], chunk[1], chunk[2]
    first, second, distances, lags = room[0].view(np.int64), room[1].view(np.int64), room[2], room[3]
    leaves, boxes, spans, points = np.empty(len(tree.boxes), np.int64), tree.boxes, tree.spans, tree.points
    numbers, limit, kept = tree.numbers, radius * radius, np.uint64(0)  # unsigned indices need no wrapping
    while start < end:
        found = _near_leaves(tree, own.boxes[leaf], radius, lag, start * once, leaves)
        for i in range(start, min(own.spans[leaf, 1], end)):
            x, y, t, begun = own.points[0, i], own.points[1, i], own.points[2, i], kept
            itself = np.uint64(i if same else len(numbers))
            for k in range(found):
                node = leaves[k]
                dx = max(boxes[node, 0] - x, x - boxes[node, 3], 0.0)
                dy = max(boxes[node, 1] - y, y - boxes[node, 4], 0.0)
                if dx * dx + dy * dy > limit or max(boxes[node, 2] - t, t - boxes[node, 5]) > lag:
                    continue
                for j in range(np.uint64(max(spans[node, 0], i * once)), np.uint64(spans[node, 1])):
                    squared, delay = (points[0, j] - x) ** 2 + (points[1, j] - y) ** 2, points[2, j] - t
                    # Every candidate is written and only a close one kept, which spares a branch.
                    second[kept], distances[kept], lags[kept] = numbers[j], squared, delay
                    kept += np.uint64((squared <= limit) & (abs(delay) <= lag) & (j != itself))
            number = own.numbers[i]
            for place in range(begun, kept):
                first[place], distances[place] = number, np.sqrt(distances[place])
        start, leaf = own.spans[leaf, 1], leaf + 1
    return first[:kept], second[:kept], distances[:kept], lags[:kept]


@compiled()
def nearest(tree: Tree, xy: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Return each place's distance from the nearest point, other than the one at ``own`` in the tree."""
    boxes, spans, points = tree.boxes, tree.spans, tree.points
    distances, stack, gaps = np.empty(len(xy)), np.empty(_DEPTH, np.int64), np.empty(_DEPTH)
    for i in range(len(xy)):
        x, y, best = xy[i, 0], xy[i, 1], np.inf
        stack[0], gaps[0], top = 0, 0.0, 1
        while top:
            top -= 1
            node = stack[top]
            if gaps[top] >= best:
                continue
            if 2 * node + 1 >= len(boxes):
                for j in range(spans[node, 0], spans[node, 1]):
                    if j != own[i]:
                        best = min(best, (points[0, j] - x) ** 2 + (points[1, j] - y) ** 2)
                continue
            for child in range(2 * node + 1, 2 * node + 3):
                dx = max(boxes[child, 0] - x, x - boxes[child, 3], 0.0)
                dy = max(boxes[child, 1] - y, y - boxes[child, 4], 0.0)
                stack[top], gaps[top] = child, dx * dx + dy * dy
                top += 1
            if gaps[top - 2] < gaps[top - 1]:  # the closer child goes first
                stack[top - 2], stack[top - 1] = stack[top - 1], stack[top - 2]
                gaps[top - 2], gaps[top - 1] = gaps[top - 1], gaps[top - 2]
        distances[i] = np.sqrt(best)
    return distances
