"""Records from a log-Gaussian Cox process with known parameters, made without the model's own code."""

import numpy as np
import shapely

from geostpp.data.covariates import Raster
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.data.window import Window
from geostpp.geometry.mesh import Mesh
from geostpp.instants import boundary
from geostpp.latent.spde import Matern

SQUARE = Window(shapely.box(0, 0, 100, 100))
HEIGHT = Raster(np.random.default_rng(0).normal(size=(1, 10, 10)), 0.0, 100.0, 10.0, 10.0)
TRUTH = {"Intercept": np.log(50 / 1e4 / 365), "height": 0.5, "range_km": 50.0, "sd": 1.0, "rho": 0.7}


def lattice(side, margin=20):
    """A mesh of side × side vertices over the square and a margin."""
    line = np.linspace(-margin, 100 + margin, side)
    first = np.arange(side * side).reshape(side, side)[:-1, :-1].reshape(-1, 1)
    triangles = np.add(first[:, None], [[0, 1, side + 1], [0, side + 1, side]]).reshape(-1, 3)
    return Mesh.checked(np.column_stack([np.tile(line, side), np.repeat(line, side)]), triangles)


def years(count):
    return np.array([boundary(str(2001 + year)) for year in range(count + 1)])


def study_of(xy, t, period, window=SQUARE):
    kept = np.flatnonzero(window.contains(xy) & period.contains(t))
    kept = kept[np.argsort(t[kept])]
    return Study(Events(xy[kept], t[kept]), window, period, {"height": HEIGHT})


def uniform(count, period, seed):
    rng = np.random.default_rng(seed)
    return study_of(rng.uniform(0, 100, (count, 2)), rng.uniform(period.start, period.end, count), period)


def simulated(mesh, edges, seed, **changes):
    """Thin uniform points under a field that is drawn by dense algebra."""
    rng, truth = np.random.default_rng(seed), TRUTH | changes
    covariance = np.linalg.inv(Matern(mesh).precision(truth["range_km"], truth["sd"]).toarray())
    fields = rng.standard_normal((len(edges) - 1, len(mesh))) @ np.linalg.cholesky(covariance).T
    for step in range(1, len(fields)):
        fields[step] = truth["rho"] * fields[step - 1] + np.sqrt(1 - truth["rho"] ** 2) * fields[step]
    places, times = [], []
    for field, start, end in zip(fields, edges, edges[1:], strict=False):
        top = field.max() + (truth["height"] * HEIGHT.values).max()
        xy = rng.uniform(0, 100, (rng.poisson(np.exp(truth["Intercept"] + top) * 1e4 * (end - start)), 2))
        level = mesh.basis(xy) @ field + truth["height"] * HEIGHT.sample(xy, start)
        places.append(xy[rng.random(len(xy)) < np.exp(level - top)])
        times.append(rng.uniform(start, end, len(places[-1])))
    return study_of(np.concatenate(places), np.concatenate(times), Period(edges[0], edges[-1]))


def midpoints(side):
    """The centres of side × side cells of the square, and a cell's area."""
    line = (np.arange(side) + 0.5) * 100 / side
    return np.column_stack([np.tile(line, side), np.repeat(line, side)]), (100 / side) ** 2
