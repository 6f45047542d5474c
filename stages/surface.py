"""What lies under each pixel: land or water, height, snow, skin temperature, and the mask's surface class."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .channels import R065, R16, SOLAR_BANDS, T11, THERMAL_BANDS
from .kernel import (
    MISSING,
    Categories,
    Floats,
    clamp,
    each_pixel,
    interpolate,
    kernel,
    lerp,
    missing_categories,
    missing_floats,
)
from .land_cover import ALBEDO, DAILY_RANGE, EMISSIVITY, SEA_EMISSIVITY, SNOW_SHARE, Cover
from .screening import Observations
from .stage import stage
from .weather import (
    FORECAST_SHARE,
    ICE_COVER,
    LAND_SKIN,
    LAPSE_RATE,
    SNOW_COVER,
    SURFACE_FIELDS,
    TROPOPAUSE_PRESSURE,
    WATER_SKIN,
    WIND_SPEED,
    Weather,
    sample,
)

COVER_BITS, COAST_BIT, NEAR_LAND_BIT, LAKE_BIT = 31, 32, 64, 128
SHORE_CELLS = 6


class SurfaceClass(IntEnum):
    """The seven regions that each have their own mask curves."""

    DEEP_OCEAN = 1
    SHALLOW_WATER = 2
    LAND = 3
    SNOW = 4
    ARCTIC = 5
    ANTARCTIC = 6
    DESERT = 7


class SurfaceRules(NamedTuple):
    mountain_relief: float = 300.0  # m between neighbouring terrain cells
    frozen_below: float = 270.5  # K of monthly mean skin temperature
    snow_index: float = 0.4  # (0.65 - 1.6) / (0.65 + 1.6 um) is above this for snow
    bare_below: float = 0.12  # ground this dark at 0.65 um has no snow
    snow_season_below: float = 283.0  # K of monthly mean
    ice_season_below: float = 275.0
    snow_colder_than_mean: float = 12.0  # K; anything colder may be ice cloud, which has the same index
    melting: float = 277.0  # K at 11 um
    night_share_of_range: float = 0.25  # how far the night's skin lies below the daily mean
    polar_latitude: float = 60.0


RULES = SurfaceRules()


class SurfaceMap(NamedTuple):
    """The shipped maps; tools/build_surface.py gives their layout."""

    cells: NDArray[np.uint8]
    shore_cells: NDArray[np.int32]
    shore_patterns: NDArray[np.int64]
    terrain: Floats


class Surface(NamedTuple):
    kind: Categories  # SurfaceClass
    cover: Categories
    coast: NDArray[np.bool_]
    mountain: NDArray[np.bool_]
    on_climatology: NDArray[np.bool_]
    elevation: Floats
    skin_temperature: Floats
    wind_speed: Floats
    tropopause_pressure: Floats


class SurfaceOptics(NamedTuple):
    emissivity: Floats  # by thermal band
    albedo: Floats  # by solar band, without glint


@stage()
def describe_surface(observed: Observations, maps: SurfaceMap, weather: Weather) -> Surface:
    shape = observed.flags.shape
    coast, mountain, on_climatology = (np.zeros(shape, np.bool_) for _ in range(3))
    surface = Surface(
        missing_categories(*shape),
        missing_categories(*shape),
        coast,
        mountain,
        on_climatology,
        *(missing_floats(*shape) for _ in range(4)),
    )
    _describe_surface(observed, maps, weather, np.empty(SURFACE_FIELDS, np.float32), surface)
    return surface


@stage()
def surface_optics(observed: Observations, surface: Surface) -> SurfaceOptics:
    lines, columns = surface.kind.shape
    optics = SurfaceOptics(missing_floats(lines, THERMAL_BANDS, columns), missing_floats(lines, SOLAR_BANDS, columns))
    _surface_optics(observed, surface, optics)
    return optics


@kernel
def is_open_water(kind: int) -> bool:
    return kind == SurfaceClass.DEEP_OCEAN or kind == SurfaceClass.SHALLOW_WATER


@kernel
def is_frozen(kind: int) -> bool:
    return kind == SurfaceClass.SNOW or kind == SurfaceClass.ARCTIC or kind == SurfaceClass.ANTARCTIC


@kernel
def _describe_surface(observed: Observations, maps: SurfaceMap, weather: Weather, here: Floats, out: Surface) -> None:
    for y, x in each_pixel(out.kind.shape):
        if math.isnan(observed.temperature[y, T11, x]):
            continue
        latitude, longitude = observed.latitude[y, x], observed.longitude[y, x]
        sample(weather.earlier.surface, weather.later.surface, weather.share_of_later, latitude, longitude, here)
        cell = look_up_cell(maps, latitude, longitude)
        cover = cell & COVER_BITS
        water = cover == Cover.WATER
        elevation, relief = (0.0, 0.0) if water and not cell & LAKE_BIT else terrain(maps.terrain, latitude, longitude)

        skin = here[WATER_SKIN if water else LAND_SKIN] - LAPSE_RATE * elevation
        frozen_share = here[ICE_COVER if water else SNOW_COVER]
        frozen = _looks_frozen(observed, y, x, skin, water) if math.isnan(frozen_share) else frozen_share > 0.5
        # A forecast has the time of day in it; a monthly mean does not.
        daily_range = DAILY_RANGE[Cover.ICE.value if frozen and not water else cover]
        warming = max(observed.cos_sun[y, x], 0.0) - RULES.night_share_of_range

        out.kind[y, x] = _surface_class(cell, frozen, latitude, longitude)
        out.cover[y, x] = cover
        out.coast[y, x] = cell & COAST_BIT != 0
        out.mountain[y, x] = relief > RULES.mountain_relief
        out.on_climatology[y, x] = here[FORECAST_SHARE] < 0.99
        out.elevation[y, x] = elevation
        out.skin_temperature[y, x] = skin + (1.0 - here[FORECAST_SHARE]) * daily_range * warming
        out.wind_speed[y, x] = here[WIND_SPEED]
        out.tropopause_pressure[y, x] = here[TROPOPAUSE_PRESSURE]


@kernel
def look_up_cell(maps: SurfaceMap, latitude: float, longitude: float) -> int:
    """The cell's bits. On the shore, its cover is that of the square kilometre."""
    rows, columns = maps.cells.shape
    row = min(int((latitude + 90.0) / 180.0 * rows * SHORE_CELLS), rows * SHORE_CELLS - 1)
    column = min(int((longitude + 180.0) / 360.0 * columns * SHORE_CELLS), columns * SHORE_CELLS - 1)
    cell = np.int64(maps.cells[row // SHORE_CELLS, column // SHORE_CELLS])
    if cell & COAST_BIT:
        index = row // SHORE_CELLS * columns + column // SHORE_CELLS
        found = min(np.searchsorted(maps.shore_cells, index), len(maps.shore_cells) - 1)
        bit = row % SHORE_CELLS * SHORE_CELLS + column % SHORE_CELLS
        if maps.shore_cells[found] == index and not maps.shore_patterns[found] >> bit & 1:
            cell &= ~COVER_BITS
    return int(cell)


@kernel
def terrain(heights: Floats, latitude: float, longitude: float) -> tuple[float, float]:
    """Bilinear height, and the relief among the four cells that it came from."""
    rows, columns = heights.shape
    row = clamp((latitude + 90.0) / 180.0 * rows - 0.5, 0.0, rows - 1.0)
    column = (longitude + 180.0) / 360.0 * columns - 0.5
    south, west = min(int(row), rows - 2), math.floor(column)  # -1 is the last column, as it should be
    east = west + 1 if west + 1 < columns else 0
    a, b, c, d = heights[south, west], heights[south, east], heights[south + 1, west], heights[south + 1, east]
    height = lerp(lerp(a, b, column - west), lerp(c, d, column - west), row - south)
    return height, max(a, b, c, d) - min(a, b, c, d)


@kernel
def _looks_frozen(observed: Observations, y: int, x: int, mean_skin: float, water: bool) -> bool:
    """Snow or ice without a forecast: the season decides, unless daylight shows otherwise."""
    red, absorbed = observed.reflectance[y, R065, x], observed.reflectance[y, R16, x]
    if red < RULES.bare_below:
        return False
    in_season = mean_skin < (RULES.ice_season_below if water else RULES.snow_season_below)
    near_ground = mean_skin - RULES.snow_colder_than_mean < observed.temperature[y, T11, x] < RULES.melting
    return mean_skin < RULES.frozen_below or (
        in_season and near_ground and red - absorbed > RULES.snow_index * (red + absorbed)
    )


@kernel
def _surface_class(cell: int, frozen: bool, latitude: float, longitude: float) -> SurfaceClass:
    cover = cell & COVER_BITS
    if cover == Cover.WATER:
        if not frozen:
            return SurfaceClass.SHALLOW_WATER if cell & (NEAR_LAND_BIT | LAKE_BIT) else SurfaceClass.DEEP_OCEAN
        return SurfaceClass.ARCTIC if latitude > 0.0 else SurfaceClass.ANTARCTIC
    if frozen or cover == Cover.ICE:
        greenland = cover == Cover.ICE and latitude > RULES.polar_latitude and -74.0 < longitude < -11.0
        return SurfaceClass.ANTARCTIC if greenland or latitude < -RULES.polar_latitude else SurfaceClass.SNOW
    dry = cover == Cover.BARREN or cover == Cover.OPEN_SHRUB
    return SurfaceClass.DESERT if dry and abs(latitude) < RULES.polar_latitude else SurfaceClass.LAND


@kernel
def _surface_optics(observed: Observations, surface: Surface, out: SurfaceOptics) -> None:
    for y, x in each_pixel(surface.kind.shape):
        kind, cover = surface.kind[y, x], surface.cover[y, x]
        if kind == MISSING:
            continue
        if kind == SurfaceClass.LAND and (cover == Cover.OPEN_SHRUB or cover == Cover.BARREN):
            cover = Cover.GRASS.value  # tundra shares these classes with desert
        snow = SNOW_SHARE[cover] if is_frozen(kind) else 0.0
        for band in range(SOLAR_BANDS):
            out.albedo[y, band, x] = lerp(ALBEDO[cover, band], ALBEDO[Cover.ICE.value, band], snow)
        for band in range(THERMAL_BANDS):
            if is_open_water(kind):
                slant = max(10.0 * observed.cos_view[y, x] - 3.0, 0.0)
                out.emissivity[y, band, x] = interpolate(SEA_EMISSIVITY[band], slant)
            else:
                out.emissivity[y, band, x] = lerp(EMISSIVITY[cover, band], EMISSIVITY[Cover.ICE.value, band], snow)
