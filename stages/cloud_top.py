"""From a cloud's temperature to its height and pressure."""

import math
from typing import NamedTuple

from .atmosphere import HEIGHT, TEMPERATURE, pressure_of_level
from .height_model import Situation, cloud_level
from .kernel import Floats, clamp, interpolate, kernel, lerp
from .weather import DRY_GAS_CONSTANT_OVER_GRAVITY, LAPSE_RATE, PRESSURES


class Placement(NamedTuple):
    inversions_below: float = 650.0  # hPa
    capped_within: float = 4.0  # K colder than the foot of an inversion
    marine_lapse_rate: float = 0.0071  # K/m from sea to stratocumulus top: typical of CLAVR-x's ocean table
    lowest_above_ground: float = 75.0  # m
    highest_overshoot: float = 2000.0  # m above the tropopause
    deepest_error: float = 8000.0  # m


PLACEMENT = Placement()


class Top(NamedTuple):
    height: float
    pressure: float
    height_error: float
    pressure_error: float
    under_inversion: bool


@kernel
def place_top(situation: Situation, temperature: float, deviation: float, ground: float, sea_temperature: float) -> Top:
    """`deviation` covers cloud and profile temperature together. `sea_temperature` is NaN but over open water."""
    profile, heights = situation.column[TEMPERATURE], situation.column[HEIGHT]
    level = cloud_level(situation, temperature)
    height, floor = interpolate(heights, level), interpolate(heights, ground)
    if level == situation.top:
        height += clamp((interpolate(profile, level) - temperature) / LAPSE_RATE, 0.0, PLACEMENT.highest_overshoot)

    foot = inversion_foot(profile, ground) if situation.from_below else -1
    under_inversion = foot >= 0 and level >= foot - 1
    if level < foot and profile[foot] - PLACEMENT.capped_within < temperature < sea_temperature:
        # Models blunt a capping inversion, so the cloud is colder than its foot and would be put far above it.
        height = min(height, max(floor + (sea_temperature - temperature) / PLACEMENT.marine_lapse_rate, heights[foot]))
        under_inversion = True
    height = max(height, floor + PLACEMENT.lowest_above_ground)

    # The depth of air whose temperature could pass for the cloud's, but no less than a usual lapse rate gives.
    colder = interpolate(heights, cloud_level(situation, temperature - deviation))
    warmer = interpolate(heights, cloud_level(situation, temperature + deviation))
    height_error = clamp(0.5 * abs(colder - warmer), deviation / LAPSE_RATE, PLACEMENT.deepest_error)
    pressure = pressure_of_level(_level_of_height(heights, height))
    return Top(
        height,
        pressure,
        height_error,
        pressure * height_error / (DRY_GAS_CONSTANT_OVER_GRAVITY * temperature),
        under_inversion,
    )


@kernel
def inversion_foot(profile: Floats, ground: float) -> int:
    """The lowest level above the ground with warmer air over it, or -1."""
    level = math.floor(ground)
    while PRESSURES[level] > PLACEMENT.inversions_below:
        if profile[level - 1] > profile[level]:
            return level
        level -= 1
    return -1


@kernel
def _level_of_height(heights: Floats, height: float) -> float:
    level = len(heights) - 2
    while level > 0 and heights[level] < height:
        level -= 1
    return lerp(level, level + 1.0, clamp((heights[level] - height) / (heights[level] - heights[level + 1]), 0.0, 1.0))
