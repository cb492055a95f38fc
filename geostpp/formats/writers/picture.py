"""A result's map or chart as PNG, PDF or SVG."""

import io
import warnings
from pathlib import Path

from matplotlib.figure import Figure

from geostpp.formats.bundle import Bundle
from geostpp.plots.figures import figure


def write(bundle: Bundle, path: Path, view: str | None, column: str | None = None) -> None:
    path.write_bytes(render(figure(bundle, view, column), path.suffix[1:].lower(), dpi=200))


def render(picture: Figure, kind: str, *, dpi: int) -> bytes:
    """Return a figure as the contents of a file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # one for each letter; the picture shows it
        picture.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()
