"""Optical depth and particle size at night, from 3.7, 11 and 12 um (NCOMP; Minnis and Heck).

For each particle model, the 11 um temperature gives an optical depth. The model that then best gives
the two temperature differences is the first guess, and an iteration moves on between the models.
Sizes and depths are handled as fractional places on the optics table's logarithmic axes.
"""

import math
from typing import NamedTuple

import numpy as np

from .atmosphere import BLACK, HEIGHT, TRANSMITTANCE, Column, at_level, level_of_height, level_of_pressure
from .batches import SKIP, Batches, gather_batches, open_batch
from .channels import T11, T12, T37
from .clear_sky import sunlight_37
from .cloud_optics import (
    Node,
    Place,
    axis_step,
    bilinear_with_slopes,
    flux_corners,
    from_cell,
    log_position,
    nearest_band,
    place_on,
    view_place,
)
from .cloud_types import CloudType
from .emissivity import lower_cloud_level
from .gauss_newton import gauss_newton, overreach
from .kernel import Floats, Integers, alike, clamp, kernel, known, lerp
from .lanes import Which, anywhere, distinct, each_run, where
from .matrices import (
    Matrix,
    Vector,
    add_scaled,
    apply,
    diagonal,
    difference,
    dot,
    scaled,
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
    blank_microphysics,
    phase_of,
    reason_for_no_value,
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


class _Tables(NamedTuple):
    transmission: Floats
    albedo: Floats
    phase: int
    view: Place


class _Band(NamedTuple):
    planck: Planck
    table: int
    background: float
    air: AirAbove
    lifted_air: AirAbove


class _Pixel(NamedTuple):
    bands: tuple[_Band, _Band, _Band]  # 11, 3.7 and 12 um
    tables: _Tables
    temperature: float
    measured: Vector  # BT11, BT3.7 - BT11, BT11 - BT12; NaN where a band is missing
    cloud_error: Vector
    background_error: Vector


@stage()
def retrieve_at_night(scene: CloudyScene) -> NightMicrophysics:
    found, kinds = blank_microphysics(scene.type.shape), np.empty(scene.type.shape, np.int32)
    _sort_out(scene, found.quality, kinds)
    tables = np.array([nearest_band(scene.optics, wavelength) for wavelength in scene.channels.thermal_wavelength])
    water, ice = (
        np.interp(np.log(radii), np.log(axis), range(len(axis)))
        for radii, axis in zip(MODELS, scene.optics.radius, strict=True)
    )
    _retrieve(gather_batches(scene.atmosphere, kinds), scene, tables, (water, ice), found)
    return NightMicrophysics(*found)


@kernel
def _sort_out(scene: CloudyScene, quality: Integers, kinds: Integers) -> None:
    """A batch shares its phase and its cell of the view angle."""
    observed = scene.observed
    for y, x in each_run(kinds.shape):
        # The opaque height of an untyped cloud already assumes the answer.
        has_bands = known(observed.temperature[y, T37, x]) | known(observed.temperature[y, T12, x])
        has_bands &= scene.type[y, x] != CloudType.UNKNOWN
        quality[y, x] = reason = reason_for_no_value(
            scene, y, x, observed.solar_zenith[y, x] >= TWILIGHT_ZENITH, has_bands
        )
        phase = phase_of(scene.type[y, x], scene.top_temperature[y, x])
        kind = 2 * view_place(scene.optics, observed.cos_view[y, x]).cell + phase
        kinds[y, x] = where(reason == OpticsQuality.NO_SOLUTION, kind, SKIP)


@kernel
def _retrieve(batches: Batches, scene: CloudyScene, bands: Integers, models: Models, out: Microphysics) -> None:
    optics = scene.optics
    for batch in range(len(batches.kind)):
        y, x, column = open_batch(batches, scene.atmosphere, batch)
        phase, cos_view = batches.kind[batch] % 2, scene.observed.cos_view[y, x]
        view = from_cell(view_place(optics, cos_view), batches.kind[batch] // 2)
        pixel = _describe(scene, _Tables(optics.transmission, optics.albedo, phase, view), bands, y, x, column)
        flags = (
            OpticsFlag.USED_37 * known(pixel.measured[1])
            | OpticsFlag.USED_12 * known(pixel.measured[2])
            | OpticsFlag.LOW_SUN * (scene.observed.cos_sun[y, x] > 0.0)
        )
        found = _solve(
            pixel, optics.depth, optics.radius[phase], models[phase], scene.top_temperature_error[y, x], flags
        )
        record(found, phase, scene.type[y, x], cos_view, y, x, out)


@kernel
def _describe(scene: CloudyScene, tables: _Tables, bands: Integers, y: int, x: int, column: Column) -> _Pixel:
    observed, level = scene.observed, level_of_pressure(scene.top_pressure[y, x])
    lifted_level = level_of_height(column, at_level(column, HEIGHT, level) + _LIFT)
    multilayer, lower_level = (
        scene.type[y, x] == CloudType.MULTILAYER_ICE,
        lower_cloud_level(scene.clear.surface_level[y, x]),
    )

    def described(band: int, sunlight: float) -> _Band:
        background = where(multilayer, at_level(column, BLACK + band, lower_level), scene.clear.radiance[y, band, x])
        air, lifted = air_above(column, band, level), air_above(column, band, lifted_level)
        air, lifted = AirAbove(air[0], air[1], air[2] + sunlight), AirAbove(lifted[0], lifted[1], lifted[2] + sunlight)
        return _Band(scene.channels.planck[band], bands[band], background, air, lifted)

    # Twilight's sunlight is taken to come evenly from the sky.
    sunlight = sunlight_37(sun_view(observed, y, x), at_level(column, TRANSMITTANCE + T37, level), scene.channels)
    sunlight = max(0.0, sunlight)
    at_11, at_37, planck = observed.temperature[y, T11, x], observed.temperature[y, T37, x], scene.channels.planck[T37]
    noise = (TUNING.noise_37 + TUNING.twilight_error * sunlight) / radiance_per_kelvin(
        planck, at_37, radiance(planck, at_37)
    )
    model = TUNING.model_error
    error_37 = math.sqrt(model[1] ** 2 + noise**2 + (TUNING.optics_error * (at_37 - at_11)) ** 2)
    behind = where(is_open_water(scene.surface.kind[y, x]) & ~multilayer, TUNING.sea_error, TUNING.land_error)
    scale = where(scene.surface.on_climatology[y, x], TUNING.climatology_factor, 1.0)
    return _Pixel(
        (described(T11, 0.0), described(T37, sunlight), described(T12, 0.0)),
        tables,
        scene.top_temperature[y, x],
        (at_11, at_37 - at_11, at_11 - observed.temperature[y, T12, x]),
        (model[0], error_37, model[2]),
        scaled(scale, behind),
    )


@kernel
def _fluxes(tables: _Tables, band: int, depth_position: float, size_position: float) -> tuple[Vector, Vector]:
    """Transmission and albedo, each with its slopes by depth and by size."""
    transmission, albedo, phase, view = tables
    size, depth = place_on(size_position, albedo.shape[3]), place_on(depth_position, albedo.shape[4])
    passed = mirrored = alike((0.0, 0.0, 0.0, 0.0), depth.share)
    for row in distinct(size.cell, True):
        first = Node(phase, band, row, depth.cell)
        corners = flux_corners(transmission, first, view), flux_corners(albedo, first, view)
        passed, mirrored = where(size.cell == row, corners, (passed, mirrored))
    return bilinear_with_slopes(passed, size.share, depth.share), bilinear_with_slopes(
        mirrored, size.share, depth.share
    )


@kernel
def _passed(pixel: _Pixel, band: int, depth: float, size: float) -> float:
    return _fluxes(pixel.tables, pixel.bands[band].table, depth, size)[0][0]


@kernel
def _cloudy_radiance(fluxes: tuple[Vector, Vector], background: float, black: float, sky: float) -> Vector:
    """With its slopes by depth and size."""
    return add_scaled(
        add_scaled(alike((black, 0.0, 0.0), black), background - black, fluxes[0]), sky - black, fluxes[1]
    )


@kernel
def _temperature(band: _Band, tables: _Tables, first_temperature: float, state: Vector) -> tuple[float, Vector, float]:
    """A band's brightness temperature, its slopes by cloud temperature, depth and size, and the transmission."""
    temperature, depth, size = state
    lift_per_kelvin = -1.0 / (LAPSE_RATE * _LIFT)
    lift = clamp((temperature - first_temperature) * lift_per_kelvin, -0.5, 1.5)
    through, emission = lerp(band.air[0], band.lifted_air[0], lift), lerp(band.air[1], band.lifted_air[1], lift)
    emitted, sky = radiance(band.planck, temperature), lerp(band.air[2], band.lifted_air[2], lift)
    black_per_kelvin = through * radiance_per_kelvin(band.planck, temperature, emitted) + lift_per_kelvin * (
        band.lifted_air[1] - band.air[1] + (band.lifted_air[0] - band.air[0]) * emitted
    )
    fluxes = _fluxes(tables, band.table, depth, size)
    total, by_depth, by_size = _cloudy_radiance(fluxes, band.background, emission + through * emitted, sky)
    kelvin, emittance = brightness_temperature(band.planck, total), 1.0 - fluxes[0][0] - fluxes[1][0]
    per_radiance = 1.0 / radiance_per_kelvin(band.planck, kelvin, total)
    slopes = per_radiance * emittance * black_per_kelvin, per_radiance * by_depth, per_radiance * by_size
    return kelvin, slopes, fluxes[0][0]


@kernel
def _misfit(pixel: _Pixel, state: Vector) -> tuple[Vector, Matrix, Vector]:
    """With the Jacobian and the weights."""
    at_11, slopes_11, passed = _temperature(pixel.bands[0], pixel.tables, pixel.temperature, state)
    at_37, slopes_37, _ = _temperature(pixel.bands[1], pixel.tables, pixel.temperature, state)
    at_12, slopes_12, _ = _temperature(pixel.bands[2], pixel.tables, pixel.temperature, state)
    a, b, c = difference(pixel.measured, (at_11, at_37 - at_11, at_11 - at_12))
    jacobian = slopes_11, difference(slopes_37, slopes_11), difference(slopes_11, slopes_12)
    return (a, where(known(b), b, 0.0), where(known(c), c, 0.0)), jacobian, _weights(pixel, passed)


@kernel
def _weights(pixel: _Pixel, passed: float) -> Vector:
    cloud, background, measured, shows = pixel.cloud_error, pixel.background_error, pixel.measured, passed * passed
    return (
        1.0 / (cloud[0] ** 2 + shows * background[0] ** 2),
        where(known(measured[1]), 1.0 / (cloud[1] ** 2 + shows * background[1] ** 2), 0.0),
        where(known(measured[2]), 1.0 / (cloud[2] ** 2 + shows * background[2] ** 2), 0.0),
    )


@kernel
def _black_and_seen(band: _Band, cloud_temperature: float, measured: float) -> Vector:
    """A black cloud's radiance, the measured one, and the kelvins in a unit of radiance there."""
    black = band.air.emission + band.air.transmittance * radiance(band.planck, cloud_temperature)
    seen = radiance(band.planck, measured)
    return black, seen, 1.0 / radiance_per_kelvin(band.planck, measured, seen)


@kernel
def _excess(band: _Band, tables: _Tables, fixed: Vector, depth: float, size: float) -> tuple[float, float]:
    """About how many kelvins warmer than measured a model is, and the slope of that by depth."""
    black, seen, kelvins = fixed
    total, slope, _ = _cloudy_radiance(_fluxes(tables, band.table, depth, size), band.background, black, band.air.sky)
    return kelvins * (total - seen), kelvins * slope


@kernel
def _best_model(pixel: _Pixel, sizes: np.ndarray, prior: Vector, size_precision: float) -> Vector:
    """The search stops a little past the usual depth, since a start in opaque cloud has no slope to follow."""
    (window, shortwave, split), (at_11, difference_37, difference_12) = pixel.bands, pixel.measured
    fixed_11 = _black_and_seen(window, pixel.temperature, at_11)
    fixed_37 = _black_and_seen(shortwave, pixel.temperature, at_11 + difference_37)
    fixed_12 = _black_and_seen(split, pixel.temperature, at_11 - difference_12)
    _, weight_37, weight_12 = _weights(pixel, _passed(pixel, 0, prior[1], prior[2]))
    depth, best, least, excess = prior[1], prior, alike(np.inf, at_11), at_11
    for model in sizes:
        size, settled = alike(model, at_11), alike(False, at_11)
        for _ in range(8):
            now, slope = _excess(window, pixel.tables, fixed_11, depth, size)
            moved = where(slope != 0.0, clamp(depth - clamp(now / slope, -4.0, 4.0), 0.0, prior[1] + 2.0), depth)
            onward = moved, now + slope * (moved - depth), abs(moved - depth) < 1.0
            depth, excess, settled = where(settled, (depth, excess, settled), onward)
            if not anywhere(~settled):
                break
        error = size_precision * (size - prior[2]) ** 2
        for weight, band, fixed in ((weight_37, shortwave, fixed_37), (weight_12, split, fixed_12)):
            error += where(
                weight > 0.0, weight * (_excess(band, pixel.tables, fixed, depth, size)[0] - excess) ** 2, 0.0
            )
        best, least = where(error < least, ((pixel.temperature, depth, size), error), (best, least))
    return best


@kernel
def _solve(
    pixel: _Pixel, depths: Floats, radii: Floats, sizes: np.ndarray, temperature_error: float, flags: int
) -> Retrieved:
    depth_step, size_step = axis_step(depths), axis_step(radii)
    usual = log_position(depths, TUNING.usual_depth), log_position(radii, TUNING.usual_radius[pixel.tables.phase])
    prior = alike((pixel.temperature, usual[0], usual[1]), pixel.temperature)
    prior_precision = (
        1.0 / max(temperature_error, TUNING.least_temperature_error) ** 2,
        (depth_step / TUNING.log_depth_spread) ** 2,
        (size_step / TUNING.log_radius_spread) ** 2,
    )
    state = _best_model(pixel, sizes, prior, prior_precision[2])

    (depth_variance, size_variance, cost), settled = prior, alike(False, temperature_error)
    for count in range(TUNING.most_steps):
        misfit, jacobian, weights = _misfit(pixel, state)
        update = gauss_newton(misfit, jacobian, diagonal(weights), difference(prior, state), diagonal(prior_precision))
        share = 1.0 / (overreach(update.step, TUNING.largest_step) * max(1.0, 0.5 * count - 0.5))
        a, b, c = add_scaled(state, share, update.step)
        moved = max(a, 160.0), clamp(b, 0.0, len(depths) - 1.0), clamp(c, 0.0, len(radii) - 1.0)
        taken, onward = difference(moved, state), (moved, update.covariance[1][1], update.covariance[2][2], update.cost)
        state, depth_variance, size_variance, cost = where(
            settled, (state, depth_variance, size_variance, cost), onward
        )
        settled |= dot(taken, apply(update.precision, taken)) < TUNING.converged_below
        if not anywhere(~settled):
            break

    depth, depth_error = _measurable_depth(pixel, state[1], state[2]), depth_step * math.sqrt(depth_variance)
    # The prior stops the search short of where the signal ends, so a dark cloud within its error of that counts too.
    deeper = min(state[1] + math.sqrt(depth_variance), len(depths) - 1.0)
    dark = _passed(pixel, 0, depth, state[2]) < TUNING.least_transmission
    lower_bound = (depth < state[1]) | (dark & _is_opaque(pixel, deeper, state[2]))
    flags |= OpticsFlag.POOR_FIT * (cost > TUNING.poor_fit) | OpticsFlag.WEAK_SIGNAL * (
        depth_error > TUNING.weak_signal
    )
    return Retrieved(
        depths[0] * math.exp(depth_step * depth),
        radii[0] * math.exp(size_step * state[2]),
        depth_error,
        size_step * math.sqrt(size_variance),
        lower_bound,
        flags,
    )


@kernel
def _is_opaque(pixel: _Pixel, depth: float, size: float) -> Which:
    """The background shows in no band."""
    passed, has_37 = _passed(pixel, 1, depth, size), known(pixel.measured[1])
    if anywhere(~has_37):
        passed = where(has_37, passed, _passed(pixel, 0, depth, size))
    return (depth > 0.0) & (passed < TUNING.least_transmission)


@kernel
def _measurable_depth(pixel: _Pixel, depth: float, size: float) -> float:
    """This depth, or the greatest that is not opaque."""
    while True:
        opaque = _is_opaque(pixel, depth, size)
        if not anywhere(opaque):
            return max(depth, 0.0)
        depth -= 0.25 * opaque
