"""The separability test against the same test by scikit-learn's KernelDensity, and its growth with events.

    python benchmarks/separability.py [REPLICATES]

A mark is tested against a daily series, for 513 events in 25 years. The peer gets the same permutations,
nodes, bandwidths and cut-off, and as little to do as possible: only its joint estimate is made anew for
each replicate.
"""

import math
import sys
import time

import numpy as np
import shapely
from harness import print_table, require_close
from scipy.signal import lfilter
from sklearn.neighbors import KernelDensity

from geostpp.data.covariates import Series
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.numerics.replicates import stream
from geostpp.summaries.separability.pair import _BATCH, separability
from geostpp.summaries.separability.surfaces import STATISTICS

DAYS, SEED = 9131, 1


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


def peer(study, ours):
    """Return the joint surface, and the statistics of the record and of each replicate."""
    first, second = ours.axes
    daily = study.covariates["temperature"].values / second.bandwidth
    x, y = np.log(study.events.marks["size"]) / first.bandwidth, daily[study.events.t.astype(int)]
    x_nodes, y_nodes = np.log(first.grid) / first.bandwidth, second.grid / second.bandwidth
    kept = np.isfinite(ours.joint)
    nodes = np.column_stack([each[kept] for each in np.meshgrid(x_nodes, y_nodes, indexing="ij")])
    seen = np.outer(kernel_sums(x_nodes, x_nodes, first.widths), kernel_sums(daily, y_nodes))[kept]
    separable = np.outer(kernel_sums(x, x_nodes), kernel_sums(y, y_nodes))[kept] / len(x) / seen
    inside = np.interp(y, y_nodes, kept.any(axis=0))
    x_sums, y_sums = kernel_sums(x, x), kernel_sums(y, y)
    x_seen, y_seen = kernel_sums(x_nodes, x, first.widths), kernel_sums(daily, y)
    widths = np.outer(first.widths, second.widths)[kept]

    def statistics(order):
        points, weight = np.column_stack([x, y[order]]), inside[order]
        sums = kernel_sums(points, np.vstack([nodes, points]))
        joint, near, product = sums[: len(nodes)] / seen, sums[len(nodes) :], x_sums * y_sums[order] / len(x)
        gap = joint - separable
        scaled, excess = np.abs(gap) / np.sqrt(separable), gap @ ours.exposure[kept]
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


def timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def main(count=400):
    def test(study, pair=("size", "temperature")):
        return timed(lambda: separability(study, *pair, count=count, seed=SEED))

    study = record(513)
    ours, seconds = min((test(study) for _ in range(3)), key=lambda each: each[1])
    (joint, observed, replicates), slow = timed(lambda: peer(study, ours))
    # Sharing each value between two nodes widens the kernel by 1%, which is the whole difference.
    gap = np.abs(ours.joint[np.isfinite(ours.joint)] - joint).max()
    require_close("the joint surface", gap, 0, 0.02 * joint.max())
    for name in ("S3", "S4", "S5", "T"):
        column = STATISTICS.index(name)
        require_close(name, ours.statistics[name], observed[column], 0.08 * observed[column])
        p_value = (1 + (replicates[:, column] >= observed[column]).sum()) / (count + 1)
        require_close(f"the p-value of {name}", ours.p_values[name], p_value, 0.02 + 1 / count)
    header = ["Test", "geostpp (s)", "scikit-learn (s)", "Ratio"]
    print_table(header, [[f"{count} replicates of 513 events", seconds, slow, slow / seconds]])
    rows = []
    for size in (1_000, 10_000, 30_000, 100_000):
        study = record(size)
        times = [test(study, pair)[1] for pair in (("size", "temperature"), ("wind", "temperature"))]
        rows.append([f"{size:,}", *times, *(1e6 * each / size for each in times)])
    print_table(["Events", "Permutation (s)", "Simulation (s)", "µs an event", "µs an event"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
