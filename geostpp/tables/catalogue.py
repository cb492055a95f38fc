"""Every table of results, in the order of the report's page.

A new table needs its migration and an entry here. :class:`ResultTable` says what an entry may hold.
"""

from dataclasses import replace

from geostpp.plots.bundle import Bundle, span_text
from geostpp.plots.themes import (
    CROSSED,
    PEARSON,
    RELATIVE_RISK,
    UNCERTAINTY,
    Diverging,
    Fixed,
    Theme,
    density,
    observed_counts,
    separability_themes,
    simulated_counts,
    smoothed_residuals,
)
from geostpp.tables.table import Explained, ResultTable

_FIELD_SD = Theme(name="Field uncertainty", title="Field sd (log scale)", column="sd", ramp="Purples")
_PEARSON = (
    "Red places had more events than the fit expects and blue ones fewer, in standard deviations of a "
    "Poisson count. Under a good model about 19 in 20 lie within ±2, and the colours form no patches."
)
_SURFACES = Explained(
    "Where they differ",
    "The joint surface is smoothed from the events as they are. The separable one is what "
    "would be expected if the two acted apart. In their difference, red marks more events "
    "than that and blue fewer. Some difference arises by chance, most of all where events are "
    "many; the p-value says whether this is more.",
)


def _own_title(bundle: Bundle) -> str:
    return bundle.details["title"]


TABLES = [
    # Simulations of events, graphs, comparisons and kernel estimates
    ResultTable(
        "simulated_events", "simulation", "Each event of each simulated record.", chart="maps:simulation_map"
    ),
    ResultTable("simulated_shapes", "simulation", "Each simulated mark that is a line or a polygon."),
    ResultTable(
        "simulation_trace",
        "simulation",
        "Each reading of a trial chain of a Geyer simulation.",
        ordered=True,
        chart="fits:trace_chart",
        report=["pictures"],
    ),
    ResultTable("neighbours", "graph", "Each link from an area to a neighbour.", chart="maps:graph_map"),
    ResultTable(
        "neighbour_areas",
        "graph",
        "Each area of a graph of neighbours.",
        chart="maps:graph_map",
        report=(),
        visible=True,
    ),
    ResultTable(
        "comparisons",
        "comparison",
        "A fit beside refits that each lack one term, by each criterion.",
        chart="fits:comparison_chart",
    ),
    ResultTable(
        "kernel_intensity",
        "summary",
        "A kernel estimate in each cell and period.",
        themes=lambda frame: [density(frame, "Kernel intensity", "Smoothed")],
        read_out={"expected": "Smoothed events", "area_km2": "Area (km²)"},
    ),
    ResultTable(
        "kernel_rate",
        "summary",
        "A kernel estimate in the whole window, in each period.",
        chart="summaries:rate_chart",
    ),
    ResultTable(
        "bandwidths",
        "summary",
        "Each bandwidth that a kernel estimate tried.",
        chart="summaries:bandwidth_chart",
    ),
    ResultTable("fit_mesh", "fit", "Each triangle of the mesh of a fit.", inherited_as="mesh"),
    # Summary functions and tests
    ResultTable(
        "separability_tests",
        "test",
        "Each pair of variables and part of a separability test.",
        ordered=True,
        chart="separability:pair_matrix",
        report=["separability_verdicts"],
        title=_own_title,
    ),
    ResultTable("tests", "test", "Each statistic of a test.", ordered=True, report=["tests"]),
    ResultTable(
        "separability",
        "test",
        "Each node of the joint and separable surfaces of a pair of variables.",
        ordered=True,
        chart="separability:surface_chart",
        report=[_SURFACES],
    ),
    ResultTable(
        "separability_maps",
        "test",
        "The joint and separable surfaces in each cell and slice, if one variable is space.",
        themes=separability_themes,
        chart="maps:separability_map",
        report=[_SURFACES],
    ),
    ResultTable(
        "summaries",
        "summary",
        "Each point of a summary function, with its envelope if it was tested.",
        ordered=True,
        chart="summaries:summary_chart",
        report=["summary_function"],
    ),
    ResultTable(
        "relative_hazard",
        "summary",
        "The rate of events at each value of a covariate, or pair of values of two.",
        ordered=True,
        chart="summaries:hazard_chart",
        report=[
            Explained(
                "{label}",
                "The hazard is the number of events at a value, divided by the exposure: how often it "
                "occurred. {findings}",
            )
        ],
        title=_own_title,
    ),
    ResultTable(
        "quadrat_counts",
        "test",
        "Each cell of a quadrat test.",
        themes=[replace(PEARSON, name="Observed against expected counts")],
        report=[
            Explained(
                "",
                "Red cells had more events than expected and blue ones fewer, in standard deviations of a "
                "Poisson count. The statistic is the sum of their squares.",
                "pearson",
            )
        ],
    ),
    ResultTable(
        "test_replicates",
        "test",
        "Each replicate of each statistic of a Knox or separability test.",
        ordered=True,
        chart="summaries:replicate_chart",
        report=[
            Explained(
                "The record among its replicates",
                "The bars show what chance alone gives if the hypothesis holds, and the red line what the "
                "record gives. The p-value is the share of them at or beyond the line, counting the "
                "record itself.",
            )
        ],
    ),
    # Forecasts
    ResultTable(
        "crossings",
        "crossings",
        "The chance that simulated tracks meet each line or area.",
        themes=[CROSSED],
        chart="maps:crossing_map",
        report=["crossings"],
    ),
    ResultTable(
        "crossing_tracks",
        "crossings",
        "Each track of the first few simulated records behind crossings.",
        chart="maps:crossing_map",
        report=(),
        visible=True,
    ),
    ResultTable(
        "total_risk", "forecast", "A forecast in the whole window, in each period.", report=["total_risk"]
    ),
    ResultTable(
        "risk",
        "forecast",
        "A forecast in each cell and period.",
        themes=lambda frame: [density(frame, "Risk", "Expected"), UNCERTAINTY],
        report=["risk"],
        title=lambda bundle: f"Risk forecast for {span_text(bundle.tables['risk'])}",
        read_out={
            "expected": "Expected events",
            "p_any": "Chance of at least one",
            "p_exceed": "Chance of a rate above {threshold} per km²",
            "area_km2": "Area (km²)",
        },
    ),
    ResultTable(
        "area_risk",
        "forecast",
        "A forecast in each area and period.",
        themes=[Theme(name="Areas", title="Expected events in each area", column="expected", unit=" events")],
        report=["area_risk"],
        read_out={
            "lower": "Likely range, from",
            "upper": "Likely range, to",
            "p_any": "Chance of at least one",
        },
    ),
    # Fits, with their maps first
    ResultTable(
        "fitted_intensity",
        "fit",
        "The fitted map: each cell, over the whole study.",
        themes=lambda frame: [density(frame, "Fitted intensity", "Fitted", " a year")],
        pictures_fit=True,
        read_out={"expected": "Fitted events", "area_km2": "Area (km²)"},
    ),
    ResultTable(
        "exceedance",
        "fit",
        "The probability in each cell that an event is above the threshold of a model of size.",
        themes=[
            Theme(
                name="Chance",
                title="Chance that an event is that large",
                column="probability",
                factor=100,
                unit="%",
            ),
            replace(UNCERTAINTY, column="probability_sd", over="probability"),
        ],
        pictures_fit=True,
        read_out={},
    ),
    ResultTable(
        "relative_risk",
        "fit",
        "Each outcome and area of an areal fit.",
        ordered=True,
        adds_converged=True,
        themes=[
            RELATIVE_RISK,
            Fixed(
                name="Chance of a relative risk above {threshold}",
                title="Chance that the relative risk is above {threshold}",
                column="p_exceed",
                factor=100,
                unit="%",
                breaks=(5, 10, 20, 80, 90, 95),
                ramp="RdBu_r",
            ),
            Fixed(
                name="Chance of no event",
                title="Chance of no event in a like period",
                column="p_zero",
                factor=100,
                unit="%",
                breaks=(5, 20, 40, 60, 80, 95),
                ramp="Purples",
            ),
            PEARSON,
        ],
        pictures_fit=True,
        report=[
            "relative_risk",
            Explained(
                "",
                "Dark red areas very likely have a raised risk, and dark blue ones very likely do not. In "
                "the palest, the counts cannot tell. Among many areas, a few dark ones will be wrong.",
                "p_exceed",
            ),
            Explained(
                "",
                "Darker areas are likelier to record no event in another period like this one, whether "
                "the outcome is absent there or merely rare. An area that expects little is dark for that "
                "reason alone.",
                "p_zero",
            ),
        ],
        title=lambda _: "Relative risk by area",
        read_out={
            "lower": "Relative risk, 95% from",
            "upper": "Relative risk, 95% to",
            "observed": "Observed",
            "expected": "Expected",
            "fitted": "Fitted",
        },
        grey_if_null="relative_risk",
    ),
    ResultTable(
        "area_fields",
        "fit",
        "Each field of an areal fit in each area, before its loadings.",
        ordered=True,
        adds_converged=True,
        themes=[
            Diverging(name="Field", title="Field, before its loadings", column="estimate"),
            replace(_FIELD_SD, title="Standard deviation of the field"),
        ],
        report=[
            Explained(
                "Fields",
                "A field is a pattern that neighbours share. Red raises every outcome that it loads on, "
                "by the field times the loading. The unstructured effects are what is left to each area "
                "alone, on the log scale, and should form no patches.",
                "estimate",
            )
        ],
        read_out={"lower": "Field, 95% from", "upper": "Field, 95% to"},
        visible=True,
    ),
    ResultTable(
        "simulated_areas",
        "simulation",
        "Counts simulated from an areal fit, summed up for each outcome and area.",
        themes=simulated_counts,
        read_out={"lower": "95% of records, from", "upper": "95% of records, to"},
    ),
    ResultTable(
        "simulated_counts",
        "simulation",
        "Each count simulated from an areal fit, by record, outcome and area.",
        report=(),
    ),
    ResultTable(
        "structure_comparisons",
        "comparison",
        "An areal fit beside refits with other structures, its own first.",
        chart="fits:structure_chart",
    ),
    ResultTable(
        "fitted",
        "fit",
        "Observed and expected counts in each fitted period.",
        chart="fits:fitted_chart",
        report=["fitted"],
        inherited_as="fitted",
    ),
    ResultTable(
        "fit_curves",
        "fit",
        "Each point of the curves that a shot-noise or cluster fit matched.",
        ordered=True,
        chart="fits:fit_curves_chart",
        report=["pictures"],
    ),
    ResultTable(
        "parameters",
        "fit",
        "Each parameter of a fit, with its 95% interval.",
        ordered=True,
        adds_converged=True,
        chart="fits:parameter_chart",
        report=["parameters"],
        inherited_as="parameters",
    ),
    ResultTable(
        "fit_statistics",
        "fit",
        "Figures of a fit, such as aic or waic.",
        ordered=True,
        adds_converged=True,
        report=(),
        inherited_as="fit_statistics",
    ),
    ResultTable(
        "loading_densities",
        "fit",
        "The prior and posterior density of each loading of an areal fit, in bins.",
        chart="fits:loading_chart",
        report=[
            Explained(
                "Loadings",
                "A loading says how much a field weighs on one part of one outcome. Where the grey "
                "posterior is no narrower than the red prior, the counts have told little about it.",
            )
        ],
    ),
    ResultTable(
        "posterior_draws",
        "fit",
        "Each draw of each parameter of an areal fit.",
        chart="fits:draws_chart",
        report=(),
    ),
    ResultTable(
        "convergence",
        "fit",
        "How well the chains mixed for each parameter or field of an areal fit.",
        ordered=True,
        adds_converged=True,
        report=["convergence"],
    ),
    ResultTable(
        "mark_densities",
        "fit",
        "The density of a mark in each season or class.",
        ordered=True,
        chart="marks:density_chart",
        report=["pictures"],
    ),
    ResultTable("smooth_terms", "fit", "Each smooth of a model of marks.", ordered=True),
    ResultTable(
        "effect_maps",
        "fit",
        "Each cell of the map of a smooth.",
        themes=[Diverging(name="Partial effect", title="Partial effect", column="effect")],
        chart="marks:effect_maps_chart",
        pictures_fit=True,
        report=[
            Explained(
                "Partial effects in space",
                "Each map shows what one smooth adds, with all else held fixed, on the scale named under "
                "it. Its mean over the events is zero, and it says little where there were none.",
            )
        ],
        separate_scales=("slice", "label"),
    ),
    ResultTable(
        "effect_curves",
        "fit",
        "Each point of the curve of a smooth.",
        ordered=True,
        chart="marks:effect_curves_chart",
        pictures_fit=True,
        report=[
            Explained(
                "Partial effects",
                "Each curve shows what one smooth adds, with all else held fixed, and its 95% band.",
            )
        ],
    ),
    ResultTable(
        "quantile_residuals",
        "fit",
        "The residual of each event in each part of a model of marks.",
        ordered=True,
        themes=[replace(PEARSON, title="Residual", column="residual")],
        chart="marks:quantile_residuals_chart",
        pictures_fit=True,
        report=[
            Explained(
                "Quantile residuals",
                "If a part is right, its residuals follow the straight line, and about 19 in 20 points of "
                "the variogram and autocorrelation lie in the grey band. A variogram that starts low, or "
                "a positive autocorrelation, means that events near one another are more alike than the "
                "model allows, and that its intervals and p-values are too small.",
            )
        ],
        separate_scales=("part", "part"),
    ),
    ResultTable(
        "residual_dependence",
        "fit",
        "Each bin of the variogram or autocorrelation of quantile residuals.",
        ordered=True,
        chart="marks:quantile_residuals_chart",
        pictures_fit=True,
        report=(),
    ),
    ResultTable(
        "scale_search",
        "fit",
        "Each scale of each candidate in the search of a Geyer fit.",
        ordered=True,
        chart="fits:search_chart",
    ),
    ResultTable(
        "field",
        "fit",
        "The random field of a fit, at each vertex of its mesh and in each period.",
        themes=[Theme(name="Field", title="Field mean (log scale)", column="mean", ramp="RdBu_r"), _FIELD_SD],
    ),
    # Checks and residuals
    ResultTable(
        "checks", "name", "Each finding of the check of a fit.", report=["verdicts"], diagnostic=True
    ),
    ResultTable(
        "period_residuals",
        "name",
        "Residuals of a fit in the whole window, in each period.",
        chart="residuals:period_chart",
        report=[Explained("Counts by period", "About 19 counts in 20 should fall inside their interval.")],
        diagnostic=True,
    ),
    ResultTable(
        "binned_residuals",
        "name",
        "Residuals of a fit in each bin or class of a variable.",
        chart="residuals:covariate_chart",
        report=["binned_residuals"],
        diagnostic=True,
    ),
    ResultTable(
        "cumulative_residuals",
        "name",
        "Residuals of a fit summed up to each value of a variable.",
        chart="residuals:covariate_chart",
        report=(),
    ),
    ResultTable(
        "area_residuals",
        "name",
        "Residuals of a fit in each area and period.",
        themes=[replace(PEARSON, name="Residuals of areas")],
        report=[Explained("Residuals on areas", _PEARSON, "pearson")],
        diagnostic=True,
    ),
    ResultTable(
        "mesh_residuals",
        "name",
        "Residuals of a fit in the Voronoi cell of each mesh vertex, in each period.",
        themes=[replace(PEARSON, name="Residuals of Voronoi cells")],
        report=[Explained("Residuals on the mesh's Voronoi cells", _PEARSON, "pearson")],
        diagnostic=True,
    ),
    ResultTable(
        "residuals",
        "name",
        "Residuals of a fit in each cell and period.",
        themes=lambda frame: [PEARSON, smoothed_residuals(frame)],
        report=[
            Explained("Residuals on cells", _PEARSON, "pearson"),
            Explained(
                "",
                "Observed less expected events, smoothed over {bandwidth_km} km. A broad patch points to "
                "something there that the model lacks.",
                "smoothed",
            ),
        ],
        diagnostic=True,
    ),
    ResultTable(
        "pit_histogram",
        "name",
        "Each bin of the histogram of probability integral transforms.",
        chart="residuals:pit_chart",
        report=[
            Explained(
                "Spread of counts (PIT)",
                "Each count in the {pit_places} is set against what the rest of the record predicts for "
                "it. Level bars are good. High ends mean that counts vary more than the model allows, and "
                "a hump that they vary less.",
            )
        ],
        diagnostic=True,
    ),
    ResultTable(
        "check_envelopes",
        "name",
        "Each point of the curves of a check, with their envelopes.",
        chart="residuals:envelope_chart",
        report=["envelopes"],
        diagnostic=True,
    ),
    # Scores and back-tests
    ResultTable("scores", chart="scores:curves_chart", report=["scores"], diagnostic=True),
    ResultTable(
        "backtests",
        "backtest",
        "Each model and metric of a back-test, over all its origins.",
        chart="scores:backtest_chart",
        report=["scores"],
        diagnostic=True,
    ),
    ResultTable(
        "period_scores",
        "name",
        "Each model, period and metric of a score or back-test.",
        chart="scores:history_chart",
        report=[
            Explained(
                "Period by period", "The gain judges where events were expected, and the totals how many."
            )
        ],
        diagnostic=True,
    ),
    ResultTable(
        "score_counts",
        "name",
        "Observed and forecast counts of each model and period, in total, by area and by block.",
        chart="scores:history_chart",
        report=(),
    ),
    ResultTable(
        "score_curves",
        "name",
        "Each point of the curves of a score or back-test.",
        chart="scores:curves_chart",
        report=[
            Explained(
                "Ranking and calibration",
                "In the upper charts a curve that bows further above the diagonal ranks places better. "
                "Below, chances are honest if they follow the diagonal, and intervals if the bars end in "
                "the band.",
            )
        ],
        diagnostic=True,
    ),
    # Imports, and the backdrop of results
    ResultTable("tracks", chart="maps:track_map"),
    ResultTable("areas", themes=observed_counts),
    ResultTable("events", report=(), context=True, symbol={"color": "34,39,46,150"}),
    ResultTable(
        "window",
        report=(),
        context=True,
        visible=True,
        symbol={"outline_color": "#22272e", "outline_width": 0.45},
    ),
    ResultTable("mesh", report=(), context=True),
]


def declared(name: str) -> ResultTable:
    """Return the declaration of a table. One that has none is shown plainly."""
    return next((each for each in TABLES if each.name == name), ResultTable(name))


def tables_of(bundle: Bundle) -> list[ResultTable]:
    """Return the declarations of a result's tables in the order of the page, any undeclared ones first."""
    place = {each.name: index for index, each in enumerate(TABLES)}
    return [declared(name) for name in sorted(bundle.tables, key=lambda name: place.get(name, -1))]
