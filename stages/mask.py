"""The cloud mask: naive Bayes over the tests, with curves for each surface class (Heidinger et al. 2012).

    odds of a kind of cloud = its prior odds x product over tests of likelihood ratio ^ (weight x strength)
    odds of cloud = sum over the three kinds

Tests are far nearer to independent within one kind than over all cloud: fog is not cold, nor cirrus
bright. The weights temper tests that still say the same thing, which would otherwise count twice.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .atmosphere import Atmosphere
from .channels import T12, T85, Channels
from .clear_sky import ClearDaylight, ClearSky
from .kernel import (
    MISSING,
    Categories,
    Floats,
    each_pixel,
    kernel,
    lerp,
    missing_categories,
    missing_floats,
)
from .mask_tests import TESTS, Evidence, MaskTest, axis_position, run_tests
from .screening import Observations, PixelFlag
from .stage import stage
from .surface import Surface
from .texture import Texture


class MaskLevel(IntEnum):
    CLEAR = 0
    PROBABLY_CLEAR = 1
    PROBABLY_CLOUDY = 2
    CLOUDY = 3


class MaskBinary(IntEnum):
    CLEAR = 0
    CLOUDY = 1


class MaskQuality(IntEnum):
    """Where several apply, the first is given."""

    GOOD = 0
    NO_MASK = 1
    BOW_TIE_RESTORED = 2
    HIGH_VIEW_ANGLE = 3
    CALIBRATION_SUSPECT = 4
    BAND_MISSING = 5


class CloudKind(IntEnum):
    """What a curve sets against clear sky. The last gives each test's own two bits."""

    THIN_WATER = 0
    THICK_WATER = 1
    ICE = 2
    ANY = 3


KINDS = len(CloudKind)
CONFIDENT_LOG_ODDS = math.log(0.9 / 0.1)
PACKED_BYTES = 7
# Where each test's two bits start in the packed bytes. Bits 26-29 belong to 6.7 um tests.
PACKED_AT = np.array([16, 18, 20, 22, 24, 30, 32, 34, 36, 38, 40, 42, 44, 46, 48, 50])


class MaskCurves(NamedTuple):
    """Each runs over source (forecast, climatology) and surface class, then as noted."""

    prior_log_odds: Floats  # kind
    log_ratio: Floats  # test, bin, kind
    weight: Floats  # (without, with) each of the three in regime_shares, then test, kind


class Mask(NamedTuple):
    probability: Floats
    level: Categories
    binary: Categories
    quality: Categories
    packed: NDArray[np.uint8]  # line, column, byte


@stage()
def detect_cloud(
    observed: Observations,
    surface: Surface,
    atmosphere: Atmosphere,
    clear: ClearSky,
    daylight: ClearDaylight,
    texture: Texture,
    channels: Channels,
    curves: MaskCurves,
) -> Mask:
    shape = surface.kind.shape
    categories = [missing_categories(*shape) for _ in range(3)]
    mask = Mask(
        missing_floats(*shape), categories[0], categories[1], categories[2], np.zeros((*shape, PACKED_BYTES), np.uint8)
    )
    evidence = Evidence(observed, surface, atmosphere, clear, daylight, texture, channels)
    _detect_cloud(evidence, curves, np.zeros(TESTS, np.float32), np.zeros(TESTS, np.float32), np.zeros(KINDS), mask)
    return mask


@kernel
def regime_shares(observed: Observations, strengths: Floats, y: int, x: int) -> tuple[int, float, float]:
    """Which weights apply: is there a second long-wave window, and how far do the 3.7 and 0.65 um tests count?"""
    bands = observed.temperature
    second_window = not (math.isnan(bands[y, T12, x]) and math.isnan(bands[y, T85, x]))
    shortwave = (
        strengths[MaskTest.EMISS4.value] + strengths[MaskTest.EMISS4_DAY.value] + strengths[MaskTest.EMISS4_NIGHT.value]
    )
    return int(second_window), float(shortwave), float(strengths[MaskTest.RGCT.value])


@kernel
def level_of(log_odds: float) -> int:
    """The four levels part at probabilities of 0.1, 0.5 and 0.9."""
    return int(log_odds >= -CONFIDENT_LOG_ODDS) + int(log_odds >= 0.0) + int(log_odds >= CONFIDENT_LOG_ODDS)


@kernel
def _detect_cloud(
    evidence: Evidence, curves: MaskCurves, values: Floats, strengths: Floats, votes: np.ndarray, out: Mask
) -> None:
    surface, bins = evidence.surface, curves.log_ratio.shape[3]
    for y, x in each_pixel(surface.kind.shape):
        if surface.kind[y, x] == MISSING:
            out.quality[y, x] = MaskQuality.NO_MASK
            continue
        run_tests(evidence, y, x, values, strengths)
        source, region = np.int64(surface.on_climatology[y, x]), surface.kind[y, x] - 1
        second_window, shortwave, sunlit = regime_shares(evidence.observed, strengths, y, x)
        ratios, weights = curves.log_ratio[source, region], curves.weight[source, region, second_window]
        priors, bits = curves.prior_log_odds[source, region], _situation_bits(evidence, strengths, y, x)
        votes[:] = 0.0
        for test in range(TESTS):
            if strengths[test] > 0.0:
                position = axis_position(test, values[test]) * (bins - 1)
                low = max(min(int(position), bins - 2), 0)
                for kind in range(KINDS):
                    ratio = lerp(ratios[test, low, kind], ratios[test, low + 1, kind], position - low)
                    without_37 = lerp(weights[0, 0, test, kind], weights[0, 1, test, kind], sunlit)
                    with_37 = lerp(weights[1, 0, test, kind], weights[1, 1, test, kind], sunlit)
                    votes[kind] += lerp(without_37, with_37, shortwave) * strengths[test] * ratio
                bits |= level_of(priors[CloudKind.ANY.value] + ratio) << PACKED_AT[test]

        odds = 0.0
        for kind in range(CloudKind.ANY.value):
            odds += math.exp(priors[kind] + votes[kind])
        log_odds = math.log(odds)
        out.probability[y, x] = odds / (1.0 + odds)
        out.level[y, x] = level_of(log_odds)
        out.binary[y, x] = log_odds >= 0.0
        out.quality[y, x] = _quality(evidence.observed.flags[y, x])
        for byte in range(PACKED_BYTES):
            out.packed[y, x, byte] = bits >> 8 * byte & 255


@kernel
def _situation_bits(evidence: Evidence, strengths: Floats, y: int, x: int) -> int:
    """The first two packed bytes."""
    surface = evidence.surface
    situation = (
        True,
        strengths[MaskTest.RGCT.value] > 0.0,
        strengths[MaskTest.RUT.value] > 0.0,
        strengths[MaskTest.EMISS4_DAY.value] > 0.0,
        strengths[MaskTest.EMISS4_NIGHT.value] > 0.0,
        strengths[MaskTest.EMISS4.value] > 0.0,
        surface.coast[y, x],
        surface.mountain[y, x],
    )
    bits = int(np.int64(surface.kind[y, x])) << 12
    for bit in range(8):
        bits |= int(situation[bit]) << bit
    return bits


@kernel
def _quality(flags: int) -> MaskQuality:
    if flags & PixelFlag.BOW_TIE_RESTORED.value:
        return MaskQuality.BOW_TIE_RESTORED
    if flags & PixelFlag.HIGH_VIEW_ANGLE.value:
        return MaskQuality.HIGH_VIEW_ANGLE
    if flags & PixelFlag.CALIBRATION_SUSPECT.value:
        return MaskQuality.CALIBRATION_SUSPECT
    return MaskQuality.BAND_MISSING if flags & PixelFlag.BAND_MISSING.value else MaskQuality.GOOD
