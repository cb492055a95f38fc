"""The hurdle: a probit for a yes-or-no mark, which may share a Cox process's Gaussian field Z.

P(yes | Z) = Φ(design @ coefficients + loading * Z), with Z centred and kriged from a limited number of knots.
Z is integrated out by expectation propagation (Minka 2001). docs/methods/hurdle.md gives the method.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse, special
from scipy.spatial.distance import cdist
from sklearn.neighbors import KDTree

from geostpp.errors import InputError, plural
from geostpp.models.contract import ParentField
from geostpp.numerics.dense import invert
from geostpp.numerics.newton import DenseSolver
from geostpp.records import record

KNOTS = 800
"""The most knots in space, and again in time. Work grows as the cube of their sum."""
_NEAREST = 6
_CLOSE = 0.01
"""An event within this share of the range from a knot needs no knot of its own."""
_SWEEPS = 100
_STRONGEST = 8.0
"""The largest standard deviation of the field's term that is tried, where the noise has 1."""
_CONTRARY = -0.3
"""The loading is negative if the fitted field's correlation with the crowding of events is below this."""
_STEP = 0.04
"""Of the differences that give the likelihood's curvature, in asinh of that standard deviation."""


@dataclass(frozen=True, eq=False)
class KnotField:
    """A field of variance one: at event i, ``weights[i] @ u[columns[i]]`` plus noise of variance ``rest[i]``.

    The values u at the knots have mean zero and the given precision.
    """

    columns: np.ndarray
    weights: np.ndarray
    rest: np.ndarray
    precision: np.ndarray
    log_determinant: float

    @classmethod
    def absent(cls, count: int) -> "KnotField":
        return cls(np.zeros((count, 0), int), np.zeros((count, 0)), np.zeros(count), np.zeros((0, 0)), 0.0)


def knot_field(parents: ParentField, xy: np.ndarray, t: np.ndarray, most: int = KNOTS) -> KnotField:
    """Return the spatial plus the temporal field, divided by the standard deviation of their sum."""
    total = parents.sigma2_space + parents.sigma2_time
    columns, weights, precisions, rest, size = [], [], [], np.zeros(len(t)), 0
    for variance, points in (
        (parents.sigma2_space, xy / parents.phi_km),
        (parents.sigma2_time, t[:, None] / parents.phi_days),
    ):
        if variance > 0:
            near, kriging, correlation, unexplained = _kriged(points - points.mean(axis=0), most)
            columns.append(near + size)
            size += len(correlation)
            weights.append(kriging * np.sqrt(variance / total))
            precisions.append(np.linalg.inv(correlation))
            rest += unexplained * variance / total
    log_determinant = sum(float(np.linalg.slogdet(each)[1]) for each in precisions)
    precision = linalg.block_diag(*precisions)
    return KnotField(np.hstack(columns), np.hstack(weights), rest, precision, log_determinant)


def _kriged(points: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Krige points, in units of the range, from the knots nearest to each."""
    knots = _place_knots(points, most)
    if points.shape[1] == 1:  # in time the field is Markov: the knots before and after say everything
        knots = np.sort(knots, axis=0)
        before = np.searchsorted(knots[:, 0], points[:, 0]) - 1
        near = before.clip(0, max(len(knots) - 2, 0))[:, None] + np.arange(min(len(knots), 2))
    else:
        near = KDTree(knots).query(points, min(len(knots), _NEAREST), return_distance=False)
    correlation = np.exp(-cdist(knots, knots))
    cross = np.exp(-np.linalg.norm(knots[near] - points[:, None], axis=2))
    weights = np.linalg.solve(correlation[near[:, :, None], near[:, None, :]], cross[..., None])[..., 0]
    return near, weights, correlation, (1 - (weights * cross).sum(axis=1)).clip(0)


def _place_knots(points: np.ndarray, most: int) -> np.ndarray:
    """Add knots one by one, each in the cell of an earlier knot whose events lie farthest from it in sum."""
    axes = np.ascontiguousarray(points.T)
    gap, owner = np.full(len(points), np.inf), np.zeros(len(points), int)
    chosen = [int(np.linalg.norm(points, axis=1).argmin())]
    while True:
        distance = np.sqrt(((axes - axes[:, chosen[-1], None]) ** 2).sum(axis=0))
        owner[distance < gap] = len(chosen) - 1
        gap = np.minimum(gap, distance)
        loss = np.bincount(owner, np.where(gap > _CLOSE, -np.expm1(-gap), 0))
        if len(chosen) == most or not loss.any():
            return points[chosen]
        cell = np.flatnonzero((owner == loss.argmax()) & (gap > _CLOSE))
        chosen.append(int(cell[np.argsort(gap[cell])[3 * len(cell) // 4]]))  # far, yet not a lone outlier


@dataclass(frozen=True, eq=False)
class EPSolution:
    """The best coefficients for one strength of the field, with the field's posterior at each event.

    ``held_out`` is the probit of an outcome's probability given all the others. ``covariance`` is that of the
    coefficients and, last, of the field's mean over the events.
    """

    strength: float
    coefficients: np.ndarray
    covariance: np.ndarray
    log_likelihood: float
    field: np.ndarray
    field_variance: np.ndarray
    held_out: np.ndarray
    sites: tuple[np.ndarray, np.ndarray]
    converged: bool


def propagate(
    design: np.ndarray,
    outcome: np.ndarray,
    field: KnotField,
    strength: float,
    start: EPSolution | None = None,
) -> EPSolution:
    """Fit P(outcome | field) = Φ(design @ coefficients + strength * field) by expectation propagation.

    Each outcome's factor Φ(±f) is replaced by exp(shift f - precision f² / 2), chosen so that the mean and
    variance of f agree with those under the true factor. The coefficients are then generalised least squares
    on those factors. Without a field the same steps are Newton's method for the plain probit.
    """
    sign, noise = np.where(outcome, 1.0, -1.0), 1 + strength**2 * field.rest
    if strength == 0:
        field = KnotField.absent(len(sign))
    count, width = field.columns.shape
    size, weights = len(field.precision), strength * field.weights
    rows = np.arange(count + 1) * width
    basis = sparse.csr_array((weights.ravel(), field.columns.ravel(), rows), shape=(count, size))
    one, other = np.triu_indices(width)
    first, second = field.columns[:, one], field.columns[:, other]
    upper = np.minimum(first, second) * size + np.maximum(first, second)
    products = weights[:, one] * weights[:, other]
    doubled = products * np.where(one == other, 1, 2)
    precision, shift = start.sites if start else (np.full(count, 2 / np.pi), sign * np.sqrt(2 / np.pi))
    previous, tolerance = np.full(count, np.inf), 2e-3 if size else 1e-9
    for _ in range(_SWEEPS):
        weighted = design * precision[:, None]
        cross = basis.T @ np.column_stack([weighted, shift])
        inverse, log_determinant, solved = field.precision.copy(), 0.0, cross
        if size:
            inverse += np.bincount(upper.ravel(), (products * precision[:, None]).ravel(), size**2).reshape(
                size, size
            )
            log_determinant = invert(inverse)
            inverse = np.triu(inverse)
            solved = inverse @ cross + inverse.T @ cross - inverse.diagonal()[:, None] * cross
        reduced = cross[:, :-1].T @ solved
        solver = DenseSolver(design.T @ weighted - reduced[:, :-1])
        coefficients = solver.solve(design.T @ shift - reduced[:, -1])
        latent = basis @ (solved[:, -1] - solved[:, :-1] @ coefficients)
        mean, variance = design @ coefficients + latent, (inverse.ravel()[upper] * doubled).sum(axis=1)

        kept = 1 - precision * variance
        centre, spread = (mean - variance * shift) / kept, variance / kept  # given the other outcomes
        scale = np.sqrt(noise + spread)
        score = sign * centre / scale
        log_chance = special.log_ndtr(score)
        if converged := bool(np.abs(score - previous).max() < tolerance):
            break
        previous = score
        mills = np.exp(-0.5 * score**2 - log_chance) / np.sqrt(2 * np.pi)
        slope, curvature = sign * mills / scale, mills * (mills + score) / scale**2
        step, left = 0.85 if size else 1.0, 1 - curvature * spread  # all factors move at once, so damp them
        precision = precision + step * (curvature / left - precision)
        shift = shift + step * ((slope + curvature * centre) / left - shift)

    grown = 1 + spread * precision
    masses = (shift**2 * spread + 2 * shift * centre - precision * centre**2) / grown - np.log(grown)
    gaussian = shift @ mean + field.log_determinant - log_determinant
    average = basis.sum(axis=0) / count
    with_level = np.vstack([np.eye(len(coefficients)), -average @ solved[:, :-1]])
    covariance = with_level @ solver.inverse() @ with_level.T
    covariance[-1, -1] += 2 * average @ inverse @ average - average**2 @ inverse.diagonal()
    return EPSolution(
        strength=strength,
        coefficients=coefficients,
        covariance=covariance,
        log_likelihood=float(log_chance.sum() + (gaussian - masses.sum()) / 2),
        field=latent,
        field_variance=variance + noise - 1,
        held_out=centre / scale,
        sites=(precision, shift),
        converged=converged,
    )


@record("hurdle")
@dataclass(frozen=True, eq=False, kw_only=True)
class Hurdle:
    """A fitted probit. The arrays over events are in the order in which they were given."""

    coefficients: np.ndarray
    covariance: np.ndarray
    """Of the coefficients, with the uncertainty of the loading and of ``level`` included."""
    log_likelihood: float
    """With the field integrated out."""
    plain_log_likelihood: float
    """That of the same probit without a field."""
    loading: float | None
    """The probit's change for one unit of the parents' log intensity; None without a field."""
    loading_sd: float | None
    """None also where the loading is at a bound."""
    outcome: np.ndarray
    fitted: np.ndarray
    """Each event's probability, given all outcomes."""
    held_out: np.ndarray
    """Each event's probability, given the outcomes of the others."""
    level: float
    """The mean of the field's term over the events, which gather where the field is high."""
    spread: float
    """The variance of that term over the events."""
    converged: bool
    notes: tuple[str, ...] = ()
    """Not issued as warnings yet."""
    level_sd: float = 0.0
    """How much ``level`` differs between records."""
    event_covariance: np.ndarray | None = None
    """That of the coefficients with ``level`` in the intercept, a sum better known than either."""

    @property
    def edf(self) -> int:
        return len(self.coefficients) + (self.loading is not None)

    @property
    def aic(self) -> float:
        return 2 * self.edf - 2 * self.log_likelihood

    def field_test(self) -> tuple[float, float]:
        """Return the likelihood ratio against no field, and its p-value. The null lies on a boundary."""
        ratio = max(2 * (self.log_likelihood - self.plain_log_likelihood), 0.0)
        return ratio, float(special.chdtrc(1, ratio) / 2) if ratio > 0 else 1.0

    def probability(self, design: np.ndarray) -> np.ndarray:
        """Return the chance of a yes for new events, at which the field is not known."""
        return special.ndtr((design @ self.coefficients + self.level) / math.sqrt(1 + self.spread))

    def residuals(self, rng: np.random.Generator) -> np.ndarray:
        """Return randomised quantile residuals, each given the other events' outcomes."""
        chance = np.where(self.outcome, self.held_out, 1 - self.held_out)
        tail = special.ndtri((chance * (1 - rng.random(len(chance)))).clip(1e-300, 1 - 1e-16))
        return np.where(self.outcome, -tail, tail)

    def draw(
        self, design: np.ndarray, rng: np.random.Generator, field: np.ndarray | None = None
    ) -> np.ndarray:
        """Draw coefficients, then the outcomes of one simulated record, given the parents' field at each.

        The field says which events pass, and a random shift of the whole record stands for the variation that
        it lacks, as in a short period. The expected share is that of ``probability``: the field's own height
        would make it hang on variances that the cluster fit hardly knows.
        """
        covariance = self.covariance if self.event_covariance is None else self.event_covariance
        drawn = rng.multivariate_normal(self.coefficients, covariance, method="eigh", check_valid="ignore")
        count, linear = len(design), design @ drawn
        chance = special.ndtr((linear + self.level) / math.sqrt(1 + self.spread))
        if field is None or not self.loading or not count:
            return rng.random(count) < chance
        term = self.loading * field
        lacking = max(self.spread + self.level_sd**2 - term.var(), 0)
        scale = math.sqrt(1 + lacking)
        shift = scale * _offset((linear + term) / scale, chance.mean())
        return linear + term + rng.normal(shift, math.sqrt(lacking)) + rng.standard_normal(count) > 0


def _offset(probits: np.ndarray, share: float) -> float:
    """Return what must be added to the probits for their probabilities to average ``share``."""
    share = min(max(share, 1e-9), 1 - 1e-9)
    low, high = special.ndtri(share) - [probits.max() + 1, probits.min() - 1]
    return optimize.brentq(lambda by: special.ndtr(probits + by).mean() - share, low, high, xtol=1e-6)


def fit_hurdle(
    design: np.ndarray,
    outcome: np.ndarray,
    xy: np.ndarray,
    t: np.ndarray,
    parents: ParentField | None = None,
    height: tuple[float, float] | None = None,
    *,
    knots: int = KNOTS,
) -> Hurdle:
    """Fit a probit by maximum likelihood, tied to the field of the ``parents`` if that is given.

    ``design`` is (n, p) with the intercept first, ``outcome`` 0 or 1, ``xy`` in km and ``t`` in days.
    ``height`` is the mean and standard deviation, over records, of the field's mean at their events. Without
    it, events are taken to lie where they do whatever the field.
    """
    outcome = _checked(design, outcome)
    scaled, triangle = np.linalg.qr(design)  # terms such as x and x² would cost the steps their precision
    back = np.linalg.inv(triangle)
    best = plain = _plain_probit(scaled, outcome)
    loading = loading_sd = None
    joint, unit = np.pad(plain.covariance, (0, 1)), 0.0
    notes: list[str] = []
    if parents is not None:
        field = knot_field(parents, xy, t, knots)
        best, joint, strength_sd = _profile_strength(scaled, outcome, field, plain)
        sd = math.sqrt(parents.sigma2_space + parents.sigma2_time)
        falls = best.strength > 0 and _falls_with_crowding(best.field, parents, xy, t)
        unit = (-1 if falls else 1) / sd
        loading, loading_sd = unit * best.strength, strength_sd and strength_sd / sd
        notes = _notes(best, field)
    # Outcomes tell the intercept plus the field's term at the events, where the field is above its mean.
    level, level_sd, first = float(best.field.mean()), 0.0, np.eye(len(back))[0]
    reported, at_events = np.pad(back, ((0, 0), (0, 2))), np.column_stack([back, first, 0 * first])
    coefficients = back @ best.coefficients
    if height is not None and loading:
        coefficients[0] += level - loading * height[0]
        level, level_sd = loading * height[0], abs(loading) * height[1]
        reported[0, -2:] = 1, -unit * height[0]
    return Hurdle(
        coefficients=coefficients,
        covariance=reported @ joint @ reported.T + np.diag(first * level_sd**2),
        log_likelihood=best.log_likelihood,
        plain_log_likelihood=plain.log_likelihood,
        loading=loading,
        loading_sd=loading_sd,
        outcome=outcome,
        fitted=special.ndtr((scaled @ best.coefficients + best.field) / np.sqrt(1 + best.field_variance)),
        held_out=special.ndtr(best.held_out),
        level=level,
        spread=float(best.field.var() + best.field_variance.mean()),
        converged=best.converged,
        notes=tuple(notes),
        level_sd=level_sd,
        event_covariance=at_events @ joint @ at_events.T,
    )


def _checked(design: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    if not (binary := np.isin(outcome, (0, 1))).all():
        raise InputError(
            f"the hurdle needs a column of true and false, or of 1 and 0, but found {outcome[~binary][0]}; "
            "make one with SQL, such as burnt_ha > 1"
        )
    outcome = np.asarray(outcome, bool)
    if outcome.all() or not outcome.any():
        raise InputError(
            f"the hurdle's column is {str(outcome.any()).lower()} for all {plural(len(outcome), 'event')}, "
            "so there is nothing to explain; leave the hurdle out"
        )
    if not np.isfinite(design).all():
        raise InputError("a term of the hurdle's formula is missing or infinite at some events; fill it in")
    if np.linalg.matrix_rank(design / np.abs(design).max(axis=0).clip(1e-300)) < design.shape[1]:
        raise InputError("a term of the hurdle's formula is constant or repeats the others; leave it out")
    return outcome


def _plain_probit(design: np.ndarray, outcome: np.ndarray) -> EPSolution:
    try:
        found = propagate(design, outcome, KnotField.absent(len(outcome)), 0.0)
    except np.linalg.LinAlgError:
        found = None
    if found is None or not found.converged:
        raise InputError(
            "the terms of the hurdle's formula tell some outcomes for certain, so a coefficient is infinite; "
            "leave out the term that gives the outcome away, or merge classes that have only one outcome"
        )
    return found


def _profile_strength(
    design: np.ndarray, outcome: np.ndarray, field: KnotField, plain: EPSolution
) -> tuple[EPSolution, np.ndarray, float | None]:
    """Return the solution at the likeliest strength of the field, a covariance, and the strength's error.

    The covariance is that of the coefficients, the field's mean over the events, and the strength.
    """
    tried = {0.0: plain}

    def solve(at: float) -> EPSolution:
        if at not in tried:
            start = tried[min(tried, key=lambda other: abs(other - at))]
            tried[at] = propagate(design, outcome, field, math.sinh(at), start)
        return tried[at]

    top = math.asinh(_STRONGEST)
    at = optimize.minimize_scalar(
        lambda at: -solve(at).log_likelihood, bounds=(0, top), method="bounded", options={"xatol": 0.01}
    ).x
    best = solve(at)
    if best.log_likelihood <= plain.log_likelihood:
        return plain, np.pad(plain.covariance, (0, 1)), None
    joint = np.pad(best.covariance, (0, 1))
    below, above = solve(abs(at - _STEP)), solve(at + _STEP)
    curvature = (2 * best.log_likelihood - below.log_likelihood - above.log_likelihood) / _STEP**2
    if curvature <= 0:
        return best, joint, None
    change = np.append(above.coefficients - below.coefficients, (above.field - below.field).mean())
    drift = np.append(change / (2 * _STEP), math.cosh(at)) / math.sqrt(curvature)
    return best, joint + np.outer(drift, drift), float(drift[-1]) if at < top - _STEP else None


def _falls_with_crowding(field: np.ndarray, parents: ParentField, xy: np.ndarray, t: np.ndarray) -> bool:
    """Outcomes cannot tell a field from its negative, but events crowd where the parents' is high."""
    crowding = np.zeros(len(t))
    for variance, points, reach in (
        (parents.sigma2_space, xy, parents.phi_km),
        (parents.sigma2_time, t[:, None], parents.phi_days),
    ):
        if variance > 0:
            crowding += np.log(KDTree(points).query_radius(points, reach / 4, count_only=True))
    return bool(np.cov(crowding, field, ddof=0)[0, 1] < _CONTRARY * crowding.std() * field.std())


def _notes(best: EPSolution, field: KnotField) -> list[str]:
    notes = []
    if best.strength == 0:
        notes.append("the hurdle shows no trace of the parents' field, so it is a plain probit")
    if best.strength > 0.95 * _STRONGEST:
        notes.append(
            "the parents' field all but settles the hurdle's outcomes, so its loading stopped at a bound; "
            "trust the ratios of its coefficients rather than their sizes"
        )
    if (rest := field.rest.mean()) > 0.3:
        notes.append(
            f"the field's ranges are so short for this study that the hurdle treats {rest:.0%} of its "
            "variance as noise, and may understate its standard errors; fit a shorter period or less ground"
        )
    return notes
