import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from netCDF4 import Dataset

from nephostream.stages.compute.kernel import kernel
from nephostream.stages.compute.lanes import LANES, every_lane
from nephostream.stages.compute.network import network_scratch, run_networks
from nephostream.stages.compute.network_weights import LARGEST_UNIT, Networks, rounded
from nephostream.stream.storage import tables

FEATURES = 11


@kernel
def on_lanes(networks, band_set, daylight, scratch):
    run_networks(networks, band_set[every_lane()], daylight[every_lane()], band_set[every_lane()] >= 0, scratch)


def quickly(networks, features, band_set, daylight):
    scratch = network_scratch(whole := rounded(networks), len(features))
    scratch.features[: len(features)] = features
    on_lanes(whole, np.full(LANES, band_set, np.int32), np.full(LANES, daylight, np.float32), scratch)
    return scratch.outputs[:8]


def slowly(networks, which, features, largest_unit=np.inf):
    count = networks.inputs[which]
    values = np.nan_to_num(features[networks.feature[which, :count]]).clip(
        *(end[which, :count] for end in networks[2:4])
    )
    for number, weights in enumerate(
        (networks.first[which, : count + 1], networks.second[which], networks.last[which])
    ):
        values = np.r_[1, values] @ weights
        if number < 2:
            values = np.minimum(values, largest_unit) * np.clip(0.5 + values / 4, 0, 1)
    return values


def random_networks(rng, spread=0.5):
    chosen = np.int32(rng.integers(1, FEATURES + 1, 4)), np.int32([rng.permutation(FEATURES) for _ in range(4)])
    ends = (np.float32(side * rng.uniform(0.5, 2, (4, FEATURES))) for side in (-1, 1))
    layers = (np.float32(rng.normal(0, spread, (4, *shape))) for shape in ((FEATURES + 1, 24), (25, 16), (17, 8)))
    return Networks(*chosen, *ends, *layers)


@given(st.integers(0, 999))
def test_each_pixel_gets_its_own_networks_as_a_slow_twin_has_them(seed):
    rng = np.random.default_rng(seed)
    networks, shape = random_networks(rng), (FEATURES, LANES)
    features = np.where(rng.random(shape) < 0.2, np.nan, rng.normal(size=shape))
    band_set, daylight = rng.integers(-1, 2, LANES), rng.uniform(-1, 2, LANES).clip(0, 1)
    outputs = quickly(networks, features, band_set, daylight)
    for lane in range(LANES):
        night, day = (slowly(networks, 2 * band_set[lane] + light, features[:, lane]) for light in (0, 1))
        expected = (night + daylight[lane] * (day - night)) * (band_set[lane] >= 0)
        np.testing.assert_allclose(outputs[:, lane], expected, atol=0.02)  # a hidden unit's step is 0.002


@pytest.mark.parametrize("sign", [1, -1])
def test_the_largest_inputs_and_weights_of_one_sign_overflow_no_sum(sign):
    networks = random_networks(np.random.default_rng(1), spread=30)
    networks = networks._replace(first=abs(networks.first), second=abs(networks.second), last=sign * abs(networks.last))
    outputs = quickly(networks, np.full((FEATURES, LANES), np.inf), 0, 0)
    np.testing.assert_allclose(outputs[:, 0], slowly(networks, 0, np.full(FEATURES, 9.0), LARGEST_UNIT), rtol=1e-3)


@pytest.mark.parametrize(
    ("table", "prefix"), [("networks", "mask"), ("networks", "cloud"), ("plume_networks", "plume")]
)
def test_rounding_hardly_moves_the_shipped_networks(table, prefix):
    with Dataset(tables.SHIPPED / f"{table}.nc") as file:
        networks = Networks._make(np.asarray(file[f"{prefix}_{name}"][:]) for name in Networks._fields)
    rng = np.random.default_rng(1)
    for which in range(len(networks.inputs)):
        features = rng.normal(0, 0.5, (networks.feature.shape[1], LANES))
        expected = np.transpose([slowly(networks, which, pixel) for pixel in features.T])
        np.testing.assert_allclose(quickly(networks, features, which // 2, which % 2), expected, atol=0.02, rtol=2e-3)
