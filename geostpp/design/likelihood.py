"""The integral of a log-linear intensity, and its derivatives by the free coefficients."""

import numpy as np

from geostpp.design.design import Course, Design


class Integral:
    """Sums expected counts, one run of epochs at a time."""

    def __init__(self, design: Design, course: Course, curvature: bool = False) -> None:
        self._design, self._course = design, course
        self._which = design.which[: design.trend.free]
        self._sums = np.zeros((len(design.step), design.maps.shape[2]))
        self._second = np.zeros((len(self._which),) * 2) if curvature else None
        self._layer = -1
        self._pending: np.ndarray | None = None

    def add(self, run: slice, maps: np.ndarray, counts: np.ndarray) -> None:
        """Take in the expected counts (epochs, points) of a run."""
        self._sums[run] = counts @ maps
        design, mapped = self._design, self._which > 0
        if self._second is None or not mapped.any():
            return
        rhythms, index = design.rhythms
        a, b = np.triu_indices(rhythms.shape[1])
        if len(a) > 1 and (len(a) > len(rhythms) / len(design.maps) or len(a) * len(maps) > 5e7):
            columns = maps[:, self._which[mapped]]
            for row, weights in zip(rhythms[run][:, index], counts, strict=True):
                self._second[np.ix_(mapped, mapped)] += columns.T * weights @ columns * np.outer(row, row)
            return
        # Summing over time first, for each pair of rhythms, leaves one product of maps for a whole layer.
        if design.layer[run.start] != self._layer:
            self._settle()
            self._layer = design.layer[run.start]
        sums = (rhythms[run][:, a] * rhythms[run][:, b]).T @ counts
        self._pending = sums if self._pending is None else self._pending + sums

    def _settle(self) -> None:
        if self._pending is None or self._second is None:
            return
        rhythms, index = self._design.rhythms
        maps, mapped = self._design.maps[self._layer], np.flatnonzero(self._which)
        for a, b, weights in zip(*np.triu_indices(rhythms.shape[1]), self._pending, strict=True):
            rows, columns = mapped[index == a], mapped[index == b]
            block = maps[:, self._which[rows]].T * weights @ maps[:, self._which[columns]]
            self._second[np.ix_(rows, columns)] += block
            if a != b:
                self._second[np.ix_(columns, rows)] += block.T
        self._pending = None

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
        self._settle()
        course, mapped = self._course, self._which > 0
        pairs = course.mean.T @ self.gradients  # right wherever the row's column is purely temporal
        second = np.where(np.outer(mapped, mapped), self._second, np.where(mapped[:, None], pairs.T, pairs))
        counts = course.share * self.totals[self._design.epoch]
        return second + course.deviation.T * counts @ course.deviation


def integrate(
    design: Design, area: np.ndarray, coefficients: np.ndarray, curvature: bool = False
) -> Integral:
    """Integrate the trend alone over cells of these areas."""
    course = design.course(coefficients)
    integral = Integral(design, course, curvature)
    for run, maps, log_density in design.chunks(course):
        integral.add(run, maps, np.exp(log_density, out=log_density) * area)
    return integral
