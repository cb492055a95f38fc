"""Draws of the areal model as named quantities, with their summaries, maps and convergence."""

import itertools
from collections.abc import Mapping

import numpy as np
from scipy import special

from geostpp.errors import plural
from geostpp.models.areal.criteria import flatten, predictors
from geostpp.models.areal.inputs import Design
from geostpp.models.areal.problem import Parameters, Problem, moments
from geostpp.models.areal.structure import PARTS, Structure
from geostpp.numerics import chains

Columns = dict[str, np.ndarray]

MOST_DIVERGENT = 0.01
"""The share of divergent transitions above which a fit does not count as converged."""
_WATCHED_AREAS = 40
_SETTLED = 20
"""The effective size from which a chain has explored the place where it is."""


def hpd(draws: np.ndarray, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the shortest interval that holds a share of the draws, which run along axis 0."""
    ordered, span = np.sort(draws, axis=0), int(level * len(draws))
    first = (ordered[span:] - ordered[: len(draws) - span]).argmin(axis=0)[None]
    return np.take_along_axis(ordered, first, 0)[0], np.take_along_axis(ordered, first + span, 0)[0]


def named_draws(scalars: Columns, problem: Problem, designs: Mapping[str, Design]) -> Columns:
    """Return the draws (chain, draw) of each parameter, with coefficients per unit of their covariate."""
    structure, found = problem.structure, {}
    for part, constant in zip(PARTS[::-1], ("intercept", "threshold"), strict=True):
        if part == "presence" and problem.likelihood == "poisson":
            continue
        slopes = scalars[f"{part}_coef"] / designs[part].scale
        for j, outcome in enumerate(structure.outcomes):
            found[f"{constant}[{outcome}]"] = scalars[constant][..., j]
            for k, name in enumerate(designs[part].names):
                found[f"{name}[{part}:{outcome}]"] = slopes[..., j, k]
    found |= {f"loading[{name}]": scalars["loading"][..., k] for k, name in enumerate(structure.loadings)}
    return found | {f"sd[{name}]": scalars["sd"][..., j] for j, name in enumerate(structure.outcomes)}


def differences(structure: Structure, loadings: np.ndarray) -> Columns:
    """Return the differences between outcomes in how one field loads on one part."""
    return {
        f"difference[{structure.fields[a.field]}:{PARTS[a.part]}:"
        f"{structure.outcomes[a.outcome]}-{structure.outcomes[b.outcome]}]": loadings[..., a.loading]
        - loadings[..., b.loading]
        for a, b in itertools.combinations(structure.links, 2)
        if (a.field, a.part) == (b.field, b.part) and a.loading != b.loading
    }


def shares(structure: Structure, draws: Parameters) -> Columns:
    """Split the variance across areas, draw by draw: among the fields, and between fields and noise.

    The noise is the unstructured effects in the count part, and the probit's unit variance in the other.
    """
    variance = structure.matrix(draws.loading) ** 2 * draws.field.var(axis=-2)[..., None, None, :]
    noise, found = draws.unstructured.var(axis=-2), {}
    for (p, part), (j, outcome) in itertools.product(enumerate(PARTS), enumerate(structure.outcomes)):
        fields = [link.field for link in structure.links if (link.part, link.outcome) == (p, j)]
        spatial = variance[..., p, j, :].sum(axis=-1)
        if fields:
            rest = noise[..., j] if part == "count" else 1
            found[f"spatial_share[{part}:{outcome}]"] = spatial / (spatial + rest)
        for f in fields if len(fields) > 1 else ():
            found[f"share[{structure.fields[f]}:{part}:{outcome}]"] = variance[..., p, j, f] / spatial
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


def risk_columns(problem: Problem, kept: Parameters, expected: np.ndarray, threshold: float) -> Columns:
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


def convergence(named: Columns, structure: Structure, kept: Parameters) -> Columns:
    """Return R-hat and the effective size of each parameter, and the worst over a sample of each effect."""
    found = {name: (chains.r_hat(each), chains.effective_size(each)) for name, each in named.items()}
    areas = np.unique(np.linspace(0, kept.field.shape[-2] - 1, _WATCHED_AREAS).astype(int))
    found |= {
        f"field[{name}]": chains.diagnose(each[..., areas]) for name, each in effects(structure, kept).items()
    }
    r_hat, size = np.array(list(found.values())).T
    return {"parameter": np.array(list(found), dtype=object), "r_hat": r_hat, "effective_size": size}


def rivalry(structure: Structure, loadings: np.ndarray) -> str | None:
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


def judge(mixing: Columns, diverging: np.ndarray, advice: str | None = None) -> tuple[bool, list[str]]:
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
