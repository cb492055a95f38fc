"""Run the plugin on an open project as QGIS's dialogs do, and print what happened as JSON.

Arguments: the folder of the record, a raster of classes, and a folder to work in.
"""

import json
import os
import sys
import time
from pathlib import Path

from qgis import core, utils
from qgis.PyQt.QtCore import QDate, QDateTime, QEventLoop, QSize, QTime
from qgis.PyQt.QtGui import QColor

record, classes, work = map(Path, sys.argv[1:])
application = core.QgsApplication([], True)
application.initQgis()
sys.path.append(str(Path(application.pkgDataPath(), "python", "plugins")))
sys.path.append(str(Path.home() / ".local/share/QGIS/QGIS3/profiles/default/python/plugins"))
assert utils.loadPlugin("geostpp_qgis")
plugin = sys.modules["geostpp_qgis"].classFactory(None)
plugin.initGui()
settings = sys.modules["processing.core.ProcessingConfig"].ProcessingConfig
project = core.QgsProject.instance()
# As on Windows and macOS. A command that inherited it could not even start.
os.environ["PYTHONHOME"] = str(work)


class Feedback(core.QgsProcessingFeedback):
    def __init__(self, cancel_at):
        super().__init__()
        self.seen, self.cancel_at = {"percents": [], "texts": [], "warnings": [], "errors": []}, cancel_at
        self.progressChanged.connect(self.seen["percents"].append)

    def setProgressText(self, text):
        self.seen["texts"].append(text)
        if text == self.cancel_at:
            self.cancelled_at = time.monotonic()
            self.cancel()

    def pushWarning(self, text):
        self.seen["warnings"].append(text)

    def reportError(self, text, fatalError=False):
        self.seen["errors"].append(text)
        print(text, file=sys.stderr)


def run(name, folder, cancel_at=None, **parameters):
    algorithm = application.processingRegistry().createAlgorithmById(f"geostpp:{name}")
    context, feedback, loop = core.QgsProcessingContext(), Feedback(cancel_at), QEventLoop()
    context.setProject(project)
    parameters = {"EVENTS": events.id(), "TIME": "day", "WINDOW": square.id(), **parameters}
    task = core.QgsProcessingAlgRunnerTask(
        algorithm, {**parameters, "OUTPUT": str(work / folder)}, context, feedback
    )
    task.executed.connect(lambda ok, results: (feedback.seen.update(ok=ok, results=results), loop.quit()))
    application.taskManager().addTask(task)
    loop.exec()
    if cancel_at:
        feedback.seen["seconds"] = time.monotonic() - feedback.cancelled_at
    return {**feedback.seen, "groups": [each.name() for each in project.layerTreeRoot().findGroups()]}


def render(group, year):
    view = core.QgsMapSettings()
    view.setLayers(group.checkedLayers())
    view.setDestinationCrs(group.checkedLayers()[0].crs())
    view.setOutputSize(QSize(400, 400))
    view.setExtent(core.QgsRectangle(435e3, 4335e3, 505e3, 4405e3))
    view.setIsTemporal(True)
    ends = (QDateTime(QDate(each, 1, 1), QTime(0, 0)) for each in (year, year + 1))
    view.setTemporalRange(core.QgsDateTimeRange(*ends, True, False))
    job = core.QgsMapRendererSequentialJob(view)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(str(work / f"{year}.png"))


def layers_of(name):
    return {
        each.name(): {
            "on": each.isVisible(),
            "count": each.layer().featureCount(),
            "renderer": each.layer().renderer().type(),
            "timed": each.layer().temporalProperties().isActive(),
        }
        for each in project.layerTreeRoot().findGroup(name).findLayers()
    }


def event(point, day, cause):
    feature = core.QgsFeature(events.fields())
    feature.setGeometry(point)
    feature.setAttributes([1, day, QDateTime(day, QTime(23, 30)), day.toString("dd/MM/yyyy"), cause])
    return feature


fields = "field=fid:integer&field=day:date&field=moment:datetime&field=text:string&field=cause:string"
events = core.QgsVectorLayer(f"Point?crs=EPSG:25830&{fields}", "My fires", "memory")
fires = core.QgsVectorLayer(str(record / "fires.gpkg"))
events.dataProvider().addFeatures(
    [
        event(each.geometry(), QDate.fromString(each["date"], "yyyy-MM-dd"), each["cause"])
        for each in fires.getFeatures()
    ]
)
events.setSubsetString("cause != 'lightning'")
events.startEditing()
events.addFeature(event(core.QgsGeometry.fromWkt("POINT (450000 4350000)"), QDate(2006, 6, 6), "unsaved"))
square = core.QgsVectorLayer(str(record / "square.gpkg"), "Square")
halves = core.QgsVectorLayer(str(record / "halves.gpkg"), "Halves")
ground = core.QgsRasterLayer(str(classes), "Land cover (año 2000)")
legend = [
    core.QgsPalettedRasterRenderer.Class(code, QColor("red"), name)
    for code, name in ((1, "dry"), (2, "marsh"))
]
ground.setRenderer(core.QgsPalettedRasterRenderer(ground.dataProvider(), 1, legend))
ground.dataProvider().setUserNoDataValue(1, [core.QgsRasterRange(9, 9)])
project.addMapLayers([events, square, halves, ground])

seen = {}
seen["forecast"] = run(
    "forecast",
    "a/b",
    MODEL="poisson",
    CATEGORICAL=[ground.id()],
    AREAS=halves.id(),
    AREA_ID="name",
    PERIODS=2,
    CELL=10,
)
span = project.timeSettings().temporalRange()
seen["slider"] = [each.toString("yyyy-MM-dd") for each in (span.begin(), span.end())]
events.selectByExpression("cause != 'accident'")
selected = core.QgsProcessingFeatureSourceDefinition(events.id(), True)
seen["intensity"] = run("intensity", "a/b", EVENTS=selected, TIME="moment", STEP="year", BANDWIDTH=6, CELL=10)
for year in (2005, 2007):
    render(project.layerTreeRoot().findGroup("Kernel intensity"), year)
seen["again"] = run("intensity", "a/b", TIME="text", TIME_FORMAT="%d/%m/%Y", BANDWIDTH=6, CELL=10)
seen["layers"] = {name: layers_of(name) for name in seen["again"]["groups"]}
seen["cancelled"] = run("envelope", "cancelled", cancel_at="Testing", COUNT=9999)
seen["bad time"] = run("riskmap", "refused", TIME="cause")
events.removeSelection()
seen["no selection"] = run("intensity", "refused", EVENTS=selected)
settings.setSettingValue("GEOSTPP_COMMAND", str(work / "stubborn"))
seen["stubborn"] = run("intensity", "cancelled", cancel_at="Waiting")
(work / "stubborn").unlink()
seen["no command"] = run("intensity", "refused")
settings.setSettingValue("GEOSTPP_COMMAND", "")
seen["help"] = {
    each.name(): [each.shortHelpString(), *(parameter.help() for parameter in each.parameterDefinitions())]
    for each in application.processingRegistry().providerById("geostpp").algorithms()
}
plugin.unload()
seen["unloaded"] = application.processingRegistry().providerById("geostpp") is None
print(json.dumps(seen), flush=True)
os._exit(0)  # QGIS can crash while Python tears its objects down
