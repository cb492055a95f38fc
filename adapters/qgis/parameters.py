"""The parameters of the algorithms. Most are named after the flag of the command that they set."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDateTime,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameters,
    QgsProcessingParameterString,
)
from qgis.PyQt.QtCore import Qt, QVariant

Parameter = QgsProcessingParameterDefinition
STEPS = ["year", "month", "week", "day"]
_UNITS = {"CELL": "km", "BANDWIDTH": "km", "TIME_BANDWIDTH": "d"}
_POLYGONS = [QgsProcessing.SourceType.TypeVectorPolygon]


def described(parameter: Parameter, text: str, *, advanced: bool = False) -> Parameter:
    parameter.setHelp(text)
    if advanced:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return parameter


def choice(name: str, label: str, options: list[str], default: str | None) -> Parameter:
    return QgsProcessingParameterEnum(
        name, label, options, defaultValue=default, optional=default is None, usesStaticStrings=True
    )


def whole(name: str, label: str, default: int | None, least: int) -> Parameter:
    kind = QgsProcessingParameterNumber.Type.Integer
    return QgsProcessingParameterNumber(name, label, kind, default, default is None, least, 2**31 - 1)


def amount(name: str, label: str) -> Parameter:
    kind = QgsProcessingParameterNumber.Type.Double
    return QgsProcessingParameterNumber(name, label, kind, optional=True, minValue=0)


def text(name: str, label: str) -> Parameter:
    return QgsProcessingParameterString(name, label, optional=True)


def study() -> list[Parameter]:
    day = QgsProcessingParameterDateTime.Type.Date
    return [
        described(
            QgsProcessingParameterFeatureSource(
                "EVENTS", "Events", [QgsProcessing.SourceType.TypeVectorPoint]
            ),
            "A point for each event, in any CRS.",
        ),
        described(
            QgsProcessingParameterField("TIME", "Time field", parentLayerParameterName="EVENTS"),
            "When each event happened: a date, a date and time, text or a year.",
        ),
        described(
            QgsProcessingParameterFeatureSource("WINDOW", "Window", _POLYGONS),
            "The region in which events were recorded. Its polygons are merged.",
        ),
        described(
            QgsProcessingParameterDateTime("START", "First day", day, optional=True),
            "By default, the start of the record.",
        ),
        described(
            QgsProcessingParameterDateTime("END", "First day left out", day, optional=True),
            "By default, the end of the record.",
        ),
        described(
            text("TIME_FORMAT", "Format of times in text"),
            "Such as %d/%m/%Y. Needed only where it cannot be told from the values.",
            advanced=True,
        ),
        described(
            QgsProcessingParameterBoolean("SKIP_BAD_ROWS", "Skip events with no place or time", False),
            "Otherwise the first such event is an error.",
            advanced=True,
        ),
    ]


def covariates() -> list[Parameter]:
    raster = QgsProcessing.SourceType.TypeRaster
    return [
        described(
            QgsProcessingParameterMultipleLayers("RASTERS", "Rasters of numbers", raster, optional=True),
            "Covariates such as elevation, each with one band.",
        ),
        described(
            QgsProcessingParameterMultipleLayers("CATEGORICAL", "Rasters of classes", raster, optional=True),
            "Covariates such as land use. Classes take their names from a legend of unique values.",
        ),
    ]


def cell() -> Parameter:
    return described(amount("CELL", "Cell size (km)"), "By default, to suit the window.")


def seed() -> Parameter:
    return described(whole("SEED", "Seed", None, 0), "The same seed gives the same result.", advanced=True)


def forecast() -> list[Parameter]:
    return [
        described(choice("STEP", "Length of a period", STEPS, "year"), "In the model and in the forecast."),
        described(whole("PERIODS", "Periods to forecast", 1, 1), "Several are played on the time slider."),
        cell(),
        described(
            QgsProcessingParameterFeatureSource("AREAS", "Areas", _POLYGONS, optional=True),
            "Polygons such as districts, for each of which the count is predicted.",
        ),
        described(
            QgsProcessingParameterField(
                "AREA_ID", "Field that names the areas", parentLayerParameterName="AREAS", optional=True
            ),
            "By default they are numbered.",
        ),
        seed(),
    ]


def flag_of(name: str) -> str:
    return "--" + name.lower().replace("_", "-")


def read_values(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
) -> dict[str, str | bool]:
    """Return the plain parameters that are set, as the command line writes them."""
    values: dict[str, str | bool] = {}
    for definition in algorithm.parameterDefinitions():
        name, kind = definition.name(), definition.type()
        given = parameters.get(name)
        if _is_unset(given) and _is_unset(definition.defaultValue()):
            continue
        value: str | bool = ""
        if kind == "boolean":
            value = algorithm.parameterAsBoolean(parameters, name, context)
        elif kind == "datetime":
            day = QgsProcessingParameters.parameterAsDate(definition, parameters, context)
            value = day.toString(Qt.DateFormat.ISODate)
        elif kind == "number":
            value = f"{algorithm.parameterAsDouble(parameters, name, context):.15g}{_UNITS.get(name, '')}"
        elif kind in ("string", "field", "enum"):
            value = algorithm.parameterAsString(parameters, name, context)
        if value:
            values[name] = value
    return values


def _is_unset(value: Any) -> bool:
    return value is None or (isinstance(value, QVariant) and value.isNull()) or value == ""
