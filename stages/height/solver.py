"""The height of each pixel in a batch: its surroundings and prior, the estimate, its quality, and its top."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..background.atmosphere import ABOVE, TRANSMITTANCE, Atmosphere, Column, at_level, open_batch
from ..background.screening import Observations
from ..background.surface import Surface, is_open_water
from ..background.texture import Texture, steady_differences
from ..compute.batches import Batches
from ..compute.kernel import MISSING, Categories, Floats, broadcast_like, clamp, kernel, known
from ..compute.lanes import where
from ..compute.matrices import Matrix
from ..mask.clear_reference import ClearReference
from ..phase.cloud_network import CloudEstimates
from ..phase.emissivity import black_cloud, effective_emissivity, lower_cloud_level, windows_of
from ..physics.channels import T11, Channels
from ..physics.cloud_optics import ICE, WATER
from ..physics.planck import radiance
from . import priors
from .forward_model import (
    ITERATION,
    BetaRelation,
    CloudEnvironment,
    Estimate,
    MeasurementAndPrior,
    cloud_level,
    estimate,
)
from .placement import place_top, radiating_level
from .priors import PRIORS

GOOD_SHARE_OF_PRIOR = 2 / 3  # of the prior's deviation in temperature
WORST_GOOD_COST = 11.3  # chi-squared for three measurements, at 99 %
GREATEST_COST = 1e6
ALWAYS_GOOD_DEVIATION = 5.0  # K
TEMPERATURE_ERRORS = (0.25, 60.0)  # K, the least and the greatest


class HeightQuality(IntEnum):
    GOOD = 0
    MARGINAL = 1
    NOT_CONVERGED = 2
    NO_RETRIEVAL = 3
    OPAQUE_FALLBACK = 4
    CLEAR = 5


class Inversion(IntEnum):
    NONE = 0
    UNDER_INVERSION = 1


class Layering(IntEnum):
    """Which forward model and prior a pixel takes. Pixels that share it are solved together."""

    WATER = 0
    ICE = 1
    ICE_OVER_WATER = 2
    UNKNOWN = 3


class Height(NamedTuple):
    """Of the physical top, unless named for the level that radiates."""

    temperature: Floats
    pressure: Floats
    height: Floats
    emissivity: Floats
    beta: Floats
    temperature_error: Floats
    pressure_error: Floats
    height_error: Floats
    cost: Floats
    radiating_height: Floats
    radiating_pressure: Floats
    radiating_temperature: Floats
    radiating_temperature_error: Floats
    quality: Categories
    inversion: Categories


class HeightInputs(NamedTuple):
    observed: Observations
    surface: Surface
    atmosphere: Atmosphere
    clear: ClearReference
    texture: Texture
    network: CloudEstimates
    type: Categories
    lines_to_centre: Categories
    columns_to_centre: Categories
    channels: Channels
    relations: tuple[BetaRelation, BetaRelation]


class NeighbourPriors(NamedTuple):
    """What the neighbours say about each pixel; missing where they say nothing."""

    centre_temperature: Floats
    centre_emissivity: Floats
    lower_level: Floats


@kernel
def solve(
    batches: Batches, inputs: HeightInputs, neighbours: NeighbourPriors, out: Height, water_level: Floats
) -> None:
    surface, network = inputs.surface, inputs.network
    for batch in range(len(batches.kind)):
        y, x, column = open_batch(batches, inputs.atmosphere, batch)
        layering = batches.kind[batch]
        environment, background_error = _environment(inputs, neighbours, y, x, column, layering)
        prior = priors.cloud_temperature(
            network.radiating_temperature[y, x],
            network.temperature_error[y, x],
            neighbours.centre_temperature[y, x],
            neighbours.centre_emissivity[y, x],
        )
        temperature = clamp(prior[0], ITERATION.lowest[0], ITERATION.highest[0])
        in_profile = cloud_level(environment, temperature)
        if layering == Layering.UNKNOWN:
            deviation = network.temperature_error[y, x]
            quality, emissivity = broadcast_like((HeightQuality.OPAQUE_FALLBACK, 1.0), temperature)
        else:
            given = _measurement_and_prior(inputs, y, x, environment, background_error, layering, prior, in_profile)
            found = estimate(environment, given, in_profile)
            temperature, emissivity, deviation = found.state[0], found.state[1], math.sqrt(found.covariance[0][0])
            in_profile, quality = found.level, _quality(found, deviation, given.prior_deviation[0])
            more = found.state[1], found.state[2], min(found.cost, GREATEST_COST)
            more = where(known(temperature + deviation), more, (np.nan, np.nan, np.nan))
            out.emissivity[y, x], out.beta[y, x], out.cost[y, x] = more

        solved = known(temperature + deviation)
        sea, ground = (
            where(is_open_water(surface.kind[y, x]), surface.skin_temperature[y, x], np.nan),
            inputs.clear.surface_level[y, x],
        )
        ice = where(layering == Layering.UNKNOWN, network.ice_log_odds[y, x] > 0.0, _has_ice(layering))
        level = radiating_level(environment, temperature, in_profile, ground, sea)
        top = place_top(column, ground, level, emissivity, ice, surface.on_climatology[y, x], network, y, x)
        unsolved = where(solved, 0.0, np.nan)
        out.temperature[y, x] = top.temperature + unsolved
        out.temperature_error[y, x] = clamp(network.temperature_error[y, x], *TEMPERATURE_ERRORS) + unsolved
        out.height[y, x], out.height_error[y, x] = top.height + unsolved, top.height_error + unsolved
        out.pressure[y, x], out.pressure_error[y, x] = top.pressure + unsolved, top.pressure_error + unsolved
        out.radiating_height[y, x], out.radiating_pressure[y, x] = (
            top.radiating_height + unsolved,
            top.radiating_pressure + unsolved,
        )
        out.radiating_temperature[y, x], out.radiating_temperature_error[y, x] = (
            temperature + unsolved,
            deviation + unsolved,
        )
        out.quality[y, x] = where(solved, quality, HeightQuality.NO_RETRIEVAL)
        out.inversion[y, x] = where(solved, top.under_inversion, MISSING)
        if layering == Layering.WATER:
            water_level[y, x] = level.level


@kernel
def _has_ice(layering: int) -> bool:
    return layering == Layering.ICE or layering == Layering.ICE_OVER_WATER


@kernel
def _environment(
    inputs: HeightInputs, neighbours: NeighbourPriors, y: int, x: int, column: Column, layering: int
) -> tuple[CloudEnvironment, Matrix]:
    """Where the cloud can be, what lies behind it, and how well that is known."""
    top, bottom = inputs.clear.tropopause_level[y, x], inputs.clear.surface_level[y, x]
    if layering == Layering.ICE_OVER_WATER:
        nearby = neighbours.lower_level[y, x]
        bottom = min(max(where(known(nearby), nearby, lower_cloud_level(bottom)), top + 1.0), bottom)
        background = black_cloud(column, bottom)
        error = priors.lower_cloud_error(
            where(known(nearby), PRIORS.seen_lower_cloud_deviation, PRIORS.unseen_lower_cloud_deviation)
        )
    else:
        background = windows_of(inputs.clear.radiance, y, x)
        error = priors.clear_sky_error(inputs.surface.kind[y, x], inputs.surface.on_climatology[y, x])
    relation = inputs.relations[ICE if _has_ice(layering) else WATER]
    return CloudEnvironment(
        column, top, bottom, not _has_ice(layering), background, relation, inputs.channels.planck
    ), error


@kernel
def _measurement_and_prior(
    inputs: HeightInputs,
    y: int,
    x: int,
    environment: CloudEnvironment,
    background_error: Matrix,
    layering: int,
    prior_temperature: priors.MeanAndDeviation,
    prior_level: float,
) -> MeasurementAndPrior:
    (at_85, window, at_12), (temperature, deviation) = windows_of(inputs.observed.temperature, y, x), prior_temperature
    emissivity, phase = (
        _emissivity_at(environment, temperature, prior_level, window),
        ICE if _has_ice(layering) else WATER,
    )
    split, third = steady_differences(inputs.texture, y, x, window - at_12, window - at_85)
    return MeasurementAndPrior(
        (window, split, third),
        priors.measurement_noise(inputs.texture, y, x, window, inputs.surface.on_climatology[y, x]),
        background_error,
        broadcast_like((temperature, emissivity, environment.relation.usual_beta), window),
        broadcast_like((deviation, PRIORS.emissivity_deviation[phase], PRIORS.beta_deviation[phase]), window),
    )


@kernel
def _emissivity_at(environment: CloudEnvironment, temperature: float, level: float, window: float) -> float:
    """The emissivity that a cloud at this temperature and level would need to give the 11 um measurement."""
    band = environment.planck[T11]
    black = at_level(environment.column, ABOVE + T11, level)
    black += at_level(environment.column, TRANSMITTANCE + T11, level) * radiance(band, temperature)
    emissivity = effective_emissivity(radiance(band, window), environment.background[1], black)
    return where(math.isfinite(emissivity), clamp(emissivity, 0.05, 0.99), 0.5)


@kernel
def _quality(found: Estimate, deviation: float, prior_deviation: float) -> HeightQuality:
    informed = deviation < max(GOOD_SHARE_OF_PRIOR * prior_deviation, ALWAYS_GOOD_DEVIATION)
    quality = where(informed & (found.cost < WORST_GOOD_COST), HeightQuality.GOOD, HeightQuality.MARGINAL)
    return where(found.converged, quality, HeightQuality.NOT_CONVERGED)
