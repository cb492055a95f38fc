"""Play a project on QGIS's time slider, render each frame to PATH.N.png, and print what QGIS saw as JSON."""

import json
import os
import sys

from qgis.core import QgsApplication, QgsMapRendererSequentialJob, QgsMapSettings, QgsProject
from qgis.gui import QgsMapCanvas, QgsTemporalControllerWidget
from qgis.PyQt.QtCore import QSize

application = QgsApplication([], True)
application.initQgis()
project, canvas, widget = QgsProject.instance(), QgsMapCanvas(), QgsTemporalControllerWidget()
canvas.setObjectName("theMapCanvas")
assert project.read(sys.argv[1]), project.error()
slider, layers, frames = widget.temporalController(), project.layerTreeRoot().checkedLayers(), []
for number in [*range(int(sys.argv[2])), None]:
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(800, 800))
    settings.setExtent(canvas.extent())
    frame = {"image": f"{sys.argv[1]}.{number}.png"}
    if number is not None:
        span = slider.dateTimeRangeForFrameNumber(number)
        settings.setIsTemporal(True)
        settings.setTemporalRange(span)
        frame["span"] = [each.toString("yyyy-MM-dd HH:mm") for each in (span.begin(), span.end())]
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(frame["image"])
    frames.append(frame)
shown = settings.visibleExtent()
facts = {
    "animated": slider.navigationMode() == slider.Animated,
    "visible": [each.name() for each in layers],
    "extent": [shown.xMinimum(), shown.yMinimum(), shown.xMaximum(), shown.yMaximum()],
    "frames": frames,
}
print(json.dumps(facts), flush=True)
os._exit(0)  # QGIS can crash while Python tears its objects down
