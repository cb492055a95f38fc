"""Spline bases: natural cubic, and penalised thin-plate (Wood 2003), cyclic and tensor-product ones.

Every penalised margin is rotated so that its columns are orthonormal over the data, the first is constant,
and its penalty is diagonal. The penalties of a tensor product are then diagonal too, and the product contains
each of its margins column for column.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from geostpp.errors import InputError
from geostpp.numerics.threads import few_threads
from geostpp.records import record

_KNOTS = 512
_KNOTS_PER_COLUMN = 4
_BLOCK = 2**16
"""Kernel values computed at a time, so that they stay in the processor's cache."""


@record("thin_plate_margin")
@dataclass(frozen=True, eq=False)
class ThinPlate:
    """A thin-plate regression spline of one or two variables. Its first column is constant."""

    centre: np.ndarray
    spread: float
    knots: np.ndarray
    radial: np.ndarray
    """Weights of the kernels at the knots, a column for each basis function."""
    affine: np.ndarray
    """Weights of 1 and of each variable, likewise."""
    penalty: np.ndarray

    def columns(self, values: np.ndarray) -> np.ndarray:
        points = (_as_points(values) - self.centre) / self.spread
        return _radial_sums(points, self.knots, self.radial) + _affine(points) @ self.affine


@record("cyclic_margin")
@dataclass(frozen=True, eq=False)
class Cyclic:
    """A periodic smooth of one variable. Its first column is constant.

    The harmonics are the eigenfunctions of the periodic cubic spline's penalty, so this is the same
    truncation as the thin-plate regression spline's, and it does not depend on where the period starts.
    """

    period: float
    weights: np.ndarray
    penalty: np.ndarray

    def columns(self, values: np.ndarray) -> np.ndarray:
        return _harmonics(_as_points(values)[:, 0] / self.period, len(self.weights) // 2) @ self.weights


Margin = ThinPlate | Cyclic


@record("smooth")
@dataclass(frozen=True, eq=False)
class Smooth:
    """One margin or a tensor product of several, without a constant and with mean zero over the data."""

    margins: tuple[Margin, ...]
    means: np.ndarray

    @property
    def size(self) -> int:
        return len(self.means)

    @property
    def penalties(self) -> np.ndarray:
        """The diagonal of each margin's penalty matrix, a row for each."""
        grids = np.meshgrid(*(margin.penalty for margin in self.margins), indexing="ij")
        return np.array([grid.ravel()[1:] for grid in grids])

    def columns(self, *values: np.ndarray) -> np.ndarray:
        """Evaluate the basis, given an array of n or n-by-2 values for each margin."""
        with few_threads():
            parts = [margin.columns(each) for margin, each in zip(self.margins, values, strict=True)]
        return reduce(_row_products, parts)[:, 1:] - self.means


def natural_cubic(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return columns whose coefficients are a curve's heights at the later knots, above that at the first.

    Beyond the outer knots the curve is straight.
    """
    from scipy.interpolate import CubicSpline  # slow to load

    basis = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    within = x.clip(knots[0], knots[-1])
    return basis(within) + (x - within)[:, None] * basis(within, 1)


def smooth(*margins: tuple[Margin, np.ndarray]) -> Smooth:
    """Make the smooth of one margin, or the tensor product of several, each paired with its data."""
    bases = tuple(margin for margin, _ in margins)
    if len(bases) == 1:
        return Smooth(bases, np.zeros(len(bases[0].penalty) - 1))
    with few_threads():
        *others, last = (margin.columns(values) for margin, values in margins)
        return Smooth(bases, (reduce(_row_products, others).T @ last).ravel()[1:] / len(last))


def thin_plate(values: np.ndarray, size: int, *, name: str = "a smooth") -> ThinPlate:
    """Build a basis of ``size`` functions, the constant included, or as many as the values can tell apart."""
    values = _checked(values, name)
    free = values.shape[1] + 1
    if free > 3:
        raise InputError(f"{name} has {free - 1} variables; smooth one or two, or use a tensor product")
    if size <= free:
        raise InputError(f"{name} needs a basis of at least {free + 1} functions, got {size}")
    distinct = _distinct(values)
    if len(distinct) <= free:
        raise InputError(f"{name} has too few distinct values ({len(distinct)}); use a linear term instead")
    centre = distinct.mean(axis=0)
    spread = float(np.sqrt(distinct.var(axis=0).sum()))
    points, distinct = (values - centre) / spread, (distinct - centre) / spread
    if np.linalg.eigvalsh(distinct.T @ distinct / len(distinct))[0] < 1e-10:
        raise InputError(f"the points of {name} lie on one line; smooth over one of its variables instead")
    with few_threads():
        knots = _knots(distinct, max(_KNOTS, _KNOTS_PER_COLUMN * size))
        kernel = _kernel(knots, knots)
        vectors = _leading_eigenvectors(kernel, size)
        # The kernels' weights must be orthogonal to the unpenalised polynomials.
        radial = vectors @ np.linalg.qr(vectors.T @ _affine(knots), mode="complete")[0][:, free:]
        raw = np.hstack([_affine(points), _radial_sums(points, knots, radial)])
        weights, penalty = _diagonalize(raw, radial.T @ kernel @ radial)
    return ThinPlate(centre, spread, knots, radial @ weights[free:], weights[:free], penalty)


def cyclic(values: np.ndarray, size: int, period: float, *, name: str = "a smooth") -> Cyclic:
    """Build a periodic basis of ``size`` functions, the constant included; an even size loses one."""
    values = _checked(values, name)
    if values.shape[1] != 1:
        raise InputError(f"{name} is cyclic, so it takes one variable, got {values.shape[1]}")
    if not 0 < period < np.inf:
        raise InputError(f"{name} needs a positive period, got {period}")
    if size < 3:
        raise InputError(f"{name} needs a basis of at least 3 functions, got {size}")
    turns = values[:, 0] / period
    distinct = len(np.unique(np.round(turns % 1, 9) % 1))
    if distinct < 3:
        raise InputError(f"{name} has too few distinct values ({distinct}) within its period of {period:g}")
    count = (size - 1) // 2
    with few_threads():
        roughness = np.diag(np.repeat(np.arange(1.0, count + 1) ** 4, 2))
        return Cyclic(float(period), *_diagonalize(_harmonics(turns, count), roughness))


def _diagonalize(raw: np.ndarray, roughness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find combinations of columns that are orthonormal over the rows and have a diagonal penalty.

    ``roughness`` penalises the last columns. Combinations that the rows cannot see are left out.
    """
    free = raw.shape[1] - len(roughness)
    root = np.asarray(np.linalg.qr(raw / np.sqrt(len(raw)), mode="r"))
    root *= np.where(root.diagonal() < 0, -1, 1)[:, None]
    values, vectors = np.linalg.eigh(roughness)
    keep = values > 1e-14 * values[-1]
    whiten = vectors[:, keep] / np.sqrt(values[keep])
    _, singular, right = np.linalg.svd(root[free:, free:] @ whiten, full_matrices=False)
    seen = singular > 1e-6 * singular[0]
    rough = whiten @ right[seen].T / singular[seen]
    plain = np.linalg.inv(root[:free, :free])
    weights = np.block([[plain, -plain @ root[:free, free:] @ rough], [np.zeros((len(rough), free)), rough]])
    return weights, np.concatenate([np.zeros(free), (singular[0] / singular[seen]) ** 2])


def _knots(points: np.ndarray, count: int) -> np.ndarray:
    """Return centres of groups of equally many points, which follow their density better than a sample."""
    if len(points) <= count:
        return points
    if points.shape[1] == 1:
        count //= 2
        return points[np.linspace(0, len(points) - 1, count).round().astype(int)]
    strips = int(np.sqrt(count))
    centres = []
    for strip in np.array_split(points, strips):
        ordered = strip[np.argsort(strip[:, 1], kind="stable")]
        edges = np.linspace(0, len(strip), count // strips + 1).astype(int)
        centres.append(np.add.reduceat(ordered, edges[:-1]) / np.diff(edges)[:, None])
    return np.vstack(centres)


def _leading_eigenvectors(matrix: np.ndarray, count: int) -> np.ndarray:
    from scipy.sparse.linalg import eigsh  # slow to load

    if len(matrix) > max(100, 8 * count):
        return eigsh(matrix, count, v0=np.cos(np.arange(len(matrix)) ** 2.0), tol=1e-10)[1]
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, np.argsort(-np.abs(values))[:count]]


def _kernel(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    from scipy.spatial.distance import cdist  # slow to load

    if knots.shape[1] == 1:
        distance = np.abs(points - knots.T)
        return distance * distance * distance
    squared = cdist(points, knots, "sqeuclidean")
    squared += 1e-300
    squared *= np.log(squared)
    return squared


def _radial_sums(points: np.ndarray, knots: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sums = np.empty((len(points), weights.shape[1]))
    rows = max(1, _BLOCK // len(knots))
    for start in range(0, len(points), rows):
        np.matmul(_kernel(points[start : start + rows], knots), weights, out=sums[start : start + rows])
    return sums


def _affine(points: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(points)), points])


def _harmonics(turns: np.ndarray, count: int) -> np.ndarray:
    waves = np.exp(2j * np.pi * np.outer(turns % 1, np.arange(1, count + 1)))
    return np.column_stack([np.ones(len(turns)), waves.view(float)])


def _row_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), left.shape[1] * right.shape[1])


def _distinct(values: np.ndarray) -> np.ndarray:
    """Return the distinct rows, in order of the first column."""
    ordered = values[np.lexsort(values.T[::-1])]
    return np.vstack([ordered[:1], ordered[1:][(ordered[1:] != ordered[:-1]).any(axis=1)]])


def _as_points(values: np.ndarray) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    return values[:, None] if values.ndim == 1 else values


def _checked(values: np.ndarray, name: str) -> np.ndarray:
    values = _as_points(values)
    if not np.isfinite(values).all():
        raise InputError(f"{name} has missing or infinite values; fill them in or leave those events out")
    return values
