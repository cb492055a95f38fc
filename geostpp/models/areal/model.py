"""The options of the shared-component model of counts by area."""

import json
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from geostpp import limits
from geostpp.errors import InputError, plural, require_choice
from geostpp.geometry import RULES
from geostpp.models.areal.structure import LIKELIHOODS, LOADING_PRIORS, ArealPriors, Declaration, Structure
from geostpp.models.specification import Model, count_option, distance_option, option, seed_option
from geostpp.records import record
from geostpp.units import Distance
from geostpp.wording import Captions

if TYPE_CHECKING:
    from geostpp.design.formula import Formula

_MOST_CHAINS = 64


def declared(text: str) -> Any:
    """Return names of structures as they are, and JSON as what it holds."""
    if not text.lstrip().startswith("{"):
        return text
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(
            f"the declaration {text} is not valid JSON ({error}); "
            """write it as in '{"shared": ["presence", "count"]}'"""
        ) from None


@record("areal")
@dataclass(frozen=True, kw_only=True)
class Areal(Model):
    """Counts of one or more outcomes by area, with many zeros and spatial fields that outcomes may share.

    An outcome can occur in an area only if a latent normal variable passes a threshold (the presence part).
    It then has a Poisson count about its expected one (the count part). See Albert-Green (2016, chapter 5).
    It needs an extra: pip install 'geostpp[nuts]'. The structure says which fields the parts rest on:

        J2     one, shared by both parts of every outcome
        J3     two shared ones, for presence and for count
        J4     that of J2, and each outcome's own
        J1A    those of J3, and each outcome's own
        J1B    as J1A, but a shared field weighs alike on all outcomes
        S1     each outcome's own, and nothing shared
        S2     one for each part of each outcome
    """

    family = "areal"
    title = "areal model"
    estimator = "geostpp.models.areal.estimation:estimate"
    study_of = "areas"
    backtest_options = None

    counts: str | Sequence[str] = option(
        help="The columns of observed counts, such as obs_B,obs_C. An empty value is a missing count.",
        metavar="COLS",
    )
    expected: str | Sequence[str] | None = option(
        None,
        help="The columns of expected counts, in the same order, or one for all outcomes.",
        metavar="COLS",
    )
    population: str | None = option(
        None,
        help="In place of those, a column by which to share out each outcome's total. By default, area.",
        metavar="COL",
    )
    structure: str | Declaration = option(
        "J2",
        help="""One of those above, or what each field loads on, as in {"shared": ["count"]}.""",
        metavar="S",
        from_text=declared,
    )
    likelihood: str = option(
        "zip",
        help="Zero-inflated Poisson, a hurdle whose zeros all come from the presence part, or the count "
        "part alone.",
        choices=LIKELIHOODS,
    )
    formula: str = option("1", help="Terms of the log mean, from columns, rasters, x and y.", metavar="F")
    presence_formula: str = option("1", help="Terms of the probit of presence, likewise.", metavar="F")
    neighbours: Any = option(
        None,
        help="queen (the default), rook, distance, inverse-distance or a stored graph.",
        metavar="RULE",
        refers_to="graph",
        keywords=RULES,
    )
    distance: Distance | None = distance_option("The reach of the two distance rules, such as 20km.")
    loading_prior: str = option(
        "lognormal", help="The family of the loadings' prior.", choices=LOADING_PRIORS
    )
    priors: Mapping[str, float] = option(
        {},
        help="Any of loading_scale, loading_shape, coefficient_sd, precision_shape and precision_rate, "
        "each 1 by default.",
        metavar="NAME=X",
        repeated=True,
        from_text=lambda texts: dict(map(_prior_setting, texts)),
    )
    threshold: float = option(1.0, help="The relative risk that p_exceed refers to.")
    chains: int = count_option(4, "The number of chains.", most=_MOST_CHAINS)
    draws: int = count_option(1000, "The draws that each chain keeps.", least=20, most=limits.REPLICATES)
    tune: int = count_option(
        500, "The draws that each first spends on tuning.", least=100, most=limits.REPLICATES
    )
    target_accept: float = option(0.8, help="Nearer to 1, the sampler takes smaller steps and diverges less.")
    seed: int | None = seed_option()

    def __post_init__(self) -> None:
        super().__post_init__()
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
        if not (isinstance(self.threshold, numbers.Real) and 0 < self.threshold < math.inf):
            raise InputError(f"threshold must be a positive relative risk, got {self.threshold!r}")
        if not (isinstance(self.target_accept, float) and 0 < self.target_accept < 1):
            raise InputError(f"target_accept must lie between 0 and 1, got {self.target_accept!r}")

    @classmethod
    def captions(cls, details: Mapping[str, Any]) -> Captions:
        structure, likelihood = details["structure"], details["likelihood"]
        return Captions(
            title=f"{cls.title} ({structure}, {likelihood}) fitted to {details['areas']:,} areas",
            coefficients="Estimates are posterior medians with highest-density intervals. They act on the "
            "logarithm of the count or on the probit of presence. Loadings are positive by construction, so "
            "an interval above zero does not show that a field is needed.",
            not_converged="The sampler's chains do not agree or did not move freely, so the maps and "
            "intervals below may be wrong.",
            facts={} if likelihood == "poisson" else {"Formula of presence": details.get("presence_formula")},
            # The p-values of each outcome are left to the check of the fit.
            statistics=("dic", "pd", "dic_median", "waic", "pd_waic", "p_pearson", "p_deviance"),
        )

    def reductions(self) -> dict[str, Model]:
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
    def _priors(self) -> ArealPriors:
        if not isinstance(self.priors, Mapping):
            raise InputError(
                f"priors must be a mapping such as {{'loading_scale': 0.5}}, got {self.priors!r}"
            )
        for name in self.priors:
            require_choice("prior setting", name, [each.name for each in fields(ArealPriors)][1:])
        return ArealPriors(loading=self.loading_prior, **self.priors)


def parse_formula(text: str) -> "Formula":
    """Read a formula whose terms make sense for areas."""
    from geostpp.design.formula import Formula  # both load NumPy
    from geostpp.design.variables import INSTANT

    formula = Formula.parse(text)
    if () not in formula.terms:
        raise InputError(f"an areal model always has an intercept; take the 0 or -1 out of {text!r}")
    if any(map(formula.is_offset, formula.terms)):
        raise InputError(
            f"the expected counts are the offset of an areal model; take offset() out of {text!r}"
        )
    if INSTANT in formula.variables:
        raise InputError(f"counts by area have no dates; take harmonics() out of {text!r}")
    return formula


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


def _prior_setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip().replace("-", "_"), float(value)
    except ValueError:
        raise InputError(
            f"--prior takes a name and a number, as in loading_scale=0.5; got {text!r}"
        ) from None
