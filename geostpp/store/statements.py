"""The SQL files that ship with the package."""

from functools import cache

from geostpp.resources import resource_folder


@cache
def statement(name: str, folder: str = "statements") -> str:
    """Return the text of sql/<folder>/<name>.sql."""
    return (resource_folder("sql") / folder / f"{name}.sql").read_text(encoding="utf-8")


def scripts(folder: str) -> list[str]:
    """Return the text of every SQL file in a folder of sql/, in order of name."""
    found = resource_folder("sql").joinpath(*folder.split("/"))
    entries = sorted(found.iterdir(), key=lambda entry: entry.name) if found.is_dir() else []
    return [entry.read_text(encoding="utf-8") for entry in entries if entry.name.endswith(".sql")]


@cache
def latest_version() -> int:
    """Return the number of the last migration."""
    migrations = resource_folder("sql") / "migrations"
    return max(int(entry.name) for entry in migrations.iterdir() if entry.is_dir())
