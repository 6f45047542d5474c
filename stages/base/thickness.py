"""Cloud base: the network's, drawn toward the top less a thickness that goes by water path.

That thickness is Noh et al.'s (2017), as CLAVR-x has it. The network (phase/cloud_network.py) knows how deep such
clouds usually are, which is all that can be said where no water path is measured, as in a storm at night.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..background.atmosphere import (
    TEMPERATURE,
    WATER_ABOVE,
    Column,
    at_level,
    level_of_height,
    part_of_run,
    pressure_of_level,
)
from ..compute.kernel import Categories, Floats, cell_of, clamp, interpolate, kernel, known, lerp, ramp, unset_floats
from ..compute.lanes import anywhere, distinct, each_run, in_run, pick, where
from ..compute.stage import stage
from ..height.solver import Height
from ..height.variables import HEIGHT_STEP
from ..optics.microphysics import CloudyScene, DayMicrophysics, Microphysics, NightMicrophysics, OpticsQuality
from ..phase.cloud_network import CloudEstimates
from ..phase.cloud_types import CloudType

# For tops in 2 km bands from 0: the median water path in kg m-2, then the slope and intercept of
# thickness in km at or below it, and above it.
THICKNESS = np.array(
    [
        [0.071, 2.2581, 0.4056, 0.9970, 0.5170],
        [0.114, 6.1098, 0.6648, 0.9130, 1.3570],
        [0.110, 11.5574, 1.2253, 1.3792, 2.5866],
        [0.123, 14.5382, 1.7057, 1.6871, 3.6228],
        [0.131, 9.0986, 2.1425, 2.4595, 3.8696],
        [0.127, 13.5772, 1.8655, 4.8309, 3.5314],
        [0.115, 16.0793, 1.6497, 5.0517, 3.9861],
        [0.116, 14.6030, 2.0001, 6.0644, 4.0330],
        [0.099, 9.2658, 2.2964, 6.6043, 3.2644],
    ],
    np.float32,
).T.copy()
CIRRUS_EXTINCTION = np.array([0.13, 0.25, 0.39, 0.55, 0.67], np.float32)  # per km, at 190, 210 ... 270 K
THIN_CIRRUS_DEPTH = 1.0
MEASURED_SHARE = 0.3  # of the way from the network's base to that which the water path gives
THINNEST = 50.0  # m
DEEP_CONVECTION = (1.0, 1.2)  # kg m-2; over this span the base slides down to the condensation level
METRES_PER_KELVIN_OF_DEW_POINT = 125.0


class BaseQuality(IntEnum):
    """NOAA's codes, and one more. A base is never above its top, so 4 is never given."""

    STATISTICAL = 0
    NO_INPUT_OR_CLEAR = 1
    RAISED_TO_TERRAIN = 2
    OUT_OF_RANGE = 3
    ABOVE_TOP = 4
    EXTINCTION_METHOD = 5
    DEEP_CONVECTION = 6
    WATER_PATH_ASSUMED = 7


class Base(NamedTuple):
    height: Floats
    pressure: Floats
    quality: Categories


@stage()
def estimate_base(
    scene: CloudyScene, top: Height, network: CloudEstimates, day: DayMicrophysics, night: NightMicrophysics
) -> Base:
    """The base of the uppermost cloud."""
    shape = scene.type.shape
    base = Base._make([*unset_floats(2, *shape), np.empty(shape, np.int8)])
    _estimate_base(scene, top, network.base_height, day, night, base)
    return base


@kernel
def statistical_thickness(top: float, path: float) -> float:
    """Slope x water path + intercept, in m. It is blended between the bands' middles, so that they draw no lines."""
    place = clamp(top / 2000.0 - 0.5, 0.0, THICKNESS.shape[1] - 1.0)
    band = cell_of(place, THICKNESS.shape[1])
    return 1000.0 * lerp(_band_thickness(band, path), _band_thickness(band + 1, path), place - band)


@kernel
def _band_thickness(band: int, path: float) -> float:
    path = min(path, DEEP_CONVECTION[1])
    light = pick(THICKNESS, (1, band)) * path + pick(THICKNESS, (2, band))
    heavy = pick(THICKNESS, (3, band)) * path + pick(THICKNESS, (4, band))
    return where(path <= pick(THICKNESS, (0, band)), light, heavy)


@kernel
def condensation_height(column: Column, ground: float) -> float:
    """The lifting condensation level, in m above the ground: 125 m for each K above the dew point (Espy)."""
    pressure = pressure_of_level(ground)
    water = at_level(column, WATER_ABOVE, ground) - at_level(column, WATER_ABOVE, ground - 1.0)
    mixing_ratio = water * 9.81 / (100.0 * (pressure - pressure_of_level(ground - 1.0)))
    vapour = math.log(max(mixing_ratio, 1e-6) * pressure / (0.622 + mixing_ratio) / 6.112)
    dew_point = 273.15 + 243.12 * vapour / (17.62 - vapour)
    return METRES_PER_KELVIN_OF_DEW_POINT * max(at_level(column, TEMPERATURE, ground) - dew_point, 0.0)


@kernel
def _depth_and_path(day: Microphysics, night: Microphysics, y: int, x: int) -> tuple[float, float]:
    """The optical depth, and the water path in kg m-2. The night's has no use where it is only a lower bound."""

    def either(one: float, other: float) -> float:
        return where(known(one), one, other)

    path = either(day.liquid_path[y, x], day.ice_path[y, x])
    at_night = either(night.liquid_path[y, x], night.ice_path[y, x])
    path = either(path, where(night.quality[y, x] == OpticsQuality.LOWER_BOUND, np.nan, at_night))
    return either(day.depth[y, x], night.depth[y, x]), path / 1000.0


@kernel
def _estimate_base(
    scene: CloudyScene, tops: Height, priors: Floats, day: Microphysics, night: Microphysics, out: Base
) -> None:
    for y, x in each_run(priors.shape):
        top, prior, (depth, path) = tops.height[y, x], priors[y, x], _depth_and_path(day, night, y, x)
        chosen = in_run(x) & (scene.type[y, x] > 0) & known(top)
        thin = (scene.type[y, x] == CloudType.THIN_ICE) & (depth < THIN_CIRRUS_DEPTH)
        extinction = interpolate(CIRRUS_EXTINCTION, clamp((scene.radiating_temperature[y, x] - 190.0) / 20.0, 0.0, 4.0))
        base, quality = where(
            thin,
            (top - 1000.0 * depth / extinction, BaseQuality.EXTINCTION_METHOD),
            (top - statistical_thickness(top, path), BaseQuality.STATISTICAL),
        )
        base, quality = where(
            known(path), (lerp(prior, base, MEASURED_SHARE), quality), (prior, BaseQuality.WATER_PATH_ASSUMED)
        )
        base, level = min(min(base, top - THINNEST), tops.radiating_height[y, x]), top

        # Rounded up, or the product's rounding could take a base under the ground.
        ground, deep = HEIGHT_STEP * math.ceil(scene.surface.elevation[y, x] / HEIGHT_STEP), path > DEEP_CONVECTION[0]
        for tetrahedron in distinct(scene.atmosphere.tetrahedron[y, x], chosen):
            part, column = part_of_run(scene.atmosphere, tetrahedron, y, x, chosen)
            if anywhere(deep & in_run(part)):
                condensation = ground + condensation_height(column, scene.clear.surface_level[y, x])
                lowered = lerp(base, min(base, condensation), ramp(path, *DEEP_CONVECTION))
                base, quality = where(deep & in_run(part), (lowered, BaseQuality.DEEP_CONVECTION), (base, quality))
            raised = where(base < ground, min(ground, top), base)
            level = where(in_run(part), level_of_height(column, where(in_run(part), raised, -math.inf)), level)
        base, quality = where(base < ground, (min(ground, top), BaseQuality.RAISED_TO_TERRAIN), (base, quality))
        found = base, max(pressure_of_level(level), tops.pressure[y, x]), quality
        out.height[y, x], out.pressure[y, x], out.quality[y, x] = where(
            chosen, found, (np.nan, np.nan, BaseQuality.NO_INPUT_OR_CLEAR)
        )
