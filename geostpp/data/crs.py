"""Coordinate systems: which are fit for measuring, which to work in, and how to get there."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyproj
import shapely
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from geostpp.errors import InputError
from geostpp.units import unit_km

CRSLike = int | str | pyproj.CRS

_FIT = 0.02
"""The largest error in distances for which an import's own CRS is kept, if a local one does better."""
_USABLE = 0.1
"""The error in distances beyond which a CRS is refused."""
_DEGREES = pyproj.CRS(4326)


def parse_crs(value: Any) -> pyproj.CRS:
    """Return the horizontal system named by an EPSG code, WKT, PROJ text or CRS object."""
    try:
        crs = pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{value!r} is not a known CRS; give an EPSG code such as EPSG:25830") from None
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(f"{crs.name} is not a map's CRS; give an EPSG code such as EPSG:25830")
    crs = crs.to_2d() if len(crs.axis_info) > 2 else crs
    # A .prj file spells out a registered system without its code, which other programs need.
    code = crs.to_epsg()
    if code and (registered := pyproj.CRS.from_epsg(code)).equals(crs, ignore_axis_order=True):
        return registered
    return crs


def crs_text(crs: pyproj.CRS) -> str:
    """Name a system for a message."""
    code = crs.to_epsg(min_confidence=100)
    return f"{crs.name} (EPSG:{code})" if code else crs.name


def same_crs(one: pyproj.CRS, other: pyproj.CRS) -> bool:
    return one.equals(other, ignore_axis_order=True)


def project_xy(xy: np.ndarray, source: pyproj.CRS, target: pyproj.CRS) -> np.ndarray:
    """Transform points (n, 2), easting or longitude first. One that cannot be placed becomes infinite."""
    if same_crs(source, target):
        return xy
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    if len(xy) == 1:  # pyproj would take an array of one number for a scalar, which numpy deprecates
        return np.array([transformer.transform(*xy[0])])
    return np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))


def project(geometry: Any, source: pyproj.CRS, target: pyproj.CRS) -> Any:
    """Transform shapely geometry. A long side in degrees is cut up first, so that it follows its parallel."""
    if source.is_geographic:
        geometry = shapely.segmentize(unwrapped(geometry, source), 0.1)
    return shapely.transform(geometry, lambda xy: project_xy(xy, source, target))


def unwrapped(geometry: Any, crs: pyproj.CRS | None) -> Any:
    """Give continuous longitudes to shapes that lie across the antimeridian, or across 0 in 0 to 360.

    Those are the shapes that span more than 180° as written, and less when taken the other way round.
    """
    if crs is None or not crs.is_geographic:
        return geometry
    shapes = np.array(geometry, dtype=object, ndmin=1)
    west, _, east, _ = shapely.bounds(shapes).T
    for i in np.flatnonzero((east - west > 180) & (east - west <= 360)):
        seam = (west[i] + east[i]) / 2
        moved = shapely.transform(shapes[i], lambda xy, seam=seam: xy + np.outer(xy[:, 0] < seam, [360, 0]))
        if east[i] > 180:
            moved = shapely.transform(moved, lambda xy: xy - [360, 0])
        if 0 < moved.bounds[2] - moved.bounds[0] < 180:
            halves = moved.geom_type == "MultiPolygon" and shapely.is_valid(shapely.get_parts(moved)).all()
            shapes[i] = shapely.union_all(shapely.get_parts(moved)) if halves else moved
    return shapes[0] if isinstance(geometry, shapely.Geometry) else shapes


def misplacement(xy: np.ndarray, crs: pyproj.CRS, inside: Callable[[np.ndarray], np.ndarray]) -> str | None:
    """Say which slip would explain why points of a CRS are not where ``inside`` expects them."""
    slips = {"x and y swapped": xy[:, ::-1]}
    if crs.is_geographic:
        slips["longitudes that lack their minus sign (W)"] = np.c_[-np.abs(xy[:, 0]), xy[:, 1]]
        slips["latitudes that lack their minus sign (S)"] = np.c_[xy[:, 0], -np.abs(xy[:, 1])]
        slips["longitudes and latitudes that lack their minus sign (W, S)"] = -np.abs(xy)
    counts = {slip: int(inside(moved).sum()) for slip, moved in slips.items()}
    slip = max(counts, key=counts.__getitem__)
    if counts[slip] <= 0.2 * len(xy):
        return None
    found = f"such as ({xy[0, 0]:.8g}, {xy[0, 1]:.8g}), seem to have {slip}"
    if "swapped" in slip:
        return found
    return f"{found}, since negating them puts {counts[slip]:,} of {len(xy):,} inside"


def to_km(xy: np.ndarray, crs: pyproj.CRS | None) -> np.ndarray:
    """Scale coordinates of the working CRS to kilometres."""
    return xy / (1 / unit_km(crs))  # dividing by 1000 is exact where multiplying by 0.001 is not


def geometry_to_km(geometry: Any, crs: pyproj.CRS | None) -> Any:
    return shapely.transform(geometry, lambda xy: to_km(xy, crs))


def not_degrees(xy: np.ndarray, crs: pyproj.CRS) -> np.ndarray:
    """Tell which points cannot be the longitudes and latitudes that their CRS says they are."""
    return (np.abs(xy) > [360, 100 if crs.axis_info[0].unit_name == "grad" else 90]).any(
        axis=1
    ) & crs.is_geographic


def to_degrees(xy: np.ndarray, crs: pyproj.CRS) -> np.ndarray:
    """Return the longitudes and latitudes of up to a thousand of the points, evenly picked."""
    degrees = project_xy(xy[:: max(1, len(xy) // 1000)], crs, _DEGREES)
    return degrees[np.isfinite(degrees).all(axis=1)]


def distortion(crs: pyproj.CRS, degrees: np.ndarray) -> float:
    """Return the relative error of short distances that nine in ten of the places stay under."""
    unit = crs.axis_info[0].unit_conversion_factor
    longitude, latitude = np.repeat(degrees, 4, axis=0).T
    azimuth, step = np.tile([0.0, 45.0, 90.0, 135.0], len(degrees)), 100.0
    ends = pyproj.Geod(ellps="WGS84").fwd(longitude, latitude, azimuth, np.full(len(azimuth), step))
    xy = project_xy(np.column_stack([np.r_[longitude, ends[0]], np.r_[latitude, ends[1]]]), _DEGREES, crs)
    with np.errstate(invalid="ignore"):
        scale = np.hypot(*np.subtract(*np.split(xy, 2)).T) * unit / step
    error = np.nan_to_num(np.abs(scale - 1), nan=math.inf, posinf=math.inf).reshape(-1, 4).max(axis=1)
    return float(np.quantile(error, 0.9, method="higher"))


def require_measurable(crs: pyproj.CRS) -> None:
    """Refuse a working CRS in degrees, or one made for web maps."""
    if not crs.is_projected or _is_world_map(crs):
        why = "stretches distances away from the equator" if crs.is_projected else "is in degrees"
        raise InputError(
            f"{crs_text(crs)} {why}, so it cannot be the working CRS; give a local projected one such as "
            "the UTM zone, or leave it out and one is chosen"
        )


def choose_crs(xy: np.ndarray, crs: pyproj.CRS) -> tuple[pyproj.CRS, str | None]:
    """Return the working CRS for data at these points and, unless it is their own, a note that says why."""
    degrees = to_degrees(xy, crs)
    if not len(degrees):
        raise InputError(f"the coordinates lie nowhere on Earth in {crs_text(crs)}; check the CRS")
    local = _local_crs(degrees)
    if not crs.is_projected:
        why = "is in degrees"
    elif _is_world_map(crs):
        why = "is not made for measuring"
    elif (error := distortion(crs, degrees)) > max(_FIT, 2 * distortion(local, degrees)):
        why = f"distorts distances here by {error:.1%}"
    else:
        return crs, None
    return local, f"the working CRS is {crs_text(local)}, chosen because {crs_text(crs)} {why}"


def distortion_note(crs: pyproj.CRS, xy: np.ndarray, what: str) -> str | None:
    """Refuse a place where the working CRS ruins distances, and describe one where it bends them."""
    degrees = to_degrees(xy, crs)
    error = distortion(crs, degrees) if len(degrees) else math.inf
    if error <= _FIT:
        return None
    amount = f"by {error:.0%}" if math.isfinite(error) else "beyond measure"
    found = f"the working CRS, {crs_text(crs)}, distorts distances in {what} {amount}"
    if error > _USABLE and len(degrees) and distortion(_local_crs(degrees), degrees) > _USABLE:
        raise InputError(f"{found}, and no map of so large a region is true; check its CRS, or take a part")
    if error > _USABLE:
        raise InputError(f"{found}; check its CRS, or use a new database with a CRS made for that place")
    return found


def _is_world_map(crs: pyproj.CRS) -> bool:
    operation = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    method = operation.method_name if operation else ""
    return "Pseudo Mercator" in method or "Pseudo-Mercator" in crs.name or "Equidistant Cylindrical" in method


def _local_crs(degrees: np.ndarray) -> pyproj.CRS:
    """The UTM zone of the middle where that serves, else an equal-area projection about it."""
    turns = np.exp(1j * np.radians(degrees[:, 0]))  # a plain mean fails across the antimeridian
    longitude, latitude = float(np.degrees(np.angle(turns.mean()))), float(degrees[:, 1].mean())
    zone = int((longitude + 180) // 6) % 60 + 1
    utm = pyproj.CRS.from_epsg((32600 if latitude >= 0 else 32700) + zone)
    if -80 <= latitude <= 84 and distortion(utm, degrees) <= 0.002:
        return utm
    longitude, latitude = round(longitude, 1), round(latitude, 1)
    conversion = LambertAzimuthalEqualAreaConversion(latitude, longitude)
    name = f"Lambert azimuthal equal area about longitude {longitude:g}, latitude {latitude:g}"
    return pyproj.CRS(ProjectedCRS(conversion, name=name, geodetic_crs=_DEGREES).to_wkt())
