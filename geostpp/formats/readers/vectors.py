"""Vector files, alone or in a zip archive: finding the layer that is meant, and reading it.

KML is peculiar: it has folders of any geometry, and columns that come whether it has them or not.
"""

import json
import mmap
import re
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pyogrio.raw
import shapely

from geostpp.errors import InputError, plural, require_choice
from geostpp.formats.readers import offline

_IN_ARCHIVES = (
    ".shp",
    ".gpkg",
    ".geojson",
    ".geojsonl",
    ".geojsons",
    ".json",
    ".fgb",
    ".kml",
    ".gml",
    ".gdb",
    ".tab",
)
_SHAPES = {"point": ("Point",), "line": ("Line", "Curve"), "polygon": ("Polygon", "Surface")}
_NEXT_OBJECT = re.compile(rb"\}\s*[\n\x1e][\s\x1e]*\{")
_FAILURES = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, pyogrio.errors.CRSError)


@dataclass(frozen=True)
class _Layer:
    file: Path
    name: str
    geometry: str | None


def read_vector(
    path: Path, label: str, *, layer: str | None, shape: str | None, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return a layer's rows and what was worked out. ``shape``, a key of ``_SHAPES``, picks among layers."""
    try:
        with tempfile.TemporaryDirectory(prefix="geostpp-") as scratch, _quiet_and_offline():
            layers = _layers(_datasets(path.absolute(), Path(scratch), label), label)
            name = _choose(layers, layer, shape, label)
            detected = {"layer": name} if len(layers) > 1 else {}
            chosen = layers[name]
            if encoding := encoding or _undeclared_encoding(chosen.file):
                detected["encoding"] = encoding
            frame = _features(chosen, encoding)
            if is_kml(chosen.file) and "geometry" in frame:
                frame = tidied_kml(frame, shape, detected)
    except UnicodeDecodeError:
        raise InputError(
            f"the text of {label} is not in the encoding expected; name it with --encoding, such as cp1250"
        ) from None
    except (*_FAILURES, zipfile.BadZipFile, zlib.error, NotImplementedError):
        raise InputError(
            f"{label} cannot be read as a table or a vector layer; give a whole CSV, xlsx, Parquet, "
            "GeoPackage, GeoJSON, FlatGeobuf or KML file, or a shapefile"
        ) from None
    if isinstance(frame, geopandas.GeoDataFrame) and frame.crs and "undefined" in frame.crs.name.lower()[:9]:
        frame = frame.set_crs(None, allow_override=True)  # GeoPackage's way of saying "none"
    return frame, detected


def _features(layer: _Layer, encoding: str | None) -> pd.DataFrame:
    """Read a layer without the losses of ``read_dataframe``, which moves times of several zones to UTC."""
    meta, _, shapes, fields = pyogrio.raw.read(
        layer.file, layer=layer.name, encoding=encoding, force_2d=True, datetime_as_string=True
    )
    columns = zip(meta["fields"], fields, meta["dtypes"], strict=True)
    frame = pd.DataFrame({name: _typed(pd.Series(values), str(kind)) for name, values, kind in columns})
    if shapes is None:
        return frame
    return geopandas.GeoDataFrame(frame, geometry=shapely.from_wkb(shapes, on_invalid="fix"), crs=meta["crs"])


def _typed(column: pd.Series, kind: str) -> pd.Series:
    if kind.startswith(("int", "bool")) and column.dtype.kind == "f":  # nulls made it so
        return column.astype("boolean" if kind == "bool" else "Int64")
    first = next(iter(column.dropna()), None)
    with suppress(ValueError, TypeError):
        if kind == "datetime64[D]":
            return pd.to_datetime(column).astype(pd.ArrowDtype(pa.date32()))
        if kind.startswith("datetime"):
            zones = column.astype("string").dropna().str.extract(r":\d\d(?:\.\d+)?(Z|[-+][\d:]+)?$")[0]
            return column if zones.nunique(dropna=False) > 1 else pd.to_datetime(column, format="ISO8601")
        if isinstance(first, str) and first.startswith('{ "'):  # how GDAL writes a nested object
            return column.map(json.loads, na_action="ignore")
    return column


@contextmanager
def _quiet_and_offline() -> Iterator[None]:
    settings = {**offline.GDAL_SETTINGS, "SHAPE_RESTORE_SHX": "NO", "OGR_GEOJSON_DATE_AS_STRING": "YES"}
    before = {key: pyogrio.get_gdal_config_option(key) for key in settings}
    pyogrio.set_gdal_config_options(settings)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # GDAL on rings that are checked afterwards
            warnings.filterwarnings("ignore", "Measured")
            yield
    finally:
        pyogrio.set_gdal_config_options(before)


def _datasets(path: Path, scratch: Path, label: str) -> dict[str, Path]:
    """The files to open, by their names within the source."""
    if path.suffix.lower() in (".zip", ".kmz", ".shz"):
        folder = _unzipped(path, scratch / "archive", label)
    elif path.is_dir() and path.suffix.lower() != ".gdb":
        folder = path
    else:
        return {path.stem: _collected(_indexed(path, scratch), scratch)}
    files = [
        file
        for file in sorted(folder.glob("*") if folder == path else folder.rglob("*"))
        if file.suffix.lower() in _IN_ARCHIVES and not file.name.startswith("._")  # macOS's shadow files
    ]
    files = [file for file in files if file.suffix.lower() != ".json"] or files  # usually metadata
    return {
        file.relative_to(folder).as_posix(): _collected(_indexed(file, scratch), scratch) for file in files
    }


def _unzipped(path: Path, folder: Path, label: str) -> Path:
    with zipfile.ZipFile(path) as archive:
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise InputError(f"{label} is locked with a password; unpack it first")
        size = sum(member.file_size for member in archive.infolist())
        if size > shutil.disk_usage(folder.parent).free / 2:
            raise InputError(
                f"{label} unpacks to {size / 1e9:,.1f} GB; unpack it yourself where there is room"
            )
        archive.extractall(folder)
    return folder


def _companion(shapefile: Path, suffix: str) -> Path | None:
    files = (shapefile.with_suffix(suffix), shapefile.with_suffix(suffix.upper()))
    return next((file for file in files if file.exists()), None)


def _indexed(file: Path, scratch: Path) -> Path:
    """GDAL rebuilds a lost .shx beside the shapefile, so it is given a copy."""
    if file.suffix.lower() != ".shp" or _companion(file, ".shx"):
        return file
    folder = Path(tempfile.mkdtemp(dir=scratch))
    for suffix in (".shp", ".dbf", ".prj", ".cpg"):
        if part := _companion(file, suffix):
            shutil.copyfile(part, folder / (file.stem + suffix))
    copy = folder / f"{file.stem}.shp"
    offline.require_self_contained(copy, file.name)
    pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": "YES"})
    pyogrio.list_layers(copy)
    pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": "NO"})
    return copy


def _collected(file: Path, scratch: Path) -> Path:
    """GDAL cannot be kept from guessing dates in a sequence of GeoJSON features, so it gets a collection."""
    if file.is_dir() or not file.stat().st_size:
        return file
    padding = b"\xef\xbb\xbf\x1e \t\r\n"
    with file.open("rb") as source, mmap.mmap(source.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = content[:4096]
        if start.lstrip(padding)[:1] != b"{" or not (b"\x1e" in start or _NEXT_OBJECT.search(content)):
            return file
        features = _NEXT_OBJECT.sub(b"},{", content).strip(padding)
    if b'"Feature"' not in features:
        return file
    copy = Path(tempfile.mkdtemp(dir=scratch), f"{file.stem}.geojson")
    copy.write_bytes(b'{"type": "FeatureCollection", "features": [' + features + b"]}")
    return copy


def _layers(datasets: dict[str, Path], label: str) -> dict[str, _Layer]:
    found = []
    for place, file in datasets.items():
        offline.require_self_contained(file, label)
        found += [
            (place, _Layer(file, name, kml_geometry(file, name) if is_kml(file) else geometry))
            for name, geometry in pyogrio.list_layers(file)
            if name != "layer_styles"
        ]
    if not found:
        raise InputError(f"{label} holds no vector layer; if it holds a table, unpack it and import that")
    names = [each.name for _, each in found]
    return {
        each.name if names.count(each.name) == 1 else f"{place}:{each.name}": each for place, each in found
    }


def _choose(layers: dict[str, _Layer], asked: str | None, shape: str | None, label: str) -> str:
    if asked is not None:
        alike = [name for name in layers if name.lower() == str(asked).lower()]
        return require_choice("layer", alike[0] if len(alike) == 1 else asked, layers)
    # A layer of mixed geometry might be the one that is meant, so it keeps the question open.
    words = (*_SHAPES[shape], "Unknown", "Collection") if shape else ()
    suitable = [name for name, each in layers.items() if any(word in (each.geometry or "") for word in words)]
    if len(candidates := suitable or list(layers)) > 1:
        raise InputError(f"{label} has the layers {', '.join(layers)}; choose one with --layer")
    return candidates[0]


def _undeclared_encoding(file: Path) -> str | None:
    """The code page of a shapefile's table, if it has accents and names none."""
    if file.suffix.lower() != ".shp" or _companion(file, ".cpg") or not (dbf := _companion(file, ".dbf")):
        return None
    content = dbf.read_bytes()
    records = content[int.from_bytes(content[8:10], "little") :]
    if records.isascii() or content[29] not in (0, 0x57):  # 0x57 says only "this machine's code page"
        return None
    try:
        records.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


_DIMENSIONS = {"point": 0, "line": 1, "polygon": 2}
_DRAWING = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")
_STANDARD = ("id", "Name", "description", "Description", "timestamp", "begin", "end", "snippet")


def is_kml(file: Path) -> bool:
    return file.suffix.lower() == ".kml"


def kml_geometry(file: Path, layer: str) -> str:
    """Name the types of geometry in a folder, which GDAL lists as unknown."""
    frame = pyogrio.read_dataframe(file, layer=layer, columns=[], force_2d=True, on_invalid="fix")
    return " ".join(frame.geom_type.dropna().unique())


def tidied_kml(frame: pd.DataFrame, shape: str | None, detected: dict[str, str]) -> pd.DataFrame:
    """Keep the placemarks of the shape wanted, and the columns that say something about them."""
    if shape is not None:
        dimensions = shapely.get_dimensions(np.asarray(frame["geometry"]))
        other = (dimensions >= 0) & (dimensions != _DIMENSIONS[shape])
        if other.any() and (dimensions == _DIMENSIONS[shape]).any():
            detected["left out"] = f"{plural(int(other.sum()), 'placemark')} with no {shape}"
            frame = frame[~other]
    empty = [name for name in _STANDARD if name in frame and frame[name].replace("", None).isna().all()]
    frame = frame.drop(columns=[*_DRAWING, *empty], errors="ignore")
    return frame.assign(
        **{name: _typed_text(frame[name]) for name in frame if name not in (*_STANDARD, "geometry")}
    )


def _typed_text(column: pd.Series) -> pd.Series:
    """Data without a schema are text. Codes with leading zeros, or too long for a float, stay so."""
    if column.dtype.kind != "O":
        return column
    text = column.astype("string").str.strip().replace("", None)
    numeric = text.notna().any() and text.dropna().str.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?").all()
    return pd.to_numeric(text) if numeric else column
