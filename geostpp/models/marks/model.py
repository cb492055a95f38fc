"""The options of a model of marks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from geostpp.errors import InputError
from geostpp.models.specification import Model, option, seed_option
from geostpp.records import record
from geostpp.wording import Captions

if TYPE_CHECKING:
    from geostpp.models.contract import Fit

Formulas = str | Sequence[str] | Mapping[str, str]


@record("marks")
@dataclass(frozen=True, kw_only=True)
class Marks(Model):
    """A hurdle, a direction and log-normal marks, with locations and scales smooth in space and time.

    With no part named, it fits the duration, speed and direction of imported tracks. Otherwise it fits the
    parts named and no others.
    """

    family = "marks"
    title = "model of marks"
    estimator = "geostpp.models.marks.estimation:estimate"
    backtest_options = None

    mark: str | Sequence[str] = option(
        (),
        help="Positive columns, each taken as log-normal. A later one may depend on an earlier one.",
        metavar="COL",
        repeated=True,
    )
    direction: str | None = option(
        None, help="A column of angles clockwise from north, taken as von Mises.", metavar="COL"
    )
    angle_unit: str | None = option(
        None,
        help="That column's unit. By default degrees, and values that look like radians are refused.",
        choices=("degrees", "radians"),
    )
    hurdle: str | None = option(
        None,
        help="A column that is true, or positive, for the events that have the other marks.",
        metavar="COL",
    )
    formula: Formulas = option(
        (),
        help="Terms of the location: those of any formula, other columns, cos(direction), and smooths such "
        "as s(space), s(elevation, k=8) and te(space, time). 'speed ~ ...' is for one part. By default they "
        "suit the number of events.",
        metavar="F",
        repeated=True,
    )
    scale_formula: Formulas = option((), help="Terms of the log scale, alike.", metavar="F", repeated=True)
    cluster: "str | Fit | None" = option(
        None,
        help="A cluster fit. The hurdle shares its field, and simulations draw its events.",
        metavar="FIT",
        refers_to="fit",
    )
    seed: int | None = seed_option(
        "For the residuals. Drawn and recorded if not given; the estimates do not depend on it."
    )

    def __post_init__(self) -> None:
        from geostpp.design.expressions import written  # both load NumPy
        from geostpp.models.marks.formulas import parse_formula, split_target

        super().__post_init__()
        object.__setattr__(self, "mark", _texts("mark", self.mark, "'burnt_ha'"))
        for name in ("formula", "scale_formula"):
            if isinstance(given := getattr(self, name), Mapping):
                given = [f"{written(str(part))} ~ {terms}" for part, terms in given.items()]
            object.__setattr__(self, name, _texts(name, given, "'s(space) + elevation'"))
            for text in getattr(self, name):
                parse_formula(split_target(text)[1])
        for name in ("direction", "hurdle"):
            if not isinstance(getattr(self, name), str | None) or getattr(self, name) == "":
                raise InputError(f"{name} must name a column of the events, got {getattr(self, name)!r}")

    @classmethod
    def captions(cls, details: Mapping[str, Any]) -> Captions:
        return Captions(
            title=cls.title,
            coefficients="Coefficients act on a hurdle's probit, on a direction in degrees, and on the "
            "logarithm of any other mark or of a scale.",
        )


def _texts(what: str, given: Any, example: str) -> tuple[str, ...]:
    texts = () if given is None else (given,) if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not all(isinstance(each, str) and each for each in texts):
        raise InputError(f"{what} must be text such as {example}, or a list of such, got {given!r}")
    return tuple(texts)
