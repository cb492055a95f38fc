"""Values that stand so far from all others that they may be codes for a missing one."""

import re

import numpy as np

_CODE_LIKE = re.compile(
    r"-?(([6-9])\2\2+\d?(\.9+)?|99\.9+|3276[5-8]|6553[45]|214748364[78]|429496729[45])|-99|-3000|255"
)
_MOST = 3
"""Different codes that are looked for on each side."""


def isolated(values: np.ndarray, *, only_codes: bool = False) -> list[float]:
    """Return the extreme values that lie over ten times the range of the others beyond them.

    Three times is enough for one that looks like a code, as 8888 and 65535 do. Only such a one counts above
    a long tail, as of rain or burnt area, or above too few values to tell their tail.
    """
    flat = values.ravel()
    highs, lows = _extremes(flat, 1), _extremes(flat, -1)
    sample = np.r_[flat[:: max(1, flat.size // 100_000)], highs, lows]
    sample = sample[np.isfinite(sample)]
    for above, below in sorted(np.ndindex(len(highs), len(lows)), key=sum, reverse=True):
        low, high, found = lows[below], highs[above], lows[:below] + highs[:above]
        if found and low < high:
            rest = sample[(sample >= low) & (sample <= high)]
            if all(_is_far(each, rest, only_codes) for each in found):
                return found
    return []


def _extremes(values: np.ndarray, sign: int) -> list[float]:
    """The outermost distinct values on one side, from the outside in."""
    reduce, within = (np.max, np.less) if sign > 0 else (np.min, np.greater)
    found = [sign * np.inf]
    for _ in range(_MOST + 1):
        found.append(float(reduce(values, where=within(values, found[-1]), initial=-sign * np.inf)))
    return [each for each in found if np.isfinite(each)]


def _is_far(value: float, rest: np.ndarray, only_codes: bool) -> bool:
    low, high = float(rest.min()), float(rest.max())
    widths = max(low - value, value - high) / (high - low)
    # Amounts have long tails, whether they are written as gains or as losses.
    sizes = rest * np.sign(value)
    outward = sizes.min() >= 0 and abs(value) > sizes.max()
    tailed = np.abs(rest).max() > 4 * np.median(np.abs(rest)) and sizes.max() > 0
    if _CODE_LIKE.fullmatch(f"{value:.10g}" if value % 1 == 0 else f"{value:.6g}"):
        if value == 255:  # an ordinary amount too
            return not (only_codes or tailed or len(rest) < 20) and widths > 3
        return value < 0 <= low or widths > (10 if outward and tailed else 3)
    if only_codes or len(np.unique(rest[:1000])) < 5 or (outward and (tailed or len(rest) < 20)):
        return False
    return widths > (100 if tailed else 10)
