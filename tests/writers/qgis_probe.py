"""Open projects and layers in QGIS, render each to PATH.png, and print what QGIS saw as JSON.

Run by the Python that has QGIS: ``python3 qgis_probe.py PATH...``. A GeoPackage is ``FILE|layername=L``.
"""

import json
import os
import sys

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QSize


def describe(layer):
    facts = {"name": layer.name(), "valid": layer.isValid(), "source": layer.source()}
    if not layer.isValid():
        return facts
    renderer = layer.renderer()
    facts |= {"crs": layer.crs().authid(), "renderer": renderer.type()}
    if isinstance(layer, QgsRasterLayer):
        return facts | {"labels": [label for label, _ in renderer.legendSymbologyItems()]}
    return facts | {
        "count": layer.featureCount(),
        "labels": [each.label() for each in renderer.legendSymbolItems()],
    }


def render(layers, crs, extent, path):
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(crs)
    settings.setOutputSize(QSize(800, 800))
    settings.setExtent(extent)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(path)
    shown, world = settings.visibleExtent(), QgsCoordinateReferenceSystem("EPSG:4326")
    centre = QgsCoordinateTransform(crs, world, QgsProject.instance()).transform(shown.center())
    return {
        "image": path,
        "extent": [shown.xMinimum(), shown.yMinimum(), shown.xMaximum(), shown.yMaximum()],
        "centre": [centre.x(), centre.y()],
    }


def probe(source):
    image = source.replace("|layername=", ".") + ".png"
    if source.endswith(".qgz"):
        project = QgsProject.instance()
        canvas = QgsMapCanvas()  # restores the stored view, as the application's own does
        canvas.setObjectName("theMapCanvas")
        assert project.read(source), project.error()
        root = project.layerTreeRoot()
        return {
            "title": project.title(),
            "crs": project.crs().authid(),
            "layers": [describe(each) for each in root.layerOrder()],
            "visible": [each.name() for each in root.checkedLayers()],
            "exclusive": [each.name() for each in root.findGroups() if each.isMutuallyExclusive()],
            **render(root.checkedLayers(), project.crs(), canvas.extent(), image),
        }
    layer = QgsRasterLayer(source, "") if source.endswith(".tif") else QgsVectorLayer(source, "", "ogr")
    return describe(layer) | render([layer], layer.crs(), layer.extent(), image)


application = QgsApplication([], True)
application.initQgis()
print(json.dumps([probe(each) for each in sys.argv[1:]]), flush=True)
os._exit(0)  # QGIS can crash while Python tears its objects down
