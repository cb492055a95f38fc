"""Birth-death Metropolis–Hastings simulation of a Geyer process, with a run length that is checked."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geostpp import limits, progress
from geostpp.data.events import Events
from geostpp.errors import GeostppError
from geostpp.geometry.neighbours import TIE
from geostpp.models.geyer import _kernels
from geostpp.models.geyer.interaction import Interaction
from geostpp.numerics import chains
from geostpp.numerics.replicates import stream
from geostpp.numerics.threads import side_by_side

_CHAINS = 4
_READINGS = 128
"""Of each pilot chain in each round."""
_RECORDS = 16
"""Kept from each pilot chain."""
_BLOCK = 250_000
_CROWD = 20
"""So many times the usual number of events is an explosion."""
_WORK, _WORK_PER_EVENT = 500_000_000, 50_000
"""What one pilot chain may spend, in comparisons of two points."""
NO_EVENTS = Events(np.empty((0, 2)), np.empty(0))


class Births(NamedTuple):
    """The trend: its integral, a box (2, 3) in x, y and t that holds it, and a sampler.

    ``draw`` gives about as many independent events as it is asked for, in random order.
    """

    mass: float
    box: np.ndarray
    draw: Callable[[int, np.random.Generator], Events]


class PilotRun(NamedTuple):
    """What chains from an empty and from a crowded start showed.

    ``trace`` has rows of chain, step and events. ``records`` are states from after the first ``steps``.
    """

    steps: int
    r_hat: float
    effective: float
    trace: np.ndarray
    records: list[Events]

    @property
    def converged(self) -> bool:
        return chains.have_mixed(self.r_hat, self.effective)

    @property
    def note(self) -> str:
        figures = f"R-hat {self.r_hat:.2f}, {self.effective:,.0f} effective draws"
        if self.converged:
            return f"chains from an empty and a crowded start agree after {self.steps:,} steps ({figures})"
        return (
            f"the simulation had not settled after {self.steps:,} steps ({figures}), so its records may "
            "differ from the model's; use lower saturations or smaller scales"
        )


@dataclass(frozen=True, eq=False)
class BirthDeathChain:
    """The process given ``past``, which stays fixed. ``usual`` is about how many events to expect.

    Births are proposed from the trend, so only its integral enters the Hastings ratio. ``snap`` turns times
    into those that the interaction sees.
    """

    interaction: Interaction
    log_gamma: np.ndarray
    births: Births
    usual: float
    snap: Callable[[np.ndarray], np.ndarray] = np.asarray
    past: Events = NO_EVENTS
    seed: int = 0

    def __post_init__(self) -> None:
        attracting = np.flatnonzero(np.isinf(self.interaction.saturation) & (self.log_gamma > 0))
        if len(attracting) and not self.interaction.hard_km:
            raise GeostppError(
                f"the simulation explodes: gamma_{attracting[0] + 1} is above 1 and has no saturation, so "
                "events pile up without end; give that scale a saturation, or add a hard core"
            )
        needed = _CHAINS * self._room * (56.0 + 4 * len(self.interaction))
        limits.require_memory(
            needed, "the simulation", "simulate a shorter period, or one nearer the study's"
        )

    def run(self, rng: np.random.Generator, steps: int | None = None) -> Events:
        """Return a record in order of time, from a chain of its own, by default of the checked length."""
        steps = self.pilot.steps if steps is None else steps
        walk = _Walk(self, rng, 0)
        walk.advance(steps, 4 * self._budget + 10 * steps * _kernels.STEP_WORK)
        if walk.spent:
            raise self._explosion(walk.count)
        return walk.events()

    @cached_property
    def pilot(self) -> PilotRun:
        """Double the length of four chains until their second halves agree, or the work allowed is done."""
        size = max(self.usual, self.births.mass, 10)
        walks = [_Walk(self, stream(self.seed, 2, k), round(2 * size) * (k % 2)) for k in range(_CHAINS)]
        stride, done = math.ceil(50 * size / _READINGS), 0
        trace = [np.array([[k + 1, 0, walk.count] for k, walk in enumerate(walks)])]

        def watch(walk: _Walk) -> tuple[np.ndarray, list[Events]]:
            readings, records = [], []
            for reading in range(1, _READINGS + 1):
                walk.advance(stride, 3 * self._budget, _READINGS - reading + 1)
                if walk.spent:
                    raise self._explosion(walk.count)
                readings.append([walk.count, *walk.state.sums.round(6)])
                if not reading % (_READINGS // _RECORDS):
                    records.append(walk.events())
            return np.array(readings), records

        with progress.task("Choosing the run length", 1) as advance:
            while True:
                readings, records = zip(*side_by_side(watch, walks), strict=True)
                steps = done + stride * np.arange(1, _READINGS + 1)
                trace += [
                    np.column_stack([np.full(_READINGS, k + 1), steps, each[:, 0]])
                    for k, each in enumerate(readings)
                ]
                if done:
                    figures = chains.diagnose(np.array(readings))
                    if chains.have_mixed(*figures) or 2 * max(w.state.tally[2] for w in walks) > self._budget:
                        break
                done = int(steps[-1])
                stride = done // _READINGS
            advance()
        rows = np.vstack(trace).astype(np.int64)
        pilot = PilotRun(
            done, *figures, rows[rows[:, 0].argsort(kind="stable")], list(itertools.chain(*records))
        )
        if not pilot.converged and (most := max(walk.count for walk in walks)) > 4 * size:
            raise self._explosion(most)
        return pilot

    @property
    def _room(self) -> int:
        return len(self.past) + math.ceil(max(_CROWD * self.usual, 4 * self.births.mass)) + 500

    @property
    def _budget(self) -> int:
        return int(_WORK + _WORK_PER_EVENT * max(self.usual, self.births.mass))

    def _explosion(self, count: int) -> GeostppError:
        return GeostppError(
            f"the simulation explodes: it was stopped with {count:,} events crowding together, where about "
            f"{self.usual:,.0f} would be usual; the fitted attraction feeds on itself, so fit again with "
            "lower saturations, smaller scales, a hard core, or a trend that explains more of the clustering"
        )

    @cached_property
    def _rules(self) -> _kernels.BirthDeathRules:
        """Cells are as large as the largest cylinder, or larger if they would be mostly empty."""
        each, (low, high) = self.interaction, self.births.box
        radii, lags = np.append(each.r_km, each.hard_km) + TIE, np.append(each.lag_days, each.hard_days) + TIE
        shape = np.clip((high - low) / [radii.max(), radii.max(), lags.max()], 1, 1e6)
        while shape.astype(np.int64).prod() > 4 * (self.usual + len(self.past)) + 8:
            shape = np.maximum(shape / 1.1, 1)
        shape, squares = shape.astype(np.int64), radii**2
        squares[-1] = squares[-1] if each.hard_km else -1
        log_mass = math.log(self.births.mass) if self.births.mass else -math.inf
        log_gamma = np.array(self.log_gamma, float)
        return _kernels.BirthDeathRules(
            squares,
            lags,
            each.saturation,
            log_gamma,
            log_mass,
            len(self.past),
            low,
            shape / (high - low),
            shape,
        )


class _Walk:
    """One chain's state, begun with about ``start`` events from the trend."""

    def __init__(self, chain: BirthDeathChain, rng: np.random.Generator, start: int) -> None:
        self._chain, self._rng, self.spent = chain, rng, False
        room, cylinders = chain._room, len(chain.interaction)
        self.state = _kernels.BirthDeathState(
            np.empty((room, 4)),
            np.empty((room, cylinders), np.int32),
            np.empty((room, 2), np.int32),
            np.full(chain._rules.shape.prod(), -1, np.int32),
            np.empty(room, np.int32),
            np.zeros(3, np.int64),
            np.zeros(cylinders),
        )
        for events in (chain.past, self._draw(start) if start else NO_EVENTS):
            self._load(events)
            _kernels.advance(chain._rules, self.state, self._births, len(events), True, 2**62, rng)
        self.state.tally[2] = 0

    @property
    def count(self) -> int:
        return int(self.state.tally[0]) - len(self._chain.past)

    def events(self) -> Events:
        points = self.state.points[len(self._chain.past) : self.state.tally[0]]
        order = points[:, 3].argsort()
        return Events(points[order, :2], points[order, 3])

    def advance(self, steps: int, most_work: int, times: int = 1) -> None:
        """Take steps, with births for ``times`` as many. ``spent`` tells if room or work ran out."""
        chain, tally, wanted = self._chain, self.state.tally, min(int(0.52 * steps * times) + 200, _BLOCK)
        while steps and chain.births.mass and not self.spent:
            if tally[1] == len(self._births):
                self._load(self._draw(wanted))
            steps -= _kernels.advance(
                chain._rules, self.state, self._births, steps, False, most_work, self._rng
            )
            self.spent = tally[0] == len(self.state.points) or tally[2] >= most_work

    def _draw(self, count: int) -> Events:
        births = self._chain.births
        return births.draw(count, self._rng) if births.mass else NO_EVENTS

    def _load(self, events: Events) -> None:
        self._births = np.ascontiguousarray(
            np.column_stack([events.xy, self._chain.snap(events.t), events.t])
        )
        self.state.tally[1] = 0
