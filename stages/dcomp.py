"""Optical depth and particle size by day, by optimal estimation (DCOMP; Walther and Heidinger).

A band that cloud does not absorb gives depth, and one that it does gives size. The state is the place on
the optics table's logarithmic depth and size axes. Each pixel has its own small table of what the
sensor would see, whose nodes are worked out only when the search comes by.
"""

import math
from typing import NamedTuple

import numpy as np

from .atmosphere import blend_at, level_of_pressure
from .channels import R065, R086, R16, R22, REFLECTED_37, T37
from .clear_sky import ClearDaylight, reflecting_ground, seen_from_space
from .cloud_optics import (
    TableAngles,
    axis_step,
    bilinear_with_slopes,
    log_position,
    nearest_band,
    node_reflectance,
    table_angles,
)
from .kernel import Floats, clamp, each_pixel, interpolate, kernel, lerp
from .microphysics import (
    TWILIGHT_ZENITH,
    CloudyScene,
    DayMicrophysics,
    Microphysics,
    OpticsFlag,
    OpticsQuality,
    Retrieved,
    air_above,
    awaiting_retrieval,
    phase_of,
    record,
)
from .planck import radiance
from .stage import stage
from .sunlight import SEA_DIFFUSE_ALBEDO, TYPICAL_AEROSOL_DEPTH, SunView, sun_view, unscattered_share
from .surface import SurfaceOptics, is_frozen, is_open_water


class Tuning(NamedTuple):
    """After CLAVR-x (2017), except where docs/algorithms.md lists a departure."""

    relative_error: float = 0.04  # calibration and cloud model
    error_correlation: float = 0.7
    least_error: float = 0.004
    relative_albedo_error: float = 0.25
    least_albedo_error: float = 0.015
    log_depth_spread: float = 0.8 * math.log(10)
    usual_radius: tuple[float, float] = (10.0, 25.0)
    log_radius_spread: float = 0.3 * math.log(10)
    largest_step: float = 1.5  # places on either axis
    most_steps: int = 20
    converged_below: float = 0.08
    poor_fit: float = 9.2  # chi-squared for two measurements, at 99 %
    weak_signal: float = 0.6  # error of the logarithm of depth
    quantitative_sun: float = 70.0  # degrees
    glint: float = 0.02  # reflectance of the sea


TUNING = Tuning()
_USED = np.array([0, OpticsFlag.USED_086, 0, OpticsFlag.USED_16, OpticsFlag.USED_22, OpticsFlag.USED_37])


class _Geometry(NamedTuple):
    phase: int
    angles: SunView
    place: TableAngles


class _Band(NamedTuple):
    """What the sensor sees, as reflectance: air + gain x cloud + what comes through from below + emission."""

    table: int
    measured: float
    air: float
    gain: float
    below: float  # the air under the cloud
    ground_gain: float
    albedo: float
    glint: float  # NaN over land
    clear_emission: float  # these three are 0 but at 3.7 um
    sky_emission: float
    black_emission: float


@stage()
def retrieve_by_day(scene: CloudyScene, ground: SurfaceOptics, daylight: ClearDaylight) -> DayMicrophysics:
    found, optics = awaiting_retrieval(scene, scene.observed.solar_zenith < TWILIGHT_ZENITH), scene.optics
    wavelengths = *scene.channels.solar_wavelength, scene.channels.thermal_wavelength[T37]
    tables = np.array([nearest_band(optics, wavelength) for wavelength in wavelengths])
    nodes = np.empty((2, optics.radius.shape[1], len(optics.reflectance_depth)), np.float32)
    _retrieve(scene, ground, daylight.glint, tables, nodes, found)
    return DayMicrophysics(*found)


@kernel
def _choose_bands(scene: CloudyScene, y: int, x: int) -> tuple[int, int]:
    """-1 where there is none. The sea is darker at 0.86 um, and most land at 0.65."""
    bands = scene.observed.reflectance
    has_065, has_086 = not math.isnan(bands[y, R065, x]), not math.isnan(bands[y, R086, x])
    bright = R086 if has_086 and (is_open_water(scene.surface.kind[y, x]) or not has_065) else R065 if has_065 else -1
    if not math.isnan(bands[y, R16, x]):
        return bright, R16
    if not math.isnan(bands[y, R22, x]):
        return bright, R22
    return bright, -1 if math.isnan(scene.observed.temperature[y, T37, x]) else REFLECTED_37


@kernel
def _retrieve(
    scene: CloudyScene, ground: SurfaceOptics, glint: Floats, tables: np.ndarray, nodes: Floats, out: Microphysics
) -> None:
    for y, x in each_pixel(out.quality.shape):
        if out.quality[y, x] != OpticsQuality.NO_SOLUTION:
            continue
        bright, absorbed = _choose_bands(scene, y, x)
        if bright < 0 or absorbed < 0:
            out.quality[y, x] = OpticsQuality.BAND_MISSING
            continue
        angles = sun_view(scene.observed, y, x)
        geometry = _Geometry(
            phase_of(scene, y, x), angles, table_angles(scene.optics, angles, scene.observed.cos_azimuth[y, x])
        )
        level = level_of_pressure(scene.top_pressure[y, x])
        bands = (
            _describe(scene, ground, glint[y, x], angles, level, y, x, bright, tables[bright]),
            _describe(scene, ground, glint[y, x], angles, level, y, x, absorbed, tables[absorbed]),
        )
        flags = (
            _USED[bright]
            | _USED[absorbed]
            | OpticsFlag.LOW_SUN.value * (scene.observed.solar_zenith[y, x] > TUNING.quantitative_sun)
            | OpticsFlag.SNOW.value * is_frozen(scene.surface.kind[y, x])
            | OpticsFlag.GLINT.value * (glint[y, x] > TUNING.glint)
        )
        nodes[:] = np.nan
        record(scene, y, x, _estimate(scene, geometry, bands, nodes, flags), out)


@kernel
def _describe(
    scene: CloudyScene,
    ground: SurfaceOptics,
    glint: float,
    angles: SunView,
    level: float,
    y: int,
    x: int,
    band: int,
    table: int,
) -> _Band:
    nodes, blend, channels = scene.atmosphere.nodes, blend_at(scene.atmosphere, y, x), scene.channels
    water = is_open_water(scene.surface.kind[y, x])
    air, gain = seen_from_space(nodes, blend, angles, channels, band, level, 0.0)
    all_air, ground_gain = seen_from_space(
        nodes, blend, angles, channels, band, scene.clear.surface_level[y, x], TYPICAL_AEROSOL_DEPTH
    )
    surface = reflecting_ground(ground, y, x, band, water), glint if water else np.nan
    if band != REFLECTED_37:
        measured: float = np.float64(scene.observed.reflectance[y, band, x])
        return _Band(
            table, measured, air, gain, max(all_air - air, 0.0), ground_gain, surface[0], surface[1], 0.0, 0.0, 0.0
        )
    planck, above, unit = channels.planck[T37], air_above(nodes, blend, T37, level), 1.0 / gain
    black = above.emission + above.transmittance * radiance(planck, scene.top_temperature[y, x])
    measured, clear = radiance(planck, scene.observed.temperature[y, T37, x]), scene.clear.radiance[y, T37, x]
    return _Band(
        table,
        unit * measured,
        0.0,
        1.0,
        0.0,
        unit * ground_gain,
        surface[0],
        surface[1],
        unit * clear,
        unit * above.sky,
        unit * black,
    )


@kernel
def _fill_node(scene: CloudyScene, geometry: _Geometry, band: _Band, size: int, depth: int, known: Floats) -> None:
    if math.isnan(known[size, depth]):
        optics, (phase, angles, place) = scene.optics, geometry
        fine = (depth + 1) * len(optics.depth) // len(optics.reflectance_depth) - 1
        transmission = optics.transmission[phase, band.table, size, fine]
        down, up = interpolate(transmission, place.sun), interpolate(transmission, place.sensor)
        ground = band.albedo
        if not math.isnan(band.glint):
            ground += lerp(SEA_DIFFUSE_ALBEDO, band.glint, unscattered_share(angles, optics.reflectance_depth[depth]))
        passed = down * up / (1.0 - min(ground, 0.99) * optics.spherical_albedo[phase, band.table, size, fine])
        seen = band.air + band.gain * node_reflectance(optics, phase, band.table, size, depth, angles, place)
        seen += passed * (band.below + band.ground_gain * ground)
        if band.black_emission:
            mirrored = interpolate(optics.albedo[phase, band.table, size, fine], place.sensor)
            seen += (
                up * band.clear_emission + mirrored * band.sky_emission + (1.0 - up - mirrored) * band.black_emission
            )
        known[size, depth] = seen


@kernel
def _modelled(
    scene: CloudyScene, geometry: _Geometry, band: _Band, size: float, depth: float, known: Floats
) -> tuple[float, float, float]:
    """The reflectance, and its slopes by depth and by size."""
    row, column = max(min(int(size), known.shape[0] - 2), 0), max(min(int(depth), known.shape[1] - 2), 0)
    for corner in range(4):
        _fill_node(scene, geometry, band, row + corner // 2, column + corner % 2, known)
    corners = known[row, column], known[row, column + 1], known[row + 1, column], known[row + 1, column + 1]
    return bilinear_with_slopes(corners, size - row, depth - column)


@kernel
def _variance(band: _Band, shows: float) -> float:
    """`shows` is the share of the ground that comes through the cloud."""
    ground = TUNING.least_albedo_error + TUNING.relative_albedo_error * min(band.albedo, 0.5)
    ground += 0.0 if math.isnan(band.glint) else 0.3 * shows * band.glint
    emission = TUNING.relative_albedo_error * (shows * band.clear_emission + 0.5 * band.black_emission)
    return (TUNING.relative_error * band.measured) ** 2 + TUNING.least_error**2 + (shows * ground) ** 2 + emission**2


@kernel
def _estimate(
    scene: CloudyScene, geometry: _Geometry, bands: tuple[_Band, _Band], nodes: Floats, flags: int
) -> Retrieved:
    depths, radii, (bright, absorbed) = scene.optics.reflectance_depth, scene.optics.radius[geometry.phase], bands
    depth_step, size_step = axis_step(depths), axis_step(radii)
    guess = 0.7 * (100.0 * max(bright.measured - 0.8 * bright.albedo, 0.01)) ** 0.9
    depth = prior_depth = log_position(depths, guess)
    size = prior_size = log_position(radii, TUNING.usual_radius[geometry.phase])
    depth_pull, size_pull = (depth_step / TUNING.log_depth_spread) ** 2, (size_step / TUNING.log_radius_spread) ** 2
    shared = TUNING.error_correlation * TUNING.relative_error**2 * bright.measured * absorbed.measured
    cost = depth_variance = size_variance = np.nan

    for count in range(TUNING.most_steps):
        first, first_by_depth, first_by_size = _modelled(scene, geometry, bright, size, depth, nodes[0])
        second, second_by_depth, second_by_size = _modelled(scene, geometry, absorbed, size, depth, nodes[1])
        shows = 1.0 / (1.0 + 0.12 * interpolate(depths, depth)) ** 2  # two-stream transmission, down and up
        # Taking out the error that the bands share leaves two independent measurements of unit variance.
        first_variance = _variance(bright, shows)
        ratio = shared / first_variance
        first_scale, second_scale = (
            1.0 / math.sqrt(first_variance),
            1.0 / math.sqrt(_variance(absorbed, shows) - ratio * shared),
        )
        u, u_depth, u_size = (
            first_scale * (bright.measured - first),
            first_scale * first_by_depth,
            first_scale * first_by_size,
        )
        v = second_scale * (absorbed.measured - second - ratio * (bright.measured - first))
        v_depth, v_size = (
            second_scale * (second_by_depth - ratio * first_by_depth),
            second_scale * (second_by_size - ratio * first_by_size),
        )

        # Gauss-Newton, with the 2 x 2 precision matrix ((a, b), (b, c)).
        a, b, c = (
            u_depth**2 + v_depth**2 + depth_pull,
            u_depth * u_size + v_depth * v_size,
            u_size**2 + v_size**2 + size_pull,
        )
        toward_depth = u * u_depth + v * v_depth + depth_pull * (prior_depth - depth)
        toward_size = u * u_size + v * v_size + size_pull * (prior_size - size)
        determinant = a * c - b * b
        depth_variance, size_variance, cost = c / determinant, a / determinant, u * u + v * v
        size_change = clamp(size + (a * toward_size - b * toward_depth) / determinant, 0.0, len(radii) - 1.0) - size
        depth_change = clamp(depth + (toward_depth - b * size_change) / a, 0.0, len(depths) - 1.0) - depth
        overreach = max(1.0, max(abs(depth_change), abs(size_change)) / TUNING.largest_step) * max(
            1.0, 0.5 * count - 1.0
        )
        depth_change, size_change = depth_change / overreach, size_change / overreach
        depth, size = depth + depth_change, size + size_change
        if a * depth_change**2 + 2.0 * b * depth_change * size_change + c * size_change**2 < TUNING.converged_below:
            break

    depth_error = depth_step * math.sqrt(depth_variance)
    flags |= OpticsFlag.POOR_FIT.value * (cost > TUNING.poor_fit) | OpticsFlag.WEAK_SIGNAL.value * (
        depth_error > TUNING.weak_signal
    )
    return Retrieved(
        depths[0] * math.exp(depth_step * depth),
        radii[0] * math.exp(size_step * size),
        depth_error,
        size_step * math.sqrt(size_variance),
        depth > len(depths) - 1.1,
        flags,
    )
