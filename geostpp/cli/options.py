"""Arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from geostpp.errors import InputError

if TYPE_CHECKING:
    from geostpp.data.study import Study
    from geostpp.database import Database

DatabasePath = Annotated[Path, typer.Argument(metavar="DB", help="The database file.", show_default=False)]
Name = Annotated[str, typer.Option("--name", metavar="NAME", help="The name to store it under.")]
Replace = Annotated[bool, typer.Option("--replace", help="Replace what already has this name.")]
Seed = Annotated[int | None, typer.Option("--seed", metavar="S", help="Seed of the random numbers.")]

Events = Annotated[str, typer.Option("--events", metavar="NAME", help="The imported events.")]
Window = Annotated[str, typer.Option("--window", metavar="NAME", help="The imported window.")]
Start = Annotated[
    str | None,
    typer.Option("--start", metavar="DATE", help="First day or time; by default, that of the record."),
]
End = Annotated[
    str | None,
    typer.Option("--end", metavar="DATE", help="First day or time left out; by default, the record's end."),
]
Where = Annotated[
    str | None, typer.Option("--where", metavar="SQL", help="Keep the events that meet this condition.")
]
Unobserved = Annotated[
    list[str] | None,
    typer.Option(
        "--unobserved",
        metavar="WHEN",
        help="A time with no recording, as 2020 or 2020-03-01/2020-06-01. May be repeated.",
    ),
]
Rounding = Annotated[
    str | None,
    typer.Option(
        "--rounding",
        metavar="auto|none|DISTANCE",
        help="The grid to which positions were rounded, such as 2km; by default it is looked for.",
    ),
]

Dfci = Annotated[str | None, typer.Option("--dfci", metavar="COL", help="The column of French DFCI codes.")]
Area = Annotated[
    str | None, typer.Option("--area", metavar="COL", help="The column of codes that name one of --areas.")
]
Encoding = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The table's encoding, such as cp1252.")
]
Separator = Annotated[str | None, typer.Option("--separator", metavar="C", help="What parts its fields.")]
Decimal = Annotated[str | None, typer.Option("--decimal", metavar="C", help="Its decimal mark.")]
HeaderRow = Annotated[
    int | None, typer.Option("--header-row", metavar="N", help="The row of column names, counting from 1.")
]
SkipBadRows = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Put unreadable rows in the view rejected_rows, and go on.")
]
Nodata = Annotated[
    str | None,
    typer.Option("--nodata", metavar="CODE", help="The code for a missing value, several, or none."),
]
Duplicates = Annotated[
    str, typer.Option("--duplicates", metavar="keep|drop", help="Rows with the place and time of another.")
]
Jitter = Annotated[
    str | None,
    typer.Option("--jitter", metavar="DISTANCE", help="Spread events that share a place, by up to 50m, say."),
]


def open_database(path: Path, *, read_only: bool = False) -> "Database":
    """Connect to a database that must exist already."""
    from geostpp.database import connect

    if not path.exists():
        raise InputError(
            f"there is no database at {path}; check the path, or create it with `geostpp import`"
        )
    return connect(path, read_only=read_only)


def open_study(
    db: "Database",
    events: str,
    window: str,
    start: str | None = None,
    end: str | None = None,
    where: str | None = None,
    unobserved: list[str] | None = None,
    rounding: str | None = None,
) -> "Study":
    """Return the study that the shared options describe."""
    return db.study(
        events=events,
        window=window,
        start=start,
        end=end,
        where=where,
        unobserved=unobserved or (),
        rounding=rounding or "auto",
    )
