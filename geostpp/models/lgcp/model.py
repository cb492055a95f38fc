"""The specification of a log-Gaussian Cox process, and the steps of its fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geostpp import limits
from geostpp.data.study import Study, step_edges
from geostpp.design.formula import Formula
from geostpp.design.likelihood import QuadratureScheme, maximize_likelihood, set_up
from geostpp.errors import GeostppError, InputError, warn
from geostpp.geometry.mesh import Mesh
from geostpp.geometry.meshing import build_mesh
from geostpp.models.lgcp.field import Field, require_room
from geostpp.models.lgcp.fit import LGCPFit
from geostpp.models.lgcp.inference import Inference, Runaway, criteria, infer
from geostpp.models.lgcp.laplace import Laplace
from geostpp.models.lgcp.likelihood import Likelihood
from geostpp.models.lgcp.priors import PRIORS, Priors
from geostpp.models.specification import (
    Model,
    count_option,
    distance_option,
    formula_option,
    option,
    step_option,
)
from geostpp.numerics.threads import few_threads
from geostpp.records import record
from geostpp.units import Distance, kilometres
from geostpp.wording import Captions

_WORK = 1.2e9
"""Steps × vertices³ of the default mesh: a fit of some seconds."""
_CELLS_PER_EDGE = 5


@record("lgcp")
@dataclass(frozen=True, kw_only=True)
class LGCP(Model):
    """A log-Gaussian Cox process: a formula plus a Matérn field that is AR(1) in time."""

    family = "lgcp"
    title = "log-Gaussian Cox process"

    formula: str = formula_option()
    step: str = step_option("How often the field changes; with 'none' it is purely spatial.", ["none"])
    mesh: "Mesh | str | None" = option(
        None,
        help="An imported mesh. By default one is made for the window.",
        metavar="NAME",
        refers_to="mesh",
    )
    vertices: int | None = count_option(
        None,
        "The size of the mesh to make. By default it is chosen so that the fit takes seconds.",
        least=30,
        most=limits.MESH_VERTICES,
    )
    edge: Distance | None = distance_option("In place of that, the length of its edges inside the window.")
    extension: Distance | None = distance_option("How far it reaches beyond the window.", zero=True)
    priors: str = option(
        "pc", help="Penalised-complexity priors, those of Pereira and others, or none.", choices=PRIORS
    )
    range_prior: Distance | None = distance_option(
        "The prior median of the field's range. By default a fifth of the window's diameter."
    )
    sd_prior: float | None = option(None, help="The prior median of its standard deviation. By default 1.")
    inference: str = option(
        "full",
        help="Integrate over range, sd and rho, or hold them at their most probable values.",
        choices=("full", "mode"),
    )

    def __post_init__(self) -> None:
        if self.step is None:
            object.__setattr__(self, "step", "none")
        super().__post_init__()
        given = [name for name in ("mesh", "vertices", "edge") if getattr(self, name) is not None]
        if len(given) > 1 or (self.mesh is not None and self.extension is not None):
            raise InputError("give a mesh, or else vertices or edge with an optional extension; not several")
        sd = 1.0 if self.sd_prior is None else self.sd_prior
        if not isinstance(sd, int | float) or not 0.01 <= sd <= 10:
            raise InputError(f"sd_prior must be a number from 0.01 to 10, on the log scale; got {sd!r}")
        if self.priors == "flat" and (self.range_prior is not None or self.sd_prior is not None):
            raise InputError(
                "flat priors take no range_prior or sd_prior; leave those out or use priors='pc'"
            )

    def estimate(self, study: Study) -> LGCPFit:
        """Compute the posterior by nested Laplace approximation. No random numbers are used."""
        edges = self._edges(study)
        steps = len(edges) - 1
        mesh = self._mesh(study, steps)
        require_room(len(mesh), steps, 4000.0 * len(mesh) * steps)
        field = Field(mesh, steps)
        require_room(len(mesh), steps, 4 * field.factor_bytes + 8000.0 * field.size)
        edge = mesh.edge_length(study.window)
        cell_km = edge / (_CELLS_PER_EDGE if len(mesh) < 2000 else 3)
        setup = set_up(self.formula, study, edges, cell_km=cell_km, budget=max(4e6 / steps, 30 * len(mesh)))
        values = len(setup.design.step) * len(setup.cells)
        limits.require_memory(
            32.0 * values, "this formula's integral", "use fewer terms that mix space and time"
        )
        priors, notes = self._priors(study, edge)
        start = np.array([math.log(max(study.window.diameter / 5, edge)), 0.0, 1.0])
        with few_threads(np.bincount(field.blocks).max()):
            try:
                try:
                    found, statistics = self._infer(setup, field, edges, priors, start, persist=False)
                except Runaway:
                    found, statistics = self._infer(
                        _centred(setup), field, edges, priors, start, persist=True
                    )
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
            model=self,
            study=setup.study,
            statistics={"events": len(setup.at_events), **statistics, "vertices": len(mesh), "steps": steps},
            converged=found.converged,
            notes=(*setup.study.notes, *notes, *self._verdict(found, edge, steps)),
            trend=setup.trend,
            lines=setup.lines,
            edges=edges,
            expected=found.posterior.expected,
            _posterior=found.posterior,
            _rows=tuple(map(tuple, found.parameters)),
        )

    @classmethod
    def captions(cls, details: Mapping[str, Any]) -> Captions:
        caveat = (
            "A regular pattern of dots comes from the mesh on which the model is computed, "
            "not from the ground."
        )
        return Captions(title=cls.title, uncertainty_map=caveat)

    def reductions(self) -> dict[str, Model]:
        formulas = Formula.parse(self.formula).reductions()
        models: dict[str, Model] = {term: replace(self, formula=text) for term, text in formulas.items()}
        if self.step != "none":
            models["change of the field in time"] = replace(_Unchanging(**vars(self), full=self), step="none")
        return models

    def _infer(
        self,
        setup: QuadratureScheme,
        field: Field,
        edges: np.ndarray,
        priors: Priors,
        start: np.ndarray,
        *,
        persist: bool,
    ) -> tuple[Inference, dict[str, float]]:
        likelihood = Likelihood(setup, field, edges, priors.coefficient_precision(setup.trend))
        laplace = Laplace(likelihood, priors, maximize_likelihood(setup).point)
        start = start[: 2 if self.step == "none" else 3]
        found = infer(laplace, start, self.inference == "full", persist=persist)
        return found, criteria(likelihood, found.posterior)

    def _edges(self, study: Study) -> np.ndarray:
        if self.step == "none":
            return np.array([study.period.start, study.period.end])
        return step_edges(study, self.step)

    def _mesh(self, study: Study, steps: int) -> Mesh:
        if isinstance(self.mesh, Mesh):
            self.mesh.require_covers(study.window)
            return self.mesh
        if self.mesh is not None:
            raise InputError(
                f"the mesh {self.mesh!r} lives in a database; fit with db.fit(model, study, name=...)"
            )
        extension = None if self.extension is None else kilometres(self.extension, zero=True)
        if self.edge is not None:
            edge = kilometres(self.edge)
            _require_room_for(round(min(1.15 * study.window.area / edge / edge, 1e12)), steps)
            return build_mesh(study.window, edge=edge, extension=extension)
        affordable = max((_WORK / steps) ** (1 / 3), 2500 / steps**1.5, 60)
        vertices = self.vertices or round(min(affordable, max(200, len(study.events))))
        _require_room_for(vertices, steps)
        return build_mesh(study.window, vertices=vertices, extension=extension)

    def _priors(self, study: Study, edge: float) -> tuple[Priors, list[str]]:
        diameter, notes = study.window.diameter, []
        range_km = diameter / 5 if self.range_prior is None else kilometres(self.range_prior)
        usable = min(max(range_km, diameter / 200), 5 * diameter)
        if usable != range_km:
            notes.append(
                warn(
                    f"the prior range of {range_km:,.4g} km is far off the scale of the window, which is "
                    f"{diameter:,.4g} km across, so {usable:,.4g} km was used; a bare number means km"
                )
            )
        return Priors(self.priors, usable, self.sd_prior or 1.0, (edge / 20, 100 * diameter)), notes

    def _verdict(self, found: Inference, edge: float, steps: int) -> list[str]:
        notes = []
        range_km = next(row.estimate for row in reversed(found.parameters) if row.parameter == "range_km")
        if found.undetermined:
            remedy = (
                "use the default priors"
                if self.priors != "pc"
                else "check the priors, or fit a Poisson model"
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
        sd, *rho = (row.estimate for row in found.parameters[-1 if self.step == "none" else -2 :])
        shared = np.pi / 2 * range_km**2 / np.abs(found.posterior.mesh.areas).sum()
        if rho and shared * sd**2 * (1 - rho[0] ** 2) > 2:  # the variance of a step's change in mean level
            notes.append(
                f"the window's rate swings so much from {self.step} to {self.step} that expected counts "
                "in forecasts lie far above typical ones; mark any time without records as unobserved, and "
                "put seasons in the formula"
            )
        if steps == 1 and self.step != "none":
            notes.append(f"the study has a single {self.step}, so rho comes from its prior alone")
        return [warn(note) for note in notes]


@dataclass(frozen=True, kw_only=True)
class _Unchanging(LGCP):
    """A purely spatial field on the mesh of a ``full`` model, so that the two differ in nothing else."""

    full: LGCP

    def _mesh(self, study: Study, steps: int) -> Mesh:
        return self.full._mesh(study, len(self.full._edges(study)) - 1)


def _require_room_for(vertices: int, steps: int) -> None:
    """Refuse a mesh before it is built."""
    require_room(vertices, steps, 32.0 * steps * vertices * min(vertices, 1.5 * steps * math.sqrt(vertices)))


def _centred(setup: QuadratureScheme) -> QuadratureScheme:
    """Move the events to the integral's points, between which the field could else peak at no cost."""
    study, cell = setup.study, setup.cells.locate(setup.study.events.xy)
    events = replace(study.events, xy=np.where(cell[:, None] < 0, study.events.xy, setup.cells.xy[cell]))
    at_events = setup.trend.matrix(study.covariates, events.xy, events.t)
    return replace(setup, study=replace(study, events=events), at_events=at_events)
