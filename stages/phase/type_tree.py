"""The decision tree for cloud type: multilayer, ice, mixed, supercooled, liquid.

Wolf et al. 2013, slides "Cloud Type Decision Tree", which name each test's inputs but give no thresholds.
A comparison with NaN is false, so a test whose band is missing neither passes nor vetoes.
For ice and for multilayer cloud, the tests' verdict is one vote that is added to the log odds of cloud_network.py.

Three tests ask the pixel's radiative centre, which takes a hundred lines to find. The tree is run for each answer that
it may give, so that a pixel waits with one word and not with all its emissivities.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..background.clear_sky import ClearDaylight
from ..background.screening import Observations
from ..background.surface import SurfaceOptics
from ..compute.kernel import MISSING, Categories, kernel, known, lerp, ramp
from ..compute.lanes import Which, each_run, where
from ..compute.stage import stage
from ..mask.bayes import Mask, MaskBinary, MaskQuality
from ..mask.correction import CorrectedBackground
from ..physics.channels import R065, R138, T11, T12, T37, T85
from .cloud_network import CloudEstimates
from .cloud_types import CloudType, PhaseFlag
from .emissivity import BetaRatios, EmissivityAndBetas
from .radiative_centre import GradientFields, RadiativeCentre

Span = tuple[float, float]


class Thresholds(NamedTuple):
    """The tree's limits: first GOES-R's, then ours, chosen on our own simulations (docs/science/phase.md)."""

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
    multilayer_beta_gain: float = 0.03
    multilayer_opaque_beta_12: Span = (1.19, 2.30)
    mixed_beta_85: Span = (1.40, 1.25)  # at 238 K and at 268 K

    vote: float = 0.25  # log odds for or against
    mixed_below: float = 263.0
    warm_ice: Span = (253.0, 268.0)  # over these opaque temperatures, the limit on beta(8.5/11) falls ...
    warm_ice_beta_85: float = 0.97  # ... to this
    high_beta_12: float = 0.96
    high_beta_85: float = 1.02
    high_least_emissivity: Span = (0.02, 0.08)  # over a lower cloud, and over the ground
    high_anyway: float = 0.5  # multilayer tropopause emissivity
    multilayer_beta_12: Span = (0.85, 0.97)
    multilayer_emissivity: Span = (0.0, 0.5)
    sunlit_zenith: float = 80.0
    vapour_hides_low_cloud: float = 20.0  # kg m-2 on the 1.38 um path
    cirrus_reflectance: Span = (0.012, 0.02)  # at 1.38 um: none below the first, some above the second
    bright_lower_cloud: float = 0.2  # 0.65 um reflectance above clear sky
    cirrus_share_of_brightness: float = 0.35  # 1.38 um reflectance over that excess
    low_beta_37: float = 1.45  # tropopause beta(3.7/11) in the dark; lone cirrus gives about 1
    over_low_emissivity: Span = (0.3, 0.7)  # with that, a fainter cloud is all low, and a thicker one all high
    droplets_37: float = -1.0  # K of 3.7 - 11 um; ice gives more, and sunlight only adds to it


LIMIT = Thresholds()


class CentreVerdict(IntEnum):
    """Bits for what a radiative centre says."""

    MIXED = 1
    NOT_ICE = 2
    NOT_ICE_OVER_CLOUD = 4


_ANY_VERDICTS, _TYPE_BITS = sum(CentreVerdict), 4


class PossibleTypes(NamedTuple):
    types: NDArray[np.int32]  # _TYPE_BITS for each set of the centre's verdicts
    verdicts: Categories  # the pixel's own, should it be a centre
    flags: Categories
    frozen: Categories


class UnfilteredType(NamedTuple):
    type: Categories
    flags: Categories
    frozen: Categories  # 1 where too cold for any water


class _Betas(NamedTuple):
    emissivity: float
    beta_85: float
    beta_12: float


class _TypeInputs(NamedTuple):
    tropopause: _Betas
    opaque: _Betas
    multilayer_tropopause: _Betas
    multilayer_opaque: _Betas
    temperature: float  # if opaque
    has_85: Which
    has_12: Which
    bare_rock: Which
    difference_37: float
    beta_37: float
    cirrus_reflectance: float  # NaN unless the sun is up and vapour hides what is low
    brightness: float
    ice_log_odds: float
    multilayer_log_odds: float


@stage()
def run_type_tree(
    background: CorrectedBackground, mask: Mask, ratios: BetaRatios, estimates: CloudEstimates
) -> PossibleTypes:
    """Each pixel's type, whatever its centre will say."""
    shape = mask.binary.shape
    possible = PossibleTypes(np.empty(shape, np.int32), *(np.empty(shape, np.int8) for _ in range(3)))
    _run_tree(
        background.inputs.tests.observed,
        background.daylight,
        background.inputs.optics,
        mask,
        ratios,
        estimates,
        possible,
    )
    return possible


@stage()
def select_landscape(ratios: BetaRatios, possible: PossibleTypes) -> GradientFields:
    """The fields that the walk to the centre needs of its neighbours."""
    return GradientFields(ratios.tropopause.emissivity, possible.verdicts)


@stage()
def classify_type(possible: PossibleTypes, centre: RadiativeCentre) -> UnfilteredType:
    """Each pixel's type, before the median filter."""
    _choose_type(possible, centre.verdicts, types := np.empty_like(possible.flags))
    return UnfilteredType(types, possible.flags, possible.frozen)


@kernel
def _choose_type(possible: PossibleTypes, verdicts: Categories, out: Categories) -> None:
    for y, x in each_run(out.shape):
        chosen = possible.types[y, x] >> _TYPE_BITS * max(verdicts[y, x], 0) & (1 << _TYPE_BITS) - 1
        out[y, x] = where(possible.flags[y, x] == MISSING, MISSING, chosen)


@kernel
def _run_tree(
    observed: Observations,
    clear: ClearDaylight,
    ground: SurfaceOptics,
    mask: Mask,
    ratios: BetaRatios,
    estimates: CloudEstimates,
    out: PossibleTypes,
) -> None:
    bands, reflectance = observed.temperature, observed.reflectance
    for y, x in each_run(mask.binary.shape):
        sees_only_high = (observed.solar_zenith[y, x] < LIMIT.sunlit_zenith) & (
            clear.water_path[y, x] > LIMIT.vapour_hides_low_cloud
        )
        pixel = _TypeInputs(
            _betas(ratios.tropopause, y, x),
            _betas(ratios.opaque, y, x),
            _betas(ratios.multilayer_tropopause, y, x),
            _betas(ratios.multilayer_opaque, y, x),
            ratios.opaque_temperature[y, x],
            known(bands[y, T85, x]),
            known(bands[y, T12, x]),
            (ground.emissivity[y, T85, x] < LIMIT.low_surface_emissivity)
            & (ratios.tropopause.emissivity[y, x] < LIMIT.ground_shows),
            bands[y, T37, x] - bands[y, T11, x],
            ratios.tropopause_beta_37[y, x],
            where(sees_only_high, reflectance[y, R138, x], np.nan),
            reflectance[y, R065, x] - clear.reflectance_065[y, x],
            estimates.ice_log_odds[y, x],
            estimates.multilayer_log_odds[y, x],
        )
        cloudy, otherwise = mask.binary[y, x] == MaskBinary.CLOUDY, where(mask.binary[y, x] == MISSING, MISSING, 0)
        types = 0
        for centre in range(_ANY_VERDICTS + 1):
            types |= int(_cloud_type(pixel, centre)) << _TYPE_BITS * centre
        out.types[y, x] = where(cloudy, types, CloudType.CLEAR.value)
        out.verdicts[y, x] = where(known(pixel.temperature), _verdicts(pixel), MISSING)
        aerosol = (PhaseFlag.THICK_AEROSOL | PhaseFlag.LOW_QUALITY) * (mask.quality[y, x] == MaskQuality.THICK_AEROSOL)
        out.flags[y, x] = where(cloudy, _flags(pixel) | aerosol, otherwise)
        out.frozen[y, x] = where(cloudy, int(pixel.temperature <= LIMIT.homogeneous_freezing), otherwise)


@kernel
def _betas(fields: EmissivityAndBetas, y: int, x: int) -> _Betas:
    return _Betas(fields.emissivity[y, x], fields.beta_85[y, x], fields.beta_12[y, x])


@kernel
def _within(value: float, span: Span) -> Which:
    return (span[0] < value) & (value < span[1])


@kernel
def _not(condition: Which) -> Which:
    return ~condition


@kernel
def _vote(verdict: Which) -> float:
    return where(verdict, LIMIT.vote, -LIMIT.vote)


@kernel
def _flags(pixel: _TypeInputs) -> int:
    flags = (
        PhaseFlag.BAND_MISSING * _not(pixel.has_85 & pixel.has_12)
        | PhaseFlag.WEAK_SIGNAL * _not(pixel.tropopause.emissivity > LIMIT.weak_signal)
        | PhaseFlag.LOW_SURFACE_EMISSIVITY * pixel.bare_rock
    )
    return flags | PhaseFlag.LOW_QUALITY * (flags != 0)


@kernel
def _verdicts(pixel: _TypeInputs) -> int:
    return (
        CentreVerdict.MIXED * _is_mixed(pixel.temperature, pixel.opaque.beta_85)
        | CentreVerdict.NOT_ICE * (pixel.opaque.beta_85 >= LIMIT.ice_beta_85_at_centre)
        | CentreVerdict.NOT_ICE_OVER_CLOUD * (pixel.multilayer_opaque.beta_85 > LIMIT.ice_beta_85[1])
    )


@kernel
def _says(centre: int, verdict: CentreVerdict) -> bool:
    return centre & verdict.value != 0


@kernel
def _cloud_type(pixel: _TypeInputs, centre: int) -> CloudType:
    emissivity = pixel.tropopause.emissivity
    opaque = (emissivity > LIMIT.weak_signal) & _not(pixel.opaque.beta_12 >= LIMIT.opaque_beta_12)
    thin = (emissivity < LIMIT.thin_emissivity) | (~opaque & (emissivity < LIMIT.thin_emissivity_unless_opaque))
    multilayer = pixel.multilayer_log_odds + _vote(_is_multilayer(pixel, centre)) > 0.0
    ice = where(multilayer, CloudType.MULTILAYER_ICE, where(thin, CloudType.THIN_ICE, CloudType.THICK_ICE))

    mixed = opaque & _is_mixed(pixel.temperature, pixel.opaque.beta_85) & _says(centre, CentreVerdict.MIXED)
    water = where(pixel.temperature < LIMIT.melting, CloudType.SUPERCOOLED_WATER, CloudType.LIQUID_WATER)
    frozen = (pixel.temperature <= LIMIT.homogeneous_freezing) | (
        pixel.ice_log_odds + _vote(_is_ice(pixel, opaque, centre)) > 0.0
    )
    kind = where(frozen, ice, where(mixed, CloudType.MIXED_PHASE, water))
    return where(pixel.has_85 | pixel.has_12, kind, CloudType.UNKNOWN)


@kernel
def _is_ice(pixel: _TypeInputs, opaque: Which, centre: int) -> Which:
    """Whether the top is ice, which absorbs less at 8.5 than at 11 um. So does thin water, but that is not high."""
    droplets = (pixel.difference_37 < LIMIT.droplets_37) | (pixel.cirrus_reflectance < LIMIT.cirrus_reflectance[0])
    droplets |= (pixel.beta_37 > LIMIT.low_beta_37) & (pixel.tropopause.emissivity <= LIMIT.over_low_emissivity[0])
    melted, high = opaque & (pixel.temperature > LIMIT.melting), _is_high(pixel)
    most = lerp(LIMIT.ice_beta_85[1], LIMIT.warm_ice_beta_85, ramp(pixel.temperature, *LIMIT.warm_ice))
    absorbs_like_ice = where(
        pixel.bare_rock & ~opaque,
        _within(pixel.tropopause.beta_85, LIMIT.ice_tropopause_beta_85),
        (pixel.opaque.beta_85 < most) & _not(_says(centre, CentreVerdict.NOT_ICE)),
    )
    with_85 = absorbs_like_ice & (high | (pixel.cirrus_reflectance > LIMIT.cirrus_reflectance[1]))
    without_85 = high & (~opaque | (pixel.temperature < LIMIT.warm_ice[0]))
    return _not(droplets | melted) & where(pixel.has_85, with_85, without_85)


@kernel
def _is_high(pixel: _TypeInputs) -> Which:
    """Whether the cloud, put at the tropopause, has a crystal's beta(12/11). Vapour lowers a low cloud's."""
    over_cloud, over_ground = pixel.multilayer_tropopause, pixel.tropopause
    return where(
        over_cloud.emissivity > LIMIT.high_least_emissivity[0],
        (over_cloud.emissivity > LIMIT.high_anyway) | _not(over_cloud.beta_12 < LIMIT.high_beta_12),
        (over_ground.emissivity > LIMIT.high_least_emissivity[1])
        & _not((over_ground.beta_12 < LIMIT.high_beta_12) | (over_ground.beta_85 > LIMIT.high_beta_85)),
    )


@kernel
def _is_multilayer(pixel: _TypeInputs, centre: int) -> Which:
    """Whether thin ice lies over low cloud: it has water's beta if taken for one layer, and ice's if for two.

    By day it is also far brighter at 0.65 um than its ice, which alone shows at 1.38 um, can account for.
    At night the low cloud hides more of the ground at 3.7 um than the ice could.
    """
    single, double = pixel.tropopause, pixel.multilayer_tropopause
    too_bright = (
        (pixel.brightness > LIMIT.bright_lower_cloud)
        & (single.emissivity < LIMIT.thin_emissivity_unless_opaque)
        & (pixel.cirrus_reflectance < LIMIT.cirrus_share_of_brightness * pixel.brightness)
        & (pixel.opaque.beta_12 > LIMIT.opaque_beta_12)
    )
    too_dark = (pixel.beta_37 > LIMIT.low_beta_37) & _within(single.emissivity, LIMIT.over_low_emissivity)
    return (
        too_bright
        | too_dark
        | (
            _within(single.beta_12, LIMIT.multilayer_beta_12)
            & _within(double.emissivity, LIMIT.multilayer_emissivity)
            & (double.beta_12 - single.beta_12 > LIMIT.multilayer_beta_gain)
            & _within(pixel.multilayer_opaque.beta_12, LIMIT.multilayer_opaque_beta_12)
            & _not(_says(centre, CentreVerdict.NOT_ICE_OVER_CLOUD) & (double.beta_85 > LIMIT.ice_beta_85[1]))
        )
    )


@kernel
def _is_mixed(temperature: float, beta_85: float) -> Which:
    """Whether an opaque cloud is cold enough for ice, with a beta(8.5/11) between those of ice and water."""
    most = lerp(*LIMIT.mixed_beta_85, ramp(temperature, LIMIT.homogeneous_freezing, LIMIT.warm_ice[1]))
    return (temperature < LIMIT.mixed_below) & (LIMIT.ice_beta_85[0] < beta_85) & (beta_85 < most)
