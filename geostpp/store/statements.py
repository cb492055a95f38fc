"""The SQL files that ship with the package."""

from functools import cache
from importlib.resources import files


@cache
def statement(name: str, folder: str = "statements") -> str:
    """Return the text of sql/<folder>/<name>.sql."""
    return (files("geostpp.sql") / folder / f"{name}.sql").read_text(encoding="utf-8")


def scripts(folder: str) -> list[str]:
    """Return the text of every SQL file in a folder of sql/, in order of name."""
    found = files("geostpp.sql").joinpath(*folder.split("/"))
    entries = sorted(found.iterdir(), key=lambda entry: entry.name) if found.is_dir() else []
    return [entry.read_text(encoding="utf-8") for entry in entries if entry.name.endswith(".sql")]


@cache
def latest_version() -> int:
    """Return the number of the last migration."""
    return max(int(entry.name) for entry in (files("geostpp.sql") / "migrations").iterdir() if entry.is_dir())
