"""The compiled log probability, distribution function and CRPS of a count under a Poisson mixture."""

import math

import numpy as np

from geostpp.numerics.compiled import compiled

_NEGLIGIBLE = 1e-12


@compiled()
def mixture_scores(means: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return log P(N = y), P(N < y) and the CRPS, (3, rows), from draws (rows, draws) of the mean of N."""
    rows, draws = means.shape
    out = np.zeros((3, rows))
    for row in range(rows):
        y, least, most = observed[row], np.inf, 0.0
        for mean in means[row]:
            least, most = min(least, mean), max(most, mean)
        low, high = max(int(least - 8 * math.sqrt(least)) - 1, 0), int(most + 8 * math.sqrt(most)) + 16
        mass = np.zeros(high - low + 1)
        for mean in means[row]:
            mode = int(mean)
            peak = math.exp(mode * math.log(mean) - mean - math.lgamma(mode + 1.0) if mode else -mean)
            k, p = mode, peak
            while k <= high and p > _NEGLIGIBLE:
                mass[k - low] += p
                k += 1
                p *= mean / k
            k, p = mode, peak
            while k > low and p > _NEGLIGIBLE:
                p *= k / mean
                k -= 1
                mass[k - low] += p
        below, crps = 0.0, float(max(low - y, y - high - 1, 0))
        for k in range(low, high + 1):
            below += mass[k - low] / draws
            if k < y:
                out[1, row] = below
            crps += (below - (k >= y)) ** 2
        out[2, row] = crps
        if low <= y <= high and mass[y - low] > 1e-3 * draws:
            out[0, row] = math.log(mass[y - low] / draws)
        else:  # far in a tail, where the sums above were cut short
            total = -np.inf
            for mean in means[row]:
                if mean > 0:
                    term = y * math.log(mean) - mean
                    total = max(total, term) + math.log1p(math.exp(-abs(total - term)))
            out[0, row] = total - math.lgamma(y + 1.0) - math.log(draws)
    return out
