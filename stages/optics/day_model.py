"""What the sensor would see of a sunlit cloud, for DCOMP.

    seen = air + gain x R_cloud + T(sun) T(view) / (1 - ground x spherical albedo) x what lies below + emission

Each pixel has its own small table over depth and size, whose nodes are worked out only when the search comes by.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ..background.atmosphere import Column
from ..background.clear_sky import directional_factor, reflecting_ground, seen_from_space
from ..background.surface import SurfaceOptics, is_open_water
from ..compute.kernel import Floats, Integers, broadcast_like, kernel, known, lerp
from ..compute.lanes import Which, distinct, every_lane, least_of_lanes, pick, union_of_lanes, where
from ..physics.channels import REFLECTED_37, T37
from ..physics.cloud_optics import (
    CloudOptics,
    Corners,
    Node,
    Place,
    TableAngles,
    node_flux,
    node_reflectance,
    phase_function,
)
from ..physics.planck import radiance
from ..physics.sunlight import SEA_DIFFUSE_ALBEDO, TYPICAL_AEROSOL_DEPTH, SunView, unscattered_share
from .microphysics import CloudyScene, air_above


class SunlitCloudGeometry(NamedTuple):
    phase: int
    angles: SunView
    place: TableAngles
    depth_stride: int  # the fluxes have so many depths for each that reflectance has


class SunlitBand(NamedTuple):
    """What the sensor sees, as reflectance: air + gain x cloud + what comes through from below + emission."""

    table: int
    measured: float
    air: float
    gain: float
    below: float  # the air under the cloud
    ground_gain: float
    albedo: float
    glint: float  # NaN over land
    anisotropy: float
    emits: bool  # as 3.7 um does; otherwise the next three are 0
    clear_emission: float
    sky_emission: float
    black_emission: float


class PixelTable(NamedTuple):
    """What the sensor would see at each node of size and depth, for the pixels in the lanes and both bands."""

    seen: Floats  # band, size, depth
    phase_function: Floats  # band, size
    unscattered: Floats  # depth: the share of a glint that comes through
    filled: Integers  # size: a bit for each depth
    has_unscattered: Integers  # one number, with a bit for each depth


@kernel
def describe_band(
    scene: CloudyScene,
    ground: SurfaceOptics,
    glint: float,
    angles: SunView,
    column: Column,
    level: float,
    y: int,
    x: int,
    band: int,
    table: int,
) -> SunlitBand:
    """One band's measurement, and the terms of the forward model that do not depend on the cloud."""
    channels, water = scene.channels, is_open_water(scene.surface.kind[y, x])
    air, gain = seen_from_space(column, angles, channels, band, level, 0.0)
    all_air, ground_gain = seen_from_space(
        column, angles, channels, band, scene.clear.surface_level[y, x], TYPICAL_AEROSOL_DEPTH
    )
    albedo, glint, none = (
        reflecting_ground(ground, y, x, band, water),
        where(water, glint, np.nan),
        broadcast_like(0.0, air),
    )
    shape = directional_factor(scene.surface.kind[y, x], angles)
    if band != REFLECTED_37:
        measured = scene.observed.reflectance[y, band, x]
        return SunlitBand(
            table,
            measured,
            air,
            gain,
            max(all_air - air, 0.0),
            ground_gain,
            albedo,
            glint,
            shape,
            False,
            none,
            none,
            none,
        )
    planck, above, unit = channels.planck[T37], air_above(column, T37, level), 1.0 / gain
    black = above.emission + above.transmittance * radiance(planck, scene.radiating_temperature[y, x])
    measured, clear = radiance(planck, scene.observed.temperature[y, T37, x]), scene.clear.radiance[y, T37, x]
    emissions = unit * clear, unit * above.sky, unit * black
    return SunlitBand(
        table, unit * measured, none, none + 1.0, none, unit * ground_gain, albedo, glint, shape, True, *emissions
    )


@kernel
def _seen_at_node(
    optics: CloudOptics,
    geometry: SunlitCloudGeometry,
    band: SunlitBand,
    size: int,
    depth: int,
    turned: float,
    unscattered: float,
) -> float:
    """The forward model at one node of size and depth."""
    phase, angles, place, depth_stride = geometry
    fine = Node(phase, band.table, size, (depth + 1) * depth_stride - 1)
    down, up = node_flux(optics.transmission, fine, place.sun), node_flux(optics.transmission, fine, place.sensor)
    diffuse, direct = where(
        known(band.glint), (SEA_DIFFUSE_ALBEDO, band.glint), (0.0, band.albedo * (band.anisotropy - 1.0))
    )
    ground = band.albedo + lerp(diffuse, direct, unscattered)
    passed = (
        down * up / (1.0 - min(ground, 0.99) * pick(optics.spherical_albedo, (phase, band.table, size, fine.depth)))
    )
    own = node_reflectance(optics, Node(phase, band.table, size, depth), angles, place, turned)
    seen = band.air + band.gain * own + passed * (band.below + band.ground_gain * ground)
    if band.emits:
        mirrored = node_flux(optics.albedo, fine, place.sensor)
        seen += up * band.clear_emission + mirrored * band.sky_emission + (1.0 - up - mirrored) * band.black_emission
    return seen


@kernel
def _fill_row(
    optics: CloudOptics,
    geometry: SunlitCloudGeometry,
    bands: tuple[SunlitBand, SunlitBand],
    size: int,
    depths: int,
    own: PixelTable,
) -> None:
    """Work out the nodes of one size that have their bit in `depths`."""
    lanes, (bright, absorbed), (phase, _, place, _) = every_lane(), bands, geometry
    if not own.filled[size]:
        turned = broadcast_like((0.0, 0.0), place.scattering.share)
        for degree in distinct(place.scattering.cell, True):
            angle = Place(degree, place.scattering.share)
            found = (
                phase_function(optics, phase, bright.table, size, angle),
                phase_function(optics, phase, absorbed.table, size, angle),
            )
            turned = where(place.scattering.cell == degree, found, turned)
        own.phase_function[0, size, lanes], own.phase_function[1, size, lanes] = turned
    own.filled[size] |= depths
    while depths:
        depth, depths = trailing_zeros(depths), depths & depths - 1
        unscattered = own.unscattered[depth, lanes]
        first = _seen_at_node(optics, geometry, bright, size, depth, own.phase_function[0, size, lanes], unscattered)
        second = _seen_at_node(optics, geometry, absorbed, size, depth, own.phase_function[1, size, lanes], unscattered)
        own.seen[0, size, depth, lanes], own.seen[1, size, depth, lanes] = first, second


@kernel
def seen_at_corners(
    optics: CloudOptics,
    geometry: SunlitCloudGeometry,
    bands: tuple[SunlitBand, SunlitBand],
    size: int,
    depth: int,
    among: Which,
    own: PixelTable,
) -> tuple[Corners, Corners]:
    """What the sensor would see in each band at the four nodes around these pixels' places."""
    wanted = where(among, 3 << depth, 0)
    new = union_of_lanes(wanted) & ~own.has_unscattered[0]
    own.has_unscattered[0] |= new
    while new:
        column, new = trailing_zeros(new), new & new - 1
        own.unscattered[column, every_lane()] = unscattered_share(geometry.angles, optics.reflectance_depth[column])
    smallest, largest = (
        least_of_lanes(where(among, size, len(own.filled))),
        -least_of_lanes(where(among, -float(size), 0.0)),
    )
    for row in range(int(smallest), int(largest) + 2):
        lacking = union_of_lanes(where((size == row) | (size == row - 1), wanted, 0)) & ~own.filled[row]
        if lacking:
            _fill_row(optics, geometry, bands, row, lacking, own)

    seen = broadcast_like(((0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)), geometry.angles.cos_sun)
    for cell in distinct(size << 8 | depth, among):
        found = _corners(own.seen, 0, cell >> 8, cell & 255), _corners(own.seen, 1, cell >> 8, cell & 255)
        seen = where(size << 8 | depth == cell, found, seen)
    return seen


@kernel
def _corners(seen: Floats, band: int, size: int, depth: int) -> Corners:
    lanes = every_lane()
    small = float(seen[band, size, depth, lanes]), float(seen[band, size, depth + 1, lanes])
    return (
        small[0],
        small[1],
        float(seen[band, size + 1, depth, lanes]),
        float(seen[band, size + 1, depth + 1, lanes]),
    )
