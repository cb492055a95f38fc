"""A QGIS project over a GeoPackage beside it. It never points at the database, which QGIS would lock."""

import warnings
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import shapely

from geostpp.errors import InputError, warn
from geostpp.formats.writers import geopackage
from geostpp.formats.writers.geopackage import MOST_PERIODS, UNRATED, Layer, layers_of
from geostpp.formats.writers.templates import render
from geostpp.plots.bundle import IMPORTS, NOT_CONVERGED, Bundle, by_period, description, portable_crs
from geostpp.wording import printable

_SLIDER = "Time slider"
_UNITS = {1: "d", 7: "wk", 28: "mon", 365: "y"}
"""QGIS's codes for days, weeks, months and years, by their least length in days."""


@dataclass(frozen=True)
class _Entry:
    id: str
    name: str
    source: str
    visible: bool
    layer: Layer


@dataclass(frozen=True)
class _Group:
    """A folder of the layer tree. If ``exclusive``, QGIS lets one of its members be on at a time."""

    name: str
    visible: bool
    members: list["_Entry | _Group"] = field(default_factory=list)
    exclusive: bool = False


def write(bundle: Bundle, path: Path, view: str | None) -> None:
    layers = layers_of(bundle)
    if not layers or (
        all(each.table.context for each in layers) and bundle.kind not in ("fit", "simulation", *IMPORTS)
    ):
        raise InputError(
            f"the {bundle.kind} {bundle.name!r} has nothing to map; export it as .csv or .png instead"
        )
    if "|" in path.name or printable(path.name) != path.name:
        raise InputError(
            f"QGIS cannot open layers from a file named like {path.name!r}; choose a plainer name"
        )
    if any(
        len(by_period(bundle.tables[table])) > MOST_PERIODS for table in {each.table.name for each in layers}
    ):
        warn(f"the project has layers for the first {MOST_PERIODS} periods; its GeoPackage holds them all")
    data = path.with_suffix(".gpkg")
    geopackage.write(bundle, data)
    timed = [replace(each, period=_SLIDER, subset="") for each in layers if each.subset == '"period" = 1']
    clock = _clock([bundle.tables[each.table.name] for each in timed]) if timed else {}
    entries = _entries([*layers, *timed], data.name)
    xml = render(
        "qgis_templates/project.qgs",
        title=bundle.name if bundle.converged else f"{bundle.name}. {NOT_CONVERGED}",
        warning="" if bundle.converged else NOT_CONVERGED,
        about=description(bundle),
        crs=_crs(portable_crs(bundle.crs)),
        extent=_extent(bundle, layers),
        entries=entries,
        tree=_tree(entries, bool(clock.get("playing"))),
        slider=_SLIDER,
        clock=clock,
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(path.with_suffix(".qgs").name, xml)


def _entries(layers: list[Layer], file: str) -> list[_Entry]:
    """Show the result's main layer and the window. Thousands of events would hide the very hot spots."""
    main = min(layers, key=lambda each: (each.table.context, not each.table.pictures_fit))
    firsts = {each.table.name: each.name for each in reversed(layers) if each.table.visible}
    shown = {main.name, UNRATED, *firsts.values()}
    return [
        _Entry(
            id=f"{layer.table.name}_{index:06}_geostpp",
            name=f"{layer.name} {layer.period}" if layer.period and layer.subset else layer.name,
            source=f"./{file}|layername={layer.table.name}"
            + (f"|subset={layer.subset}" if layer.subset else ""),
            visible=layer.name in shown,
            layer=layer,
        )
        for index, layer in enumerate(layers)
    ]


def _clock(frames: list[pd.DataFrame]) -> dict[str, object]:
    """Return the settings of the time slider. A project of days opens with it switched on."""
    days = max((frame["period_end"] - frame["period_start"]).max() for frame in frames) / pd.Timedelta(days=1)
    least = max(each for each in _UNITS if each <= max(days, 1))
    return {
        "start": f"{min(frame['period_start'].min() for frame in frames):%Y-%m-%dT%H:%M:%S}",
        "end": f"{max(frame['period_end'].max() for frame in frames):%Y-%m-%dT%H:%M:%S}",
        "unit": _UNITS[least],
        "playing": least == 1,
    }


def _tree(entries: list[_Entry], playing: bool) -> list[_Entry | _Group]:
    """Put lines and points above periods, and the main layer under those that may be switched on over it."""
    unrated = [each for each in entries if each.name == UNRATED]
    outlines = [each for each in entries if not each.layer.classes and each not in unrated]
    themed = sorted((each for each in entries if each.layer.classes), key=lambda each: each.visible)
    folders = dict.fromkeys(each.layer.folder for each in entries if each.layer.period)
    groups = [
        _folder(name, [each for each in entries if each.layer.period and each.layer.folder == name], playing)
        for name in sorted(folders, key=lambda each: each != "Fields")
    ]
    return [*outlines, *groups, *(each for each in themed if not each.layer.period), *unrated]


def _folder(name: str, entries: list[_Entry], playing: bool) -> _Group:
    """Group layers by period, slice, outcome or field, with the first group on."""
    names = dict.fromkeys(each.layer.period for each in entries)
    if playing:
        names = {_SLIDER: None} | names
    groups = {period: _Group(period, visible=index == 0) for index, period in enumerate(names)}
    for entry in sorted(entries, key=lambda each: each.visible):
        groups[entry.layer.period].members.append(entry)
    if len(groups) == 1 and name != "Fields":
        return next(iter(groups.values()))
    return _Group(name, name != "Fields", list(groups.values()), exclusive=True)


def _extent(bundle: Bundle, layers: list[Layer]) -> list[float]:
    frame = bundle.tables["window" if "window" in bundle.tables else layers[0].table.name]
    bounds = shapely.total_bounds(np.asarray(frame["geom"]))
    return (bounds + 0.03 * (bounds[2:] - bounds[:2]).max() * np.array([-1, -1, 1, 1])).tolist()


def _crs(crs: pyproj.CRS) -> dict[str, str]:
    code = crs.to_authority(min_confidence=100)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a PROJ string loses detail; QGIS reads the WKT first
        proj = crs.to_proj4() or ""
    ellipsoid = crs.ellipsoid
    return {
        "wkt": crs.to_wkt(),
        "proj": proj,
        "code": ":".join(code) if code else "",
        "name": crs.name,
        "units": "meters" if crs.axis_info[0].unit_conversion_factor == 1 else "feet",
        "ellipsoid": f"PARAMETER:{ellipsoid.semi_major_metre}:{ellipsoid.semi_minor_metre}"
        if ellipsoid
        else "NONE",
    }
