import asyncio

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support.helpers import DAY, NIGHT, geolocation, has_flag, mixed_clouds, scene

import nephostream
from nephostream.stages.background.screening import PixelFlag
from nephostream.stream.storage import tables


def cloudy_scene(shape=(12, 14), sun=DAY):
    return scene(geolocation(shape, sun=sun), **mixed_clouds(shape, 20))


def products_of(source, **chosen):
    (products,) = nephostream.process(source, **chosen)
    return products


@settings(max_examples=25)
@given(
    st.integers(1, 40), st.integers(1, 40), st.floats(0, 0.5), st.sampled_from([DAY, 87.0, NIGHT]), st.integers(0, 99)
)
def test_any_shape_with_gaps_and_nonsense_anywhere_gives_consistent_products(rows, columns, share, sun, seed):
    source, rng = cloudy_scene((rows, columns), sun), np.random.default_rng(seed)
    untouched = np.ones((rows, columns), bool)
    for variable in source.data_vars.values():
        spoilt = rng.random(variable.shape) < share / 4
        variable.values[spoilt] = rng.choice(
            [np.nan, np.inf, -999, 1e30, 0, 85, 90, -90, 180, 360, 161, 379], spoilt.sum()
        )
        untouched &= ~spoilt
    made = products_of(source)
    masked, cloudy = made.CloudMask.notnull().values, made.CloudMaskBinary.values == 1
    assert masked.shape == (rows, columns)
    assert masked[untouched].all()
    assert made.CldTopHght.notnull().values[untouched & cloudy].all()
    assert ((made.CloudMaskQualFlag.values == 1) == ~masked).all()
    assert (made.PixelFlags.values[~masked] != 0).all()
    assert (cloudy == (made.CloudProbability.values >= 0.5)).all()
    assert (cloudy == (made.CloudMask.values >= 2)).all()
    assert (cloudy == (made.CloudPhase.values > 0)).all()
    assert made.CldTopHght.isnull().values[~cloudy].all()
    assert np.isin(made.CloudHgtQF.values[made.CldTopHght.isnull().values], (3, 5)).all()


@pytest.mark.parametrize(("name", "value", "masked"), [("M15", 111, False), ("M16", 500, True), ("M05", 40, True)])
def test_a_value_out_of_range_is_flagged_and_treated_as_missing(name, value, masked):
    wrong, missing = cloudy_scene(), cloudy_scene()
    wrong[name][5, 5], missing[name][5, 5] = value, np.nan
    made = products_of(wrong)
    assert np.argwhere(has_flag(made, PixelFlag.INPUT_OUT_OF_RANGE)).tolist() == [[5, 5]]
    assert made.CloudMask[5, 5].notnull() == masked
    xr.testing.assert_equal(made.drop_vars("PixelFlags"), products_of(missing).drop_vars("PixelFlags"))


def test_the_same_scene_in_other_dress_gives_the_same_products(tmp_path):
    source = cloudy_scene()
    source["M15"] = (source.M15 * 64).round() / 64
    source["M05"] = (source.M05 * 256).round() / 256
    source.M15[2, 2] = source.M16[3, 3] = np.nan
    dressed = source.transpose("x", "y").copy(deep=True).assign(unrelated=("z", [1, 2]))
    dressed["longitude"] = dressed.longitude.isel(y=0) + 360
    dressed["sensor_zenith_angle"] = 20.0
    dressed["M05"] = (100 * dressed.M05).assign_attrs(units="%")
    dressed["M16"] = dressed.M16.fillna(333).assign_attrs(valid_range=[150.0, 330.0]).expand_dims("time")
    dressed.attrs |= {"platform": "JPSS-1", "time_coverage_start": "2017-03-22T01:00:10+01:00"}
    packing = {"M15": {"dtype": "i2", "scale_factor": 1 / 64, "add_offset": 250.0, "_FillValue": -32768}}
    dressed.to_netcdf(path := tmp_path / "näme [1].nc", encoding=packing)
    expected = products_of(source)
    xr.testing.assert_equal(products_of(path), expected)
    with xr.open_dataset(path, mask_and_scale=False) as undecoded:
        xr.testing.assert_equal(products_of(undecoded), expected)


def test_a_packed_valid_range_applies_and_does_no_harm_once_xarray_drops_the_packing(tmp_path):
    source = cloudy_scene()
    source.M15[0, 0], source.M15.attrs["valid_range"] = 320, np.int16([15000, 31000])
    packing = {"M15": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}}
    source.to_netcdf(path := tmp_path / "scene.nc", encoding=packing)
    assert products_of(path).CloudMask.isnull().sum() == 1
    decoded = xr.load_dataset(path)
    assert products_of(decoded.where(decoded.M15 < 310)).CloudMask.isnull().sum() == 1


def test_the_callers_scene_is_left_as_it_was():
    source = cloudy_scene()
    source.M15[0, 0] = 111
    before = source.copy(deep=True)
    products_of(source)
    xr.testing.assert_identical(source, before)


def test_the_call_works_inside_a_running_event_loop():
    async def in_notebook():
        return products_of(cloudy_scene())

    xr.testing.assert_equal(asyncio.run(in_notebook()), products_of(cloudy_scene()))


def test_only_the_products_asked_for_are_made():
    made = products_of(cloudy_scene(), products=["height"])
    assert "CloudMask" not in made
    xr.testing.assert_equal(made.CldTopHght, products_of(cloudy_scene()).CldTopHght)


def test_a_stations_own_table_is_used(tmp_path):
    curves = xr.load_dataset(tables.SHIPPED / "mask.nc")
    curves.assign(
        prior_log_odds=0 * curves.prior_log_odds, weight=0 * curves.weight, shares=0 * curves.shares + [1, 0]
    ).to_netcdf(path := tmp_path / "even.nc")
    four_kinds_at_even_odds = 0.8
    np.testing.assert_allclose(
        products_of(cloudy_scene(), mask_table=path).CloudProbability, four_kinds_at_even_odds, atol=2**-12
    )
    curves.isel(test=slice(3)).to_netcdf(path)
    with pytest.raises(nephostream.FileError, match="log_ratio has shape"):
        products_of(cloudy_scene(), mask_table=path)


def test_the_shipped_tables_name_their_sources_and_stay_small():
    paths = list(tables.SHIPPED.glob("*.nc"))
    assert sum(path.stat().st_size for path in paths) < 20e6
    assert len(paths) >= 8 and all(len(xr.load_dataset(path).sources) > 100 for path in paths)


def test_a_scene_may_be_one_long_strip():
    assert (
        nephostream.process(scene(geolocation((40_000, 1)), low=10), products="phase")[0].CloudPhase.count() == 40_000
    )
