"""Optical depth and particle size by day, by optimal estimation (DCOMP; Walther and Heidinger).

A band that cloud does not absorb gives depth, and one that it does gives size. The state is the place on
the optics table's logarithmic depth and size axes. day_model.py says what the sensor would see there.
"""

import math
from typing import NamedTuple

import numpy as np

from ..background.atmosphere import gather_batches, level_of_pressure, open_batch
from ..background.screening import sun_view
from ..background.surface import SurfaceOptics, is_frozen, is_open_water, surface_optics
from ..compute.batches import SKIP, Batches
from ..compute.gauss_newton import calmed
from ..compute.kernel import Integers, broadcast_like, clamp, interpolate, kernel, known
from ..compute.lanes import anywhere, each_run, where
from ..compute.matrices import Vector, add_scaled, scaled
from ..compute.stage import stage
from ..phase.median_filter import Phase
from ..physics.channels import R065, R086, R16, R22, REFLECTED_37, T37
from ..physics.cloud_optics import (
    CloudOptics,
    Corners,
    Place,
    TableAngles,
    axis_step,
    bilinear_with_slopes,
    from_cell,
    log_position,
    nearest_bands,
    place_on,
    table_angles,
)
from .day_model import (
    PixelTable,
    SunlitBand,
    SunlitCloudGeometry,
    blank_pixel_table,
    describe_band,
    empty_pixel_table,
    seen_at_corners,
)
from .microphysics import (
    TWILIGHT_ZENITH,
    CloudyScene,
    DayMicrophysics,
    Microphysics,
    OpticalSolution,
    OpticsFlag,
    OpticsQuality,
    blank_microphysics,
    doubt_aerosol,
    phase_of,
    reason_for_no_value,
    store_retrieval,
)


class Tuning(NamedTuple):
    """Errors, priors and limits: CLAVR-x's (2017), except where docs/science/optics.md lists a departure."""

    relative_error: float = 0.04  # calibration and cloud model
    error_correlation: float = 0.7
    least_error: float = 0.004
    relative_albedo_error: float = 0.25
    least_albedo_error: float = 0.015
    log_depth_spread: float = 0.8 * math.log(10)
    usual_radius: tuple[float, float] = (10.0, 25.0)
    log_radius_spread: float = 0.3 * math.log(10)
    largest_step: float = 3.0  # places on either axis
    most_steps: int = 20
    converged_below: float = 0.08
    poor_fit: float = 9.2  # chi-squared for two measurements, at 99 %
    weak_signal: float = 0.6  # error of the logarithm of depth
    quantitative_sun: float = 70.0  # degrees
    glint: float = 0.02  # reflectance of the sea


TUNING = Tuning()
_USED = np.array([0, OpticsFlag.USED_086, 0, OpticsFlag.USED_16, OpticsFlag.USED_22, OpticsFlag.USED_37])


@stage()
def retrieve_by_day(scene: CloudyScene, phase: Phase) -> DayMicrophysics:
    """Optical depth, radius and water path of the cloudy pixels under a sun higher than twilight's."""
    quality, kinds = np.empty(scene.type.shape, np.int8), np.empty(scene.type.shape, np.int32)
    if not _choose_batch_kinds(scene, quality, kinds):
        return DayMicrophysics(*blank_microphysics(quality, to_fill=False))
    found, optics = blank_microphysics(quality, to_fill=True), scene.optics
    tables = nearest_bands(optics, *scene.channels.solar_wavelength, scene.channels.thermal_wavelength[T37])
    ground = surface_optics.run(scene.observed, scene.surface)  # again, which costs less than keeping it
    _retrieve(gather_batches(scene.atmosphere, kinds), scene, ground, tables, blank_pixel_table(optics), found)
    return DayMicrophysics(*doubt_aerosol(found, phase))


@kernel
def _choose_batch_kinds(scene: CloudyScene, quality: Integers, kinds: Integers) -> bool:
    """Whether any pixel is to be tried. Each gets its reason for no value, or a kind: bands, phase, angles' cells."""
    tried = False
    observed, bands, (_, _, _, views, azimuths, _, _) = (
        scene.observed,
        scene.observed.reflectance,
        scene.optics.multiple_scattering.shape,
    )
    for y, x in each_run(kinds.shape):
        has_065, has_086 = known(bands[y, R065, x]), known(bands[y, R086, x])
        # The sea is darker at 0.86 um, and most land at 0.65.
        bright = where(has_086 & (is_open_water(scene.surface.kind[y, x]) | ~has_065), R086, R065)
        absorbed = where(known(bands[y, R16, x]), R16, where(known(bands[y, R22, x]), R22, REFLECTED_37))
        has_bands = (has_065 | has_086) & ((absorbed != REFLECTED_37) | known(observed.temperature[y, T37, x]))
        quality[y, x] = reason = reason_for_no_value(
            scene, y, x, observed.solar_zenith[y, x] < TWILIGHT_ZENITH, has_bands
        )
        sun, sensor, azimuth, _ = table_angles(scene.optics, sun_view(observed, y, x), observed.cos_azimuth[y, x])
        cells = (sun.cell * views + sensor.cell) * azimuths + azimuth.cell
        kind = ((cells * 3 + absorbed - R16) * 2 + bright) * 2 + phase_of(
            scene.type[y, x], scene.radiating_temperature[y, x]
        )
        kinds[y, x] = where(reason == OpticsQuality.NO_SOLUTION, kind, SKIP)
        tried |= anywhere(reason == OpticsQuality.NO_SOLUTION)
    return tried


@kernel
def _retrieve(
    batches: Batches,
    scene: CloudyScene,
    ground: SurfaceOptics,
    tables: Integers,
    own: PixelTable,
    out: Microphysics,
) -> None:
    observed, (_, _, _, views, azimuths, _, _) = scene.observed, scene.optics.multiple_scattering.shape
    for batch in range(len(batches.kind)):
        y, x, column = open_batch(batches, scene.atmosphere, batch)
        kind = batches.kind[batch]
        phase, bright, absorbed, cells = kind % 2, kind // 2 % 2, kind // 4 % 3 + R16, kind // 12
        angles, glint = sun_view(observed, y, x), scene.clear.glint[y, x]
        place = table_angles(scene.optics, angles, observed.cos_azimuth[y, x])
        sun, sensor = (
            from_cell(place.sun, cells // azimuths // views),
            from_cell(place.sensor, cells // azimuths % views),
        )
        shared = TableAngles(sun, sensor, from_cell(place.azimuth, cells % azimuths), place.scattering)
        geometry = SunlitCloudGeometry(
            phase, angles, shared, len(scene.optics.depth) // len(scene.optics.reflectance_depth)
        )
        level = level_of_pressure(scene.radiating_pressure[y, x])
        bands = (
            describe_band(scene, ground, glint, angles, column, level, y, x, bright, tables[bright]),
            describe_band(scene, ground, glint, angles, column, level, y, x, absorbed, tables[absorbed]),
        )
        flags = (
            _USED[bright]
            | _USED[absorbed]
            | OpticsFlag.LOW_SUN * (observed.solar_zenith[y, x] > TUNING.quantitative_sun)
            | OpticsFlag.SNOW * is_frozen(scene.surface.kind[y, x])
            | OpticsFlag.GLINT * (glint > TUNING.glint)
        )
        store_retrieval(
            _estimate(scene.optics, geometry, bands, own, flags), phase, scene.type[y, x], angles.cos_view, y, x, out
        )


@kernel
def _variance(band: SunlitBand, shows: float) -> float:
    """The error variance of a band's reflectance, when the share `shows` of the ground comes through the cloud."""
    ground = TUNING.least_albedo_error + TUNING.relative_albedo_error * min(band.albedo, 0.5)
    ground += where(known(band.glint), 0.3 * shows * band.glint, 0.0)
    emission = TUNING.relative_albedo_error * (shows * band.clear_emission + 0.5 * band.black_emission)
    return (TUNING.relative_error * band.measured) ** 2 + TUNING.least_error**2 + (shows * ground) ** 2 + emission**2


@kernel
def _independent_misfits(
    bands: tuple[SunlitBand, SunlitBand], seen: tuple[Corners, Corners], size: Place, depth: Place, optical_depth: float
) -> tuple[Vector, Vector]:
    """The two misfits with their slopes, less the error that the bands share, at unit variance."""
    bright, absorbed = bands
    shows = 1.0 / (1.0 + 0.12 * optical_depth) ** 2  # two-stream transmission, down and up
    shared = TUNING.error_correlation * TUNING.relative_error**2 * bright.measured * absorbed.measured
    first, second = (
        bilinear_with_slopes(seen[0], size.share, depth.share),
        bilinear_with_slopes(seen[1], size.share, depth.share),
    )
    first, second = (
        (bright.measured - first[0], first[1], first[2]),
        (absorbed.measured - second[0], second[1], second[2]),
    )
    variance = _variance(bright, shows)
    ratio = shared / variance
    own_variance = _variance(absorbed, shows) - ratio * shared
    return scaled(1.0 / math.sqrt(variance), first), scaled(
        1.0 / math.sqrt(own_variance), add_scaled(second, -ratio, first)
    )


@kernel
def _product(one: tuple[float, float], precision: Vector, other: tuple[float, float]) -> float:
    """Of two steps, through the matrix ((a, b), (b, c))."""
    a, b, c = precision
    return (a * one[0] + b * one[1]) * other[0] + (b * one[0] + c * one[1]) * other[1]


@kernel
def _estimate(
    optics: CloudOptics,
    geometry: SunlitCloudGeometry,
    bands: tuple[SunlitBand, SunlitBand],
    own: PixelTable,
    flags: int,
) -> OpticalSolution:
    """The depth and size of least cost, by Gauss-Newton steps."""
    depths, radii, bright = optics.reflectance_depth, optics.radius[geometry.phase], bands[0]
    depth_step, size_step = axis_step(depths), axis_step(radii)
    guess = 0.7 * math.exp(0.9 * math.log(100.0 * max(bright.measured - 0.8 * bright.albedo, 0.01)))
    depth = prior_depth = log_position(depths, guess)
    size = prior_size = broadcast_like(log_position(radii, TUNING.usual_radius[geometry.phase]), guess)
    depth_pull, size_pull = (depth_step / TUNING.log_depth_spread) ** 2, (size_step / TUNING.log_radius_spread) ** 2
    (cost, depth_variance, size_variance), moving = (
        broadcast_like((np.nan, np.nan, np.nan), guess),
        broadcast_like(True, guess),
    )
    share, last = broadcast_like((1.0, (0.0, 0.0)), guess)
    empty_pixel_table(own)

    for count in range(TUNING.most_steps):
        at_size, at_depth = place_on(size, len(radii)), place_on(depth, len(depths))
        seen = seen_at_corners(optics, geometry, bands, at_size.cell, at_depth.cell, moving, own)
        (u, u_depth, u_size), (v, v_depth, v_size) = _independent_misfits(
            bands, seen, at_size, at_depth, interpolate(depths, depth)
        )

        # Gauss-Newton, with the 2 x 2 precision matrix ((a, b), (b, c)).
        a, c = u_depth**2 + v_depth**2 + depth_pull, u_size**2 + v_size**2 + size_pull
        b = u_depth * u_size + v_depth * v_size
        toward_depth = u * u_depth + v * v_depth + depth_pull * (prior_depth - depth)
        toward_size = u * u_size + v * v_size + size_pull * (prior_size - size)
        determinant = a * c - b * b
        size_change = clamp(size + (a * toward_size - b * toward_depth) / determinant, 0.0, len(radii) - 1.0) - size
        depth_change = clamp(depth + (toward_depth - b * size_change) / a, 0.0, len(depths) - 1.0) - depth
        within = 1.0 / max(1.0, max(abs(depth_change), abs(size_change)) / TUNING.largest_step)
        whole, precision = (within * depth_change, within * size_change), (a, b, c)
        share, last = calmed(share, _product(last, precision, whole), _product(last, precision, last)), whole
        part = min(share, 1.0 / max(1.0, 0.5 * count - 1.0))
        taken = part * whole[0], part * whole[1]
        onward = depth + taken[0], size + taken[1], c / determinant, a / determinant, u * u + v * v
        depth, size, depth_variance, size_variance, cost = where(
            moving, onward, (depth, size, depth_variance, size_variance, cost)
        )
        moving &= _product(taken, precision, taken) >= TUNING.converged_below
        if not anywhere(moving):
            break

    depth_error = depth_step * math.sqrt(depth_variance)
    flags |= OpticsFlag.POOR_FIT * (cost > TUNING.poor_fit) | OpticsFlag.WEAK_SIGNAL * (
        depth_error > TUNING.weak_signal
    )
    return OpticalSolution(
        depths[0] * math.exp(depth_step * depth),
        radii[0] * math.exp(size_step * size),
        depth_error,
        size_step * math.sqrt(size_variance),
        depth > len(depths) - 1.1,
        flags,
    )
