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

from .channels import THERMAL_BANDS, Channels
from .gas import GAS_TERMS, absorber_terms, emission_profiles, transmittance_profile
from .kernel import Floats, Integers, clamp, each_pixel, interpolate, kernel, lerp
from .screening import Observations
from .stage import stage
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
# A cube holds six tetrahedra: one for each order in which its three axes can be walked.
_WALKS = np.cumsum([[(0, 0, 0), *np.eye(3, dtype=int)[list(order)]] for order in permutations(range(3))], axis=1)


class Atmosphere(NamedTuple):
    tetrahedron: NDArray[np.int32]  # a pixel's row in `corners`
    weights: Floats  # line, corner, column
    corners: NDArray[np.int32]  # rows of `nodes`
    nodes: Floats  # node, field, level


class Blend(NamedTuple):
    """One pixel's nodes and their weights."""

    nodes: tuple[int, int, int, int]
    weights: tuple[float, float, float, float]


@stage()
def model_atmosphere(observed: Observations, weather: Weather, channels: Channels) -> Atmosphere:
    lines, columns = observed.flags.shape
    keys, weights = np.zeros((lines, columns), np.int32), np.zeros((lines, 4, columns), np.float32)
    _locate(observed, keys, weights)

    # Neighbours mostly share a tetrahedron, so only the first of each run is sorted.
    starts = np.flatnonzero(np.diff(keys.ravel(), prepend=-1))
    used, run_rows = np.unique(keys.ravel()[starts], return_inverse=True)
    tetrahedron = np.repeat(run_rows.astype(np.int32), np.diff(starts, append=keys.size)).reshape(keys.shape)

    lattice = (LATITUDES, LONGITUDES, SECANTS)
    *origin, walk = np.unravel_index(used, (*lattice, len(_WALKS)))
    places = np.stack(origin, -1)[:, None] + _WALKS[walk]
    node_keys, corners = np.unique(np.ravel_multi_index(tuple(places.T), lattice, "wrap").T, return_inverse=True)

    nodes = np.empty((len(node_keys), COLUMN_FIELDS, LEVELS), np.float32)
    scratch = np.empty(PROFILE_FIELDS, np.float32), np.empty((GAS_TERMS, LEVELS), np.float32)
    _model_nodes(node_keys, weather, channels, *scratch, nodes)
    return Atmosphere(tetrahedron, weights, np.ascontiguousarray(corners.reshape(-1, 4), np.int32), nodes)


@kernel
def _locate(observed: Observations, keys: Integers, weights: Floats) -> None:
    for y, x in each_pixel(keys.shape):
        if math.isnan(observed.cos_view[y, x]):
            continue
        north = (observed.latitude[y, x] + 90.0) / NODE_DEGREES
        east = observed.longitude[y, x] / NODE_DEGREES
        slant = clamp((1.0 / observed.cos_view[y, x] - 1.0) / NODE_SECANT, 0.0, SECANTS - 1.0)
        row, column, path = min(int(north), LATITUDES - 2), math.floor(east), min(int(slant), SECANTS - 2)
        a, b, c = north - row, east - column, slant - path
        # The walk takes the axis with the largest remainder first.
        if a >= b and a >= c:
            walk = 0 if b >= c else 1
        elif b >= c:
            walk = 2 if a >= c else 3
        else:
            walk = 4 if a >= b else 5
        high, middle, low = max(a, b, c), max(min(a, b), min(max(a, b), c)), min(a, b, c)
        keys[y, x] = ((row * LONGITUDES + column % LONGITUDES) * SECANTS + path) * 6 + walk
        weights[y, 0, x], weights[y, 1, x] = 1.0 - high, high - middle
        weights[y, 2, x], weights[y, 3, x] = middle - low, low


@kernel
def _model_nodes(
    keys: Integers, weather: Weather, channels: Channels, here: Floats, terms: Floats, nodes: Floats
) -> None:
    temperature, humidity = here[TEMPERATURES:HUMIDITIES], here[HUMIDITIES:ANCHOR_HEIGHT]
    for index in range(len(keys)):
        place, path = divmod(keys[index], SECANTS)
        latitude, longitude = place // LONGITUDES * NODE_DEGREES - 90.0, place % LONGITUDES * NODE_DEGREES
        sample(weather.earlier.profiles, weather.later.profiles, weather.share_of_later, latitude, longitude, here)
        node = nodes[index]
        _integrate_column(temperature, humidity, here[ANCHOR_HEIGHT], node)
        absorber_terms(PRESSURES, temperature, humidity, 1.0 + path * NODE_SECANT, terms)
        for band in range(THERMAL_BANDS):
            through = node[TRANSMITTANCE + band]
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
def blend_at(atmosphere: Atmosphere, y: int, x: int) -> Blend:
    corners, row, weights = atmosphere.corners, atmosphere.tetrahedron[y, x], atmosphere.weights
    return Blend(
        (corners[row, 0], corners[row, 1], corners[row, 2], corners[row, 3]),
        (weights[y, 0, x], weights[y, 1, x], weights[y, 2, x], weights[y, 3, x]),
    )


@kernel
def on_level(nodes: Floats, blend: Blend, field: int, level: int) -> float:
    (a, b, c, d), (wa, wb, wc, wd) = blend
    row, place = np.uint64(field), np.uint64(level)  # unsigned indices skip the test for negative ones
    value: float = (
        wa * nodes[np.uint64(a), row, place]
        + wb * nodes[np.uint64(b), row, place]
        + wc * nodes[np.uint64(c), row, place]
        + wd * nodes[np.uint64(d), row, place]
    )
    return value


@kernel
def at_level(nodes: Floats, blend: Blend, field: int, level: float) -> float:
    """One value of a pixel's column, at a fractional level."""
    upper = max(min(int(level), LEVELS - 2), 0)
    return lerp(on_level(nodes, blend, field, upper), on_level(nodes, blend, field, upper + 1), level - upper)


@kernel
def blend_profile(nodes: Floats, blend: Blend, field: int, column: Floats) -> None:
    """Fill one row of a pixel's column."""
    for level in range(LEVELS):  # a constant count, so that the loop is vectorised whole
        column[np.uint64(field), np.uint64(level)] = on_level(nodes, blend, field, level)


def empty_column() -> Floats:
    return np.empty((COLUMN_FIELDS, LEVELS), np.float32)


@kernel
def level_of_height(nodes: Floats, blend: Blend, height: float) -> float:
    lower = on_level(nodes, blend, HEIGHT, LEVELS - 1)
    for level in range(LEVELS - 2, -1, -1):
        upper = on_level(nodes, blend, HEIGHT, level)
        if upper >= height:
            return level + min((upper - height) / (upper - lower), 1.0)
        lower = upper
    return 0.0


@kernel
def level_of_pressure(pressure: float) -> float:
    level = 0
    while level < LEVELS - 2 and PRESSURES[level + 1] < pressure:
        level += 1
    share = (math.log(pressure) - LOG_PRESSURES[level]) / (LOG_PRESSURES[level + 1] - LOG_PRESSURES[level])
    return level + clamp(share, 0.0, 1.0)


@kernel
def pressure_of_level(level: float) -> float:
    return math.exp(interpolate(LOG_PRESSURES, level))


@kernel
def level_of_value(profile: Floats, value: float, top: float, bottom: float, upward: bool) -> float:
    """Where a profile that falls with height has `value`, between two fractional levels.

    An inversion gives several answers. The search takes the first that it meets on its way up from
    the bottom or down from the top. With none, it takes the top or the profile's greatest value.
    """
    start, end, step = (bottom, top, -1) if upward else (top, bottom, 1)
    here = interpolate(profile, start)
    if value == here or (value < here and not upward):
        return start
    rising = value > here
    first = math.ceil(start) - 1 if upward else int(start) + 1
    stop = int(end) if upward else math.ceil(end)
    level, greatest, greatest_level = start, here, start
    while True:
        last = (stop - first) * step <= 0
        onward, there = (end, interpolate(profile, end)) if last else (float(first), float(profile[np.uint64(first)]))
        if there >= value if rising else there <= value:
            return lerp(level, onward, (value - here) / (there - here))
        if there > greatest:
            greatest, greatest_level = there, onward
        if last:
            return greatest_level if rising else top
        level, here, first = onward, there, first + step
