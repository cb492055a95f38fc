"""The map of a graph of neighbours."""

import numpy as np
import shapely
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch

from geostpp.errors import plural
from geostpp.plots import canvas
from geostpp.plots.maps import _LEGEND, _WIDTH, _panels, _path
from geostpp.plots.wording import Shown, area_labels

_MOST_NAMES = 12
_MOST_LINES = 5
"""Lines drawn for each area, where weights tell which matter most."""


def graph_map(result: Shown, table: str, heading: bool = True) -> Figure:
    """Draw the areas and a line for each pair, whichever of the result's tables is asked for."""
    pairs, areas = result.tables["neighbours"], result.tables["neighbour_areas"]
    figure, (axes,) = _panels(result, areas, [""], heading, _LEGEND)
    shapes, alone = np.asarray(areas["geom"]), areas["neighbours"].to_numpy() == 0
    main = (areas["component"].to_numpy() == 1) & ~alone
    keys: list[Patch | Line2D] = []
    for members, colour, name in (
        (main, "#f1f2f4", "Largest group"),
        (~main & ~alone, "#f5d48f", "Other groups"),
        (alone, "#e9a19b", "No neighbour"),
    ):
        if members.any():
            axes.add_artist(PathPatch(_path(shapes[members]), fc=colour, ec="#9aa3ad", lw=0.3))
            label = f"{name}:\n{plural(int(members.sum()), 'area')}"
            keys.append(Patch(fc=colour, ec=canvas.MUTED, lw=0.3, label=label))
    pairs = pairs[pairs["area_id"] < pairs["neighbour_id"]]
    if len(pairs):
        crowded = len(pairs) > _MOST_LINES * len(areas) and pairs["weight"].nunique() > 1
        drawn = pairs.nlargest(_MOST_LINES * len(areas), "weight") if crowded else pairs
        ends = shapely.get_coordinates(np.asarray(drawn["geom"])).reshape(-1, 2, 2)
        xy = np.insert(ends, 2, np.nan, axis=1).reshape(-1, 2)
        label = f"The {len(drawn):,} heaviest of\n" * crowded + plural(len(pairs), "pair")
        width = float(np.clip(25 / np.sqrt(len(drawn)), 0.1, 1.2))
        axes.plot(*xy.T, color=canvas.BLUE, lw=width, rasterized=len(drawn) > 20_000)
        keys.append(Line2D([], [], color=canvas.BLUE, lw=1.2, label=label))
    if alone.sum() <= _MOST_NAMES:  # an island may be too small to see
        for name, point in zip(
            area_labels(areas[alone], with_id=False), shapely.point_on_surface(shapes[alone]), strict=True
        ):
            axes.plot(point.x, point.y, "o", ms=4, mew=0, color=canvas.ACCENT)
            text = canvas.shorten(name, 18)
            axes.annotate(
                text, (point.x, point.y), (5, 5), textcoords="offset points", size=8, **canvas.PLAIN
            )
    anchor = (1 - (_LEGEND - 0.1) / _WIDTH, 0.48)
    figure.legend(handles=keys, loc="center left", bbox_to_anchor=anchor, frameon=False, labelspacing=1)
    if heading:
        canvas.add_heading(figure, result, result.details["title"])
    return figure
