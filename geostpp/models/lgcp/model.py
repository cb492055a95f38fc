"""The specification of a log-Gaussian Cox process."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from geostpp import limits
from geostpp.errors import InputError
from geostpp.models.specification import (
    Model,
    count_option,
    distance_option,
    formula_option,
    option,
    step_option,
)
from geostpp.records import record
from geostpp.units import Distance
from geostpp.wording import Captions

if TYPE_CHECKING:
    from geostpp.geometry.mesh import Mesh


@record("lgcp")
@dataclass(frozen=True, kw_only=True)
class LGCP(Model):
    """A log-Gaussian Cox process: a formula plus a Matérn field that is AR(1) in time."""

    family = "lgcp"
    title = "log-Gaussian Cox process"
    estimator = "geostpp.models.lgcp.estimation:estimate"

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
        "pc",
        help="Penalised-complexity priors, those of Pereira and others, or none.",
        choices=("pc", "paper", "flat"),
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

    @classmethod
    def captions(cls, details: Mapping[str, Any]) -> Captions:
        caveat = (
            "A regular pattern of dots comes from the mesh on which the model is computed, "
            "not from the ground."
        )
        return Captions(title=cls.title, uncertainty_map=caveat)

    @property
    def _mesh_step(self) -> str:
        """The step by whose number the default mesh is sized."""
        return self.step

    def reductions(self) -> dict[str, Model]:
        models = super().reductions()
        if self.step != "none":
            options: dict[str, Any] = self.settings() | {"step": "none"}
            models["change of the field in time"] = _Unchanging(**options, full_step=self.step)
        return models


@dataclass(frozen=True, kw_only=True)
class _Unchanging(LGCP):
    """A purely spatial field on the mesh of the full model, so that the two differ in nothing else."""

    full_step: str

    @property
    def _mesh_step(self) -> str:
        return self.full_step
