"""Fitting a log-Gaussian Cox process by integrated nested Laplace approximation (INLA).

log λ(u, t) = trend(u, t) + field(u, step of t), where the field is Matérn in space and AR(1) in time
(Pereira and others, 2013; Simpson and others, 2016).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geostpp import limits
from geostpp.data.parameters import Parameter
from geostpp.data.study import Study, step_edges
from geostpp.design.columns import Trend
from geostpp.design.likelihood import QuadratureScheme, maximize_likelihood, set_up
from geostpp.errors import GeostppError, warn
from geostpp.geometry.mesh import Mesh
from geostpp.geometry.meshing import build_mesh
from geostpp.latent.effects import FixedEffects
from geostpp.latent.hyperparameters import (
    Runaway,
    coefficients_at_mode,
    find_mode,
    integrate,
    marginal_coefficients,
)
from geostpp.latent.laplace import Laplace
from geostpp.latent.likelihoods import PointProcess
from geostpp.latent.posterior import FieldPosterior, MixtureComponent, trim_tail
from geostpp.latent.priors import FisherScale, Hyperparameter, flat_prior
from geostpp.latent.spde import MaternField, matern_hyperparameters
from geostpp.models.lgcp.fit import LGCPFit
from geostpp.models.lgcp.model import LGCP
from geostpp.numerics.threads import few_threads
from geostpp.units import kilometres

_WORK = 1.2e9
"""Steps × vertices³ of the default mesh: a fit of some seconds."""
_CELLS_PER_EDGE = 5


class _Estimates(NamedTuple):
    posterior: FieldPosterior
    parameters: list[Parameter]
    statistics: dict[str, float]
    converged: bool
    undetermined: list[str]


def estimate(model: LGCP, study: Study) -> LGCPFit:
    """Compute the posterior. No random numbers are used."""
    edges, mesh, diameter = _edges(study, model.step), mesh_for(model, study), study.window.diameter
    steps, edge = len(edges) - 1, mesh.edge_length(study.window)
    _require_room(len(mesh), steps, 4000.0 * len(mesh) * steps)
    range_km, notes = _prior_range(model, study)
    start = [math.log(max(diameter / 5, edge)), 0.0, *[1.0] * (model.step != "none")]
    hyperparameters, joint_prior = field_priors(
        model.priors, range_km, model.sd_prior or 1.0, (edge / 20, 100 * diameter), start
    )
    field = MaternField(mesh, steps, hyperparameters)
    _require_room(len(mesh), steps, 4 * field.factor_bytes + 8000.0 * field.size)
    cell_km = edge / (_CELLS_PER_EDGE if len(mesh) < 2000 else 3)
    scheme = set_up(model.formula, study, edges, cell_km=cell_km, budget=max(4e6 / steps, 30 * len(mesh)))
    values = len(scheme.design.step) * len(scheme.cells)
    limits.require_memory(32.0 * values, "this formula's integral", "use fewer terms that mix space and time")

    def infer(scheme: QuadratureScheme, persist: bool) -> _Estimates:
        trend = FixedEffects(coefficient_precision(model.priors, scheme.trend))
        process = PointProcess(scheme, edges, field, [trend])
        laplace = Laplace([process], {trend: maximize_likelihood(scheme).point}, joint_prior=joint_prior)
        return _infer(model, laplace, process, persist)

    with few_threads(np.bincount(field.blocks).max()):
        try:
            try:
                found = infer(scheme, persist=False)
            except Runaway:
                found = infer(_centred(scheme), persist=True)
                notes.append(
                    warn(
                        "the field's sd ran very high, as when events pile up at a few places, so "
                        f"each event was put at the centre of its cell, at most {cell_km:.2g} km wide"
                    )
                )
        except np.linalg.LinAlgError as error:
            raise GeostppError(
                f"the fit broke down ({error}): the events say too little about this model; "
                "use fewer terms, a longer step or the default priors"
            ) from None
    return LGCPFit(
        model=model,
        study=scheme.study,
        statistics={
            "events": len(scheme.at_events),
            **found.statistics,
            "vertices": len(mesh),
            "steps": steps,
        },
        converged=found.converged,
        notes=(*scheme.study.notes, *notes, *_cautions(model, found, edge, steps)),
        trend=scheme.trend,
        lines=scheme.lines,
        edges=edges,
        expected=found.posterior.expected,
        _posterior=found.posterior,
        _rows=tuple(map(tuple, found.parameters)),
    )


def _infer(model: LGCP, laplace: Laplace, process: PointProcess, persist: bool) -> _Estimates:
    trend, component = process.scheme.trend, partial(MixtureComponent.of, laplace, process)
    mode = find_mode(
        laplace, exact_hessian=model.inference == "mode" or model.priors == "flat", persist=persist
    )
    centre = mode.approximation
    if model.inference == "full":
        parts, weights, rows = integrate(laplace, mode, component)
        rows = marginal_coefficients(trend, [part.moments for part in parts], weights) + rows
        parts, weights = trim_tail(parts, weights)
    else:  # the joint mode is reported, but predictions still use the corrected mean
        rows = coefficients_at_mode(trend, mode) + laplace.hyperprior.wald(centre.point, mode.hessian)
        parts, weights = [component(centre)], np.ones(1)
    posterior = FieldPosterior.mix(process, parts, weights, centre.curvature)
    return _Estimates(posterior, rows, _criteria(process, posterior), mode.converged, mode.undetermined)


def field_priors(
    kind: str, range_km: float, sd: float, extent: tuple[float, float], start: Sequence[float]
) -> tuple[list[Hyperparameter], Callable[..., float] | None]:
    """Return the field's hyperparameters under one kind of priors, and any prior that joins them."""
    default = matern_hyperparameters(range_km, sd, extent, start)
    if kind == "pc":
        return default, None
    flat = [replace(each, prior=flat_prior) for each in default]
    if kind == "flat":
        return flat, None
    positive, medians = FisherScale(0), (range_km, sd)

    def normal(range_km: float, sd: float, rho: float = 0.0) -> float:
        """The paper's priors of log κ and log τ, the latter of the innovation, with precision 0.1."""
        log_range = math.log(range_km / medians[0])
        log_tau = log_range - math.log(sd / medians[1]) - math.log1p(-(rho**2)) / 2
        return 0.05 * (log_range**2 + log_tau**2)

    flat[2:] = [replace(rho, prior=positive.uniform_prior, transform=positive) for rho in flat[2:]]
    return flat, normal


def coefficient_precision(kind: str, trend: Trend) -> np.ndarray:
    """Vague on the scale of the covariates' own spread, so that their units do not matter."""
    precision = np.full(trend.free, {"pc": 1e-2, "paper": 1e-3, "flat": 0.0}[kind])
    if kind == "pc":
        precision[0 if trend.columns[0] == () else slice(None)] = 1e-8
    return precision


def _prior_range(model: LGCP, study: Study) -> tuple[float, list[str]]:
    diameter, notes = study.window.diameter, []
    range_km = diameter / 5 if model.range_prior is None else kilometres(model.range_prior)
    usable = min(max(range_km, diameter / 200), 5 * diameter)
    if usable != range_km:
        notes.append(
            warn(
                f"the prior range of {range_km:,.4g} km is far off the scale of the window, which is "
                f"{diameter:,.4g} km across, so {usable:,.4g} km was used; a bare number means km"
            )
        )
    return usable, notes


def _edges(study: Study, step: str) -> np.ndarray:
    return np.array([study.period.start, study.period.end]) if step == "none" else step_edges(study, step)


def mesh_for(model: LGCP, study: Study) -> Mesh:
    """Return the mesh that the model gives, or make one for the study's window."""
    if isinstance(model.mesh, Mesh):
        model.mesh.require_covers(study.window)
        return model.mesh
    steps = len(_edges(study, model._mesh_step)) - 1
    extension = None if model.extension is None else kilometres(model.extension, zero=True)
    if model.edge is not None:
        edge = kilometres(model.edge)
        _require_room_for(round(min(1.15 * study.window.area / edge / edge, 1e12)), steps)
        return build_mesh(study.window, edge=edge, extension=extension)
    affordable = max((_WORK / steps) ** (1 / 3), 2500 / steps**1.5, 60)
    vertices = model.vertices or round(min(affordable, max(200, len(study.events))))
    _require_room_for(vertices, steps)
    return build_mesh(study.window, vertices=vertices, extension=extension)


def _require_room(vertices: int, steps: int, needed: float) -> None:
    """Refuse a field that needs more bytes than there are."""
    limits.require_memory(
        needed,
        f"a field on a mesh of {vertices:,} vertices over {steps:,} steps",
        "use a mesh with fewer vertices or a longer step",
    )


def _require_room_for(vertices: int, steps: int) -> None:
    """Refuse a mesh before it is built."""
    _require_room(vertices, steps, 32.0 * steps * vertices * min(vertices, 1.5 * steps * math.sqrt(vertices)))


def _centred(scheme: QuadratureScheme) -> QuadratureScheme:
    """Move the events to the integral's points, between which the field could else peak at no cost."""
    study, cell = scheme.study, scheme.cells.locate(scheme.study.events.xy)
    events = replace(study.events, xy=np.where(cell[:, None] < 0, study.events.xy, scheme.cells.xy[cell]))
    at_events = scheme.trend.matrix(study.covariates, events.xy, events.t)
    return replace(scheme, study=replace(study, events=events), at_events=at_events)


def _criteria(process: PointProcess, posterior: FieldPosterior) -> dict[str, float]:
    """Return the expected number of events, DIC and WAIC.

    WAIC is the limit of that for counts in ever smaller cells, in which only the events carry a penalty.
    """
    scheme, moments = process.scheme, posterior.pooled
    total, plug_in = float(posterior.expected.sum()), process.expected(moments, None).sum()
    log_sum = scheme.at_events.sum(axis=0) @ scheme.trend.complete(moments.coefficients)
    variance_sum = 0.0
    steps, firsts = np.unique(np.sort(process.event_step), return_index=True)
    for step, rows in zip(steps, np.split(np.argsort(process.event_step), firsts[1:]), strict=True):
        corners, weights, pairs = (part[rows] for part in process.event_basis)
        mean, variance = moments.at(
            (corners, weights, pairs), step, scheme.at_events[rows, : scheme.trend.free]
        )
        log_sum, variance_sum = log_sum + mean.sum(), variance_sum + variance.sum()
    return {
        "expected_events": total,
        "dic": float(-2 * (log_sum - plug_in) + 4 * (total - plug_in)),
        "dic_parameters": float(2 * (total - plug_in)),
        "waic": float(-2 * (log_sum + variance_sum / 2 - total) + 2 * variance_sum),
        "waic_parameters": float(variance_sum),
    }


def _cautions(model: LGCP, found: _Estimates, edge: float, steps: int) -> list[str]:
    notes = []
    of_role = {row.role: row.estimate for row in found.parameters}
    range_km, sd, rho = of_role["field_range"], of_role["field_sd"], of_role.get("field_autocorrelation", 1)
    if found.undetermined:
        remedy = (
            "use the default priors" if model.priors != "pc" else "check the priors, or fit a Poisson model"
        )
        names = ", ".join(found.undetermined)
        notes.append(f"the fit did not converge: the data do not determine {names}; {remedy}")
    elif not found.converged:
        notes.append(
            "the fit did not converge; do not rely on it, and try a simpler formula or a longer step"
        )
    elif range_km < edge:
        notes.append(
            f"the field's range, {range_km:.3g} km, is below the mesh's edge of {edge:.3g} km, so the "
            "range and sd describe the mesh more than the ground; a finer mesh would show more detail"
        )
    shared = np.pi / 2 * range_km**2 / np.abs(found.posterior.mesh.areas).sum()
    if shared * sd**2 * (1 - rho**2) > 2:  # the variance of a step's change in mean level
        notes.append(
            f"the window's rate swings so much from {model.step} to {model.step} that expected counts "
            "in forecasts lie far above typical ones; mark any time without records as unobserved, and "
            "put seasons in the formula"
        )
    if steps == 1 and model.step != "none":
        notes.append(f"the study has a single {model.step}, so rho comes from its prior alone")
    return [warn(note) for note in notes]
