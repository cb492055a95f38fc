"""The picture of a result, chosen by the tables that it has."""

from collections.abc import Callable

from matplotlib.figure import Figure

from geostpp.errors import InputError, require_choice
from geostpp.plots.charts import comparison_chart, fitted_chart, parameter_chart, structure_chart
from geostpp.plots.clusters import fit_curves_chart
from geostpp.plots.crossings import crossing_map
from geostpp.plots.curves import summary_chart
from geostpp.plots.effects import EFFECT_CHARTS
from geostpp.plots.graphs import graph_map
from geostpp.plots.hazard import hazard_chart
from geostpp.plots.inputs import input_map
from geostpp.plots.kernels import bandwidth_chart, rate_chart
from geostpp.plots.maps import separability_map, simulation_map, theme_map
from geostpp.plots.mark_densities import density_chart
from geostpp.plots.posteriors import draws_chart, loading_chart
from geostpp.plots.replicates import replicate_chart
from geostpp.plots.residuals import RESIDUAL_CHARTS
from geostpp.plots.scales import search_chart
from geostpp.plots.scores import SCORE_CHARTS
from geostpp.plots.separability import pair_matrix, surface_chart
from geostpp.plots.themes import Theme, themes_of
from geostpp.plots.traces import trace_chart
from geostpp.plots.tracks import track_map
from geostpp.plots.wording import IMPORTS, Shown

CHARTS: dict[str, Callable[[Shown, str, bool], Figure]] = {
    "simulated_events": simulation_map,
    "simulation_trace": trace_chart,
    **dict.fromkeys(("crossings", "crossing_tracks"), crossing_map),
    **dict.fromkeys(("neighbours", "neighbour_areas"), graph_map),
    "tracks": track_map,
    "comparisons": comparison_chart,
    "structure_comparisons": structure_chart,
    "posterior_draws": draws_chart,
    "loading_densities": loading_chart,
    "summaries": summary_chart,
    "relative_hazard": hazard_chart,
    **RESIDUAL_CHARTS,
    **SCORE_CHARTS,
    **EFFECT_CHARTS,
    "separability": surface_chart,
    "separability_maps": separability_map,
    "separability_tests": pair_matrix,
    "test_replicates": replicate_chart,
    "mark_densities": density_chart,
    "fitted": fitted_chart,
    "fit_curves": fit_curves_chart,
    "scale_search": search_chart,
    "kernel_rate": rate_chart,
    "bandwidths": bandwidth_chart,
    "parameters": parameter_chart,
}
"""The pictures of tables that no one theme shows, from the result, the table and whether to head it."""


_FIT_MAPS = ("fitted_intensity", "exceedance", "relative_risk", *EFFECT_CHARTS)


def figure(result: Shown, view: str | None = None, column: str | None = None) -> Figure:
    """Draw a table of the result, by default the first that has a picture. A fit shows its map if it can.

    ``column`` chooses among the maps of the tables.
    """
    tables = [view] if view else list(result.tables)
    if result.kind == "fit":
        tables.sort(key=lambda table: table not in _FIT_MAPS)
    if column is not None:
        return _column_map(result, tables, column)
    for table in tables:
        if table in CHARTS:
            return CHARTS[table](result, table, True)
        for theme in themes_of(table, result.tables[table], result.details):
            return theme_map(result, table, theme)
    if result.kind in IMPORTS:
        return input_map(result)
    raise InputError(
        f"{f'the view {view!r} of ' if view else ''}the {result.kind} {result.name!r} has no picture; "
        "export it as .csv or .gpkg instead"
    )


def _column_map(result: Shown, tables: list[str], column: str) -> Figure:
    maps: dict[str, tuple[str, Theme]] = {}
    for table in tables:
        for theme in themes_of(table, result.tables[table], result.details) if table not in CHARTS else ():
            maps.setdefault(theme.column, (table, theme))
    if not maps:
        raise InputError(f"there are no maps to choose from in {', '.join(tables)}; leave out the column")
    return theme_map(result, *maps[require_choice("mapped column", column, maps)])
