"""A small network that weighs the tests of dust and smoke together, against cloud and against an odd clear sky.

No one test parts a plume from thin cloud. Together they do. Dust is dark at 1.38 um, unlike cirrus; it cools 11 um more
than low cloud as faint; and it lowers 11 - 12 um where both raise it. Smoke alone fades from 0.65 to 3.7 um.
tools/build_plume_networks.py trains it.
"""

import math
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...background.screening import sun_view
from ...background.surface import SurfaceClass, is_frozen, is_open_water
from ...compute.kernel import Floats, kernel, known, missing_floats
from ...compute.lanes import Which, anywhere, each_run, every_lane, where
from ...compute.network import NetworkScratch, network_scratch, run_networks
from ...compute.network_weights import RoundedNetworks
from ...mask.cloud_tests import MaskInputs, shortwave_excess
from ...mask.features import FeatureInputs, put, softened
from ...physics.channels import R065, R086, R16, R22, R138, SOLAR_BANDS, T11, T12, T37, T85
from .infrared import added_reflectance_37, dust_deviations, read_windows
from .sunlit import added_in_band, reflectance_per_depth

DUST, SMOKE = range(2)  # the outputs


class Weighing(NamedTuple):
    """Where the networks are believed."""

    highest_solar_zenith: float = 80.0
    coldest: float = 260.0  # K at 11 um; over colder ground, inversions and snow reverse the split window
    no_snow: float = 283.0  # K at 11 um; colder land may hold some, which is as blue as smoke
    # Log odds taken from dust over land on climatology. Real land gives three times the simulated false alarms there.
    unforecast_land: float = 1.0


WEIGHING = Weighing()


class PlumeNetworks(NamedTuple):
    """For the dark and for the day."""

    networks: RoundedNetworks


class PlumeFeature(IntEnum):
    """Each is scaled to about 1, and is NaN where its band is missing. None gives place or date."""

    ON_CLIMATOLOGY = 0
    OPEN_WATER = auto()
    SHALLOW = auto()
    COAST = auto()
    DESERT = auto()
    ELEVATION = auto()
    SECANT = auto()
    COS_SUN = auto()
    WAVELENGTH_37 = auto()
    WAVELENGTH_11 = auto()
    WAVELENGTH_12 = auto()
    EMISSIVITY_85 = auto()
    WINDOW = auto()
    COOLING = auto()
    CLEAR_ABSORPTION = auto()
    CLEAR_SPLIT = auto()
    SPLIT = auto()
    SPLIT_FALL = auto()
    DUST_INDEX = auto()
    HAS_85 = auto()
    RISE_85 = auto()
    HAS_37 = auto()
    EXCESS_37 = auto()
    # By day
    COS_SCATTERING = auto()
    PER_DEPTH = auto()
    GLINT = auto()
    WIND = auto()
    VAPOUR_PATH = auto()
    ALBEDO_086 = auto()
    WAVELENGTH_22 = auto()
    RED_DEPARTURE = auto()
    ADDED_37 = auto()
    COLOUR_086 = auto()  # these four are ratios of added reflectance
    COLOUR_16 = auto()
    COLOUR_22 = auto()
    COLOUR_37 = auto()
    HAS_065 = auto()  # by solar band
    HAS_086 = auto()
    HAS_138 = auto()
    HAS_16 = auto()
    HAS_22 = auto()
    ADDED_065 = auto()  # beyond the air, and the sea with its glint
    ADDED_086 = auto()
    ADDED_138 = auto()
    ADDED_16 = auto()
    ADDED_22 = auto()


PLUME_FEATURES = len(PlumeFeature)


def plume_odds(inputs: FeatureInputs, table: PlumeNetworks, wanted: NDArray[np.bool_]) -> Floats:
    """By kind, line and column: the log odds beyond those at which a plume is reported.

    Only the likelier kind is given, and only for the wanted pixels that can be weighed. The rest is NaN.
    """
    odds = missing_floats(2, *wanted.shape)
    _plume_odds(inputs, table.networks, wanted, network_scratch(table.networks, PLUME_FEATURES), odds)
    return odds


@kernel
def _plume_odds(
    inputs: FeatureInputs, networks: RoundedNetworks, wanted: NDArray[np.bool_], scratch: NetworkScratch, out: Floats
) -> None:
    lanes = every_lane()
    for y, x in each_run(wanted.shape):
        if not anywhere(wanted[y, x]):
            continue
        chosen = wanted[y, x] & can_weigh(inputs.tests, y, x)
        if anywhere(chosen):
            lit = _fill_features(inputs, y, x, scratch.features)
            run_networks(networks, where(chosen, 0, 0), where(lit, 1.0, 0.0), chosen, scratch)
            surface, (dust, smoke) = inputs.tests.surface, (scratch.outputs[DUST, lanes], scratch.outputs[SMOKE, lanes])
            dust -= where(
                surface.on_climatology[y, x] & ~is_open_water(surface.kind[y, x]), WEIGHING.unforecast_land, 0.0
            )
            smoky = lit & (smoke > dust) & _shows_smoke(inputs.tests, y, x)
            out[DUST, y, x] = where(chosen & ~(lit & (smoke > dust)), dust, math.nan)
            out[SMOKE, y, x] = where(chosen & smoky, smoke, math.nan)


@kernel
def _shows_smoke(inputs: MaskInputs, y: int, x: int) -> Which:
    """Whether there are bands that see through smoke, and no shore or snow to feign it."""
    bands, water = inputs.observed.reflectance, is_open_water(inputs.surface.kind[y, x])
    at_sea = ~inputs.surface.coast[y, x] & (known(bands[y, R16, x]) | known(bands[y, R22, x]))
    on_land = (inputs.observed.temperature[y, T11, x] > WEIGHING.no_snow) & known(bands[y, R086, x] + bands[y, R22, x])
    shown: Which = water & at_sea | ~water & on_land
    return shown


@kernel
def can_weigh(inputs: MaskInputs, y: int, x: int) -> Which:
    """Whether a pixel has a split window, and is neither frozen nor as cold as that."""
    seen = inputs.observed.temperature
    chosen: Which = (
        known(seen[y, T12, x]) & (seen[y, T11, x] >= WEIGHING.coldest) & ~is_frozen(inputs.surface.kind[y, x])
    )
    return chosen


@kernel
def _fill_features(inputs: FeatureInputs, y: int, x: int, out: Floats) -> Which:
    """Fill in the features of a run of pixels, and say which are sunlit."""
    tests = inputs.tests
    observed, surface, wavelength = tests.observed, tests.surface, tests.channels.thermal_wavelength
    kind, windows = surface.kind[y, x], read_windows(tests, y, x)
    put(out, PlumeFeature.ON_CLIMATOLOGY, where(surface.on_climatology[y, x], 1.0, 0.0))
    put(out, PlumeFeature.OPEN_WATER, where(is_open_water(kind), 1.0, 0.0))
    put(out, PlumeFeature.SHALLOW, where(kind == SurfaceClass.SHALLOW_WATER, 1.0, 0.0))
    put(out, PlumeFeature.COAST, where(surface.coast[y, x], 1.0, 0.0))
    put(out, PlumeFeature.DESERT, where(kind == SurfaceClass.DESERT, 1.0, 0.0))
    put(out, PlumeFeature.ELEVATION, surface.elevation[y, x] / 2000.0)
    put(out, PlumeFeature.SECANT, 1.0 / observed.cos_view[y, x])
    put(out, PlumeFeature.COS_SUN, softened(10.0 * max(observed.cos_sun[y, x], 0.0)))
    put(out, PlumeFeature.WAVELENGTH_37, 5.0 * (wavelength[T37] - 3.7))
    put(out, PlumeFeature.WAVELENGTH_11, 2.0 * (wavelength[T11] - 11.0))
    put(out, PlumeFeature.WAVELENGTH_12, 2.0 * (wavelength[T12] - 12.0))
    put(out, PlumeFeature.EMISSIVITY_85, 10.0 * (1.0 - inputs.optics.emissivity[y, T85, x]))
    put(out, PlumeFeature.WINDOW, (windows.temperature - 285.0) / 15.0)
    put(out, PlumeFeature.COOLING, softened(windows.cooling / 2.0))
    put(out, PlumeFeature.CLEAR_ABSORPTION, (surface.skin_temperature[y, x] - tests.clear.temperature[y, T11, x]) / 3.0)
    put(out, PlumeFeature.CLEAR_SPLIT, windows.clear_split)
    put(out, PlumeFeature.SPLIT, softened(windows.split))
    put(out, PlumeFeature.SPLIT_FALL, softened(2.0 * (windows.clear_split - windows.split)))
    put(out, PlumeFeature.DUST_INDEX, softened(dust_deviations(tests, y, x, windows)))
    put(out, PlumeFeature.HAS_85, where(known(observed.temperature[y, T85, x]), 1.0, 0.0))
    put(out, PlumeFeature.RISE_85, softened(windows.rise_85))
    put(out, PlumeFeature.HAS_37, where(known(observed.temperature[y, T37, x]), 1.0, 0.0))
    put(out, PlumeFeature.EXCESS_37, softened(shortwave_excess(tests, y, x) / 0.1))
    lit: Which = observed.solar_zenith[y, x] < WEIGHING.highest_solar_zenith
    if anywhere(lit):
        _fill_solar_features(inputs, y, x, out)
    return lit


@kernel
def _fill_solar_features(inputs: FeatureInputs, y: int, x: int, out: Floats) -> None:
    tests, lanes = inputs.tests, every_lane()
    angles, daylight, at_37 = sun_view(tests.observed, y, x), tests.daylight, added_reflectance_37(tests, y, x)
    put(out, PlumeFeature.COS_SCATTERING, angles.cos_scattering)
    put(out, PlumeFeature.PER_DEPTH, math.log(10.0 * reflectance_per_depth(angles)))
    put(out, PlumeFeature.GLINT, softened(daylight.glint[y, x] / 0.02))
    put(
        out,
        PlumeFeature.WIND,
        where(is_open_water(tests.surface.kind[y, x]), tests.surface.wind_speed[y, x] / 8.0, 0.0),
    )
    put(out, PlumeFeature.VAPOUR_PATH, math.log(1.0 + daylight.water_path[y, x] / 5.0))
    put(out, PlumeFeature.ALBEDO_086, 3.0 * inputs.optics.albedo[y, R086, x])
    put(out, PlumeFeature.WAVELENGTH_22, 8.0 * (tests.channels.solar_wavelength[R22] - 2.25))
    brighter = tests.observed.reflectance[y, R065, x] - daylight.reflectance_065[y, x]
    put(out, PlumeFeature.RED_DEPARTURE, softened(brighter / 0.03))
    put(out, PlumeFeature.ADDED_37, softened(at_37 / 0.02))

    first = PlumeFeature.ADDED_065.value
    for band in range(SOLAR_BANDS):
        out[first + band, lanes] = added_in_band(tests, y, x, band)
    out[first + R138, lanes] = 6.0 * tests.observed.reflectance[y, R138, x]  # vapour hides the sea
    red, infrared, absorbed = out[first + R065, lanes], out[first + R086, lanes], out[first + R16, lanes]
    put(out, PlumeFeature.COLOUR_086, _colour(infrared, red))
    put(out, PlumeFeature.COLOUR_16, _colour(absorbed, infrared))
    put(out, PlumeFeature.COLOUR_22, _colour(out[first + R22, lanes], absorbed))
    put(out, PlumeFeature.COLOUR_37, _colour(at_37, where(known(red), red, infrared)))
    for band in range(SOLAR_BANDS):
        added = out[first + band, lanes]
        out[PlumeFeature.HAS_065.value + band, lanes] = where(known(added), 1.0, 0.0)
        out[first + band, lanes] = softened(added / 0.03)


@kernel
def _colour(one: float, other: float) -> float:
    return 3.0 * (one - other) / (abs(one) + abs(other) + 0.01)


@kernel
def lay_out_plume_features(inputs: FeatureInputs, scratch: Floats, weighed: NDArray[np.bool_], out: Floats) -> None:
    """Fill in out[line, column, feature] for training, and which pixels the networks would be asked about."""
    for y, x in each_run(weighed.shape):
        _fill_features(inputs, y, x, scratch)
        weighed[y, x] = can_weigh(inputs.tests, y, x)
        for feature in range(len(scratch)):
            out[y, x, feature] = scratch[feature, every_lane()]
