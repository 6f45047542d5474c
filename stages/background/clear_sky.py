"""What each pixel would look like without cloud."""

import math
from typing import NamedTuple

from ..compute.kernel import Floats, blank_floats, kernel, missing_floats
from ..compute.lanes import Which, distinct, each_run_down, where
from ..compute.stage import stage
from ..physics.channels import R065, R16, REFLECTED_37, T11, T37, THERMAL_BANDS, Channels
from ..physics.gas import solar_transmittance, surface_radiance, two_way_transmittance
from ..physics.planck import brightness_temperature, radiance
from ..physics.sunlight import TYPICAL_AEROSOL_DEPTH, SunView, air_mass, clear_air, glint_reflectance, land_anisotropy
from .atmosphere import (
    ABOVE,
    BLACK,
    DOWN,
    TRANSMITTANCE,
    WATER_ABOVE,
    Atmosphere,
    Column,
    at_level,
    level_of_height,
    level_of_pressure,
    part_of_run,
    pressure_of_level,
)
from .screening import LIMITS, Observations, sun_view
from .surface import Surface, SurfaceOptics, is_frozen, is_open_water

THINNEST_TROPOSPHERE = 3.0  # levels; over Antarctica a model's tropopause can touch the ground


class ClearSky(NamedTuple):
    radiance: Floats  # by thermal band, without sunlight
    temperature: Floats  # the same, as brightness temperature
    surface_level: Floats
    tropopause_level: Floats
    tropopause_radiance: Floats  # at 11 um, of a black cloud there


class ClearDaylight(NamedTuple):
    sunlight_37: Floats  # radiance that the surface reflects to the sensor; 0 at night
    reflectance_065: Floats
    reflectance_16: Floats
    glint: Floats  # reflectance at the surface
    water_path: Floats  # vapour between sun, ground and sensor, kg m-2


@stage()
def model_clear_sky(surface: Surface, optics: SurfaceOptics, atmosphere: Atmosphere, channels: Channels) -> ClearSky:
    """Thermal radiance without cloud: above + transmittance (e B(skin) + (1 - e) down), in each band."""
    by_band, by_pixel = optics.emissivity.shape, surface.kind.shape
    clear = ClearSky(*(missing_floats(*shape) for shape in (by_band, by_band, by_pixel, by_pixel, by_pixel)))
    _model_clear_sky(surface, optics, atmosphere, channels, clear)
    return clear


@stage()
def model_clear_daylight(
    observed: Observations,
    surface: Surface,
    optics: SurfaceOptics,
    atmosphere: Atmosphere,
    clear: ClearSky,
    channels: Channels,
) -> ClearDaylight:
    """Sunlight that a pixel without cloud sends to the sensor: air + gain x (albedo x shape + glint)."""
    if not (observed.cos_sun > 0).any():
        none, missing = 0 * observed.cos_view, blank_floats(*surface.kind.shape)
        return ClearDaylight(none, missing, missing, none, missing)
    daylight = ClearDaylight(*(missing_floats(*surface.kind.shape) for _ in ClearDaylight._fields))
    daylight.sunlight_37[:] = daylight.glint[:] = 0 * observed.cos_view
    _model_clear_daylight(
        observed,
        surface,
        optics,
        atmosphere,
        clear,
        channels,
        daylight,
    )
    return daylight


@kernel
def _model_clear_sky(
    surface: Surface, optics: SurfaceOptics, atmosphere: Atmosphere, channels: Channels, out: ClearSky
) -> None:
    for y, run in each_run_down(surface.kind.shape):
        chosen = surface.kind[y, run] > 0
        for tetrahedron in distinct(atmosphere.tetrahedron[y, run], chosen):
            x, column = part_of_run(atmosphere, tetrahedron, y, run, chosen)
            ground, skin = level_of_height(column, surface.elevation[y, x]), surface.skin_temperature[y, x]
            tropopause = max(
                min(level_of_pressure(surface.tropopause_pressure[y, x]), ground - THINNEST_TROPOSPHERE), 0.0
            )
            out.surface_level[y, x], out.tropopause_level[y, x] = ground, tropopause
            out.tropopause_radiance[y, x] = at_level(column, BLACK + T11, tropopause)
            for band in range(THERMAL_BANDS):
                clear = surface_radiance(
                    radiance(channels.planck[band], skin),
                    optics.emissivity[y, band, x],
                    at_level(column, TRANSMITTANCE + band, ground),
                    at_level(column, ABOVE + band, ground),
                    at_level(column, DOWN + band, ground),
                )
                out.radiance[y, band, x] = clear
                out.temperature[y, band, x] = brightness_temperature(channels.planck[band], clear)


@kernel
def sunlight_37(angles: SunView, view_transmittance: float, channels: Channels) -> float:
    """The 3.7 um radiance at the sensor of a white, cold reflector with this much air above it."""
    through = two_way_transmittance(view_transmittance, air_mass(angles) * angles.cos_view, channels.path_exponent_37)
    return channels.sunlight_37 * angles.cos_sun * through


@kernel
def seen_from_space(
    column: Column, angles: SunView, channels: Channels, band: int, level: float, aerosol_depth: float
) -> tuple[float, float]:
    """The offset and gain that turn a reflectance at `level` into what the sensor sees.

    At 3.7 um what it sees is a radiance.
    """
    if band == REFLECTED_37:
        return 0.0, sunlight_37(angles, at_level(column, TRANSMITTANCE + T37, level), channels)
    pressure, vapour = pressure_of_level(level), at_level(column, WATER_ABOVE, level)
    gas = solar_transmittance(channels.solar_gas[band], air_mass(angles), pressure, vapour)
    air, gain = clear_air(angles, channels.solar_wavelength[band], pressure, aerosol_depth)
    return gas * air, gas * gain


@kernel
def reflecting_ground(optics: SurfaceOptics, y: int, x: int, band: int, water: Which) -> float:
    """The ground's albedo without glint. At 3.7 um it is 1 - emissivity."""
    if band == REFLECTED_37:
        return where(water, 0.0, float(1.0 - optics.emissivity[y, T37, x]))
    return float(optics.albedo[y, band, x])


@kernel
def directional_factor(kind: int, angles: SunView) -> float:
    """What the albedo is multiplied by in direct sunlight."""
    return where(is_open_water(kind) | is_frozen(kind), 1.0, land_anisotropy(angles))


@kernel
def _model_clear_daylight(
    observed: Observations,
    surface: Surface,
    optics: SurfaceOptics,
    atmosphere: Atmosphere,
    clear: ClearSky,
    channels: Channels,
    out: ClearDaylight,
) -> None:
    for y, run in each_run_down(surface.kind.shape):
        chosen = observed.cos_sun[y, run] > 0.0
        for tetrahedron in distinct(atmosphere.tetrahedron[y, run], chosen):
            x, column = part_of_run(atmosphere, tetrahedron, y, run, chosen)
            angles, ground = sun_view(observed, y, x), clear.surface_level[y, x]
            water, sunlit = is_open_water(surface.kind[y, x]), observed.solar_zenith[y, x] < LIMITS.sunlit_zenith
            out.glint[y, x] = glint = where(water, glint_reflectance(angles, surface.wind_speed[y, x]), 0.0)
            shape = directional_factor(surface.kind[y, x], angles)
            for band, seen in ((REFLECTED_37, out.sunlight_37), (R065, out.reflectance_065), (R16, out.reflectance_16)):
                air, gain = seen_from_space(column, angles, channels, band, ground, TYPICAL_AEROSOL_DEPTH)
                total = air + gain * (reflecting_ground(optics, y, x, band, water) * shape + glint)
                seen[y, x] = where(sunlit | (band == REFLECTED_37), total, math.nan)
            out.water_path[y, x] = at_level(column, WATER_ABOVE, ground) * air_mass(angles)
