"""The tables of a fit over its own study: counts by period, a map of the intensity, and a latent field."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import shapely

from geostpp.data.period import Period
from geostpp.data.study import Study
from geostpp.geometry.grid import default_cell, square_cells
from geostpp.geometry.mesh import Mesh
from geostpp.geometry.quadrature import Lines, cell_quadrature
from geostpp.instants import to_datetimes
from geostpp.units import YEAR_DAYS


def fitted_counts(study: Study, edges: np.ndarray, expected: np.ndarray) -> pd.DataFrame:
    """Return observed and expected counts between edges, for the intervals that were observed at all."""
    period = study.period
    within = to_datetimes(edges.clip(period.start, period.end))
    table = pd.DataFrame(
        {
            "period_start": within[:-1],
            "period_end": within[1:],
            "observed": np.histogram(study.events.t, edges)[0],
            "expected": expected,
        }
    )
    return table[period.observed(edges[:-1], edges[1:]) > 0].reset_index(drop=True)


def fitted_map(
    study: Study, lines: Lines, integral: Callable[[np.ndarray, Period], np.ndarray]
) -> pd.DataFrame:
    """Return expected counts over the study, and events per km² per year, on the default square cells."""
    window, period = study.window, study.period
    cells = square_cells(window, default_cell(window))
    nodes = cell_quadrature(window, cells, lines)
    expected = nodes.on_cells(integral(nodes.xy, period))
    intensity = expected / cells.area * YEAR_DAYS / period.duration
    return pd.DataFrame({**cells.columns(), "expected": expected, "intensity": intensity})


def field_tables(mesh: Mesh, edges: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> dict[str, pd.DataFrame]:
    """Return a field (steps, vertices) between edges, and its mesh."""
    moments = to_datetimes(edges)
    field = {
        "period_start": np.repeat(moments[:-1], len(mesh)),
        "period_end": np.repeat(moments[1:], len(mesh)),
        "vertex_id": np.tile(np.arange(len(mesh)), len(mean)),
        "geom": np.tile(shapely.points(mesh.vertices), len(mean)),
        "mean": mean.ravel(),
        "sd": sd.ravel(),
    }
    triangles = {"triangle_id": np.arange(len(mesh.triangles)), "geom": mesh.polygons}
    return {"field": pd.DataFrame(field), "fit_mesh": pd.DataFrame(triangles)}
