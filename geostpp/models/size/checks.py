"""The checks of an exceedance fit."""

from typing import TYPE_CHECKING

import numpy as np

from geostpp.data.verdicts import Verdict
from geostpp.models.mark_checks import NOTE, pattern_verdicts

if TYPE_CHECKING:
    from geostpp.models.size.fit import ExceedanceFit


def check_exceedance(fit: "ExceedanceFit", seed: int) -> tuple[list[Verdict], str]:
    events = fit.study.events
    values = fit.model._marks(events)
    events, above = events.select(np.isfinite(values)), values[np.isfinite(values)] > fit.model.above
    residual = above - fit._probability(events.xy, events.t)
    advice = "Add a covariate that tells large events from small, such as wind or distance from a road."
    return [*pattern_verdicts(fit.model.mark, residual, events.xy, events.t, advice)], NOTE
