"""The separability test against the same test by scikit-learn's KernelDensity, and its growth with events.

A mark is tested against a daily series over 25 years. The peer gets the same permutations, nodes, bandwidths
and cut-off, and as little to do as possible: only its joint estimate is made anew for each replicate.
"""

import math
from pathlib import Path

import numpy as np
import shapely
from harness import Answer, Case, Input, Python, keep, kept, require_close, timed
from scipy.signal import lfilter
from sklearn.neighbors import KernelDensity

from geostpp.data.covariates import Series
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.numerics.replicates import stream
from geostpp.summaries.separability.pair import _BATCH, STATISTICS, separability

DAYS, SEED, COUNT = 9131, 1, 400


def record(size):
    rng = np.random.default_rng(0)
    heat, wind = lfilter([0.51**0.5], [1, -0.7], rng.normal(size=(2, DAYS)))
    day = np.sort(rng.choice(DAYS, size, p=np.exp(0.6 * heat) / np.exp(0.6 * heat).sum()))
    marks = {"size": np.exp(rng.normal(size=size) + 0.1 * heat[day])}
    events = Events(rng.uniform(0, 100, (size, 2)), day + 0.5, marks=marks, resolution=1.0)
    times = np.arange(DAYS)[:, None] + np.array([0.0, 1.0])
    series = {"temperature": Series(20 + 6 * heat, times), "wind": Series(np.exp(0.5 * wind), times)}
    return Study(events, Window(shapely.box(0, 0, 100, 100)), Period(0.0, float(DAYS)), series)


def kernel_sums(data, at, weight=None):
    data, at = data.reshape(len(data), -1), at.reshape(len(at), -1)
    density = KernelDensity(bandwidth=1.0, rtol=1e-4).fit(data, sample_weight=weight).score_samples(at)
    return np.exp(density) * (len(data) if weight is None else weight.sum())


def by_kernel_density(study, ours):
    """Return the joint surface, and the statistics of the record and of each replicate."""
    first, second = ours.axes
    daily = study.covariates["temperature"].values / second.bandwidth
    x, y = np.log(study.events.marks["size"]) / first.bandwidth, daily[study.events.t.astype(int)]
    x_nodes, y_nodes = np.log(first.grid) / first.bandwidth, second.grid / second.bandwidth
    shown = np.isfinite(ours.joint)
    nodes = np.column_stack([each[shown] for each in np.meshgrid(x_nodes, y_nodes, indexing="ij")])
    seen = np.outer(kernel_sums(x_nodes, x_nodes, first.widths), kernel_sums(daily, y_nodes))[shown]
    separable = np.outer(kernel_sums(x, x_nodes), kernel_sums(y, y_nodes))[shown] / len(x) / seen
    inside = np.interp(y, y_nodes, shown.any(axis=0))
    x_sums, y_sums = kernel_sums(x, x), kernel_sums(y, y)
    x_seen, y_seen = kernel_sums(x_nodes, x, first.widths), kernel_sums(daily, y)
    widths = np.outer(first.widths, second.widths)[shown]

    def statistics(order):
        points, weight = np.column_stack([x, y[order]]), inside[order]
        sums = kernel_sums(points, np.vstack([nodes, points]))
        joint, near, product = sums[: len(nodes)] / seen, sums[len(nodes) :], x_sums * y_sums[order] / len(x)
        gap = joint - separable
        scaled, excess = np.abs(gap) / np.sqrt(separable), gap @ ours.exposure[shown]
        return joint, [
            scaled.max(),
            scaled.min(),
            gap**2 @ widths,
            weight @ np.log(near / product) - excess,
            np.average(((near - product) / (x_seen * y_seen[order])) ** 2, weights=weight),
            (gap**2).max(),
            weight @ (near / product - 1) - excess,
        ]

    joint, observed = statistics(np.arange(len(x)))
    streams = [stream(SEED, index) for index in range(math.ceil(ours.count / _BATCH))]
    orders = (streams[index // _BATCH].permutation(len(x)) for index in range(ours.count))
    return joint, np.array(observed), np.array([statistics(order)[1] for order in orders])


def test(size: int, first: str = "size") -> Answer:
    study = record(size)
    found, seconds = timed(lambda: separability(study, first, "temperature", count=COUNT, seed=SEED), 3)
    return {"seconds": seconds, "found": found}


def settings(folder: Path, size: int) -> None:
    keep(folder, separability(record(size), "size", "temperature", count=COUNT, seed=SEED))


def peer(size: int, folder: Path) -> Answer:
    study, ours = record(size), kept(folder)
    found, seconds = timed(lambda: by_kernel_density(study, ours))
    return {"seconds": seconds, "found": found}


def same_test(own: Answer, theirs: Answer) -> None:
    ours, (joint, observed, replicates) = own["found"], theirs["found"]
    # Sharing each value between two nodes widens the kernel by 1%, which is the whole difference.
    gap = np.abs(ours.joint[np.isfinite(ours.joint)] - joint).max()
    require_close("the joint surface", gap, 0, 0.02 * joint.max())
    for name in ("S3", "S4", "S5", "T"):
        column = STATISTICS.index(name)
        require_close(name, ours.statistics[name], observed[column], 0.08 * observed[column])
        p_value = (1 + (replicates[:, column] >= observed[column]).sum()) / (COUNT + 1)
        require_close(f"the p-value of {name}", ours.p_values[name], p_value, 0.02 + 1 / COUNT)


CASES = [
    *(
        Case(
            f"Separability, {COUNT} permutations",
            f"{size:,} events",
            Python(test, size),
            "scikit-learn",
            Python(peer, size, Input(settings, size)),
            same_test,
            size > 513,
        )
        for size in (513, 5_130)
    ),
    *(
        Case(
            f"Separability, {COUNT} {null}",
            f"{size:,} events",
            Python(test, size, first),
            tenfold=size > 10_000,
        )
        for null, first in (("permutations", "size"), ("simulations", "wind"))
        for size in (10_000, 100_000)
    ),
]
