"""The layers that an algorithm was given, and the commands that import them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeedback,
    QgsRasterLayer,
)

from .rasters import Covariate
from .steps import Step
from .vectors import write_features

_COLUMNS = {"EVENTS": ("TIME", "MARK"), "WINDOW": (), "AREAS": ("AREA_ID",)}
"""The parameters that take vector layers, and those that name their fields."""


class Inputs:
    """Gathered in the main thread, where layers live, and written in the algorithm's own."""

    def __init__(
        self, algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> None:
        def given(name: str) -> bool:
            return algorithm.parameterDefinition(name) is not None and bool(parameters.get(name))

        self._transforms = context.transformContext()
        self._sources: dict[str, QgsProcessingFeatureSource] = {}
        self._columns: dict[str, list[str]] = {}
        for name, fields in _COLUMNS.items():
            if name != "AREAS" or given(name):
                self._sources[name] = algorithm.parameterAsSource(parameters, name, context)
                if self._sources[name] is None:
                    raise QgsProcessingException(algorithm.invalidSourceError(parameters, name))
                self._columns[name] = [
                    algorithm.parameterAsString(parameters, each, context) for each in fields if given(each)
                ]
        self.covariates: list[Covariate] = []
        seen: set[str] = set()
        for name in filter(given, ("RASTERS", "CATEGORICAL")):
            for layer in algorithm.parameterAsLayerList(parameters, name, context):
                if not isinstance(layer, QgsRasterLayer) or not layer.isValid():
                    raise QgsProcessingException(f"The layer '{layer.name()}' cannot be read as a raster.")
                if layer.source() in seen:
                    raise QgsProcessingException(
                        f"The layer '{layer.name()}' is given twice. Give it once, as numbers or as classes."
                    )
                seen.add(layer.source())
                self.covariates.append(Covariate(layer, name == "CATEGORICAL", self.covariates))
        self.files: dict[str, Path] = {}
        self.rasters: list[tuple[Covariate, Path]] = []

    def write(self, folder: Path, feedback: QgsProcessingFeedback) -> dict[str, str]:
        """Copy the layers to a folder, and return what messages should call each file."""
        names, extents = {}, {}
        for name, source in self._sources.items():
            path = self.files[name] = folder / f"{name.lower()}.gpkg"
            extents[name] = write_features(source, self._columns[name], path, self._transforms, feedback)
            names[str(path)] = names[path.name] = f"the layer '{source.sourceName()}'"
        for each in self.covariates:
            path = folder / f"{each.name}.tif"
            each.write(
                path, extents["WINDOW"], self._sources["WINDOW"].sourceCrs(), self._transforms, feedback
            )
            self.rasters.append((each, path))
            names[str(path)] = names[path.name] = f"the layer '{each.title}'"
            names[str(path.with_suffix(".csv"))] = f"the class names of '{each.title}'"
        return names

    def projected_crs(self) -> str | None:
        """Return the CRS of the events if it is projected. If not, the window sets the working CRS."""
        crs = self._sources["EVENTS"].sourceCrs()
        if crs.isGeographic():
            return None
        if crs.authid().startswith("EPSG:"):
            return crs.authid()
        return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)

    def imports(self, database: str, reading: list[str], area_id: list[str]) -> list[Step]:
        """Return the steps that fill a database, given the flags for events and for areas."""

        def step(kind: str, path: Path, name: str, *flags: str) -> Step:
            return Step(f"Importing {name}", ["import", kind, database, str(path), f"--name={name}", *flags])

        steps = [
            step("window", self.files["WINDOW"], "region"),
            step("events", self.files["EVENTS"], "events", *reading),
        ]
        if self.projected_crs():
            steps.reverse()
        if "AREAS" in self.files:
            steps.append(step("areas", self.files["AREAS"], "areas", *area_id))
        for each, path in self.rasters:
            flags = ["--categorical"] if each.categorical else []
            if path.with_suffix(".csv").exists():
                flags.append(f"--labels={path.with_suffix('.csv')}")
            steps.append(step("raster", path, each.name, *flags))
        return steps

    def formula(self) -> str:
        return " + ".join(each.name for each in self.covariates) or "1"
