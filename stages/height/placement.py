"""From the temperature at which a cloud radiates to the height of that level, and to the cloud's physical top.

Wolf et al. 2013, slides "Derivation of Cloud-top Pressure and Temperature" and "Low Level Inversions". There the true
top is not reported. Here it is the network's (phase/cloud_network.py), moved with what the retrieval then found.
"""

import math
from typing import NamedTuple

from ..background.atmosphere import HEIGHT, TEMPERATURE, Column, at_level, level_of_height, on_level, pressure_of_level
from ..background.weather import DRY_GAS_CONSTANT_OVER_GRAVITY, LAPSE_RATE, LEVELS, PRESSURES
from ..compute.kernel import broadcast_like, clamp, kernel, ramp
from ..compute.lanes import Which, where
from ..phase.cloud_network import CloudEstimates
from .forward_model import ITERATION, CloudEnvironment


class Placement(NamedTuple):
    inversions_below: float = 650.0  # hPa
    capped_within: float = 4.0  # K colder than the foot of an inversion
    marine_lapse_rate: float = 0.0071  # K/m from sea to stratocumulus top: typical of CLAVR-x's ocean table
    lowest_above_ground: float = 75.0  # m
    highest_overshoot: float = 4500.0  # m above the tropopause; a top of 162 K is some 28 K colder than it
    height_errors: tuple[float, float] = (50.0, 8000.0)  # m, the least and the greatest
    sheer: tuple[float, float] = (0.95, 0.6)  # emissivities over which the top of ice comes to follow the retrieval
    water_by_profile: float = 0.5  # with a forecast, the share of the way from the network's water top to the profile's
    farthest_profile: float = 800.0  # m; no more of that way counts, since the profile may lack an inversion
    water_top_gap: float = 80.0  # m from the level that radiates to the top
    hidden_inversion: float = 400.0  # m; a water top so far below the profile's answer lies under an inversion


PLACEMENT = Placement()
HIGHEST_TOP = 25000
_HIGHEST_FOOT = int((PLACEMENT.inversions_below >= PRESSURES).sum())
_NO_FOOT = -1


class RadiatingLevel(NamedTuple):
    temperature: float
    level: float
    height: float
    under_inversion: Which
    overshoots: Which


class PlacedTop(NamedTuple):
    temperature: float
    height: float
    pressure: float
    height_error: float
    pressure_error: float
    radiating_height: float
    radiating_pressure: float
    under_inversion: Which


@kernel
def radiating_level(
    environment: CloudEnvironment, temperature: float, level: float, ground: float, sea_temperature: float
) -> RadiatingLevel:
    """The height of a cloud at its temperature's `cloud_level`. `sea_temperature` is NaN but over open water."""
    column = environment.column
    height, floor = at_level(column, HEIGHT, level), at_level(column, HEIGHT, ground)
    overshoot = clamp(
        (at_level(column, TEMPERATURE, level) - temperature) / LAPSE_RATE, 0.0, PLACEMENT.highest_overshoot
    )
    height += where(level == environment.top, overshoot, 0.0)

    foot = inversion_foot(column, ground) if environment.from_below else broadcast_like(_NO_FOOT, ground)
    # Models blunt a capping inversion, so the cloud is colder than its foot and would be put far above it.
    coldest_capped = on_level(column, TEMPERATURE, max(foot, 0)) - PLACEMENT.capped_within
    capped = (level < foot) & (coldest_capped < temperature) & (temperature < sea_temperature)
    marine = floor + (sea_temperature - temperature) / PLACEMENT.marine_lapse_rate
    height = where(capped, min(height, max(marine, on_level(column, HEIGHT, max(foot, 0)))), height)
    height = max(height, floor + PLACEMENT.lowest_above_ground)
    return RadiatingLevel(
        temperature, level, height, capped | ((foot != _NO_FOOT) & (level >= foot - 1)), level == environment.top
    )


@kernel
def place_top(
    column: Column,
    ground: float,
    level: RadiatingLevel,
    emissivity: float,
    ice: Which,
    on_climatology: Which,
    network: CloudEstimates,
    y: int,
    x: int,
) -> PlacedTop:
    """The physical top of a cloud, with the level that radiates held inside the cloud.

    Sheer ice radiates from its whole depth, so where the retrieval moves that level, the top goes with it.
    """
    temperature, follows = level.temperature, where(ice, ramp(emissivity, *PLACEMENT.sheer), 0.0)
    change = follows * (temperature - network.radiating_temperature[y, x])
    top_temperature, height = network.top_temperature[y, x] + change, network.top_height[y, x] - change / LAPSE_RATE
    to_profile = clamp(
        level.height + PLACEMENT.water_top_gap - height, -PLACEMENT.farthest_profile, PLACEMENT.farthest_profile
    )
    height += where(ice | on_climatology, 0.0, PLACEMENT.water_by_profile * to_profile)
    # The network has met few overshooting tops, and none as cold as the coldest.
    height = where(ice & level.overshoots, max(height, level.height), height)
    top_temperature = clamp(
        where(ice, min(top_temperature, temperature), top_temperature), ITERATION.lowest[0], ITERATION.highest[0]
    )
    height = clamp(height, at_level(column, HEIGHT, ground) + PLACEMENT.lowest_above_ground, HIGHEST_TOP)
    radiating = min(max(level.height, network.base_height[y, x]), height)
    pressure, error = (
        pressure_of_level(level_of_height(column, height)),
        clamp(network.height_error[y, x], *PLACEMENT.height_errors),
    )
    return PlacedTop(
        top_temperature,
        height,
        pressure,
        error,
        pressure * error / (DRY_GAS_CONSTANT_OVER_GRAVITY * top_temperature),
        radiating,
        pressure
        * math.exp((height - radiating) / (DRY_GAS_CONSTANT_OVER_GRAVITY * 0.5 * (temperature + top_temperature))),
        level.under_inversion | (~ice & (level.height - height > PLACEMENT.hidden_inversion)),
    )


@kernel
def inversion_foot(column: Column, ground: float) -> int:
    """The lowest level above the ground with warmer air over it."""
    foot = broadcast_like(_NO_FOOT, ground)
    for level in range(_HIGHEST_FOOT, LEVELS):
        warmer_above = on_level(column, TEMPERATURE, level - 1) > on_level(column, TEMPERATURE, level)
        foot = where(warmer_above & (level <= ground), level, foot)
    return foot
