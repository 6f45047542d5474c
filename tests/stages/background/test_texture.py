import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support.pixels import fields, neighbourhood

from nephostream.stages.background.texture import TextureBands, measure_texture, spread_of
from nephostream.stages.compute.stage import Window
from nephostream.stages.physics.channels import T11, T12, T85


@given(fields(st.one_of(st.floats(200, 300, width=32), st.just(np.nan)), np.float32))
def test_texture_matches_a_slow_twin(field):
    contrast, deviation, above_mean = spread_of(field)
    for y, x in np.ndindex(contrast.shape):
        around, centre = neighbourhood(field, y + 1, x).astype(float), field[y + 1, x]
        enough = np.isfinite(centre) and np.isfinite(around).sum() >= 4
        slow = (centre - np.nanmin(around), np.nanstd(around), centre - np.nanmean(around)) if enough else np.nan
        np.testing.assert_allclose((contrast[y, x], deviation[y, x], above_mean[y, x]), slow, atol=1e-3)


@given(st.integers(0, 999), st.integers(3, 7), st.integers(1, 40))
def test_the_texture_is_the_spread_of_each_of_its_four_quantities(seed, lines, columns):
    rng = np.random.default_rng(seed)
    bands = np.where(rng.random((lines, 5, columns)) < 0.2, np.nan, rng.normal(size=(lines, 5, columns))).astype("f4")
    texture = measure_texture.run(Window(TextureBands(bands[:, :4].copy(), bands[:, 4].copy()), 1))
    window = bands[:, T11]
    cold, bright, split, third = map(spread_of, (-window, bands[:, 4], window - bands[:, T12], window - bands[:, T85]))
    expected = *cold[:2], *bright[:2], split.deviation, third.deviation, split.above_mean, third.above_mean
    np.testing.assert_allclose(texture, expected, atol=1e-6)
