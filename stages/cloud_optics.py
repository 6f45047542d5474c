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
    return TableAngles(
        min(_degrees(angles.cos_sun) / optics.zenith[1], len(optics.zenith) - 1.0),
        view_position(optics, angles.cos_view),
        _degrees(cos_azimuth) / optics.azimuth[1],
        _degrees(angles.cos_scattering),
    )


@kernel
def view_position(optics: CloudOptics, cos_view: float) -> float:
    return min(_degrees(cos_view) / float(optics.zenith[1]), float(optics.multiple_scattering.shape[3] - 1))


@kernel
def _degrees(cosine: float) -> float:
    return math.degrees(math.acos(clamp(cosine, -1.0, 1.0)))


@kernel
def axis_step(axis: Floats) -> float:
    return math.log(axis[1] / axis[0])


@kernel
def log_position(axis: Floats, value: float) -> float:
    return clamp(math.log(value / axis[0]) / axis_step(axis), 0.0, len(axis) - 1.0)


@kernel
def bilinear(table: Floats, row: float, column: float) -> float:
    first = max(min(int(row), len(table) - 2), 0)
    return lerp(interpolate(table[first], column), interpolate(table[first + 1], column), row - first)


@kernel
def flux_with_slopes(table: Floats, size: float, depth: float, zenith: float) -> tuple[float, float, float]:
    """At fractional places in a band's albedo or transmission: the value, and its slopes by depth and by size."""
    row, column = max(min(int(size), table.shape[0] - 2), 0), max(min(int(depth), table.shape[1] - 2), 0)
    angle = max(min(int(zenith), table.shape[2] - 2), 0)
    share = zenith - angle
    a = lerp(table[row, column, angle], table[row, column, angle + 1], share)
    b = lerp(table[row, column + 1, angle], table[row, column + 1, angle + 1], share)
    c = lerp(table[row + 1, column, angle], table[row + 1, column, angle + 1], share)
    d = lerp(table[row + 1, column + 1, angle], table[row + 1, column + 1, angle + 1], share)
    return bilinear_with_slopes((a, b, c, d), size - row, depth - column)


@kernel
def bilinear_with_slopes(
    corners: tuple[float, float, float, float], size: float, depth: float
) -> tuple[float, float, float]:
    """Within one cell. The corners are thin and thick for the smaller size, then for the larger."""
    a, b, c, d = corners
    small, large = lerp(a, b, depth), lerp(c, d, depth)
    return lerp(small, large, size), lerp(b - a, d - c, size), large - small


@kernel
def _flux(optics: CloudOptics, table: Floats, cloud: Cloud, zenith: float, without_cloud: float) -> float:
    size, depth = log_position(optics.radius[cloud.phase], cloud.radius), log_position(optics.depth, cloud.depth)
    value = flux_with_slopes(table, size, depth, zenith)[0]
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
    size, depth = log_position(optics.radius[cloud.phase], cloud.radius), log_position(optics.depth, cloud.depth)
    thinness: float = min(cloud.depth / optics.depth[0], 1.0)
    return thinness * bilinear(optics.spherical_albedo[cloud.phase, band], size, depth)


@kernel
def node_reflectance(
    optics: CloudOptics, phase: int, band: int, size: int, depth: int, angles: SunView, place: TableAngles
) -> float:
    """Over a black surface: smooth multiple scattering from the table, plus exact single scattering."""
    table = optics.multiple_scattering[phase, band]
    sun, view = max(min(int(place.sun), table.shape[0] - 2), 0), max(min(int(place.sensor), table.shape[1] - 2), 0)
    high_sun = bilinear(table[sun, view : view + 2, :, size, depth], place.sensor - view, place.azimuth)
    low_sun = bilinear(table[sun + 1, view : view + 2, :, size, depth], place.sensor - view, place.azimuth)

    # Light scattered into the forward peak counts as not scattered (Nakajima and Tanaka's correction).
    scattered = float(optics.single_scattering_albedo[phase, band, size])
    kept = 1.0 - scattered * float(optics.moments[phase, band, size, -1])
    slant = (
        optics.reflectance_depth[depth]
        * optics.extinction[phase, band, size]
        * (1 / angles.cos_sun + 1 / angles.cos_view)
    )
    escaping = (1.0 - math.exp(-kept * slant)) / (4.0 * (angles.cos_sun + angles.cos_view))
    single = scattered / kept * interpolate(optics.phase_function[phase, band, size], place.scattering) * escaping
    return lerp(high_sun, low_sun, place.sun - sun) + single


@kernel
def reflectance(optics: CloudOptics, band: int, cloud: Cloud, angles: SunView, place: TableAngles) -> float:
    size = log_position(optics.radius[cloud.phase], cloud.radius)
    depth = log_position(optics.reflectance_depth, cloud.depth)
    row, column = min(int(size), optics.radius.shape[1] - 2), min(int(depth), len(optics.reflectance_depth) - 2)
    total = 0.0
    for corner in range(4):
        at_size, at_depth = row + corner // 2, column + corner % 2
        weight = (1.0 - abs(size - at_size)) * (1.0 - abs(depth - at_depth))
        total += weight * node_reflectance(optics, cloud.phase, band, at_size, at_depth, angles, place)
    return total * min(cloud.depth / float(optics.reflectance_depth[0]), 1.0)


def absorption_ratio(optics: CloudOptics, wavelength: float, reference: float) -> Floats:
    """Beta by phase and size: the ratio of scaled extinctions, (1 - albedo x asymmetry) x extinction."""
    scaled = (1 - optics.single_scattering_albedo * optics.moments[..., 1]) * optics.extinction
    return np.asarray(scaled[:, nearest_band(optics, wavelength)] / scaled[:, nearest_band(optics, reference)])
