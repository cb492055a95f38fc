"""How often the 95% band of a relative hazard holds the true rate, with and without clusters.

Usage: python -m studies.hazard_coverage [RUNS]
"""

import sys
import warnings

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import geostpp as gs
from geostpp.data.covariates import Raster, Series
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window

DAYS, EVENTS, SIDE = 9131, 513, 60
WINDOW = Window(shapely.box(0, 0, SIDE, SIDE))
TIMES = np.arange(DAYS)[:, None] + np.array([0.0, 1.0])


def effect(value: np.ndarray) -> np.ndarray:
    return 0.3 + value**2 / (4 + value**2) * 3


def record(rng: np.random.Generator, raster: bool, clustered: bool) -> tuple[Study, float]:
    """Return events under a skewed, correlated covariate, and the factor from its effect to their rate.

    Clusters come from a gamma factor of mean 1 and variance 4 on each five days, or each 3 km square.
    """
    if raster:
        noise = gaussian_filter(rng.normal(size=(SIDE, SIDE)), 3)
        factor = np.kron(rng.gamma(0.25, 4, (SIDE // 3, SIDE // 3)), np.ones((3, 3)))
    else:
        noise = lfilter([1], [1, -0.8], rng.normal(size=DAYS))
        factor = rng.gamma(0.25, 4, DAYS // 5 + 1).repeat(5)[:DAYS]
    value = np.exp(0.6 * (noise - noise.mean()) / noise.std())
    scale = EVENTS / effect(value).sum()
    counts = rng.poisson(scale * effect(value) * (factor if clustered else 1)).ravel()
    unit = np.arange(value.size).repeat(counts)
    xy, t = rng.uniform(0, SIDE, (len(unit), 2)), unit + 0.5
    covariate: Raster | Series = Raster(value[None], 0.0, SIDE, 1.0, 1.0) if raster else Series(value, TIMES)
    if raster:
        xy = rng.permutation(np.column_stack([unit % SIDE, SIDE - 1 - unit // SIDE]) + xy / SIDE)
        t = np.sort(rng.integers(DAYS, size=len(unit))) + 0.5
    return Study(Events(xy, t, resolution=1.0), WINDOW, Period(0.0, DAYS), {"c": covariate}), scale


def main(runs: int) -> None:
    print("| Covariate | Events | Blocks | Coverage | At the 5th percentile | Median | 95th |")
    print("|---|---|---|---|---|---|---|")
    points = np.exp(0.6 * np.array([-1.645, -1.04, -0.52, 0, 0.52, 1.04, 1.645]))
    for raster in (False, True):
        for clustered, block in ((False, None), (True, None), (True, 0)):
            held = []
            for run in range(runs):
                study, scale = record(np.random.default_rng([run, raster]), raster, clustered)
                rows = gs.summary("hazard", study, block=block, bootstrap=99, seed=run).table()
                rows = rows.dropna(subset="hazard")
                lower, upper = (np.interp(points, rows["value"], rows[each]) for each in ("lower", "upper"))
                held.append((lower <= scale * effect(points)) & (scale * effect(points) <= upper))
            share = np.mean(held, axis=0)
            names = ["Raster" if raster else "Series", "Clustered" if clustered else "Poisson"]
            shares = [f"{each:.0%}" for each in (share.mean(), *share[::3])]
            print("|", " | ".join([*names, "Default" if block is None else "0", *shares]), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GeostppWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
