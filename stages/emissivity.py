"""Cloud emissivities and beta ratios under four assumptions about the cloud (Pavolonis 2010).

The cloud is put either at the tropopause or where it would be nearly opaque, and either over the
clear ground or over a black lower cloud.
"""

import math
from typing import NamedTuple

import numpy as np

from .atmosphere import (
    ABOVE,
    BLACK,
    TRANSMITTANCE,
    Atmosphere,
    at_level,
    blend_at,
    blend_profile,
    empty_column,
    level_of_pressure,
    level_of_value,
    pressure_of_level,
)
from .channels import T11, T12, T85, Channels
from .clear_sky import ClearSky
from .kernel import Floats, each_pixel, interpolate, kernel, missing_floats
from .mask import Mask, MaskBinary
from .planck import brightness_temperature, radiance
from .screening import Observations
from .stage import stage

OPAQUE_EMISSIVITY = 0.98
LOWER_CLOUD_SIGMA = 0.8  # pressure over surface pressure

Windows = tuple[float, float, float]  # at 8.5, 11 and 12 um


class Assumption(NamedTuple):
    emissivity: Floats  # at 11 um
    beta_85: Floats
    beta_12: Floats


class Signature(NamedTuple):
    """Missing where there is no cloud."""

    tropopause: Assumption
    opaque: Assumption
    multilayer_tropopause: Assumption
    multilayer_opaque: Assumption
    opaque_temperature: Floats


@stage()
def compute_signature(
    observed: Observations, mask: Mask, atmosphere: Atmosphere, clear: ClearSky, channels: Channels
) -> Signature:
    def assumption() -> Assumption:
        return Assumption(*(missing_floats(*mask.binary.shape) for _ in Assumption._fields))

    signature = Signature(assumption(), assumption(), assumption(), assumption(), missing_floats(*mask.binary.shape))
    _compute_signature(observed, mask, atmosphere, clear, channels, empty_column(), signature)
    return signature


@kernel
def effective_emissivity(observed: float, background: float, black_cloud: float) -> float:
    """How far the radiance has moved from the background toward a black cloud."""
    return (observed - background) / (black_cloud - background)


@kernel
def absorption_depth(emissivity: float) -> float:
    """Beta is the ratio of this in two bands."""
    return -math.log(1.0 - emissivity) if 0.0 < emissivity < 1.0 else np.nan


@kernel
def lower_cloud_level(surface_level: float) -> float:
    return level_of_pressure(LOWER_CLOUD_SIGMA * pressure_of_level(surface_level))


@kernel
def black_cloud(column: Floats, level: float) -> Windows:
    return (
        interpolate(column[BLACK + T85], level),
        interpolate(column[BLACK + T11], level),
        interpolate(column[BLACK + T12], level),
    )


@kernel
def _compute_signature(
    observed: Observations,
    mask: Mask,
    atmosphere: Atmosphere,
    clear: ClearSky,
    channels: Channels,
    column: Floats,
    out: Signature,
) -> None:
    planck, nodes = channels.planck, atmosphere.nodes
    for y, x in each_pixel(mask.binary.shape):
        if mask.binary[y, x] != MaskBinary.CLOUDY:
            continue
        blend = blend_at(atmosphere, y, x)
        for band in (T85, T11, T12):
            blend_profile(nodes, blend, BLACK + band, column)
        seen = (
            radiance(planck[T85], observed.temperature[y, T85, x]),
            radiance(planck[T11], observed.temperature[y, T11, x]),
            radiance(planck[T12], observed.temperature[y, T12, x]),
        )
        ground = (float(clear.radiance[y, T85, x]), float(clear.radiance[y, T11, x]), float(clear.radiance[y, T12, x]))
        top, bottom = float(clear.tropopause_level[y, x]), float(clear.surface_level[y, x])
        at_tropopause = black_cloud(column, top)
        _assume(seen, ground, at_tropopause, y, x, out.tropopause)
        level, level_11 = _opaque_levels(seen, ground, column, top, bottom)
        _assume(seen, ground, black_cloud(column, level), y, x, out.opaque)

        above, through = (
            at_level(nodes, blend, ABOVE + T11, level_11),
            at_level(nodes, blend, TRANSMITTANCE + T11, level_11),
        )
        out.opaque_temperature[y, x] = brightness_temperature(
            planck[T11], max((seen[1] - above) / through, 0.5 * seen[1])
        )

        lower_level = max(lower_cloud_level(bottom), top)
        lower = black_cloud(column, lower_level)
        if seen[1] < lower[1]:
            _assume(seen, lower, at_tropopause, y, x, out.multilayer_tropopause)
            level, _ = _opaque_levels(seen, lower, column, top, lower_level)
            _assume(seen, lower, black_cloud(column, level), y, x, out.multilayer_opaque)


@kernel
def _opaque_levels(
    seen: Windows, background: Windows, column: Floats, top: float, bottom: float
) -> tuple[float, float]:
    """Where the largest of the three emissivities is nearly 1, and where that at 11 um is."""
    highest = at_11 = bottom
    for index in range(3):
        black = background[index] + (seen[index] - background[index]) / OPAQUE_EMISSIVITY
        if not math.isnan(black):
            level = level_of_value(column[BLACK + T85 + index], black, top, bottom, False)
            highest = min(highest, level)
            at_11 = level if index == 1 else at_11
    return highest, at_11


@kernel
def _assume(seen: Windows, background: Windows, black: Windows, y: int, x: int, out: Assumption) -> None:
    emissivity = effective_emissivity(seen[1], background[1], black[1])
    depth = absorption_depth(emissivity)
    out.emissivity[y, x] = emissivity
    out.beta_85[y, x] = absorption_depth(effective_emissivity(seen[0], background[0], black[0])) / depth
    out.beta_12[y, x] = absorption_depth(effective_emissivity(seen[2], background[2], black[2])) / depth
