"""The integral of a log-linear intensity, and its derivatives by the free coefficients."""

import numpy as np

from geostpp.models.trend.design import Course, Design


class Integral:
    """Sums expected counts, one run of epochs at a time."""

    def __init__(self, design: Design, course: Course, curvature: bool = False) -> None:
        self._design, self._course = design, course
        self._which = design.which[: design.trend.free]
        self._sums = np.zeros((len(design.step), design.maps.shape[2]))
        self._second = np.zeros((len(self._which),) * 2) if curvature else None

    def add(self, run: slice, maps: np.ndarray, counts: np.ndarray) -> None:
        """Take in the expected counts (epochs, points) of a run."""
        self._sums[run] = counts @ maps
        if self._second is None:
            return
        which, mean = self._which, self._course.mean[run]
        if not self._design.separable:
            for row, weights in zip(mean, counts, strict=True):
                self._second += (maps.T * weights @ maps)[np.ix_(which, which)] * np.outer(row, row)
            return
        # Any pair with a purely temporal column follows from the sums; one product gives the other pairs.
        mapped = which > 0
        pairs = mean.T @ (self._sums[run][:, which] * mean)
        pairs = np.where(mapped[:, None], pairs.T, pairs)
        products = (maps.T * counts.sum(axis=0) @ maps)[np.ix_(which, which)] * np.outer(mean[0], mean[0])
        self._second += np.where(np.outer(mapped, mapped), products, pairs)

    @property
    def totals(self) -> np.ndarray:
        """The expected count of each epoch."""
        return self._sums[:, 0]

    @property
    def gradients(self) -> np.ndarray:
        """The gradient (epochs, free) of each epoch's count."""
        return self._sums[:, self._which] * self._course.mean

    @property
    def hessian(self) -> np.ndarray:
        assert self._second is not None
        course = self._course
        counts = course.share * self.totals[self._design.epoch]
        return self._second + course.deviation.T * counts @ course.deviation


def integrate(
    design: Design, area: np.ndarray, coefficients: np.ndarray, curvature: bool = False
) -> Integral:
    """Integrate the trend alone over cells of these areas."""
    course = design.course(coefficients)
    integral = Integral(design, course, curvature)
    for run, maps, log_density in design.chunks(course):
        integral.add(run, maps, np.exp(log_density, out=log_density) * area)
    return integral
