"""One table as GeoParquet, or as plain Parquet if it has no geometry."""

from pathlib import Path

from geostpp.formats.bundle import Bundle
from geostpp.formats.writers.layers import portable_crs


def write(bundle: Bundle, path: Path, view: str | None) -> None:
    frame = bundle.tables[view or next(iter(bundle.tables))]
    if "geom" in frame:
        frame = frame.set_crs(portable_crs(bundle.crs), allow_override=True)
    frame.to_parquet(path, index=False)
