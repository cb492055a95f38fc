"""Events that share a place, and random numbers that belong to an event whatever others there are."""

import numpy as np
import pandas as pd


def find_repeats(xy: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tell which events have the place and time of an earlier one, and which have its place alone."""
    keys = _digest(0, xy[:, 0], xy[:, 1])
    ordered = np.sort(keys)
    shared = np.flatnonzero(pd.Index(keys).isin(ordered[1:][ordered[1:] == ordered[:-1]]))
    frame = pd.DataFrame({"x": xy[shared, 0], "y": xy[shared, 1], "t": t[shared]})
    duplicate, repeat = np.zeros((2, len(t)), bool)
    duplicate[shared], repeat[shared] = frame.duplicated(), frame.duplicated(["x", "y"])
    return duplicate, repeat & ~duplicate


def own_uniforms(seed: int, count: int, *identity: np.ndarray) -> np.ndarray:
    """Return (n, count) numbers in (0, 1). A row depends only on the seed and its values of ``identity``."""
    keys = _digest(seed, *identity)
    bits = splitmix64(keys[:, None] ^ splitmix64(np.arange(count, dtype=np.uint64)))
    return ((bits >> np.uint64(12)) + 0.5) / 2.0**52


def _digest(seed: int, *columns: np.ndarray) -> np.ndarray:
    keys = splitmix64(np.array([seed], np.uint64))
    for column in columns:
        keys = splitmix64(
            keys ^ (np.asarray(column, float) + 0.0).view(np.uint64)
        )  # adding 0 turns -0 into 0
    return keys


def splitmix64(z: np.ndarray) -> np.ndarray:
    """SplitMix64 (Steele, Lea and Flood, 2014). Stored seeds and checksums rely on it as it is."""
    z = z + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
