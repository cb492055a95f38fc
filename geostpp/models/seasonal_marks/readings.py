"""The parameters of a seasonal mark model in plain words."""

from geostpp.data.parameters import Parameter
from geostpp.models.readings import READINGS, Details, Reading, read_process
from geostpp.wording import chance, number


def read_season(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
    """Read the rate, and each part at its first row."""
    if row.parameter in READINGS:
        return read_process(row, rows, details)
    if row.parameter == "events_per_year":
        return Reading("Rate", f"{number(row.estimate)} events a year.")
    if not row.parameter.startswith("share["):
        return None
    part, values = row.parameter.removeprefix("share"), {each.parameter: each.estimate for each in rows}
    return Reading(
        part[1:-1],
        f"{chance(row.estimate).capitalize()} of the events. Half have {details['mark']} above "
        f"{number(values[f'median{part}'])}, and one in twenty above {number(values[f'q95{part}'])}.",
    )
