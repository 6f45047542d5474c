"""Range checks on the input. What fails is flagged and from then on missing."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..config.sensors import SOLAR_ROLES, THERMAL_ROLES, Role
from .channels import R22, SOLAR_BANDS, T11, THERMAL_BANDS
from .kernel import Floats, each_pixel, kernel, missing_floats
from .stage import stage

Flags = NDArray[np.uint16]


class PixelFlag(IntEnum):
    """Bits that say what was done about a pixel's input."""

    BOW_TIE_RESTORED = 1
    SCAN_ABSENT = 2
    GEOLOCATION_UNUSABLE = 4
    BAND_MISSING = 8
    INPUT_OUT_OF_RANGE = 16
    CALIBRATION_UNUSABLE = 32
    CALIBRATION_SUSPECT = 64
    CLIMATOLOGY = 128
    SHORT_CONTEXT = 256
    HIGH_VIEW_ANGLE = 512
    OUTPUT_OUT_OF_RANGE = 1024


class Limits(NamedTuple):
    coldest: float = 160.0  # the coldest cloud top on record is near 162 K
    hottest: tuple[float, ...] = (420.0, 380.0, 380.0, 380.0)  # fires and glint, by thermal band
    darkest: float = -0.05  # noise takes the 1.38 um band below zero
    brightest: float = 3.0
    sunlit_zenith: float = 85.0  # with a lower sun, reflectance is not used
    quantitative_view_zenith: float = 70.0
    highest_view_zenith: float = 85.0


LIMITS = Limits()


class Geolocation(NamedTuple):
    latitude: Floats
    longitude: Floats
    solar_zenith: Floats
    solar_azimuth: Floats
    sensor_zenith: Floats
    sensor_azimuth: Floats


class Measurements(NamedTuple):
    """Lines as a reader gave them."""

    geolocation: Geolocation
    bands: Mapping[Role, Floats]
    flags: Flags


class Observations(NamedTuple):
    """Lines that can be trusted. Where the 11 um temperature is missing, so is all but the position."""

    latitude: Floats
    longitude: Floats  # -180 to 180
    solar_zenith: Floats
    cos_sun: Floats
    cos_view: Floats
    cos_azimuth: Floats  # of the angle between sun and sensor: 1 when the sun is behind the sensor
    temperature: Floats  # by thermal band
    reflectance: Floats  # by solar band, divided by cos(solar zenith)
    flags: Flags


@stage()
def screen(measured: Measurements) -> Observations:
    lines, columns = measured.flags.shape

    def stacked(roles: tuple[Role, ...]) -> Floats:
        bands = np.empty((lines, len(roles), columns), np.float32)
        for index, role in enumerate(roles):
            bands[:, index] = measured.bands.get(role, np.nan)
        return bands

    latitude, longitude, zenith, cos_sun, cos_view, cos_azimuth = (missing_floats(lines, columns) for _ in range(6))
    observed = Observations(
        latitude,
        longitude,
        zenith,
        cos_sun,
        cos_view,
        cos_azimuth,
        stacked(THERMAL_ROLES),
        stacked(SOLAR_ROLES),
        measured.flags.copy(),
    )
    _screen(measured.geolocation, observed)
    return observed


@kernel
def _screen(place: Geolocation, out: Observations) -> None:
    for y, x in each_pixel(out.flags.shape):
        if out.flags[y, x] & PixelFlag.SCAN_ABSENT.value:
            flags = 0
        elif _screen_geometry(place, y, x, out):
            flags = _screen_bands(out, y, x, place.solar_zenith[y, x] < LIMITS.sunlit_zenith)
        else:
            flags = PixelFlag.GEOLOCATION_UNUSABLE.value
        if abs(place.sensor_zenith[y, x]) > LIMITS.quantitative_view_zenith:
            flags |= PixelFlag.HIGH_VIEW_ANGLE.value
        out.flags[y, x] |= flags
        if math.isnan(out.cos_view[y, x] + out.temperature[y, T11, x]):
            out.temperature[y, :, x] = np.nan
            out.reflectance[y, :, x] = np.nan
            out.solar_zenith[y, x] = out.cos_sun[y, x] = out.cos_view[y, x] = out.cos_azimuth[y, x] = np.nan


@kernel
def _screen_geometry(place: Geolocation, y: int, x: int, out: Observations) -> bool:
    latitude, longitude = place.latitude[y, x], place.longitude[y, x]
    if not (abs(latitude) <= 90.0 and -180.0 <= longitude <= 360.0):
        return False
    out.latitude[y, x] = latitude
    out.longitude[y, x] = longitude - 360.0 if longitude > 180.0 else longitude
    sun, view = place.solar_zenith[y, x], abs(place.sensor_zenith[y, x])
    sun_azimuth, view_azimuth = place.solar_azimuth[y, x], place.sensor_azimuth[y, x]
    if not (0.0 <= sun <= 180.0 and view <= LIMITS.highest_view_zenith):
        return False
    if abs(sun_azimuth) <= 360.0 and abs(view_azimuth) <= 360.0:
        out.cos_azimuth[y, x] = math.cos(math.radians(sun_azimuth - view_azimuth))
    elif sun < 90.0:
        return False
    else:
        out.cos_azimuth[y, x] = 0.0  # in the dark nothing depends on it
    out.solar_zenith[y, x] = sun
    out.cos_sun[y, x] = math.cos(math.radians(sun))
    out.cos_view[y, x] = math.cos(math.radians(view))
    return True


@kernel
def _screen_bands(out: Observations, y: int, x: int, sunlit: bool) -> int:
    flags = 0
    for band in range(THERMAL_BANDS):
        flags |= _screen_value(out.temperature, y, band, x, LIMITS.coldest, LIMITS.hottest[band])
    for band in range(SOLAR_BANDS):
        if sunlit:
            found = _screen_value(out.reflectance, y, band, x, LIMITS.darkest, LIMITS.brightest)
            flags |= found & ~PixelFlag.BAND_MISSING.value if band == R22 else found  # 2.2 um is only a spare
        else:
            out.reflectance[y, band, x] = np.nan
    return flags


@kernel
def _screen_value(bands: Floats, y: int, band: int, x: int, low: float, high: float) -> int:
    if low <= bands[y, band, x] <= high:
        return 0
    if math.isnan(bands[y, band, x]):
        return PixelFlag.BAND_MISSING.value
    bands[y, band, x] = np.nan
    return PixelFlag.INPUT_OUT_OF_RANGE.value | PixelFlag.BAND_MISSING.value
