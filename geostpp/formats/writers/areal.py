"""The report's sections on an areal fit."""

from typing import Any

import pandas as pd

from geostpp.errors import plural
from geostpp.formats.bundle import Bundle
from geostpp.plots.maps import theme_map
from geostpp.plots.posteriors import draws_chart, loading_chart
from geostpp.plots.themes import themes_of
from geostpp.plots.wording import by_period

_AREAS, _SURE = 8, 0.95
_TEXTS = {
    "p_exceed": (
        "Dark red areas very likely have a raised risk, and dark blue ones very likely do not. In the "
        "palest, the counts cannot tell. Among many areas, a few dark ones will be wrong."
    ),
    "p_zero": (
        "Darker areas are likelier to record no event in another period like this one, whether the outcome "
        "is absent there or merely rare. An area that expects little is dark for that reason alone."
    ),
    "estimate": (
        "A field is a pattern that neighbours share. Red raises every outcome that it loads on, by the "
        "field times the loading. The unstructured effects are what is left to each area alone, on the log "
        "scale, and should form no patches."
    ),
}


def risk_sections(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    frame = bundle.tables[table]
    main = {
        "template": "relative_risk",
        "figure": theme_map(bundle, table, themes_of(table, frame)[0], heading=False),
        "outcomes": [_outcome(name, part) for name, part in by_period(frame)],
        "sure": _SURE,
    }
    return [main, *field_sections(bundle, table)]


def field_sections(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    return [
        _evidence("Fields" if table == "area_fields" else theme.name, _TEXTS[theme.column])
        | {"figure": theme_map(bundle, table, theme, heading=False)}
        for theme in themes_of(table, bundle.tables[table], bundle.details)
        if theme.column in _TEXTS
    ]


def loading_sections(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    text = (
        "A loading says how much a field weighs on one part of one outcome. Where the grey posterior is no "
        "narrower than the red prior, the counts have told little about it."
    )
    return [_evidence("Loadings", text) | {"figure": loading_chart(bundle, table, False)}]


def chain_sections(bundle: Bundle, table: str) -> list[dict[str, Any]]:
    frame, details = bundle.tables[table], bundle.details
    text = (
        f"The sampler ran {plural(details['chains'], 'chain')} of {details['draws']:,} draws, with "
        f"{plural(int(frame['divergences'].max()), 'divergence')}. The worst R-hat is "
        f"{frame['r_hat'].max():.3f}, where 1 is ideal, and the least effective sample size is "
        f"{frame['effective_size'].min():,.0f}. Good chains overlap in a level band. The worst come first."
    )
    return [
        _evidence("How the sampler did", text) | {"figure": draws_chart(bundle, "posterior_draws", False)}
    ]


def _outcome(name: str, frame: pd.DataFrame) -> dict[str, Any]:
    ranked = frame.dropna(subset="relative_risk").nlargest(_AREAS, ["p_exceed", "relative_risk"])
    return {
        "name": name,
        "events": int(frame["observed"].sum()),
        "known": int(frame["observed"].count()),
        "zeros": int((frame["observed"] == 0).sum()),
        "raised": int((frame["p_exceed"] > _SURE).sum()),
        "rows": ranked.to_dict("records"),
    }


def _evidence(title: str, text: str) -> dict[str, Any]:
    return {"template": "evidence", "title": title, "text": text}
