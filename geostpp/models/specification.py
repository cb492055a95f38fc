"""A model as the user specifies it: a frozen set of options, each declared once with :func:`option`.

From that declaration follow the argument in Python and SQL, the flag of ``geostpp fit``, the help of both,
the check of the value, and the provenance of any stored result that it names. This module loads no NumPy, so
that help is instant.
"""

import dataclasses
import inspect
import numbers
import pkgutil
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass
from functools import partial
from typing import Any, ClassVar, Literal

from geostpp import limits
from geostpp.errors import InputError, require_choice
from geostpp.public import Public
from geostpp.units import STEPS, days, kilometres
from geostpp.wording import Captions

_SCALARS: dict[type, tuple[Callable[[Any], bool], str]] = {
    bool: (lambda value: not hasattr(value, "__len__") and value in (True, False), "True or False"),
    int: (lambda value: isinstance(value, numbers.Integral), "a whole number"),
    float: (lambda value: isinstance(value, numbers.Real), "a number"),
}


@dataclass(frozen=True, kw_only=True)
class Option:
    """What is declared of an option besides its name, type and default.

    Attributes
    ----------
    help
        One or two sentences that are true in Python, in SQL and on the command line.
    metavar
        What stands for the value in the command's help. By default the choices, N or X.
    choices
        The values that it may take.
    check
        Is given the value and the option's name, and raises an :class:`InputError` if it cannot be used.
    repeated
        Whether the flag may be repeated to give a list. Such a flag is the singular of the name.
    from_text
        Turns what the command line gives into the value, where Python takes something else.
    refers_to
        The kind of stored thing that it may name. The database loads that and records it as an input.
        A back-test fits such a fit again at each origin.
    keywords
        Values that name nothing stored, although the option ``refers_to`` something.
    shared
        Whether a back-test that names families gives them its own ``formula`` or ``step`` through it.
    """

    help: str
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    check: Callable[[Any, str], object] | None = None
    repeated: bool = False
    from_text: Callable[[Any], Any] | None = None
    refers_to: Literal["fit", "mesh", "graph"] | None = None
    keywords: tuple[str, ...] = ()
    shared: bool = False


def option(default: Any = MISSING, **declared: Any) -> Any:
    """Declare a field of a :class:`Model`. The keywords are those of :class:`Option`."""
    metadata = {"option": Option(**declared)}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=default.copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def formula_option(help: str = "Terms of the log intensity, such as 'spline(elevation) + landuse'.") -> Any:
    def check(text: str, name: str) -> None:
        from geostpp.design.formula import Formula  # loads NumPy

        Formula.parse(text)

    return option("1", help=help, metavar="F", check=check, shared=True)


def step_option(help: str = "The length of the periods to forecast.", others: Iterable[str] = ()) -> Any:
    return option("year", help=help, choices=(*STEPS, *others), shared=True)


def distance_option(help: str, *, zero: bool = False) -> Any:
    """Declare an optional distance: kilometres, or text with a unit."""
    return option(None, help=help, metavar="DISTANCE", check=partial(kilometres, zero=zero))


def duration_option(help: str) -> Any:
    """Declare an optional duration: days, or text with a unit."""
    return option(None, help=help, metavar="DURATION", check=days)


def count_option(default: int | None, help: str, *, most: int, least: int = 1) -> Any:
    return option(
        default, help=help, check=lambda value, name: limits.require_count(name, value, most, least)
    )


def bootstrap_option(default: int | None, help: str, *, least: int = 39, of: str = "records") -> Any:
    def check(count: int, name: str) -> None:
        if 0 < limits.require_count(name, count, limits.REPLICATES, 0) < least:
            raise InputError(
                f"a 95% interval needs a bootstrap of at least {least} {of}, got {count}; "
                "give more, or 0 for no intervals"
            )

    return option(default, help=help, check=check)


def seed_option(help: str = "Seed of the random numbers. Drawn and recorded if not given.") -> Any:
    return option(None, help=help, metavar="S", check=lambda seed, _: limits.require_seed(seed))


class Model(Public):
    """The base of every specification, which is a frozen, keyword-only dataclass of options.

    A family either defines :meth:`estimate`, or names its ``estimator`` so that its own module stays light.
    """

    _public = ("family", "fit")

    family: ClassVar[str]
    """Its name in commands and SQL, and in ``FAMILIES``."""
    title: ClassVar[str]
    """Its name in a sentence, such as "Poisson process"."""
    estimator: ClassVar[str]
    """``"module:function"``, of a function from the model and a study to a fit."""
    study_of: ClassVar[Literal["events", "areas"]] = "events"
    backtest_options: ClassVar[Mapping[str, Any] | None] = {}
    """Options that keep a back-test's many fits quick; None if it cannot take the family by name alone."""

    def __init_subclass__(cls) -> None:
        """Complete the docstring with the options."""
        entries = [
            f"{name} : {_type_text(kind, each)}\n" + textwrap.indent(textwrap.fill(each.help, 100), "    ")
            for name, kind in inspect.get_annotations(cls).items()
            if (each := getattr(vars(cls).get(name), "metadata", {}).get("option"))
        ]
        cls.__doc__ = "\n".join([inspect.cleandoc(cls.__doc__ or ""), "", "Parameters", "-" * 10, *entries])

    def __post_init__(self) -> None:
        """Check each option. A family that overrides this calls it first, and then checks combinations."""
        for field, each in self.options():
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if each.choices:
                require_choice(field.name.replace("_", " "), value, each.choices)
            if each.check:
                each.check(value, field.name)
            kind = scalar_type(field)
            if kind and not _SCALARS[kind][0](value):
                raise InputError(f"{field.name} must be {_SCALARS[kind][1]}, got {value!r}")
            if each.repeated and isinstance(value, str):
                object.__setattr__(self, field.name, (value,))

    @classmethod
    def options(cls) -> list[tuple[dataclasses.Field, Option]]:
        fields = getattr(cls, "__dataclass_fields__", {}).values()
        return [(field, field.metadata["option"]) for field in fields if "option" in field.metadata]

    @classmethod
    def public_members(cls) -> set[str]:
        return super().public_members() | {field.name for field, _ in cls.options()}

    @classmethod
    def captions(cls, details: Mapping[str, Any]) -> Captions:
        """Return what pictures and reports say of the model, given the details of a result made from it."""
        return Captions(title=cls.title)

    def settings(self) -> dict[str, Any]:
        """Return the value of each option."""
        return {field.name: getattr(self, field.name) for field, _ in self.options()}

    def shared_option(self, name: str) -> Any:
        """Return the model's ``formula`` or ``step`` if it means what a back-test means by it, or None."""
        return next(
            (getattr(self, name) for f, each in self.options() if f.name == name and each.shared), None
        )

    def references(self) -> dict[str, tuple[str, Any]]:
        """Return, by option, the kind of each stored thing that the model rests on, and it or its name."""
        return {
            field.name: (each.refers_to, value)
            for field, each in self.options()
            if each.refers_to and (value := getattr(self, field.name)) is not None
            if not (isinstance(value, str) and value in each.keywords)
        }

    def fit(self, study: Any) -> Any:
        """Estimate the model from a study, and return the fit."""
        for name, (_, value) in self.references().items():
            if isinstance(value, str):
                raise InputError(
                    f"the {name} {value!r} is a name, of something that lives in a database; "
                    "fit with db.fit(model, study, name=...)"
                )
        return self.estimate(self.require_study(study))

    def require_study(self, study: Any) -> Any:
        """Return the study if it is of the kind that the family is fitted to."""
        from geostpp.data.area_study import require_area_study, require_study  # loads NumPy

        return require_study(study) if self.study_of == "events" else require_area_study(study)

    def estimate(self, study: Any) -> Any:
        """Return the fit to a study of the right kind, once every name has been resolved."""
        return pkgutil.resolve_name(self.estimator)(self, study)

    def reductions(self) -> dict[str, "Model"]:
        """Return the models that each lack one term of this one, keyed by that term, for ``compare``."""
        if (formula := self.shared_option("formula")) is None:
            return {}
        from geostpp.design.formula import Formula  # loads NumPy

        reduced = Formula.parse(formula).reductions()
        return {term: type(self)(**self.settings() | {"formula": text}) for term, text in reduced.items()}


def scalar_type(field: dataclasses.Field) -> type | None:
    """Return bool, int or float if an option takes nothing else but None. Its annotation may be text."""
    written = field.type if isinstance(field.type, str) else inspect.formatannotation(field.type)
    bare = re.sub(r"\s|\bNone\b|(typing\.)?Optional\[|\]", "", written).strip("|")
    return next((kind for kind in _SCALARS if kind.__name__ == bare), None)


def _type_text(annotation: object, option: Option) -> str:
    if option.choices:
        return "{" + ", ".join(map(repr, option.choices)) + "}"
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    return text.replace("collections.abc.", "")
