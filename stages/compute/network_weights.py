"""The weights of small neural networks: as they are trained, and rounded to 16 bits as they are run."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .kernel import Doubles, Floats

UNITS_AT_ONCE = 8  # sums that stay in registers; every layer has a multiple of this many units
LARGEST_UNIT = 64.0  # a hidden unit gives no more than this
UNIT_STEPS = 32767 / LARGEST_UNIT  # to each 1 of a hidden unit
_INPUT_STEPS = 16383  # from 0 to an input's farther end; more would leave fewer for the weights
_LARGEST_WEIGHT, _LARGEST_SUM = 32767, 0.99 * 2**31  # what is left of the word is for the weights' rounding


class Networks(NamedTuple):
    """Each part runs over network (2 x set of bands + 1 by day), then as noted. A layer's first input is its bias."""

    inputs: NDArray[np.int32]  # how many features the network reads
    feature: NDArray[np.int32]  # input: which feature it is
    lowest: Floats  # input: a feature is held within what the training met
    highest: Floats
    first: Floats  # input, unit
    second: Floats
    last: Floats


class RoundedLayer(NamedTuple):
    """Each part runs over network and group of units, then as noted, and last over the units of the group."""

    weights: NDArray[np.int32]  # pair of inputs, after the bias; a word holds both weights
    step: Floats  # what 1 in a unit's sum stands for


class RoundedNetworks(NamedTuple):
    """As `Networks`, with the inputs in pairs."""

    pairs: NDArray[np.int32]
    feature: NDArray[np.int32]
    bounds: Floats  # input: its lowest and highest, and its steps to each 1
    first: RoundedLayer
    second: RoundedLayer
    last: RoundedLayer


def rounded(networks: Networks) -> RoundedNetworks:
    """The networks in whole numbers, scaled so that no input can make a sum overflow."""
    width = networks.feature.shape[1]
    unread, evened = np.arange(width) >= networks.inputs[:, None], ((0, 0), (0, width % 2))
    lowest, highest = (np.pad(np.where(unread, 0, end), evened) for end in (networks.lowest, networks.highest))
    reach = np.maximum(abs(lowest), abs(highest)).astype(float)
    steps = _INPUT_STEPS / np.where(reach > 0, reach, np.inf)
    return RoundedNetworks(
        (networks.inputs + 1) // 2,
        np.pad(networks.feature, evened),
        np.stack([lowest, highest, steps], -1).astype(np.float32),
        _rounded_layer(np.pad(networks.first, (*evened, (0, 0))), reach / _INPUT_STEPS, _INPUT_STEPS),
        *(_rounded_layer(layer, np.array(1 / UNIT_STEPS), LARGEST_UNIT * UNIT_STEPS) for layer in networks[-2:]),
    )


def _rounded_layer(layer: Floats, input_step: Doubles, largest_input: float) -> RoundedLayer:
    bias, weights = layer[:, :1].astype(float), layer[:, 1:] * input_step[..., None]
    largest_sum = abs(bias) + largest_input * abs(weights).sum(1, keepdims=True)
    step = np.maximum(largest_sum / _LARGEST_SUM, abs(weights).max(1, keepdims=True) / _LARGEST_WEIGHT).clip(1e-30)
    whole = np.rint(weights / step).astype(np.int32)
    words = np.concatenate([np.rint(bias / step).astype(np.int32), whole[:, ::2] & 0xFFFF | whole[:, 1::2] << 16], 1)
    grouped = words.reshape(*words.shape[:2], -1, UNITS_AT_ONCE).swapaxes(1, 2)
    return RoundedLayer(np.ascontiguousarray(grouped), step.reshape(len(step), -1, UNITS_AT_ONCE).astype(np.float32))
