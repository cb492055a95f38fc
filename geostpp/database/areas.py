"""The inputs of a model of counts by area: events counted into areas, and the graph of neighbours."""

import dataclasses
import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from geostpp.data.area_study import AreaStudy, population_at_risk
from geostpp.data.assembly import guessed_ends
from geostpp.data.covariates import Raster
from geostpp.data.crs import geometry_to_km
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.study import Study, allow_for_rounding, warn_of_fine_cells
from geostpp.data.window import Window
from geostpp.database import intake, studies
from geostpp.database.intake import Source
from geostpp.database.provenance import Provenance
from geostpp.errors import GeostppWarning, InputError, plural, require_choice, warn
from geostpp.formats.readers.features import read_pairs
from geostpp.formats.readers.prepared import ImportReport, Prepared
from geostpp.geometry.grid import cell_side, square_cells
from geostpp.geometry.zonal import area_values, count_columns, owners
from geostpp.instants import Date
from geostpp.limits import AREA_CELLS
from geostpp.store import fingerprints, inputs, loading
from geostpp.store.areas import event_types
from geostpp.store.connection import Store
from geostpp.store.covariates import StoredCovariates, covariate_inputs
from geostpp.units import Distance, kilometres, unit_km

if TYPE_CHECKING:
    from geostpp.geometry.adjacency import Neighbours


def count(
    store: Store,
    *,
    name: str,
    events: str,
    areas: str | None = None,
    window: str | None = None,
    cell: Distance | None = None,
    by: str | None = None,
    population: str | None = None,
    start: Date | None = None,
    end: Date | None = None,
    where: str | None = None,
    replace: bool = False,
) -> ImportReport:
    """Count events into areas or cells, and store those as new areas with ``obs`` and ``exp``.

    Parameters
    ----------
    name
        The name of the new areas.
    events, start, end, where
        The events to count, as in :meth:`study`.
    areas
        The name of imported areas, whose columns are kept.
    window, cell
        In place of areas, square cells of this side, clipped to an imported window.
    by
        A column of the events, or a SQL expression. Each value gets ``obs_<value>`` and ``exp_<value>``.
    population
        A column of the areas, or a raster, to which expected counts are proportional. By default they
        are proportional to area.
    replace
        Replace an import of this name.
    """
    if (areas is None) == (window is None) or (window is None) != (cell is None):
        raise InputError("say what to count into: either --areas, or both --window and --cell")
    intake.require_free(store, name, replace)
    with store.reading() as con:
        record = inputs.find_input(con, events, "events")
        if name.lower() in (record.name.lower(), (window or "").lower()):
            raise InputError(f"the counts would replace {name!r}, which they are made from; rename them")
        region = inputs.find_input(con, areas or window or "", *["window"] * (areas is None), "areas")
        outline = loading.load_outline(con, region)[0]
        period = loading.load_period(con, record, where, start, end)
        found, inside = loading.load_events(store, record, outline, where, period)
        into = Prepared(kind="areas", source=f"the events {record.name!r}", crs=store.crs)
        into.notes += [note for note, doubtful in guessed_ends(found, period).items() if doubtful]
        found = _countable(found, inside, period, region.name, into)
        assert found.ids is not None
        types = None if by is None else event_types(con, record, by, found.ids, outline.bounds, period)
        if cell is None:
            study = studies.study(store, areas=region.name)
            frame = pd.DataFrame(store.source_rows(f"FROM {region.table}"))
            area, doubled = owners(study.ids, study.geometries, found.xy)
            if doubled.any():
                into.notes.append(
                    f"areas of {region.name!r} overlap at {plural(int(doubled.sum()), 'event')} "
                    f"({found.name_some(doubled)}); each is counted once, in the smallest area"
                )
        else:
            ground = Window(geometry_to_km(outline, store.crs))
            study, area = _cells(store, ground, cell, found.xy)
            into.notes += _too_fine(Study(found, ground, period), cell)
            scale = 1 / unit_km(store.crs)
            shapes = shapely.transform(study.geometries, lambda xy: xy * scale)
            frame = pd.DataFrame({"area_id": study.ids, "geom": shapes, **study.columns})
        people = _population(study, population)
        # An end that was not given follows the record, so events added beyond it change the counts.
        scope = {
            key: getattr(period, key) for key, day in (("start", start), ("end", end)) if day is not None
        }
        watched = None if by else ["t", "geom"]
        seen = fingerprints.of_inputs(
            store, [record.name], **scope, where=where, box=[*outline.bounds], columns=watched
        )
        if region.name.lower() != name.lower():
            shape = ["geom", population] if cell is None and population in study.columns else ["geom"]
            seen |= fingerprints.of_inputs(store, [region.name], columns=shape)
        if population is not None and population not in study.columns:
            seen |= fingerprints.of_inputs(store, covariate_inputs(store, [population]))
    if types is not None:
        _require_types(found, pd.isna(types), by, into)
    counts = count_columns(area, types, people)
    if len(empty := np.unique(area[people[area] == 0])):
        into.notes.append(
            f"there are events but no population in {plural(len(empty), 'area')}, such as "
            f"{study.ids[empty[0]]!r}; a model cannot be fitted until those are corrected or left out"
        )
    if old := [each for each in frame if each.lower() in set(counts.columns.str.lower())]:
        into.notes.append(f"the new counts take the place of the columns {', '.join(old)}")
    into.tables[""] = pd.concat([frame.drop(columns=old).reset_index(drop=True), counts], axis=1)
    kept = [
        {**each, "columns": [column for column in each["columns"] if column not in old]}
        for each in (region.counts if cell is None else [])
    ]
    into.properties["counts"] = [
        *(each for each in kept if each["columns"]),
        {"columns": list(counts), "inputs": seen},
    ]
    totals = counts.iloc[:, : counts.shape[1] // 2].sum()
    into.rows_kept = int(totals.sum())
    into.detected = {
        "counted into": f"{plural(len(study), 'area' if cell is None else 'cell')} of {region.name!r}",
        "time": str(period),
        **({"where": where} if where else {}),
        "counts": ", ".join(f"{column} {total:,}" for column, total in totals.items()),
        "expected": f"{', '.join(counts.columns[len(totals) :])}, from {population or 'area'}",
    }
    return intake.finish(store, name, into, replace)


def neighbours(
    store: Store,
    *,
    name: str,
    areas: str,
    rule: str | None = None,
    distance: Distance | None = None,
    pairs: Source | None = None,
    replace: bool = False,
) -> "Neighbours":
    """Find which areas are neighbours, into the views ``neighbours`` and ``neighbour_areas``.

    Parameters
    ----------
    name
        The name of the graph.
    areas
        The name of imported or counted areas.
    rule : {"queen", "rook", "distance", "inverse-distance"}, optional
        By default "queen", a common border or corner, or "distance" if a distance is given.
    distance
        The furthest that neighbours' centroids lie apart, in kilometres or as text with a unit.
    pairs
        In place of a rule, a file, data frame or SQL query with the columns ``area_id``,
        ``neighbour_id`` and perhaps ``weight``.
    replace
        Replace a graph of this name.
    """
    if pairs is not None and (rule is not None or distance is not None):
        raise InputError("pairs are a graph already; leave out the rule and the distance")
    from geostpp.geometry.adjacency import (  # slow to load
        RULES,
        Graph,
        Neighbours,
        neighbour_graph,
        settle_rule,
    )

    if name in RULES:
        raise InputError(f"{name!r} names a rule, so a fit could not tell it from this graph; rename it")
    rule, reach = settle_rule(rule, distance) if pairs is None else ("pairs", None)
    with store.reading():
        provenance = Provenance(store, name, "graph", replace)
        found = loading.load_areas(store, areas)
        provenance.watch([areas], columns=["area_id", "geom"])
    if pairs is None:
        graph = neighbour_graph(found.ids, found.geometries, rule, reach)
    else:
        graph = Graph.from_pairs(found.ids, *read_pairs(intake.read(store, pairs, None), found.ids))
    result = Neighbours(
        rule=rule,
        distance=reach,
        graph=graph,
        polygons=found.geometries,
        wkt=store.crs.to_wkt() if store.crs else None,
        notes=tuple(warn(note) for note in graph.remarks),
    )
    return provenance.save(result, {"areas": areas, "rule": rule, "distance": distance})


def _cells(store: Store, window: Window, cell: Distance, xy: np.ndarray) -> tuple[AreaStudy, np.ndarray]:
    """Return the cells of a forecast's grid as areas, and the one that holds each point."""
    size = cell_side(cell, window)
    if (count := window.area / size**2) > AREA_CELLS:
        raise InputError(
            f"cells of {size:g} km make about {count:,.0f} areas and the limit is {AREA_CELLS:,}; "
            "use larger cells"
        )
    cells = square_cells(window, size)
    ids, area = np.arange(1, len(cells) + 1).astype(str).astype(object), cells.locate(xy)
    if (astray := area < 0).any():  # in a sliver that the grid leaves out
        area[astray] = owners(ids, cells.geometries, xy[astray])[0]
    return AreaStudy(ids, cells.geometries, {"area_km2": cells.area}, StoredCovariates(store, window)), area


def _countable(events: Events, inside: np.ndarray, period: Period, region: str, into: Prepared) -> Events:
    during = period.contains(events.t)
    if not (inside & during).any():
        remedy = "check the start and the end" if inside.any() else "check the CRS of both"
        raise InputError(f"none of {into.source} lies in {region!r} from {period}; {remedy}")
    outside = during & ~inside
    into.rows_read, into.counts["outside"] = int(during.sum()), int(outside.sum())
    if outside.any():
        into.notes.append(
            f"left out {plural(int(outside.sum()), 'event')} outside {region!r} ({events.name_some(outside)})"
        )
    return events.select(inside & during)


def _too_fine(study: Study, cell: Distance) -> list[str]:
    """Return a note if cells are smaller than positions are known to. The import's report issues it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeostppWarning)
        return warn_of_fine_cells(allow_for_rounding(study), kilometres(cell, "cell"))


def _require_types(events: Events, blank: np.ndarray, by: str | None, into: Prepared) -> None:
    if blank.all():
        raise InputError(f"{by!r} is empty for every event; count by another column")
    if blank.any():
        into.notes.append(
            f"left out {plural(int(blank.sum()), 'event')} with no {by!r} ({events.name_some(blank)})"
        )


def _population(study: AreaStudy, name: str | None) -> np.ndarray:
    """A raster's cells are all of one size, so people in a cell and people per km² give the same shares."""
    ground = shapely.area(study.geometries)
    if name is None:
        return ground
    if require_choice("column or raster", name, [*study.columns, *study.covariates]) not in study.columns:
        raster = study.covariates[name]
        if raster.categorical or not isinstance(raster, Raster):
            raise InputError(f"{name!r} is not a raster of amounts, so it cannot be a population")
        filled = {name: dataclasses.replace(raster, values=np.nan_to_num(raster.values))}
        people = area_values(dataclasses.replace(study, covariates=filled), name) * ground
        study = dataclasses.replace(study, columns={name: people})
    return population_at_risk(study, name)
