import numpy as np
import pytest
import xarray as xr
from support.helpers import DAY, NIGHT, command, geolocation, scene

import nephostream
from nephostream.stages.classes.classify import ClassFeatures, ClassQuality, ClassTable, CloudClass, classify_pixels
from nephostream.stages.classes.learning import RetrievedProperties, dynamic_clusters, learn_classes
from nephostream.stream.storage.tables import load_classes

STRIPES = [CloudClass.SEA, CloudClass.LOW, CloudClass.MEDIUM, CloudClass.CIRRUS_OVER_SURFACE, CloudClass.HIGH_THICK]


def striped(sun, seed=0):
    """Five stripes of 20 columns."""
    noise = np.random.default_rng(seed).lognormal(0, 0.05, (30, 100))
    low, height, high = np.repeat([[0, 15, 15, 0, 0], [1500, 1500, 5000, 1500, 1500], [0, 0, 0, 1.2, 30]], 20, 1)
    y, x = np.indices(noise.shape)
    source = scene(
        geolocation(y.shape, -35 + y / 100, -120 + x / 100, sun),
        low=low * noise,
        low_height=height * noise,
        high=high * noise,
    )
    return source.assign(M15=source.M15 + noise[::-1])


def stripe_classes(made):
    return [
        np.bincount(made.cloud_class.values[:, x + 2 : x + 18].astype(int).ravel()).argmax() for x in range(0, 100, 20)
    ]


@pytest.mark.parametrize("sun", [DAY, NIGHT])
def test_with_nothing_learned_the_input_is_learned_and_named(sun):
    (made,) = nephostream.process(striped(sun), products="classes")
    assert stripe_classes(made) == STRIPES
    np.testing.assert_allclose(
        made.class_fraction, [(made.cloud_class == code).mean() for code in CloudClass], atol=1e-6
    )


def test_classes_learned_by_day_serve_at_night_and_the_seed_decides(tmp_path):
    striped(DAY).to_netcdf(tmp_path / "day.nc")
    assert command("train", "classes", tmp_path / "day.nc", "--output", tmp_path).returncode == 0
    table = tmp_path / "classes.nc"
    (night,) = nephostream.process(striped(NIGHT, 1), products="classes", classes_table=table)
    assert stripe_classes(night) == STRIPES
    assert night.class_quality.median() == ClassQuality.NIGHT_CLASSES
    options = {"classes_table": table}, {}, {"classes_seed": 1}
    trained, same, other = (nephostream.process(striped(DAY), products="classes", **own)[0].cluster for own in options)
    assert trained.equals(same)
    assert not trained.equals(other)
    xr.load_dataset(table).assign(name=lambda own: own.name + 50).to_netcdf(tmp_path / "bad.nc")
    with pytest.raises(nephostream.FileError, match="unknown name"):
        load_classes(tmp_path / "bad.nc")


def test_a_night_class_with_no_like_by_day_keeps_its_own_name():
    noon = "2017-03-22T12:00"
    night = striped(NIGHT, 1).assign_attrs(time_coverage_start=noon, time_coverage_end=noon)
    without_ice = striped(DAY).isel(x=slice(60))
    sea, low, _, _, high = stripe_classes(nephostream.process([without_ice, night], products="classes")[1])
    assert (sea, low, high) == (CloudClass.SEA, CloudClass.LOW, CloudClass.HIGH_THICK)


@pytest.mark.parametrize("seed", range(5))
def test_a_night_class_learned_by_day_is_named_for_its_own_pixels(seed):
    """Some cirrus is as warm as medium cloud. By day it has classes of its own, but no night class holds much."""
    rng = np.random.default_rng(seed)
    cirrus, one = (np.arange(3000) < 450).astype(float), np.ones(3000)
    features = 0.6 - 0.5 * cirrus, rng.uniform(255, 280, 3000), np.nan * one, -4 - cirrus, one
    traits = RetrievedProperties(one, 0 * one, 0 * one, cirrus, 0 * one, 1 - cirrus / 2, 0 * one, one)
    table = learn_classes(np.float32([*features, *traits]).T, seed)
    at_night = np.isnan(table.centre[:, 0])
    assert CloudClass.CIRRUS_OVER_SURFACE in table.name[~at_night]
    assert set(table.name[at_night]) == {CloudClass.MEDIUM}


def test_real_groups_are_never_joined_and_small_ones_are_given_up():
    rng = np.random.default_rng(3)
    truth = np.repeat([0, 1, 2], [1500, 900, 600])
    centres, _, labels = dynamic_clusters(np.array([[0, 0], [9, 0], [0, 9]])[truth] + rng.normal(size=(3000, 2)), rng)
    assert all(len(set(truth[labels == n])) == 1 for n in range(len(centres)))
    assert np.bincount(labels).min() >= 60


def test_a_pixel_takes_the_least_squared_distance_plus_kernel_variance():
    rng = np.random.default_rng(4)
    centre, values = np.float32(rng.normal(size=(6, 5))), np.float32(rng.normal(size=(2, 5, 40)))
    centre[3:, [0, 3]] = values[1, [0, 3]] = values[:, 2, :9] = np.nan
    table = ClassTable(
        np.float32([1, 2, 1, 3, 1]), centre, rng.random(6, "f4"), np.full(6, 4, "f4"), np.int8(range(1, 7))
    )
    found = classify_pixels.run(ClassFeatures(values), table)
    distances = (
        np.nansum(((values[:, None] - centre[..., None]) / table.scale[:, None]) ** 2, 2)
        + table.kernel_variance[:, None]
    )
    distances[0, 3:] = distances[1, :3] = np.inf
    np.testing.assert_array_equal(found.cluster, distances.argmin(1))
    np.testing.assert_array_equal(found.quality == ClassQuality.UNLIKE_ANY_CLASS, distances.min(1) > 4)


@pytest.mark.parametrize("valid", [1, 3])
def test_next_to_no_pixels_still_give_a_product(valid):
    source = scene(geolocation((1, 4), sun=DAY), low=np.arange(4) * 5)
    source.M15[:, valid:] = np.nan
    assert nephostream.process(source, products="classes")[0].cloud_class.count() == valid


def test_a_service_asks_for_learned_classes(tmp_path):
    result = command(
        "serve", "--watch", tmp_path, "--output", tmp_path / "out", "--products", "classes", "--metrics", "off"
    )
    assert (result.returncode, "train classes" in result.stderr) == (2, True)
