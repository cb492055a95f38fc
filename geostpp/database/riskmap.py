"""The main job in one call: from files to next period's risk map."""

import keyword
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import shapely

from geostpp import limits
from geostpp.data.crs import CRSLike, parse_crs
from geostpp.data.study import Study, position_precision
from geostpp.database import Database, connect, intake
from geostpp.database.drafts import drafted_folder
from geostpp.database.provenance import Provenance
from geostpp.errors import GeostppError, InputError, require_choice, warn, worded
from geostpp.flags import for_step
from geostpp.forecasting.backtest import testable_steps
from geostpp.forecasting.forecast import Forecast
from geostpp.formats.readers.prepared import ImportReport
from geostpp.geometry.grid import cell_size
from geostpp.instants import Date
from geostpp.models.contract import Fit
from geostpp.models.exceedance.model import Exceedance
from geostpp.models.recommended.model import Recommended
from geostpp.numerics.replicates import resolve_seed
from geostpp.store import inputs, results
from geostpp.store.connection import Store, condition
from geostpp.store.names import VIEWS
from geostpp.units import STEPS, Distance, kilometres

File = str | PathLike[str]

DATABASE = "risk.duckdb"
_EXPORTS = ("risk.qgz", "risk.tif", "report.html")
"""The project brings risk.gpkg with it."""
_EVENTS, _WINDOW, _AREAS, _FIT, _FORECAST = "events", "region", "areas", "model", "next"
_SIZE, _BACKTEST = "size", "backtest"
_TAKEN = {_EVENTS, _WINDOW, _AREAS, "x", "y", "t", *VIEWS}
_PASSED_ON = {
    "window": {"where": "window-where", "layer": "window-layer", "crs": "window-crs"},
    "areas": {"id": "area-id", "layer": "areas-layer", "crs": "areas-crs"},
    "raster": {"categorical": "categorical"},
}
"""What riskmap calls the options of each import. Those of the events keep their names."""

ON_IMPORT: ContextVar[Callable[[ImportReport], object]] = ContextVar("on_import", default=lambda report: None)
"""Is given the report of each import before the fit, so that a misread file shows before the wait."""


def riskmap(
    events: Any,
    window: Any,
    *,
    out: File,
    rasters: Sequence[File] = (),
    categorical: Sequence[File] = (),
    areas: Any = None,
    crs: CRSLike | None = None,
    start: Date | None = None,
    end: Date | None = None,
    unobserved: Iterable[Any] = (),
    step: str = "year",
    periods: int = 1,
    cell: Distance | None = None,
    mark: str | None = None,
    above: float | None = None,
    climatology: bool = False,
    origins: int = 3,
    seed: int | None = None,
    x: str | None = None,
    y: str | None = None,
    time: str | None = None,
    time_format: str | None = None,
    where: str | None = None,
    window_where: str | None = None,
    window_layer: str | None = None,
    window_crs: CRSLike | None = None,
    area_id: str | None = None,
    areas_layer: str | None = None,
    areas_crs: CRSLike | None = None,
    dfci: str | None = None,
    area: str | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    nodata: float | str | None = None,
    skip_bad_rows: bool = False,
    duplicates: str = "keep",
    jitter: Distance | None = None,
    rounding: Distance = "auto",
) -> Forecast:
    """Import a record, fit the recommended model, forecast the next period and export it.

    Parameters
    ----------
    events, window
        Files or GeoDataFrames.
    out
        The folder for ``risk.duckdb``, ``risk.qgz``, ``risk.gpkg``, ``risk.tif`` and ``report.html``. It
        changes only if everything succeeds, and other contents of its database are kept, scores of
        an earlier forecast among them.
    rasters, categorical
        Raster files of numbers and of classes. Each is a term of the model, named after its file. Classes
        take their names from a CSV file of the same name with the columns ``code, label``, if there is one.
    areas, area_id
        A file or GeoDataFrame of polygons for which to predict counts, and the column that names them.
    crs
        The CRS of the events, if their file does not say.
    window_layer, window_crs, areas_layer, areas_crs
        The layers of those files, if they have several, and their CRS, if they do not say.
    start, end
        The half-open period to fit. By default the whole record.
    unobserved
        Years, and (start, end) pairs, during which nothing was recorded.
    step : {"year", "month", "week", "day"}
        The length of a period, in the model and in the forecast.
    origins
        How many of the record's last periods to forecast as a test, for the report; fewer if it is short.
    periods, cell, climatology, seed
        As in :meth:`Database.forecast`.
    mark, above
        A numeric column and a threshold: map only the events above it. That fit is stored as ``size``.
    x, y, dfci, area, time, time_format, layer, encoding, separator, decimal, header_row
        As in :meth:`Database.import_events`. ``area`` holds ids of ``areas``.
    nodata, skip_bad_rows, duplicates, jitter
        Likewise.
    rounding
        As in :meth:`Database.study`.
    where, window_where
        SQL conditions that pick the events to fit and the polygons of the window. A ``where`` that only
        the columns of the window can answer picks its polygons.

    Returns
    -------
    The forecast, stored as ``next``. Its fit is stored as ``model``.
    """
    require_choice("step", step, STEPS)
    limits.require_count("periods", periods, limits.PERIODS)
    limits.require_count("origins", origins, limits.PERIODS, least=0)
    if (mark is None) != (above is None):
        raise InputError("mark and above go together, as in --mark burnt_ha --above 35; give both or neither")
    if area is not None and areas is None:
        raise InputError(f"the codes in {area!r} need their polygons; give the file of those with --areas")
    size = None if mark is None or above is None else Exceedance(mark=mark, above=above)
    reading: dict[str, Any] = {
        **{
            "crs": crs,
            "x": x,
            "y": y,
            "dfci": dfci,
            "time": time,
            "time_format": time_format,
            "layer": layer,
        },
        **{"encoding": encoding, "separator": separator, "decimal": decimal, "header_row": header_row},
        **{"skip_bad_rows": skip_bad_rows, "duplicates": duplicates, "jitter": jitter, "seed": seed},
        **{"area": area, "areas": None if area is None else _AREAS, "nodata": nodata},
    }
    cell, seed = None if cell is None else kilometres(cell, "cell"), resolve_seed(seed)
    files = [*((file, False) for file in _listed(rasters)), *((file, True) for file in _listed(categorical))]
    names = _raster_names(file for file, _ in files)
    sources = [
        Path(each) for each in (events, window, areas, *dict(files)) if isinstance(each, str | PathLike)
    ]
    with drafted_folder(Path(out).expanduser() / DATABASE, sources) as path, connect(path) as db:
        if reading["seed"] is None:
            reading["seed"] = intake.earlier_seed(db._store, _EVENTS)
        for name in (_EVENTS, _WINDOW):  # or the new files would be checked against those of an earlier run
            with db._store.reading() as con:
                earlier = name in inputs.list_inputs(con)
            if earlier:
                with db._store.writing() as con:
                    inputs.delete_input(con, name)
        outline = partial(
            _as_step("window")(db.import_window), window, name=_WINDOW, layer=window_layer, crs=window_crs
        )
        imports = [
            partial(outline, where=window_where),
            partial(_as_step("events", reading)(db.import_events), events, name=_EVENTS, **reading),
        ]
        # The first import settles the working CRS, and a projected one that the user names is the best guess.
        if crs is not None and parse_crs(crs).is_projected and area is None:
            imports.reverse()
        if areas is not None:
            run = _as_step("areas")(db.import_areas)
            imports.insert(1, partial(run, areas, name=_AREAS, id=area_id, layer=areas_layer, crs=areas_crs))
        reports = {report.name: report for report in (run(replace=True) for run in imports)}
        if where and not window_where and _picks_polygons(db, window, window_layer, where):
            reports[_WINDOW] = outline(where=where, replace=True)
            reports[_EVENTS].detected.pop("outside", None)  # of all the polygons; the window's is now right
            where = None
        for name, (file, classes) in zip(names, files, strict=True):
            labels = _labels_beside(Path(file)) if classes else None
            reports[name] = _as_step("raster")(db.import_raster)(
                file, name=name, categorical=classes, labels=labels, replace=True
            )
        for report in reports.values():
            ON_IMPORT.get()(report)
        study = db.study(
            events=_EVENTS,
            window=_WINDOW,
            start=start,
            end=end,
            where=where,
            unobserved=unobserved,
            rounding=rounding,
        )
        notes = _warn_of_empty_ground(study)
        cell_size(study.window, cell, periods)  # refuse before the fit, which takes a while
        withdrawn = results.withdraw(db._store, {_FORECAST: "forecast", _BACKTEST: "backtest"})
        if size is not None:  # first, so that a wrong mark is refused at once
            db.fit(replace(size, formula=" + ".join(names) or "1"), study, name=_SIZE, replace=True)
        fit = db.fit(Recommended(formula=" + ".join(names) or "1", step=step), study, name=_FIT, replace=True)
        forecast = db.forecast(
            fit,
            name=_FORECAST,
            size=None if size is None else _SIZE,
            periods=periods,
            cell=cell,
            areas=None if areas is None else _AREAS,
            climatology=climatology,
            seed=seed,
        )
        notes += _try_on_the_past(db, fit, forecast, origins, None if size is None else _SIZE)
        forecast = _with_notes(db._store, forecast, notes)
        results.cut_loose(db._store, withdrawn)
        for file in _EXPORTS:
            db.export(_FORECAST, path.with_name(file))
    return forecast


def _try_on_the_past(db: Database, fit: Fit, forecast: Forecast, origins: int, size: str | None) -> list[str]:
    """Back-test what was mapped, or say why not: the forecast stands without it."""
    step = forecast.step
    if not origins:
        return []
    try:
        if tested := min(origins, len(testable_steps(fit.study, step))):
            cell = max(forecast.cell, position_precision(fit.study))
            db.backtest(fit, name=_BACKTEST, origins=tested, cell=cell, size=size, seed=forecast.seed)
            return []
        reason = "the record is too short"
    except GeostppError as error:
        reason = str(error)
    return [
        warn(
            f"there is no back-test, as the method could not be tried on the record's last {step}s: {reason}"
        )
    ]


def _with_notes(store: Store, forecast: Forecast, notes: Sequence[str]) -> Forecast:
    """Store the draft's forecast again, with more notes."""
    if not notes:
        return forecast
    [entry] = results.withdraw(store, {_FORECAST: "forecast"})
    provenance = Provenance(store, _FORECAST, "forecast", replace=False)
    provenance.parent, provenance.inputs = results.find(store, _FIT), entry.inputs
    return provenance.save(replace(forecast, notes=(*forecast.notes, *notes)), entry.specification)


def _as_step(kind: str, kept: Iterable[str] = ()) -> Any:
    """Decorate an import, or a hint on the window's ``--layer`` would be taken to mean that of the events."""
    own = {flag: flag for flag in (name.replace("_", "-") for name in kept)} | _PASSED_ON.get(kind, {})
    return worded(partial(for_step, command=f"import {kind}", own=own))


def _picks_polygons(db: Database, window: Any, layer: str | None, where: str) -> bool:
    """Tell whether a condition means nothing for the events, and something for the window's file."""
    with suppress(GeostppError), db._store.reading() as con:
        con.execute(f"FROM {_EVENTS} WHERE {condition(con, where)} LIMIT 0")
        return False
    with suppress(GeostppError):
        db._store.matching(intake.read(db._store, window, layer).others(reserved=["geom"]), where)
        return True
    return False


def _warn_of_empty_ground(study: Study) -> list[str]:
    """A file of regions often reaches beyond the record, and the rest would be mapped as safe."""
    if len(study.events) < 200:
        return []
    hull = shapely.multipoints(study.events.xy).convex_hull
    if (share := 1 - hull.intersection(study.window.geometry).area / study.window.area) > 0.2:
        note = (
            f"{share:.0%} of the window lies beyond the outermost events and is mapped as low risk; if "
            "nothing was recorded there, pick the window's polygons with --window-where"
        )
        return [warn(note)]
    return []


def _listed(files: Sequence[File] | File) -> list[File]:
    return [files] if isinstance(files, str | PathLike) else list(files)


def _labels_beside(raster: Path) -> Path | None:
    table = raster.with_suffix(".csv")
    with suppress(OSError), table.open(encoding="utf-8-sig", errors="replace") as file:
        if re.findall(r"\w+", file.readline(200).lower()) == ["code", "label"]:
            return table
    return None


def _raster_names(files: Iterable[File]) -> list[str]:
    """Name rasters after their files, in words that both SQL and formulas take."""
    names: list[str] = []
    seen: set[Path] = set()
    for file in map(Path, files):
        if file.resolve() in seen:
            raise InputError(f"the raster {file} is given twice; give it once, as numbers or as classes")
        seen.add(file.resolve())
        plain = unicodedata.normalize("NFKD", file.stem).encode("ascii", "ignore").decode()
        stem = re.sub(r"\W+", "_", plain).strip("_")[:100] or "raster"
        if stem[0].isdigit() or keyword.iskeyword(stem) or stem.lower() in _TAKEN:
            stem = f"raster_{stem}"
        name, count = stem, 1
        while name.lower() in map(str.lower, names):
            name = f"{stem}_{(count := count + 1)}"
        names.append(name)
    return names
