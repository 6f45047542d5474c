"""Small neural networks on lanes: two hidden layers, and one network for each set of bands by night and by day.

Inputs, hidden units and weights are whole numbers of 16 bits, two to a word (network_weights.py).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .kernel import Floats, clamp, kernel, known, lane_scratch
from .lanes import Which, anywhere, distinct, every_lane, known_shape, only, pair_product, paired, pick, where
from .network_weights import LARGEST_UNIT, UNIT_STEPS, UNITS_AT_ONCE, RoundedLayer, RoundedNetworks

_Words = NDArray[np.int32]
_Sums = tuple[int, int, int, int]
_Totals = tuple[float, float, float, float, float, float, float, float]


class NetworkScratch(NamedTuple):
    features: Floats
    outputs: Floats
    even: _Words  # the layers write their pairs to these two in turn
    odd: _Words


def network_scratch(networks: RoundedNetworks, features: int) -> NetworkScratch:
    widest = max(features, *(UNITS_AT_ONCE * layer.step.shape[1] for layer in networks[-3:]))
    values, outputs, even, odd = lane_scratch(4, widest)
    return NetworkScratch(values, outputs, even.view(np.int32), odd.view(np.int32))


@kernel
def run_networks(
    networks: RoundedNetworks, band_set: int, daylight: float, wanted: Which, scratch: NetworkScratch
) -> None:
    """Turn the wanted pixels' `scratch.features` into `scratch.outputs`. Night's fade into day's with `daylight`."""
    lanes, (_, _, _, first, second, last) = every_lane(), networks
    for output in range(UNITS_AT_ONCE * last.step.shape[1]):
        scratch.outputs[output, lanes] = 0.0
    for bands in distinct(band_set, wanted):
        for by_day in range(2):
            share, which = where(by_day == 1, daylight, 1.0 - daylight), 2 * bands + by_day
            served = wanted & (band_set == bands) & (share > 0.0)
            if not anywhere(served):
                continue
            _pair_inputs(networks, which, scratch)
            _hidden_layer(first, which, int(networks.pairs[which]), scratch.even, scratch.odd)
            _hidden_layer(second, which, second.weights.shape[2] - 1, scratch.odd, scratch.even)
            for group in range(last.step.shape[1]):
                totals = _totals(last, which, group, last.weights.shape[2] - 1, scratch.even)
                for unit in range(UNITS_AT_ONCE):
                    scratch.outputs[UNITS_AT_ONCE * group + unit, only(lanes, served)] += share * totals[unit]


@kernel
def _pair_inputs(networks: RoundedNetworks, which: int, scratch: NetworkScratch) -> None:
    """Put a network's inputs in `scratch.even`. A missing feature counts as 0."""
    lanes, bounds = every_lane(), known_shape(networks.bounds, (3,))

    def in_steps(index: int) -> float:
        value = float(scratch.features[int(pick(networks.feature, (which, index))), lanes])
        held = clamp(where(known(value), value, 0.0), pick(bounds, (which, index, 0)), pick(bounds, (which, index, 1)))
        return held * pick(bounds, (which, index, 2))

    for pair in range(networks.pairs[which]):
        scratch.even[pair, lanes] = paired(in_steps(2 * pair), in_steps(2 * pair + 1))


@kernel
def _hidden_layer(layer: RoundedLayer, which: int, pairs: int, source: _Words, out: _Words) -> None:
    for group in range(layer.step.shape[1]):
        totals = _totals(layer, which, group, pairs, source)
        for pair in range(UNITS_AT_ONCE // 2):
            first, second = activation(totals[2 * pair]), activation(totals[2 * pair + 1])
            out[UNITS_AT_ONCE // 2 * group + pair, every_lane()] = paired(UNIT_STEPS * first, UNIT_STEPS * second)


@kernel
def _totals(layer: RoundedLayer, which: int, group: int, pairs: int, source: _Words) -> _Totals:
    """The weighted sums of one group of units."""
    lanes, weights = every_lane(), known_shape(layer.weights, (UNITS_AT_ONCE,))
    none, step = 0 * source[0, lanes], known_shape(layer.step, (UNITS_AT_ONCE,))

    def weight(row: int, unit: int) -> int:
        return int(pick(weights, (which, group, row, unit)))

    def with_pair(sums: _Sums, pair: int, row: int, unit: int) -> _Sums:
        a, b = pair_product(pair, weight(row, unit)), pair_product(pair, weight(row, unit + 1))
        c, d = pair_product(pair, weight(row, unit + 2)), pair_product(pair, weight(row, unit + 3))
        return sums[0] + a, sums[1] + b, sums[2] + c, sums[3] + d

    def total(sums: _Sums, unit: int) -> float:
        return pick(step, (which, group, unit)) * (sums[unit % 4] + weight(0, unit))

    low = high = none, none, none, none
    for row in range(1, pairs + 1):
        pair = source[row - 1, lanes]
        low, high = with_pair(low, pair, row, 0), with_pair(high, pair, row, 4)
    first = total(low, 0), total(low, 1), total(low, 2), total(low, 3)
    return (*first, total(high, 4), total(high, 5), total(high, 6), total(high, 7))


@kernel
def activation(total: float) -> float:
    """A rectifier with a rounded corner: 0 below -2, and the total itself from 2 up to LARGEST_UNIT."""
    return min(total, LARGEST_UNIT) * clamp(0.5 + 0.25 * total, 0.0, 1.0)
