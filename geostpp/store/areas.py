"""Areas with their columns, and the types by which events are counted into them."""

import re
from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np
import pandas as pd
import shapely

from geostpp.data.assembly import marks_of
from geostpp.data.columns import require_column
from geostpp.data.period import Period
from geostpp.errors import InputError
from geostpp.store import failures
from geostpp.store.connection import Connection, condition
from geostpp.store.frames import registered
from geostpp.store.inputs import Input, columns_of
from geostpp.store.loading import is_plain, load_area_polygons
from geostpp.store.names import quote

_NAME = re.compile(r"name|nom|nombre|nome|naam|navn|namn|label|gen", re.IGNORECASE)
_NAME_OF = re.compile(r"(name|nom|nombre)[_ ].*|.*name|.*[_ ](nom|nm)|name(lsad)?\d*", re.IGNORECASE)


def load_area_names(con: Connection, found: Input) -> pd.DataFrame | None:
    """Return ``(name, geom)`` indexed by id, if a column of text is called a name and tells areas apart.

    Of several, the one with most values is taken, since the others name what the areas belong to.
    """
    kinds = columns_of(con, found.name)
    texts = [name for name, kind in kinds.items() if kind == "VARCHAR"]
    likely = [name for pattern in (_NAME, _NAME_OF) for name in texts if pattern.fullmatch(name)]
    if not likely or not {"area_id", "geom"} <= set(kinds):
        return None
    chosen = ", ".join(map(quote, dict.fromkeys(likely)))
    frame = con.execute(
        f"SELECT area_id::VARCHAR AS id, ST_AsWKB(geom) AS wkb, {chosen} FROM {found.table}"
    ).df()
    frame = frame.dropna(subset=["id", "wkb"]).drop_duplicates("id").set_index("id")
    column = max(likely, key=lambda name: frame[name].nunique())
    if 2 * frame[column].nunique() <= len(frame) or (frame[column] == frame.index).all():
        return None
    return pd.DataFrame({"name": frame[column], "geom": shapely.from_wkb([*map(bytes, frame["wkb"])])})


def load_area_table(
    con: Connection, found: Input, where: str | None
) -> tuple[pd.Series, dict[str, np.ndarray]]:
    """Return the polygons that meet a condition, indexed by id and in the working CRS, and their columns."""
    kinds = columns_of(con, found.name)
    if missing := [name for name in ("area_id", "geom") if name not in kinds]:
        raise InputError(f"the table {found.name!r} has lost its column {missing[0]!r}; import it again")
    polygons = load_area_polygons(con, found.name)
    names = [name for name, kind in kinds.items() if name != "area_id" and is_plain(kind)]
    chosen = ", ".join(["area_id::VARCHAR", *map(quote, names)])
    with failures.blaming(where) if where else nullcontext():
        frame = con.execute(
            f"SELECT {chosen} FROM {found.table} WHERE {condition(con, where or 'true')}"
        ).df()
    if frame.empty:
        raise InputError(f"no area of {found.name!r} meets the condition {where!r}; loosen it")
    return polygons.loc[frame.iloc[:, 0].tolist()], marks_of(frame.iloc[:, 1:].set_axis(names, axis=1))


def event_types(
    con: Connection, found: Input, by: str, ids: np.ndarray, box: Sequence[float], period: Period
) -> np.ndarray:
    """Return a column or SQL expression, as text or None, for each of these events of a box and period."""
    names = pd.DataFrame(columns=list(columns_of(con, found.name)))
    named = by in names or by.isidentifier()
    value = quote(require_column(names, by, f"the table {found.name!r}")) if named else condition(con, by)
    with registered(con, pd.DataFrame({"id": ids}), "GEOMETRY") as wanted, failures.blaming(by):
        rows = f"{found.rows(con, box, (period.start, period.end))} WHERE event_id IN ({wanted})"
        frame = con.execute(f"SELECT event_id, {value}::VARCHAR FROM {rows}").df()
    types = frame.iloc[:, 1].astype("string").set_axis(pd.Index(frame.iloc[:, 0]))
    if not types.index.is_unique:
        raise InputError(f"event_id is repeated in {found.name!r}; give every row its own")
    return types.loc[ids].str.replace(r"^(-?\d+)\.0$", r"\1", regex=True).to_numpy(object, na_value=None)
