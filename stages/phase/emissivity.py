"""Cloud emissivities and beta ratios under four assumptions about the cloud.

    emissivity = (observed - background) / (black cloud - background)
    beta = ln(1 - emissivity in a band) / ln(1 - emissivity at 11 um)

The cloud is put either at the tropopause or where it would be nearly opaque, and either over the clear ground or over
a black lower cloud. Wolf et al. 2013, the cloud type's slides "Physical Description", after Pavolonis (2010).
"""

import math
from typing import NamedTuple

import numpy as np

from ..background.atmosphere import (
    ABOVE,
    BLACK,
    HEIGHT,
    TEMPERATURE,
    TRANSMITTANCE,
    Atmosphere,
    Column,
    at_level,
    batches_where,
    level_of_pressure,
    open_batch,
    pressure_of_level,
)
from ..background.clear_sky import ClearSky
from ..background.profile_search import level_of_value
from ..background.screening import Observations
from ..compute.batches import Batches
from ..compute.kernel import Floats, kernel, known, missing_floats
from ..compute.lanes import anywhere, where
from ..compute.stage import stage
from ..mask.bayes import Mask, MaskBinary
from ..mask.correction import CorrectedBackground
from ..physics.channels import T11, T12, T37, T85, Channels
from ..physics.planck import brightness_temperature, radiance

OPAQUE_EMISSIVITY = 0.98
LOWER_CLOUD_SIGMA = 0.8  # pressure over surface pressure

Windows = tuple[float, float, float]  # at 8.5, 11 and 12 um


class EmissivityAndBetas(NamedTuple):
    """What follows from one assumption about a cloud's level and background."""

    emissivity: Floats  # at 11 um
    beta_85: Floats
    beta_12: Floats


class BetaRatios(NamedTuple):
    """Emissivity and betas under each of the four assumptions. They are missing where there is no cloud."""

    tropopause: EmissivityAndBetas
    opaque: EmissivityAndBetas
    multilayer_tropopause: EmissivityAndBetas
    multilayer_opaque: EmissivityAndBetas
    opaque_temperature: Floats
    tropopause_beta_37: Floats  # only in the dark
    opaque_level: Floats  # the highest where a black cloud would look like this one at 11 um
    opaque_height: Floats
    lowest_opaque_height: Floats  # under an inversion there are several
    tropopause_height: Floats
    tropopause_temperature: Floats
    ground_air_temperature: Floats


@stage()
def compute_signature(
    observed: Observations, mask: Mask, atmosphere: Atmosphere, background: CorrectedBackground, channels: Channels
) -> BetaRatios:
    """The emissivities and beta ratios of every cloudy pixel, and its temperature if it is opaque."""
    shape = mask.binary.shape
    assumptions = [EmissivityAndBetas(*fields) for fields in missing_floats(4, 3, *shape)]
    ratios = BetaRatios._make([*assumptions, *missing_floats(8, *shape)])
    cloudy = batches_where(atmosphere, mask.binary == MaskBinary.CLOUDY.value)
    _compute_beta_ratios(cloudy, observed, atmosphere, background.clear, channels, ratios)
    return ratios


@kernel
def effective_emissivity(observed: float, background: float, black_cloud: float) -> float:
    """How far the radiance has moved from the background toward a black cloud."""
    return (observed - background) / (black_cloud - background)


@kernel
def absorption_depth(emissivity: float) -> float:
    """-ln(1 - emissivity). Beta is the ratio of this in two bands."""
    return where((emissivity > 0.0) & (emissivity < 1.0), -math.log(1.0 - emissivity), np.nan)


@kernel
def lower_cloud_level(surface_level: float) -> float:
    return level_of_pressure(LOWER_CLOUD_SIGMA * pressure_of_level(surface_level))


@kernel
def black_cloud(column: Column, level: float) -> Windows:
    """The radiance at the sensor of a black cloud at this level, in the three windows."""
    return (
        at_level(column, BLACK + T85, level),
        at_level(column, BLACK + T11, level),
        at_level(column, BLACK + T12, level),
    )


@kernel
def windows_of(bands: Floats, y: int, x: int) -> Windows:
    return float(bands[y, T85, x]), float(bands[y, T11, x]), float(bands[y, T12, x])


@kernel
def _compute_beta_ratios(
    batches: Batches,
    observed: Observations,
    atmosphere: Atmosphere,
    clear: ClearSky,
    channels: Channels,
    out: BetaRatios,
) -> None:
    planck = channels.planck
    for batch in range(len(batches.kind)):
        y, x, column = open_batch(batches, atmosphere, batch)
        at_85, at_11, at_12 = windows_of(observed.temperature, y, x)
        seen = radiance(planck[T85], at_85), radiance(planck[T11], at_11), radiance(planck[T12], at_12)
        ground, top, bottom = windows_of(clear.radiance, y, x), clear.tropopause_level[y, x], clear.surface_level[y, x]
        at_tropopause = black_cloud(column, top)
        _store_betas(seen, ground, at_tropopause, y, x, out.tropopause)
        dark = observed.cos_sun[y, x] <= 0.0
        if anywhere(dark):
            at_37, black_37 = radiance(planck[T37], observed.temperature[y, T37, x]), at_level(column, BLACK + T37, top)
            depth_37 = absorption_depth(effective_emissivity(at_37, clear.radiance[y, T37, x], black_37))
            depth_11 = absorption_depth(effective_emissivity(seen[1], ground[1], at_tropopause[1]))
            out.tropopause_beta_37[y, x] = where(dark, depth_37 / depth_11, np.nan)
        level, level_11 = _opaque_levels(seen, ground, column, top, bottom)
        _store_betas(seen, ground, black_cloud(column, level), y, x, out.opaque)

        above, through = at_level(column, ABOVE + T11, level_11), at_level(column, TRANSMITTANCE + T11, level_11)
        out.opaque_temperature[y, x] = temperature = brightness_temperature(
            planck[T11], max((seen[1] - above) / through, 0.5 * seen[1])
        )

        lowest = level_of_value(column, TEMPERATURE, temperature, top, bottom, True)
        out.opaque_level[y, x], out.opaque_height[y, x] = level_11, at_level(column, HEIGHT, level_11)
        out.lowest_opaque_height[y, x] = at_level(column, HEIGHT, lowest)
        out.tropopause_height[y, x] = at_level(column, HEIGHT, top)
        out.tropopause_temperature[y, x] = at_level(column, TEMPERATURE, top)
        out.ground_air_temperature[y, x] = at_level(column, TEMPERATURE, bottom)

        lower_level = max(lower_cloud_level(bottom), top)
        lower = black_cloud(column, lower_level)
        if anywhere(seen[1] < lower[1]):
            lower = where(seen[1] < lower[1], lower, (np.nan, np.nan, np.nan))
            _store_betas(seen, lower, at_tropopause, y, x, out.multilayer_tropopause)
            level, _ = _opaque_levels(seen, lower, column, top, lower_level)
            _store_betas(seen, lower, black_cloud(column, level), y, x, out.multilayer_opaque)


@kernel
def _opaque_levels(
    seen: Windows, background: Windows, column: Column, top: float, bottom: float
) -> tuple[float, float]:
    """The levels where the largest of the three emissivities is nearly 1, and where that at 11 um is."""
    highest = at_11 = bottom
    for index in range(3):
        black = background[index] + (seen[index] - background[index]) / OPAQUE_EMISSIVITY
        level = where(known(black), level_of_value(column, BLACK + T85 + index, black, top, bottom, False), bottom)
        highest, at_11 = min(highest, level), level if index == 1 else at_11
    return highest, at_11


@kernel
def _store_betas(seen: Windows, background: Windows, black: Windows, y: int, x: int, out: EmissivityAndBetas) -> None:
    emissivity = effective_emissivity(seen[1], background[1], black[1])
    depth = absorption_depth(emissivity)
    out.emissivity[y, x] = emissivity
    out.beta_85[y, x] = absorption_depth(effective_emissivity(seen[0], background[0], black[0])) / depth
    out.beta_12[y, x] = absorption_depth(effective_emissivity(seen[2], background[2], black[2])) / depth
