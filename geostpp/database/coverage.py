"""Whether events and windows meet, checked by whichever is imported later."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.data.crs import misplacement, project_xy
from geostpp.errors import InputError, plural
from geostpp.formats.readers.prepared import Prepared
from geostpp.geometry.places import in_areas, may_be_inside
from geostpp.store import inputs, loading
from geostpp.store.connection import Connection
from geostpp.units import unit_km

_FAR_KM = 50.0


def check_events(con: Connection, into: Prepared) -> None:
    """Count the events outside every window, and refuse a record that lies far from them all."""
    windows = windows_of(con)
    if not windows or into.xy is None or into.crs is None:
        return
    outside = _outside(into.xy, into.places, windows, in_areas(into.properties))
    into.counts["outside"] = int(outside.sum())
    into.detected["outside"] = f"{plural(int(outside.sum()), 'event')} outside {', '.join(windows)}"
    fault, grave = _diagnose(into.xy, outside, windows, into.crs, into.properties, into.source)
    if fault and grave:
        raise InputError(f"{fault}. If they belong to another region, import its window first")
    into.notes += [fault] if fault else []


def check_window(con: Connection, name: str, into: Prepared) -> list[str]:
    """Count the stored events outside a new window, and return what is amiss with any record."""
    assert into.crs is not None
    new = {name: into.tables[""]["geom"].iloc[0]}
    counts, faults = [], []
    for found in inputs.list_inputs(con).values():
        if found.kind != "events" or found.linked or not len(xy := loading.load_points(con, found)):
            continue
        cells = loading.load_places(con, found.name)
        outside = _outside(xy, cells, new, in_areas(found.properties))
        counts.append(f"{int(outside.sum()):,} of the {plural(len(xy), 'event')} of {found.name!r}")
        others = {key: each for key, each in windows_of(con).items() if key.lower() != name.lower()}
        outside &= _outside(xy, cells, others, in_areas(found.properties))
        if fault := _diagnose(xy, outside, new, into.crs, found.properties, repr(found.name))[0]:
            faults.append(fault)
    if counts:
        into.detected["outside"] = "; ".join(counts)
    return faults


def windows_of(con: Connection) -> dict[str, shapely.Geometry]:
    found = [each for each in inputs.list_inputs(con).values() if each.kind == "window"]
    return {each.name: loading.load_outline(con, each)[0] for each in found if inputs.count_rows(con, each)}


def _outside(
    xy: np.ndarray, cells: pd.DataFrame | None, windows: Mapping[str, shapely.Geometry], named: bool = False
) -> np.ndarray:
    outside = np.ones(len(xy), bool)
    for outline in windows.values():
        outside &= ~may_be_inside(xy, cells, outline, named)
    return outside


def _diagnose(
    xy: np.ndarray,
    outside: np.ndarray,
    windows: Mapping[str, shapely.Geometry],
    crs: pyproj.CRS,
    properties: Mapping[str, str],
    label: str,
) -> tuple[str | None, bool]:
    """Return what seems wrong, and whether the whole record is far away."""
    west, south, east, north = shapely.total_bounds(list(windows.values()))
    reach = max(float(np.hypot(east - west, north - south)), _FAR_KM / unit_km(crs))
    astray = xy[outside]
    box = np.clip(astray, [west, south], [east, north])
    far = astray[np.hypot(*(astray - box).T) > reach]
    names, grave = ", ".join(map(repr, windows)), bool(outside.all() and 2 * len(far) > len(xy))
    suspects = astray if outside.all() else far
    if len(suspects) and "source_crs" in properties:
        source = pyproj.CRS(properties["source_crs"])
        own = project_xy(suspects[:: max(1, len(suspects) // 10_000)], crs, source)
        if slip := misplacement(
            own, source, lambda at: ~_outside(project_xy(at, source, crs), None, windows)
        ):
            remedy = "correct them, or import the events with --x and --y the other way round"
            if "minus" in slip:
                remedy = "add the sign, or end the column's name with its hemisphere, as in lon_W or lat_S"
            where = "far from" if len(far) else "outside"
            return (
                f"{plural(len(suspects), 'event')} of {label} {where} the window {names}, {slip}; {remedy}",
                grave,
            )
    if not outside.all():
        return None, False
    km = shapely.distance(list(windows.values()), shapely.Point(np.median(xy, axis=0))).min() * unit_km(crs)
    return (
        f"no event of {label} lies inside the window {names}: their middle is {km:,.0f} km away; "
        "check the CRS of both (--crs), and that x and y are not swapped"
    ), grave
