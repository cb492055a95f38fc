"""The posterior of σ, δ and ζ, sampled in turn with the fertile mothers.

The barren mothers are integrated out. Kept in the state, their number would pin δ to within a fraction of
its posterior spread.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geostpp import progress
from geostpp.data.study import Study
from geostpp.errors import warn
from geostpp.models.shot_noise.background import Background
from geostpp.models.shot_noise.estimation import Estimate
from geostpp.models.shot_noise.mothers import CHAINS, Chain, Law, Mothers, start_chains
from geostpp.models.shot_noise.prediction import Ground
from geostpp.models.shot_noise.process import largest_zeta, temporal_kernel
from geostpp.models.shot_noise.sheet import Sheet
from geostpp.numerics.chains import diagnose, have_mixed
from geostpp.numerics.replicates import share
from geostpp.numerics.threads import few_threads

_ROUND = 100
_RUN_IN, _LEAST, _MOST = 3, 5, 40
"""In rounds of updates of each chain."""


@dataclass(frozen=True)
class Prior:
    """Uniform in log σ, log δ and ζ between ``low`` and ``high``."""

    low: np.ndarray
    high: np.ndarray
    decay: str

    @classmethod
    def around(cls, law: Law, decay: str) -> "Prior":
        low = [math.log(law.sigma / 10), math.log(law.delta / 1000), 0.0]
        high = [math.log(law.sigma * 3), math.log(law.delta * 1000), largest_zeta(decay, len(law.chi))]
        return cls(np.array(low), np.array(high), decay)


class Walker:
    """Random-walk updates of a chain's parameters, given which event is whose."""

    def __init__(self, chain: Chain, prior: Prior, zeta: float) -> None:
        self.chain, self.prior = chain, prior
        self.point = np.array([math.log(chain.law.sigma), math.log(chain.law.delta), zeta])
        self.steps = np.array([3, 5, 3 * prior.high[2]]) / math.sqrt(len(chain.day) + 10)

    def update(self, tuning: float = 0.0) -> None:
        """Propose each parameter once. With ``tuning``, steps adapt, which is for the run-in only."""
        chain, mothers, parent = self.chain, self.chain.fertile, self.chain.parent
        sizes = np.bincount(parent)
        centres = np.column_stack([np.bincount(parent, axis) / sizes for axis in chain.xy.T])
        squares = float(np.square(chain.xy - centres[parent]).sum())
        lags = np.bincount(chain.day - mothers.day[parent], minlength=len(chain.law.chi))
        # Mothers keep their offsets in units of σ, so that those with one offspring do not hold σ back.
        offsets = (mothers.xy - centres) / chain.law.sigma

        def placed(law: Law) -> Mothers:
            return Mothers(centres + law.sigma * offsets, mothers.day)

        def log_density(law: Law) -> float:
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

    def law_at(self, point: np.ndarray) -> Law:
        chi = temporal_kernel(self.prior.decay, point[2], len(self.chain.law.chi))
        return self.chain.law.varied(math.exp(point[0]), math.exp(point[1]), chi)


def sample_parameters(
    law: Law, xy: np.ndarray, day: np.ndarray, prior: Prior, zeta: float, seed: int
) -> np.ndarray:
    """Return (chains, draws, 3) of σ, δ and ζ, once the chains have mixed or reached their limit."""
    walkers = [Walker(chain, prior, zeta) for chain in start_chains(law, xy, day, seed)]

    def run(job: tuple[Walker, int]) -> tuple[Walker, np.ndarray]:
        walker, number = job
        trace = np.empty((_ROUND, 3))
        for row in trace:
            walker.chain.sweep(2)
            walker.update(0.3 / (number + 1) if number < _RUN_IN else 0.0)
            row[:] = walker.point
        return walker, trace

    rounds = []
    with few_threads():
        for number in progress.track(range(_RUN_IN + _MOST), "Sampling"):
            walked = share(run, [(walker, number) for walker in walkers])
            walkers = [walker for walker, _ in walked]
            rounds.append(np.array([trace for _, trace in walked]))
            if number + 1 >= _RUN_IN + _LEAST:
                draws = np.concatenate(rounds[max(_RUN_IN, number // 4) :], axis=1)
                reduction, effective = diagnose(draws)
                if have_mixed(reduction, effective / 2):
                    break
    draws[..., :2] = np.exp(draws[..., :2])
    return draws


class Inference(NamedTuple):
    """Posterior medians, and draws of σ, δ, ζ and the fixed t*."""

    estimate: Estimate
    draws: np.ndarray
    statistics: dict[str, float]
    notes: tuple[str, ...]


def infer(study: Study, background: Background, start: Estimate, decay: str, seed: int) -> Inference:
    """Sample the posterior over the whole study, under a wide prior about a first estimate."""
    sheet = Sheet.around(study.window.bounds, 2.5 * start.sigma_km, 10, 60_000)
    # At a bound of ζ some lags are impossible, and a chain that starts there can be stuck.
    zeta = float(np.clip(start.zeta, *largest_zeta(decay, start.memory) * np.array([0.02, 0.98])))
    process = start._replace(zeta=zeta).process(decay)
    ground = Ground(background, study.covariates, study.window)
    law, xy, day = ground.observe(process, sheet, study.events, study.period)
    prior = Prior.around(law, decay)
    traces = sample_parameters(law, xy, day, prior, zeta, seed)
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
    return Inference(
        start._replace(sigma_km=sigma, delta=delta, zeta=zeta, converged=mixed),
        np.column_stack([draws, np.full(len(draws), start.memory)]),
        {"r_hat": reduction, "effective_draws": effective},
        tuple(notes),
    )
