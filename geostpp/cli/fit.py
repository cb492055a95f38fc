"""``geostpp fit FAMILY``: one command for each family, made from the options that its model declares."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, Field
from typing import Annotated, Any, get_args

import typer
from typer.core import TyperGroup

from geostpp.cli import options
from geostpp.cli.help import add_help
from geostpp.cli.scheduling import add_scheduler
from geostpp.cli.terminal import show
from geostpp.models.families import FAMILIES, model_class
from geostpp.models.specification import Option

_Areas = Annotated[str, typer.Option("--areas", metavar="NAME", help="The imported or counted areas.")]
_WhichAreas = Annotated[
    str | None, typer.Option("--where", metavar="SQL", help="Keep the areas that meet this condition.")
]
_UnusedSeed = Annotated[
    int | None, typer.Option("--seed", metavar="S", help="Has no effect: this fit draws no random numbers.")
]


def _of_events(
    events: options.Events,
    window: options.Window,
    start: options.Start = None,
    end: options.End = None,
    where: options.Where = None,
    unobserved: options.Unobserved = None,
    rounding: options.Rounding = None,
) -> None: ...
def _of_areas(areas: _Areas, where: _WhichAreas = None) -> None: ...
def _of_any(
    database: options.DatabasePath,
    name: options.Name,
    seed: _UnusedSeed = None,
    replace: options.Replace = False,
) -> None: ...


class _Commands(Mapping[str, Any]):
    """Each command is made when it is asked for, so that no family loads before then."""

    def __init__(self, finish: Callable[[Any, str], None]) -> None:
        self._finish, self._made = finish, dict[str, Any]()

    def __iter__(self) -> Iterator[str]:
        return iter(FAMILIES)

    def __len__(self) -> int:
        return len(FAMILIES)

    def __getitem__(self, family: str) -> Any:
        if family not in FAMILIES:
            raise KeyError(family)
        if family not in self._made:
            self._made[family] = command = _command(family)
            add_scheduler(command)
            self._finish(command, f"fit {family}")
        return self._made[family]


class _RecommendedFirst(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=lambda name: (name != "recommended", name))


def fit_group(finish: Callable[[Any, str], None]) -> TyperGroup:
    """Return the group ``geostpp fit``. ``finish`` is given each command and its path once it is made."""
    words = "Fit a model and store the fit."
    group: Any = _RecommendedFirst(name="fit", no_args_is_help=True, help=words, rich_markup_mode=None)
    add_help(group, "fit")
    group.commands = _Commands(finish)
    return group


def _command(family: str) -> Any:
    model = model_class(family)
    database, name, seed, replace = inspect.signature(_of_any).parameters.values()
    of_study = inspect.signature(_of_events if model.study_of == "events" else _of_areas).parameters
    own = {field.name: _flag(field, option) for field, option in model.options()}

    def run(**given: Any) -> None:
        settings = {
            field.name: option.from_text(value) if option.from_text else value
            for field, option in model.options()
            if (value := given[own[field.name].name]) is not None
        }
        specified = model(**settings)
        with options.open_database(given["database"]) as db:
            study = db.study(**{key: given[key] for key in of_study if given[key] is not None})
            fitted = db.fit(specified, study, name=given["name"], replace=given["replace"])
        show(fitted)

    listed = [database, name, *of_study.values(), *({**own, "seed": own.get("seed", seed)}).values(), replace]
    signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in listed])
    run.__signature__ = signature  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in listed}
    paragraphs = (model.__doc__ or "").partition("\n\nParameters\n")[0].replace("``", "").split("\n\n")
    words = "\n\n".join(
        "\b\n" * each.startswith(" ") + each for each in paragraphs
    )  # \b keeps a table's lines
    carrier = typer.Typer(add_completion=False, rich_markup_mode=None)
    carrier.command(family, help=words)(run)
    return typer.main.get_command(carrier)


def _flag(field: Field, option: Option) -> inspect.Parameter:
    """Return the parameter from which Typer makes an option's flag. Whatever is no plain number is text."""
    kinds = set(get_args(field.type) or [field.type]) - {type(None)}
    kind: Any = list[str] if option.repeated else kinds.pop() if kinds in ({int}, {float}, {bool}) else str
    name = field.name.removesuffix("s") if option.repeated else field.name
    flag = f"--{name.replace('_', '-')}"
    declared = typer.Option(
        f"{flag}/--no-{flag[2:]}" if kind is bool else flag,
        metavar=option.metavar or "|".join(option.choices) or {int: "N", float: "X"}.get(kind),
        help=option.help + " May be repeated." * option.repeated,
    )
    if field.default is MISSING and field.default_factory is MISSING:
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=Annotated[kind, declared])
    default = field.default if isinstance(field.default, str | int | float) else None
    annotation = Annotated[kind | None, declared]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
