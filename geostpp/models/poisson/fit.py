"""The maximum-likelihood fit of a Poisson process with log λ(u, t) = z(u, t)ᵀβ.

The covariance of β is the inverse of the Fisher information ∫ z zᵀ λ (Rathbun and Cressie 1994).
"""

import copy
import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from geostpp.data.study import Study
from geostpp.design.likelihood import poisson_mle, set_up
from geostpp.design.quadrature import Design, integrate
from geostpp.errors import warn
from geostpp.models.loglinear import LogLinearFit, name_the_estimates, name_the_trend
from geostpp.models.poisson.model import Poisson
from geostpp.records import record


@record("poisson_fit", upgrades=[name_the_trend, name_the_estimates])
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PoissonFit(LogLinearFit):
    """Maximum-likelihood estimates. Forecasts allow for their sampling error."""


def estimate(model: Poisson, study: Study) -> PoissonFit:
    """Estimate the coefficients by maximum likelihood."""
    edges = study.period.steps("year")
    setup = set_up(model.formula, study, edges)
    study, cells = setup.study, setup.cells
    # Without the division into years, a season that repeats is integrated once.
    design, area = Design(setup.trend, study.covariates, cells.xy, study.period).pooled(cells.area)
    optimum = poisson_mle(design, area, setup.at_events)
    covariance, unbounded = _covariance(design, area, optimum.point, len(study.events))
    integral = integrate(*setup.design.pooled(cells.area), optimum.point)
    names = [name for name, reason in setup.trend.reported.items() if not reason]
    loose = tuple(itertools.compress(names, unbounded))
    notes = setup.study.notes
    if loose or not optimum.converged:
        which = f"the data do not bound {', '.join(loose)}" if loose else "the fit did not converge"
        notes += (warn(f"{which}; merge rare classes or use fewer terms"),)
    return PoissonFit(
        model=model,
        study=setup.study,
        statistics={
            "events": len(setup.at_events),
            "expected_events": float(integral.totals.sum()),
            "log_likelihood": -optimum.value,
            "aic": 2 * optimum.value + 2 * (len(names) + int((setup.trend.fixed < 0).sum())),
        },
        converged=optimum.converged and not loose,
        notes=notes,
        trend=setup.trend,
        lines=setup.lines,
        edges=edges,
        expected=np.bincount(setup.design.step, integral.totals, len(edges) - 1),
        coefficients=optimum.point,
        covariance=covariance,
        unbounded=loose,
    )


def _covariance(
    design: Design, area: np.ndarray, estimate: np.ndarray, events: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance in the directions that the data bound, and which coefficients they do not.

    Information is measured against that of a flat intensity, so the verdict does not depend on units.
    """
    trend, even = design.trend, copy.copy(design)
    even.trend = replace(trend, fixed=np.minimum(trend.fixed, 0))
    flat = integrate(even, area, np.zeros(trend.free), curvature=True)
    hessian = integrate(design, area, estimate, curvature=True).hessian
    information, directions = linalg.eigh(hessian, flat.hessian * events / flat.totals.sum())
    bounded = information > 1e-8
    shares = (trend.unscale @ directions) ** 2
    root = directions[:, bounded] / np.sqrt(information[bounded])
    return root @ root.T, shares[:, ~bounded].sum(axis=1) > 1e-6 * shares.sum(axis=1)
