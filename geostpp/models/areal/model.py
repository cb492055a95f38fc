"""The shared-component model of counts by area."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

from geostpp import limits
from geostpp.data.area_study import AreaStudy
from geostpp.errors import InputError, plural, require_choice
from geostpp.models.areal.inputs import parse_formula
from geostpp.models.areal.priors import Priors
from geostpp.models.areal.problem import LIKELIHOODS
from geostpp.models.areal.structure import Declaration, Structure
from geostpp.models.base import Model
from geostpp.numerics.replicates import resolve_seed
from geostpp.records import record
from geostpp.units import Distance

if TYPE_CHECKING:
    from geostpp.models.areal.fit import ArealFit

_MOST_CHAINS = 64


@record("areal")
@dataclass(frozen=True, kw_only=True)
class Areal(Model):
    """Counts of one or more outcomes by area, with many zeros and spatial fields that outcomes may share.

    An outcome can occur in an area only if a latent normal variable passes a threshold (the presence part).
    It then has a Poisson count about its expected one (the count part). See Albert-Green (2016, chapter 5).

    Parameters
    ----------
    counts : str or list of str
        The columns of observed counts, one for each outcome. An empty value is a missing count.
    expected : str or list of str, optional
        The columns of expected counts, in the same order, or one for all outcomes.
    population : str, optional
        In place of ``expected``, a column by which to share out each outcome's total. With neither, the
        total is shared out by area.
    structure : {'J1A', 'J1B', 'J2', 'J3', 'J4', 'S1', 'S2'} or dict
        Which fields load on what, by name or as in ``{"shared": ["count"], "own": ["presence:obs_B"]}``.
    likelihood : {'zip', 'hurdle', 'poisson'}
        Zero-inflated Poisson, a hurdle whose zeros all come from the presence part, or the count part alone.
    formula, presence_formula : str
        Terms of the log mean and of the probit of presence, from columns, rasters, ``x`` and ``y``.
    neighbours : str, optional
        ``"queen"`` (the default), ``"rook"``, ``"distance"``, ``"inverse-distance"`` or a stored graph.
    distance : float or str, optional
        The reach of the two distance rules, in kilometres or as text with a unit.
    loading_prior : {'lognormal', 'halfnormal', 'gamma'}
        The family of the loadings' prior.
    priors : dict, optional
        Any of ``loading_scale``, ``loading_shape``, ``coefficient_sd``, ``precision_shape`` and
        ``precision_rate``, each 1 by default.
    threshold : float
        The relative risk that ``p_exceed`` refers to.
    chains, draws, tune : int
        The number of chains, and the draws that each keeps and spends first on tuning.
    target_accept : float
        Nearer to 1, the sampler takes smaller steps and diverges less.
    seed : int, optional
        Drawn and recorded if not given.
    """

    family: ClassVar[str] = "areal"

    counts: str | Sequence[str]
    expected: str | Sequence[str] | None = None
    population: str | None = None
    structure: str | Declaration = "J2"
    likelihood: str = "zip"
    formula: str = "1"
    presence_formula: str = "1"
    neighbours: Any = None
    distance: Distance | None = None
    loading_prior: str = "lognormal"
    priors: Mapping[str, float] = field(default_factory=dict)
    threshold: float = 1.0
    chains: int = 4
    draws: int = 1000
    tune: int = 500
    target_accept: float = 0.8
    seed: int | None = None

    def __post_init__(self) -> None:
        for name in ("counts", "expected"):
            object.__setattr__(self, name, _columns(name, getattr(self, name)))
        if not self.counts:
            raise InputError("counts must name at least one column, such as ['obs_B', 'obs_C']")
        if self.expected and self.population is not None:
            raise InputError("give expected counts or a population to derive them from, not both")
        if self.expected and len(self.expected) not in (1, len(self.counts)):
            raise InputError(
                f"counts names {plural(len(self.counts), 'column')} and expected {len(self.expected)}; "
                "give one for each outcome, in the same order"
            )
        require_choice("likelihood", self.likelihood, LIKELIHOODS)
        for text in (self.formula, self.presence_formula):
            for name in sorted(set(self.counts).intersection(parse_formula(text).variables)):
                raise InputError(
                    f"{name!r} is an outcome, so it cannot explain itself; take it out of {text!r}"
                )
        if parse_formula(self.presence_formula).variables and self.likelihood == "poisson":
            raise InputError("a Poisson likelihood has no presence part; leave presence_formula out")
        self._structure, self._priors  # noqa: B018  they check their settings
        if isinstance(self.structure, Mapping):
            object.__setattr__(self, "structure", _declaration(self.structure))
        object.__setattr__(self, "priors", dict(self.priors))
        limits.require_count("chains", self.chains, _MOST_CHAINS)
        limits.require_count("draws", self.draws, limits.REPLICATES, 20)
        limits.require_count("tune", self.tune, limits.REPLICATES, 100)
        if not (isinstance(self.threshold, numbers.Real) and 0 < self.threshold < math.inf):
            raise InputError(f"threshold must be a positive relative risk, got {self.threshold!r}")
        if not (isinstance(self.target_accept, float) and 0 < self.target_accept < 1):
            raise InputError(f"target_accept must lie between 0 and 1, got {self.target_accept!r}")
        resolve_seed(self.seed)

    def fit(self, study: AreaStudy) -> "ArealFit":  # type: ignore[override]
        """Sample the posterior by NUTS."""
        from geostpp.models.areal.estimation import estimate

        if not isinstance(study, AreaStudy):
            raise InputError(
                f"an areal model is fitted to counts by area, got a {type(study).__name__}; "
                "use db.study(areas=...), after db.count if the record is one of events"
            )
        if len(study) < 2:
            raise InputError("an areal model compares areas, and this study has only one; use smaller areas")
        return estimate(self, study)

    def _reductions(self) -> dict[str, Model]:
        return {
            term + suffix: replace(self, **{option: reduced})  # type: ignore[arg-type]
            for option, suffix in (("formula", ""), ("presence_formula", " in presence"))
            for term, reduced in parse_formula(getattr(self, option)).reductions().items()
        }

    @property
    def _structure(self) -> Structure:
        return Structure.of(self.structure, self.counts, self.likelihood)

    @property
    def _label(self) -> str:
        return self.structure if isinstance(self.structure, str) else "declared"

    @property
    def _priors(self) -> Priors:
        if not isinstance(self.priors, Mapping):
            raise InputError(
                f"priors must be a mapping such as {{'loading_scale': 0.5}}, got {self.priors!r}"
            )
        for name in self.priors:
            require_choice("prior setting", name, [each.name for each in fields(Priors)][1:])
        return Priors(loading=self.loading_prior, **self.priors)


def _declaration(given: Declaration) -> Declaration:
    """Return a copy, which later changes to the user's own cannot reach."""
    for name in given:
        if not isinstance(name, str) or not name or ":" in name:
            raise InputError(
                f"the name of a field must be text with no colon, such as 'shared'; got {name!r}"
            )
    return {
        name: dict(each) if isinstance(each, Mapping) else (each,) if isinstance(each, str) else tuple(each)
        for name, each in given.items()
    }


def _columns(what: str, names: Any) -> tuple[str, ...]:
    if isinstance(names, str):
        return tuple(each.strip() for each in names.split(",") if each.strip())
    listed = () if names is None else tuple(names) if hasattr(names, "__iter__") else (names,)
    if not all(isinstance(each, str) for each in listed):
        raise InputError(f"{what} must be the names of columns of the areas, not their values")
    return listed
