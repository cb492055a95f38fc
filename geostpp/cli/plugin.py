"""The QGIS plugin: the command that zips it, and the one through which it runs the others."""

import json
import os
import shutil
import sys
import sysconfig
from pathlib import Path
from typing import Annotated

import typer

from geostpp import progress
from geostpp.cli.app import app
from geostpp.errors import InputError


@app.command()
def plugin(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="The zip file to write.")] = Path(
        "geostpp.zip"
    ),
) -> None:
    """Write the QGIS plugin as a zip file."""
    from geostpp.formats.plugin import write_plugin

    write_plugin(path, _own_command())
    typer.echo(f"wrote {path}\nIn QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP.")


@app.command("plugin-steps", hidden=True)
def plugin_steps(path: Path) -> None:
    """Run a JSON list of [label, arguments] in one process, which loads the libraries once."""
    try:
        steps = [(str(label), list(map(str, words))) for label, words in json.loads(path.read_bytes())]
    except (ValueError, TypeError):
        raise InputError(f"{path} holds no steps; install the plugin of this version of geostpp") from None
    for label, arguments in steps:
        with progress.task(label):
            if status := app(arguments, prog_name="geostpp", standalone_mode=False):
                raise typer.Exit(status)


def _own_command() -> Path | None:
    """Return the program that is running, which QGIS would seldom find on its own PATH."""
    folders = [str(Path(sys.argv[0]).absolute().parent), sysconfig.get_path("scripts")]
    found = shutil.which("geostpp", path=os.pathsep.join(folders))
    return Path(found).absolute() if found else None
