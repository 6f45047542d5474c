"""Look-ups in the table of how uniform water and ice clouds scatter (tools/build_cloud_optics.py)."""

import math
from typing import NamedTuple

import numpy as np

from .kernel import Floats, clamp, interpolate, kernel, lerp
from .sunlight import SunView

WATER, ICE = 0, 1


class CloudOptics(NamedTuple):
    """Tables run over phase, band and size, then as noted. Depths are at 0.65 um."""

    wavelength: Floats
    radius: Floats  # phase, size; evenly spaced in the logarithm, as are both depth axes
    depth: Floats
    reflectance_depth: Floats
    zenith: Floats  # evenly spaced from 0, as is azimuth
    azimuth: Floats
    extinction: Floats  # optical depth over that at 0.65 um
    single_scattering_albedo: Floats
    moments: Floats
    phase_function: Floats  # by degree of scattering angle
    albedo: Floats  # depth, zenith
    transmission: Floats  # depth, zenith
    spherical_albedo: Floats  # depth
    multiple_scattering: Floats  # phase, band, sun, view, azimuth, size, reflectance depth


class Cloud(NamedTuple):
    phase: int
    depth: float
    radius: float


class TableAngles(NamedTuple):
    """Fractional places on the table's angle axes."""

    sun: float
    sensor: float
    azimuth: float
    scattering: float


@kernel
def nearest_band(optics: CloudOptics, wavelength: float) -> int:
    best = 0
    for band in range(len(optics.wavelength)):
        if abs(optics.wavelength[band] - wavelength) < abs(optics.wavelength[best] - wavelength):
            best = band
    return best


@kernel
def table_angles(optics: CloudOptics, angles: SunView, cos_azimuth: float) -> TableAngles:
    step, (_, _, suns, views, _, _, _) = optics.zenith[1], optics.multiple_scattering.shape
    return TableAngles(
        min(_degrees(angles.cos_sun) / step, suns - 1.0),
        min(_degrees(angles.cos_view) / step, views - 1.0),
        _degrees(cos_azimuth) / optics.azimuth[1],
        _degrees(angles.cos_scattering),
    )


@kernel
def _degrees(cosine: float) -> float:
    return math.degrees(math.acos(clamp(cosine, -1.0, 1.0)))


@kernel
def log_position(axis: Floats, value: float) -> float:
    return clamp(math.log(value / axis[0]) / math.log(axis[1] / axis[0]), 0.0, len(axis) - 1.0)


@kernel
def bilinear(table: Floats, row: float, column: float) -> float:
    first = min(int(row), len(table) - 2)
    return lerp(interpolate(table[first], column), interpolate(table[first + 1], column), row - first)


@kernel
def _flux(optics: CloudOptics, table: Floats, cloud: Cloud, zenith: float, without_cloud: float) -> float:
    size, depth = (log_position(optics.radius[cloud.phase], cloud.radius), log_position(optics.depth, cloud.depth))
    small = min(int(size), len(table) - 2)
    value = lerp(bilinear(table[small], depth, zenith), bilinear(table[small + 1], depth, zenith), size - small)
    return lerp(without_cloud, value, min(cloud.depth / optics.depth[0], 1.0))


@kernel
def albedo(optics: CloudOptics, band: int, cloud: Cloud, zenith: float) -> float:
    """The share of a beam sent back; equally, of even light from above that is sent along that beam."""
    return _flux(optics, optics.albedo[cloud.phase, band], cloud, zenith, 0.0)


@kernel
def transmission(optics: CloudOptics, band: int, cloud: Cloud, zenith: float) -> float:
    return _flux(optics, optics.transmission[cloud.phase, band], cloud, zenith, 1.0)


@kernel
def spherical_albedo(optics: CloudOptics, band: int, cloud: Cloud) -> float:
    size, depth = (log_position(optics.radius[cloud.phase], cloud.radius), log_position(optics.depth, cloud.depth))
    thinness: float = min(cloud.depth / optics.depth[0], 1.0)
    return thinness * bilinear(optics.spherical_albedo[cloud.phase, band], size, depth)


@kernel
def reflectance(optics: CloudOptics, band: int, cloud: Cloud, angles: SunView, place: TableAngles) -> float:
    """Over a black surface: smooth multiple scattering from the table, plus exact single scattering."""
    size = log_position(optics.radius[cloud.phase], cloud.radius)
    depth = log_position(optics.reflectance_depth, cloud.depth)
    table = optics.multiple_scattering[cloud.phase, band]
    sun, view = min(int(place.sun), table.shape[0] - 2), min(int(place.sensor), table.shape[1] - 2)
    azimuth = min(int(place.azimuth), table.shape[2] - 2)
    multiple: float = 0.0
    for corner in range(8):
        i, j, k = corner >> 2, corner >> 1 & 1, corner & 1
        weight = (
            (1 - abs(place.sun - sun - i)) * (1 - abs(place.sensor - view - j)) * (1 - abs(place.azimuth - azimuth - k))
        )
        multiple += weight * bilinear(table[sun + i, view + j, azimuth + k], size, depth)
    multiple *= min(cloud.depth / optics.reflectance_depth[0], 1.0) ** 2

    # Light scattered into the forward peak counts as not scattered (Nakajima and Tanaka's correction).
    scattered = interpolate(optics.single_scattering_albedo[cloud.phase, band], size)
    kept = 1.0 - scattered * bilinear(optics.moments[cloud.phase, band], size, optics.moments.shape[3] - 1.0)
    slant = (
        cloud.depth
        * interpolate(optics.extinction[cloud.phase, band], size)
        * (1 / angles.cos_sun + 1 / angles.cos_view)
    )
    phase = bilinear(optics.phase_function[cloud.phase, band], size, place.scattering)
    escaping = (1.0 - math.exp(-kept * slant)) / (4.0 * (angles.cos_sun + angles.cos_view))
    return multiple + scattered / kept * phase * escaping


def absorption_ratio(optics: CloudOptics, wavelength: float, reference: float) -> Floats:
    """Beta by phase and size: the ratio of scaled extinctions, (1 - albedo x asymmetry) x extinction."""
    scaled = (1 - optics.single_scattering_albedo * optics.moments[..., 1]) * optics.extinction
    return np.asarray(scaled[:, nearest_band(optics, wavelength)] / scaled[:, nearest_band(optics, reference)])
