"""Range checks on the input. What fails is flagged and from then on missing."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.sensors import SOLAR_ROLES, THERMAL_ROLES, Role
from ..compute.kernel import RADIANS, Floats, Integers, blank_floats, kernel, known, unset_floats
from ..compute.lanes import Which, each_run, where
from ..compute.stage import stage
from ..physics.channels import SOLAR_BANDS, T11, T37, THERMAL_BANDS
from ..physics.eclipse import Eclipse, eclipse_magnitude
from ..physics.sunlight import SunView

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
    BEYOND_LIMB = 2048
    ECLIPSE = 4096


NOTHING_SEEN = PixelFlag.SCAN_ABSENT | PixelFlag.BEYOND_LIMB


class Limits(NamedTuple):
    coldest: float = 160.0  # the coldest cloud top on record is near 162 K
    hottest: tuple[float, ...] = (420.0, 380.0, 380.0, 380.0)  # fires and glint, by thermal band
    darkest: float = -0.05  # noise takes the 1.38 um band below zero
    brightest: float = 3.0
    sunlit_zenith: float = 85.0  # with a lower sun, reflectance is not used
    quantitative_view_zenith: float = 70.0
    highest_view_zenith: float = 85.0
    eclipse_magnitude: float = 0.05  # this hides 1.3 % of the Sun's disk, which is within the bands' calibration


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
    eclipse: Eclipse | None = None
    not_due: frozenset[Role] = frozenset()  # a pixel is not flagged for the lack of these,
    alternating: tuple[Role, ...] = ()  # unless it lacks all of these


class Observations(NamedTuple):
    """Lines that have passed the range checks. Where the angles are missing, so is all but the position."""

    latitude: Floats
    longitude: Floats  # -180 to 180
    solar_zenith: Floats
    cos_sun: Floats
    cos_view: Floats
    cos_azimuth: Floats  # of the angle between sun and sensor: 1 when the sun is behind the sensor
    sensor_azimuth: Floats
    vapour_temperature: Floats  # at 6.7 um
    temperature: Floats  # by thermal band
    reflectance: Floats  # by solar band, divided by cos(solar zenith)
    flags: Flags


@stage()
def screen(measured: Measurements) -> Observations:
    """The measurements with what fails its range check flagged and missing, and the angles as cosines."""
    lines, columns = measured.flags.shape
    roles, nothing = (*THERMAL_ROLES, *SOLAR_ROLES, Role.WATER_VAPOUR), blank_floats(lines, columns)
    given = tuple(np.require(measured.bands.get(role, nothing), np.float32, ("C", "A", "W")) for role in roles)
    bands = unset_floats(lines, THERMAL_BANDS, columns), unset_floats(lines, SOLAR_BANDS, columns)
    observed = Observations._make([*unset_floats(8, lines, columns), *bands, measured.flags.copy()])
    # Most products need 11 um, so its lack always shows. 2.2 um only stands in for 1.6.
    spare = (measured.not_due - {Role.WINDOW}) | {Role.PARTICLE_SIZE}
    waived = np.array([PixelFlag.BAND_MISSING * (role in spare) for role in roles], np.int32)
    _screen(Geolocation(*map(np.ascontiguousarray, measured.geolocation)), given, waived, observed)
    if measured.alternating:
        lacking = lacks_all(observed, measured.alternating) & ~np.isnan(observed.cos_view)
        observed.flags[lacking] |= PixelFlag.BAND_MISSING.value
    if measured.eclipse:
        _withhold_eclipsed_sunlight(measured.eclipse, observed)
    return observed


def lacks_all(observed: Observations, roles: tuple[Role, ...]) -> NDArray[np.bool_]:
    """Which pixels have a value in none of these window or solar bands."""
    planes = [
        observed.temperature[:, THERMAL_ROLES.index(role)]
        if role in THERMAL_ROLES
        else observed.reflectance[:, SOLAR_ROLES.index(role)]
        for role in roles
    ]
    return np.asarray(np.isnan(planes).all(0))


def _withhold_eclipsed_sunlight(eclipse: Eclipse, observed: Observations) -> None:
    """Make every band that holds sunlight missing in the Moon's shadow, so that no stage takes dim for thin."""
    magnitude = eclipse_magnitude(eclipse, observed.latitude, observed.longitude)
    lines, columns = np.nonzero((magnitude > LIMITS.eclipse_magnitude) & (observed.cos_sun > 0))
    observed.reflectance[lines, :, columns] = observed.temperature[lines, T37, columns] = np.nan
    observed.flags[lines, columns] |= PixelFlag.ECLIPSE | PixelFlag.BAND_MISSING


@kernel
def _screen(place: Geolocation, bands: tuple[Floats, ...], waived: Integers, out: Observations) -> None:
    """`bands` are the thermal ones, the solar ones and 6.7 um. `waived` holds the flags that each cannot earn."""
    for y, x in each_run(out.flags.shape):
        scanned = out.flags[y, x] & NOTHING_SEEN == 0
        usable = _screen_geometry(place, y, x, scanned, out)
        sunlit = usable & (place.solar_zenith[y, x] < LIMITS.sunlit_zenith)
        flags = PixelFlag.GEOLOCATION_UNUSABLE * (scanned & ~usable)
        flags |= PixelFlag.HIGH_VIEW_ANGLE * (abs(place.sensor_zenith[y, x]) > LIMITS.quantitative_view_zenith)
        for band in range(THERMAL_BANDS):
            out.temperature[y, band, x], found = _screen_band(
                bands[band][y, x], usable, LIMITS.coldest, LIMITS.hottest[band]
            )
            flags |= found & ~waived[band]
        for band in range(SOLAR_BANDS):
            out.reflectance[y, band, x], found = _screen_band(
                bands[THERMAL_BANDS + band][y, x], sunlit, LIMITS.darkest, LIMITS.brightest
            )
            flags |= found & ~waived[THERMAL_BANDS + band]
        out.vapour_temperature[y, x], _ = _screen_band(bands[-1][y, x], usable, LIMITS.coldest, LIMITS.hottest[T11])
        out.flags[y, x] |= flags


@kernel
def _screen_geometry(place: Geolocation, y: int, x: int, scanned: Which, out: Observations) -> Which:
    """Whether position and angles are usable. They are copied to `out`."""
    latitude, longitude = place.latitude[y, x], place.longitude[y, x]
    placed = scanned & (abs(latitude) <= 90.0) & (longitude >= -180.0) & (longitude <= 360.0)
    out.latitude[y, x] = where(placed, latitude, np.nan)
    out.longitude[y, x] = where(placed, where(longitude > 180.0, longitude - 360.0, longitude), np.nan)

    sun, view = place.solar_zenith[y, x], abs(place.sensor_zenith[y, x])
    sun_azimuth, view_azimuth = place.solar_azimuth[y, x], place.sensor_azimuth[y, x]
    has_azimuths = (abs(sun_azimuth) <= 360.0) & (abs(view_azimuth) <= 360.0)  # in the dark nothing depends on them
    usable: Which = placed & (sun >= 0.0) & (sun <= 180.0) & (view <= LIMITS.highest_view_zenith)
    usable &= has_azimuths | (sun >= 90.0)
    cos_azimuth = where(has_azimuths, math.cos(RADIANS * (sun_azimuth - view_azimuth)), 0.0)
    out.solar_zenith[y, x] = where(usable, sun, np.nan)
    out.cos_sun[y, x] = where(usable, math.cos(RADIANS * sun), np.nan)
    out.cos_view[y, x] = where(usable, math.cos(RADIANS * view), np.nan)
    out.cos_azimuth[y, x] = where(usable, cos_azimuth, np.nan)
    out.sensor_azimuth[y, x] = where(usable & has_azimuths, view_azimuth, np.nan)
    return usable


@kernel
def _screen_band(value: float, wanted: Which, low: float, high: float) -> tuple[float, int]:
    """One band's value, or NaN if it is outside the range, and the flags that it earns."""
    inside = (low <= value) & (value <= high)
    flags = where(wanted & ~inside, PixelFlag.BAND_MISSING | PixelFlag.INPUT_OUT_OF_RANGE * known(value), 0)
    return where(wanted & inside, value, np.nan), flags


@kernel
def sun_view(observed: Observations, y: int, x: int) -> SunView:
    """The cosines of the solar zenith, the view zenith and the scattering angle."""
    sun, view = float(observed.cos_sun[y, x]), float(observed.cos_view[y, x])
    sines = math.sqrt(max((1.0 - sun * sun) * (1.0 - view * view), 0.0))
    return SunView(sun, view, -sun * view - sines * observed.cos_azimuth[y, x])
