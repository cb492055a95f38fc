"""The group of algorithms in the Processing toolbox."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import settings
from .algorithms import EnvelopeTest, FitAndForecast, KernelIntensity, RiskMap


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geostpp"

    def name(self) -> str:
        return "geostpp"

    def svgIconPath(self) -> str:
        return str(Path(__file__).with_name("icon.svg"))

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def load(self) -> bool:
        settings.register(self.name(), self.icon())
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        settings.unregister()

    def loadAlgorithms(self) -> None:
        for algorithm in (RiskMap, KernelIntensity, FitAndForecast, EnvelopeTest):
            self.addAlgorithm(algorithm())
