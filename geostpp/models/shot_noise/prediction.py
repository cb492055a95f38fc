"""Prediction given the recent events, as in section 7.1 of Møller and Diaz-Avalos (2008).

The shot noise (39) of a later day sums over the fertile mother points, drawn by MCMC, and over the barren and
the unborn, which are a Poisson process.
"""

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from geostpp.data.events import Events
from geostpp.data.history import History
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.errors import plural, warn
from geostpp.instants import date_text
from geostpp.models.contract import IntensityDraws
from geostpp.models.shot_noise.background import Background
from geostpp.models.shot_noise.mcmc import (
    CHAINS,
    KernelLattice,
    MotherPosterior,
    Mothers,
    join,
    observe,
    sample_mothers,
)
from geostpp.models.shot_noise.process import ShotNoiseProcess, ShotNoiseSimulator
from geostpp.numerics.chains import have_mixed

_MEAN_NODES = 250_000
_DRAWN_VALUES = 40_000_000
_DRAWN_MOTHERS = 4_000_000
_CHUNK = 1_000_000


class PredictiveIntensity:
    """The predictive distribution of the intensity, from the mother points' posterior given a history."""

    def __init__(
        self, background: Background, study: Study, process: ShotNoiseProcess, history: History
    ) -> None:
        study = replace(study, events=history.events, period=history.period)
        self._background, self._study = background, study
        self._space = partial(background.space, study.covariates)
        lattice = KernelLattice.around(study.window.bounds, process.sigma_km, 3, _MEAN_NODES)
        self._law, xy, day = observe(background, study, process, lattice)
        self._events = len(day)
        self.posterior = sample_mothers(self._law, xy, day, history.seed)

    @property
    def mixed(self) -> bool:
        return have_mixed(self.posterior.r_hat, self.posterior.effective)

    def describe(self, start: float) -> list[str]:
        """Say what a forecast from ``start`` was conditioned on, and how well the chains did."""
        period, found, law = self._study.period, self.posterior, self._law
        notes = [f"conditioned on {plural(self._events, 'event')} from {period}"]
        if self._events:
            notes[0] += f"; {CHAINS} chains, R-hat {found.r_hat:.3f}, effective draws {found.effective:,.0f}"
        if unknown := int(
            np.isnan(self._background.daily(self._study.covariates, period, allow_nan=True)).sum()
        ):
            notes.append(
                warn(
                    f"{plural(unknown, 'day')} of {period} had no value of a covariate and counted as "
                    "unobserved; import those values for the forecast to learn from them"
                )
            )
        if math.floor(start) > law.end:
            notes.append(
                f"nothing is known from {date_text(period.end)} to {date_text(start)}"
                + (", so this is the trend alone" if start >= law.end + len(law.chi) - 1 else "")
                + "; if that time was watched and had no events, say so with --observed "
                "(observed=True in Python)"
            )
        if not self.mixed:
            notes.append(warn("the chains of mother points did not converge, so the forecast may be far off"))
        return notes

    def integrated(self, xy: np.ndarray, period: Period) -> np.ndarray:
        """Return the conditional mean of the events per km² in a period."""
        return self._space(xy) * (self._law.lattice.weights(xy) @ self._mean_field(period))

    def draws(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        """Draw all mothers that act between the edges.

        If the barren would be too many to hold, a share p of them is drawn with weights 1/√p, and 1 − √p
        of their mean is added. That keeps the mean and every covariance.
        """
        law, window = self._law, self._study.window
        lattice = KernelLattice.around(window.bounds, law.sigma, 2, min(_DRAWN_VALUES / draws, _MEAN_NODES))
        start, end = math.floor(edges[0]) - len(law.chi) + 1, math.ceil(edges[-1])
        copies = draws * law.mean_mothers(end - start)
        share = min(1.0, _DRAWN_MOTHERS / copies)
        picks = [
            self.posterior.draws[k] for k in np.resize(rng.permutation(len(self.posterior.draws)), draws)
        ]
        fertile, owner = join(picks), np.repeat(np.arange(draws), [len(each.day) for each in picks])
        groups = [(lattice.nearest(fertile.xy) * draws + owner, fertile.day, 1.0)]
        for _ in range(rounds := math.ceil(share * copies / _CHUNK)):
            barren = law.barren(start, end, rng, draws * share / rounds)
            slot = lattice.nearest(barren.xy) * draws + rng.integers(draws, size=len(barren.day))
            groups.append((slot, barren.day, share**-0.5))

        @lru_cache(maxsize=1)
        def field(number: int) -> tuple[np.ndarray, np.ndarray]:
            first, weights = self._weights(Period(edges[number], edges[number + 1]))
            piles = np.zeros(lattice.size * draws, np.float32)
            for slot, day, scale in groups:
                acting = np.flatnonzero((day >= first) & (day < first + len(weights)))
                heights = weights * (scale * law.delta / lattice.spacing**2)
                np.add.at(piles, slot[acting], heights.astype(np.float32)[day[acting] - first])
            rest = (1 - math.sqrt(share)) * self._barren_field(first, weights)
            return lattice.spread(piles.reshape(-1, draws), law.sigma, 1 / 4), rest

        def draw(xy: np.ndarray, number: int) -> np.ndarray:
            drawn, rest = field(number)
            values = lattice.weights(xy).astype(np.float32) @ drawn
            values += (law.lattice.weights(xy) @ rest).astype(np.float32)[:, None]
            values *= self._space(xy).astype(np.float32)[:, None]
            return values

        return draw

    def _weights(self, period: Period) -> tuple[int, np.ndarray]:
        """Return the first day whose mothers act in a period, and Σ λ₂(t) χ(t − s) for each day s."""
        chi, rate = self._law.chi, self._background.daily(self._study.covariates, period)
        return math.floor(period.start) - len(chi) + 1, np.convolve(rate, chi[::-1])

    def _barren_field(self, first: int, weights: np.ndarray) -> np.ndarray:
        law = self._law
        in_time = law.in_time_on(first + np.arange(len(weights)))
        field = np.full(law.lattice.size, weights[in_time == 0].sum())
        for weight, each in zip(weights[in_time > 0], in_time[in_time > 0], strict=True):
            field += weight * np.exp(-each * law.in_space)
        return law.lattice.spread(field, law.sigma, 1 / 6)

    def _mean_field(self, period: Period) -> np.ndarray:
        law, (first, weights), pooled = self._law, self._weights(period), self.posterior.pooled
        heights = np.pad(weights, 1)[(pooled.day - first + 1).clip(0, len(weights) + 1)]
        piles = law.lattice.weights(pooled.xy).T @ heights / len(self.posterior.draws)
        fertile = law.lattice.spread(piles, law.sigma, 1 / 3) * law.delta / law.lattice.spacing**2
        return fertile + self._barren_field(first, weights)


class ConditionalSimulator(ShotNoiseSimulator):
    """Fresh clusters, less those that would have shown among the recent events, plus those that did."""

    def __init__(self, posterior: MotherPosterior, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._posterior = posterior

    def __call__(self, rng: np.random.Generator) -> Events:
        fresh, draws = super().__call__(rng), self._posterior.draws
        places, day = draws[rng.integers(len(draws))]
        alive = day >= self._first
        born = day[alive] - self._first
        xy, t = super()._offspring(places[alive], born, rng.poisson(self._sizes[born]), rng)
        xy, t = np.concatenate([fresh.xy, xy]), np.concatenate([fresh.t, t])
        order = np.argsort(t)
        return Events(xy[order], t[order])

    def _offspring(
        self, places: np.ndarray, born: np.ndarray, counts: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        expected = self._posterior.law.expected(Mothers(places, born + self._first))
        return super()._offspring(
            places, born, counts * (rng.standard_exponential(len(born)) >= expected), rng
        )
