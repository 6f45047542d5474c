"""What the sensor would measure of clouds that have depth, in air that is given column by column.

A cloud is warmer inside than at its top, so each band sees the temperature of the depth that it reaches:

    radiance = transmission x below + albedo x sky + sum over slices of (gain in emittance) x black cloud there

The emittance down to each slice is that of a uniform cloud of that optical depth, from the optics table.
"""

import math
from typing import NamedTuple

import numpy as np

from ..background.atmosphere import (
    ABOVE,
    DOWN,
    TEMPERATURE,
    TRANSMITTANCE,
    Atmosphere,
    Column,
    at_level,
    blank_nodes,
    column_at,
    level_of_height,
    model_node,
)
from ..background.weather import LEVELS
from ..compute.kernel import Categories, Floats, each_pixel, kernel
from ..physics import cloud_optics as scattering
from ..physics.channels import Channels
from ..physics.cloud_optics import Cloud, CloudOptics, Place, nearest_band
from ..physics.gas import GAS_TERMS
from ..physics.planck import Planck, radiance

SLICES = 6
FINEST_SLICE = 0.5  # optical depth; slices are even in ln(1 + depth from the top / this)


class DeepClouds(NamedTuple):
    """By line, layer (lowest first) and column. A depth of 0 is no cloud."""

    phase: Categories
    depth: Floats
    radius: Floats
    top: Floats
    base: Floats
    shape: Floats  # optical depth from the top grows as distance to this power: over 1 for a fuzzy top
    warmer: Floats  # K above the profile, as under an inversion that is finer than its levels


def given_atmosphere(profiles: Floats, secants: Floats, which: np.ndarray, channels: Channels) -> Atmosphere:
    """The air of pixels that each lie in one of these columns, which are laid out as in `WeatherGrid.profiles`."""
    nodes = blank_nodes(len(profiles))
    _model_columns(profiles, secants, channels, np.empty((GAS_TERMS, LEVELS), np.float32), nodes)
    corners = np.arange(len(nodes), dtype=np.int32)[:, None].repeat(4, 1)
    return Atmosphere(which.astype(np.int32), np.zeros(which.shape, np.int32), corners, nodes)


@kernel
def _model_columns(profiles: Floats, secants: Floats, channels: Channels, terms: Floats, nodes: Floats) -> None:
    for index in range(len(nodes)):
        model_node(profiles[index], secants[index], channels, terms, nodes[index])


@kernel
def cover_with_clouds(
    upward: Floats,
    clouds: DeepClouds,
    air: Atmosphere,
    cos_view: Floats,
    channels: Channels,
    band: int,
    optics: CloudOptics,
) -> None:
    """Turn a thermal band's clear radiance, `upward`, into the overcast one."""
    table = nearest_band(optics, channels.thermal_wavelength[band])
    for y, x in each_pixel(upward.shape):
        column, view = column_at(air, y, x), scattering.view_place(optics, cos_view[y, x])
        for layer in range(clouds.depth.shape[1]):
            if clouds.depth[y, layer, x] > 0.0:
                own, passed = _layer_radiance(
                    clouds, (y, layer, x), column, view, channels.planck[band], band, optics, table
                )
                upward[y, x] = own + passed * upward[y, x]


@kernel
def _layer_radiance(
    clouds: DeepClouds,
    at: tuple[int, int, int],
    column: Column,
    view: Place,
    planck: Planck,
    band: int,
    optics: CloudOptics,
    table: int,
) -> tuple[float, float]:
    """What one layer emits and reflects to the sensor, and its transmission."""
    depth, top = float(clouds.depth[at]), float(clouds.top[at])
    step, total, emittance, passed, mirrored = math.log(1.0 + depth / FINEST_SLICE) / SLICES, 0.0, 0.0, 1.0, 0.0
    for number in range(SLICES):
        middle, foot = (
            FINEST_SLICE * math.expm1(step * (number + 0.5)),
            FINEST_SLICE * math.expm1(step * (number + 1)),
        )
        cloud = Cloud(clouds.phase[at], foot, float(clouds.radius[at]))
        passed, mirrored = (
            scattering.transmission(optics, table, cloud, view),
            scattering.albedo(optics, table, cloud, view),
        )
        level = level_of_height(column, top - (top - clouds.base[at]) * (middle / depth) ** (1.0 / clouds.shape[at]))
        emitted = radiance(planck, at_level(column, TEMPERATURE, level) + clouds.warmer[at])
        black = at_level(column, ABOVE + band, level) + at_level(column, TRANSMITTANCE + band, level) * emitted
        total, emittance = total + (1.0 - passed - mirrored - emittance) * black, 1.0 - passed - mirrored
    level = level_of_height(column, top)
    sky = at_level(column, ABOVE + band, level)
    sky += at_level(column, TRANSMITTANCE + band, level) * at_level(column, DOWN + band, level)
    return total + mirrored * sky, passed
