"""Records to and from JSON, with their arrays and geometries as binary blobs named by their content.

None, booleans, integers, finite floats and text are themselves, and a tuple is a JSON array. Anything else
is an object whose first key says what it is. Arrays are in NumPy's .npy format and geometries in WKB.
A record states its version unless that is 1, and is upgraded as it is read. Decoding builds registered
records only and runs no stored code.
"""

import base64
import dataclasses
import hashlib
import importlib
import io
import json
import math
import pkgutil
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import shapely

from geostpp.errors import GeostppError
from geostpp.models.families import FAMILIES
from geostpp.records import RECORDS, RETIRED

_INLINE_BYTES = 512
_RECORD_PACKAGES = (
    "data",
    "forecasting",
    "models",
    "latent",
    "design",
    "geometry",
    "numerics",
    "summaries",
    "checks",
)


def encode(value: Any) -> tuple[str, dict[str, bytes]]:
    """Return a value's JSON and the blobs that it names."""
    blobs: dict[str, bytes] = {}
    return json.dumps(_encode(value, blobs), allow_nan=False, separators=(",", ":")), blobs


def decode(text: str, blobs: Mapping[str, bytes]) -> Any:
    """Return the value that :func:`encode` was given. A mapping comes back as a dict."""
    try:
        return _decode(json.loads(text), blobs)
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        EOFError,
        shapely.errors.ShapelyError,
    ) as error:
        raise GeostppError(f"a stored result is damaged ({error!r}); drop it and compute it again") from error


def digest(content: bytes) -> str:
    """Return the name of a blob."""
    return hashlib.sha256(content).hexdigest()


def _encode(value: Any, blobs: dict[str, bytes]) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else {"float": repr(float(value))}
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, np.generic):
        return {"scalar": _encode(np.asarray(value), blobs)}
    if isinstance(value, np.ndarray):
        return _encode_array(value, blobs)
    if isinstance(value, shapely.Geometry):
        return {"geometry": _put(shapely.to_wkb(value), blobs)}
    if type(value) is tuple:
        return [_encode(each, blobs) for each in value]
    if type(value) is list:
        return {"list": [_encode(each, blobs) for each in value]}
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {"dict": {key: _encode(each, blobs) for key, each in value.items()}}
    for tag, kind in RECORDS.items():
        if type(value) is kind.cls:
            names = [field.name for field in dataclasses.fields(kind.cls) if field.init]
            node = {"record": tag, "fields": {name: _encode(getattr(value, name), blobs) for name in names}}
            return node if kind.version == 1 else {**node, "version": kind.version}
    raise GeostppError(f"a {type(value).__name__} cannot be stored in a database")


def _encode_array(array: np.ndarray, blobs: dict[str, bytes]) -> Any:
    if array.dtype != object:
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        return {"array": _put(buffer.getvalue(), blobs)}
    flat = array.ravel()
    if len(flat) and shapely.is_valid_input(flat).all() and shapely.is_geometry(flat).any():
        parts = [each or b"" for each in shapely.to_wkb(flat)]
        sizes = _encode(np.array([len(each) for each in parts], dtype=np.int64), blobs)
        return {"geometries": _put(b"".join(parts), blobs), "sizes": sizes, "shape": array.shape}
    items = [each if each is None or type(each) is str else _encode(each, blobs) for each in flat]
    return {"objects": _put(json.dumps(items).encode(), blobs), "shape": array.shape}


def _put(content: bytes, blobs: dict[str, bytes]) -> dict[str, str]:
    if len(content) <= _INLINE_BYTES:
        return {"base64": base64.b64encode(content).decode()}
    name = digest(content)
    blobs[name] = content
    return {"blob": name}


def _get(place: dict[str, str], blobs: Mapping[str, bytes]) -> bytes:
    return base64.b64decode(place["base64"]) if "base64" in place else blobs[place["blob"]]


def _decode(node: Any, blobs: Mapping[str, bytes]) -> Any:
    match node:
        case list():
            return tuple(_decode(each, blobs) for each in node)
        case {"float": text}:
            return float(text)
        case {"scalar": array}:
            return _decode(array, blobs)[()]
        case {"array": place}:
            return np.load(io.BytesIO(_get(place, blobs)), allow_pickle=False)
        case {"geometry": place}:
            return shapely.from_wkb(_get(place, blobs))
        case {"geometries": place, "sizes": sizes, "shape": shape}:
            content, lengths = _get(place, blobs), _decode(sizes, blobs)
            parts = (content[end - n : end] or None for end, n in zip(lengths.cumsum(), lengths, strict=True))
            return shapely.from_wkb(np.fromiter(parts, dtype=object)).reshape(shape)
        case {"objects": place, "shape": shape}:
            items = json.loads(_get(place, blobs))
            values = (_decode(each, blobs) if isinstance(each, dict | list) else each for each in items)
            return np.fromiter(values, dtype=object).reshape(shape)
        case {"list": items}:
            return [_decode(each, blobs) for each in items]
        case {"dict": items}:
            return {key: _decode(each, blobs) for key, each in items.items()}
        case {"record": tag, "fields": fields}:
            return _decode_record(tag, node.get("version", 1), fields, blobs)
        case dict():
            raise _too_new(f"a value of kind {next(iter(node), '')!r}")
    return node


def _decode_record(tag: str, version: int, stored: dict[str, Any], blobs: Mapping[str, bytes]) -> Any:
    if tag not in RECORDS and tag not in RETIRED:
        _import_record(tag)
    if tag in RECORDS and version > RECORDS[tag].version:
        raise _too_new(f"version {version} of a {tag!r} record")
    fields = {name: _decode(each, blobs) for name, each in stored.items()}
    if tag in RETIRED:
        return fields
    kind = RECORDS[tag]
    fields = kind.upgrade(fields, version)
    if unknown := set(fields) - {field.name for field in dataclasses.fields(kind.cls)}:
        raise _too_new(f"a {tag!r} record with {', '.join(sorted(unknown))}")
    return kind.cls(**fields)


def _import_record(tag: str) -> None:
    """A record registers when its module is imported, so import modules until this one has."""
    modules = _record_modules(tag)
    while tag not in RECORDS and tag not in RETIRED:
        if (module := next(modules, None)) is None:
            raise _too_new(f"a {tag!r} record")
        importlib.import_module(module)


def _record_modules(tag: str) -> Iterator[str]:
    """Yield our own modules and those of registered families. A stored record never names a module."""
    packages = (importlib.import_module(f"geostpp.{name}") for name in _RECORD_PACKAGES)
    ours = [each.name for one in packages for each in pkgutil.walk_packages(one.__path__, f"{one.__name__}.")]
    yield from (name for name in ours if tag.partition("_")[0] in name)  # some others are slow to load
    for home in FAMILIES.values():
        if (module := home.partition(":")[0]) not in ours:
            yield module
            yield getattr(pkgutil.resolve_name(home), "estimator", home).partition(":")[0]
    yield from ours


def _too_new(what: str) -> GeostppError:
    return GeostppError(f"the stored result holds {what}, which this geostpp does not know; upgrade geostpp")
