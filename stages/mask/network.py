"""The mask's network, which weighs all the features together where naive Bayes takes its tests one by one.

It knows, for instance, that brightness means cloud over the sea but not in glint, and over snow only if 1.6 um is
bright too. tools/build_networks.py trains it.
"""

import math
from typing import NamedTuple

from ..compute.kernel import Floats, kernel, known, unset_floats
from ..compute.lanes import anywhere, each_run, every_lane, where
from ..compute.network import NetworkScratch, network_scratch, run_networks
from ..compute.network_weights import RoundedNetworks
from ..physics.channels import T11
from .cloud_tests import blaze_share
from .features import Feature, FeatureInputs, fill_features

BLAZE_LOG_ODDS = -4.0  # the simulator has no fires, which are also bright at 2.2 um and rough


class MaskNetworks(NamedTuple):
    networks: RoundedNetworks


def network_log_odds(inputs: FeatureInputs, table: MaskNetworks) -> Floats:
    """The log odds of cloud, or NaN where there is no 11 um temperature."""
    log_odds = unset_floats(*inputs.tests.surface.kind.shape)
    _network_log_odds(inputs, table.networks, network_scratch(table.networks, len(Feature)), log_odds)
    return log_odds


@kernel
def _network_log_odds(inputs: FeatureInputs, networks: RoundedNetworks, scratch: NetworkScratch, out: Floats) -> None:
    for y, x in each_run(out.shape):
        out[y, x] = log_odds_at(inputs, y, x, networks, scratch)


@kernel
def log_odds_at(inputs: FeatureInputs, y: int, x: int, networks: RoundedNetworks, scratch: NetworkScratch) -> float:
    """As `network_log_odds`, for the pixels in the lanes."""
    valid, log_odds = known(inputs.tests.observed.temperature[y, T11, x]), math.nan
    if anywhere(valid):
        band_set, daylight = fill_features(inputs, y, x, scratch.features)
        run_networks(networks, band_set, daylight, valid, scratch)
        log_odds = scratch.outputs[0, every_lane()] + BLAZE_LOG_ODDS * blaze_share(inputs.tests, y, x)
    return where(valid, log_odds, math.nan)
