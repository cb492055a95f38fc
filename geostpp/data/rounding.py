"""Positions that were rounded to a grid, or given as the code of a cell or an area.

Events piled on the nodes of a grid would pass for clusters. A study therefore puts each at a random point of
its square, once, and every model, summary, check and score works from those points.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely

from geostpp.data.events import Events
from geostpp.data.window import Window
from geostpp.errors import InputError, warn
from geostpp.numerics.replicates import stream
from geostpp.records import record, renamed
from geostpp.units import Distance, kilometres

SLIVER = 0.25
"""The share of a cell or an area below which its ground is too small to take all its events."""

_SPACINGS = tuple(lead * 10.0**power for power in range(2, -3, -1) for lead in (5, 2, 1))
_PHASES = 1000
_SAMPLE = 20_000
"""Events in which a grid is looked for."""
_CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


@record("rounding_grid")
@dataclass(frozen=True, eq=False)
class RoundingGrid:
    """Squares, or rectangles, whose two ``sides`` (2, 2) are vectors in kilometres.

    With a ``node``, the grid runs along the axes, and a position is rounded if its coordinate ``axis`` is on
    a line: agencies often nudge repeated positions along the other. With ``sites``, it is rounded if it lies
    whole steps from the nearest of those; and if the grid is ``whole``, all are rounded once most do.
    With neither, every position is the centre of its square.
    """

    sides: np.ndarray
    node: np.ndarray | None = None
    axis: int = 0
    sites: np.ndarray | None = None
    whole: bool = False

    @property
    def km(self) -> float:
        return float(f"{np.hypot(*self.sides.T).max():.3g}")

    def centres(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Tell which positions are rounded, and return the centres of their squares."""
        if self.node is not None:
            spacing = self.sides[0, 0]
            on = _phases(xy[:, self.axis], spacing) == _phases(self.node[self.axis], spacing)
            return on, np.round((xy[on] - self.node) / spacing) * spacing + self.node
        on = np.ones(len(xy), bool)
        if self.sites is not None:
            on = _whole_steps(xy - self.sites[_nearest(self.sites, xy, 1)[:, 0]], self.sides)
            on |= self.whole and 2 * on.sum() >= len(on)
        return on, xy[on]


@record("rounding", upgrades=[lambda fields: renamed(fields, _grid="grid", _off="declined")])
@dataclass(frozen=True, eq=False)
class Rounding:
    """How well the positions of a study are known: a ``share`` of them only to about ``km``, 0 if exact."""

    km: float = 0.0
    share: float = 0.0
    grid: RoundingGrid | None = None
    declined: bool = False
    """Whether the user asked for the positions as they were recorded."""

    def jitter(self, events: Events, window: Window) -> Events:
        """Put each rounded event anywhere in its square and the window, the same way every time."""
        if self.grid is None or not len(events):
            return events
        free = np.flatnonzero(_exact(events))
        on, centres = self.grid.centres(events.xy[free])
        xy, squares = events.xy.copy(), np.full((len(events), 2), np.nan)
        xy[free[on]] = _scatter(xy[free[on]], centres, self.grid.sides, window)
        squares[free[on]] = centres
        return replace(events, xy=xy, squares=squares)


def find_rounding(events: Events, window: Window, rounding: Distance) -> tuple[Rounding, list[str]]:
    """Return how well the positions are known, with notes. ``rounding`` is "auto", "none" or a distance."""
    notes = []
    choice, exact = rounding.strip().lower() if isinstance(rounding, str) else rounding, _exact(events)
    km = share = 0.0
    if events.place_km is not None and not exact.all():
        coarse = np.quantile(events.place_km[~exact], 0.9, method="higher")
        km = min(_SPACINGS, key=lambda each: abs(math.log(each / coarse)))
        share = float(np.mean(~exact & (events.place_km > coarse / 1.5)))
        notes.append(
            f"{np.mean(~exact):.0%} of the events are known only to a cell or an area, up to about {km:g} km "
            "across, so each of those was put at a random point of it"
        )
    grid = find_grid(events.xy[exact], window) if choice == "auto" else _stated(choice, window)
    if grid is not None:
        on = float(grid.centres(events.xy[exact])[0].sum() / len(events))
        km, share = grid.km if on >= share else km, share + on
        note = (
            f"{on:.0%} of the positions are rounded to a grid of {grid.km:g} km, so each of those events was "
            "put at a random point of its square"
        )
        hint = "; to keep them as recorded, give --rounding none (rounding='none' in Python)"
        notes.append(warn(note + hint) if choice == "auto" else note)
    return Rounding(km, share, grid, choice != "auto" and grid is None), notes


def _exact(events: Events) -> np.ndarray:
    """Tell which events came as coordinates, and not as codes."""
    return np.ones(len(events), bool) if events.place_km is None else events.place_km == 0


def _stated(choice: Distance, window: Window) -> RoundingGrid | None:
    try:
        side = 0.0 if choice == "none" else kilometres(choice, "rounding", zero=True)
    except InputError:
        raise InputError(
            f"rounding must be auto, none or the side of the squares, such as 2km; got {choice!r}"
        ) from None
    if side > window.diameter:
        raise InputError(
            f"a rounding of {side:g} km is wider than the window, which is {window.diameter:,.4g} km across; "
            "give it with its unit, such as 100m"
        )
    return RoundingGrid(side * np.eye(2)) if side else None


def find_grid(xy: np.ndarray, window: Window) -> RoundingGrid | None:
    """Return a grid on whose nodes many positions are piled."""
    if len(xy) < 20:
        return None
    sites, counts = np.unique(xy[:: 1 + len(xy) // _SAMPLE], axis=0, return_counts=True)
    scale = math.sqrt(window.area)
    upright, turned = _round_grid(sites, scale), _turned_grid(sites, counts, scale)
    # A grid of 3 km also lies on one of 1 km.
    if upright is None or (turned is not None and turned.km > 1.2 * upright.km):
        return turned
    # Events that hardly ever share a node make no false clusters, and may be a regular pattern.
    centres = upright.centres(xy)[1]
    return upright if len(np.unique(centres @ [1, 1j])) <= 0.95 * len(centres) else None


def _phases(values: np.ndarray, spacing: float) -> np.ndarray:
    return np.round(values / spacing * _PHASES).astype(np.int64) % _PHASES


def _round_grid(sites: np.ndarray, scale: float) -> RoundingGrid | None:
    """Look for a grid along the axes, of a round spacing, that holds a tenth of the sites."""
    for spacing in (each for each in _SPACINGS if scale / 300 <= each <= scale / 8):
        phases = _phases(sites, spacing)
        axis = max((0, 1), key=lambda each: np.bincount(phases[:, each]).max())
        counts = np.bincount(phases[:, axis], minlength=_PHASES)
        on = phases[:, axis] == counts.argmax()
        lines = len(np.unique(np.round(sites[on, axis] / spacing * _PHASES)))
        if on.mean() >= 0.1 and lines >= 6 and on.sum() >= 3 * np.sort(counts)[-2] + 10:
            node = np.array([np.bincount(column).argmax() for column in phases[on].T])
            return RoundingGrid(spacing * np.eye(2), node * spacing / _PHASES, axis)
    return None


def _turned_grid(sites: np.ndarray, counts: np.ndarray, scale: float) -> RoundingGrid | None:
    """Look among the sites of several events for a grid of any step and direction, as of rounded degrees."""
    busy = sites[counts > 1]
    if len(busy) < 12 or counts[counts > 1].sum() < 0.1 * counts.sum():
        return None
    offsets = (busy[_nearest(busy, busy, 9)[:, 1:]] - busy[:, None]) @ np.array([1, 1j])
    lengths = np.abs(offsets[:, 0])
    shortest = offsets[np.argsort(lengths)[len(busy) // 10], 0]
    alike = offsets[np.abs(offsets / shortest - 1) < 0.1]
    first = complex(np.median(alike.real), np.median(alike.imag))
    across = np.abs((offsets / first).imag)
    if not len(across := across[across > 0.5]):
        return None
    second = 1j * first * np.median(across[across < 1.1 * np.quantile(across, 0.1)])
    sides = np.array([[first.real, first.imag], [second.real, second.imag]])
    steps = np.column_stack([offsets[:, 0].real, offsets[:, 0].imag])
    if not scale / 300 <= abs(first) <= scale / 3 or _whole_steps(steps, sides).mean() < 0.8:
        return None
    # A projection bends a grid, so a lone site far from the busy ones may seem to be off it.
    partial = RoundingGrid(sides, sites=busy)
    lone = partial.centres(sites[counts == 1])[0]
    return replace(partial, whole=bool(2 * lone.sum() >= len(lone)))


def _nearest(sites: np.ndarray, xy: np.ndarray, count: int) -> np.ndarray:
    from scipy.spatial import KDTree  # slow to load

    return np.asarray(KDTree(sites).query(xy, range(1, count + 1))[1])


def _whole_steps(offsets: np.ndarray, sides: np.ndarray) -> np.ndarray:
    steps = offsets @ np.linalg.inv(sides)
    return (np.abs(steps - steps.round()) < 0.05).all(axis=1)


def _scatter(xy: np.ndarray, centres: np.ndarray, sides: np.ndarray, window: Window) -> np.ndarray:
    """Sample by rejection. An event's point depends on the events before it, and never on later ones."""
    nodes, node = np.unique(centres @ [1, 1j], return_inverse=True)
    squares = shapely.polygons(np.column_stack([nodes.real, nodes.imag])[:, None] + _CORNERS @ sides)
    growth = np.sqrt(shapely.area(widen_slivers(squares, window.geometry)) / shapely.area(squares))[node]
    result, todo = xy.copy(), np.arange(len(xy))
    for turn in range(1000):
        if not len(todo):
            break
        trial = centres[todo] + growth[todo, None] * (stream(0, turn).random((len(todo), 2)) - 0.5) @ sides
        inside = window.contains(trial)
        result[todo[inside]], todo = trial[inside], todo[~inside]
    return result


def widen_slivers(cells: np.ndarray, ground: shapely.Geometry | np.ndarray) -> np.ndarray:
    """Widen each cell that has only a sliver of ground, until it holds as much as a whole cell would.

    ``ground`` is one polygon, or one for each cell.
    """
    shapely.prepare(ground)
    ground = np.broadcast_to(np.asarray(ground, dtype=object), cells.shape)
    wanted, result = np.minimum(shapely.area(cells), shapely.area(ground)), cells.copy()
    todo, reach, enough = np.flatnonzero(~shapely.covers(ground, cells)), np.sqrt(wanted) / 4, SLIVER
    while len(todo):
        todo = todo[shapely.area(shapely.intersection(result[todo], ground[todo])) < enough * wanted[todo]]
        result[todo] = shapely.buffer(cells[todo], reach[todo], join_style="mitre")
        reach, enough = 1.5 * reach, 0.999
    return result
