"""Optical depth and particle size at night, from 3.7, 11 and 12 um (Wolf et al. 2013, "NCOMP Retrieval Strategy").

For each particle model, the 11 um temperature gives an optical depth. The model that then best gives
the two temperature differences is the first guess, and an iteration moves on between the models.
Sizes and depths are handled as fractional places on the optics table's logarithmic axes.
"""

import math
from typing import NamedTuple

import numpy as np

from ..background.atmosphere import (
    BLACK,
    HEIGHT,
    TRANSMITTANCE,
    Column,
    at_level,
    gather_batches,
    level_of_height,
    level_of_pressure,
    open_batch,
)
from ..background.clear_sky import sunlight_37
from ..background.screening import sun_view
from ..background.surface import is_open_water
from ..compute.batches import SKIP, Batches
from ..compute.gauss_newton import calmed, gauss_newton, overreach
from ..compute.kernel import Floats, Integers, broadcast_like, clamp, kernel, known
from ..compute.lanes import Which, anywhere, each_run, where
from ..compute.matrices import Matrix, Vector, add_scaled, apply, diagonal, difference, dot, scaled
from ..compute.stage import stage
from ..phase.cloud_types import CloudType
from ..phase.emissivity import lower_cloud_level
from ..phase.median_filter import Phase
from ..physics.channels import T11, T12, T37
from ..physics.cloud_optics import CloudOptics, axis_step, from_cell, log_position, nearest_bands, view_place
from ..physics.planck import Planck, in_kelvins, radiance, radiance_per_kelvin, three_radiances
from .microphysics import (
    TWILIGHT_ZENITH,
    AirAbove,
    CloudyScene,
    Microphysics,
    NightMicrophysics,
    OpticalSolution,
    OpticsFlag,
    OpticsQuality,
    air_above,
    blank_microphysics,
    doubt_aerosol,
    phase_of,
    reason_for_no_value,
    store_retrieval,
)
from .night_model import (
    LIFT,
    FluxTables,
    TableCell,
    ThermalBand,
    ThermalBands,
    black_and_seen,
    cell_around,
    cloud_fluxes,
    cloud_transmission,
    excess_over_measured,
    flux_rows,
    modelled_radiance,
    no_cell,
)

# Effective radii: the paper's seven for water, and nine that span our table for ice.
MODELS = np.array([2.0, 4.0, 6.0, 8.0, 12.0, 16.0, 32.0]), np.geomspace(5.0, 80.0, 9)
Models = tuple[np.ndarray, np.ndarray]  # their places on the size axis


class Tuning(NamedTuple):
    """Errors, priors and limits. They are ours: the paper weighs both differences alike and fixes the temperature."""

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


class _NightObservation(NamedTuple):
    bands: ThermalBands  # 11, 3.7 and 12 um
    tables: FluxTables
    temperature: float
    measured: Vector  # BT11, BT3.7 - BT11, BT11 - BT12; NaN where a band is missing
    cloud_error: Vector
    background_error: Vector


@stage()
def retrieve_at_night(scene: CloudyScene, phase: Phase) -> NightMicrophysics:
    """Optical depth, radius and water path of the cloudy pixels in twilight and at night."""
    quality, kinds = np.empty(scene.type.shape, np.int8), np.empty(scene.type.shape, np.int32)
    if not _choose_batch_kinds(scene, quality, kinds):
        return NightMicrophysics(*blank_microphysics(quality, to_fill=False))
    rows = flux_rows(scene.optics, nearest_bands(scene.optics, *scene.channels.thermal_wavelength)[[T11, T37, T12]])
    water, ice = (
        np.interp(np.log(radii), np.log(axis), range(len(axis))).round(4)
        for radii, axis in zip(MODELS, scene.optics.radius, strict=True)
    )
    found = blank_microphysics(quality, to_fill=True)
    _retrieve(gather_batches(scene.atmosphere, kinds), scene, rows, (water, ice), found)
    return NightMicrophysics(*doubt_aerosol(found, phase))


@kernel
def _choose_batch_kinds(scene: CloudyScene, quality: Integers, kinds: Integers) -> bool:
    """Whether any pixel is to be tried. Each gets its reason for no value, or a kind: phase and view angle's cell."""
    tried = False
    observed = scene.observed
    for y, x in each_run(kinds.shape):
        # The opaque height of an untyped cloud already assumes the answer.
        has_bands = known(observed.temperature[y, T37, x]) | known(observed.temperature[y, T12, x])
        has_bands &= scene.type[y, x] != CloudType.UNKNOWN
        quality[y, x] = reason = reason_for_no_value(
            scene, y, x, observed.solar_zenith[y, x] >= TWILIGHT_ZENITH, has_bands
        )
        phase = phase_of(scene.type[y, x], scene.radiating_temperature[y, x])
        kind = 2 * view_place(scene.optics, observed.cos_view[y, x]).cell + phase
        kinds[y, x] = where(reason == OpticsQuality.NO_SOLUTION, kind, SKIP)
        tried |= anywhere(reason == OpticsQuality.NO_SOLUTION)
    return tried


@kernel
def _retrieve(batches: Batches, scene: CloudyScene, rows: Floats, models: Models, out: Microphysics) -> None:
    optics = scene.optics
    for batch in range(len(batches.kind)):
        y, x, column = open_batch(batches, scene.atmosphere, batch)
        phase, cos_view = batches.kind[batch] % 2, scene.observed.cos_view[y, x]
        view = from_cell(view_place(optics, cos_view), batches.kind[batch] // 2)
        pixel = _observe(scene, FluxTables(rows[phase, view.cell], len(optics.depth), view.share), y, x, column)
        flags = (
            OpticsFlag.USED_37 * known(pixel.measured[1])
            | OpticsFlag.USED_12 * known(pixel.measured[2])
            | OpticsFlag.LOW_SUN * (scene.observed.cos_sun[y, x] > 0.0)
        )
        found = _solve(pixel, optics, phase, models[phase], scene.radiating_temperature_error[y, x], flags)
        store_retrieval(found, phase, scene.type[y, x], cos_view, y, x, out)


@kernel
def _observe(scene: CloudyScene, tables: FluxTables, y: int, x: int, column: Column) -> _NightObservation:
    """A pixel's measurements, their errors, and the air and background in each band."""
    observed, level = scene.observed, level_of_pressure(scene.radiating_pressure[y, x])
    lifted_level = level_of_height(column, at_level(column, HEIGHT, level) + LIFT)
    multilayer = scene.type[y, x] == CloudType.MULTILAYER_ICE
    backgrounds = scene.clear.radiance[y, T11, x], scene.clear.radiance[y, T37, x], scene.clear.radiance[y, T12, x]
    if anywhere(multilayer):
        lower = lower_cloud_level(scene.clear.surface_level[y, x])
        black = (
            at_level(column, BLACK + T11, lower),
            at_level(column, BLACK + T37, lower),
            at_level(column, BLACK + T12, lower),
        )
        backgrounds = where(multilayer, black, backgrounds)

    def described(band: int, background: float, sunlight: float) -> ThermalBand:
        air, lifted = air_above(column, band, level), air_above(column, band, lifted_level)
        air, lifted = AirAbove(air[0], air[1], air[2] + sunlight), AirAbove(lifted[0], lifted[1], lifted[2] + sunlight)
        return ThermalBand(scene.channels.planck[band], background, air, lifted)

    # Twilight's sunlight is taken to come evenly from the sky.
    sunlight = 0.0
    if anywhere(observed.cos_sun[y, x] > 0.0):
        through = at_level(column, TRANSMITTANCE + T37, level)
        sunlight = max(0.0, sunlight_37(sun_view(observed, y, x), through, scene.channels))
    at_11, at_37, planck = observed.temperature[y, T11, x], observed.temperature[y, T37, x], scene.channels.planck[T37]
    noise = (TUNING.noise_37 + TUNING.twilight_error * sunlight) / radiance_per_kelvin(
        planck, at_37, radiance(planck, at_37)
    )
    model = TUNING.model_error
    error_37 = math.sqrt(model[1] ** 2 + noise**2 + (TUNING.optics_error * (at_37 - at_11)) ** 2)
    behind = where(is_open_water(scene.surface.kind[y, x]) & ~multilayer, TUNING.sea_error, TUNING.land_error)
    scale = where(scene.surface.on_climatology[y, x], TUNING.climatology_factor, 1.0)
    return _NightObservation(
        (
            described(T11, backgrounds[0], 0.0),
            described(T37, backgrounds[1], sunlight),
            described(T12, backgrounds[2], 0.0),
        ),
        tables,
        scene.radiating_temperature[y, x],
        (at_11, at_37 - at_11, at_11 - observed.temperature[y, T12, x]),
        (model[0], error_37, model[2]),
        scaled(scale, behind),
    )


@kernel
def _planck_of(pixel: _NightObservation) -> tuple[Planck, Planck, Planck]:
    return pixel.bands[0].planck, pixel.bands[1].planck, pixel.bands[2].planck


@kernel
def _misfit(
    pixel: _NightObservation, temperature: float, emitted: Vector, cell: TableCell
) -> tuple[Vector, Matrix, Vector]:
    """Measured less modelled temperatures, with the Jacobian and the weights."""
    (window, shortwave, split), fluxes_11 = pixel.bands, cloud_fluxes(cell, 0)
    at_11, slopes_11 = modelled_radiance(window, fluxes_11, pixel.temperature, temperature, emitted[0])
    at_37, slopes_37 = modelled_radiance(shortwave, cloud_fluxes(cell, 1), pixel.temperature, temperature, emitted[1])
    at_12, slopes_12 = modelled_radiance(split, cloud_fluxes(cell, 2), pixel.temperature, temperature, emitted[2])
    modelled = in_kelvins(_planck_of(pixel), (at_11, at_37, at_12), (slopes_11, slopes_37, slopes_12))
    (at_11, at_37, at_12), (slopes_11, slopes_37, slopes_12) = modelled
    a, b, c = difference(pixel.measured, (at_11, at_37 - at_11, at_11 - at_12))
    jacobian = slopes_11, difference(slopes_37, slopes_11), difference(slopes_11, slopes_12)
    return (a, where(known(b), b, 0.0), where(known(c), c, 0.0)), jacobian, _weights(pixel, fluxes_11[0][0])


@kernel
def _weights(pixel: _NightObservation, passed: float) -> Vector:
    cloud, background, measured, shows = pixel.cloud_error, pixel.background_error, pixel.measured, passed * passed
    return (
        1.0 / (cloud[0] ** 2 + shows * background[0] ** 2),
        where(known(measured[1]), 1.0 / (cloud[1] ** 2 + shows * background[1] ** 2), 0.0),
        where(known(measured[2]), 1.0 / (cloud[2] ** 2 + shows * background[2] ** 2), 0.0),
    )


@kernel
def _best_model(pixel: _NightObservation, sizes: np.ndarray, prior: Vector, size_precision: float) -> Vector:
    """The first guess: the particle model, at its own depth, with the least error in the two differences.

    The search stops a little past the usual depth, since a start in opaque cloud has no slope to follow.
    """
    (window, shortwave, split), (at_11, difference_37, difference_12) = pixel.bands, pixel.measured
    fixed_11 = black_and_seen(window, pixel.temperature, at_11)
    fixed_37 = black_and_seen(shortwave, pixel.temperature, at_11 + difference_37)
    fixed_12 = black_and_seen(split, pixel.temperature, at_11 - difference_12)
    _, weight_37, weight_12 = _weights(
        pixel, cloud_transmission(pixel.tables, 0, prior[1], prior[2], broadcast_like(True, at_11))
    )
    depth, best, least, excess = prior[1], prior, broadcast_like(np.inf, at_11), at_11
    for size in sizes:
        settled = broadcast_like(False, at_11)
        for _ in range(8):
            now, slope = excess_over_measured(window, pixel.tables, 0, fixed_11, depth, size)
            moved = where(slope != 0.0, clamp(depth - clamp(now / slope, -4.0, 4.0), 0.0, prior[1] + 2.0), depth)
            onward = moved, now + slope * (moved - depth), abs(moved - depth) < 1.0
            depth, excess, settled = where(settled, (depth, excess, settled), onward)
            if not anywhere(~settled):
                break
        error = size_precision * (size - prior[2]) ** 2
        off_37 = excess_over_measured(shortwave, pixel.tables, 1, fixed_37, depth, size)[0] - excess
        off_12 = excess_over_measured(split, pixel.tables, 2, fixed_12, depth, size)[0] - excess
        error += where(weight_37 > 0.0, weight_37 * off_37**2, 0.0) + where(weight_12 > 0.0, weight_12 * off_12**2, 0.0)
        best, least = where(error < least, ((pixel.temperature, depth, size), error), (best, least))
    return best


@kernel
def _solve(
    pixel: _NightObservation, optics: CloudOptics, phase: int, sizes: np.ndarray, temperature_error: float, flags: int
) -> OpticalSolution:
    """The depth and size of least cost, by Gauss-Newton steps from the best model."""
    depths, radii = optics.depth, optics.radius[phase]
    depth_step, size_step = axis_step(depths), axis_step(radii)
    usual = log_position(depths, TUNING.usual_depth), log_position(radii, TUNING.usual_radius[phase])
    prior = broadcast_like((pixel.temperature, usual[0], usual[1]), pixel.temperature)
    prior_precision = (
        1.0 / max(temperature_error, TUNING.least_temperature_error) ** 2,
        (depth_step / TUNING.log_depth_spread) ** 2,
        (size_step / TUNING.log_radius_spread) ** 2,
    )
    state = _best_model(pixel, sizes, prior, prior_precision[2])

    (depth_variance, size_variance, cost), settled = prior, broadcast_like(False, temperature_error)
    cell, (share, last) = no_cell(temperature_error), broadcast_like((1.0, (0.0, 0.0, 0.0)), temperature_error)
    for count in range(TUNING.most_steps):
        emitted = three_radiances(_planck_of(pixel), state[0])  # first, so that the look-up need not be waited for
        cell = cell_around(pixel.tables, state, ~settled, cell)
        misfit, jacobian, weights = _misfit(pixel, state[0], emitted, cell)
        update = gauss_newton(misfit, jacobian, diagonal(weights), difference(prior, state), diagonal(prior_precision))
        a, b, c = add_scaled(state, 1.0 / overreach(update.step, TUNING.largest_step), update.step)
        whole = difference((max(a, 150.0), clamp(b, 0.0, len(depths) - 1.0), clamp(c, 0.0, len(radii) - 1.0)), state)
        weighed = apply(update.precision, last)
        share, last = calmed(share, dot(weighed, whole), dot(weighed, last)), whole
        taken = scaled(min(share, 1.0 / max(1.0, 0.5 * count - 0.5)), whole)
        onward = add_scaled(state, 1.0, taken), update.covariance[1][1], update.covariance[2][2], update.cost
        state, depth_variance, size_variance, cost = where(
            settled, (state, depth_variance, size_variance, cost), onward
        )
        settled |= dot(taken, apply(update.precision, taken)) < TUNING.converged_below
        if not anywhere(~settled):
            break

    depth, depth_error = _measurable_depth(pixel, state[1], state[2]), depth_step * math.sqrt(depth_variance)
    # The prior stops the search short of where the signal ends, so a dark cloud within its error of that counts too.
    deeper = min(state[1] + math.sqrt(depth_variance), len(depths) - 1.0)
    measured = depth >= state[1]
    dark = measured & (cloud_transmission(pixel.tables, 0, depth, state[2], measured) < TUNING.least_transmission)
    lower_bound = (depth < state[1]) | _is_opaque(pixel, deeper, state[2], dark)
    flags |= OpticsFlag.POOR_FIT * (cost > TUNING.poor_fit) | OpticsFlag.WEAK_SIGNAL * (
        depth_error > TUNING.weak_signal
    )
    return OpticalSolution(
        depths[0] * math.exp(depth_step * depth),
        radii[0] * math.exp(size_step * state[2]),
        depth_error,
        size_step * math.sqrt(size_variance),
        lower_bound,
        flags,
    )


@kernel
def _is_opaque(pixel: _NightObservation, depth: float, size: float, among: Which) -> Which:
    """Which of these pixels let the background show in no band."""
    has_37 = known(pixel.measured[1])
    passed = cloud_transmission(pixel.tables, 1, depth, size, among & has_37)
    if anywhere(among & ~has_37):
        passed = where(has_37, passed, cloud_transmission(pixel.tables, 0, depth, size, among & ~has_37))
    return among & (depth > 0.0) & (passed < TUNING.least_transmission)


@kernel
def _measurable_depth(pixel: _NightObservation, depth: float, size: float) -> float:
    """This depth, or the greatest that is not opaque, to a quarter of a place."""
    opaque = _is_opaque(pixel, depth, size, broadcast_like(True, depth))
    for step in (1.0, 0.5, 0.25):
        thinning = opaque
        while anywhere(thinning):
            thinning = _is_opaque(pixel, depth - step, size, thinning)
            depth -= step * thinning
            thinning &= step == 1.0  # a shorter one fits only once
    return max(depth - 0.25 * opaque, 0.0)
