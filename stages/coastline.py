"""Land and water at any points, for drawing coasts."""

import numpy as np
from numpy.typing import NDArray

from .kernel import Floats, each_pixel, kernel
from .land_cover import Cover
from .surface import COVER_BITS, SurfaceMap, look_up_cell


def is_land(maps: SurfaceMap, latitude: Floats, longitude: Floats) -> NDArray[np.bool_]:
    land = np.zeros(latitude.shape, np.bool_)
    _find_land(maps, latitude, longitude, land)
    return land


@kernel
def _find_land(maps: SurfaceMap, latitude: Floats, longitude: Floats, out: NDArray[np.bool_]) -> None:
    for y, x in each_pixel(out.shape):
        if abs(latitude[y, x]) <= 90.0 and abs(longitude[y, x]) <= 180.0:
            out[y, x] = look_up_cell(maps, latitude[y, x], longitude[y, x]) & COVER_BITS != Cover.WATER
