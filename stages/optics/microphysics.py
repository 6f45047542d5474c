"""What the day and night retrievals of optical depth and particle size share."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..background.atmosphere import ABOVE, DOWN, TRANSMITTANCE, Atmosphere, Column, at_level
from ..background.screening import Observations
from ..background.surface import Surface
from ..compute.kernel import MISSING, Categories, Floats, blank_floats, kernel, known, missing_floats
from ..compute.lanes import Which, where
from ..compute.stage import stage
from ..height.solver import Height
from ..mask.clear_reference import ClearReference
from ..phase.cloud_types import CloudType, PhaseFlag, is_ice
from ..phase.median_filter import Phase
from ..physics.channels import Channels
from ..physics.cloud_optics import ICE, WATER, CloudOptics

TWILIGHT_ZENITH = 82.0  # DCOMP works with a higher sun, and NCOMP with a lower one
QUANTITATIVE_COS_VIEW = math.cos(math.radians(65.0))
ASSUMED_ICE_BELOW = 253.0  # K, for a cloud of unknown phase
DENSITY = (1.0, 0.917)  # of water and ice, g cm-3


class OpticsQuality(IntEnum):
    """How good a value is, up to LOWER_BOUND, and from there on why there is none."""

    GOOD = 0
    QUALITATIVE = 1
    LOWER_BOUND = 2
    CLEAR = 3
    WRONG_SUN_HEIGHT = 4
    NO_INPUT = 5
    BAND_MISSING = 6
    NO_CLOUD_TOP = 7
    NO_SOLUTION = 8


class OpticsFlag(IntEnum):
    """Bits that say how a value came about. Any of the first eight, or the last, makes it qualitative."""

    LOW_SUN = 1
    HIGH_VIEW_ANGLE = 2
    SNOW = 4
    GLINT = 8
    MULTILAYER = 16
    PHASE_ASSUMED = 32
    POOR_FIT = 64
    WEAK_SIGNAL = 128
    USED_086 = 256
    USED_16 = 512
    USED_22 = 1024
    USED_37 = 2048
    USED_12 = 4096
    THICK_AEROSOL = 8192


class Microphysics(NamedTuple):
    depth: Floats  # at 0.65 um
    radius: Floats
    liquid_path: Floats  # g m-2
    ice_path: Floats
    depth_error: Floats
    radius_error: Floats
    quality: Categories
    flags: np.ndarray


class DayMicrophysics(Microphysics):
    pass


class NightMicrophysics(Microphysics):
    pass


class CloudyScene(NamedTuple):
    observed: Observations
    surface: Surface
    atmosphere: Atmosphere
    clear: ClearReference
    type: Categories
    radiating_temperature: Floats
    radiating_temperature_error: Floats
    radiating_pressure: Floats
    channels: Channels
    optics: CloudOptics


class AirAbove(NamedTuple):
    """The air above a cloud's level, in one thermal band."""

    transmittance: float
    emission: float
    sky: float  # what a mirror at the cloud would send to space, with that emission


class OpticalSolution(NamedTuple):
    depth: float
    radius: float
    log_depth_error: float
    log_radius_error: float
    lower_bound: Which
    flags: int


@stage()
def gather_cloudy_scene(
    observed: Observations,
    surface: Surface,
    atmosphere: Atmosphere,
    clear: ClearReference,
    phase: Phase,
    top: Height,
    channels: Channels,
    optics: CloudOptics,
) -> CloudyScene:
    """All that the stages after the height read, in one tuple."""
    cloud = phase.type, top.radiating_temperature, top.radiating_temperature_error, top.radiating_pressure
    return CloudyScene(observed, surface, atmosphere, clear, *cloud, channels, optics)


def blank_microphysics(quality: Categories, to_fill: bool) -> Microphysics:
    """Fields with no values. Unless they are `to_fill`, every block shares them."""
    count, shape = len(Microphysics._fields) - 2, quality.shape
    floats = list(missing_floats(count, *shape)) if to_fill else [blank_floats(*shape)] * count
    return Microphysics._make([*floats, quality, np.zeros(shape, np.int16)])


def doubt_aerosol(found: Microphysics, phase: Phase) -> Microphysics:
    """The same fields, with the values of clouds that may be dust or ash marked as qualitative."""
    if (aerosol := phase.flags & PhaseFlag.THICK_AEROSOL.value).any():
        doubted = (aerosol != 0) & (found.quality <= OpticsQuality.LOWER_BOUND.value)
        found.flags[doubted] |= OpticsFlag.THICK_AEROSOL.value
        found.quality[doubted] = np.maximum(found.quality[doubted], OpticsQuality.QUALITATIVE.value)
    return found


@kernel
def reason_for_no_value(scene: CloudyScene, y: int, x: int, right_sun: Which, has_bands: Which) -> OpticsQuality:
    """Why a pixel cannot be retrieved, or NO_SOLUTION if it is to be tried."""
    reason = where(has_bands, OpticsQuality.NO_SOLUTION, OpticsQuality.BAND_MISSING)
    reason = where(known(scene.radiating_temperature[y, x]), reason, OpticsQuality.NO_CLOUD_TOP)
    reason = where(scene.type[y, x] == CloudType.CLEAR, OpticsQuality.CLEAR, reason)
    return where(
        scene.type[y, x] == MISSING, OpticsQuality.NO_INPUT, where(right_sun, reason, OpticsQuality.WRONG_SUN_HEIGHT)
    )


@kernel
def phase_of(kind: int, radiating_temperature: float) -> int:
    """Which optics a cloud takes: WATER or ICE."""
    return where(is_ice(kind) | ((kind == CloudType.UNKNOWN) & (radiating_temperature < ASSUMED_ICE_BELOW)), ICE, WATER)


@kernel
def air_above(column: Column, band: int, level: float) -> AirAbove:
    through, emission = at_level(column, TRANSMITTANCE + band, level), at_level(column, ABOVE + band, level)
    return AirAbove(through, emission, emission + through * at_level(column, DOWN + band, level))


@kernel
def water_path(depth: float, radius: float, phase: int) -> float:
    """The water path in g m-2, 2/3 x density x depth x radius: a uniform cloud of large particles."""
    return 2.0 / 3.0 * DENSITY[phase] * depth * radius


@kernel
def store_retrieval(
    found: OpticalSolution, phase: int, kind: int, cos_view: float, y: int, x: int, out: Microphysics
) -> None:
    """Write a solution to `out`, with its water path, flags and quality."""
    solved = math.isfinite(found.depth + found.radius + found.log_depth_error + found.log_radius_error)
    flags = (
        found.flags
        | OpticsFlag.HIGH_VIEW_ANGLE * (cos_view < QUANTITATIVE_COS_VIEW)
        | OpticsFlag.MULTILAYER * (kind == CloudType.MULTILAYER_ICE)
        | OpticsFlag.PHASE_ASSUMED * (kind == CloudType.UNKNOWN)
    )
    depth, radius = where(solved, (found.depth, found.radius), (np.nan, np.nan))
    out.depth[y, x], out.depth_error[y, x] = depth, depth * found.log_depth_error
    out.radius[y, x], out.radius_error[y, x] = radius, radius * found.log_radius_error
    (out.ice_path if phase == ICE else out.liquid_path)[y, x] = water_path(depth, radius, phase)
    out.flags[y, x] = where(solved, flags, 0)
    quality = where(flags & OpticsFlag.USED_086.value - 1 != 0, OpticsQuality.QUALITATIVE, OpticsQuality.GOOD)
    quality = where(found.lower_bound, OpticsQuality.LOWER_BOUND, quality)
    out.quality[y, x] = where(solved, quality, OpticsQuality.NO_SOLUTION)
