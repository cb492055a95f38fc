"""Checksums of rows in any order, which no version of DuckDB can change."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from geostpp.data.repeats import splitmix64
from geostpp.store.connection import Connection
from geostpp.store.names import quote

_NUMERIC = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)")
_BATCH_ROWS = 32_768
_MISSING = np.uint64(0x7FF8_0000_0000_0000)
_PROBE = """SELECT hash(hash(1.5::DOUBLE, 'a text of some length', TIMESTAMP '2001-02-03 04:05:06',
                             DATE '2001-02-03', true, NULL::DOUBLE, 'POINT (1 2)'::GEOMETRY))"""
_PROBE_HASH = 6110401323893401688
"""The answer of DuckDB 1.5.5."""


def checksum(con: Connection, rows: str, columns: Mapping[str, str], params: Any = None) -> list[Any]:
    """Return ``[(count, sum of the rows' hashes)]`` for what follows FROM, given its columns' SQL types."""
    values = [value for name, kind in columns.items() for value in _values(quote(name), kind)]
    count = total = 0
    try:
        for batch in con.execute(f"SELECT {', '.join(values)} FROM {rows}", params).to_arrow_reader(
            _BATCH_ROWS
        ):
            hashes = np.zeros(len(batch), np.uint64)
            for column in batch.columns:
                hashes = splitmix64(hashes ^ _words(column))
            count, total = count + len(batch), total + int(hashes.sum())
    except OSError as error:  # how Arrow passes on an error of DuckDB's in a later batch
        raise (duckdb.ConversionException if "Conversion Error" in str(error) else duckdb.Error)(
            str(error)
        ) from None
    return [(count, total % 2**64)]


def duckdb_checksum(con: Connection, rows: str, columns: Mapping[str, str], params: Any = None) -> list[Any]:
    """Return the same by DuckDB's ``hash``, which is documented to change between its versions."""
    values = [quote(name) + "::DOUBLE" * bool(_NUMERIC.fullmatch(kind)) for name, kind in columns.items()]
    return con.execute(
        f"SELECT count(*), sum(hash(hash({', '.join(values)}))) FROM {rows}", params
    ).fetchall()


def duckdb_hash_is_unchanged(con: Connection) -> bool:
    return con.execute(_PROBE).fetchall() == [(_PROBE_HASH,)]


def _values(column: str, kind: str) -> list[str]:
    """Return SQL that gives a column as doubles and bytes. Appending may widen a type, but no value."""
    if _NUMERIC.fullmatch(kind) or kind == "BOOLEAN":
        return [f"{column}::DOUBLE"]
    if re.fullmatch(r"DATE|TIMESTAMP[\w ]*", kind):
        return [f"epoch_us({column})::DOUBLE"]
    if re.fullmatch(r"GEOMETRY(\(.*\))?", kind, re.DOTALL):  # points are many, and quicker as numbers
        point = f"ST_GeometryType({column}) = 'POINT'"
        coordinates = [f"CASE WHEN {point} THEN ST_{axis}({column}) END" for axis in "XY"]
        return [*coordinates, f"CASE WHEN NOT {point} THEN ST_AsWKB({column})::BLOB END"]
    return [column if kind == "BLOB" else f"encode({column}::VARCHAR)"]


def _words(column: pa.Array) -> np.ndarray:
    """Return 64 bits for each value: a double's own, or a hash of bytes."""
    if pa.types.is_floating(column.type):
        numbers = column.to_numpy(zero_copy_only=False) + 0.0  # -0.0 becomes 0.0
        return np.where(np.isnan(numbers), _MISSING, numbers.view(np.uint64))
    coded = column.dictionary_encode()
    digests = b"".join(hashlib.blake2b(each, digest_size=8).digest() for each in coded.dictionary.to_pylist())
    return np.append(np.frombuffer(digests, "<u8"), _MISSING)[coded.indices.fill_null(-1).to_numpy()]
