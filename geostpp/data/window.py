"""The region in which events were recorded."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from geostpp.errors import InputError
from geostpp.records import record


@record("window")
@dataclass(frozen=True, eq=False)
class Window:
    """A valid polygon or multipolygon in kilometres. Its boundary belongs to it."""

    geometry: shapely.Geometry

    def __post_init__(self) -> None:
        if not self.geometry.area > 0:
            raise InputError(f"a window must be a polygon with some area, got a {self.geometry.geom_type}")
        shapely.prepare(self.geometry)

    @cached_property
    def area(self) -> float:
        return float(self.geometry.area)

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        return self.geometry.bounds

    @property
    def diameter(self) -> float:
        """The diagonal of the bounding box."""
        west, south, east, north = self.bounds
        return float(np.hypot(east - west, north - south))

    def contains(self, xy: np.ndarray) -> np.ndarray:
        """Tell which points lie inside or on the boundary."""
        shapely.prepare(self.geometry)
        return shapely.intersects_xy(self.geometry, xy[:, 0], xy[:, 1])


def polygons_of(geometry: shapely.Geometry) -> shapely.Geometry:
    """Return the polygons of any geometry, without the stray lines and points that overlays leave."""
    if geometry.geom_type in ("Polygon", "MultiPolygon"):
        return geometry
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])
