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
from ..compute.kernel import Floats, Integers, broadcast_like, kernel, known, lane_scratch, lerp
from ..compute.lanes import (
    LANES,
    SHORT_ROW,
    Which,
    columns_of,
    distinct,
    each_run,
    every_lane,
    how_many,
    known_shape,
    least_of_lanes,
    pick,
    to_the_front,
    union_of_lanes,
    where,
)
from ..physics.channels import REFLECTED_37, T37
from ..physics.cloud_optics import (
    CloudOptics,
    Corners,
    Node,
    Place,
    SingleScattering,
    TableAngles,
    node_flux,
    node_reflectance,
    phase_function,
    single_scattering,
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

    seen: Floats  # node, band
    single: Floats  # size, band, part of SingleScattering
    unscattered: Floats  # depth: the share of a glint that comes through
    filled: Integers  # size: a bit for each depth
    has_unscattered: Integers  # one number, with a bit for each depth
    lacking: Integers  # the nodes to be worked out next; a node is size x SHORT_ROW + depth


def blank_pixel_table(optics: CloudOptics) -> PixelTable:
    sizes, depths = optics.radius.shape[1], len(optics.reflectance_depth)
    floats = lane_scratch(sizes * SHORT_ROW, 2), lane_scratch(sizes, 2, 2), lane_scratch(depths)
    return PixelTable(
        *floats, np.empty(sizes, np.int64), np.empty(1, np.int64), np.empty(sizes * depths + LANES, np.int32)
    )


@kernel
def empty_pixel_table(own: PixelTable) -> None:
    for size in range(len(own.filled)):
        own.filled[size] = 0
    own.has_unscattered[0] = 0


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
    once: SingleScattering,
    unscattered: float,
) -> float:
    """The forward model at one node of size and depth."""
    phase, _, place, depth_stride = geometry
    fine = Node(phase, band.table, size, (depth + 1) * depth_stride - 1)
    down, up = node_flux(optics.transmission, fine, place.sun), node_flux(optics.transmission, fine, place.sensor)
    diffuse, direct = where(
        known(band.glint), (SEA_DIFFUSE_ALBEDO, band.glint), (0.0, band.albedo * (band.anisotropy - 1.0))
    )
    ground = band.albedo + lerp(diffuse, direct, unscattered)
    passed = (
        down * up / (1.0 - min(ground, 0.99) * pick(optics.spherical_albedo, (phase, band.table, size, fine.depth)))
    )
    own = node_reflectance(optics, Node(phase, band.table, size, depth), place, once)
    seen = band.air + band.gain * own + passed * (band.below + band.ground_gain * ground)
    if band.emits:
        mirrored = node_flux(optics.albedo, fine, place.sensor)
        seen += up * band.clear_emission + mirrored * band.sky_emission + (1.0 - up - mirrored) * band.black_emission
    return seen


@kernel
def _begin_size(
    optics: CloudOptics, geometry: SunlitCloudGeometry, bands: tuple[SunlitBand, SunlitBand], size: int, own: PixelTable
) -> None:
    """Work out the single scattering of one size."""
    lanes, (bright, absorbed), (phase, angles, place, _) = every_lane(), bands, geometry
    turned = broadcast_like((0.0, 0.0), place.scattering.share)
    for degree in distinct(place.scattering.cell, True):
        angle = Place(degree, place.scattering.share)
        found = (
            phase_function(optics, phase, bright.table, size, angle),
            phase_function(optics, phase, absorbed.table, size, angle),
        )
        turned = where(place.scattering.cell == degree, found, turned)
    for index, table in enumerate((bright.table, absorbed.table)):
        once = single_scattering(optics, phase, table, size, angles, turned[index])
        own.single[size, index, 0, lanes], own.single[size, index, 1, lanes] = once


@kernel
def _list_lacking_nodes(
    optics: CloudOptics,
    geometry: SunlitCloudGeometry,
    bands: tuple[SunlitBand, SunlitBand],
    size: int,
    wanted: int,
    own: PixelTable,
) -> int:
    """Put the nodes that are still lacking in `own.lacking`, and count them. `wanted` has a bit for each depth."""
    smallest = least_of_lanes(where(wanted != 0, size, len(own.filled)))
    largest, count = -least_of_lanes(where(wanted != 0, -float(size), 0.0)), 0
    for row in range(int(smallest), int(largest) + 2):
        if not own.filled[row]:
            _begin_size(optics, geometry, bands, row, own)
        depths = union_of_lanes(where((size == row) | (size == row - 1), wanted, 0)) & ~own.filled[row]
        own.filled[row] |= depths
        for _, run in each_run((1, len(own.unscattered))):
            lacks = depths >> columns_of(run) & 1 != 0
            own.lacking[every_lane() + count] = to_the_front(row * SHORT_ROW + columns_of(run), lacks)
            count += how_many(lacks)
    return count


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
    wanted, lanes = where(among, 3 << depth, 0), every_lane()
    new = union_of_lanes(wanted) & ~own.has_unscattered[0]
    own.has_unscattered[0] |= new
    while new:
        column, new = trailing_zeros(new), new & new - 1
        own.unscattered[column, lanes] = unscattered_share(geometry.angles, optics.reflectance_depth[column])
    for index in range(_list_lacking_nodes(optics, geometry, bands, size, wanted, own)):
        node = int(pick(own.lacking, (index,)))
        row, column = divmod(node, SHORT_ROW)
        first, second = _single_scattering(own, row, 0), _single_scattering(own, row, 1)
        unscattered = own.unscattered[column, lanes]
        own.seen[node, 0, lanes], own.seen[node, 1, lanes] = (
            _seen_at_node(optics, geometry, bands[0], row, column, first, unscattered),
            _seen_at_node(optics, geometry, bands[1], row, column, second, unscattered),
        )

    seen = broadcast_like(((0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)), geometry.angles.cos_sun)
    for node in distinct(size * SHORT_ROW + depth, among):
        seen = where(size * SHORT_ROW + depth == node, (_corners(own, node, 0), _corners(own, node, 1)), seen)
    return seen


@kernel
def _single_scattering(own: PixelTable, size: int, band: int) -> SingleScattering:
    single, lanes = known_shape(own.single, (2, 2, LANES)), every_lane()
    return SingleScattering(float(single[size, band, 0, lanes]), float(single[size, band, 1, lanes]))


@kernel
def _corners(own: PixelTable, first: int, band: int) -> Corners:
    def at(node: int) -> float:
        return float(known_shape(own.seen, (2, LANES))[node, band, every_lane()])

    return at(first), at(first + 1), at(first + SHORT_ROW), at(first + SHORT_ROW + 1)
