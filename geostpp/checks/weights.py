"""The intensity of a fit at events, over space, time or both, to weigh a summary function by."""

import numpy as np

from geostpp.data.study import Study
from geostpp.design.likelihood import poisson_mle
from geostpp.design.quadrature import Design, slot_counts
from geostpp.errors import InputError, plural
from geostpp.geometry.grid import clip_grid
from geostpp.models.contract import HasIntensity
from geostpp.models.loglinear import HasTrend, LogLinearFit
from geostpp.summaries.statistic import Intensity, Margin

_NODES = 200
"""Places over which an intensity of any form is summed at each time."""


def fitted_weights(fit: HasIntensity, study: Study) -> Intensity:
    """Return a fit's own intensity, for a study of its window."""
    window = fit.study.window
    if study.crs != fit.study.crs or (
        study.window is not window
        and study.window.geometry.symmetric_difference(window.geometry).area > 0.01 * window.area
    ):
        raise InputError(
            f"the fit covers {window.area:,.6g} km² and the study a different window of "
            f"{study.window.area:,.6g} km²; use the fit's window, or fit again on this one"
        )
    if (outside := ~window.contains(study.events.xy)).any():
        raise InputError(
            f"the fit has no intensity at {plural(int(outside.sum()), 'event')} "
            f"({study.events.name_some(outside)}), where a covariate has no value; leave those out"
        )
    if isinstance(fit, HasTrend) and fit.papangelou:  # λ is conditional on the very pairs to be weighed
        return TrendWeights(fit, study)
    return TrendWeights(fit, study, fit.coefficients) if isinstance(fit, LogLinearFit) else FixedWeights(fit)


def refitted_weights(fit: HasIntensity) -> tuple[Intensity, str]:
    """Return the first-order intensity of a fit's model, estimated anew for any record if that is quick."""
    if isinstance(fit, HasTrend):
        return TrendWeights(fit, fit.study), "the fit's trend, estimated again for each replicate"
    return FixedWeights(fit), "the fitted intensity, the same for each replicate"


class TrendWeights:
    """A log-linear trend at given coefficients, or else at the Poisson estimates from the events weighed.

    The design is built once, so an estimate costs a few Newton steps. The Poisson likelihood estimates the
    mean of a clustered process too.
    """

    def __init__(self, fit: HasTrend, study: Study, coefficients: np.ndarray | None = None) -> None:
        self._trend, self._covariates, self._coefficients = fit.trend, fit.study.covariates, coefficients
        self._design, self._area = fit.design_at(fit.cells.xy, study.period).pooled(fit.cells.area)

    def estimate(self, study: Study) -> np.ndarray:
        """Return the free coefficients for a study's events."""
        if self._coefficients is not None:
            return self._coefficients
        columns = self._trend.matrix(self._covariates, study.events.xy, study.events.t)
        return poisson_mle(self._design, self._area, columns).point

    def __call__(self, study: Study, margin: Margin) -> np.ndarray:
        trend, design, events, beta = self._trend, self._design, study.events, self.estimate(study)
        if margin == "both":
            return np.exp(trend.matrix(self._covariates, events.xy, events.t) @ trend.complete(beta))
        if margin == "time":
            counts = slot_counts(design, self._area, beta)
            slot = np.searchsorted(design.layout.slots[:, 0], events.t, side="right") - 1
            return (counts / design.layout.days)[slot.clip(0)]
        return Design(trend, self._covariates, events.xy, study.period).integrated_intensity(beta)


class FixedWeights:
    """The mean intensity of any fit, as it stands."""

    def __init__(self, fit: HasIntensity) -> None:
        self._fit = fit

    def __call__(self, study: Study, margin: Margin) -> np.ndarray:
        fit, events = self._fit, study.events
        if margin == "both":
            return fit.intensity_at(events.xy, events.t)
        if margin == "space":
            return fit.integrated_intensity(events.xy, study.period)
        # Places picked in proportion to their density make the sum exact for a separable intensity.
        cells = clip_grid(fit.study.window, *fit.grid_lines())
        density = fit.integrated_intensity(cells.xy, study.period)
        mass = np.cumsum(density * cells.area)
        nodes = np.searchsorted(mass, (np.arange(_NODES) + 0.5) / _NODES * mass[-1])
        times, position = np.unique(events.t, return_inverse=True)
        shares = [
            fit.intensity_at(np.tile(cells.xy[nodes], (len(part), 1)), np.repeat(part, _NODES))
            .reshape(-1, _NODES)
            .dot(1 / density[nodes])
            for part in np.array_split(times, len(times) // 500 + 1)
        ]
        return np.concatenate(shares)[position] * mass[-1] / _NODES
