"""Results as a group of layers in the open project, styled as in the project that geostpp exports."""

from __future__ import annotations

from pathlib import Path

from qgis import utils
from qgis.core import (
    QgsInterval,
    QgsLayerTree,
    QgsLayerTreeGroup,
    QgsProcessingException,
    QgsProject,
    QgsProjectTimeSettings,
    QgsTemporalNavigationObject,
    QgsVectorLayer,
)
from qgis.PyQt.QtWidgets import QDockWidget
from qgis.PyQt.QtXml import QDomDocument


def load_project(path: Path, title: str, project: QgsProject) -> None:
    """Copy an exported project's layers. Of several periods, only those on the time slider are taken."""
    exported = QgsProject()
    if not exported.read(str(path)):
        raise QgsProcessingException(f"Cannot load {path}: {exported.error()}")
    group = _new_group(title, project)
    _copy_members(exported.layerTreeRoot(), group, project)
    group.setExpanded(True)
    if any(_is_timed(each.layer()) for each in group.findLayers()):
        _set_slider(exported.timeSettings(), project)
    exported.clear()


def load_tables(path: Path, titles: dict[str, str], title: str, project: QgsProject) -> None:
    group = _new_group(title, project)
    for table, name in titles.items():
        group.addLayer(project.addMapLayer(QgsVectorLayer(f"{path}|layername={table}", name, "ogr"), False))
    group.setExpanded(True)


def _new_group(title: str, project: QgsProject) -> QgsLayerTreeGroup:
    root, name, count = project.layerTreeRoot(), title, 1
    while root.findGroup(name) is not None:
        count += 1
        name = f"{title} {count}"
    group = root.insertGroup(0, name)
    group.setExpanded(False)  # the panel opens a group only on a change, once it has members
    return group


def _copy_members(source: QgsLayerTreeGroup, target: QgsLayerTreeGroup, project: QgsProject) -> None:
    for node in source.children():
        if QgsLayerTree.isLayer(node):
            copy = target.addLayer(project.addMapLayer(_copy_of(node.layer()), False))
        elif timed := [each for each in node.findLayers() if _is_timed(each.layer())]:
            _copy_members(timed[0].parent(), target, project)
            continue
        else:
            copy = target.addGroup(node.name())
            _copy_members(node, copy, project)
            copy.setIsMutuallyExclusive(node.isMutuallyExclusive())
        copy.setItemVisibilityChecked(node.itemVisibilityChecked())
        copy.setExpanded(node.isExpanded())


def _copy_of(layer: QgsVectorLayer) -> QgsVectorLayer:
    """Every export gives its layers the same ids, so a second result could not bring its own along."""
    options = QgsVectorLayer.LayerOptions(loadDefaultStyle=False)
    copy, style = QgsVectorLayer(layer.source(), layer.name(), "ogr", options), QDomDocument()
    layer.exportNamedStyle(style)
    copy.importNamedStyle(style)
    return copy


def _is_timed(layer: QgsVectorLayer) -> bool:
    return layer.temporalProperties().isActive()


def _set_slider(clock: QgsProjectTimeSettings, project: QgsProject) -> None:
    own = project.timeSettings()
    own.setTemporalRange(clock.temporalRange())
    own.setTimeStep(clock.timeStep())
    own.setTimeStepUnit(clock.timeStepUnit())
    if utils.iface is None or project is not QgsProject.instance():
        return
    slider = utils.iface.mapCanvas().temporalController()
    if isinstance(slider, QgsTemporalNavigationObject):
        slider.setTemporalExtents(clock.temporalRange())
        slider.setFrameDuration(QgsInterval(clock.timeStep(), clock.timeStepUnit()))
        slider.setNavigationMode(QgsTemporalNavigationObject.NavigationMode.Animated)
        slider.rewindToStart()
    if panel := utils.iface.mainWindow().findChild(QDockWidget, "Temporal Controller"):
        panel.show()
