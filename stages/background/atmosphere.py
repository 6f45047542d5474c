"""Profiles of temperature, height, transmittance and radiance for every pixel.

The clear-sky model runs only at the nodes of a fixed lattice of latitude, longitude and view path.
A pixel's column is the blend of the four nodes of the tetrahedron that holds it. The blend is
continuous, so no cell shows, and it depends on nothing but the pixel, so no cut shows either.
"""

import math
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compute.batches import SKIP, Batches, batch_pixels, sort_into_batches
from ..compute.kernel import (
    Floats,
    Integers,
    broadcast_like,
    cell_of,
    clamp,
    interpolate,
    kernel,
    known,
    lerp,
    missing_floats,
    unset_floats,
)
from ..compute.lanes import SHORT_ROW, Which, anywhere, each_run, known_shape, only, pick, where
from ..compute.numbering import number_keys
from ..compute.stage import stage
from ..physics.channels import THERMAL_BANDS, Channels
from ..physics.gas import GAS_TERMS, absorber_terms, emission_profiles, transmittance_profile
from .screening import Observations
from .weather import (
    ANCHOR_HEIGHT,
    ANCHOR_LEVEL,
    DRY_GAS_CONSTANT_OVER_GRAVITY,
    HUMIDITIES,
    LEVELS,
    PRESSURES,
    PROFILE_FIELDS,
    TEMPERATURES,
    Weather,
    sample,
)

# The rows of a column. The last four are the first of a run with one row a thermal band.
TEMPERATURE, HEIGHT, WATER_ABOVE = range(3)
TRANSMITTANCE, ABOVE, BLACK, DOWN = range(3, 3 + 4 * THERMAL_BANDS, THERMAL_BANDS)
COLUMN_FIELDS = DOWN + THERMAL_BANDS

LOG_PRESSURES = np.log(PRESSURES)
NODE_DEGREES, NODE_SECANT = 0.5, 0.25
LATITUDES, LONGITUDES, SECANTS = 361, 720, 21
_WAY = 1023  # parts of the way between two nodes: 50 m. One word then holds all that would take four gathers.
# A cube holds six tetrahedra: one for each order in which its three axes can be walked.
_WALKS = np.cumsum([[(0, 0, 0), *np.eye(3, dtype=int)[list(order)]] for order in permutations(range(3))], axis=1)


class Atmosphere(NamedTuple):
    """The air over a block: profiles at its lattice nodes, and each pixel's weights among them."""

    tetrahedron: NDArray[np.int32]  # a pixel's row in `corners`
    walked: NDArray[np.int32]  # how far it lies along each of the three steps from the first corner, in ten bits each
    corners: NDArray[np.int32]  # rows of `nodes`
    nodes: Floats  # node, field, level; see `blank_nodes`


class Column(NamedTuple):
    """The air over a pixel, or over several that share their nodes."""

    nodes: Floats
    corners: tuple[int, int, int, int]
    weights: tuple[float, float, float, float]


class Layer(NamedTuple):
    """Pixels that lie between the same two levels, where a look-up takes half the time."""

    column: Column
    upper: int
    share: float  # of the way down to the next level


@stage()
def model_atmosphere(observed: Observations, weather: Weather, channels: Channels) -> Atmosphere:
    """The clear-sky profiles at the lattice nodes that these pixels need."""
    lines, columns = observed.flags.shape
    keys, walked = np.empty((lines, columns), np.int32), np.empty((lines, columns), np.int32)
    _locate(observed, keys, walked)
    used, tetrahedron = number_keys(keys)
    _find_corners(used, corner_keys := np.empty((len(used), 4), np.int32))
    node_keys, corners = number_keys(corner_keys)

    nodes = blank_nodes(len(node_keys))
    _model_nodes(node_keys, weather, channels, unset_floats(PROFILE_FIELDS), unset_floats(GAS_TERMS, LEVELS), nodes)
    return Atmosphere(tetrahedron, walked, corners, nodes)


def blank_nodes(count: int) -> Floats:
    """Room for so many nodes. Rows go on past the last level to the end of a cache line, and so load twice as fast."""
    return missing_floats(count, COLUMN_FIELDS, SHORT_ROW)


@kernel
def _locate(observed: Observations, keys: Integers, walked: Integers) -> None:
    """Each pixel's tetrahedron, as a key, and its place in that."""
    for y, x in each_run(keys.shape):
        north = (observed.latitude[y, x] + 90.0) / NODE_DEGREES
        east = observed.longitude[y, x] / NODE_DEGREES
        slant = clamp((1.0 / observed.cos_view[y, x] - 1.0) / NODE_SECANT, 0.0, SECANTS - 1.0)
        row, column, path = cell_of(north, LATITUDES), math.floor(east), cell_of(slant, SECANTS)
        a, b, c = north - row, east - column, slant - path
        # The walk takes the axis with the largest remainder first.
        walk = where((a >= b) & (a >= c), 0 + (b < c), where(b >= c, 2 + (a < c), 4 + (a < b)))
        high, middle, low = max(max(a, b), c), max(min(a, b), min(max(a, b), c)), min(min(a, b), c)
        place = row * LONGITUDES + where(column < 0, column + LONGITUDES, column)
        keys[y, x] = where(known(slant), (place * SECANTS + path) * 6 + walk, 0)
        walked[y, x] = int(_WAY * high + 0.5) << 20 | int(_WAY * middle + 0.5) << 10 | int(_WAY * low + 0.5)


@kernel
def _find_corners(keys: Integers, out: Integers) -> None:
    """The keys of each tetrahedron's four nodes."""
    for index in range(len(keys)):
        cube, walk = divmod(keys[index], len(_WALKS))
        place, path = divmod(cube, SECANTS)
        row, column = divmod(place, LONGITUDES)
        for corner in range(4):
            north, east, slant = _WALKS[walk, corner, 0], _WALKS[walk, corner, 1], _WALKS[walk, corner, 2]
            place = (row + north) % LATITUDES * LONGITUDES + (column + east) % LONGITUDES
            out[index, corner] = place * SECANTS + path + slant


@kernel
def _model_nodes(
    keys: Integers, weather: Weather, channels: Channels, here: Floats, terms: Floats, nodes: Floats
) -> None:
    """Fill in each node from the weather at its place."""
    for index in range(len(keys)):
        place, path = divmod(keys[index], SECANTS)
        latitude, longitude = place // LONGITUDES * NODE_DEGREES - 90.0, place % LONGITUDES * NODE_DEGREES
        sample(weather.earlier.profiles, weather.later.profiles, weather.share_of_later, latitude, longitude, here)
        model_node(here, 1.0 + path * NODE_SECANT, channels, terms, nodes[index])


@kernel
def model_node(profiles: Floats, secant: float, channels: Channels, terms: Floats, node: Floats) -> None:
    """Fill in every row of one node from the weather's profiles, by physics/gas.py. `terms` is scratch."""
    temperature, humidity = profiles[TEMPERATURES:HUMIDITIES], profiles[HUMIDITIES:ANCHOR_HEIGHT]
    _integrate_column(temperature, humidity, profiles[ANCHOR_HEIGHT], node)
    absorber_terms(PRESSURES, temperature, humidity, secant, terms)
    for band in range(THERMAL_BANDS):
        through = node[TRANSMITTANCE + band][:LEVELS]
        transmittance_profile(terms, channels.thermal_gas[band], through)
        above, down, black = node[ABOVE + band], node[DOWN + band], node[BLACK + band]
        emission_profiles(channels.planck[band], temperature, through, above, down, black)


@kernel
def _integrate_column(temperature: Floats, humidity: Floats, anchor_height: float, node: Floats) -> None:
    """Heights by the hypsometric equation, and the water above each level in kg m-2."""
    height = water = 0.0
    for level in range(LEVELS):
        above = max(level - 1, 0)
        mixing_ratio = 0.5e-3 * (humidity[level] + humidity[above])
        virtual = 0.5 * (temperature[level] + temperature[above]) * (1.0 + 0.61 * mixing_ratio)
        height -= DRY_GAS_CONSTANT_OVER_GRAVITY * virtual * (LOG_PRESSURES[level] - LOG_PRESSURES[above])
        water += mixing_ratio * 100.0 * (PRESSURES[level] - PRESSURES[above]) / 9.81
        node[TEMPERATURE, level], node[HEIGHT, level], node[WATER_ABOVE, level] = (temperature[level], height, water)
    shift = anchor_height - node[HEIGHT, ANCHOR_LEVEL]
    for level in range(LEVELS):
        node[HEIGHT, level] += shift


@kernel
def column_in(atmosphere: Atmosphere, tetrahedron: int, y: int, x: int) -> Column:
    """The air over pixels that all lie in this tetrahedron."""
    corners, walked = atmosphere.corners, atmosphere.walked[y, x]
    high, middle, low = (walked >> 20) / _WAY, (walked >> 10 & _WAY) / _WAY, (walked & _WAY) / _WAY
    return Column(
        known_shape(atmosphere.nodes, (COLUMN_FIELDS, SHORT_ROW)),
        (corners[tetrahedron, 0], corners[tetrahedron, 1], corners[tetrahedron, 2], corners[tetrahedron, 3]),
        (1.0 - high, high - middle, middle - low, low),
    )


@kernel
def column_at(atmosphere: Atmosphere, y: int, x: int) -> Column:
    """The air over one pixel."""
    return column_in(atmosphere, atmosphere.tetrahedron[y, x], y, x)


@kernel
def part_of_run(atmosphere: Atmosphere, tetrahedron: int, y: int, run: int, chosen: Which) -> tuple[int, Column]:
    """The chosen pixels of a run that lie in one tetrahedron, and their air. For light work, this beats a batch."""
    x = only(run, chosen & (atmosphere.tetrahedron[y, run] == tetrahedron))
    return x, column_in(atmosphere, tetrahedron, y, x)


def gather_batches(atmosphere: Atmosphere, kinds: np.ndarray) -> Batches:
    """Batches of pixels that share their nodes and their kind, which is a small number or SKIP."""
    return sort_into_batches(atmosphere.tetrahedron, kinds)


def batches_where(atmosphere: Atmosphere, chosen: NDArray[np.bool_]) -> Batches:
    """Batches of the chosen pixels, all of one kind."""
    return gather_batches(atmosphere, chosen.view(np.int8) + SKIP)


@kernel
def open_batch(batches: Batches, atmosphere: Atmosphere, batch: int) -> tuple[int, int, Column]:
    """The lines and columns of a batch's pixels, and their air."""
    y, x = batch_pixels(batches, batch, atmosphere.walked.shape[1])
    return y, x, column_in(atmosphere, batches.group[batch], y, x)


@kernel
def on_level(column: Column, field: int, level: int) -> float:
    """A field on a whole level, blended from the four nodes."""
    nodes, (a, b, c, d), (wa, wb, wc, wd) = column
    return (
        wa * pick(nodes, (a, field, level))
        + wb * pick(nodes, (b, field, level))
        + wc * pick(nodes, (c, field, level))
        + wd * pick(nodes, (d, field, level))
    )


@kernel
def with_slope(column: Column, field: int, level: float) -> tuple[float, float]:
    """A field at a fractional level, and how much it grows a level down."""
    upper = cell_of(level, LEVELS)
    above = on_level(column, field, upper)
    slope = on_level(column, field, upper + 1) - above
    return above + (level - upper) * slope, slope


@kernel
def at_level(column: Column, field: int, level: float) -> float:
    """A field at a fractional level."""
    return with_slope(column, field, level)[0]


@kernel
def in_layer(layer: Layer, field: int) -> float:
    """As `at_level`."""
    return lerp(on_level(layer.column, field, layer.upper), on_level(layer.column, field, layer.upper + 1), layer.share)


@kernel
def level_of_height(column: Column, height: float) -> float:
    """The fractional level of a height above sea level, held within the profile."""
    upper = broadcast_like(LEVELS - 2.0, height)
    for level in range(LEVELS - 2, 0, -1):
        too_low = on_level(column, HEIGHT, level) < height
        if not anywhere(too_low):
            break
        upper -= too_low
    there, slope = with_slope(column, HEIGHT, upper)
    return upper + clamp((height - there) / slope, 0.0, 1.0)


@kernel
def level_of_pressure(pressure: float) -> float:
    """The fractional level of a pressure, linear in its logarithm."""
    upper = broadcast_like(0, pressure)
    for level in range(1, LEVELS - 1):
        upper += pressure > PRESSURES[level]
    above, below = pick(LOG_PRESSURES, (upper,)), pick(LOG_PRESSURES, (upper + 1,))
    return upper + clamp((math.log(pressure) - above) / (below - above), 0.0, 1.0)


@kernel
def pressure_of_level(level: float) -> float:
    return min(math.exp(interpolate(LOG_PRESSURES, level)), float(PRESSURES[LEVELS - 1]))
