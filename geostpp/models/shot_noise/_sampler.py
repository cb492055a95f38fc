"""Metropolis-Hastings birth, death, move, split and merge of the mothers with offspring among the events.

``events`` is (x, y, day, low, high), in order of day; rows low[i] to high[i] are those that could share a
mother with event i. ``law`` is (sigma, delta, chi, in_time, in_space, west, south, spacing): a mother of day
s at y expects in_time[s] · in_space(y) observed offspring, the last given on a lattice. ``state`` is (label,
size, mothers). A mother lives in the row of one of her offspring, as x, y, day and expected offspring, and
``label`` holds that row for every event. So no step looks beyond the rows low[i] to high[i].
"""

import math

import numpy as np

from geostpp.numerics.compiled import compiled

_FAR = 50.0
"""An exponent beyond which the Gaussian kernel counts as zero."""


@compiled()
def _expected(law: tuple, x: float, y: float, day: int) -> float:
    _, _, _, in_time, in_space, west, south, spacing = law
    u, v = (x - west) / spacing, (y - south) / spacing
    if not (0 <= u < in_space.shape[1] - 1 and 0 <= v < in_space.shape[0] - 1):
        return 0.0
    column, row = int(u), int(v)
    u, v = u - column, v - row
    below = (1 - u) * in_space[row, column] + u * in_space[row, column + 1]
    above = (1 - u) * in_space[row + 1, column] + u * in_space[row + 1, column + 1]
    return in_time[day] * ((1 - v) * below + v * above)


@compiled()
def _pick(weights: np.ndarray, target: float) -> int:
    last = 0
    for index in range(len(weights)):
        if weights[index] > 0:
            last = index
            target -= weights[index]
            if target < 0:
                break
    return last


@compiled()
def _propose(
    events: tuple, law: tuple, cluster: np.ndarray, out: np.ndarray, rng: np.random.Generator
) -> float:
    """Draw a mother for some events in proportion to the kernel; return the log of its integral."""
    x, y, day = events[0], events[1], events[2]
    sigma, delta, chi = law[0], law[1], law[2]
    count, first, last = len(cluster), day[cluster[0]], day[cluster[-1]]
    if last - first >= len(chi):
        return -math.inf
    east = north = squares = 0.0
    for k in cluster:
        east += x[k] / count
        north += y[k] / count
    for k in cluster:
        squares += (x[k] - east) ** 2 + (y[k] - north) ** 2
    weights, scale, total = np.ones(len(chi) - (last - first)), 0.0, 1.0
    for k in cluster:
        before, total = total, 0.0
        for back in range(len(weights)):
            weights[back] *= chi[day[k] - first + back] / before
            total += weights[back]
        if total == 0:
            return -math.inf
        scale += math.log(total)
    born = first - _pick(weights, rng.random() * total)
    out[0] = east + sigma / math.sqrt(count) * rng.standard_normal()
    out[1] = north + sigma / math.sqrt(count) * rng.standard_normal()
    out[2] = born
    out[3] = _expected(law, out[0], out[1], born)
    crowding = (count - 1) * math.log(delta / (2 * math.pi * sigma**2)) - math.log(count)
    return crowding - squares / (2 * sigma**2) + scale


@compiled()
def _members(label: np.ndarray, low: int, high: int, one: int, other: int, out: np.ndarray) -> np.ndarray:
    count = 0
    for k in range(low, high):
        if label[k] == one or label[k] == other:
            out[count] = k
            count += 1
    return out[:count]


@compiled()
def _set_mother(state: tuple, cluster: np.ndarray, mother: np.ndarray) -> None:
    label, size, mothers = state
    for k in cluster:
        label[k], size[k] = cluster[0], 0
    size[cluster[0]] = len(cluster)
    for column in range(4):
        mothers[cluster[0], column] = mother[column]


@compiled()
def _reassign(i: int, events: tuple, law: tuple, state: tuple, work: tuple, rng: np.random.Generator) -> None:
    """Give an event to a mother or to a newborn one. A mother who loses her last offspring dies."""
    x, y, day, low, high = events
    sigma, delta, chi = law[0], law[1], law[2]
    label, size, mothers = state
    weights, rows, fresh = work[0], work[1], work[2][0]
    own = label[i]
    size[own] -= 1
    if size[own] == 0:
        for column in range(4):
            fresh[column] = mothers[i, column]
    else:
        if own == i:
            label[i] = -1
            _set_mother(state, _members(label, low[i], high[i], i, i, rows[0]), mothers[i])
            size[i] = 0
        born = day[i] - _pick(chi, rng.random())
        fresh[0] = x[i] + sigma * rng.standard_normal()
        fresh[1] = y[i] + sigma * rng.standard_normal()
        fresh[2] = born
        fresh[3] = _expected(law, fresh[0], fresh[1], born)
    weights[0] = total = math.exp(-fresh[3])
    rows[0, 0], count = i, 1
    peak, rate = delta / (2 * math.pi * sigma**2), 0.5 / sigma**2
    for k in range(low[i], high[i]):
        if size[k] > 0:
            exponent = rate * ((x[i] - mothers[k, 0]) ** 2 + (y[i] - mothers[k, 1]) ** 2)
            lag = day[i] - int(mothers[k, 2])
            if exponent < _FAR + fresh[3] and 0 <= lag < len(chi):
                weights[count], rows[0, count] = peak * chi[lag] * math.exp(-exponent), k
                total += weights[count]
                count += 1
    chosen = rows[0, _pick(weights[:count], rng.random() * total)]
    label[i] = chosen
    size[chosen] += 1
    if chosen == i:
        for column in range(4):
            mothers[i, column] = fresh[column]


@compiled()
def _split_or_merge(
    i: int, events: tuple, law: tuple, state: tuple, work: tuple, rng: np.random.Generator
) -> None:
    """Part an event from a neighbour's cluster, or join their clusters.

    One event at a time cannot found a cluster where every mother expects dozens of offspring.
    """
    x, y, day, low, high = events
    label, _, mothers = state
    weights, rows, fresh = work
    variance, total = law[0] ** 2, 0.0
    for k in range(low[i], high[i]):
        exponent = ((x[i] - x[k]) ** 2 + (y[i] - y[k]) ** 2) / (8 * variance)
        weights[k - low[i]] = math.exp(-exponent) if exponent < 8 and k != i else 0.0
        total += weights[k - low[i]]
    if total == 0:
        return
    j = low[i] + _pick(weights[: high[i] - low[i]], rng.random() * total)
    splitting = label[i] == label[j]
    both = _members(label, min(low[i], low[j]), max(high[i], high[j]), label[i], label[j], rows[0])
    whole = _propose(events, law, both, fresh[0], rng)
    if whole == -math.inf:
        return
    ours = theirs = 0
    chance = 0.0
    for k in both:
        stays = k == i
        if k != i and k != j:
            nearer = (x[k] - x[j]) ** 2 + (y[k] - y[j]) ** 2 - (x[k] - x[i]) ** 2 - (y[k] - y[i]) ** 2
            odds = (ours + 1) / (theirs + 1) * math.exp(min(max(nearer / (4 * variance), -20.0), 20.0))
            odds *= (1 + abs(day[k] - day[j])) / (1 + abs(day[k] - day[i]))
            stays = rng.random() * (1 + odds) < odds if splitting else label[k] == label[i]
            chance += math.log((odds if stays else 1.0) / (1 + odds))
        if stays:
            rows[1, ours] = k
            ours += 1
        else:
            rows[2, theirs] = k
            theirs += 1
    one, other = rows[1][:ours], rows[2][:theirs]
    gain = _propose(events, law, one, fresh[1], rng) + _propose(events, law, other, fresh[2], rng)
    gain -= whole + chance
    bar = math.log(1 - rng.random())
    if splitting:
        if bar < gain - fresh[1, 3] - fresh[2, 3] + mothers[label[i], 3]:
            _set_mother(state, one, fresh[1])
            _set_mother(state, other, fresh[2])
    elif bar < mothers[label[i], 3] + mothers[label[j], 3] - fresh[0, 3] - gain:
        _set_mother(state, both, fresh[0])


@compiled()
def _random_walk(
    events: tuple, law: tuple, cluster: np.ndarray, mother: np.ndarray, rng: np.random.Generator
) -> None:
    """Take random steps. A mother who would expect many more offspring than she has sits far from them."""
    x, y, day = events[0], events[1], events[2]
    sigma, chi = law[0], law[2]
    for _ in range(3):
        step = 2 * rng.random() * sigma / math.sqrt(len(cluster))
        east, north = mother[0] + step * rng.standard_normal(), mother[1] + step * rng.standard_normal()
        old = int(mother[2])
        born = old + math.floor(2 * rng.random() - 0.5)
        if born > day[cluster[0]] or day[cluster[-1]] - born >= len(chi):
            continue
        expected = _expected(law, east, north, born)
        squares, odds = 0.0, 1.0
        for k in cluster:
            squares += (x[k] - east) ** 2 + (y[k] - north) ** 2
            squares -= (x[k] - mother[0]) ** 2 + (y[k] - mother[1]) ** 2
            odds *= chi[day[k] - born] / chi[day[k] - old]
        if rng.random() < odds * math.exp(mother[3] - expected - squares / (2 * sigma**2)):
            mother[0], mother[1], mother[2], mother[3] = east, north, born, expected


@compiled()
def sweep(events: tuple, law: tuple, state: tuple, count: int, rng: np.random.Generator) -> None:
    """Visit every event and then every mother, ``count`` times."""
    low, high = events[3], events[4]
    label, size, mothers = state
    work = np.empty(len(label) + 1), np.empty((3, len(label) + 1), np.int64), np.empty((3, 4))
    fresh = work[2][0]
    for i in range(len(label)):
        if size[i] > 0:
            mothers[i, 3] = _expected(law, mothers[i, 0], mothers[i, 1], int(mothers[i, 2]))
    for _ in range(count):
        for i in range(len(label)):
            _reassign(i, events, law, state, work, rng)
            if rng.random() < 0.5:
                _split_or_merge(i, events, law, state, work, rng)
        for i in range(len(label)):
            if size[i] > 0:
                cluster = _members(label, low[i], high[i], i, i, work[1][0])
                possible = _propose(events, law, cluster, fresh, rng) > -math.inf
                if possible and math.log(1 - rng.random()) < mothers[i, 3] - fresh[3]:
                    for column in range(4):
                        mothers[i, column] = fresh[column]
                _random_walk(events, law, cluster, mothers[i], rng)
