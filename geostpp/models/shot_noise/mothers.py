"""The mother points given the events.

Those with offspring among the events, the fertile, are sampled by MCMC. Given the events the barren are a
Poisson process of intensity exp(−expected offspring) ÷ δ, independent of the fertile, and need no chain.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geostpp.models.shot_noise import _sampler
from geostpp.models.shot_noise.sheet import Sheet
from geostpp.numerics.chains import diagnose, have_mixed
from geostpp.numerics.replicates import share, stream

CHAINS = 4
_KEPT = 250
"""Draws kept from each chain."""
_LEAST_VISITS, _MOST_VISITS = 200, 40_000
"""Visits to events between draws. Chains that have not mixed go on with four times as many."""


class Mothers(NamedTuple):
    """Positions (n, 2) in kilometres, and days since 1970."""

    xy: np.ndarray
    day: np.ndarray


@dataclass(frozen=True, eq=False)
class Law:
    """The model over the days that were watched.

    ``mass`` is λ₁ integrated around each node of the sheet. ``rate`` is λ₂ on the days from ``first``, times
    the share of each that was observed.
    """

    sigma: float
    delta: float
    chi: np.ndarray
    sheet: Sheet
    mass: np.ndarray
    first: int
    rate: np.ndarray

    @property
    def origin(self) -> int:
        """The first day whose mothers can have offspring on a watched day."""
        return self.first - len(self.chi) + 1

    @property
    def end(self) -> int:
        return self.first + len(self.rate)

    @cached_property
    def reach(self) -> np.ndarray:
        """The convolution of λ₁ with the spatial kernel, per km², at the nodes."""
        return self.sheet.spread(self.mass, self.sigma, 1 / 3) / self.sheet.spacing**2

    @cached_property
    def load(self) -> np.ndarray:
        """For each day from ``origin``, a mother's expected observed offspring divided by ``reach``."""
        return self.delta * np.convolve(self.rate, self.chi[::-1])

    @cached_property
    def _pooled_reach(self) -> tuple[np.ndarray, np.ndarray]:
        return _pool(self.reach)

    def varied(self, sigma: float, delta: float, chi: np.ndarray) -> "Law":
        """Return the law at other parameters, without convolving again if σ is the same."""
        law = replace(self, sigma=sigma, delta=delta, chi=chi)
        if sigma == self.sigma:
            vars(law).update(reach=self.reach, _pooled_reach=self._pooled_reach)
        return law

    def mean_fertile(self) -> float:
        """Return the prior mean number of mothers with an observed offspring."""
        (reach, nodes), (load, days) = self._pooled_reach, _pool(self.load)
        return float(days @ -np.expm1(-np.outer(load, reach)) @ nodes) * self.sheet.spacing**2 / self.delta

    def load_on(self, day: np.ndarray) -> np.ndarray:
        return np.pad(self.load, 1)[(day - self.origin + 1).clip(0, len(self.load) + 1)]

    def expected(self, mothers: Mothers) -> np.ndarray:
        """Return the number of observed offspring that each mother expects."""
        return self.load_on(mothers.day) * (self.sheet.weights(mothers.xy) @ self.reach)

    def mean_mothers(self, days: int) -> float:
        """Return the prior mean number of mothers on the sheet in so many days."""
        return days * float(np.diff(self.sheet.corners, axis=0).prod()) / self.delta

    def barren(self, start: int, end: int, rng: np.random.Generator, copies: float = 1) -> Mothers:
        """Draw the mothers of some days that have no observed offspring, at ``copies`` times their rate."""
        count = rng.poisson(copies * self.mean_mothers(end - start))
        low, high = self.sheet.corners
        xy, day = rng.uniform(low, high, (count, 2)), rng.integers(start, end, count)
        kept = np.ones(count, bool)
        past = np.flatnonzero(day < self.end)
        kept[past] = rng.standard_exponential(len(past)) > self.expected(Mothers(xy[past], day[past]))
        return Mothers(xy[kept], day[kept])


def _pool(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and numbers of values in bins 5% wide, with one bin for all the very small."""
    top = values.max(initial=1e-300)
    bins = (-20 * np.log((values / top).clip(1e-5))).astype(np.int64)
    counts = np.bincount(bins)
    return np.bincount(bins, values)[counts > 0] / counts[counts > 0], counts[counts > 0].astype(float)


class Chain:
    """The fertile mothers of events in order of day, and which event is whose."""

    def __init__(self, law: Law, xy: np.ndarray, day: np.ndarray, rng: np.random.Generator) -> None:
        self.law, self.rng, self.xy, self.day = law, rng, xy, day
        since, memory = (day - law.origin).astype(np.int64), len(law.chi)
        low, high = np.searchsorted(since, since - memory + 1), np.searchsorted(since, since + memory)
        self._events = (xy[:, 0].astype(float), xy[:, 1].astype(float), since, low, high)
        self.place(Mothers(xy, day - int(np.argmax(law.chi))), np.arange(len(day)))

    def place(self, mothers: Mothers, parent: np.ndarray) -> None:
        """Set the state from each event's position among some mothers."""
        _, first, family = np.unique(parent, return_index=True, return_inverse=True)
        label = first[family].astype(np.int64)
        rows = np.column_stack([mothers.xy[parent], mothers.day[parent] - self.law.origin, 0.0 * parent])
        self._state = (label, np.bincount(label, minlength=len(label)), np.ascontiguousarray(rows))

    def sweep(self, count: int = 1) -> None:
        law, sheet = self.law, self.law.sheet
        lattice = (
            law.reach.reshape(sheet.shape),
            float(sheet.west),
            float(sheet.south),
            float(sheet.spacing),
        )
        terms = (float(law.sigma), float(law.delta), np.array(law.chi, float), law.load, *lattice)
        _sampler.sweep(self._events, terms, self._state, count, self.rng)

    def huddle(self) -> None:
        """Move to far too few families, the opposite of the start, so that agreement means something."""
        law = self.law
        self.law = replace(law, delta=law.delta * 1000, rate=law.rate / 1000)
        self.sweep(5)
        self.law = law

    @property
    def fertile(self) -> Mothers:
        rows = self._state[2][self._state[1] > 0]
        return Mothers(rows[:, :2], rows[:, 2].astype(np.int64) + self.law.origin)

    @property
    def parent(self) -> np.ndarray:
        """Each event's position among the fertile mothers."""
        label, size, _ = self._state
        return (np.cumsum(size > 0) - 1)[label]


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of the fertile mothers that can have offspring after the watched days, and their diagnostics."""

    law: Law
    draws: list[Mothers]
    r_hat: float
    effective: float

    @cached_property
    def pooled(self) -> Mothers:
        return join(self.draws)


def join(parts: list[Mothers]) -> Mothers:
    return Mothers(np.concatenate([each.xy for each in parts]), np.concatenate([each.day for each in parts]))


def start_chains(law: Law, xy: np.ndarray, day: np.ndarray, seed: int) -> list[Chain]:
    """Start half of the chains with a mother for every event, and half with too few."""
    chains = [Chain(law, xy, day, stream(seed, 1, number)) for number in range(CHAINS)]
    for chain in chains[1::2]:
        chain.huddle()
    return chains


def sample(law: Law, xy: np.ndarray, day: np.ndarray, seed: int) -> Posterior:
    """Run the chains until they agree on the number of fertile mothers and on their future offspring."""
    chains = start_chains(law, xy, day, seed)
    ahead = np.append(np.cumsum(law.chi[::-1])[::-1], 0)

    def run(job: tuple[Chain, int]) -> tuple[Chain, list[Mothers], np.ndarray]:
        chain, thinning = job
        chain.sweep(50 * thinning)
        draws, counts = [], []
        for _ in range(_KEPT):
            chain.sweep(thinning)
            found = chain.fertile
            alive = found.day > law.end - len(law.chi)
            draws.append(Mothers(found.xy[alive], found.day[alive]))
            counts.append(len(alive))
        pooled, owner = join(draws), np.repeat(np.arange(_KEPT), [len(each.day) for each in draws])
        offspring = ahead[law.end - pooled.day] * (law.sheet.weights(pooled.xy) @ law.reach)
        return chain, draws, np.column_stack([counts, np.bincount(owner, offspring, _KEPT)])

    events = max(len(day), 5)
    thinning = max(_LEAST_VISITS // events, 2)
    while True:
        runs = share(run, [(chain, thinning) for chain in chains])
        chains = [chain for chain, _, _ in runs]
        figures = diagnose(np.array([trace for _, _, trace in runs]))
        thinning *= 4
        if have_mixed(figures[0], figures[1] / 3) or thinning > max(_MOST_VISITS // events, 8):
            return Posterior(law, [draw for _, draws, _ in runs for draw in draws], *figures)
