"""Records with known intensities on an L-shaped window with a hole, made by thinning."""

import numpy as np
import shapely

from geostpp.data.covariates import Raster, Series
from geostpp.data.events import Events
from geostpp.data.period import Period, year_fraction
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.instants import boundary

WINDOW = Window(shapely.box(0, 0, 100, 100) - shapely.box(60, 70, 100, 100) - shapely.box(21, 22, 33, 38))
START, END = boundary("2001"), boundary("2005")
GAP = (boundary("2002-03-10"), boundary("2002-09-20"))
PERIOD = Period(START, END, (GAP,))

_rng = np.random.default_rng(0)
_DAYS = np.arange(START, END)
_HALVES = np.array([[START, boundary("2003")], [boundary("2003"), END]])
COVARIATES = {
    "height": Raster(_rng.uniform(-1, 1, (1, 10, 10)), 0.0, 100.0, 10.0, 10.0),
    "soil": Raster(_rng.integers(1, 4, (1, 15, 15)).astype(float), 0.0, 105.0, 7.0, 7.0, categorical=True),
    "heat": Series(_rng.uniform(-1, 1, len(_DAYS)), np.column_stack([_DAYS, _DAYS + 1])),
    "green": Raster(_rng.uniform(-1, 1, (2, 4, 4)), 0.0, 100.0, 25.0, 25.0, _HALVES),
}


def study(seed, *, count=3000, height=0.0, heat=0.0, season=0.0, litter=1):
    """With ``litter`` above 1, each event is repeated that often within about a kilometre and a day."""
    rng, top = np.random.default_rng(seed), height + heat + season
    size = rng.poisson(count * np.exp(top) / litter)
    xy, t = rng.uniform(0, 100, (size, 2)), rng.uniform(START, END, size)
    level = height * COVARIATES["height"].sample(xy, t) + heat * COVARIATES["heat"].sample(xy, t)
    kept = rng.random(size) < np.exp(level + season * np.sin(2 * np.pi * year_fraction(t)) - top)
    xy, t = xy[kept].repeat(litter, axis=0), t[kept].repeat(litter)
    if litter > 1:
        xy, t = rng.normal(xy, 0.7), rng.normal(t, 0.5)
    kept = np.flatnonzero(WINDOW.contains(xy) & PERIOD.contains(t))
    kept = kept[np.argsort(t[kept])]
    return Study(Events(xy[kept], t[kept]), WINDOW, PERIOD, COVARIATES)
