"""Small neural networks on lanes: two hidden layers, and one network for each set of bands by night and by day."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .kernel import Floats, clamp, kernel, known, lane_scratch
from .lanes import Which, anywhere, distinct, every_lane, only, where

UNITS_AT_ONCE = 8  # sums that stay in registers; every layer has a multiple of this many units

_Sums = tuple[float, float, float, float]


class Networks(NamedTuple):
    """Each part runs over network (2 x set of bands + 1 by day), then as noted. A layer's first input is its bias."""

    inputs: NDArray[np.int32]  # how many features the network reads
    feature: NDArray[np.int32]  # input: which feature it is
    lowest: Floats  # input: a feature is held within what the training met
    highest: Floats
    first: Floats  # input, unit
    second: Floats
    last: Floats


class NetworkScratch(NamedTuple):
    features: Floats
    even: Floats  # the layers write to these two in turn
    odd: Floats
    outputs: Floats
    rows: NDArray[np.int64]  # of the first layer's weights, for the inputs in `even`


def network_scratch(networks: Networks, features: int) -> NetworkScratch:
    widest = max(features, networks.first.shape[2], networks.second.shape[2], networks.last.shape[2])
    return NetworkScratch._make([*lane_scratch(4, widest), np.empty(widest, np.int64)])


@kernel
def run_networks(networks: Networks, band_set: int, daylight: float, wanted: Which, scratch: NetworkScratch) -> None:
    """Turn the wanted pixels' `scratch.features` into `scratch.outputs`. Night's fade into day's with `daylight`."""
    lanes, outputs = every_lane(), networks.last.shape[2]
    for output in range(outputs):
        scratch.outputs[output, lanes] = 0.0
    for bands in distinct(band_set, wanted):
        for by_day in range(2):
            share = where(by_day == 1, daylight, 1.0 - daylight)
            served = wanted & (band_set == bands) & (share > 0.0)
            if anywhere(served):
                _forward(networks, 2 * bands + by_day, scratch)
                for output in range(outputs):
                    scratch.outputs[output, only(lanes, served)] += share * scratch.odd[output, lanes]


@kernel
def _forward(networks: Networks, which: int, scratch: NetworkScratch) -> None:
    """Leave one network's outputs in `scratch.odd`. A missing feature counts as 0.

    An input that is 0 in every lane adds nothing, and is left out: a quarter of them tell of other surfaces.
    """
    lanes, count = every_lane(), 0
    for index in range(networks.inputs[which]):
        value = scratch.features[networks.feature[which, index], lanes]
        value = clamp(where(known(value), value, 0.0), networks.lowest[which, index], networks.highest[which, index])
        scratch.even[count, lanes], scratch.rows[count] = value, index + 1
        count += anywhere(value != 0.0)
    _layer(networks.first[which], scratch.rows, count, scratch.even, scratch.odd, True)
    _layer(networks.second[which], None, networks.first.shape[2], scratch.odd, scratch.even, True)
    _layer(networks.last[which], None, networks.second.shape[2], scratch.even, scratch.odd, False)


@kernel
def _layer(
    weights: Floats, rows: NDArray[np.int64] | None, inputs: int, source: Floats, out: Floats, hidden: bool
) -> None:
    lanes = every_lane()
    for group in range(weights.shape[1] // UNITS_AT_ONCE):
        unit, zero = UNITS_AT_ONCE * group, where(source[0, lanes] > 0.0, 0.0, 0.0)
        low = _add_input((zero, zero, zero, zero), zero + 1.0, weights, 0, unit)
        high = _add_input((zero, zero, zero, zero), zero + 1.0, weights, 0, unit + 4)
        for index in range(inputs):
            value, row = source[index, lanes], index + 1 if rows is None else int(rows[index])
            low = _add_input(low, value, weights, row, unit)
            high = _add_input(high, value, weights, row, unit + 4)
        for offset in range(4):
            out[unit + offset, lanes] = activation(low[offset]) if hidden else low[offset]
            out[unit + 4 + offset, lanes] = activation(high[offset]) if hidden else high[offset]


@kernel
def _add_input(sums: _Sums, value: float, weights: Floats, row: int, unit: int) -> _Sums:
    own = weights[np.uint64(row)][np.uint64(unit) :]  # unsigned indices skip the test for negative ones
    return sums[0] + own[0] * value, sums[1] + own[1] * value, sums[2] + own[2] * value, sums[3] + own[3] * value


@kernel
def activation(total: float) -> float:
    """A rectifier with a rounded corner: 0 below -2, and the total itself above 2."""
    return total * clamp(0.5 + 0.25 * total, 0.0, 1.0)
