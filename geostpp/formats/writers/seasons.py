"""The parameters of a seasonal mark model in plain words."""

from collections.abc import Mapping, Sequence
from typing import Any

from geostpp.models.base import Parameter
from geostpp.plots.wording import chance, number


def read_season(
    row: Parameter, rows: Sequence[Parameter], details: Mapping[str, Any]
) -> tuple[str, str] | None:
    """Return a subject and a sentence for the rate, and for each part at its first row."""
    if row.parameter == "events_per_year":
        return "Rate", f"{number(row.estimate)} events a year."
    if not row.parameter.startswith("share["):
        return None
    part, values = row.parameter.removeprefix("share"), {each.parameter: each.estimate for each in rows}
    return part[1:-1], (
        f"{chance(row.estimate).capitalize()} of the events. Half have {details['mark']} above "
        f"{number(values[f'median{part}'])}, and one in twenty above {number(values[f'q95{part}'])}."
    )
