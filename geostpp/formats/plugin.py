"""The QGIS plugin of ``adapters/qgis``, as the zip file that QGIS installs."""

import zipfile
from importlib.metadata import version
from pathlib import Path

from geostpp.errors import InputError
from geostpp.formats.staging import staged
from geostpp.resources import resource_folder

_PACKAGE = "geostpp_qgis"
"""QGIS imports a plugin by the name of its folder, which must not hide the library."""


def write_plugin(path: Path, command: Path | None) -> None:
    """Write the plugin, with a note of the ``command`` that it is to run unless its setting names another."""
    path = path.expanduser()
    if path.suffix.lower() != ".zip":
        raise InputError(f"QGIS installs plugins from zip files; give a name like geostpp.zip, not {path}")
    source = resource_folder("adapters") / "qgis"
    contents = {each.name: each.read_text(encoding="utf-8") for each in source.iterdir() if each.is_file()}
    contents["metadata.txt"] += f"version={version('geostpp')}\n"
    if command is not None:
        contents["command.txt"] = str(command)
    with staged(path, ()) as stage, zipfile.ZipFile(stage.draft, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in sorted(contents.items()):
            archive.writestr(f"{_PACKAGE}/{name}", text.encode(errors="surrogateescape"))
