"""A vector layer as QGIS sees it, with its filter, selection and unsaved edits, in a GeoPackage."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsFeatureRequest,
    QgsField,
    QgsFields,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeedback,
    QgsRectangle,
    QgsVectorFileWriter,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, QMetaType, Qt, QVariant

from .process import Cancelled

_TEXT = QMetaType.Type.QString if Qgis.QGIS_VERSION_INT >= 33800 else QVariant.String
"""The type of a text field. Qt 6 has no types in QVariant."""


def write_features(
    source: QgsProcessingFeatureSource,
    columns: list[str],
    path: Path,
    transforms: QgsCoordinateTransformContext,
    feedback: QgsProcessingFeedback,
) -> QgsRectangle:
    """Write the geometry and some columns in the layer's own CRS, and return the extent of what was there."""
    name = source.sourceName()
    if not source.sourceCrs().isValid():
        raise QgsProcessingException(f"The layer '{name}' has no CRS. Set it in the layer's properties.")
    indices, fields = [], QgsFields()
    for column in dict.fromkeys(columns):
        index = source.fields().lookupField(column)
        if index < 0:
            raise QgsProcessingException(
                f"The layer '{name}' has no field '{column}'. It has {', '.join(source.fields().names())}."
            )
        field = source.fields().at(index)
        indices.append(index)
        fields.append(QgsField(column, field.type() if field.isNumeric() else _TEXT))
    writer = _writer(source, fields, path, transforms)
    request = QgsFeatureRequest().setSubsetOfAttributes(indices)
    count, extent = 0, QgsRectangle()
    if Qgis.QGIS_VERSION_INT < 33400:  # from then on, a new rectangle is null
        extent.setMinimal()
    try:
        # geostpp mends invalid polygons, at which Processing would stop.
        for each in source.getFeatures(
            request, QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        ):
            if feedback.isCanceled():
                raise Cancelled
            feature, geometry = QgsFeature(fields), each.geometry()
            feature.setAttributes([_plain(each.attribute(index)) for index in indices])
            if not geometry.isEmpty():
                geometry.convertToStraightSegment()
                feature.setGeometry(geometry)
                extent.combineExtentWith(geometry.boundingBox())
            count += 1
            if not writer.addFeature(feature):
                raise QgsProcessingException(f"Cannot copy row {count} of '{name}': {writer.errorMessage()}")
    finally:
        del writer  # closes the file
    if not count:
        raise QgsProcessingException(f"The layer '{name}' has no features. Check its filter and selection.")
    return extent


def _writer(
    source: QgsProcessingFeatureSource,
    fields: QgsFields,
    path: Path,
    transforms: QgsCoordinateTransformContext,
) -> QgsVectorFileWriter:
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.fileEncoding = "GPKG", "UTF-8"
    # By their usual names, these two could be taken for fields of the layer.
    options.layerOptions = ["FID=geostpp_row", "GEOMETRY_NAME=geostpp_shape", "SPATIAL_INDEX=NO"]
    shape = QgsWkbTypes.flatType(QgsWkbTypes.linearType(source.wkbType()))
    if QgsWkbTypes.geometryType(shape) == QgsWkbTypes.GeometryType.PolygonGeometry:
        shape = QgsWkbTypes.multiType(shape)
    writer = QgsVectorFileWriter.create(str(path), fields, shape, source.sourceCrs(), transforms, options)
    if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
        raise QgsProcessingException(f"Cannot copy '{source.sourceName()}': {writer.errorMessage()}")
    return writer


def _plain(value: Any) -> Any:
    """Times go as text, which neither Qt nor GDAL shifts by the computer's time zone."""
    if isinstance(value, QDateTime):
        if value.timeSpec() != Qt.TimeSpec.LocalTime:
            value = value.toUTC()
        return (
            f"{_plain(value.date())} {value.time().toString('HH:mm:ss.zzz')}" if not value.isNull() else None
        )
    if isinstance(value, QDate):
        return value.toString(Qt.DateFormat.ISODate) or None
    return value
