"""Tables that refer to areas by id: their counts and other columns, or their neighbours."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geostpp.data.columns import first_column, match_ids, refuse_rows, require_column
from geostpp.data.measurements import split_codes
from geostpp.errors import InputError, plural, suggestion
from geostpp.formats.readers.prepared import Prepared
from geostpp.formats.readers.raw import RawTable

_UNKNOWN = "is not the id of an area"


def attach(table: RawTable, into: Prepared, key: str | None, nodata: float | str | None) -> None:
    """Add a table's columns to the prepared areas. An area with no row gets missing values."""
    table = replace(table, nodata=split_codes(nodata, table.notation))
    table.rejects.require_none(skippable=False)
    areas = into.tables[""].reset_index(drop=True)
    ids, usual = areas["area_id"].to_numpy(object), [into.detected["id"].lower(), "area_id"]
    key = first_column(table.frame, usual) if key is None else require_column(table.frame, key, table.label)
    if key is None:
        raise InputError(
            f"say which column of {table.label} holds the areas' ids with --table-id (table_id= in Python); "
            f"{suggestion(usual[0], table.frame.columns)}"
        )
    column = table.frame[key]
    area = match_ids(column, ids)
    matched = area >= 0
    if "where" not in into.detected or not matched.any():
        remedy = f"the ids come from {into.detected['id']}, as {ids[0]!r}; correct or delete the row"
        refuse_rows(~matched, column, table.label, _UNKNOWN, remedy + ", or check --id and --table-id")
    elif not matched.all():
        into.notes.append(
            f"left out {plural(int((~matched).sum()), 'row')} of {table.label} for areas that --where did "
            f"not keep or that do not exist, such as {str(column[~matched].iloc[0])!r}"
        )
    repeated = pd.Series(area).duplicated().to_numpy() & matched
    remedy = "give each area one row, with a column for each type or year"
    refuse_rows(repeated, column, table.label, "names an area that an earlier row has", remedy)
    columns = table.others([key], [name.lower() for name in areas]).loc[matched]
    own = [str(name).strip() for name in table.frame.columns.drop(key)]
    if renamed := [f"{old} as {new}" for old, new in zip(own, columns, strict=True) if old != new]:
        into.notes.append(f"the areas have some columns of {table.label} already; kept {', '.join(renamed)}")
    if len(absent := np.delete(ids, area[matched])):
        into.notes.append(
            f"{table.label} has no row for {plural(len(absent), 'area')}, such as {absent[0]!r}; their "
            "counts are missing, not 0, so add rows if nothing happened there"
        )
    whole = {name: "Int64" for name, each in columns.items() if each.dtype == np.int64}
    into.tables[""] = areas.join(columns.astype(whole).set_axis(area[matched]))
    into.notes += table.notes
    into.detected["table"] = f"{', '.join(columns.columns)} from {table.label}, matched by {key}"


def read_pairs(table: RawTable, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the positions of both areas and the weight of each pair, which may be listed either way."""
    frame, label = table.frame, table.label
    ends = [first_column(frame, ["area_id"]), first_column(frame, ["neighbour_id", "neighbor_id"])]
    weight = first_column(frame, ["weight"])
    if None in ends:
        ends = [name for name in frame if name != weight]
    if len(ends) != 2:
        raise InputError(
            f"{label} needs the columns area_id and neighbour_id, and may have weight; "
            f"it has {', '.join(frame.columns)}"
        )
    first, second = found = [match_ids(frame[name], ids) for name in ends]
    for name, area in zip(ends, found, strict=True):
        refuse_rows(
            area < 0, frame[name], label, _UNKNOWN, f"the ids are such as {ids[0]!r}; correct the row"
        )
    refuse_rows(first == second, frame[ends[1]], label, "is paired with itself", "delete the row")
    weights = np.ones(len(frame)) if weight is None else table.numbers(weight)
    table.rejects.require_none(skippable=False)
    keys = np.minimum(first, second) * len(ids) + np.maximum(first, second)
    _, once, pair = np.unique(keys, return_index=True, return_inverse=True)
    if weight is not None:
        refuse_rows(weights <= 0, frame[weight], label, "is not positive", "correct or delete the row")
        uneven = ~np.isclose(weights, weights[once][pair], rtol=1e-9, atol=0)
        remedy = "weights must be the same both ways, so do not standardize them by row"
        refuse_rows(uneven, frame[weight], label, "differs from this pair's earlier weight", remedy)
    return first[once], second[once], weights[once]
