"""What the algorithms share: copy the layers, run the steps, move the results and load them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFolderDestination,
    QgsProject,
)
from qgis.PyQt.QtCore import QThread
from qgis.PyQt.QtGui import QIcon

from .command import find_command
from .folders import publish, scratch_in
from .inputs import Inputs
from .loading import load_project
from .parameters import Parameter, described, flag_of, read_values, study
from .process import Cancelled
from .steps import Step, run_steps


class Algorithm(QgsProcessingAlgorithm):
    """A subclass gives its texts, its own parameters and its steps. Its docstring is its help."""

    identifier: str
    title: str
    stem: str
    """The name of the files written."""
    tables: tuple[tuple[str, str], ...]
    """The tables of the GeoPackage that are outputs, and their titles."""

    def own_parameters(self) -> list[Parameter]:
        raise NotImplementedError

    def steps(self, draft: Path) -> list[Step]:
        """Return the commands that write the results to a folder."""
        raise NotImplementedError

    def name(self) -> str:
        return self.identifier

    def displayName(self) -> str:
        return self.title

    def shortDescription(self) -> str:
        return self._paragraphs()[0]

    def shortHelpString(self) -> str:
        return "\n".join(self._paragraphs())

    def tags(self) -> list[str]:
        return ["point pattern", "point process", "events", "space-time", "hot spots", "density"]

    def icon(self) -> QIcon:
        return QIcon(str(Path(__file__).with_name("icon.svg")))

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        folder = QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the results")
        load = QgsProcessingParameterBoolean("LOAD", "Load the results into the project", True)
        for parameter in (
            *study(),
            *self.own_parameters(),
            described(load, "As a group of styled layers."),
            described(folder, "No file is replaced: a later run gets a folder of its own inside this one."),
        ):
            self.addParameter(parameter)
        for table, title in self.tables:
            self.addOutput(QgsProcessingOutputVectorLayer(table.upper(), title))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))
        self.addOutput(QgsProcessingOutputFile("DATABASE", "Database"))

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        self._refusal = ""
        try:
            self._command = find_command()
            self.values = read_values(self, parameters, context)
            self.inputs = Inputs(self, parameters, context)
        except QgsProcessingException as error:  # raised from here, it would not reach a calling script
            self._refusal = str(error)
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        try:
            if self._refusal:
                raise QgsProcessingException(self._refusal)
            self._folder = self._run(self.parameterAsFileOutput(parameters, "OUTPUT", context), feedback)
        except QgsProcessingException as error:
            message = str(error)
        else:
            feedback.setProgress(100)
            feedback.pushInfo(f"The results are in {self._folder}")
            return self.results(self._folder)
        raise QgsProcessingException(message)

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        project = context.project()
        # In a model this runs in the background, where the project may not be touched.
        if project is not None and "LOAD" in self.values and QThread.currentThread() == project.thread():
            self.load(self._folder, project)
        return {}

    def results(self, folder: Path) -> dict[str, Any]:
        found: dict[str, Any] = {
            "OUTPUT": str(folder),
            "REPORT": str(folder / self.report()),
            "DATABASE": self.database(folder),
        }
        for table, _ in self.tables:
            if table != "area_risk" or "AREAS" in self.inputs.files:
                found[table.upper()] = f"{folder / self.stem}.gpkg|layername={table}"
        return found

    def load(self, folder: Path, project: QgsProject) -> None:
        load_project(folder / f"{self.stem}.qgz", self.title, project)

    def report(self) -> str:
        return f"{self.stem}.html"

    def database(self, folder: Path) -> str:
        return str(folder / f"{self.stem}.duckdb")

    def arguments(self, *names: str) -> list[str]:
        """Return the command's flags for those of these parameters that are set."""
        given = {flag_of(name): self.values[name] for name in names if name in self.values}
        return [flag if value is True else f"{flag}={value}" for flag, value in given.items()]

    def study_arguments(self) -> list[str]:
        return ["--events=events", "--window=region", *self.arguments("START", "END")]

    def imports(self, draft: Path) -> list[Step]:
        area_id = [f"--id={self.values['AREA_ID']}"] if "AREA_ID" in self.values else []
        reading = self.arguments("TIME", "TIME_FORMAT", "SKIP_BAD_ROWS", "SEED")
        return self.inputs.imports(self.database(draft), reading, area_id)

    def exports(self, draft: Path, name: str, *suffixes: str) -> list[Step]:
        files = [draft / f"{self.stem}.{suffix}" for suffix in suffixes]
        return [
            Step(f"Writing {each.name}", ["export", self.database(draft), name, str(each)]) for each in files
        ]

    def _run(self, output: str, feedback: QgsProcessingFeedback) -> Path:
        folder = Path(output).expanduser().absolute()
        if "|" in str(folder):
            raise QgsProcessingException(f"QGIS cannot open layers in {folder}. Choose a name without '|'.")
        with scratch_in(folder) as scratch:
            draft = scratch / "results"
            draft.mkdir()
            feedback.setProgressText("Reading the layers")
            names = {flag_of(each.name()): f"'{each.description()}'" for each in self.parameterDefinitions()}
            names["--window-where"] = "a filter or a selection"
            names.update(self.inputs.write(scratch, feedback))
            run_steps(self._command, self.steps(draft), scratch, names, feedback)
            if feedback.isCanceled():
                raise Cancelled
            return publish(draft, folder)

    def _paragraphs(self) -> list[str]:
        return [" ".join(each.split()) for each in (type(self).__doc__ or "").split("\n\n")]
