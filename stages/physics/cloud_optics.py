"""Look-ups in the table of how uniform water and ice clouds scatter (tools/build_cloud_optics.py)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compute.kernel import RADIANS, Floats, cell_of, clamp, kernel, lerp
from ..compute.lanes import pick
from .sunlight import SunView

WATER, ICE = 0, 1


class CloudOptics(NamedTuple):
    """The table. Its parts run over phase, band and size, unless noted. Depths are at 0.65 um."""

    wavelength: Floats
    radius: Floats  # phase, size; evenly spaced in the logarithm, as are both depth axes
    depth: Floats
    reflectance_depth: Floats
    zenith: Floats  # evenly spaced from 0, as is azimuth
    azimuth: Floats
    extinction: Floats  # optical depth over that at 0.65 um
    single_scattering_albedo: Floats
    moments: Floats
    phase_function: Floats  # then degree of scattering angle
    albedo: Floats  # phase, band, zenith, size, depth
    transmission: Floats  # the same
    spherical_albedo: Floats  # then depth
    multiple_scattering: Floats  # phase, band, sun, view, azimuth, size, reflectance depth


class Cloud(NamedTuple):
    phase: int
    depth: float
    radius: float


class Place(NamedTuple):
    """A place on an axis: the node before, and the share of the way to the next."""

    cell: int
    share: float


class TableAngles(NamedTuple):
    sun: Place
    sensor: Place
    azimuth: Place
    scattering: Place


class Node(NamedTuple):
    phase: int
    band: int
    size: int
    depth: int


class SingleScattering(NamedTuple):
    """The reflectance of light that is scattered once: of_thick_cloud x (1 - exp(-dimming x depth))."""

    of_thick_cloud: float
    dimming: float


Corners = tuple[float, float, float, float]  # thin and thick for the smaller size, then for the larger


@kernel
def nearest_band(optics: CloudOptics, wavelength: float) -> int:
    best = 0
    for band in range(len(optics.wavelength)):
        if abs(optics.wavelength[band] - wavelength) < abs(optics.wavelength[best] - wavelength):
            best = band
    return best


def nearest_bands(optics: CloudOptics, *wavelengths: float) -> NDArray[np.intp]:
    """As `nearest_band`, for several at once and outside a kernel."""
    return np.asarray(abs(optics.wavelength - np.array(wavelengths, float)[:, None]).argmin(1))


@kernel
def place_on(position: float, count: int) -> Place:
    cell = cell_of(position, count)
    return Place(cell, position - cell)


@kernel
def from_cell(place: Place, cell: int) -> Place:
    """The same place, counted from a cell that a whole batch shares."""
    return Place(cell, place.share + (place.cell - cell))


@kernel
def table_angles(optics: CloudOptics, angles: SunView, cos_azimuth: float) -> TableAngles:
    return TableAngles(
        _angle_place(angles.cos_sun, float(optics.zenith[1]), len(optics.zenith)),
        view_place(optics, angles.cos_view),
        _angle_place(cos_azimuth, float(optics.azimuth[1]), len(optics.azimuth)),
        _angle_place(angles.cos_scattering, 1.0, optics.phase_function.shape[3]),
    )


@kernel
def view_place(optics: CloudOptics, cos_view: float) -> Place:
    return _angle_place(cos_view, float(optics.zenith[1]), optics.multiple_scattering.shape[3])


@kernel
def _angle_place(cosine: float, step: float, count: int) -> Place:
    return place_on(min(math.acos(clamp(cosine, -1.0, 1.0)) / (RADIANS * step), count - 1.0), count)


@kernel
def axis_step(axis: Floats) -> float:
    return math.log(axis[1] / axis[0])


@kernel
def log_position(axis: Floats, value: float) -> float:
    return clamp(math.log(value / axis[0]) / axis_step(axis), 0.0, len(axis) - 1.0)


@kernel
def node_flux(table: Floats, node: Node, zenith: Place) -> float:
    """Albedo or transmission at a node of size and depth, interpolated in zenith."""
    phase, band, size, depth = node
    nearer = pick(table, (phase, band, zenith.cell, size, depth))
    return lerp(nearer, pick(table, (phase, band, zenith.cell + 1, size, depth)), zenith.share)


@kernel
def flux_corners(table: Floats, first: Node, zenith: Place) -> Corners:
    phase, band, size, depth = first
    return (
        node_flux(table, first, zenith),
        node_flux(table, Node(phase, band, size, depth + 1), zenith),
        node_flux(table, Node(phase, band, size + 1, depth), zenith),
        node_flux(table, Node(phase, band, size + 1, depth + 1), zenith),
    )


@kernel
def bilinear_with_slopes(corners: Corners, size: float, depth: float) -> tuple[float, float, float]:
    """The value within one cell, and its slopes by depth and by size."""
    a, b, c, d = corners
    small, large = lerp(a, b, depth), lerp(c, d, depth)
    return lerp(small, large, size), lerp(b - a, d - c, size), large - small


@kernel
def _cloud_places(optics: CloudOptics, cloud: Cloud, depths: Floats) -> tuple[Place, Place]:
    radii = optics.radius[cloud.phase]
    return place_on(log_position(radii, cloud.radius), len(radii)), place_on(
        log_position(depths, cloud.depth), len(depths)
    )


@kernel
def _flux(optics: CloudOptics, table: Floats, band: int, cloud: Cloud, zenith: Place, without_cloud: float) -> float:
    size, depth = _cloud_places(optics, cloud, optics.depth)
    corners = flux_corners(table, Node(int(cloud.phase), band, size.cell, depth.cell), zenith)
    value = bilinear_with_slopes(corners, size.share, depth.share)[0]
    return lerp(without_cloud, value, min(cloud.depth / optics.depth[0], 1.0))


@kernel
def albedo(optics: CloudOptics, band: int, cloud: Cloud, zenith: Place) -> float:
    """The share of a beam sent back; equally, of even light from above that is sent along that beam."""
    return _flux(optics, optics.albedo, band, cloud, zenith, 0.0)


@kernel
def transmission(optics: CloudOptics, band: int, cloud: Cloud, zenith: Place) -> float:
    return _flux(optics, optics.transmission, band, cloud, zenith, 1.0)


@kernel
def spherical_albedo(optics: CloudOptics, band: int, cloud: Cloud) -> float:
    (row, by_size), (column, by_depth) = _cloud_places(optics, cloud, optics.depth)
    table, thinness = optics.spherical_albedo[cloud.phase, band], min(cloud.depth / float(optics.depth[0]), 1.0)
    corners = table[row, column], table[row, column + 1], table[row + 1, column], table[row + 1, column + 1]
    return thinness * bilinear_with_slopes(corners, by_size, by_depth)[0]


@kernel
def phase_function(optics: CloudOptics, phase: int, band: int, size: int, scattering: Place) -> float:
    table, degree = optics.phase_function, scattering.cell
    return lerp(
        pick(table, (phase, band, size, degree)), pick(table, (phase, band, size, degree + 1)), scattering.share
    )


@kernel
def _weight(place: Place, node: int) -> float:
    """That of a cell's first node, 0, or of its second."""
    return place.share if node else 1.0 - place.share


@kernel
def single_scattering(
    optics: CloudOptics, phase: int, band: int, size: int, angles: SunView, turned: float
) -> SingleScattering:
    """That of one size, whose phase function is `turned`.

    Light scattered into the forward peak counts as not scattered (Nakajima and Tanaka's correction).
    """
    scattered = pick(optics.single_scattering_albedo, (phase, band, size))
    kept = float(np.float32(1.0) - scattered * pick(optics.moments, (phase, band, size, optics.moments.shape[3] - 1)))
    paths, spread = 1.0 / angles.cos_sun + 1.0 / angles.cos_view, 0.25 / (angles.cos_sun + angles.cos_view)
    return SingleScattering(
        scattered / kept * turned * spread, kept * pick(optics.extinction, (phase, band, size)) * paths
    )


@kernel
def node_reflectance(optics: CloudOptics, node: Node, place: TableAngles, once: SingleScattering) -> float:
    """Reflectance over a black surface: smooth multiple scattering from the table, plus exact single scattering."""
    (phase, band, size, depth), (sun, sensor, azimuth, _) = node, place
    single = once.of_thick_cloud * (1.0 - math.exp(-once.dimming * pick(optics.reflectance_depth, (depth,))))
    smooth = 0.0
    for corner in range(8):
        lower, slanter, round_ = corner >> 2, corner >> 1 & 1, corner & 1
        weight = _weight(sun, lower) * _weight(sensor, slanter) * _weight(azimuth, round_)
        at = phase, band, sun.cell + lower, sensor.cell + slanter, azimuth.cell + round_, size, depth
        smooth += weight * pick(optics.multiple_scattering, at)
    return smooth + single


@kernel
def reflectance(optics: CloudOptics, band: int, cloud: Cloud, angles: SunView, place: TableAngles) -> float:
    (size, depth), total = _cloud_places(optics, cloud, optics.reflectance_depth), 0.0
    for corner in range(4):
        larger, thicker = corner // 2, corner % 2
        node = Node(int(cloud.phase), band, size.cell + larger, depth.cell + thicker)
        turned = phase_function(optics, node.phase, band, node.size, place.scattering)
        weight = (1.0 - abs(size.share - larger)) * (1.0 - abs(depth.share - thicker))
        once = single_scattering(optics, node.phase, band, node.size, angles, turned)
        total += weight * node_reflectance(optics, node, place, once)
    return total * min(cloud.depth / float(optics.reflectance_depth[0]), 1.0)


def absorption_ratio(optics: CloudOptics, wavelength: float, reference: float) -> Floats:
    """Beta by phase and size: the ratio of scaled extinctions, (1 - albedo x asymmetry) x extinction.

    It is the "theoretical" beta of Wolf et al. 2013, in the cloud type's slides "Physical Description".
    """
    scaled = (1 - optics.single_scattering_albedo * optics.moments[..., 1]) * optics.extinction
    own, other = nearest_bands(optics, wavelength, reference)
    return np.asarray(scaled[:, own] / scaled[:, other])
