"""``geostpp fit FAMILY``: one command for each family, made from the options that its model declares."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, Field
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from geostpp.cli import options
from geostpp.cli.help import add_help
from geostpp.cli.options import keyword
from geostpp.cli.scheduling import add_scheduler
from geostpp.cli.terminal import show
from geostpp.models.families import FAMILIES, model_class
from geostpp.models.specification import Option, scalar_type

_Areas = Annotated[str, typer.Option("--areas", metavar="NAME", help="The imported or counted areas.")]
_WhichAreas = Annotated[
    str | None, typer.Option("--where", metavar="SQL", help="Keep the areas that meet this condition.")
]
_UnusedSeed = Annotated[
    int | None, typer.Option("--seed", metavar="S", help="Has no effect: this fit draws no random numbers.")
]

_AreaStudy = Annotated[options.Given, options.Group(areas=_Areas, where=_WhichAreas)]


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
    own = {field.name: _flag(field, option) for field, option in model.options()}

    def run(database: Path, name: str, study: options.Given, replace: bool, **given: Any) -> None:
        settings = {
            field.name: option.from_text(value) if option.from_text else value
            for field, option in model.options()
            if (value := given[own[field.name].name]) is not None
        }
        specified = model(**settings)
        with options.open_database(database) as db:
            fitted = db.fit(specified, db.study(**study), name=name, replace=replace)
        show(fitted)

    listed = [
        keyword("database", options.DatabasePath),
        keyword("name", options.Name),
        keyword("study", options.Study if model.study_of == "events" else _AreaStudy),
        *own.values(),
        *([] if "seed" in own else [keyword("seed", _UnusedSeed, None)]),
        keyword("replace", options.Replace, False),
    ]
    run.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    paragraphs = (model.__doc__ or "").partition("\n\nParameters\n")[0].replace("``", "").split("\n\n")
    words = "\n\n".join(
        "\b\n" * each.startswith(" ") + each for each in paragraphs
    )  # \b keeps a table's lines
    carrier = typer.Typer(add_completion=False, rich_markup_mode=None)
    carrier.command(family, help=words)(options.with_groups(run))
    return typer.main.get_command(carrier)


def _flag(field: Field, option: Option) -> inspect.Parameter:
    """Return the parameter from which Typer makes an option's flag. Whatever is no plain number is text."""
    kind: Any = list[str] if option.repeated else scalar_type(field) or str
    name = field.name.removesuffix("s") if option.repeated else field.name
    flag = f"--{name.replace('_', '-')}"
    declared = typer.Option(
        f"{flag}/--no-{flag[2:]}" if kind is bool else flag,
        metavar=option.metavar or "|".join(option.choices) or {int: "N", float: "X"}.get(kind),
        help=option.help + " May be repeated." * option.repeated,
    )
    if field.default is MISSING and field.default_factory is MISSING:
        return keyword(name, Annotated[kind, declared])
    default = field.default if isinstance(field.default, str | int | float) else None
    return keyword(name, Annotated[kind | None, declared], default)
