"""Arguments and options that several commands share, alone and in groups."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from geostpp.errors import InputError

if TYPE_CHECKING:
    from geostpp.database import Database


class Group:
    """Options that go together. A command takes them as one parameter: a dict of those that were given.

    Each keyword is an option's annotation. One that may be None is optional, and a ``bool`` is a switch.
    The options of other ``groups`` follow them.
    """

    def __init__(self, *groups: Any, **options: Any) -> None:
        self.options: dict[str, Any] = options
        for group in groups:
            self.options |= get_args(group)[1].options

    def parameters(self) -> list[inspect.Parameter]:
        found = []
        for name, annotation in self.options.items():
            kind, required = get_args(annotation)[0], inspect.Parameter.empty
            default = False if kind is bool else None if type(None) in get_args(kind) else required
            found.append(keyword(name, annotation, default))
        return found


def keyword(name: str, annotation: Any, default: Any = inspect.Parameter.empty) -> inspect.Parameter:
    """Return a parameter from which Typer makes an argument or an option."""
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the options of each :class:`Group` among a command's parameters, in its place."""
    groups, listed = {}, []
    for name, each in inspect.signature(command).parameters.items():
        if isinstance(group := get_args(each.annotation)[-1], Group):
            groups[name] = group
            listed += group.parameters()
        else:
            listed.append(each.replace(kind=each.KEYWORD_ONLY))

    @functools.wraps(command)
    def run(**given: Any) -> None:
        gathered = {
            name: {key: value for key in group.options if (value := given.pop(key)) is not None}
            for name, group in groups.items()
        }
        command(**given, **gathered)

    run.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in listed}
    return run


def described(metavar: str, words: str) -> Any:
    """Return an option whose flag is the name of its parameter."""
    return typer.Option(metavar=metavar, help=words)


Given = dict[str, Any]
Text = str | None

DatabasePath = Annotated[Path, typer.Argument(metavar="DB", help="The database file.", show_default=False)]
Name = Annotated[str, typer.Option("--name", metavar="NAME", help="The name to store it under.")]
Replace = Annotated[bool, typer.Option("--replace", help="Replace what already has this name.")]
Seed = Annotated[int | None, described("S", "Seed of the random numbers.")]

FitName = Annotated[str, typer.Argument(metavar="FIT", help="The name of a stored fit.", show_default=False)]
Cell = Annotated[
    Text, described("DISTANCE", "The side of the cells, such as 2km; by default, to suit the window.")
]
Periods = Annotated[int, described("K", "The number of periods to forecast.")]
Climatology = Annotated[
    bool, typer.Option("--climatology", help="Where a covariate has no future values, use its past years.")
]

Events = Annotated[str, described("NAME", "The imported events.")]
Window = Annotated[str, described("NAME", "The imported window.")]
Start = Annotated[Text, described("DATE", "First day or time; by default, that of the record.")]
End = Annotated[Text, described("DATE", "First day or time left out; by default, the record's end.")]
Where = Annotated[Text, described("SQL", "Keep the events that meet this condition.")]
Unobserved = Annotated[
    list[str] | None,
    described("WHEN", "A time with no recording, as 2020 or 2020-03-01/2020-06-01. May be repeated."),
]
Rounding = Annotated[
    Text,
    described(
        "auto|none|DISTANCE",
        "The grid to which positions were rounded, such as 2km; by default it is looked for.",
    ),
]

Scope = Annotated[Given, Group(start=Start, end=End, where=Where, unobserved=Unobserved, rounding=Rounding)]
"""Which part of a record a study takes."""
Study = Annotated[Given, Group(Scope, events=Events, window=Window)]
_Events = Annotated[str | None, get_args(Events)[1]]
_Window = Annotated[str | None, get_args(Window)[1]]
OptionalStudy = Annotated[Given, Group(Scope, events=_Events, window=_Window)]
"""For a command that takes either a study or a stored fit."""

Time = Annotated[Text, described("COL", "The column of dates or times.")]
TimeFormat = Annotated[Text, described("F", "How times are written, such as %d/%m/%Y.")]
X = Annotated[Text, described("COL", "The column of eastings or longitudes.")]
Y = Annotated[Text, described("COL", "The column of northings or latitudes.")]
Dfci = Annotated[Text, described("COL", "The column of French DFCI codes.")]
Area = Annotated[Text, described("COL", "The column of codes that name one of --areas.")]
Encoding = Annotated[Text, described("NAME", "The table's encoding, such as cp1252.")]
Separator = Annotated[Text, described("C", "What parts its fields.")]
Decimal = Annotated[Text, described("C", "Its decimal mark.")]
HeaderRow = Annotated[int | None, described("N", "The row of column names, counting from 1.")]
SkipBadRows = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Put unreadable rows in the view rejected_rows, and go on.")
]
Nodata = Annotated[Text, described("CODE", "The code for a missing value, several, or none.")]
Duplicates = Annotated[str, described("keep|drop", "Rows with the place and time of another.")]
Jitter = Annotated[Text, described("DISTANCE", "Spread events that share a place, by up to 50m, say.")]

Timing = Annotated[Given, Group(time=Time, time_format=TimeFormat)]
PlaceAndTime = Annotated[Given, Group(Timing, x=X, y=Y)]
Table = Annotated[
    Given,
    Group(
        encoding=Encoding,
        separator=Separator,
        decimal=Decimal,
        header_row=HeaderRow,
        skip_bad_rows=SkipBadRows,
    ),
]
"""How a table is written."""
_Cleaning = Annotated[Given, Group(dfci=Dfci, area=Area, nodata=Nodata, jitter=Jitter)]
Record = Annotated[Given, Group(PlaceAndTime, Table, _Cleaning)]
"""How a record of events is read."""


def open_database(path: Path, *, read_only: bool = False) -> "Database":
    """Connect to a database that must exist already."""
    from geostpp.database import connect

    if not path.exists():
        raise InputError(
            f"there is no database at {path}; check the path, or create it with `geostpp import`"
        )
    return connect(path, read_only=read_only)


def passed_on(given: Given, but: tuple[str, ...] = ()) -> Given:
    """Return a command's parameters as the library's keywords: groups spread out, and unset ones left out."""
    options: Given = {}
    for name, value in given.items():
        if name not in but and value is not None:
            options |= value if isinstance(value, dict) else {name: value}
    return options


def call(method: str, database: Path, **given: Any) -> Any:
    """Open a database, and call one of its methods with a command's other parameters."""
    with open_database(database) as db:
        return getattr(db, method)(**passed_on(given))
