"""A fitted areal model."""

from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from geostpp.data.area_study import AreaStudy
from geostpp.data.parameters import Parameter
from geostpp.data.verdicts import Verdict
from geostpp.errors import InputError, plural
from geostpp.geometry.adjacency import Graph
from geostpp.instants import Date
from geostpp.models.areal import posterior, tables
from geostpp.models.areal.checks import check_areal
from geostpp.models.areal.comparison import StructureComparison, Structures, compare_structures
from geostpp.models.areal.inputs import Design
from geostpp.models.areal.model import Areal
from geostpp.models.areal.posterior import Columns
from geostpp.models.areal.problem import Parameters, Problem
from geostpp.models.areal.readings import read_areal
from geostpp.models.areal.simulation import CountSimulation, simulate_counts
from geostpp.models.contract import HasAreaCounts, HasOwnComparison
from geostpp.records import record

_FIGURES = (
    "DIC {dic:.1f} (pD {pd:.1f}), by medians {dic_median:.1f} (pD {pd_median:.1f}); "
    "WAIC {waic:.1f} (pD {pd_waic:.1f}).\n"
    "Posterior predictive p-values: Pearson {p_pearson:.2f}, deviance {p_deviance:.2f}."
)


@record("areal_setting")
@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    """The checked data: ``counts`` and ``expected`` (areas, outcomes), each part's design, and the graph."""

    counts: np.ndarray
    expected: np.ndarray
    designs: dict[str, Design]
    graph: Graph

    def problem(self, model: Areal) -> Problem:
        """Where nothing is expected a zero is certain, so it counts as missing."""
        exposed = self.expected > 0
        return Problem(
            counts=np.where(exposed, self.counts, np.nan),
            log_offset=np.log(np.where(exposed, self.expected, 1)),
            presence_design=self.designs["presence"].matrix,
            count_design=self.designs["count"].matrix,
            weights=self.graph.matrix,
            structure=model._structure,
            likelihood=model.likelihood,
            priors=model._priors,
        )


@record("areal_fit")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ArealFit(HasAreaCounts, HasOwnComparison):
    """The posterior of an areal model. Estimates are medians, and intervals are 95% HPD intervals."""

    readers = MappingProxyType({"coefficient": read_areal})
    _public = ("to_arviz",)

    model: Areal
    study: AreaStudy  # type: ignore[assignment]
    _setting: Setting
    _scalars: Columns
    _sampler: Columns
    _latent: Columns
    """The fields and unstructured effects of every ``_thin``-th draw."""
    _thin: int
    _estimates: dict[str, tuple[float, ...]]
    _mixing: Columns
    _risk: Columns
    _effects: Columns
    _waic: np.ndarray

    def to_arviz(self, *, fields: bool = True) -> Any:
        """Return the draws for ArviZ: an ``InferenceData``, or with ArviZ 1 an xarray ``DataTree``.

        Parameters
        ----------
        fields
            Include the areas' effects, the pointwise log likelihood and predicted counts. In a large fit
            these are kept for only some of the draws, and then only those draws are returned.
        """
        from geostpp.models.areal.inference_data import inference_data

        return inference_data(self, fields)

    def simulate(  # type: ignore[override]
        self, count: int = 1, *, start: Date | None = None, end: Date | None = None, seed: int | None = None
    ) -> CountSimulation:
        """Simulate ``count`` sets of counts by area, each from another draw of the posterior."""
        if start is not None or end is not None:
            raise InputError("counts by area have no dates; leave start and end out")
        return simulate_counts(self, count, seed)

    def __repr__(self) -> str:
        model, figures = self.model, self.statistics
        mixing = pd.DataFrame(self._mixing).set_index("parameter")
        table = self.parameters.drop(columns="note").join(mixing)
        formats = {"r_hat": "{:.3f}".format, "effective_size": "{:,.0f}".format}
        state = "" if self.converged else " (DID NOT CONVERGE)"
        return "\n".join(
            [
                f"areal fit{state} to {plural(len(self.study), 'area')}: "
                f"structure {model._label}, {model.likelihood} likelihood",
                table.to_string(na_rep="", float_format="{:.3g}".format, formatters=formats),
                f"Medians and 95% HPD intervals from {plural(model.chains, 'chain')} of {model.draws:,} "
                f"draws, with {plural(int(figures['divergences']), 'divergence')}.",
                _FIGURES.format_map(figures),
                *self.notes,
            ]
        )

    @property
    def _problem(self) -> Problem:
        return self._setting.problem(self.model)

    @property
    def _kept(self) -> Parameters:
        """The stored draws of every unknown, (chain, draw, ...)."""
        return Parameters(
            **{name: each[:, :: self._thin] for name, each in self._scalars.items()}, **self._latent
        )

    @property
    def _named(self) -> Columns:
        return posterior.named_draws(self._scalars, self._problem, self._setting.designs)

    @property
    def _rivalry(self) -> str | None:
        return posterior.rivalry(self.model._structure, self._scalars["loading"])

    def compare(self, structures: Structures | None = None) -> StructureComparison:
        return compare_structures(self, structures)

    def _refit(self, model: Any) -> "ArealFit":
        """Fit another model to the same areas and graph."""
        return replace(model, neighbours=self._setting.graph, distance=None).fit(self.study)

    def estimates(self) -> list[Parameter]:
        return [Parameter(name, a, b, c, d) for name, (a, b, c, d) in self._estimates.items()]

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | tables.fit_tables(self)

    def details(self) -> dict[str, Any]:
        model = self.model
        return {
            "family": model.family,
            "structure": model._label,
            "outcomes": list(model.counts),
            "areas": len(self.study),
            "spreads": {
                part: dict(zip(design.names, design.scale.tolist(), strict=True))
                for part, design in self._setting.designs.items()
            },
            **{
                name: getattr(model, name)
                for name in ("likelihood", "formula", "presence_formula", "threshold")
            },
            **{name: getattr(model, name) for name in ("loading_prior", "chains", "draws", "seed")},
        }

    def verdicts(self, seed: int) -> tuple[list[Verdict], str]:
        return check_areal(self, seed)

    def require_intensity(self) -> NoReturn:
        raise InputError(
            "an areal fit describes counts by area, and has no intensity in space and time to forecast "
            "from or test; read its view relative_risk, or use simulate, compare, check or export"
        )

    def simulator(self, period: object, conditional: bool) -> NoReturn:
        self.require_intensity()
