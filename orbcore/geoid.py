"""Sea level, by the EGM96 geoid of NASA and NGA (public domain), thinned to half a degree."""

from functools import cache
from pathlib import Path

import numpy as np

from orbcore.arrays import Floats

GRID_PATH = Path(__file__).with_name("egm96.npz")
_STEP_DEG = 0.5


@cache
def _grid_m() -> Floats:
    """Rows run north from the south pole, and columns east from the date line."""
    with np.load(GRID_PATH) as file:
        return file["height_dm"] / 10


def geoid_height_m(lat_deg: float, lon_deg: float) -> float:
    """How far sea level is above the WGS 84 ellipsoid."""
    grid_m = _grid_m()
    rows, columns = grid_m.shape
    north, east = (lat_deg + 90) / _STEP_DEG, (lon_deg + 180) % 360 / _STEP_DEG
    row, column = min(max(int(north), 0), rows - 2), int(east)
    south_m, north_m = (
        (column + 1 - east) * line_m[column % columns] + (east - column) * line_m[(column + 1) % columns]
        for line_m in grid_m[row : row + 2]
    )
    return float(south_m + (north - row) * (north_m - south_m))
