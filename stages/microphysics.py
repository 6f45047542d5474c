"""What the day and night retrievals of optical depth and particle size share."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .atmosphere import ABOVE, DOWN, TRANSMITTANCE, Atmosphere, Blend, at_level
from .channels import Channels
from .clear_sky import ClearSky
from .cloud_optics import ICE, WATER, CloudOptics
from .cloud_types import CloudType, is_ice
from .height import Height
from .kernel import MISSING, Categories, Floats, kernel, missing_floats
from .phase import Phase
from .screening import Observations
from .stage import stage
from .surface import Surface

TWILIGHT_ZENITH = 82.0  # DCOMP works with a higher sun, and NCOMP with a lower one
QUANTITATIVE_COS_VIEW = math.cos(math.radians(65.0))
ASSUMED_ICE_BELOW = 253.0  # K, for a cloud of unknown phase
DENSITY = (1.0, 0.917)  # of water and ice, g cm-3


class OpticsQuality(IntEnum):
    """Codes up to LOWER_BOUND have values. The others say why there is none."""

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
    """Bits that say how a value came about. Any of the first eight makes it qualitative."""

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
    clear: ClearSky
    type: Categories
    top_temperature: Floats
    top_temperature_error: Floats
    top_pressure: Floats
    channels: Channels
    optics: CloudOptics


class AirAbove(NamedTuple):
    """At a cloud's level, in one thermal band."""

    transmittance: float
    emission: float
    sky: float  # what a mirror at the cloud would send to space, with that emission


class Retrieved(NamedTuple):
    depth: float
    radius: float
    log_depth_error: float
    log_radius_error: float
    lower_bound: bool
    flags: int


@stage()
def gather_cloudy_scene(
    observed: Observations,
    surface: Surface,
    atmosphere: Atmosphere,
    clear: ClearSky,
    phase: Phase,
    top: Height,
    channels: Channels,
    optics: CloudOptics,
) -> CloudyScene:
    cloud = phase.type, top.temperature, top.temperature_error, top.pressure
    return CloudyScene(observed, surface, atmosphere, clear, *cloud, channels, optics)


def awaiting_retrieval(scene: CloudyScene, right_sun: np.ndarray) -> Microphysics:
    """Each pixel has its reason for having no value; NO_SOLUTION marks those to try."""
    reasons = {
        OpticsQuality.NO_INPUT: scene.type == MISSING,
        OpticsQuality.WRONG_SUN_HEIGHT: ~right_sun,
        OpticsQuality.CLEAR: scene.type == CloudType.CLEAR.value,
        OpticsQuality.NO_CLOUD_TOP: np.isnan(scene.top_temperature),
    }
    quality = np.select(list(reasons.values()), [np.int8(code) for code in reasons], np.int8(OpticsQuality.NO_SOLUTION))
    floats = [missing_floats(*quality.shape) for _ in Microphysics._fields[:-2]]
    return Microphysics._make([*floats, quality, np.zeros(quality.shape, np.int16)])


@kernel
def phase_of(scene: CloudyScene, y: int, x: int) -> int:
    kind = scene.type[y, x]
    cold = scene.top_temperature[y, x] < ASSUMED_ICE_BELOW
    return ICE if is_ice(kind) or (kind == CloudType.UNKNOWN and cold) else WATER


@kernel
def air_above(nodes: Floats, blend: Blend, band: int, level: float) -> AirAbove:
    through, emission = at_level(nodes, blend, TRANSMITTANCE + band, level), at_level(nodes, blend, ABOVE + band, level)
    return AirAbove(through, emission, emission + through * at_level(nodes, blend, DOWN + band, level))


@kernel
def water_path(depth: float, radius: float, phase: int) -> float:
    """In g m-2, for a uniform cloud of particles much larger than the wavelength."""
    return 2.0 / 3.0 * DENSITY[phase] * depth * radius


@kernel
def record(scene: CloudyScene, y: int, x: int, found: Retrieved, out: Microphysics) -> None:
    if not math.isfinite(found.depth + found.radius + found.log_depth_error + found.log_radius_error):
        return
    phase, kind = phase_of(scene, y, x), scene.type[y, x]
    flags = (
        found.flags
        | OpticsFlag.HIGH_VIEW_ANGLE.value * (scene.observed.cos_view[y, x] < QUANTITATIVE_COS_VIEW)
        | OpticsFlag.MULTILAYER.value * (kind == CloudType.MULTILAYER_ICE)
        | OpticsFlag.PHASE_ASSUMED.value * (kind == CloudType.UNKNOWN)
    )
    out.depth[y, x], out.depth_error[y, x] = found.depth, found.depth * found.log_depth_error
    out.radius[y, x], out.radius_error[y, x] = found.radius, found.radius * found.log_radius_error
    (out.ice_path if phase == ICE else out.liquid_path)[y, x] = water_path(found.depth, found.radius, phase)
    out.flags[y, x] = flags
    if found.lower_bound:
        out.quality[y, x] = OpticsQuality.LOWER_BOUND
    else:
        out.quality[y, x] = OpticsQuality.QUALITATIVE if flags % OpticsFlag.USED_086.value else OpticsQuality.GOOD
