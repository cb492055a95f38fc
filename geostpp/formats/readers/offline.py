"""GDAL follows addresses that it finds in a file. These settings and checks keep an import on the machine."""

import mmap
import re
from pathlib import Path

from geostpp.errors import InputError

GDAL_SETTINGS = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "offline://none",  # curl knows no such scheme, so it connects to nothing
    "GDAL_HTTPS_PROXY": "offline://none",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "GML_DOWNLOAD_SCHEMA": "NO",
    "GML_SKIP_RESOLVE_ELEMS": "ALL",
}

_POINTER = re.compile(
    rb"<OGRVRTDataSource|<OGRWFSDataSource|WFS_Capabilities|<(GDAL_)?WM|gdal_streamed_alg", re.IGNORECASE
)
_LINKED_CRS = re.compile(
    rb'"crs"\s*:\s*\{(?:[^{}]|\{[^{}]*\}){0,2000}?"type"\s*:\s*"(link|url)', re.IGNORECASE
)


def require_self_contained(path: Path, label: str) -> None:
    """Refuse a vector file that points to data elsewhere. GDAL goes by content, whatever the file's name."""
    if path.is_dir() or not path.stat().st_size:
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if _POINTER.search(content[:4096]):
            raise refers_elsewhere(label)
        if content[:4096].lstrip(b"\xef\xbb\xbf\x1e \t\r\n")[:1] == b"{" and _LINKED_CRS.search(content):
            raise InputError(
                f"{label} gives its CRS as a link, which is never followed; "
                'delete its "crs" member and name the CRS with --crs'
            )


def refers_elsewhere(label: str) -> InputError:
    return InputError(
        f"{label} refers to data that is not in a file here, and an import never uses the network; "
        "save the data as a GeoPackage or GeoTIFF and import that"
    )
