"""A plain map of an import, to see that it lies where it should."""

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch

from geostpp.errors import InputError, plural
from geostpp.plots import canvas
from geostpp.plots.maps import _panels, _path
from geostpp.plots.wording import Shown


def input_map(result: Shown) -> Figure:
    """Draw the events, window, areas or lines in the table that is named after the result's kind."""
    shapes = np.asarray(result.tables[result.kind]["geom"])
    if not len(shapes):
        raise InputError(f"the table {result.name!r} has no rows; import it again with --replace")
    bounds = shapely.total_bounds(shapes).reshape(2, 2)
    box = shapely.envelope(shapely.multipoints(bounds)).buffer(0.02 * np.ptp(bounds, axis=0).max() or 1000)
    figure, (axes,) = _panels(result, pd.DataFrame({"geom": [box]}), [""], True, 0)
    if result.kind == "events":
        size, many = float(np.clip(240 / np.sqrt(len(shapes)), 1, 4)), len(shapes) > 20_000
        x, y = shapely.get_coordinates(shapes).T
        axes.plot(x, y, "o", ms=size, mew=0, color=canvas.ACCENT, alpha=0.7, rasterized=many)
    elif result.kind == "lines":
        lines = [shapely.get_coordinates(part) for part in shapely.get_parts(shapes)]
        axes.add_collection(LineCollection(lines, colors=canvas.BLUE, lw=1.3), autolim=False)
    elif result.kind == "areas":
        axes.add_artist(PathPatch(_path(shapes), fc="#f1f2f4", ec=canvas.MUTED, lw=0.4))
    title = "The window" if result.kind == "window" else plural(len(shapes), result.kind.removesuffix("s"))
    canvas.add_heading(figure, result, title)
    return figure
