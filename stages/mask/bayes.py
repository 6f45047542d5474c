"""The cloud mask: naive Bayes over the tests, with curves for each surface class.

    odds of a kind of cloud = its prior odds x product over tests of likelihood ratio ^ (weight x strength)
    odds of cloud = sum over the four kinds
    log odds of the mask = a share of that logarithm + a share of the network's (network.py)

After Wolf et al. 2013, the mask's slides "Mathematical Description" I to III, which have one kind and no weights.
Tests are far nearer to independent within one kind than over all cloud: fog is not cold, nor cirrus
bright. The weights temper tests that still say the same thing, which would otherwise count twice.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..background.screening import Observations, PixelFlag
from ..background.surface import Surface, SurfaceClass
from ..background.texture import box_statistics
from ..compute.kernel import (
    MISSING,
    Categories,
    Floats,
    broadcast_like,
    cell_of,
    clamp,
    kernel,
    known,
    lane_scratch,
    lerp,
    unset_floats,
)
from ..compute.lanes import SHORT_ROW, Which, anywhere, distinct, each_run, every_lane, pick, where
from ..compute.stage import Window, stage
from ..physics.channels import T11, T12, T85
from .cloud_tests import TESTS, MaskInputs, MaskTest, axis_position, run_tests
from .correction import CorrectedBackground, ModelledBackground
from .network import MaskNetworks, network_log_odds


class MaskLevel(IntEnum):
    CLEAR = 0
    PROBABLY_CLEAR = 1
    PROBABLY_CLOUDY = 2
    CLOUDY = 3


class MaskBinary(IntEnum):
    CLEAR = 0
    CLOUDY = 1


class MaskQuality(IntEnum):
    """Why a pixel's mask may be worse than usual. Where several apply, THICK_AEROSOL or else the first is given."""

    GOOD = 0
    NO_MASK = 1
    BOW_TIE_RESTORED = 2
    HIGH_VIEW_ANGLE = 3
    CALIBRATION_SUSPECT = 4
    BAND_MISSING = 5
    THICK_AEROSOL = 6


class CloudKind(IntEnum):
    """What a curve sets against clear sky. The last gives each test's own two bits."""

    THIN_WATER = 0
    THICK_WATER = 1
    THIN_ICE = 2
    THICK_ICE = 3
    ANY = 4


KINDS, CLOUD_KINDS, REGIONS, BINS = len(CloudKind), CloudKind.ANY.value, len(SurfaceClass), SHORT_ROW
CONFIDENT_LOG_ODDS = math.log(0.9 / 0.1)
SURE_LOG_ODDS, NEIGHBOURS_SAY = 3.0, 0.75  # neighbours cannot overturn log odds beyond 4
PACKED_BYTES = 7
# Where each test's two bits start in the packed bytes. Bits 26-29 belong to 6.7 um tests.
PACKED_AT = np.array([16, 18, 20, 22, 24, 30, 32, 34, 36, 38, 40, 42, 44, 46, 48, 50])


class MaskCurves(NamedTuple):
    """The mask's table. Each part runs over source (forecast, climatology) and surface class, then as noted."""

    prior_log_odds: Floats  # kind
    log_ratio: Floats  # test, kind, bin
    weight: Floats  # (without, with) each of the three in regime_shares, then test, kind
    shares: Floats  # of the log odds of naive Bayes, and of the network's


class Mask(NamedTuple):
    probability: Floats
    level: Categories
    binary: Categories
    quality: Categories
    packed: NDArray[np.uint8]  # line, column, byte


class MaskBeforeAerosol(NamedTuple):
    """The mask as the tests give it, with thick dust and smoke still among the clouds."""

    mask: Mask


class NetworkOdds(NamedTuple):
    log_odds: Floats


class _Scratch(NamedTuple):
    values: Floats
    strengths: Floats


@stage()
def consult_network(background: CorrectedBackground, curves: MaskCurves, networks: MaskNetworks) -> NetworkOdds:
    """The network's log odds of cloud, or 0 for curves that stand alone."""
    if _stand_alone(curves):
        return NetworkOdds(np.zeros_like(background.inputs.support.shift))
    return NetworkOdds(network_log_odds(background.inputs, networks))


@stage(context=1)
def detect_cloud(
    modelled: ModelledBackground, background: CorrectedBackground, around: Window[NetworkOdds], curves: MaskCurves
) -> MaskBeforeAerosol:
    """The probability of cloud, its four levels, and each test's own verdict."""
    inputs, network = mask_evidence(modelled, background, around, curves)
    shape = network.shape
    probability, (level, binary, quality) = unset_floats(*shape), (np.empty(shape, np.int8) for _ in range(3))
    words = np.empty((*shape, 2), "<i4")
    scratch = _Scratch(lane_scratch(TESTS), lane_scratch(TESTS))
    _detect_cloud(inputs, network, curves, scratch, Mask(probability, level, binary, quality, words))
    return MaskBeforeAerosol(Mask(probability, level, binary, quality, _first_bytes(words)))


def _first_bytes(words: NDArray[np.int32]) -> NDArray[np.uint8]:
    """The first PACKED_BYTES of each pair of words. Each pair is copied whole, and the next overwrites its end."""
    pairs = words.view(np.int64).ravel()
    packed = np.empty(len(pairs) * PACKED_BYTES + 1, np.uint8)
    _copy_in_order(pairs, np.ndarray(len(pairs), np.int64, packed, 0, PACKED_BYTES))
    return packed[:-1].reshape(*words.shape[:-1], PACKED_BYTES)


@kernel
def _copy_in_order(values: NDArray[np.int64], out: NDArray[np.int64]) -> None:
    for index in range(len(values)):
        out[index] = values[index]


def _stand_alone(curves: MaskCurves) -> bool:
    """Whether the curves were fitted without the network and the corrected background, as those of format 1 were."""
    return not curves.shares[..., 1].any()


def mask_evidence(
    modelled: ModelledBackground, background: CorrectedBackground, around: Window[NetworkOdds], curves: MaskCurves
) -> tuple[MaskInputs, Floats]:
    """What the tests read, and the network's log odds. Where those are in doubt, they lean toward their 3 x 3 mean."""
    log_odds = around.fields.log_odds
    lines, columns = log_odds.shape
    _lean_to_neighbours(log_odds, unset_floats(lines, columns + 2), leaning := unset_floats(lines - 2, columns))
    return (modelled if _stand_alone(curves) else background).inputs.tests, leaning


@kernel
def _lean_to_neighbours(log_odds: Floats, framed: Floats, out: Floats) -> None:
    for y, x in each_run(log_odds.shape):
        framed[y, x + 1] = clamp(log_odds[y, x], -SURE_LOG_ODDS, SURE_LOG_ODDS)
        framed[y, 0] = framed[y, -1] = math.nan
    for y, x in each_run(out.shape):
        above_mean = box_statistics(framed, (y, y + 1, y + 2), x)[2]
        out[y, x] = log_odds[y + 1, x] - NEIGHBOURS_SAY * where(known(above_mean), above_mean, 0.0)


@kernel
def regime_shares(observed: Observations, strengths: Floats, y: int, x: int) -> tuple[Which, float, float]:
    """What chooses the weights: whether there is a second window, and how far 3.7 and 0.65 um count."""
    second_window = known(observed.temperature[y, T12, x]) | known(observed.temperature[y, T85, x])
    shortwave = _strength(strengths, MaskTest.EMISS4_DAY) + _strength(strengths, MaskTest.EMISS4_NIGHT)
    return second_window, shortwave + _strength(strengths, MaskTest.EMISS4), _strength(strengths, MaskTest.RGCT)


@kernel
def regime_weight(weights: Floats, test: int, kind: int, shortwave: float, sunlit: float) -> float:
    """A test's weight for a kind of cloud, blended between the four regimes of light."""
    return float(
        (1.0 - shortwave) * (1.0 - sunlit) * weights[0, 0, test, kind]
        + (1.0 - shortwave) * sunlit * weights[0, 1, test, kind]
        + shortwave * (1.0 - sunlit) * weights[1, 0, test, kind]
        + shortwave * sunlit * weights[1, 1, test, kind]
    )


@kernel
def _strength(strengths: Floats, test: MaskTest) -> float:
    return float(strengths[test.value, every_lane()])


@kernel
def level_of(log_odds: float) -> int:
    """The mask level of these log odds. The four part at probabilities of 0.1, 0.5 and 0.9."""
    return int(log_odds >= -CONFIDENT_LOG_ODDS) + int(log_odds >= 0.0) + int(log_odds >= CONFIDENT_LOG_ODDS)


@kernel
def _detect_cloud(inputs: MaskInputs, network: Floats, curves: MaskCurves, scratch: _Scratch, out: Mask) -> None:
    """Fill in the mask. `out.packed` takes the bytes as two words."""
    observed, surface = inputs.observed, inputs.surface
    for y, x in each_run(surface.kind.shape):
        valid = known(observed.temperature[y, T11, x]) & (surface.kind[y, x] > 0)
        run_tests(inputs, y, x, scratch.values, scratch.strengths)
        second_window, shortwave, sunlit = regime_shares(observed, scratch.strengths, y, x)
        settings = (surface.on_climatology[y, x] * REGIONS + surface.kind[y, x] - 1) * 2 + second_window
        log_odds, low, high = math.nan, 0, 0
        for setting in distinct(settings, valid):
            odds, own_low, own_high = _naive_bayes_odds(curves, setting, shortwave, sunlit, scratch)
            shares = curves.shares[setting // (2 * REGIONS), setting // 2 % REGIONS]
            both = shares[0] * math.log(odds) + shares[1] * network[y, x]
            log_odds, low, high = where(settings == setting, (both, own_low, own_high), (log_odds, low, high))

        out.probability[y, x] = where(valid, 1.0 / (1.0 + math.exp(-log_odds)), math.nan)
        out.level[y, x] = where(valid, level_of(log_odds), MISSING)
        out.binary[y, x] = where(valid, int(log_odds >= 0.0), MISSING)
        out.quality[y, x] = where(valid, _quality(observed.flags[y, x]), MaskQuality.NO_MASK)
        out.packed[y, x, 0] = where(valid, low | _surface_and_light_bits(surface, scratch.strengths, y, x), 0)
        out.packed[y, x, 1] = where(valid, high, 0)


@kernel
def _naive_bayes_odds(
    curves: MaskCurves, setting: int, shortwave: float, sunlit: float, scratch: _Scratch
) -> tuple[float, int, int]:
    """The odds of cloud, and the tests' own bits as two words."""
    source, region, second_window = setting // (2 * REGIONS), setting // 2 % REGIONS, setting % 2
    ratios, weights = curves.log_ratio[source, region], curves.weight[source, region, second_window]
    priors, lanes = curves.prior_log_odds[source, region], every_lane()
    by_kind = broadcast_like((priors[0], priors[1], priors[2], priors[3]), sunlit)  # each CloudKind but ANY
    low = high = 0

    def log_ratio(test: int, kind: int, below: int, share: float) -> float:
        return lerp(pick(ratios, (test, kind, below)), pick(ratios, (test, kind, below + 1)), share)

    def weighed(test: int, kind: int, below: int, share: float) -> float:
        return regime_weight(weights, test, kind, shortwave, sunlit) * log_ratio(test, kind, below, share)

    for test in range(TESTS):
        strength = scratch.strengths[test, lanes]
        if not anywhere(strength > 0.0):
            continue
        position = axis_position(test, scratch.values[test, lanes]) * (BINS - 1)
        below = cell_of(position, BINS)
        share = position - below
        more = (
            by_kind[0] + strength * weighed(test, 0, below, share),
            by_kind[1] + strength * weighed(test, 1, below, share),
            by_kind[2] + strength * weighed(test, 2, below, share),
            by_kind[3] + strength * weighed(test, 3, below, share),
        )
        by_kind = where(strength > 0.0, more, by_kind)
        alone = priors[CloudKind.ANY.value] + log_ratio(test, CloudKind.ANY.value, below, share)
        bits = where(strength > 0.0, level_of(alone), 0) << PACKED_AT[test] % 32
        low, high = where(PACKED_AT[test] < 32, (low | bits, high), (low, high | bits))
    return math.exp(by_kind[0]) + math.exp(by_kind[1]) + math.exp(by_kind[2]) + math.exp(by_kind[3]), low, high


@kernel
def _surface_and_light_bits(surface: Surface, strengths: Floats, y: int, x: int) -> int:
    """The first two packed bytes."""
    bits: int = 1 | surface.coast[y, x] << 6 | surface.mountain[y, x] << 7 | surface.kind[y, x] << 12
    tests = MaskTest.RGCT, MaskTest.RUT, MaskTest.EMISS4_DAY, MaskTest.EMISS4_NIGHT, MaskTest.EMISS4
    for index in range(len(tests)):
        bits |= (_strength(strengths, tests[index]) > 0.0) << index + 1
    return bits


@kernel
def _quality(flags: int) -> MaskQuality:
    quality = where(flags & PixelFlag.BAND_MISSING != 0, MaskQuality.BAND_MISSING, MaskQuality.GOOD)
    quality = where(flags & PixelFlag.CALIBRATION_SUSPECT != 0, MaskQuality.CALIBRATION_SUSPECT, quality)
    quality = where(flags & PixelFlag.HIGH_VIEW_ANGLE != 0, MaskQuality.HIGH_VIEW_ANGLE, quality)
    return where(flags & PixelFlag.BOW_TIE_RESTORED != 0, MaskQuality.BOW_TIE_RESTORED, quality)
