"""What each pixel would look like without cloud."""

import math
from typing import NamedTuple

import numpy as np

from ..compute.kernel import Floats, blank_floats, broadcast_like, cell_of, kernel, unset_floats
from ..compute.lanes import Which, anywhere, distinct, each_run, in_run, only, where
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
    Layer,
    at_level,
    in_layer,
    level_of_height,
    level_of_pressure,
    part_of_run,
    pressure_of_level,
)
from .screening import LIMITS, Observations, sun_view
from .surface import Surface, SurfaceOptics, is_frozen, is_open_water
from .weather import LEVELS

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
    clear = ClearSky(*(unset_floats(*shape) for shape in (by_band, by_band, by_pixel, by_pixel, by_pixel)))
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
    if not _has_sun(observed.cos_sun):
        none, missing = 0 * observed.cos_view, blank_floats(*surface.kind.shape)
        return ClearDaylight(none, missing, missing, none, missing)
    daylight = ClearDaylight(*(unset_floats(*surface.kind.shape) for _ in ClearDaylight._fields))
    _model_clear_daylight(observed, surface, optics, atmosphere, clear, channels, daylight)
    return daylight


@kernel
def _has_sun(cos_sun: Floats) -> bool:
    for y, x in each_run(cos_sun.shape):  # noqa: SIM110 - a kernel has no generators
        if anywhere(cos_sun[y, x] > 0.0):
            return True
    return False


@kernel
def _model_clear_sky(
    surface: Surface, optics: SurfaceOptics, atmosphere: Atmosphere, channels: Channels, out: ClearSky
) -> None:
    planck = channels.planck
    for y, run in each_run(surface.kind.shape):
        chosen, skin = surface.kind[y, run] > 0, surface.skin_temperature[y, run]
        emitted = (
            radiance(planck[0], skin),
            radiance(planck[1], skin),
            radiance(planck[2], skin),
            radiance(planck[3], skin),
        )
        highest = level_of_pressure(surface.tropopause_pressure[y, run])
        levels, clear = broadcast_like(((np.nan, np.nan, np.nan), (np.nan, np.nan, np.nan, np.nan)), skin)
        for tetrahedron in distinct(atmosphere.tetrahedron[y, run], chosen):
            x, column = part_of_run(atmosphere, tetrahedron, y, run, chosen)
            ground = level_of_height(column, surface.elevation[y, x])
            tropopause = max(min(highest, ground - THINNEST_TROPOSPHERE), 0.0)
            levels = where(in_run(x), (ground, tropopause, at_level(column, BLACK + T11, tropopause)), levels)
            for upper in distinct(cell_of(ground, LEVELS), in_run(x)):  # the ground is mostly level
                layer = Layer(column, upper, ground - upper)
                found = (
                    _over_ground(layer, 0, emitted[0], optics.emissivity[y, 0, run]),
                    _over_ground(layer, 1, emitted[1], optics.emissivity[y, 1, run]),
                    _over_ground(layer, 2, emitted[2], optics.emissivity[y, 2, run]),
                    _over_ground(layer, 3, emitted[3], optics.emissivity[y, 3, run]),
                )
                clear = where(in_run(x) & (cell_of(ground, LEVELS) == upper), found, clear)
        out.surface_level[y, run], out.tropopause_level[y, run], out.tropopause_radiance[y, run] = levels
        for band in range(THERMAL_BANDS):
            out.radiance[y, band, run] = clear[band]
            out.temperature[y, band, run] = brightness_temperature(planck[band], clear[band])


@kernel
def _over_ground(layer: Layer, band: int, emitted: float, emissivity: float) -> float:
    through, above = in_layer(layer, TRANSMITTANCE + band), in_layer(layer, ABOVE + band)
    return surface_radiance(emitted, emissivity, through, above, in_layer(layer, DOWN + band))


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
    return _seen_through(
        angles, channels, band, pressure_of_level(level), at_level(column, WATER_ABOVE, level), aerosol_depth
    )


@kernel
def _seen_through(
    angles: SunView, channels: Channels, band: int, pressure: float, vapour: float, aerosol_depth: float
) -> tuple[float, float]:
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
    for y, run in each_run(surface.kind.shape):
        chosen, ground = observed.cos_sun[y, run] > 0.0, clear.surface_level[y, run]
        out.sunlight_37[y, run] = out.glint[y, run] = 0.0 * observed.cos_view[y, run]
        out.reflectance_065[y, run] = out.reflectance_16[y, run] = out.water_path[y, run] = math.nan
        if not anywhere(chosen):
            continue
        through_37 = vapour = ground
        for tetrahedron in distinct(atmosphere.tetrahedron[y, run], chosen):
            part, column = part_of_run(atmosphere, tetrahedron, y, run, chosen)
            found = at_level(column, TRANSMITTANCE + T37, ground), at_level(column, WATER_ABOVE, ground)
            through_37, vapour = where(in_run(part), found, (through_37, vapour))

        x, angles, pressure = only(run, chosen), sun_view(observed, y, run), pressure_of_level(ground)
        water, sunlit = is_open_water(surface.kind[y, x]), observed.solar_zenith[y, x] < LIMITS.sunlit_zenith
        out.glint[y, x] = glint = where(water, glint_reflectance(angles, surface.wind_speed[y, x]), 0.0)
        shape = directional_factor(surface.kind[y, x], angles)
        white = sunlight_37(angles, through_37, channels)
        out.sunlight_37[y, x] = white * (reflecting_ground(optics, y, x, REFLECTED_37, water) * shape + glint)
        for band, seen in ((R065, out.reflectance_065), (R16, out.reflectance_16)):
            air, gain = _seen_through(angles, channels, band, pressure, vapour, TYPICAL_AEROSOL_DEPTH)
            total = air + gain * (reflecting_ground(optics, y, x, band, water) * shape + glint)
            seen[y, x] = where(sunlit, total, math.nan)
        out.water_path[y, x] = vapour * air_mass(angles)
