"""The spatial parts of a trend's columns. Those that never change are stored once."""

from dataclasses import dataclass, replace

import numpy as np

from geostpp import limits
from geostpp.design.layout import Layout
from geostpp.design.trend import Column, Trend, products


@dataclass(frozen=True, eq=False)
class Maps:
    """``maps[layer]`` is (points, maps): ``first``, with the maps that change taken from ``changing``."""

    first: np.ndarray
    changing: dict[int, np.ndarray]
    """Values (layers, points) by the number of the map."""
    layers: int

    @classmethod
    def build(cls, trend: Trend, columns: tuple[Column, ...], layout: Layout, xy: np.ndarray) -> "Maps":
        """Evaluate the spatial factors of these columns, unscaled."""
        layers, spatial = len(layout.layer_times), np.flatnonzero(layout.spatial).tolist()
        moving = {index for index in spatial if layers > 1 and layout.changes(trend.factors[index])}
        numbers = [k for k, column in enumerate(columns) if any(index in moving for index, _ in column)]
        limits.require_memory(
            16.0 * len(xy) * (len(columns) + layers * len(numbers)),
            f"a design of {len(columns)} columns on {len(xy):,} cells at {layers:,} times",
            "use coarser rasters or fewer terms, and write a product of space and time as a:b",
        )

        def basis(index: int, layer: int) -> np.ndarray:
            factor = trend.factors[index]
            return factor.columns(layout.in_space(factor, xy, layer), len(xy))

        bases = {index: basis(index, 0) for index in spatial}
        first = products(columns, bases, len(xy))
        values = np.empty((len(numbers), layers, len(xy)))
        for layer in range(layers if numbers else 0):
            bases |= {index: basis(index, layer) for index in moving}
            values[:, layer] = products(tuple(columns[k] for k in numbers), bases, len(xy)).T
        return cls(first, dict(zip(numbers, values, strict=True)), layers)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.layers, self.first.shape[0], self.first.shape[1]

    def __len__(self) -> int:
        return self.layers

    def __getitem__(self, layer: int) -> np.ndarray:
        maps = self.first.copy(order="F") if self.changing else self.first
        for number, values in self.changing.items():
            maps[:, number] = values[layer]
        return maps

    def one(self, number: int) -> np.ndarray:
        """Return one map in every layer, or as a single row if it never changes."""
        return self.changing.get(number, self.first[None, :, number])

    def rescale(self, centre: np.ndarray, scale: np.ndarray) -> None:
        """Centre and scale every map but the first, in place."""
        for number in range(1, self.shape[2]):
            values = self.one(number)
            values -= centre[number - 1]
            values /= scale[number - 1]

    def at(self, points: np.ndarray) -> "Maps":
        """Return the maps at some of the points."""
        changing = {number: values[:, points] for number, values in self.changing.items()}
        return replace(self, first=np.asfortranarray(self.first[points]), changing=changing)
