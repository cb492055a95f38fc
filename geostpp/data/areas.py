"""Named polygons, such as districts."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Areas:
    """Text ids and polygons in kilometres. They may overlap, and may reach beyond the window."""

    ids: np.ndarray
    geometries: np.ndarray

    def __len__(self) -> int:
        return len(self.ids)
