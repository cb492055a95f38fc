"""The four algorithms."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingException,
    QgsProcessingOutputNumber,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterField,
    QgsProject,
    QgsVectorLayer,
)

from .base import Algorithm
from .loading import load_tables
from .parameters import (
    STEPS,
    Parameter,
    amount,
    cell,
    choice,
    covariates,
    described,
    forecast,
    seed,
    text,
    whole,
)
from .steps import Step

_FORECAST_TABLES = (("risk", "Risk"), ("area_risk", "Risk in areas"))


class RiskMap(Algorithm):
    """Turn a record of events into next period's risk map.

    Fits the recommended model, which learns lasting and recent hot spots and the effect of any rasters, and
    forecasts the periods that follow the record. It needs a record of several periods.

    Risk is the number of events expected in a period, for a unit of area. The report gives totals, the
    riskiest places, and how well the method would have forecast the record's last periods.
    """

    identifier, title, stem, tables = "riskmap", "Risk map", "risk", _FORECAST_TABLES

    def own_parameters(self) -> list[Parameter]:
        numeric = QgsProcessingParameterField.DataType.Numeric
        mark = QgsProcessingParameterField("MARK", "Size field", None, "EVENTS", numeric, optional=True)
        origins = whole("ORIGINS", "Past periods to forecast as a test", 3, 0)
        return [
            *covariates(),
            *forecast(),
            described(mark, "Such as the burnt area, to map large events alone.", advanced=True),
            described(amount("ABOVE", "Size to exceed"), "Goes with the size field.", advanced=True),
            described(origins, "For the report. With 0 the run is quicker.", advanced=True),
        ]

    def steps(self, draft: Path) -> list[Step]:
        if ("MARK" in self.values) != ("ABOVE" in self.values):
            raise QgsProcessingException(
                "'Size field' and 'Size to exceed' go together. Set both or neither."
            )
        files = self.inputs.files
        words = ["riskmap", str(files["EVENTS"]), str(files["WINDOW"]), f"--out={draft}"]
        words += self.arguments("TIME", "TIME_FORMAT", "SKIP_BAD_ROWS", "START", "END", "STEP", "PERIODS")
        words += self.arguments("CELL", "MARK", "ABOVE", "ORIGINS", "SEED")
        words += [
            f"--{'categorical' if each.categorical else 'raster'}={path}"
            for each, path in self.inputs.rasters
        ]
        if "AREAS" in files:
            words += [f"--areas={files['AREAS']}", *self.arguments("AREA_ID")]
        if crs := self.inputs.projected_crs():
            words.append(f"--crs={crs}")
        # Two tasks fit and one forecasts. The last share is left for the exports, which count nothing.
        tasks = 4 + ("AREAS" in files) + (self.values["ORIGINS"] != "0")
        return [Step("Making the risk map", words, tasks=tasks)]

    def report(self) -> str:
        return "report.html"


class KernelIntensity(Algorithm):
    """Map where events were dense, in events per unit of area.

    Unlike a heat map, the estimate is corrected at the window's edge, has a unit, and chooses its bandwidth
    from the events unless you give one. It describes the past; for what is to come, use Risk map.

    With a length of period there is a map for each period, played on the time slider.
    """

    identifier, title, stem = "intensity", "Kernel intensity", "intensity"
    tables = (("kernel_intensity", "Kernel intensity"),)

    def own_parameters(self) -> list[Parameter]:
        adaptive = QgsProcessingParameterBoolean(
            "ADAPTIVE", "Narrow the kernels where events are dense", False
        )
        return [
            described(
                amount("BANDWIDTH", "Bandwidth (km)"), "The kernel's standard deviation; chosen if unset."
            ),
            described(adaptive, "Shows sharp hot spots and smooth empty ground in one map."),
            cell(),
            described(
                choice("STEP", "Length of a period", STEPS, None), "By default, one map of the whole time."
            ),
            described(
                amount("TIME_BANDWIDTH", "Bandwidth in time (days)"),
                "For maps by period; chosen if unset.",
                advanced=True,
            ),
        ]

    def steps(self, draft: Path) -> list[Step]:
        words = ["summary", "intensity", self.database(draft), "--name=intensity", *self.study_arguments()]
        words += self.arguments("BANDWIDTH", "ADAPTIVE", "CELL", "STEP", "TIME_BANDWIDTH")
        if "STEP" in self.values:
            words.append("--domain=spacetime")
        elif "TIME_BANDWIDTH" in self.values:
            raise QgsProcessingException("A bandwidth in time needs a 'Length of a period'. Set or clear it.")
        return [
            *self.imports(draft),
            Step("Smoothing the events", words, weight=4),
            *self.exports(draft, "intensity", "qgz", "tif", "html"),
        ]


class FitAndForecast(Algorithm):
    """Fit a model of your choice, and forecast from it.

    lgcp is a log-Gaussian Cox process: the rasters, and a smooth field that changes from period to period.
    poisson uses the rasters alone, and kernel past events alone. recommended is the model of Risk map.
    shot-noise adds clusters that last for days, and suits forecasts by the day.

    By default each raster is one term. A formula names rasters as the log does: by the layer's name, with
    underscores for spaces and signs, as in s(elevation) + land_use. The report explains the estimates.
    """

    identifier, title, stem, tables = "forecast", "Fit and forecast", "forecast", _FORECAST_TABLES

    def own_parameters(self) -> list[Parameter]:
        models = ["lgcp", "poisson", "kernel", "recommended", "shot-noise"]
        return [
            described(choice("MODEL", "Model", models, "lgcp"), "See the algorithm's help."),
            *covariates(),
            described(text("FORMULA", "Formula"), "Terms of the log intensity; by default, every raster."),
            *forecast(),
        ]

    def steps(self, draft: Path) -> list[Step]:
        model, database = str(self.values["MODEL"]), self.database(draft)
        formula = self.values.get("FORMULA", self.inputs.formula())
        fit = ["fit", model, database, "--name=model", *self.study_arguments(), *self.arguments("SEED")]
        if model != "kernel":
            fit.append(f"--formula={formula}")
        elif formula != "1":
            raise QgsProcessingException(
                "The kernel model takes no rasters or formula. Choose another model."
            )
        if model in ("lgcp", "kernel", "recommended"):
            fit += self.arguments("STEP")
        areas = ["--areas=areas"] if "AREAS" in self.inputs.files else []
        ahead = [
            "forecast",
            database,
            "model",
            "--name=next",
            *self.arguments("STEP", "PERIODS", "CELL", "SEED"),
        ]
        return [
            *self.imports(draft),
            Step("Fitting the model", fit, weight=10, tasks=2),
            Step("Forecasting", ahead + areas, weight=5, tasks=1 + len(areas)),
            *self.exports(draft, "next", "qgz", "tif", "html"),
        ]


class EnvelopeTest(Algorithm):
    """Test whether events cluster, or keep apart, more than chance allows.

    A summary curve of the events is compared with those of simulated records. Where it leaves their global
    envelope, the test rejects, and the report shows at which distances. l and k are Ripley's functions and
    pcf the pair correlation; g, f and j use distances to the nearest event.

    The simulated events are independent of one another. They are spread evenly or, if you give rasters, by
    a Poisson model fitted to those. With lags, l, k and pcf test for clustering in space and time together.
    """

    identifier, title, stem = "envelope", "Envelope test", "envelope"
    tables = (("summaries", "Curve and envelope"), ("tests", "Tests"))

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        super().initAlgorithm(configuration)
        self.addOutput(QgsProcessingOutputNumber("P_VALUE", "p-value of the global envelope test"))

    def own_parameters(self) -> list[Parameter]:
        curves = ["l", "k", "pcf", "g", "f", "j"]
        return [
            described(choice("SUMMARY", "Summary curve", curves, "l"), "See the algorithm's help."),
            *covariates(),
            described(whole("COUNT", "Simulations", 199, 19), "The least p-value is 1 / (simulations + 1)."),
            described(
                text("DISTANCES", "Distances"), "Such as 500m,1km,2km; by default, to suit the window."
            ),
            described(text("LAGS", "Lags"), "Such as 1d,7d,30d; by default, the test is in space alone."),
            seed(),
        ]

    def steps(self, draft: Path) -> list[Step]:
        database, steps, subject = self.database(draft), self.imports(draft), self.study_arguments()
        if self.inputs.covariates:
            fit = ["fit", "poisson", database, "--name=model", f"--formula={self.inputs.formula()}", *subject]
            steps.append(Step("Fitting the Poisson model", fit, weight=2))
            subject = ["--fit=model"]
        words = ["test", "envelope", database, "--name=envelope", *subject]
        words += self.arguments("SUMMARY", "COUNT", "DISTANCES", "LAGS", "SEED")
        return [
            *steps,
            Step("Testing", words, weight=20),
            *self.exports(draft, "envelope", "gpkg", "png", "html"),
        ]

    def results(self, folder: Path) -> dict[str, Any]:
        found = super().results(folder)
        tests = QgsVectorLayer(found["TESTS"], "tests", "ogr")
        chances = {each["statistic"]: each["p_value"] for each in tests.getFeatures()}
        return {**found, "P_VALUE": chances["erl"]}

    def load(self, folder: Path, project: QgsProject) -> None:
        load_tables(folder / f"{self.stem}.gpkg", dict(self.tables), self.title, project)
