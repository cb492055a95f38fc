"""Posterior draws of the areal model as named quantities, with their summaries, maps and convergence."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from geostpp.errors import plural
from geostpp.models.areal.inputs import StandardisedColumns
from geostpp.models.areal.likelihood import (
    ArealProblem,
    Parameters,
    flatten,
    loading_matrix,
    moments,
    predictors,
)
from geostpp.models.areal.structure import PARTS, Structure
from geostpp.numerics import chains

Columns = dict[str, np.ndarray]

MOST_DIVERGENT = 0.01
"""The share of divergent transitions above which a fit does not count as converged."""
_WATCHED_AREAS = 40
_SETTLED = 20
"""The effective size from which a chain has explored the place where it is."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Posterior draws. Every array begins with the axes (chain, draw)."""

    scalars: dict[str, np.ndarray]
    """Every draw of the parameters that do not belong to an area."""
    kept: Parameters
    """Draws 0, ``thin``, 2 ``thin`` and so on of everything; an area's are in single precision."""
    thin: int
    stats: dict[str, np.ndarray]

    @property
    def divergences(self) -> int:
        return int(self.stats["diverging"].sum())


class Quantity(NamedTuple):
    """The draws of a reported quantity, its role, and the term, field, part and outcomes that it is about."""

    draws: np.ndarray
    role: str
    about: tuple[str, ...]


Quantities = dict[str, Quantity]


def hpd(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the 95% highest posterior density interval of draws that run along axis 0."""
    ordered, span = np.sort(draws, axis=0), int(0.95 * len(draws))
    first = (ordered[span:] - ordered[: len(draws) - span]).argmin(axis=0)[None]
    return np.take_along_axis(ordered, first, 0)[0], np.take_along_axis(ordered, first + span, 0)[0]


def parameters(
    scalars: Columns, problem: ArealProblem, designs: Mapping[str, StandardisedColumns]
) -> Quantities:
    """Return the model's own parameters, with coefficients per unit of their covariate."""
    structure, found = problem.structure, {}
    for part, constant in zip(PARTS[::-1], ("intercept", "threshold"), strict=True):
        if part == "presence" and problem.likelihood == "poisson":
            continue
        slopes = scalars[f"{part}_coef"] / designs[part].scale
        for j, outcome in enumerate(structure.outcomes):
            found[f"{constant}[{outcome}]"] = Quantity(scalars[constant][..., j], constant, (outcome,))
            for k, name in enumerate(designs[part].names):
                found[f"{name}[{part}:{outcome}]"] = Quantity(
                    slopes[..., j, k], "coefficient", (name, part, outcome)
                )
    unnamed = {":".join(about): about for about in map(structure.names, structure.links)}
    for k, name in enumerate(structure.loadings):
        role, about = ("loading", unnamed[name]) if name in unnamed else ("named_loading", (name,))
        found[f"loading[{name}]"] = Quantity(scalars["loading"][..., k], role, about)
    for j, outcome in enumerate(structure.outcomes):
        found[f"sd[{outcome}]"] = Quantity(scalars["sd"][..., j], "unstructured_sd", (outcome,))
    return found


def differences(structure: Structure, loadings: np.ndarray) -> Quantities:
    """Return the differences between outcomes in how one field loads on one part."""
    found = {}
    for a, b in itertools.combinations(structure.links, 2):
        if (a.field, a.part) == (b.field, b.part) and a.loading != b.loading:
            about = *structure.names(a), structure.outcomes[b.outcome]
            gap = loadings[..., a.loading] - loadings[..., b.loading]
            found["difference[{}:{}:{}-{}]".format(*about)] = Quantity(gap, "loading_difference", about)
    return found


def shares(structure: Structure, draws: Parameters) -> Quantities:
    """Split the variance across areas, draw by draw: among the fields, and between fields and noise.

    The noise is the unstructured effects in the count part, and the probit's unit variance in the other.
    """
    variance = loading_matrix(structure, draws.loading) ** 2 * draws.field.var(axis=-2)[..., None, None, :]
    noise, found = draws.unstructured.var(axis=-2), {}
    for (p, part), (j, outcome) in itertools.product(enumerate(PARTS), enumerate(structure.outcomes)):
        links = [link for link in structure.links if (link.part, link.outcome) == (p, j)]
        spatial = variance[..., p, j, :].sum(axis=-1)
        if links:
            share = spatial / (spatial + (noise[..., j] if part == "count" else 1))
            found[f"spatial_share[{part}:{outcome}]"] = Quantity(share, "spatial_share", (part, outcome))
        for link in links if len(links) > 1 else ():
            share, about = variance[..., p, j, link.field] / spatial, structure.names(link)
            found[f"share[{':'.join(about)}]"] = Quantity(share, "field_share", about)
    return found


def effects(structure: Structure, draws: Parameters) -> Columns:
    """Return the draws (..., areas) of each field and of each outcome's unstructured effects."""
    found = {name: draws.field[..., f] for f, name in enumerate(structure.fields)}
    return found | {
        f"unstructured:{name}": draws.unstructured[..., j] for j, name in enumerate(structure.outcomes)
    }


def effect_columns(structure: Structure, kept: Parameters) -> Columns:
    """Summarise the effects, as columns (areas, effects)."""
    rows = [
        (np.median(each, axis=0), each.std(axis=0, ddof=1), *hpd(each))
        for each in effects(structure, flatten(kept)).values()
    ]
    return dict(
        zip(("estimate", "sd", "lower", "upper"), np.array(rows, float).transpose(1, 2, 0), strict=True)
    )


def risk_columns(problem: ArealProblem, kept: Parameters, expected: np.ndarray, threshold: float) -> Columns:
    """Summarise the relative risk, a count's mean over its expected value, as columns (areas, outcomes)."""
    exposed, risks, sums = expected > 0, [], np.zeros((4, *expected.shape))
    for probit, log_mean in predictors(problem, flatten(kept)):
        mean, variance, zero = moments(problem.likelihood, probit, log_mean)
        risks.append((mean / np.where(exposed, expected, 1)).astype(np.float32))
        sums += [each.sum(axis=0) for each in (mean, variance, zero, special.ndtr(-probit))]
    risk = np.concatenate(risks)
    (mean, variance, zero, absent), (lower, upper) = sums / len(risk), hpd(risk)
    columns = {
        "fitted": mean,
        "relative_risk": np.median(risk, axis=0),
        "lower": lower,
        "upper": upper,
        "p_exceed": (risk > threshold).mean(axis=0),
        "p_zero": zero,
        "p_absent": absent,
        "pearson": (problem.counts - mean) / np.sqrt(variance.clip(1e-100)),
    }
    certain = {"fitted": 0, "p_zero": 1}
    return {
        name: np.where(exposed, each, np.where(expected == 0, certain.get(name, np.nan), np.nan)).astype(
            float
        )
        for name, each in columns.items()
    }


def convergence(named: Quantities, structure: Structure, kept: Parameters) -> Columns:
    """Return R-hat and the effective size of each parameter, and the worst over a sample of each effect."""
    found = {name: (chains.r_hat(x), chains.effective_size(x)) for name, (x, _, _) in named.items()}
    areas = np.unique(np.linspace(0, kept.field.shape[-2] - 1, _WATCHED_AREAS).astype(int))
    found |= {
        f"field[{name}]": chains.diagnose(each[..., areas]) for name, each in effects(structure, kept).items()
    }
    r_hat, size = np.array(list(found.values())).T
    return {"parameter": np.array(list(found), dtype=object), "r_hat": r_hat, "effective_size": size}


def multimodality(structure: Structure, loadings: np.ndarray) -> str | None:
    """Say what to do if chains (chain, draw, loadings) have settled on giving a field to different outcomes.

    The posterior then has a mode for each outcome, and no chain crosses from one to the other.
    """
    for a, b in itertools.combinations(structure.links, 2):
        if (a.field, a.part) != (b.field, b.part):
            continue
        gaps = loadings[..., a.loading] - loadings[..., b.loading]
        sides = [np.sign(each).mean() for each in gaps if chains.effective_size(each[None]) >= _SETTLED]
        if sides and min(sides) < -0.9 and max(sides) > 0.9:
            return (
                f"some chains give the field {structure.fields[a.field]!r} to "
                f"{structure.outcomes[a.outcome]!r} and others to {structure.outcomes[b.outcome]!r}, whose "
                "patterns differ too much to share it; more draws will not help, so declare a further field "
                "for one of them alone, or use the structure S1"
            )
    return None


def judge_chains(mixing: Columns, diverging: np.ndarray, advice: str | None = None) -> tuple[bool, list[str]]:
    """Say whether the chains converged, and what to do. ``advice`` replaces the call for more draws."""
    worst, least = mixing["r_hat"].argmax(), mixing["effective_size"].argmin()
    r_hat, size, notes = mixing["r_hat"][worst], mixing["effective_size"][least], []
    mixed, smooth = chains.have_mixed(r_hat, size), diverging.mean() <= MOST_DIVERGENT
    if not mixed:
        notes.append(
            f"the chains did not converge: R-hat is {r_hat:.3f} for {mixing['parameter'][worst]} and the "
            f"effective sample size {size:,.0f} for {mixing['parameter'][least]}, where at most "
            f"{chains.MOST_R_HAT} and at least {chains.LEAST_EFFECTIVE} are needed; "
            + (advice or "ask for more draws, or use a structure with fewer fields")
        )
    if diverging.any():
        notes.append(
            f"{plural(int(diverging.sum()), 'transition')} of {diverging.size:,} diverged, so "
            f"{'the far tails of the posterior may be missed' if smooth else 'the chains did not converge'}; "
            "raise target_accept, to 0.95 say"
        )
    return bool(mixed and smooth), notes
