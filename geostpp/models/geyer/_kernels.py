"""The compiled birth-death chain, and the integral over time of the interaction's factor."""

from typing import NamedTuple

import numpy as np

from geostpp.numerics.compiled import compiled

STEP_WORK = 40
"""A step's own cost, in comparisons of two points."""


class BirthDeathRules(NamedTuple):
    """Squared radii and lags of the cylinders and then the hard core, and the cell list's layout."""

    squares: np.ndarray
    lags: np.ndarray
    saturation: np.ndarray
    log_gamma: np.ndarray
    log_mass: float
    fixed: int
    corner: np.ndarray
    per_unit: np.ndarray
    shape: np.ndarray


class BirthDeathState(NamedTuple):
    """Rows of x, y, time as the interaction sees it and time as drawn, in linked lists by cell.

    ``links`` holds each point's successor and cell. ``tally`` holds the number of points, the births
    used and the work done. ``sums`` are the sufficient statistics.
    """

    points: np.ndarray
    neighbours: np.ndarray
    links: np.ndarray
    heads: np.ndarray
    near: np.ndarray
    tally: np.ndarray
    sums: np.ndarray


@compiled()
def _index(value: float, corner: float, per_unit: float, size: int) -> int:
    return int(min(max((value - corner) * per_unit, 0.0), size - 1.0))


@compiled()
def advance(
    rules: BirthDeathRules,
    state: BirthDeathState,
    births: np.ndarray,
    steps: int,
    force: bool,
    most_work: int,
    rng: np.random.Generator,
) -> int:
    """Take steps until births, room or work run out, and return how many.

    With ``force`` each step is a birth that only the hard core can refuse, and not that for a fixed point.
    """
    squares, lags, saturation, log_gamma, log_mass, fixed, corner, per_unit, shape = rules
    points, neighbours, links, heads, near, tally, sums = state
    m, n, used, work = len(saturation), tally[0], tally[1], tally[2]
    widest, longest = 0.0, 0.0
    for j in range(m + 1):
        widest, longest = max(widest, squares[j]), max(longest, lags[j])
    radius, own, change, done = np.sqrt(widest), np.zeros(m, np.int64), np.zeros(m), 0
    x0, y0, t0, px, py, pt = corner[0], corner[1], corner[2], per_unit[0], per_unit[1], per_unit[2]
    nx, ny, nt = shape[0], shape[1], shape[2]
    while done < steps and used < len(births) and n < len(points) and work < most_work:
        done += 1
        work += STEP_WORK
        pick = 0.0 if force else 2 * rng.random()
        birth = pick < 1
        if birth:
            i = n
            for k in range(4):
                points[i, k] = births[used, k]
            used += 1
        elif n == fixed:
            continue
        else:
            i = min(fixed + int((pick - 1) * (n - fixed)), n - 1)
        x, y, t, found, barred = points[i, 0], points[i, 1], points[i, 2], 0, False
        for j in range(m):
            own[j], change[j] = 0, 0.0
        for a in range(_index(t - longest, t0, pt, nt), _index(t + longest, t0, pt, nt) + 1):
            for b in range(_index(y - radius, y0, py, ny), _index(y + radius, y0, py, ny) + 1):
                for c in range(_index(x - radius, x0, px, nx), _index(x + radius, x0, px, nx) + 1):
                    k = heads[(a * ny + b) * nx + c]
                    while k >= 0:
                        square, lag = (points[k, 0] - x) ** 2 + (points[k, 1] - y) ** 2, abs(points[k, 2] - t)
                        near[found] = k
                        found += (square <= widest) & (lag <= longest) & (k != i)
                        work += 1
                        k = links[k, 0]
        work += found * m
        for place in range(found):
            k = near[place]
            square, lag = (points[k, 0] - x) ** 2 + (points[k, 1] - y) ** 2, abs(points[k, 2] - t)
            barred |= (square <= squares[m]) & (lag <= lags[m])
            for j in range(m):
                inside = (square <= squares[j]) & (lag <= lags[j])
                own[j] += inside
                change[j] += inside * min(max(saturation[j] - neighbours[k, j] + (not birth), 0.0), 1.0)
        if barred and birth and n >= fixed:
            continue
        log_ratio = log_mass
        for j in range(m):
            change[j] = own[j] if saturation[j] == np.inf else change[j] + min(saturation[j], own[j])
            log_ratio += log_gamma[j] * change[j]
        if not force:
            ratio = np.exp(log_ratio) / (n - fixed + birth)
            if not (rng.random() < ratio if birth else rng.random() * ratio < 1):
                continue
        sign = 1 if birth else -1
        for place in range(found):
            k = near[place]
            square, lag = (points[k, 0] - x) ** 2 + (points[k, 1] - y) ** 2, abs(points[k, 2] - t)
            for j in range(m):
                neighbours[k, j] += sign * ((square <= squares[j]) & (lag <= lags[j]))
        for j in range(m):
            sums[j] += sign * change[j]
            neighbours[i, j] = own[j]
        n += sign
        if birth:
            cell = (_index(t, t0, pt, nt) * ny + _index(y, y0, py, ny)) * nx + _index(x, x0, px, nx)
            links[i, 0], links[i, 1], heads[cell] = heads[cell], cell, i
            continue
        _redirect(links, heads, i, links[i, 0])
        if i != n:  # the last point fills the hole
            _redirect(links, heads, n, i)
            links[i, 0], links[i, 1] = links[n, 0], links[n, 1]
            for k in range(4):
                points[i, k] = points[n, k]
            for j in range(m):
                neighbours[i, j] = neighbours[n, j]
    tally[0], tally[1], tally[2] = n, used, work
    return done


@compiled()
def _redirect(links: np.ndarray, heads: np.ndarray, old: int, new: int) -> None:
    """Make whatever points at ``old`` point at ``new``."""
    k = heads[links[old, 1]]
    if k == old:
        heads[links[old, 1]] = new
        return
    while links[k, 0] != old:
        k = links[k, 0]
    links[k, 0] = new


@compiled()
def mean_factors(
    starts: np.ndarray,
    second: np.ndarray,
    distance: np.ndarray,
    records: np.ndarray,
    spans: np.ndarray,
    gains: np.ndarray,
    cylinders: np.ndarray,
    shares: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to ``out`` (places, records) the mean over moments of the interaction's factor, less one.

    The pairs of place p are ``starts[p]`` to ``starts[p + 1]``. Event e of ``records[e]`` reaches the
    moments ``spans[e, j]`` with cylinder j. ``cylinders`` has rows of radii, saturations and log γ, with
    the hard core last, and ``shares`` the cumulative weights of the moments.
    """
    m, last, count = cylinders.shape[1] - 1, len(shares) - 1, out.shape[1]
    own, gained = np.zeros((count, m + 1)), np.zeros((count, m + 1))
    since = np.zeros(count, np.int64)
    for place in range(len(starts) - 1):
        width = 2 * (m + 1) * (starts[place + 1] - starts[place])
        keys, kept = np.empty(width, np.int64), 0
        for record in range(count):
            since[record] = 0
            for j in range(m + 1):
                own[record, j], gained[record, j] = 0.0, 0.0
        for pair in range(starts[place], starts[place + 1]):
            e = second[pair]
            for j in range(m + 1):
                if distance[pair] > cylinders[0, j] or spans[e, j, 0] == spans[e, j, 1]:
                    continue
                for side in range(2):
                    if spans[e, j, side] == 0:
                        own[records[e], j] += 1
                        gained[records[e], j] += gains[e, j]
                    elif spans[e, j, side] < last:
                        keys[kept] = (
                            spans[e, j, side] * width + ((pair - starts[place]) * (m + 1) + j) * 2 + side
                        )
                        kept += 1
        keys[:kept].sort()
        for k in range(kept + count):
            moment, record, e, j, sign = last, k - kept, 0, 0, 0
            if k < kept:
                moment, code = divmod(keys[k], width)
                e, j, sign = (
                    second[starts[place] + code // 2 // (m + 1)],
                    code // 2 % (m + 1),
                    1 - 2 * (code % 2),
                )
                record = records[e]
            if moment > since[record]:
                level = -np.inf if own[record, m] else 0.0
                for c in range(m):
                    most = cylinders[1, c]
                    change = (
                        own[record, c] if most == np.inf else min(most, own[record, c]) + gained[record, c]
                    )
                    level += cylinders[2, c] * change
                if level:
                    out[place, record] += np.expm1(min(level, 60.0)) * (
                        shares[moment] - shares[since[record]]
                    )
                since[record] = moment
            own[record, j] += sign
            gained[record, j] += sign * gains[e, j]
