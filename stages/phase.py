"""Cloud type by a decision tree on beta ratios, a median filter, and phase from type (Pavolonis 2010)."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .channels import T12, T85
from .emissivity import Signature
from .kernel import MISSING, Categories, Integers, clamp, kernel, missing_categories
from .mask import Mask, MaskBinary
from .radiative_centre import Centre
from .screening import Observations
from .stage import Window, stage
from .surface import SurfaceOptics


class CloudType(IntEnum):
    CLEAR = 0
    SPARE = 1
    LIQUID_WATER = 2
    SUPERCOOLED_WATER = 3
    MIXED_PHASE = 4
    THICK_ICE = 5
    THIN_ICE = 6
    MULTILAYER_ICE = 7
    UNKNOWN = 8


class CloudPhase(IntEnum):
    CLEAR = 0
    LIQUID_WATER = 1
    SUPERCOOLED_WATER = 2
    MIXED_PHASE = 3
    ICE = 4
    UNKNOWN = 5


class PhaseFlag(IntEnum):
    """Bits. The first is set whenever another is."""

    LOW_QUALITY = 1
    BAND_MISSING = 2
    WEAK_SIGNAL = 4
    LOW_SURFACE_EMISSIVITY = 8


PHASE_OF_TYPE = np.array([0, 0, 1, 2, 3, 4, 4, 4, 5], np.int8)

Span = tuple[float, float]


class Thresholds(NamedTuple):
    """Those of the GOES-R algorithm, except where docs/algorithms.md lists a departure."""

    melting: float = 273.16
    homogeneous_freezing: float = 238.0
    weak_signal: float = 0.05  # tropopause emissivity
    low_surface_emissivity: float = 0.85  # at 8.5 um
    ground_shows: float = 0.5  # tropopause emissivity
    opaque_beta_12: float = 1.19
    ice_beta_85: Span = (0.40, 1.10)
    ice_beta_85_at_centre: float = 1.12
    ice_tropopause_beta_85: Span = (0.40, 0.98)
    thin_emissivity: float = 0.40
    thin_emissivity_unless_opaque: float = 0.85
    multilayer_beta_12: Span = (0.85, 0.98)
    multilayer_emissivity: Span = (0.0, 0.20)
    multilayer_beta_gain: float = 0.03
    multilayer_opaque_beta_12: Span = (1.19, 2.30)
    mixed_beta_85: Span = (1.40, 1.25)  # at 238 K and at 268 K
    mixed_below: float = 263.0
    two_band_ice_below: float = 253.0


LIMIT = Thresholds()


class RawType(NamedTuple):
    type: Categories
    flags: Categories
    frozen: Categories  # 1 where too cold for any water


class Phase(NamedTuple):
    type: Categories
    phase: Categories
    flags: Categories


@stage()
def classify_type(
    observed: Observations, optics: SurfaceOptics, mask: Mask, signature: Signature, centre: Centre
) -> RawType:
    raw = RawType(*(missing_categories(*mask.binary.shape) for _ in RawType._fields))
    _classify(observed, optics, mask, signature, centre, raw)
    return raw


@stage(context=1)
def filter_type(around: Window[RawType], raw: RawType) -> Phase:
    phase = Phase(raw.type.copy(), missing_categories(*raw.type.shape), raw.flags)
    _median_filter(around.fields, np.zeros(len(CloudType), np.int64), phase)
    return phase


@kernel
def is_ice(kind: int) -> bool:
    return CloudType.THICK_ICE.value <= kind <= CloudType.MULTILAYER_ICE.value


@kernel
def is_water(kind: int) -> bool:
    return CloudType.LIQUID_WATER.value <= kind <= CloudType.MIXED_PHASE.value


@kernel
def _within(value: float, span: Span) -> bool:
    return span[0] < value < span[1]


@kernel
def _classify(
    observed: Observations,
    optics: SurfaceOptics,
    mask: Mask,
    signature: Signature,
    centre: Centre,
    out: RawType,
) -> None:
    for y, x in np.ndindex(mask.binary.shape):
        if mask.binary[y, x] == MISSING:
            continue
        out.type[y, x] = out.flags[y, x] = out.frozen[y, x] = 0
        if mask.binary[y, x] == MaskBinary.CLEAR:
            continue
        has_85, has_12 = (
            not math.isnan(observed.temperature[y, T85, x]),
            not math.isnan(observed.temperature[y, T12, x]),
        )
        emissivity = signature.tropopause.emissivity[y, x]
        bare_rock = (
            optics.emissivity[y, T85, x] < LIMIT.low_surface_emissivity and emissivity < LIMIT.ground_shows
        )
        flags = (
            PhaseFlag.BAND_MISSING.value * (not (has_85 and has_12))
            | PhaseFlag.WEAK_SIGNAL.value * (not emissivity > LIMIT.weak_signal)
            | PhaseFlag.LOW_SURFACE_EMISSIVITY.value * bare_rock
        )
        out.flags[y, x] = flags | PhaseFlag.LOW_QUALITY.value * (flags != 0)
        out.frozen[y, x] = signature.opaque_temperature[y, x] <= LIMIT.homogeneous_freezing
        out.type[y, x] = _decide(signature, centre, y, x, has_85, has_12, bare_rock)


@kernel
def _decide(
    signature: Signature, centre: Centre, y: int, x: int, has_85: bool, has_12: bool, bare_rock: bool
) -> CloudType:
    if not (has_85 or has_12):
        return CloudType.UNKNOWN
    if _is_multilayer(signature, centre, y, x):
        return CloudType.MULTILAYER_ICE
    temperature, emissivity = signature.opaque_temperature[y, x], signature.tropopause.emissivity[y, x]
    opaque = emissivity > LIMIT.weak_signal and not signature.opaque.beta_12[y, x] >= LIMIT.opaque_beta_12
    ice = (
        _looks_like_ice(signature, centre, y, x, bare_rock)
        if has_85
        else _looks_like_ice_without_85(signature, centre, y, x, opaque)
    )
    if ice or temperature <= LIMIT.homogeneous_freezing:
        thin = emissivity < LIMIT.thin_emissivity or (
            not opaque and emissivity < LIMIT.thin_emissivity_unless_opaque
        )
        return CloudType.THIN_ICE if thin else CloudType.THICK_ICE
    if (
        opaque
        and _is_mixed(temperature, signature.opaque.beta_85[y, x])
        and _is_mixed(centre.opaque_temperature[y, x], centre.opaque_beta_85[y, x])
    ):
        return CloudType.MIXED_PHASE
    return CloudType.SUPERCOOLED_WATER if temperature < LIMIT.melting else CloudType.LIQUID_WATER


@kernel
def _is_multilayer(signature: Signature, centre: Centre, y: int, x: int) -> bool:
    """Thin ice over low cloud looks like water if taken for one layer, and like ice if taken for two."""
    single, double = signature.tropopause, signature.multilayer_tropopause
    ice_signature = (
        _within(centre.multilayer_opaque_beta_85[y, x], LIMIT.ice_beta_85)
        or _within(signature.opaque.beta_85[y, x], LIMIT.ice_beta_85)
        or _within(double.beta_85[y, x], LIMIT.ice_beta_85)
    )
    return bool(
        ice_signature
        and _within(single.beta_12[y, x], LIMIT.multilayer_beta_12)
        and _within(double.emissivity[y, x], LIMIT.multilayer_emissivity)
        and double.beta_12[y, x] - single.beta_12[y, x] > LIMIT.multilayer_beta_gain
        and _within(signature.multilayer_opaque.beta_12[y, x], LIMIT.multilayer_opaque_beta_12)
    )


@kernel
def _looks_like_ice(signature: Signature, centre: Centre, y: int, x: int, bare_rock: bool) -> bool:
    """Ice absorbs less at 8.5 than at 11 um; water absorbs about as much."""
    if bare_rock:
        return _within(signature.tropopause.beta_85[y, x], LIMIT.ice_tropopause_beta_85)
    return (
        _within(signature.opaque.beta_85[y, x], LIMIT.ice_beta_85)
        and not centre.opaque_beta_85[y, x] >= LIMIT.ice_beta_85_at_centre
    )


@kernel
def _looks_like_ice_without_85(signature: Signature, centre: Centre, y: int, x: int, opaque: bool) -> bool:
    """Cold cloud, or a cloud that light gets through and whose thickest part is cold."""
    if opaque:
        return bool(signature.opaque_temperature[y, x] < LIMIT.two_band_ice_below)
    return bool(centre.opaque_temperature[y, x] < LIMIT.melting)


@kernel
def _is_mixed(temperature: float, beta_85: float) -> bool:
    warmth = clamp((temperature - LIMIT.homogeneous_freezing) / 30.0, 0.0, 1.0)
    return temperature < LIMIT.mixed_below and LIMIT.ice_beta_85[0] < beta_85 < LIMIT.mixed_beta_85[
        0
    ] + warmth * (LIMIT.mixed_beta_85[1] - LIMIT.mixed_beta_85[0])


@kernel
def _median_filter(raw: RawType, counts: Integers, out: Phase) -> None:
    """Among typed clouds only, so the filter never disagrees with the mask. It cannot thaw a frozen top."""
    lines, columns = out.type.shape
    for y, x in np.ndindex(lines, columns):
        kind = out.type[y, x]
        if is_water(kind) or is_ice(kind):
            counts[:] = 0
            total = 0
            for line in range(y, y + 3):
                for column in range(max(x - 1, 0), min(x + 2, columns)):
                    neighbour = raw.type[line, column]
                    if is_water(neighbour) or is_ice(neighbour):
                        counts[neighbour] += 1
                        total += 1
            # Of two middle values, the one nearer the pixel's own is taken.
            kind = min(max(kind, _ranked(counts, (total - 1) // 2)), _ranked(counts, total // 2))
            if is_ice(kind) or not raw.frozen[y + 1, x]:
                out.type[y, x] = kind
        if kind != MISSING:
            out.phase[y, x] = PHASE_OF_TYPE[out.type[y, x]]


@kernel
def _ranked(counts: Integers, rank: int) -> int:
    kind = 0
    while rank >= counts[kind]:
        rank -= counts[kind]
        kind += 1
    return kind
