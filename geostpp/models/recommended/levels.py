"""The period effect: how many events a whole step brings, in good times and bad.

A step's count is negative binomial about the trend times a level, which is a fading average of earlier
steps. How fast it fades and how much steps vary are weighed by how well each pair foretold the record.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal, special

from geostpp.data.parameters import Parameter
from geostpp.numerics.exploration import weighted_quantiles
from geostpp.records import record

_SDS = np.geomspace(0.02, 3, 48)
_SD_PRIOR = 0.35
"""The prior median of the period effect's standard deviation."""


@record("period_levels")
@dataclass(frozen=True, eq=False)
class Levels:
    """``past`` is each fitted step's multiple of the trend; ``weights`` is (memories, sds).

    ``memory`` is the weight of a step against the next, ending with 1, and ``latest`` the level that each
    memory gives at the end of the record. ``settled`` weighs the sds about the long-run level.
    """

    past: np.ndarray
    memory: np.ndarray
    latest: np.ndarray
    sds: np.ndarray
    weights: np.ndarray
    settled: np.ndarray

    @classmethod
    def estimate(cls, counts: np.ndarray, trend: np.ndarray, last: float = 1.0) -> "Levels":
        """``trend`` sums to the counts' total, and is zero in a step that was not observed.

        ``last`` is the share of the last step that the record reaches. That step fades the earlier ones, and
        is evidence, by this share alone; and the rest of it passes before the next step starts.
        """
        half_lives = 0.5 * 2.0 ** np.arange(max(1, int(np.log2(len(counts))) + 2))
        memory = np.append(0.5 ** (1 / half_lives), 1)
        sums = np.array([signal.lfilter([1], [1, -each], [counts, trend]) for each in memory])
        if last < 1 and len(counts) > 1:
            sums[..., -1] += (memory**last - memory)[:, None] * sums[..., -2]
        overall = (sums[-1, 0] + 0.5) / (sums[-1, 1] + 0.5)
        level = (sums[:, 0] + overall) / (sums[:, 1] + 1)  # one event's worth of the long run steadies it
        scored = np.flatnonzero((trend[1:] > 0) & (sums[-1, 1, :-1] > 0)) + 1
        mean, seen = level[:, scored - 1] * trend[scored], counts[scored]
        share = np.where(scored == len(counts) - 1, last, 1)
        evidence = np.empty((len(memory), len(_SDS)))
        for column, sd in enumerate(_SDS):
            shape = sd**-2
            terms = seen * np.log(mean / (shape + mean)) - shape * np.log1p(mean / shape)
            ways = ((special.gammaln(seen + shape) - special.gammaln(shape)) * share).sum()
            evidence[:, column] = (terms * share).sum(axis=1) + ways + np.log(sd) - np.log(2) * sd / _SD_PRIOR
        weights = special.softmax(evidence)
        shape = (weights.sum(axis=0) @ _SDS) ** -2
        before = np.append(1.0, weights.sum(axis=1) @ level[:, :-1])
        past = (counts + shape) / (trend + shape / before)
        past *= counts.sum() / (past @ trend)
        latest = level[:, -1] + (1 - memory ** (1 - last)) * (level[-1, -1] - level[:, -1])
        return cls(past, memory, latest, _SDS, weights, special.softmax(evidence[-1]))

    def parameter(self) -> Parameter:
        weights = self.weights.sum(axis=0)
        lower, median, upper = weighted_quantiles(self.sds, weights, [0.025, 0.5, 0.975]).tolist()
        return Parameter(
            "period_sd", median, float(np.sqrt(np.cov(self.sds, aweights=weights, ddof=0))), lower, upper
        )

    def mean(self, ahead: np.ndarray) -> np.ndarray:
        """Return the expected level so many steps after the next. What was recent fades as it did before."""
        kept = self.memory ** ahead[:, None]
        return (kept * self.latest + (1 - kept) * self.latest[-1]) @ self.weights.sum(axis=1)

    def draw(self, ahead: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw that level, with the step's own luck."""
        memory, sd = np.divmod(rng.choice(self.weights.size, count, p=self.weights.ravel()), len(self.sds))
        faded = rng.random(count) > self.memory[memory] ** ahead
        shape = np.where(faded, rng.choice(self.sds, count, p=self.settled), self.sds[sd]) ** -2
        return self.latest[np.where(faded, -1, memory)] * rng.gamma(shape, 1 / shape)
