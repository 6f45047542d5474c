"""The cloud's network: whether the top is ice, whether it lies over other cloud, and where top and base are.

No band sees a fuzzy top or a base, so those follow from what such clouds are usually like. The network has learned
that from simulated clouds with CloudSat's depths (tools/build_networks.py). It reads the mask's features, and these.
"""

import math
from enum import IntEnum, auto
from typing import NamedTuple

from ..background.atmosphere import BLACK, Atmosphere, at_level, part_of_run
from ..background.clear_sky import ClearSky
from ..background.sounding import Sounding
from ..compute.kernel import Floats, clamp, kernel, known, missing_floats, unset_floats
from ..compute.lanes import anywhere, distinct, each_run, every_lane, only
from ..compute.network import NetworkScratch, network_scratch, run_networks
from ..compute.network_weights import RoundedNetworks
from ..compute.stage import stage
from ..mask.correction import CorrectedBackground
from ..mask.features import Feature, FeatureInputs, fill_features, put, softened
from ..physics.channels import T11
from ..physics.planck import brightness_temperature, radiance
from .emissivity import BetaRatios, effective_emissivity

HEIGHT_UNIT, TEMPERATURE_UNIT = 3000.0, 20.0  # m and K, of the features and outputs


class CloudFeature(IntEnum):
    """Heights are above the ground."""

    # For every network
    OPAQUE_HEIGHT = len(Feature)
    LOWEST_OPAQUE_HEIGHT = auto()
    TROPOPAUSE_HEIGHT = auto()
    ABOVE_TROPOPAUSE_TEMPERATURE = auto()
    SKIN_ABOVE_AIR = auto()
    TROPOPAUSE_EMISSIVITY = auto()
    BETA_37 = auto()
    # With a second window
    TROPOPAUSE_BETA_12 = auto()
    TROPOPAUSE_BETA_85 = auto()
    OPAQUE_BETA_12 = auto()
    OPAQUE_BETA_85 = auto()
    # With sounding bands: K above a black cloud at the opaque level, and emissivity over that at 11 um
    ABOVE_OPAQUE_67 = auto()
    ABOVE_OPAQUE_73 = auto()
    ABOVE_OPAQUE_133 = auto()
    EMISSIVITY_RATIO_67 = auto()
    EMISSIVITY_RATIO_73 = auto()
    EMISSIVITY_RATIO_133 = auto()


CLOUD_FEATURES = len(Feature) + len(CloudFeature)


class CloudNetworks(NamedTuple):
    networks: RoundedNetworks


class CloudEstimates(NamedTuple):
    """The network's outputs in their order, for the uppermost cloud. They are missing where there is none."""

    ice_log_odds: Floats
    multilayer_log_odds: Floats  # of a separate water cloud below, if the top is ice
    top_height: Floats
    base_height: Floats
    top_temperature: Floats
    radiating_temperature: Floats
    height_error: Floats  # two tops in three lie within these
    temperature_error: Floats


class CloudFeatureInputs(NamedTuple):
    shared: FeatureInputs
    ratios: BetaRatios
    sounding: Floats  # line; the six features of the sounding bands, or none; column


@stage()
def estimate_clouds(
    background: CorrectedBackground,
    ratios: BetaRatios,
    atmosphere: Atmosphere,
    sounding: Sounding,
    table: CloudNetworks,
) -> CloudEstimates:
    """What the network makes of each cloudy pixel."""
    estimates = CloudEstimates(*unset_floats(len(CloudEstimates._fields), *ratios.opaque_level.shape))
    inputs = cloud_feature_inputs(background, ratios, atmosphere, sounding)
    _estimate_clouds(inputs, table.networks, network_scratch(table.networks, CLOUD_FEATURES), estimates)
    return estimates


def cloud_feature_inputs(
    background: CorrectedBackground, ratios: BetaRatios, atmosphere: Atmosphere, sounding: Sounding
) -> CloudFeatureInputs:
    lines, bands, columns = sounding.temperature.shape
    features = missing_floats(lines, 2 * bands, columns)
    if bands:
        _sounding_features(sounding, atmosphere._replace(nodes=sounding.nodes), background.clear, ratios, features)
    return CloudFeatureInputs(background.inputs, ratios, features)


@kernel
def _sounding_features(sounding: Sounding, air: Atmosphere, clear: ClearSky, ratios: BetaRatios, out: Floats) -> None:
    """A cloud that is higher than it looks at 11 um hides more in these bands than a black one there would."""
    bands = sounding.temperature.shape[1]
    for y, run in each_run(ratios.opaque_level.shape):
        cloudy = known(ratios.opaque_level[y, run])
        for tetrahedron in distinct(air.tetrahedron[y, run], cloudy):
            x, column = part_of_run(air, tetrahedron, y, run, cloudy)
            for band in range(bands):
                planck, seen = sounding.planck[band + 1], sounding.temperature[y, band, x]
                opaque = brightness_temperature(planck, at_level(column, BLACK + band + 1, ratios.opaque_level[y, x]))
                black = at_level(column, BLACK + band + 1, clear.tropopause_level[y, x])
                emissivity = effective_emissivity(radiance(planck, seen), sounding.clear_radiance[y, band, x], black)
                out[y, band, x] = softened((seen - opaque) / 2.0)
                out[y, bands + band, x] = clamp(emissivity / max(ratios.tropopause.emissivity[y, x], 0.1), -1.0, 2.0)


@kernel
def fill_cloud_features(inputs: CloudFeatureInputs, y: int, x: int, out: Floats) -> tuple[int, float]:
    """As `fill_features`, with those of CloudFeature too."""
    surface, ratios = inputs.shared.tests.surface, inputs.ratios
    ground, skin = surface.elevation[y, x], surface.skin_temperature[y, x] + inputs.shared.support.shift[y, x]
    above_tropopause = ratios.opaque_temperature[y, x] - ratios.tropopause_temperature[y, x]
    put(out, CloudFeature.OPAQUE_HEIGHT, (ratios.opaque_height[y, x] - ground) / HEIGHT_UNIT)
    put(out, CloudFeature.LOWEST_OPAQUE_HEIGHT, (ratios.lowest_opaque_height[y, x] - ground) / HEIGHT_UNIT)
    put(out, CloudFeature.TROPOPAUSE_HEIGHT, (ratios.tropopause_height[y, x] - ground) / HEIGHT_UNIT)
    put(out, CloudFeature.ABOVE_TROPOPAUSE_TEMPERATURE, above_tropopause / TEMPERATURE_UNIT)
    put(out, CloudFeature.SKIN_ABOVE_AIR, (skin - ratios.ground_air_temperature[y, x]) / 5.0)
    put(out, CloudFeature.TROPOPAUSE_EMISSIVITY, clamp(3.0 * ratios.tropopause.emissivity[y, x], -1.0, 4.0))
    put(out, CloudFeature.BETA_37, _from_one(ratios.tropopause_beta_37[y, x], 2.0))
    put(out, CloudFeature.TROPOPAUSE_BETA_12, _from_one(ratios.tropopause.beta_12[y, x], 8.0))
    put(out, CloudFeature.TROPOPAUSE_BETA_85, _from_one(ratios.tropopause.beta_85[y, x], 8.0))
    put(out, CloudFeature.OPAQUE_BETA_12, _from_one(ratios.opaque.beta_12[y, x], 2.0))
    put(out, CloudFeature.OPAQUE_BETA_85, _from_one(ratios.opaque.beta_85[y, x], 2.0))
    for index in range(inputs.sounding.shape[1]):
        out[CloudFeature.ABOVE_OPAQUE_67.value + index, every_lane()] = inputs.sounding[y, index, x]
    return fill_features(inputs.shared, y, x, out)


@kernel
def _from_one(beta: float, scale: float) -> float:
    return clamp(scale * (beta - 1.0), -2.0, 2.0)


@kernel
def _estimate_clouds(
    inputs: CloudFeatureInputs, networks: RoundedNetworks, scratch: NetworkScratch, out: CloudEstimates
) -> None:
    def output(index: int) -> float:
        return float(scratch.outputs[index, every_lane()])

    for y, x in each_run(out.top_height.shape):
        cloudy = known(inputs.ratios.opaque_level[y, x])
        if anywhere(cloudy):
            band_set, daylight = fill_cloud_features(inputs, y, x, scratch.features)
            run_networks(networks, band_set, daylight, cloudy, scratch)
        for index in range(len(out)):
            scratch.outputs[index, only(every_lane(), ~cloudy)] = math.nan
        ground, window = (
            inputs.shared.tests.surface.elevation[y, x],
            inputs.shared.tests.observed.temperature[y, T11, x],
        )
        out.ice_log_odds[y, x], out.multilayer_log_odds[y, x] = output(0), output(1)
        out.top_height[y, x], out.base_height[y, x] = ground + HEIGHT_UNIT * output(2), ground + HEIGHT_UNIT * output(3)
        out.top_temperature[y, x] = window + TEMPERATURE_UNIT * output(4)
        out.radiating_temperature[y, x] = window + TEMPERATURE_UNIT * output(5)
        out.height_error[y, x] = HEIGHT_UNIT * math.exp(output(6))
        out.temperature_error[y, x] = TEMPERATURE_UNIT * math.exp(output(7))


@kernel
def lay_out_cloud_features(inputs: CloudFeatureInputs, scratch: Floats, out: Floats) -> None:
    """Fill in out[line, column, feature] for training, with the band set in the last place."""
    for y, x in each_run(out.shape[:2]):
        out[y, x, len(scratch)], _ = fill_cloud_features(inputs, y, x, scratch)
        for feature in range(len(scratch)):
            out[y, x, feature] = scratch[feature, every_lane()]
