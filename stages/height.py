"""Cloud-top temperature, pressure and height, by optimal estimation in two rounds (NOAA's ACHA).

Radiative centres are solved first. They then give the prior for the thinner pixels around them, and
the water clouds among them give the lower layer under multilayer pixels.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from . import height_priors as priors
from .atmosphere import (
    ABOVE,
    BLACK,
    HEIGHT,
    TEMPERATURE,
    TRANSMITTANCE,
    Atmosphere,
    blend_at,
    blend_profile,
    empty_column,
)
from .channels import T11, T12, T85, Channels
from .clear_sky import ClearSky
from .cloud_optics import ICE, WATER, CloudOptics
from .cloud_top import place_top
from .cloud_types import CloudType, is_ice, is_water
from .emissivity import Signature, black_cloud, effective_emissivity, lower_cloud_level
from .height_model import BetaRelation, Estimate, Problem, Situation, beta_relations, cloud_level, estimate
from .height_priors import PRIORS, Belief
from .kernel import (
    MISSING,
    Categories,
    Floats,
    clamp,
    each_pixel,
    interpolate,
    kernel,
    missing_categories,
    missing_floats,
)
from .matrices import Matrix
from .phase import Phase
from .planck import radiance
from .radiative_centre import Centre
from .screening import Observations
from .stage import Window, stage
from .surface import Surface, is_open_water
from .texture import Texture

LOWER_CLOUD_REACH = 48  # pixels each way
CENTRE_REACH = 10  # pixels; a farther centre says little about this cloud's height
GOOD_SHARE_OF_PRIOR = 2 / 3  # of the prior's deviation in temperature
WORST_GOOD_COST = 11.3  # chi-squared for three measurements, at 99 %
OPAQUE_FALLBACK_DEVIATION = (3.0, 15.0)  # K, for a warm cloud and for one that may be thin cirrus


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


class Height(NamedTuple):
    temperature: Floats
    pressure: Floats
    height: Floats
    emissivity: Floats
    beta: Floats
    temperature_error: Floats
    pressure_error: Floats
    height_error: Floats
    cost: Floats
    quality: Categories
    inversion: Categories


class Anchors(NamedTuple):
    """What solved centres pass to their neighbours; missing elsewhere."""

    temperature: Floats
    emissivity: Floats
    water_level: Floats  # only for water clouds


class FirstRound(NamedTuple):
    height: Height
    anchors: Anchors


class HeightInputs(NamedTuple):
    observed: Observations
    surface: Surface
    atmosphere: Atmosphere
    clear: ClearSky
    texture: Texture
    opaque_temperature: Floats
    tropopause_emissivity: Floats
    type: Categories
    lines_to_centre: Categories
    columns_to_centre: Categories
    channels: Channels
    relations: tuple[BetaRelation, BetaRelation]


class Hints(NamedTuple):
    """What the neighbours say about each pixel; missing where they say nothing."""

    centre_temperature: Floats
    centre_emissivity: Floats
    lower_level: Floats


@stage()
def gather_height_inputs(
    observed: Observations,
    surface: Surface,
    atmosphere: Atmosphere,
    clear: ClearSky,
    texture: Texture,
    signature: Signature,
    centre: Centre,
    phase: Phase,
    channels: Channels,
    optics: CloudOptics,
) -> HeightInputs:
    cloud = (
        signature.opaque_temperature,
        signature.tropopause.emissivity,
        phase.type,
        centre.lines_away,
        centre.columns_away,
    )
    return HeightInputs(
        observed, surface, atmosphere, clear, texture, *cloud, channels, beta_relations(optics, channels)
    )


@stage()
def solve_centres(inputs: HeightInputs) -> FirstRound:
    shape = inputs.type.shape
    quality = np.where(inputs.type == CloudType.CLEAR, HeightQuality.CLEAR, HeightQuality.NO_RETRIEVAL).astype(np.int8)
    floats = [missing_floats(*shape) for _ in Height._fields[:-2]]
    height = Height._make([*floats, quality, missing_categories(*shape)])
    centres = (
        (inputs.lines_to_centre == 0) & (inputs.columns_to_centre == 0) & (inputs.type != CloudType.MULTILAYER_ICE)
    )
    nothing, water_level = missing_floats(*shape), missing_floats(*shape)
    _solve(inputs, centres, Hints(nothing, nothing, nothing), empty_column(), height, water_level)
    solved = height.quality <= HeightQuality.MARGINAL
    return FirstRound(
        height, Anchors(*(np.where(solved, f, nothing) for f in (height.temperature, height.emissivity, water_level)))
    )


@stage()
def select_anchors(first: FirstRound) -> Anchors:
    return first.anchors


@stage(context=LOWER_CLOUD_REACH)
def solve_height(inputs: HeightInputs, first: FirstRound, around: Window[Anchors]) -> Height:
    height = first.height  # finished in place: no other stage reads the first round's
    hints = Hints(*(missing_floats(*inputs.type.shape) for _ in Hints._fields))
    _centre_hints(inputs, around.fields, around.context, hints)
    if (inputs.type == CloudType.MULTILAYER_ICE).any():
        hints = hints._replace(lower_level=box_mean(around.fields.water_level, around.context))
    waiting = (height.quality == HeightQuality.NO_RETRIEVAL) & (inputs.type != MISSING)
    _solve(inputs, waiting, hints, empty_column(), height, missing_floats(*inputs.type.shape))
    return height


def box_mean(levels: Floats, reach: int) -> Floats:
    """Of the values within `reach`. Summed as integers, so the result does not depend on where the window starts."""
    known, size = ~np.isnan(levels), 2 * reach + 1

    def box_sum(values: np.ndarray) -> np.ndarray:
        down = np.pad(values, ((1, 0), (0, 0))).cumsum(0, np.int32)
        across = np.pad(down[size:] - down[:-size], ((0, 0), (reach + 1, reach))).cumsum(1, np.int64)
        return np.asarray(across[:, size:] - across[:, :-size])

    with np.errstate(invalid="ignore"):
        return np.asarray(
            box_sum(np.where(known, 256 * levels, 0).astype(np.int32)) / (256 * box_sum(known)), np.float32
        )


@kernel
def _centre_hints(inputs: HeightInputs, anchors: Anchors, context: int, out: Hints) -> None:
    for y, x in each_pixel(inputs.type.shape):
        lines, columns = int(inputs.lines_to_centre[y, x]), int(inputs.columns_to_centre[y, x])
        if lines == MISSING or max(abs(lines), abs(columns)) > CENTRE_REACH:
            continue
        there = y + context + lines, x + columns
        if is_water(inputs.type[y, x]) != math.isnan(anchors.water_level[there]):
            out.centre_temperature[y, x], out.centre_emissivity[y, x] = (
                anchors.temperature[there],
                anchors.emissivity[there],
            )


@kernel
def _solve(
    inputs: HeightInputs, chosen: np.ndarray, hints: Hints, column: Floats, out: Height, water_level: Floats
) -> None:
    surface = inputs.surface
    for y, x in each_pixel(chosen.shape):
        if not chosen[y, x]:
            continue
        situation, background_error = _situation(inputs, hints, y, x, column)
        if inputs.type[y, x] == CloudType.UNKNOWN:
            temperature, deviation = _opaque_fallback(inputs, y, x)
            out.quality[y, x] = HeightQuality.OPAQUE_FALLBACK
        else:
            problem = _problem(inputs, hints, y, x, situation, background_error)
            found = estimate(situation, problem)
            temperature, deviation = found.state[0], math.sqrt(found.covariance[0][0])
            if math.isnan(temperature + deviation):
                continue
            out.emissivity[y, x], out.beta[y, x], out.cost[y, x] = found.state[1], found.state[2], found.cost
            out.quality[y, x] = _quality(found, deviation, problem.prior_deviation[0])

        together = math.sqrt(deviation**2 + PRIORS.profile_deviation[1 if surface.on_climatology[y, x] else 0] ** 2)
        sea = surface.skin_temperature[y, x] if is_open_water(surface.kind[y, x]) else np.nan
        top = place_top(situation, temperature, together, inputs.clear.surface_level[y, x], sea)
        out.temperature[y, x], out.temperature_error[y, x] = temperature, deviation
        out.height[y, x], out.height_error[y, x] = top.height, top.height_error
        out.pressure[y, x], out.pressure_error[y, x] = top.pressure, top.pressure_error
        out.inversion[y, x] = top.under_inversion
        if is_water(inputs.type[y, x]):
            water_level[y, x] = cloud_level(situation, temperature)


@kernel
def _situation(inputs: HeightInputs, hints: Hints, y: int, x: int, column: Floats) -> tuple[Situation, Matrix]:
    """The pixel's column, what lies behind its cloud, and how well that is known."""
    nodes, blend, clear, kind = (
        inputs.atmosphere.nodes,
        blend_at(inputs.atmosphere, y, x),
        inputs.clear,
        inputs.type[y, x],
    )
    blend_profile(nodes, blend, TEMPERATURE, column)
    blend_profile(nodes, blend, HEIGHT, column)
    for band in range(T85, T12 + 1):
        blend_profile(nodes, blend, TRANSMITTANCE + band, column)
        blend_profile(nodes, blend, ABOVE + band, column)
    top, bottom = float(clear.tropopause_level[y, x]), float(clear.surface_level[y, x])

    if kind == CloudType.MULTILAYER_ICE:
        seen = not math.isnan(hints.lower_level[y, x])
        bottom = clamp(hints.lower_level[y, x] if seen else lower_cloud_level(bottom), top + 1.0, bottom)
        for band in range(T85, T12 + 1):
            blend_profile(nodes, blend, BLACK + band, column)
        background = black_cloud(column, bottom)
        error = priors.lower_cloud_error(
            PRIORS.seen_lower_cloud_deviation if seen else PRIORS.unseen_lower_cloud_deviation
        )
    else:
        background = (
            float(clear.radiance[y, T85, x]),
            float(clear.radiance[y, T11, x]),
            float(clear.radiance[y, T12, x]),
        )
        error = priors.clear_sky_error(inputs.surface.kind[y, x], inputs.surface.on_climatology[y, x])
    relation = inputs.relations[ICE if is_ice(kind) else WATER]
    return Situation(column, top, bottom, not is_ice(kind), background, relation, inputs.channels.planck), error


@kernel
def _problem(
    inputs: HeightInputs, hints: Hints, y: int, x: int, situation: Situation, background_error: Matrix
) -> Problem:
    bands = inputs.observed.temperature
    window = float(bands[y, T11, x])
    temperature, deviation = _temperature_prior(inputs, hints, y, x, situation)
    if is_ice(inputs.type[y, x]):
        emissivity = _emissivity_at(situation, temperature, window), PRIORS.ice_emissivity_deviation
        beta_deviation = PRIORS.ice_beta_deviation
    else:
        emissivity, beta_deviation = (
            priors.water_emissivity(inputs.observed.cos_view[y, x]),
            PRIORS.water_beta_deviation,
        )
    return Problem(
        (window, window - bands[y, T12, x], window - bands[y, T85, x]),
        priors.measurement_noise(inputs.texture, y, x, inputs.surface.on_climatology[y, x]),
        background_error,
        (temperature, emissivity[0], situation.relation.usual_beta),
        (deviation, emissivity[1], beta_deviation),
    )


@kernel
def _temperature_prior(inputs: HeightInputs, hints: Hints, y: int, x: int, situation: Situation) -> Belief:
    opaque = float(inputs.opaque_temperature[y, x])
    temperature, deviation = opaque, PRIORS.water_temperature_deviation
    if is_ice(inputs.type[y, x]):
        tropopause = interpolate(situation.column[TEMPERATURE], situation.top)
        thickness = 0.0 if inputs.type[y, x] == CloudType.MULTILAYER_ICE else inputs.tropopause_emissivity[y, x]
        temperature, deviation = priors.ice_temperature(opaque, tropopause, thickness, inputs.observed.latitude[y, x])
    if math.isnan(hints.centre_temperature[y, x]):
        return temperature, deviation
    return hints.centre_temperature[y, x], min(
        deviation, PRIORS.from_centre_deviation + (1.0 - hints.centre_emissivity[y, x]) * deviation
    )


@kernel
def _emissivity_at(situation: Situation, temperature: float, window: float) -> float:
    """What a cloud at this temperature would need to give the 11 um measurement."""
    level, band = cloud_level(situation, temperature), situation.planck[T11]
    black = interpolate(situation.column[ABOVE + T11], level)
    black += interpolate(situation.column[TRANSMITTANCE + T11], level) * radiance(band, temperature)
    emissivity = effective_emissivity(radiance(band, window), situation.background[1], black)
    return clamp(emissivity, 0.05, 0.99) if math.isfinite(emissivity) else 0.5


@kernel
def _opaque_fallback(inputs: HeightInputs, y: int, x: int) -> Belief:
    """With one window there is no telling thin from thick. The error is widest where that matters most."""
    emissivity = inputs.tropopause_emissivity[y, x]
    doubt = 4.0 * emissivity * (1.0 - emissivity) if 0.0 < emissivity < 1.0 else 0.0
    least, most = OPAQUE_FALLBACK_DEVIATION
    return float(inputs.opaque_temperature[y, x]), least + doubt * (most - least)


@kernel
def _quality(found: Estimate, deviation: float, prior_deviation: float) -> HeightQuality:
    if not found.converged:
        return HeightQuality.NOT_CONVERGED
    informed = deviation < max(GOOD_SHARE_OF_PRIOR * prior_deviation, PRIORS.from_centre_deviation)
    return HeightQuality.GOOD if informed and found.cost < WORST_GOOD_COST else HeightQuality.MARGINAL
