"""A raster layer as QGIS sees it, with its CRS, no-data values and class names, in a GeoTIFF."""

from __future__ import annotations

import csv
import keyword
import math
import re
import shutil
import unicodedata
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsPalettedRasterRenderer,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterBlockFeedback,
    QgsRasterFileWriter,
    QgsRasterLayer,
    QgsRasterNuller,
    QgsRasterPipe,
    QgsRectangle,
)
from qgis.PyQt.QtCore import Qt

from .process import Cancelled

_MARGIN = 0.05
"""How much is kept around the window, as a share of its size, and at least ``_MARGIN_CELLS``."""
_MARGIN_CELLS = 8
_TAKEN = ("x", "y", "t", "events", "region", "areas", "risk", "field", "model", "next", "envelope")


class Covariate:
    """What is needed of a layer, taken in the main thread so that it can be written in another."""

    def __init__(self, layer: QgsRasterLayer, categorical: bool, others: list[Covariate]) -> None:
        self.title, self.categorical = layer.name(), categorical
        provider = layer.dataProvider()
        if not provider.xSize():
            raise QgsProcessingException(f"The layer '{self.title}' is a picture, not a grid of values.")
        if layer.bandCount() != 1:
            raise QgsProcessingException(
                f"The layer '{self.title}' has {layer.bandCount()} bands. Pick one with Rearrange bands."
            )
        if not layer.crs().isValid():
            raise QgsProcessingException(
                f"The layer '{self.title}' has no CRS. Set it in the layer's properties."
            )
        self.name = _term(self.title, [each.name.lower() for each in others])
        self._crs, self._extent = layer.crs(), provider.extent()
        self._columns, self._rows = provider.xSize(), provider.ySize()
        self._pipe = QgsRasterPipe()
        self._pipe.set(provider.clone())
        if missing := provider.userNoDataValues(1):  # the writer heeds them only from a nuller
            nuller = QgsRasterNuller()
            nuller.setNoData(1, missing)
            self._pipe.insert(1, nuller)
        self._table = _table_beside(layer) if categorical else None
        self._labels = _legend(layer) if categorical else {}

    def write(
        self,
        path: Path,
        window: QgsRectangle,
        crs: QgsCoordinateReferenceSystem,
        transforms: QgsCoordinateTransformContext,
        feedback: QgsProcessingFeedback,
    ) -> None:
        """Write the cells around a window and, if the classes have names, a CSV file of them beside it."""
        try:
            window = QgsCoordinateTransform(crs, self._crs, transforms).transformBoundingBox(window)
        except QgsCsException:
            window = self._extent
        columns, rows, extent = self._cells_around(window)
        writer, stopper = QgsRasterFileWriter(str(path)), QgsRasterBlockFeedback()
        feedback.canceled.connect(stopper.cancel, Qt.ConnectionType.DirectConnection)
        failure = writer.writeRaster(self._pipe, columns, rows, extent, self._crs, transforms, stopper)
        if feedback.isCanceled():
            raise Cancelled
        if failure != QgsRasterFileWriter.WriterError.NoError:
            raise QgsProcessingException(f"Cannot copy '{self.title}'. {' '.join(stopper.errors())}")
        if self._table:
            shutil.copyfile(self._table, path.with_suffix(".csv"))
        elif self._labels:
            with path.with_suffix(".csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows([("code", "label"), *self._labels.items()])

    def _cells_around(self, window: QgsRectangle) -> tuple[int, int, QgsRectangle]:
        """Return whole cells of the layer's own grid, so that nothing is resampled."""
        whole = self._extent
        if not whole.intersects(window):
            raise QgsProcessingException(f"The layer '{self.title}' lies outside the window. Check its CRS.")
        width, height = whole.width() / self._columns, whole.height() / self._rows
        west, south = whole.xMinimum(), whole.yMinimum()
        left, right = _span(window.xMinimum() - west, window.xMaximum() - west, width, self._columns)
        low, high = _span(window.yMinimum() - south, window.yMaximum() - south, height, self._rows)
        part = QgsRectangle(
            west + left * width, south + low * height, west + right * width, south + high * height
        )
        return right - left, high - low, part.intersect(whole)


def _span(start: float, end: float, size: float, count: int) -> tuple[int, int]:
    margin = max(_MARGIN * (end - start) / size, _MARGIN_CELLS)
    return max(math.floor(start / size - margin), 0), min(math.ceil(end / size + margin), count)


def _term(title: str, taken: list[str]) -> str:
    """Return a layer's name as a word that formulas take."""
    plain = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode()
    stem = re.sub(r"\W+", "_", plain).strip("_")[:100] or "raster"
    if stem[0].isdigit() or keyword.iskeyword(stem) or stem.lower() in _TAKEN:
        stem = f"raster_{stem}"
    name, count = stem, 1
    while name.lower() in taken:
        count += 1
        name = f"{stem}_{count}"
    return name


def _table_beside(layer: QgsRasterLayer) -> Path | None:
    try:
        table = Path(layer.source()).with_suffix(".csv")
        with table.open(encoding="utf-8-sig", errors="replace") as file:
            return table if re.findall(r"\w+", file.readline(200).lower()) == ["code", "label"] else None
    except (OSError, ValueError):
        return None


def _legend(layer: QgsRasterLayer) -> dict[int, str]:
    """Return the names in a legend of unique values, if they tell its classes apart."""
    renderer = layer.renderer()
    if not isinstance(renderer, QgsPalettedRasterRenderer):
        return {}
    labels = {int(each.value): each.label.strip() or str(int(each.value)) for each in renderer.classes()}
    return labels if len(set(labels.values())) == len(labels) else {}
