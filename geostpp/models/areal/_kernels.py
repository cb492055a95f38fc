"""The log posterior of the areal model and its gradient, in the sampler's coordinates."""

import math
from typing import NamedTuple

import numpy as np

from geostpp.models.areal.icar import LDLFactor, Whitening
from geostpp.numerics.compiled import compiled

ZIP, HURDLE, POISSON = range(3)
LOGNORMAL, HALFNORMAL, GAMMA = range(3)
"""Positions in ``LIKELIHOODS`` and ``LOADING_PRIORS``. ZIP and GAMMA are what no branch names."""

_ROOT_HALF = math.sqrt(0.5)
_PEAK = 1 / math.sqrt(2 * math.pi)
_TAIL = 20.0
"""Beyond this probit, probabilities are handled as logarithms."""

_compiled = compiled(error_model="numpy", fastmath={"reassoc", "contract", "arcp"})


class Data(NamedTuple):
    """A problem as numbers. The designs begin with a constant: -1 for the threshold, 1 for the intercept."""

    likelihood: int
    counts: np.ndarray
    """(areas, outcomes), -1 where missing."""
    log_offset: np.ndarray
    presence_design: np.ndarray
    count_design: np.ndarray
    links: np.ndarray
    loadings: int
    level: np.ndarray
    """For each count, its row in ``levels``."""
    levels: np.ndarray
    """For each distinct count: its information about the log mean, and the log mean it points to."""
    loading_prior: int
    prior: np.ndarray
    """The log of the loadings' scale, their shape, the coefficients' sd, the precisions' shape and rate."""


@_compiled
def log_normal_cdf(x: float) -> float:
    if x > -_TAIL:
        return math.log(0.5 * math.erfc(-x * _ROOT_HALF))
    r = 1 / (x * x)
    series = 1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r * (1 - 11 * r)))))
    return -0.5 * x * x + math.log(-_PEAK * series / x)


@_compiled
def _far_cell(likelihood: int, count: float, probit: float, mean: float) -> tuple[float, float, float]:
    """Return the log of the factor that holds the probit, and its derivatives in the probit and log mean."""
    density = math.log(_PEAK) - 0.5 * probit * probit
    present, absent = log_normal_cdf(probit), log_normal_cdf(-probit)
    if count > 0:
        return present, math.exp(density - present), 0.0
    if likelihood == HURDLE:
        return absent, -math.exp(density - absent), 0.0
    value = np.logaddexp(absent, present - mean)
    return value, math.exp(density - value) * math.expm1(-mean), -mean * math.exp(present - mean - value)


@_compiled
def cell(likelihood: int, count: float, probit: float, log_mean: float) -> tuple[float, float, float, float]:
    """Return a count's likelihood as factor * exp(value), and the two derivatives of its logarithm.

    The caller multiplies the factors, which spares a logarithm for each count.
    """
    mean = math.exp(log_mean)
    value, factor, by_probit, by_mean = 0.0, 1.0, 0.0, 0.0
    if count > 0 or likelihood == POISSON:
        value, by_mean = count * log_mean - mean, count - mean
        if likelihood == POISSON:
            return factor, value, by_probit, by_mean
        if likelihood == HURDLE and log_mean < -30:
            value, by_mean = value - log_mean, by_mean - 1
        elif likelihood == HURDLE:
            above = -math.expm1(-mean)
            factor, by_mean = 1 / above, count - mean / above
    if abs(probit) > _TAIL:
        extra, by_probit, more = _far_cell(likelihood, count, probit, mean)
        return factor, value + extra, by_probit, by_mean + more
    density = _PEAK * math.exp(-0.5 * probit * probit)
    if count > 0:
        present = 0.5 * math.erfc(-probit * _ROOT_HALF)
        return factor * present, value, density / present, by_mean
    absent = 0.5 * math.erfc(probit * _ROOT_HALF)
    if likelihood == HURDLE:
        return absent, 0.0, -density / absent, 0.0
    none = math.exp(-mean)
    chance = (1 - absent) * none
    zero = absent + chance
    return zero, 0.0, density * (none - 1) / zero, -mean * chance / zero


@_compiled
def colour(factor: LDLFactor, z: np.ndarray) -> np.ndarray:
    """Turn standard normals into normals whose precision is the factorized matrix."""
    starts, rows, values, scale, position = factor
    solved = z * scale
    for column in range(z.size - 1, -1, -1):
        total = 0.0
        for k in range(starts[column], starts[column + 1]):
            total += values[k] * solved[rows[k]]
        solved[column] -= total
    return solved[position]


@_compiled
def _pull_back(factor: LDLFactor, gradient: np.ndarray) -> np.ndarray:
    """Apply the transpose of ``colour``."""
    starts, rows, values, scale, position = factor
    solved = np.empty(gradient.size)
    for k in range(gradient.size):
        solved[position[k]] = gradient[k]
    for column in range(gradient.size):
        known = solved[column]
        for k in range(starts[column], starts[column + 1]):
            solved[rows[k]] -= values[k] * known
    return solved * scale


@_compiled
def centre(component: np.ndarray, share: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (areas, fields) less its mean on each component of several areas, and those means."""
    means, centred = np.zeros((share.size, values.shape[1])), np.empty_like(values)
    for f in range(values.shape[1]):
        for i in range(component.size):
            means[component[i], f] += share[component[i]] * values[i, f]
        for i in range(component.size):
            centred[i, f] = values[i, f] - means[component[i], f]
    return centred, means


@_compiled
def _field_prior(basis: Whitening, free: np.ndarray, means: np.ndarray, gradient: np.ndarray) -> float:
    """Return what the prior adds to -z'z/2, since v'Qv = z'z - v'Iv, and add its gradient in v."""
    _, information, component, share, mean_precision = basis
    value, pull = 0.0, np.zeros_like(means)
    for f in range(free.shape[1]):
        for g in range(free.shape[1]):
            for c in range(share.size):
                pull[c, f] += mean_precision[c, f, g] * means[c, g]
            for i in range(component.size):
                term = information[i, f, g] * free[i, g]
                gradient[i, f] += term
                value += term * free[i, f]
        for i in range(component.size):
            gradient[i, f] -= share[component[i]] * pull[component[i], f]
    return 0.5 * (value - (pull * means).sum())


@_compiled
def _scalar_prior(data: Data, x: np.ndarray, coefficients: int, gradient: np.ndarray) -> float:
    log_scale, shape, sd, precision_shape, rate = data.prior
    value = 0.0
    for k in range(x.size):
        if k < coefficients:
            term, slope = -0.5 * (x[k] / sd) ** 2, -x[k] / sd**2
        elif k >= coefficients + data.loadings:
            pull = rate * math.exp(-2 * x[k])
            term, slope = -2 * precision_shape * x[k] - pull, 2 * (pull - precision_shape)
        else:
            log = x[k] - log_scale
            if data.loading_prior == LOGNORMAL:
                term, slope = -0.5 * log * log, -log
            elif data.loading_prior == HALFNORMAL:
                term, slope = log - 0.5 * math.exp(2 * log), 1 - math.exp(2 * log)
            else:
                term, slope = shape * log - math.exp(log), shape - math.exp(log)
        value += term
        gradient[k] += slope
    return value


@_compiled
def _outcome(
    data: Data,
    j: int,
    sd: float,
    noise: np.ndarray,
    predictors: np.ndarray,
    by_noise: np.ndarray,
    unstructured: np.ndarray,
) -> tuple[float, float]:
    """Return one outcome's log density and its slope in log sd; replace its predictors by their gradient.

    An unstructured effect is written as its approximate mean given the count, plus noise times its
    approximate standard deviation. So it is centred where the count is large and not where it is small.
    """
    likelihood, counts, level, levels = data.likelihood, data.counts, data.level, data.levels
    kept = 1 / (1 + levels[:, 0] * sd * sd)
    spread, log_jacobian, inverse = sd * np.sqrt(kept), 0.5 * np.log(kept), 1 / (sd * sd)
    value, product, by_sd = 0.0, 1.0, 0.0
    for i in range(noise.size):
        k = level[i, j]
        shrink = 1 - kept[k]
        shift, scatter = shrink * (levels[k, 1] - predictors[1, i]), spread[k] * noise[i]
        effect = unstructured[i] = shift + scatter
        by_probit = by_mean = 0.0
        if counts[i, j] >= 0:
            factor, term, by_probit, by_mean = cell(
                likelihood, counts[i, j], predictors[0, i], predictors[1, i] + effect
            )
            value += term
            product *= factor
            if not 1e-150 < product < 1e150:
                value, product = value + math.log(product), 1.0
        by_effect = by_mean - effect * inverse
        value += log_jacobian[k] - 0.5 * effect * effect * inverse
        by_sd += effect * effect * inverse - shrink + by_effect * kept[k] * (2 * shift + scatter)
        by_noise[i] = spread[k] * by_effect
        predictors[0, i], predictors[1, i] = by_probit, by_mean - shrink * by_effect
    return value + math.log(product), by_sd


@_compiled
def _add(target: np.ndarray, weight: float, column: np.ndarray) -> None:
    for i in range(target.size):
        target[i] += weight * column[i]


@_compiled
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@_compiled
def evaluate(data: Data, basis: Whitening, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Return the log posterior up to a constant, its gradient, the fields and the unstructured effects.

    ``x`` holds the coefficients of each part by outcome, log loadings, log sds, z, and the noise by outcome.
    """
    areas, outcomes = data.counts.shape
    designs = (data.presence_design, data.count_design)
    firsts = (0, outcomes * designs[0].shape[1])
    at_loadings = firsts[1] + outcomes * designs[1].shape[1]
    at_sds = at_loadings + data.loadings
    at_z, at_noise = at_sds + outcomes, x.size - areas * outcomes
    z, gradient = x[at_z:at_noise], np.zeros(x.size)

    free = colour(basis.factor, z).reshape(areas, basis.information.shape[1])
    fields, means = centre(basis.component, basis.share, free)
    value = _scalar_prior(data, x[:at_z], at_loadings, gradient) - 0.5 * _dot(z, z)
    by_fields, unstructured = np.zeros_like(fields), np.empty((outcomes, areas))
    predictors = np.empty((2, areas))
    for j in range(outcomes):
        predictors[0], predictors[1] = 0.0, data.log_offset[:, j]
        for part in range(2):
            design = designs[part]
            for k in range(design.shape[1]):
                _add(predictors[part], x[firsts[part] + j * design.shape[1] + k], design[:, k])
        for f, part, outcome, loading in data.links:
            if outcome == j:
                _add(predictors[part], math.exp(x[at_loadings + loading]), fields[:, f])
        own = slice(at_noise + j * areas, at_noise + (j + 1) * areas)
        term, by_sd = _outcome(
            data, j, math.exp(x[at_sds + j]), x[own], predictors, gradient[own], unstructured[j]
        )
        value += term
        gradient[at_sds + j] += by_sd
        for part in range(2):
            design = designs[part]
            for k in range(design.shape[1]):
                gradient[firsts[part] + j * design.shape[1] + k] += _dot(predictors[part], design[:, k])
        for f, part, outcome, loading in data.links:
            if outcome == j:
                weight = math.exp(x[at_loadings + loading])
                gradient[at_loadings + loading] += weight * _dot(predictors[part], fields[:, f])
                _add(by_fields[:, f], weight, predictors[part])

    by_free = centre(basis.component, basis.share, by_fields)[0]
    value += _field_prior(basis, free, means, by_free)
    _add(gradient[at_z:at_noise], 1.0, _pull_back(basis.factor, by_free.ravel()) - z)
    return value, gradient, fields, unstructured
