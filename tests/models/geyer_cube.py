"""Records of the three models in Table 1 of Raeisi, Bonneu and Gabriel, in a cube of 1 km² and one day."""

from dataclasses import replace

import numpy as np
import shapely

import geostpp as gs
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window

MODELS = {
    1: ((70, 1.5, 1.5), (2, 2)),
    2: ((100, 0.5, 1.5), (1, 3)),
    3: ((200, 0.8, 0.8), (1, 1)),
}
"""λ, γ₁ and γ₂, and the saturations."""


def scales(model):
    return [(size, size, most) for size, most in zip((0.05, 0.1), MODELS[model][1], strict=True)]


def uniform(count, seed, side=1.0, days=1.0):
    rng = np.random.default_rng(seed)
    events = Events(side * rng.random((count, 2)), np.sort(days * rng.random(count)))
    return gs.Study(events, Window(shapely.box(0, 0, side, side)), Period(0.0, days))


def records(model, count, seed, side=1.0):
    """Simulate from a fit whose estimates have been replaced by the model's parameters."""
    study, truth = uniform(int(200 * side**2), 0, side), np.log(MODELS[model][0])
    fit = gs.Geyer(scales=scales(model), bootstrap=0, seed=0).fit(study)
    simulate = replace(fit, _coefficients=truth[:1], _log_gamma=truth[1:]).simulator(study.period, False)
    return [replace(study, events=simulate(rng)) for rng in np.random.default_rng(seed).spawn(count)]


def estimates(fit):
    """Return λ, γ₁ and γ₂, each with its bounds."""
    values = fit.parameters[["estimate", "lower", "upper"]].to_numpy(copy=True)
    values[0] = np.exp(values[0])
    return values
