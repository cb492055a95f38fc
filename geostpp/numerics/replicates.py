"""Seeds, and the one way to run seeded replicates."""

import secrets
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from geostpp import limits, progress

T = TypeVar("T")


def resolve_seed(seed: int | None) -> int:
    """Return the seed to use and record: the one given, or a fresh one."""
    return secrets.randbelow(2**31) if seed is None else limits.require_count("seed", seed, 2**63 - 1, 0)


def stream(seed: int, *path: int) -> np.random.Generator:
    """Return the generator at a place in a seed's tree. Different paths give independent streams."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=path))


def replicate(work: Callable[[np.random.Generator], T], count: int, seed: int, label: str) -> list[T]:
    """Run ``work`` ``count`` times. Replicate i depends on the seed and on i alone."""
    count = limits.require_count("the number of replicates", count, limits.REPLICATES)
    return [work(stream(seed, index)) for index in progress.track(range(count), label)]
