"""What the areal model assumes: which spatial field loads on which part of which outcome, and the priors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from geostpp.errors import InputError, require_choice

PARTS = ("presence", "count")
"""The latent variable that must pass a threshold for any count to be possible, and the log of the mean."""
STRUCTURES = ("J1A", "J1B", "J2", "J3", "J4", "S1", "S2")
"""The structures of Table 5.3 in Albert-Green (2016)."""
LIKELIHOODS = ("zip", "hurdle", "poisson")
LOADING_PRIORS = ("lognormal", "halfnormal", "gamma")

Declaration = Mapping[str, Sequence[str] | Mapping[str, str]]
"""For each field, what it loads on: ``"count:B"`` is a part of one outcome and ``"count"`` that part of all.
In a list each gets a loading of its own. A mapping names the loadings, and equal names are one parameter."""


class FieldLink(NamedTuple):
    """One term of a linear predictor, as positions among the fields, parts, outcomes and loadings."""

    field: int
    part: int
    outcome: int
    loading: int


@dataclass(frozen=True)
class Structure:
    """Fields, loadings and the links between them. Build one with ``Structure.of``."""

    outcomes: tuple[str, ...]
    fields: tuple[str, ...]
    loadings: tuple[str, ...]
    links: tuple[FieldLink, ...]

    @classmethod
    def of(cls, declared: str | Declaration, outcomes: Sequence[str], likelihood: str = "zip") -> "Structure":
        """Read a structure's name or a declaration. A Poisson likelihood keeps the count part alone."""
        outcomes = tuple(outcomes)
        if not outcomes or len(set(outcomes)) < len(outcomes):
            raise InputError(f"the outcomes need a different name each, got {list(outcomes)}")
        if isinstance(declared, str):
            declared = declaration(declared, outcomes)
        if not isinstance(declared, Mapping):
            raise InputError(
                f"a structure is one of {', '.join(STRUCTURES)} or a mapping such as "
                f"{{'shared': ['presence', 'count']}}, got {declared!r}"
            )
        terms = [
            term
            for field, targets in declared.items()
            for term in _terms(str(field), targets, outcomes)
            if likelihood != "poisson" or term[1] == "count"
        ]
        fields = tuple(dict.fromkeys(term[0] for term in terms))
        loadings = tuple(dict.fromkeys(term[3] for term in terms))
        links = tuple(
            FieldLink(
                fields.index(field), PARTS.index(part), outcomes.index(outcome), loadings.index(loading)
            )
            for field, part, outcome, loading in terms
        )
        return cls(outcomes, fields, loadings, links)

    def names(self, link: FieldLink) -> tuple[str, ...]:
        """Return the names of a link's field, part and outcome."""
        return self.fields[link.field], PARTS[link.part], self.outcomes[link.outcome]


def declaration(name: str, outcomes: Sequence[str]) -> Declaration:
    """Write out a named structure for any number of outcomes."""
    own = {f"own_{each}": [f"{part}:{each}" for part in PARTS] for each in outcomes}
    by_part = {f"shared_{part}": [part] for part in PARTS}
    shared = {"shared": list(PARTS)}
    known: dict[str, Declaration] = {
        "J1A": {**by_part, **own},
        "J1B": {**{f"shared_{part}": {part: f"shared_{part}:{part}"} for part in PARTS}, **own},
        "J2": shared,
        "J3": by_part,
        "J4": {**shared, **own},
        "S1": own,
        "S2": {f"own_{part}_{each}": [f"{part}:{each}"] for each in outcomes for part in PARTS},
    }
    return known[require_choice("structure", name, STRUCTURES)]


def _terms(field: str, targets: object, outcomes: tuple[str, ...]) -> list[tuple[str, str, str, str]]:
    if isinstance(targets, str):
        targets = [targets]
    if not isinstance(targets, Sequence | Mapping) or not targets:
        raise InputError(
            f"field {field!r} must list what it loads on, such as ['count:{outcomes[0]}'], got {targets!r}"
        )
    terms: dict[tuple[str, str], str] = {}
    for target in targets:
        part, _, named = str(target).partition(":")
        require_choice(f"part in field {field!r}:", part, PARTS)
        for outcome in (
            [require_choice(f"outcome in field {field!r}:", named, outcomes)] if named else outcomes
        ):
            if (part, outcome) in terms:
                raise InputError(f"field {field!r} loads on {part}:{outcome} twice; name it once")
            given = targets[target] if isinstance(targets, Mapping) else None
            terms[part, outcome] = str(given or f"{field}:{part}:{outcome}")
    return [(field, part, outcome, loading) for (part, outcome), loading in terms.items()]


@dataclass(frozen=True, kw_only=True)
class ArealPriors:
    """The defaults are those of Albert-Green (2016, sections 5.2.2 and 5.3.1).

    Parameters
    ----------
    loading
        The family of a loading over ``loading_scale``: log-normal(0, 1), half-normal(0, 1) or
        gamma(``loading_shape``, 1).
    coefficient_sd
        Thresholds, intercepts and coefficients are normal about zero with this standard deviation.
    precision_shape, precision_rate
        The gamma prior of the precision of each outcome's unstructured effects.
    """

    loading: str = "lognormal"
    loading_scale: float = 1.0
    loading_shape: float = 1.0
    coefficient_sd: float = 1.0
    precision_shape: float = 1.0
    precision_rate: float = 1.0

    def __post_init__(self) -> None:
        require_choice("prior for the loadings", self.loading, LOADING_PRIORS)
        for name, value in vars(self).items():
            if name != "loading" and not (isinstance(value, int | float) and 0 < value < math.inf):
                raise InputError(f"the prior's {name} must be a positive number, got {value!r}")
