"""The checks of an areal fit: its chains, its predictions of the counts, and the weight of its priors."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from geostpp.data.verdicts import Verdict, judge, skipped
from geostpp.errors import plural
from geostpp.models.areal.criteria import flatten
from geostpp.models.areal.tables import loading_prior
from geostpp.numerics.replicates import stream

if TYPE_CHECKING:
    from geostpp.models.areal.fit import ArealFit

_GOOD_R_HAT, _GOOD_SIZE = 1.01, 400
_UNINFORMED = 0.8
"""A loading rests on its prior if its quartiles, on the log scale, are this share of the prior's apart."""
_WIDER = "Try a structure with more fields, or add a covariate."
_NARROWER = (
    "The prior may hold the unstructured effects too large: lower its precision_rate, to 0.05 say. Counts "
    "that were rounded or smoothed do this too."
)


def check_areal(fit: "ArealFit", seed: int) -> tuple[list[Verdict], str]:
    rows = [_chains(fit)]
    for index in range(len(fit.model.counts)):
        rows += [*_counts(fit, index), _pattern(fit, index, stream(seed, index))]
    if fit.model._structure.loadings:
        rows.append(_loadings(fit))
    note = (
        "the model's effects were fitted to these same counts, so it passes predictive checks easily; "
        "compare structures and likelihoods by WAIC too"
    )
    return rows, note


def _chains(fit: "ArealFit") -> Verdict:
    r_hat, size, divergences = (fit.statistics[each] for each in ("r_hat", "effective_size", "divergences"))
    finding = (
        f"The worst R-hat is {r_hat:.3f} and the least effective sample size {size:,.0f}, "
        f"with {plural(int(divergences), 'divergence')}."
    )
    advice = []
    if rivalry := fit._rivalry:
        advice.append(f"{rivalry[0].upper()}{rivalry[1:]}.")
    elif not (r_hat <= _GOOD_R_HAT and size >= _GOOD_SIZE):
        advice.append(
            f"Ask for more draws: the ends of intervals are steady once R-hat is at most {_GOOD_R_HAT} "
            f"and the effective size at least {_GOOD_SIZE}."
        )
    if divergences:
        advice.append("Raise target_accept, to 0.95 say, so that the sampler does not diverge.")
    verdict = "fails" if not fit.converged else "doubtful" if advice else "passes"
    return Verdict("Convergence", verdict, np.nan, finding, " ".join(advice) or None)


def _counts(fit: "ArealFit", index: int) -> Iterator[Verdict]:
    """Both tails count: a record may also lie closer to the fit than its replicates do."""
    outcome, zeros = fit.model.counts[index], "Try a hurdle likelihood, or a covariate in the presence part."
    for key, subject, more, less, wider, narrower in (
        ("pearson", "Pearson residuals", "larger", "smaller", _WIDER, _NARROWER),
        ("deviance", "Deviance residuals", "larger", "smaller", _WIDER, _NARROWER),
        ("zeros", "Zeros", "more", "fewer", zeros, _NARROWER),
        (
            "largest",
            "Largest count",
            "larger",
            "smaller",
            "Look for a wrong count or expected count.",
            _NARROWER,
        ),
    ):
        p = fit.statistics[f"p_{key}[{outcome}]"]
        figure = f"(posterior predictive p-value {p:.2f})"
        yield judge(
            f"{subject} of {outcome}",
            2 * min(p, 1 - p),
            f"Like those of records simulated from the fit {figure}.",
            f"{(more if p < 0.5 else less).capitalize()} than in records simulated from the fit {figure}.",
            wider if p < 0.5 else narrower,
        )


def _pattern(fit: "ArealFit", index: int, rng: np.random.Generator) -> Verdict:
    """What the fields miss stays in the residuals of small counts, or else in the unstructured effects."""
    outcome, weights = fit.model.counts[index], fit._setting.graph.matrix
    subject = f"Spatial pattern left in {outcome}"
    if not weights.nnz:
        return skipped(subject, "no area has a neighbour")
    effects = flatten(fit._kept).unstructured[..., index].T
    in_effects = np.mean(
        _likeness(weights, rng.standard_normal(effects.shape)) >= _likeness(weights, effects)
    )
    return judge(
        subject,
        min(1.0, 2 * min(float(in_effects), fit.statistics[f"p_neighbours[{outcome}]"])),
        "Neighbours are no more alike than chance, in their residuals and unstructured effects.",
        "Neighbours are alike in their residuals or unstructured effects, so the fields miss a pattern.",
        "Give each outcome a field of its own, as J4 and J1A do, or add a covariate.",
    )


def _likeness(weights: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Return a multiple of Moran's I for each column."""
    centred = values - values.mean(axis=0)
    return (centred * (weights @ centred)).sum(axis=0) / (centred**2).sum(axis=0)


def _loadings(fit: "ArealFit") -> Verdict:
    subject, quartiles = "Weight of the loadings' prior", [0.25, 0.75]
    prior = np.log(loading_prior(fit.model._priors).ppf(quartiles))
    low, high = np.log(np.quantile(fit._scalars["loading"], quartiles, axis=(0, 1)))
    vague = np.array(fit.model._structure.loadings)[high - low > _UNINFORMED * (prior[1] - prior[0])]
    if not len(vague):
        return Verdict(subject, "passes", np.nan, "The counts narrow every loading.")
    return Verdict(
        subject,
        "doubtful",
        np.nan,
        f"The counts hardly narrow {plural(len(vague), 'loading')}: {', '.join(vague)}.",
        "Fit again with another loading_prior, and rely on what stays the same.",
    )
