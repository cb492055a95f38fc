"""How often the default separability test rejects at the 5% level, for each kind of pair.

    python -m studies.separability_sizes [RECORDS [COLUMN [FIRST,SECOND ...]]]

A record has 513 events in 25 years of days, drawn here by thinning and not by geostpp. Every variable has a
score u from -1 to 1, and the rate is exp(u₁ + u₂ + θ u₁ u₂): separable if θ is 0. The table gives every
statistic's rates.
"""

import sys
import zlib

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from scipy.special import ndtr

from geostpp.data.covariates import Raster, Series
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.summaries.separability.pair import STATISTICS, separability

EVENTS, DAYS, COUNT = 513, 9131, 39
WINDOW = Window(shapely.box(0, 0, 100, 100).difference(shapely.box(60, 60, 100, 100)))
TIMES = np.arange(DAYS)[:, None] + np.array([0.0, 1.0])
SUMMER = -np.cos(2 * np.pi * (np.arange(DAYS) + 0.5) / 365.25)
COLUMNS = {
    "size": (1, 0.0, False, {}),
    "power": (10, -2.0, False, {}),
    "reinforcing": (10, 2.0, False, {}),
    "clustered": (2, 0.0, True, {}),
    "ignored": (10, 0.0, True, {"block": 0}),
    "simulation": (2, 0.0, False, {"method": "simulation"}),
}
"""The divisor of the number of records, θ, whether events cluster, and the test's options."""
PAIRS = [
    *(("size", each) for each in ("duration", "cause", "space", "time", "season", "wind", "rain", "slope")),
    *(("space", each) for each in ("time", "season", "wind")),
    *(("slope", each) for each in ("time", "season", "wind")),
    *(("temperature", each) for each in ("wind", "rain", "season", "time")),
    ("time", "season"),
    ("slope", "elevation"),
    ("slope", "space"),
]


def standard(values):
    return (values - values.mean()) / values.std()


def terrain():
    """Return normal fields on 2 km cells, correlated with each other and with the easting."""
    noise = np.random.default_rng(0).normal(size=(2, 50, 50))
    first, second = (standard(gaussian_filter(each, 2)) for each in noise)
    elevation = standard(first + 0.5 * standard(np.tile(np.arange(50.0), (50, 1))))
    return {"elevation": elevation, "slope": standard(0.6 * elevation + 0.8 * second)}


def raster(values):
    return Raster(values[None], 0.0, 100.0, 2.0, 2.0)


FIELDS = terrain()
RASTERS = {name: raster(np.exp(0.4 * field)) for name, field in FIELDS.items()}
RASTER_SCORES = {name: raster(2 * ndtr(field) - 1) for name, field in FIELDS.items()}


def weather(rng):
    """Return daily series and their scores. The noise has autocorrelation 0.7, and 70% of days are dry."""
    noise = lfilter([0.51**0.5], [1, -0.7], rng.normal(size=(3, DAYS)))
    heat = standard(SUMMER + noise[0] + np.linspace(-0.3, 0.3, DAYS))
    wind, wet = 0.6 * heat + 0.8 * noise[1], -0.5 * heat + 0.75**0.5 * noise[2]
    rain = np.maximum(wet - 0.52, 0)
    values = {"temperature": 20 * np.exp(0.25 * heat), "wind": 10 * np.exp(0.6 * wind), "rain": 10 * rain**2}
    scores = {"temperature": 2 * ndtr(heat) - 1, "wind": 2 * ndtr(wind) - 1, "rain": np.where(rain, -1.0, 1)}
    scores |= {"season": SUMMER, "time": np.linspace(-1, 1, DAYS)}
    return {name: Series(each, TIMES) for name, each in values.items()}, scores


def record(pair, theta, clustered, rng, size=EVENTS):
    """Draw a study. Clusters have three events on average, close in time, place and marks."""
    series, daily = weather(rng)

    def score(name, rows):
        if name in daily:
            return daily[name][rows[:, 2].astype(int)]
        if name in RASTERS:
            return RASTER_SCORES[name].sample(rows[:, :2], 0.0)
        if name == "cause":
            return np.digitize(rows[:, 5], [-0.5, 0.5]) - 1.0
        return rows[:, 0] / 50 - 1 if name == "space" else 2 * ndtr(rows[:, 3 + (name != "size")]) - 1

    rows = np.empty((0, 6))
    while len(rows) < size:
        new = np.hstack([rng.uniform(0, [100, 100, DAYS], (4000, 3)), rng.normal(size=(4000, 3))])
        first, second = (score(name, new) for name in pair)
        new = new[rng.random(4000) < np.exp(first + second + theta * first * second - max(2 + theta, -theta))]
        if clustered:
            new = np.repeat(new, 1 + rng.poisson(2, len(new)), axis=0)
            new += rng.normal(size=new.shape) * [0.5, 0.5, 0, 0.5, 0.5, 0.5]
            new[:, 2] += rng.geometric(0.6, len(new)) - 1
        rows = np.vstack([rows, new[WINDOW.contains(new[:, :2]) & (new[:, 2] < DAYS)]])
    rows = rows[:size][np.argsort(rows[:size, 2])]
    cause = np.array(["accident", "arson", "lightning"], dtype=object)[np.digitize(rows[:, 5], [-0.5, 0.5])]
    marks = {"size": np.exp(1.5 * rows[:, 3]), "duration": np.exp(0.7 * rows[:, 4]), "cause": cause}
    events = Events(rows[:, :2], np.floor(rows[:, 2]) + 0.5, marks=marks, resolution=1.0)
    return Study(events, WINDOW, Period(0.0, float(DAYS)), series | RASTERS)


def rejections(pair, column, records):
    divisor, theta, clustered, options = COLUMNS[column]
    rng = np.random.default_rng(zlib.crc32(" ".join([*pair, column]).encode()))
    results = (
        separability(record(pair, theta, clustered, rng), *pair, count=COUNT, seed=seed, **options)
        for seed in range(max(records // divisor, 1))
    )
    return np.mean(np.array([[each.p_value, *each.p_values.values()] for each in results]) <= 0.05, axis=0)


def main(records="1000", column=None, *pairs):
    print("| Column | Pair | Records | Default | " + " | ".join(STATISTICS) + " |\n" + "| --- " * 11 + "|")
    for each in [column] if column else COLUMNS:
        for pair in [tuple(pair.split(",")) for pair in pairs] or PAIRS:
            rates = rejections(pair, each, int(records))
            cells = [f"{rate:.1%}" for rate in rates]
            row = [each, ", ".join(pair), str(int(records) // COLUMNS[each][0]), *cells]
            print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
