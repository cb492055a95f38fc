"""MCMC for the mother points given the events, (37) of Møller and Diaz-Avalos (2008), and for σ, δ and ζ.

Only the mothers with offspring among the events, the fertile, are sampled. Given the events the barren are a
Poisson process of intensity exp(−expected offspring) ÷ δ, independent of the fertile, and need no chain.
The parameters are updated in turn with the fertile (Metropolis-within-Gibbs), with the barren integrated out:
kept in the state, their number would pin δ to within a fraction of its posterior spread.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from geostpp import progress
from geostpp.data.study import Study
from geostpp.errors import warn
from geostpp.geometry.grid import clip_grid
from geostpp.models.shot_noise import _sampler
from geostpp.models.shot_noise.background import Background
from geostpp.models.shot_noise.composite_likelihood import ShotNoiseEstimate
from geostpp.models.shot_noise.process import ShotNoiseProcess, largest_zeta, temporal_kernel
from geostpp.numerics.chains import diagnose, have_mixed
from geostpp.numerics.replicates import share, stream
from geostpp.numerics.threads import few_threads

CHAINS = 4
_KEPT = 250
"""Draws kept from each chain."""
_LEAST_VISITS, _MOST_VISITS = 200, 40_000
"""Visits to events between draws. Chains that have not mixed go on with four times as many."""
_ROUND = 100
_BURN_IN, _LEAST, _MOST = 3, 5, 40
"""In rounds of updates of each chain."""
_REACH = 5.0
"""Standard deviations at which the kernel is cut, and by which the lattice extends beyond the window."""


@dataclass(frozen=True)
class KernelLattice:
    """Nodes ``spacing`` km apart, in rows from the south-west, on which to convolve with the kernel φ."""

    west: float
    south: float
    spacing: float
    shape: tuple[int, int]

    @classmethod
    def around(cls, bounds: tuple[float, ...], sigma: float, per_sigma: float, most: float) -> Self:
        """Lay ``per_sigma`` nodes to a standard deviation, or fewer if they would number over ``most``."""
        west, south, east, north = bounds
        width, height = east - west + 2 * _REACH * sigma, north - south + 2 * _REACH * sigma
        spacing = max(sigma / per_sigma, math.sqrt(width * height / most), max(width, height) / 2000)
        margin = _REACH * sigma + spacing
        shape = math.ceil(height / spacing) + 3, math.ceil(width / spacing) + 3
        return cls(west - margin, south - margin, spacing, shape)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def corners(self) -> np.ndarray:
        """The south-west and north-east nodes."""
        first = np.array([self.west, self.south])
        return np.array([first, first + self.spacing * (np.array(self.shape[::-1]) - 1)])

    def nearest(self, xy: np.ndarray) -> np.ndarray:
        """Return the number of the node nearest to each point."""
        column, row = np.rint(self._position(xy)).astype(np.int64).T
        return row * self.shape[1] + column

    def weights(self, xy: np.ndarray) -> sparse.csr_array:
        """Return the (points, nodes) matrix of bilinear interpolation. Its transpose deposits weights."""
        position = self._position(xy)
        corner = position.astype(np.int64)
        u, v = (position - corner).T
        width = self.shape[1]
        nodes = (corner[:, 1] * width + corner[:, 0])[:, None] + np.array([0, 1, width, width + 1])
        values = np.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        starts = np.arange(0, values.size + 1, 4)
        return sparse.csr_array((values.ravel(), nodes.ravel(), starts), shape=(len(xy), self.size))

    def spread(self, values: np.ndarray, sigma: float, blurred: float) -> np.ndarray:
        """Convolve (nodes, ...) with the kernel.

        ``blurred`` is the variance, in squared spacings, that the caller adds: 1/6 for each bilinear step
        and 1/12 for rounding to the nearest node.
        """
        variance = max((sigma / self.spacing) ** 2 - blurred, 1e-6)
        half = math.floor(_REACH * math.sqrt(variance))
        taps = np.exp(-(np.arange(half + 1) ** 2) / (2 * variance))
        taps = np.append(taps / (2 * taps.sum() - 1), 0).astype(values.dtype)
        down, across = (
            taps[np.abs(np.subtract.outer(np.arange(count), np.arange(count))).clip(max=half + 1)]
            for count in self.shape
        )
        partly = down @ values.reshape(self.shape[0], -1)
        if values.ndim == 1:
            return (partly @ across).ravel()
        return (across @ partly.reshape(*self.shape, -1)).reshape(values.shape)

    def _position(self, xy: np.ndarray) -> np.ndarray:
        return ((xy - [self.west, self.south]) / self.spacing).clip(0, np.array(self.shape[::-1]) - 1 - 1e-9)


class Mothers(NamedTuple):
    """Positions (n, 2) in kilometres, and days since 1970."""

    xy: np.ndarray
    day: np.ndarray


@dataclass(frozen=True, eq=False)
class MotherLaw:
    """The law of the mother points and of their offspring on the observed days.

    ``mass`` is λ₁ integrated around each node of the lattice. ``rate`` is λ₂ on the days from ``first``,
    times the share of each that was observed.
    """

    sigma: float
    delta: float
    chi: np.ndarray
    lattice: KernelLattice
    mass: np.ndarray
    first: int
    rate: np.ndarray

    @property
    def origin(self) -> int:
        """The first day whose mothers can have offspring on an observed day."""
        return self.first - len(self.chi) + 1

    @property
    def end(self) -> int:
        return self.first + len(self.rate)

    @cached_property
    def in_space(self) -> np.ndarray:
        """The convolution of λ₁ with the spatial kernel, per km², at the nodes."""
        return self.lattice.spread(self.mass, self.sigma, 1 / 3) / self.lattice.spacing**2

    @cached_property
    def in_time(self) -> np.ndarray:
        """For each day from ``origin``, a mother's expected observed offspring divided by ``in_space``."""
        return self.delta * np.convolve(self.rate, self.chi[::-1])

    @cached_property
    def _pooled_in_space(self) -> tuple[np.ndarray, np.ndarray]:
        return _pool(self.in_space)

    def varied(self, sigma: float, delta: float, chi: np.ndarray) -> "MotherLaw":
        """Return the law at other parameters, without convolving again if σ is the same."""
        law = replace(self, sigma=sigma, delta=delta, chi=chi)
        if sigma == self.sigma:
            vars(law).update(in_space=self.in_space, _pooled_in_space=self._pooled_in_space)
        return law

    def mean_fertile(self) -> float:
        """Return the prior mean number of mothers with an observed offspring."""
        (in_space, nodes), (in_time, days) = self._pooled_in_space, _pool(self.in_time)
        fertile = float(days @ -np.expm1(-np.outer(in_time, in_space)) @ nodes)
        return fertile * self.lattice.spacing**2 / self.delta

    def in_time_on(self, day: np.ndarray) -> np.ndarray:
        return np.pad(self.in_time, 1)[(day - self.origin + 1).clip(0, len(self.in_time) + 1)]

    def expected(self, mothers: Mothers) -> np.ndarray:
        """Return the number of observed offspring that each mother expects."""
        return self.in_time_on(mothers.day) * (self.lattice.weights(mothers.xy) @ self.in_space)

    def mean_mothers(self, days: int) -> float:
        """Return the prior mean number of mothers on the lattice in so many days."""
        return days * float(np.diff(self.lattice.corners, axis=0).prod()) / self.delta

    def barren(self, start: int, end: int, rng: np.random.Generator, copies: float = 1) -> Mothers:
        """Draw the mothers of some days that have no observed offspring, at ``copies`` times their rate."""
        count = rng.poisson(copies * self.mean_mothers(end - start))
        low, high = self.lattice.corners
        xy, day = rng.uniform(low, high, (count, 2)), rng.integers(start, end, count)
        kept = np.ones(count, bool)
        past = np.flatnonzero(day < self.end)
        kept[past] = rng.standard_exponential(len(past)) > self.expected(Mothers(xy[past], day[past]))
        return Mothers(xy[kept], day[kept])


def observe(
    background: Background, study: Study, process: ShotNoiseProcess, lattice: KernelLattice
) -> tuple[MotherLaw, np.ndarray, np.ndarray]:
    """Return the law over a study's period, and its events' places and days. Days with no λ₂ are unseen."""
    cells = clip_grid(study.window, *background.fine_lines(study.window, lattice.spacing))
    shares = np.nan_to_num(background.space(study.covariates, cells.xy) * cells.area)
    mass, first = lattice.weights(cells.xy).T @ shares, math.floor(study.period.start)
    rate = np.nan_to_num(background.daily(study.covariates, study.period, allow_nan=True))
    law = MotherLaw(process.sigma_km, process.delta, process.chi, lattice, mass, first, rate)
    day = np.floor(study.events.t).astype(np.int64)
    seen = rate[day - first] > 0
    return law, study.events.xy[seen], day[seen]


def _pool(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and numbers of values in bins 5% wide, with one bin for all the very small."""
    top = values.max(initial=1e-300)
    bins = (-20 * np.log((values / top).clip(1e-5))).astype(np.int64)
    counts = np.bincount(bins)
    return np.bincount(bins, values)[counts > 0] / counts[counts > 0], counts[counts > 0].astype(float)


class MotherChain:
    """The fertile mothers of events in order of day, and which event is whose."""

    def __init__(self, law: MotherLaw, xy: np.ndarray, day: np.ndarray, rng: np.random.Generator) -> None:
        self.law, self.rng, self.xy, self.day = law, rng, xy, day
        since, memory = (day - law.origin).astype(np.int64), len(law.chi)
        low, high = np.searchsorted(since, since - memory + 1), np.searchsorted(since, since + memory)
        self._events = (xy[:, 0].astype(float), xy[:, 1].astype(float), since, low, high)
        self.place(Mothers(xy, day - int(np.argmax(law.chi))), np.arange(len(day)))

    def place(self, mothers: Mothers, parent: np.ndarray) -> None:
        """Set the state from each event's position among some mothers."""
        _, first, cluster = np.unique(parent, return_index=True, return_inverse=True)
        label = first[cluster].astype(np.int64)
        rows = np.column_stack([mothers.xy[parent], mothers.day[parent] - self.law.origin, 0.0 * parent])
        self._state = (label, np.bincount(label, minlength=len(label)), np.ascontiguousarray(rows))

    def sweep(self, count: int = 1) -> None:
        law, nodes = self.law, self.law.lattice
        grid = law.in_space.reshape(nodes.shape), float(nodes.west), float(nodes.south), float(nodes.spacing)
        terms = (float(law.sigma), float(law.delta), np.array(law.chi, float), law.in_time, *grid)
        _sampler.sweep(self._events, terms, self._state, count, self.rng)

    def overmerge(self) -> None:
        """Merge into far too few clusters: an overdispersed start, opposite to one mother for each event."""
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
class MotherPosterior:
    """Draws of the fertile mothers that can have offspring after the observed days, and their diagnostics."""

    law: MotherLaw
    draws: list[Mothers]
    r_hat: float
    effective: float

    @cached_property
    def pooled(self) -> Mothers:
        return join(self.draws)


def join(parts: list[Mothers]) -> Mothers:
    return Mothers(np.concatenate([each.xy for each in parts]), np.concatenate([each.day for each in parts]))


def _start_chains(law: MotherLaw, xy: np.ndarray, day: np.ndarray, seed: int) -> list[MotherChain]:
    """Start half of the chains with a mother for every event, and half with too few."""
    chains = [MotherChain(law, xy, day, stream(seed, 1, number)) for number in range(CHAINS)]
    for chain in chains[1::2]:
        chain.overmerge()
    return chains


def sample_mothers(law: MotherLaw, xy: np.ndarray, day: np.ndarray, seed: int) -> MotherPosterior:
    """Run the chains until they agree on the number of fertile mothers and on their future offspring."""
    chains = _start_chains(law, xy, day, seed)
    ahead = np.append(np.cumsum(law.chi[::-1])[::-1], 0)

    def run(job: tuple[MotherChain, int]) -> tuple[MotherChain, list[Mothers], np.ndarray]:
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
        offspring = ahead[law.end - pooled.day] * (law.lattice.weights(pooled.xy) @ law.in_space)
        return chain, draws, np.column_stack([counts, np.bincount(owner, offspring, _KEPT)])

    events = max(len(day), 5)
    thinning = max(_LEAST_VISITS // events, 2)
    while True:
        runs = share(run, [(chain, thinning) for chain in chains])
        chains = [chain for chain, _, _ in runs]
        figures = diagnose(np.array([trace for _, _, trace in runs]))
        thinning *= 4
        if have_mixed(figures[0], figures[1] / 3) or thinning > max(_MOST_VISITS // events, 8):
            return MotherPosterior(law, [draw for _, draws, _ in runs for draw in draws], *figures)


@dataclass(frozen=True)
class UniformPrior:
    """Uniform in log σ, log δ and ζ between ``low`` and ``high``."""

    low: np.ndarray
    high: np.ndarray
    decay: str

    @classmethod
    def around(cls, law: MotherLaw, decay: str) -> "UniformPrior":
        low = [math.log(law.sigma / 10), math.log(law.delta / 1000), 0.0]
        high = [math.log(law.sigma * 3), math.log(law.delta * 1000), largest_zeta(decay, len(law.chi))]
        return cls(np.array(low), np.array(high), decay)


class ParameterChain:
    """Random-walk Metropolis updates of a chain's parameters, given which event is whose."""

    def __init__(self, chain: MotherChain, prior: UniformPrior, zeta: float) -> None:
        self.chain, self.prior = chain, prior
        self.point = np.array([math.log(chain.law.sigma), math.log(chain.law.delta), zeta])
        self.steps = np.array([3, 5, 3 * prior.high[2]]) / math.sqrt(len(chain.day) + 10)

    def update(self, tuning: float = 0.0) -> None:
        """Propose each parameter once. With ``tuning``, steps adapt, which is for the burn-in only."""
        chain, mothers, parent = self.chain, self.chain.fertile, self.chain.parent
        sizes = np.bincount(parent)
        centres = np.column_stack([np.bincount(parent, axis) / sizes for axis in chain.xy.T])
        squares = float(np.square(chain.xy - centres[parent]).sum())
        lags = np.bincount(chain.day - mothers.day[parent], minlength=len(chain.law.chi))
        # Mothers keep their offsets in units of σ, so that those with one offspring do not hold σ back.
        offsets = (mothers.xy - centres) / chain.law.sigma

        def placed(law: MotherLaw) -> Mothers:
            return Mothers(centres + law.sigma * offsets, mothers.day)

        def log_density(law: MotherLaw) -> float:
            with np.errstate(divide="ignore"):
                timing = lags[lags > 0] @ np.log(law.chi[lags > 0])
            crowding = (len(parent) - len(sizes)) * math.log(law.delta / law.sigma**2)
            void = law.expected(placed(law)).sum() + law.mean_fertile()
            return float(crowding - squares / (2 * law.sigma**2) + timing - void)

        current = log_density(chain.law)
        for index in np.flatnonzero(self.steps):
            point, accepted = self.point.copy(), False
            point[index] += self.steps[index] * chain.rng.standard_normal()
            if self.prior.low[index] < point[index] < self.prior.high[index]:
                law = self.law_at(point)
                proposed = log_density(law)
                if accepted := current - proposed < chain.rng.standard_exponential():
                    self.point, chain.law, current = point, law, proposed
            self.steps[index] *= math.exp(tuning * (accepted - 0.44))
        chain.place(placed(chain.law), parent)

    def law_at(self, point: np.ndarray) -> MotherLaw:
        chi = temporal_kernel(self.prior.decay, point[2], len(self.chain.law.chi))
        return self.chain.law.varied(math.exp(point[0]), math.exp(point[1]), chi)


def _sample_parameters(
    law: MotherLaw, xy: np.ndarray, day: np.ndarray, prior: UniformPrior, zeta: float, seed: int
) -> np.ndarray:
    """Return (chains, draws, 3) of σ, δ and ζ, once the chains have mixed or reached their limit."""
    samplers = [ParameterChain(chain, prior, zeta) for chain in _start_chains(law, xy, day, seed)]

    def run(job: tuple[ParameterChain, int]) -> tuple[ParameterChain, np.ndarray]:
        sampler, number = job
        trace = np.empty((_ROUND, 3))
        for row in trace:
            sampler.chain.sweep(2)
            sampler.update(0.3 / (number + 1) if number < _BURN_IN else 0.0)
            row[:] = sampler.point
        return sampler, trace

    rounds = []
    with few_threads():
        for number in progress.track(range(_BURN_IN + _MOST), "Sampling"):
            runs = share(run, [(sampler, number) for sampler in samplers])
            samplers = [sampler for sampler, _ in runs]
            rounds.append(np.array([trace for _, trace in runs]))
            if number + 1 >= _BURN_IN + _LEAST:
                draws = np.concatenate(rounds[max(_BURN_IN, number // 4) :], axis=1)
                reduction, effective = diagnose(draws)
                if have_mixed(reduction, effective / 2):
                    break
    draws[..., :2] = np.exp(draws[..., :2])
    return draws


class ParameterPosterior(NamedTuple):
    """Posterior medians, and draws of σ, δ, ζ and the fixed t*."""

    estimate: ShotNoiseEstimate
    draws: np.ndarray
    statistics: dict[str, float]
    notes: tuple[str, ...]


def sample_posterior(
    study: Study, background: Background, start: ShotNoiseEstimate, decay: str, seed: int
) -> ParameterPosterior:
    """Sample the posterior over the whole study, under a wide prior about a first estimate."""
    lattice = KernelLattice.around(study.window.bounds, 2.5 * start.sigma_km, 10, 60_000)
    # At a bound of ζ some lags are impossible, and a chain that starts there can be stuck.
    zeta = float(np.clip(start.zeta, *largest_zeta(decay, start.memory) * np.array([0.02, 0.98])))
    process = start._replace(zeta=zeta).process(decay)
    law, xy, day = observe(background, study, process, lattice)
    prior = UniformPrior.around(law, decay)
    traces = _sample_parameters(law, xy, day, prior, zeta, seed)
    reduction, effective = diagnose(traces)
    draws, mixed = traces.reshape(-1, 3), have_mixed(reduction, effective)
    notes = [f"posterior from {CHAINS} chains: R-hat {reduction:.3f}, effective draws {effective:,.0f}"]
    if not mixed:
        notes.append(warn("the chains did not converge; use the method 'likelihood', or a richer trend"))
    shares = (np.log(draws[:, :2]) - prior.low[:2]) / (prior.high - prior.low)[:2]
    for name, place in zip(("sigma_km", "delta"), shares.T, strict=True):
        if np.mean(np.abs(place - 0.5) > 0.48) > 0.05:
            notes.append(warn(f"{name} presses on a bound of its prior, far from the estimate from pairs"))
    sigma, delta, zeta = np.median(draws, axis=0).tolist()
    return ParameterPosterior(
        start._replace(sigma_km=sigma, delta=delta, zeta=zeta, converged=mixed),
        np.column_stack([draws, np.full(len(draws), start.memory)]),
        {"r_hat": reduction, "effective_draws": effective},
        tuple(notes),
    )
