"""Where the folders ``sql`` and ``adapters`` are: inside an installed package, or beside it in a clone."""

from pathlib import Path
from typing import Literal


def resource_folder(name: Literal["sql", "adapters"]) -> Path:
    """Return the folder that belongs to this copy of the package, whatever other copy is installed."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name
