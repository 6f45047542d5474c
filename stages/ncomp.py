"""Optical depth and particle size at night, from 3.7, 11 and 12 um (NCOMP; Minnis and Heck).

For each particle model, the 11 um temperature gives an optical depth. The model that then best gives
the two temperature differences is the first guess, and an iteration moves on between the models.
Sizes and depths are handled as fractional places on the optics table's logarithmic axes.
"""

import math
from typing import NamedTuple

import numpy as np

from .atmosphere import BLACK, HEIGHT, at_level, blend_at, level_of_height, level_of_pressure
from .channels import T11, T12, T37
from .clear_sky import sunlight_37
from .cloud_optics import axis_step, flux_with_slopes, log_position, nearest_band, view_position
from .cloud_types import CloudType
from .emissivity import lower_cloud_level
from .gauss_newton import gauss_newton, overreach
from .kernel import Floats, clamp, each_pixel, kernel, lerp
from .matrices import (
    Matrix,
    Vector,
    add_scaled,
    apply,
    diagonal,
    difference,
    dot,
)
from .microphysics import (
    TWILIGHT_ZENITH,
    AirAbove,
    CloudyScene,
    Microphysics,
    NightMicrophysics,
    OpticsFlag,
    OpticsQuality,
    Retrieved,
    air_above,
    awaiting_retrieval,
    phase_of,
    record,
)
from .planck import Planck, brightness_temperature, radiance, radiance_per_kelvin
from .stage import stage
from .sunlight import sun_view
from .surface import is_open_water
from .weather import LAPSE_RATE

# Effective radii: the paper's seven for water, and nine that span our table for ice.
MODELS = np.array([2.0, 4.0, 6.0, 8.0, 12.0, 16.0, 32.0]), np.geomspace(5.0, 80.0, 9)
Models = tuple[np.ndarray, np.ndarray]  # their places on the size axis


class Tuning(NamedTuple):
    """Ours; the paper weighs the two differences alike and holds the cloud's temperature fixed."""

    model_error: Vector = (0.5, 0.6, 0.12)  # K: 11 um, 3.7 - 11 um, 11 - 12 um
    sea_error: Vector = (1.0, 0.5, 0.2)  # of the clear sky, as far as it shows through
    land_error: Vector = (3.0, 1.5, 0.6)
    climatology_factor: float = 1.7
    optics_error: float = 0.08  # of 3.7 - 11 um, which rests on the ratio of two absorptions
    noise_37: float = 0.0006  # radiance; 0.12 K at 270 K
    twilight_error: float = 0.3  # of the sunlight that a white cloud would reflect at 3.7 um
    least_temperature_error: float = 6.0  # K; the height stage takes thin water cloud for warmer and thicker
    usual_depth: float = 4.0
    log_depth_spread: float = 1.2
    usual_radius: tuple[float, float] = (11.0, 25.0)
    log_radius_spread: float = 0.5
    largest_step: Vector = (8.0, 3.0, 1.5)  # K, and places on the depth and size axes
    most_steps: int = 10
    converged_below: float = 0.1
    poor_fit: float = 11.3  # chi-squared
    weak_signal: float = 0.6  # error of the logarithm of depth
    least_transmission: float = 0.03  # less than this in every band, and depth is only a lower bound


TUNING = Tuning()
_LIFT = 2000.0  # m; the air above the cloud is known here too, for when the cloud's temperature moves


class _Band(NamedTuple):
    planck: Planck
    albedo: Floats  # size, depth, zenith
    transmission: Floats
    background: float
    air: AirAbove
    lifted_air: AirAbove


class _Pixel(NamedTuple):
    bands: tuple[_Band, _Band, _Band]  # 11, 3.7 and 12 um
    zenith: float  # the place of the view on the table's axis
    temperature: float
    measured: Vector  # BT11, BT3.7 - BT11, BT11 - BT12; NaN where a band is missing
    cloud_error: Vector
    background_error: Vector


@stage()
def retrieve_at_night(scene: CloudyScene) -> NightMicrophysics:
    found = awaiting_retrieval(scene, scene.observed.solar_zenith >= TWILIGHT_ZENITH)
    tables = np.array([nearest_band(scene.optics, wavelength) for wavelength in scene.channels.thermal_wavelength])
    water, ice = (
        np.interp(np.log(radii), np.log(axis), range(len(axis)))
        for radii, axis in zip(MODELS, scene.optics.radius, strict=True)
    )
    _retrieve(scene, tables, (water, ice), found)
    return NightMicrophysics(*found)


@kernel
def _retrieve(scene: CloudyScene, tables: np.ndarray, models: Models, out: Microphysics) -> None:
    bands = scene.observed.temperature
    for y, x in each_pixel(out.quality.shape):
        if out.quality[y, x] != OpticsQuality.NO_SOLUTION:
            continue
        has_37, has_12 = not math.isnan(bands[y, T37, x]), not math.isnan(bands[y, T12, x])
        # The opaque height of an untyped cloud already assumes the answer.
        if not (has_37 or has_12) or scene.type[y, x] == CloudType.UNKNOWN:
            out.quality[y, x] = OpticsQuality.BAND_MISSING
            continue
        flags = (
            OpticsFlag.USED_37.value * has_37
            | OpticsFlag.USED_12.value * has_12
            | OpticsFlag.LOW_SUN.value * (scene.observed.cos_sun[y, x] > 0.0)
        )
        record(scene, y, x, _solve(scene, _describe(scene, tables, y, x), models, y, x, flags), out)


@kernel
def _describe(scene: CloudyScene, tables: np.ndarray, y: int, x: int) -> _Pixel:
    nodes, blend, observed = scene.atmosphere.nodes, blend_at(scene.atmosphere, y, x), scene.observed
    level = level_of_pressure(scene.top_pressure[y, x])
    levels = level, level_of_height(nodes, blend, at_level(nodes, blend, HEIGHT, level) + _LIFT)
    window, shortwave = _band(scene, tables, y, x, T11, levels), _band(scene, tables, y, x, T37, levels)
    sunlight = 0.0
    if observed.cos_sun[y, x] > 0.0:  # twilight's sunlight is taken to come evenly from the sky
        sunlight = sunlight_37(sun_view(observed, y, x), shortwave.air.transmittance, scene.channels)
        planck, albedo, transmission, background, air, lifted = shortwave
        air, lifted = AirAbove(air[0], air[1], air[2] + sunlight), AirAbove(lifted[0], lifted[1], lifted[2] + sunlight)
        shortwave = _Band(planck, albedo, transmission, background, air, lifted)

    at_11, at_37 = float(observed.temperature[y, T11, x]), float(observed.temperature[y, T37, x])
    per_kelvin = radiance_per_kelvin(shortwave.planck, at_37, radiance(shortwave.planck, at_37))
    model = TUNING.model_error
    noise = (TUNING.noise_37 + TUNING.twilight_error * sunlight) / per_kelvin
    error_37 = math.sqrt(model[1] ** 2 + noise**2 + (TUNING.optics_error * (at_37 - at_11)) ** 2)
    known = is_open_water(scene.surface.kind[y, x]) and scene.type[y, x] != CloudType.MULTILAYER_ICE
    scale = TUNING.climatology_factor if scene.surface.on_climatology[y, x] else 1.0
    return _Pixel(
        (window, shortwave, _band(scene, tables, y, x, T12, levels)),
        view_position(scene.optics, observed.cos_view[y, x]),
        float(scene.top_temperature[y, x]),
        (at_11, at_37 - at_11, at_11 - observed.temperature[y, T12, x]),
        (model[0], error_37, model[2]),
        add_scaled((0.0, 0.0, 0.0), scale, TUNING.sea_error if known else TUNING.land_error),
    )


@kernel
def _band(scene: CloudyScene, tables: np.ndarray, y: int, x: int, band: int, levels: tuple[float, float]) -> _Band:
    nodes, blend, phase = scene.atmosphere.nodes, blend_at(scene.atmosphere, y, x), phase_of(scene, y, x)
    background = float(scene.clear.radiance[y, band, x])
    if scene.type[y, x] == CloudType.MULTILAYER_ICE:
        background = at_level(nodes, blend, BLACK + band, lower_cloud_level(scene.clear.surface_level[y, x]))
    return _Band(
        scene.channels.planck[band],
        scene.optics.albedo[phase, tables[band]],
        scene.optics.transmission[phase, tables[band]],
        background,
        air_above(nodes, blend, band, levels[0]),
        air_above(nodes, blend, band, levels[1]),
    )


@kernel
def _cloudy_radiance(
    band: _Band, view: float, depth: float, size: float, black: float, sky: float
) -> tuple[Vector, float]:
    """The radiance with its slopes by depth and size, and the effective emittance that scattering leaves."""
    passed, mirrored = (
        flux_with_slopes(band.transmission, size, depth, view),
        flux_with_slopes(band.albedo, size, depth, view),
    )
    total = add_scaled(add_scaled((black, 0.0, 0.0), band.background - black, passed), sky - black, mirrored)
    return total, 1.0 - passed[0] - mirrored[0]


@kernel
def _temperature(band: _Band, pixel: _Pixel, state: Vector) -> tuple[float, Vector]:
    """A band's brightness temperature, and its slopes by the state: cloud temperature, depth, size."""
    temperature, depth, size = state
    lift_per_kelvin = -1.0 / (LAPSE_RATE * _LIFT)
    lift = clamp((temperature - pixel.temperature) * lift_per_kelvin, -0.5, 1.5)
    through, emission = lerp(band.air[0], band.lifted_air[0], lift), lerp(band.air[1], band.lifted_air[1], lift)
    emitted, sky = radiance(band.planck, temperature), lerp(band.air[2], band.lifted_air[2], lift)
    black_per_kelvin = through * radiance_per_kelvin(band.planck, temperature, emitted) + lift_per_kelvin * (
        band.lifted_air[1] - band.air[1] + (band.lifted_air[0] - band.air[0]) * emitted
    )
    (total, by_depth, by_size), emittance = _cloudy_radiance(
        band, pixel.zenith, depth, size, emission + through * emitted, sky
    )
    kelvin = brightness_temperature(band.planck, total)
    per_radiance = 1.0 / radiance_per_kelvin(band.planck, kelvin, total)
    return kelvin, (per_radiance * emittance * black_per_kelvin, per_radiance * by_depth, per_radiance * by_size)


@kernel
def _misfit(pixel: _Pixel, state: Vector) -> tuple[Vector, Matrix]:
    at_11, slopes_11 = _temperature(pixel.bands[0], pixel, state)
    at_37, slopes_37 = _temperature(pixel.bands[1], pixel, state)
    at_12, slopes_12 = _temperature(pixel.bands[2], pixel, state)
    a, b, c = difference(pixel.measured, (at_11, at_37 - at_11, at_11 - at_12))
    misfit = a, 0.0 if math.isnan(b) else b, 0.0 if math.isnan(c) else c
    return misfit, (slopes_11, difference(slopes_37, slopes_11), difference(slopes_11, slopes_12))


@kernel
def _weights(pixel: _Pixel, state: Vector) -> Vector:
    passed = flux_with_slopes(pixel.bands[0].transmission, state[2], state[1], pixel.zenith)[0]
    cloud, background, measured = pixel.cloud_error, pixel.background_error, pixel.measured
    shows = passed * passed
    return (
        1.0 / (cloud[0] ** 2 + shows * background[0] ** 2),
        0.0 if math.isnan(measured[1]) else 1.0 / (cloud[1] ** 2 + shows * background[1] ** 2),
        0.0 if math.isnan(measured[2]) else 1.0 / (cloud[2] ** 2 + shows * background[2] ** 2),
    )


@kernel
def _black_and_seen(band: _Band, cloud_temperature: float, measured: float) -> Vector:
    """A black cloud's radiance, the measured one, and the kelvins in a unit of radiance there."""
    black, seen = (
        band.air.emission + band.air.transmittance * radiance(band.planck, cloud_temperature),
        radiance(band.planck, measured),
    )
    return black, seen, 1.0 / radiance_per_kelvin(band.planck, measured, seen)


@kernel
def _excess(band: _Band, zenith: float, fixed: Vector, depth: float, size: float) -> tuple[float, float]:
    """About how many kelvins warmer than measured a model is, and the slope of that by depth."""
    black, seen, kelvins = fixed
    total, slope, _ = _cloudy_radiance(band, zenith, depth, size, black, band.air.sky)[0]
    return kelvins * (total - seen), kelvins * slope


@kernel
def _best_model(pixel: _Pixel, sizes: np.ndarray, prior: Vector, size_precision: float) -> Vector:
    """The search stops a little past the usual depth, since a start in opaque cloud has no slope to follow."""
    (window, shortwave, split), (at_11, difference_37, difference_12) = pixel.bands, pixel.measured
    fixed_11 = _black_and_seen(window, pixel.temperature, at_11)
    fixed_37 = _black_and_seen(shortwave, pixel.temperature, at_11 + difference_37)
    fixed_12 = _black_and_seen(split, pixel.temperature, at_11 - difference_12)
    _, weight_37, weight_12 = _weights(pixel, prior)
    depth, best, least, excess = prior[1], prior, np.inf, 0.0
    for size in sizes:
        for _ in range(8):
            excess, slope = _excess(window, pixel.zenith, fixed_11, depth, size)
            moved = clamp(depth - clamp(excess / slope, -4.0, 4.0), 0.0, prior[1] + 2.0) if slope else depth
            excess += slope * (moved - depth)
            settled, depth = abs(moved - depth) < 1.0, moved
            if settled:
                break
        error = size_precision * (size - prior[2]) ** 2
        if weight_37:
            error += weight_37 * (_excess(shortwave, pixel.zenith, fixed_37, depth, size)[0] - excess) ** 2
        if weight_12:
            error += weight_12 * (_excess(split, pixel.zenith, fixed_12, depth, size)[0] - excess) ** 2
        if error < least:
            best, least = (pixel.temperature, depth, size), error
    return best


@kernel
def _solve(scene: CloudyScene, pixel: _Pixel, models: Models, y: int, x: int, flags: int) -> Retrieved:
    phase, depths = phase_of(scene, y, x), scene.optics.depth
    radii = scene.optics.radius[phase]
    depth_step, size_step = axis_step(depths), axis_step(radii)
    prior = pixel.temperature, log_position(depths, TUNING.usual_depth), log_position(radii, TUNING.usual_radius[phase])
    prior_precision = (
        1.0 / max(scene.top_temperature_error[y, x], TUNING.least_temperature_error) ** 2,
        (depth_step / TUNING.log_depth_spread) ** 2,
        (size_step / TUNING.log_radius_spread) ** 2,
    )
    state = _best_model(pixel, models[phase], prior, prior_precision[2])

    covariance, cost = diagonal(prior_precision), 0.0
    for count in range(TUNING.most_steps):
        (misfit, jacobian), weight = _misfit(pixel, state), diagonal(_weights(pixel, state))
        to_prior = difference(prior, state)
        step, precision, covariance, cost = gauss_newton(misfit, jacobian, weight, to_prior, diagonal(prior_precision))
        a, b, c = add_scaled(state, 1.0 / (overreach(step, TUNING.largest_step) * max(1.0, 0.5 * count - 0.5)), step)
        moved = max(a, 160.0), clamp(b, 0.0, len(depths) - 1.0), clamp(c, 0.0, len(radii) - 1.0)
        taken, state = difference(moved, state), moved
        if dot(taken, apply(precision, taken)) < TUNING.converged_below:
            break

    depth, depth_error = _measurable_depth(pixel, state[1], state[2]), depth_step * math.sqrt(covariance[1][1])
    # The prior stops the search short of where the signal ends, so a dark cloud within its error of that counts too.
    deeper = min(state[1] + math.sqrt(covariance[1][1]), len(depths) - 1.0)
    dark = flux_with_slopes(pixel.bands[0].transmission, state[2], depth, pixel.zenith)[0] < TUNING.least_transmission
    lower_bound = depth < state[1] or (dark and _measurable_depth(pixel, deeper, state[2]) < deeper)
    flags |= OpticsFlag.POOR_FIT.value * (cost > TUNING.poor_fit) | OpticsFlag.WEAK_SIGNAL.value * (
        depth_error > TUNING.weak_signal
    )
    return Retrieved(
        depths[0] * math.exp(depth_step * depth),
        radii[0] * math.exp(size_step * state[2]),
        depth_error,
        size_step * math.sqrt(covariance[2][2]),
        lower_bound,
        flags,
    )


@kernel
def _measurable_depth(pixel: _Pixel, depth: float, size: float) -> float:
    """This depth, or the greatest through which the background still shows in some band."""
    band = pixel.bands[0 if math.isnan(pixel.measured[1]) else 1]
    while depth > 0.0 and flux_with_slopes(band.transmission, size, depth, pixel.zenith)[0] < TUNING.least_transmission:
        depth -= 0.25
    return max(depth, 0.0)
