"""The products `layers` and `cells`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.helpers import DAY, NIGHT, geolocation, scene

import nephostream
from nephostream.config.settings import CELL_DISTANCES
from nephostream.stages.cover import clustering
from nephostream.stages.cover.cells import CellFlag, LayerType, match_type
from nephostream.stages.cover.cloud_summary import CloudQualityFlag, PixelPhase
from nephostream.stages.cover.layers import FLIGHT_BORDERS, CoverQuality


def place(shape, **options):
    """With pixels of 0.75 km."""
    y, x = np.indices(shape)
    return geolocation(shape, -35 + y / 148, -120 + x / 121, **options)


def patches(shape, seed, share):
    """Blobs a few pixels across that cover about this share."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape)
    field = sum(np.sin(a * y + b * x + c) for a, b, c in rng.uniform(-1, 1, (8, 3)) * (0.35, 0.35, 3))
    return field < np.quantile(field, share)


def by_cell(pixels):
    return pixels.reshape(len(pixels) // 11, 11, -1, 11).mean((1, 3))


@pytest.mark.parametrize("sun", [DAY, NIGHT])
@pytest.mark.parametrize(("view", "allowed"), [(0, 0.07), (69, 0.10)])
def test_the_cover_of_known_layers_is_within_the_papers_limits(sun, view, allowed):
    """From our own simulator, whose clouds have no sides and fill whole pixels."""
    shape, rng = (88, 88), np.random.default_rng(1)
    high, low = patches(shape, 1, 0.3), patches(shape, 2, 0.5)
    depths = {"low": low * rng.lognormal(np.log(10), 0.3, shape), "high": high * rng.lognormal(np.log(4), 0.3, shape)}
    (made,) = nephostream.process(scene(place(shape, sun=sun, view=view), **depths), products="cells")
    errors = {
        "total": made.total_cloud_fraction - by_cell(high | low),
        "high": made.layer_cloud_fraction.where(made.layer_top_height > 6000, 0).sum("layer") - by_cell(high),
        "low": made.layer_cloud_fraction.where(made.layer_top_height < 2500, 0).sum("layer") - by_cell(low & ~high),
    }
    rms = {name: round(float(np.sqrt((error**2).mean())), 3) for name, error in errors.items()}
    print(rms)
    assert max(rms.values()) < allowed
    np.testing.assert_allclose(
        made.layer_cloud_fraction.sum("layer") + made.unassigned_cloud_fraction, made.total_cloud_fraction, atol=1e-6
    )
    assert not (made.layer_top_height.diff("layer") > 0).any()


def slow_layers(properties, labels, distance, fewest):
    """Section 3.3.2.3 of the paper, step by step. Returns each pixel's cluster."""
    weights = {
        "paper": [1, 1, 0],
        "normalised": [*1 / properties[:, :2].var(0).clip(1e-6), 0],
        "height-aware": [1, 1, 1e-4],
    }[distance]

    def centres():
        return {cluster: properties[labels == cluster].mean(0) for cluster in np.unique(labels)}

    def gap(a, b):
        return np.sqrt(((a - b) ** 2 * weights).sum(-1))

    def nearest(point, among, means):
        return min(among, key=lambda cluster: gap(point, means[cluster]))

    for _ in range(20):
        means, before = centres(), labels
        labels = np.array(
            [
                nearest(p, [c for c in means if c // 3 == own // 3], means)
                for p, own in zip(properties, labels, strict=True)
            ]
        )
        if all((labels != before)[before == cluster].mean() <= 0.1 for cluster in means):
            break
    while True:
        means = centres()
        for one, mean in means.items():
            small = (labels == one).sum() < fewest
            others = [c for c in means if c != one and c // 3 == one // 3]
            if others := [c for c in others if small or (abs(mean - means[c]) / (mean + means[c]) < 0.25 / np.e).all()]:
                labels = np.where(labels == one, nearest(mean, others, means), labels)
                break
        else:
            break
    gaps = gap(properties, np.array([means[cluster] for cluster in labels]))
    return np.where(gaps > 5 * np.array([gaps[labels == cluster].mean() for cluster in labels]), -1, labels)


@settings(max_examples=150)
@given(st.integers(0, 9999), st.integers(1, 121), st.sampled_from(CELL_DISTANCES), st.sampled_from([1.21, 12.0]))
def test_clustering_matches_a_slow_twin(seed, count, distance, fewest):
    rng = np.random.default_rng(seed)
    middles = rng.uniform((2, 8, 1000), (30, 40, 9000), (1 + seed % 3, 3))
    middles[0, 2] = 2500  # on a border, so that its two halves are alike
    scatter = rng.choice([0.02, 0.3]) * rng.standard_t(3, (count, 3))
    properties = rng.choice(middles, count) * np.exp(scatter.clip(-3, 3))
    properties = np.float64(np.float32(properties))
    labels = np.array([clustering.starting_cluster(rng.integers(1 + seed % 2), height) for height in properties[:, 2]])
    members, clusters = (
        clustering.Members(np.float32(properties).T.copy(), np.int32(labels)),
        np.empty((9, clustering.STATISTICS)),
    )
    clustering.find_layers(members, count, CELL_DISTANCES.index(distance), fewest, clusters)
    expected = slow_layers(properties, labels, distance, fewest)
    np.testing.assert_array_equal(members.cluster, expected)
    for cluster in set(expected) - {-1}:
        np.testing.assert_allclose(clusters[cluster, :3], properties[expected == cluster].mean(0), rtol=5e-7)  # float32


@pytest.mark.parametrize(
    ("sky", "means", "expected"),
    [
        (PixelPhase.WATER, (6, 10, 1000), LayerType.STRATUS),
        (PixelPhase.WATER, (15, 15, 4000), LayerType.ALTOCUMULUS),
        (PixelPhase.MIXED, (6, 10, 1000), LayerType.ALTOCUMULUS),
        (PixelPhase.ICE, (40, 30, 5000), LayerType.CUMULUS),
        (PixelPhase.ICE, (1, 30, 9000), LayerType.CIRRUS),
        (PixelPhase.ICE, (6, 70, 11000), LayerType.CIRROCUMULUS),
        (PixelPhase.WATER, (np.nan, np.nan, 900), LayerType.STRATUS),
    ],
)
def test_a_layer_takes_the_nearest_type_of_its_phase(sky, means, expected):
    assert match_type(np.tile(np.float64(means), (9, 1)), 3 * (sky - 1)) == expected


def test_only_the_height_aware_distance_keeps_like_clouds_at_two_heights_apart():
    depth = np.random.default_rng(0).uniform(10, 20, (11, 11))
    source = scene(place((11, 11), sun=DAY), low=depth, low_height=np.where(np.arange(11) < 5, 1500, 4000))
    paper, aware = (
        nephostream.process(source, products="cells", cell_distance=name)[0].layer_top_height[:2, 0, 0]
        for name in ("paper", "height-aware")
    )
    tops = nephostream.process(source, products="height")[0].CldTopHght.values
    assert aware.values == pytest.approx([tops[:, 5:].mean(), tops[:, :5].mean()], abs=50)
    assert aware[0] - aware[1] > 2000
    assert paper[0] - paper[1] < 1500


@pytest.mark.parametrize(("latitude", "longitude"), [(0, -120), (-40, 179.99)])
def test_a_layer_lies_toward_the_sensor_by_its_height(latitude, longitude):
    (made,) = nephostream.process(
        scene(geolocation((11, 11), latitude, longitude, view=60, azimuth=90), high=20), products="cells"
    )
    layer = made.isel(layer=0, cell_row=0, cell_column=0)
    arc = np.radians(60) - np.arcsin(np.sin(np.radians(60)) / (1 + float(layer.layer_top_height) / 6371e3))
    east = (layer.layer_longitude - longitude) % 360 * np.cos(np.radians(latitude))
    assert (east, layer.layer_latitude) == (
        pytest.approx(np.degrees(arc), rel=0.01),
        pytest.approx(latitude, abs=0.002),
    )
    assert layer.cell_longitude == pytest.approx(longitude, abs=0.001)


def test_cells_take_their_size_from_the_setting_and_say_what_they_lack():
    source = scene(place((70, 40)), low=15, low_height=3000).drop_vars(["M12", "M14", "M16"])
    source.M15[:33, 33:] = np.nan
    (made,) = nephostream.process(source, products="height,cells", cell_size="25 km")
    assert made.cell_quality.values.tolist() == [
        [0, CellFlag.NO_INPUT],
        [0, CellFlag.PIXELS_MISSING],
        [CellFlag.PIXELS_MISSING] * 2,
    ]
    assert made.total_cloud_fraction.isnull().values.tolist() == [[False, True], [False] * 2, [False] * 2]
    assert (
        made.layer_quality[0, 0, 0]
        == CloudQualityFlag.NO_OPTICS | CloudQualityFlag.PHASE_ASSUMED | CloudQualityFlag.HEIGHT_DOUBTFUL
    )
    assert made.layer_top_height[0, 0, 0] == pytest.approx(float(made.CldTopHght[:33, :33].mean()), abs=20)
    with pytest.raises(nephostream.SettingsError, match="cell_size"):
        nephostream.process(source, cell_size="25 miles")


def test_cover_layers_match_a_slow_twin():
    shape = 30, 34
    source = scene(
        place(shape, sun=DAY),
        low=20 * patches(shape, 3, 0.6),
        low_height=np.linspace(600, 5500, 34),
        high=6 * patches(shape, 4, 0.3),
    )
    source.M15[3:6, 8:12] = np.nan
    (made,) = nephostream.process(source)
    cloudy, top, base = made.CloudMaskBinary.values, made.CldTopPres.values, made.CldBasePres.values
    floors, ceilings = np.array([[2000, *FLIGHT_BORDERS], [*FLIGHT_BORDERS, 0]])[..., None, None]
    inside = (top < floors) & (base >= ceilings)
    assert inside.any((1, 2)).all()
    # The product's pressures are rounded, so they cannot tell the side of a border that they are on.
    on_border = (abs(np.array([top, base])[..., None] - FLIGHT_BORDERS) < 0.25).any((0, -1))
    assert on_border.mean() < 0.02
    inside[:, on_border] = np.int8(made.CloudLayer.values[on_border]) >> np.arange(5)[:, None] & 1
    np.testing.assert_array_equal(made.CloudLayer, np.tensordot(2 ** np.arange(5), inside, 1) + 0 * cloudy)
    names = [f"{name}_Cloud_Fraction" for name in ("Total", "Low", "Middle", "High")]
    marks = np.array([cloudy == 1, top >= 680, (top < 680) & (top >= 440), top < 440, *inside])
    found = np.array([*(made[name] for name in names), *made.Layer_Frac / 100])
    for y, x in np.ndindex(shape):
        box = np.s_[max(y - 6, 0) : y + 7, max(x - 6, 0) : x + 7]
        valid = np.isfinite(cloudy[box]).sum()
        np.testing.assert_allclose(found[:, y, x], marks[:, *box].sum((1, 2)) / valid + 0 * cloudy[y, x], atol=0.0051)
    assert [int(made.CloudCoverQF[y, 20]) for y in (0, 15)] == [CoverQuality.BOX_INCOMPLETE, CoverQuality.GOOD]
    assert made.Total_Cloud_Fraction.max() == 1
