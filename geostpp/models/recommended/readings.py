"""The parameters of the recommended model's layers in plain words."""

from geostpp.data.parameters import Parameter
from geostpp.models.readings import READERS, Details, Reader, Reading, alone, percent


def _recurrence(row: Parameter, details: Details) -> Reading:
    return Reading(
        "Places where events recur",
        f"A single cell commonly differs from its surroundings by about {percent(100 * row.estimate)}%.",
    )


def _period_effect(row: Parameter, details: Details) -> Reading:
    step = details.get("step") or "period"
    return Reading(
        f"Good and bad {step}s",
        f"A {step}'s total commonly differs from what was expected by about {percent(100 * row.estimate)}%, "
        "beyond what chance explains.",
    )


def _passing(read: Reader) -> Reader:
    """Beside a persistent field, the drifting one describes passing hot spots only."""

    def reader(row: Parameter, rows: list[Parameter], details: Details) -> Reading | None:
        if (found := read(row, rows, {**details, "step": "year"})) is None:
            return None
        subject = found.subject.replace("hot spots", "passing hot spots")
        return Reading(subject, found.text.replace("Hot spots", "Passing hot spots"))

    return reader


LAYER_READERS: dict[str, Reader] = READERS | {
    "cell_sd": alone(_recurrence),
    "period_sd": alone(_period_effect),
    "drifting_field_range": _passing(READERS["field_range"]),
    "drifting_field_sd": _passing(READERS["field_sd"]),
    "drifting_field_autocorrelation": _passing(READERS["field_autocorrelation"]),
}
