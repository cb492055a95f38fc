"""The intensity after the last watched day, given the recent events."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from geostpp.data.covariates import Covariate
from geostpp.data.events import Events
from geostpp.data.history import History
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.errors import plural, warn
from geostpp.geometry.grid import clip_grid
from geostpp.geometry.quadrature import merge_lines, split_lines
from geostpp.instants import date_text
from geostpp.models.contract import IntensityDraws
from geostpp.models.shot_noise.background import Background
from geostpp.models.shot_noise.mothers import CHAINS, Law, Mothers, Posterior, join, sample
from geostpp.models.shot_noise.process import ShotProcess
from geostpp.models.shot_noise.sheet import Sheet
from geostpp.models.shot_noise.simulation import ClusterSimulator
from geostpp.numerics.chains import have_mixed

_MEAN_NODES = 250_000
_DRAWN_VALUES = 40_000_000
_DRAWN_MOTHERS = 4_000_000
_CHUNK = 1_000_000


class Ground:
    """A fit's two trends, with the values of its covariates."""

    def __init__(self, background: Background, covariates: Mapping[str, Covariate], window: Window) -> None:
        self.background, self.covariates, self.window = background, covariates, window

    def space(self, xy: np.ndarray) -> np.ndarray:
        return self.background.space(self.covariates, xy)

    def daily(self, period: Period) -> tuple[int, np.ndarray]:
        """Return a period's first day, and λ₂ on its days times their observed shares; NaN if unknown."""
        days = np.arange(math.floor(period.start), math.ceil(period.end))
        rate = period.observed(days, days + 1)
        if (seen := rate > 0).any():
            rate[seen] *= self.background.time_or_nan(self.covariates, days[seen])
        return int(days[0]), rate

    def lines(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the trend's own grid lines, with more where they lie over ``spacing`` apart."""
        axes = []
        for axis, own in enumerate(self.background.lines):
            lines = merge_lines(self.window.bounds[axis], self.window.bounds[axis + 2], [own])
            axes.append(split_lines(lines, np.ceil(np.diff(lines) / spacing - 1e-9)))
        return axes[0], axes[1]

    def observe(
        self, process: ShotProcess, sheet: Sheet, events: Events, period: Period
    ) -> tuple[Law, np.ndarray, np.ndarray]:
        """Return the law over a period, and the places and days of its events. Days with no λ₂ are unseen."""
        cells = clip_grid(self.window, *self.lines(sheet.spacing))
        mass = sheet.weights(cells.xy).T @ np.nan_to_num(self.space(cells.xy) * cells.area)
        first, rate = self.daily(period)
        law = Law(process.sigma_km, process.delta, process.chi, sheet, mass, first, np.nan_to_num(rate))
        day = np.floor(events.t).astype(np.int64)
        seen = law.rate[day - first] > 0
        return law, events.xy[seen], day[seen]


class Prediction:
    """The mothers given a history, and the days that follow from them."""

    def __init__(self, ground: Ground, process: ShotProcess, history: History) -> None:
        self._ground, self._history = ground, history
        sheet = Sheet.around(ground.window.bounds, process.sigma_km, 3, _MEAN_NODES)
        self._law, xy, day = ground.observe(process, sheet, history.events, history.period)
        self._events = len(day)
        self.posterior = sample(self._law, xy, day, history.seed)

    @property
    def mixed(self) -> bool:
        return have_mixed(self.posterior.r_hat, self.posterior.effective)

    def describe(self, start: float) -> list[str]:
        """Say what a forecast from ``start`` was conditioned on, and how well the chains did."""
        period, found, law = self._history.period, self.posterior, self._law
        notes = [f"conditioned on {plural(self._events, 'event')} from {period}"]
        if self._events:
            notes[0] += f"; {CHAINS} chains, R-hat {found.r_hat:.3f}, effective draws {found.effective:,.0f}"
        if unknown := int(np.isnan(self._ground.daily(period)[1]).sum()):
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

    def density(self, xy: np.ndarray, period: Period) -> np.ndarray:
        """Return the conditional mean of the events per km² in a period."""
        return self._ground.space(xy) * (self._law.sheet.weights(xy) @ self._mean_field(period))

    def scenarios(self, edges: np.ndarray, draws: int, rng: np.random.Generator) -> IntensityDraws:
        """Draw all mothers that act between the edges.

        If the barren would be too many to hold, a share p of them is drawn with weights 1/√p, and 1 − √p
        of their mean is added. That keeps the mean and every covariance.
        """
        law, window = self._law, self._ground.window
        sheet = Sheet.around(window.bounds, law.sigma, 2, min(_DRAWN_VALUES / draws, _MEAN_NODES))
        start, end = math.floor(edges[0]) - len(law.chi) + 1, math.ceil(edges[-1])
        copies = draws * law.mean_mothers(end - start)
        share = min(1.0, _DRAWN_MOTHERS / copies)
        picks = [
            self.posterior.draws[k] for k in np.resize(rng.permutation(len(self.posterior.draws)), draws)
        ]
        fertile, owner = join(picks), np.repeat(np.arange(draws), [len(each.day) for each in picks])
        groups = [(sheet.nearest(fertile.xy) * draws + owner, fertile.day, 1.0)]
        for _ in range(rounds := math.ceil(share * copies / _CHUNK)):
            barren = law.barren(start, end, rng, draws * share / rounds)
            slot = sheet.nearest(barren.xy) * draws + rng.integers(draws, size=len(barren.day))
            groups.append((slot, barren.day, share**-0.5))

        @lru_cache(maxsize=1)
        def field(number: int) -> tuple[np.ndarray, np.ndarray]:
            first, weights = self._weights(Period(edges[number], edges[number + 1]))
            piles = np.zeros(sheet.size * draws, np.float32)
            for slot, day, scale in groups:
                acting = np.flatnonzero((day >= first) & (day < first + len(weights)))
                heights = weights * (scale * law.delta / sheet.spacing**2)
                np.add.at(piles, slot[acting], heights.astype(np.float32)[day[acting] - first])
            rest = (1 - math.sqrt(share)) * self._barren_field(first, weights)
            return sheet.spread(piles.reshape(-1, draws), law.sigma, 1 / 4), rest

        def draw(xy: np.ndarray, number: int) -> np.ndarray:
            drawn, rest = field(number)
            values = sheet.weights(xy).astype(np.float32) @ drawn
            values += (law.sheet.weights(xy) @ rest).astype(np.float32)[:, None]
            values *= self._ground.space(xy).astype(np.float32)[:, None]
            return values

        return draw

    def _weights(self, period: Period) -> tuple[int, np.ndarray]:
        """Return the first day whose mothers act in a period, and Σ λ₂(t) χ(t − s) for each day s."""
        chi, rate = self._law.chi, self._ground.background.daily(self._ground.covariates, period)
        return math.floor(period.start) - len(chi) + 1, np.convolve(rate, chi[::-1])

    def _barren_field(self, first: int, weights: np.ndarray) -> np.ndarray:
        law = self._law
        load = law.load_on(first + np.arange(len(weights)))
        field = np.full(law.sheet.size, weights[load == 0].sum())
        for weight, each in zip(weights[load > 0], load[load > 0], strict=True):
            field += weight * np.exp(-each * law.reach)
        return law.sheet.spread(field, law.sigma, 1 / 6)

    def _mean_field(self, period: Period) -> np.ndarray:
        law, (first, weights), pooled = self._law, self._weights(period), self.posterior.pooled
        heights = np.pad(weights, 1)[(pooled.day - first + 1).clip(0, len(weights) + 1)]
        piles = law.sheet.weights(pooled.xy).T @ heights / len(self.posterior.draws)
        fertile = law.sheet.spread(piles, law.sigma, 1 / 3) * law.delta / law.sheet.spacing**2
        return fertile + self._barren_field(first, weights)


class ConditionalSimulator(ClusterSimulator):
    """Fresh clusters, less those that would have shown among the recent events, plus those that did."""

    def __init__(self, posterior: Posterior, *arguments: Any) -> None:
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
