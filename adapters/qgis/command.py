"""Where the geostpp command is, and the environment in which it runs."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from qgis.core import QgsProcessingException

from . import settings

_OF_QGIS = ("PYTHON", "PROJ_", "GDAL_", "OGR_", "CPL_", "GEOTIFF_", "QT_", "DYLD_", "__PYVENV")
"""Variables that would point the command's Python, PROJ and GDAL at the files of QGIS's own."""
_CONDAS = ("miniforge3", "mambaforge", "miniconda3", "anaconda3", "micromamba", ".conda")


def find_command() -> str:
    """Return the command that was named, else the one that zipped the plugin, else one in a usual place."""
    choices = {
        settings.PLACE: settings.value(settings.COMMAND),
        f"the environment variable {settings.COMMAND}": os.environ.get(settings.COMMAND),
    }
    for place, named in choices.items():
        if named:
            path = Path(named).expanduser()
            found = shutil.which(str(path)) or _among(_scripts(path))
            if not found:
                raise QgsProcessingException(
                    f"There is no geostpp command at {named}. Correct or clear it in {place}."
                )
            return str(Path(found).absolute())
    note = Path(__file__).with_name("command.txt")
    noted = note.read_text(encoding="utf-8", errors="surrogateescape").strip() if note.exists() else ""
    found = shutil.which(noted) or shutil.which("geostpp") or _among(_usual_folders())
    if not found:
        raise QgsProcessingException(
            "The geostpp command was not found. Install geostpp in a Python environment of its own, "
            f"and give the path of its command in {settings.PLACE}."
        )
    return str(Path(found).absolute())


def environment() -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not name.upper().startswith(_OF_QGIS)}
    if scheduler := settings.value(settings.SCHEDULER):
        kept["GEOSTPP_SCHEDULER"] = scheduler
    return {**kept, "GEOSTPP_PROGRESS": "json", "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"}


def _scripts(root: Path) -> list[Path]:
    return [root, root / "bin", root / "Scripts"]


def _usual_folders() -> list[Path]:
    """Return where pipx, uv and conda put commands. QGIS started from a menu has none of them on its PATH."""
    home = Path.home()
    roots = [home / ".local"]
    for conda in _CONDAS:
        roots += [home / conda, *sorted((home / conda).glob("envs/*"))]
    return [folder for root in roots for folder in _scripts(root)]


def _among(folders: list[Path]) -> str | None:
    return shutil.which("geostpp", path=os.pathsep.join(map(str, folders)))
