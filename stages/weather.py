"""The state of the atmosphere on a global grid, from a forecast or from the climatology."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .kernel import Floats, kernel

# GFS's own levels, top down, carried on below the lowest ground.
PRESSURES = np.array([10, 30, 50, 70, *range(100, 901, 50), 925, 950, 975, 1000, 1025, 1050, 1100], np.float32)
LEVELS = len(PRESSURES)
ANCHOR_LEVEL = int(np.flatnonzero(PRESSURES == 500)[0])
LAPSE_RATE = 0.0065  # K/m
DRY_GAS_CONSTANT_OVER_GRAVITY = 29.271  # m/K

# Places on the last axis of WeatherGrid.profiles: two profiles, then the height of the anchor level.
TEMPERATURES, HUMIDITIES, ANCHOR_HEIGHT = 0, LEVELS, 2 * LEVELS
PROFILE_FIELDS = 2 * LEVELS + 1

# Places on the last axis of WeatherGrid.surface. Both skin temperatures are reduced to sea level and
# defined everywhere, so that a coast never mixes land with water. Snow and ice are NaN where unknown.
LAND_SKIN, WATER_SKIN, WIND_SPEED, SNOW_COVER, ICE_COVER, TROPOPAUSE_PRESSURE, FORECAST_SHARE = range(7)
SURFACE_FIELDS = 7


class WeatherGrid(NamedTuple):
    """Rows run from pole to pole, south first. Columns run east from 0 degrees, once round."""

    profiles: Floats
    surface: Floats


class Weather(NamedTuple):
    """The weather at one moment, which lies between two grids."""

    earlier: WeatherGrid
    later: WeatherGrid
    share_of_later: float


@kernel
def add_sample(grid: Floats, latitude: float, longitude: float, weight: float, out: Floats) -> None:
    """Add `weight` times the bilinear value of every field of `grid` to `out`."""
    rows, columns, fields = grid.shape
    row = (latitude + 90.0) / 180.0 * (rows - 1)
    column = (longitude + 360.0 if longitude < 0.0 else longitude) / 360.0 * columns
    south, west = min(int(row), rows - 2), min(int(column), columns - 1)
    east = west + 1 if west + 1 < columns else 0
    up, right = row - south, column - west
    south_west, south_east = np.float32(weight * (1 - up) * (1 - right)), np.float32(weight * (1 - up) * right)
    north_west, north_east = np.float32(weight * up * (1 - right)), np.float32(weight * up * right)
    for field in range(fields):
        out[field] += (
            south_west * grid[south, west, field]
            + south_east * grid[south, east, field]
            + north_west * grid[south + 1, west, field]
            + north_east * grid[south + 1, east, field]
        )


@kernel
def sample(earlier: Floats, later: Floats, share: float, latitude: float, longitude: float, out: Floats) -> None:
    """Every field, interpolated in space and time."""
    out[:] = 0.0
    add_sample(earlier, latitude, longitude, 1.0 - share, out)
    if share > 0.0:
        add_sample(later, latitude, longitude, share, out)


def resampled(grid: Floats, shape: tuple[int, ...]) -> Floats:
    """The same fields on a global grid with the rows and columns of `shape`."""
    out = np.empty((*shape[:2], grid.shape[2]), np.float32)
    _resample(np.ascontiguousarray(grid), out)
    return out


@kernel
def _resample(grid: Floats, out: Floats) -> None:
    rows, columns, _ = out.shape
    for row, column in np.ndindex(rows, columns):
        sample(grid, grid, 0.0, 180.0 * row / (rows - 1) - 90.0, 360.0 * column / columns, out[row, column])


def saturation_mixing_ratio(temperature: Floats, pressure: NDArray[np.floating] | float) -> Floats:
    """Magnus's formula. As in GFS, over water above 273 K, over ice below 253 K, and blended between."""
    celsius = temperature - np.float32(273.15)
    over_water = 6.112 * np.exp(17.62 * celsius / (243.12 + celsius))
    over_ice = 6.112 * np.exp(22.46 * celsius / (272.62 + celsius))
    vapour = over_ice + np.clip(1 + celsius / 20, 0, 1) * (over_water - over_ice)
    return np.asarray(622 * vapour / np.maximum(pressure - vapour, 1), np.float32)
