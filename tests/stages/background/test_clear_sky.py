import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support.helpers import CHANNELS, THERMAL, column_of, geolocation, simulated_bands, world

from nephostream.stages.background.clear_sky import model_clear_daylight
from nephostream.stages.background.profile_search import level_of_value
from nephostream.stages.compute.kernel import kernel
from nephostream.stages.compute.lanes import each_run
from nephostream.stages.physics import planck, sunlight
from nephostream.stages.physics.channels import T37


def crtm_sea(data, gfs, chosen):
    cases = xr.load_dataset(data / "crtm" / "cases_20170322T00.nc")
    cases = cases.isel(case=np.flatnonzero((cases.land == 0) & chosen(cases)))
    names = ("lat", "lon", "solar_zenith", "view_zenith", "relative_azimuth")
    truth = world(geolocation((1, cases.sizes["case"]), *(cases[name].values for name in names)), nwp=gfs)
    return cases, truth, truth.surface.kind[0] == 1


def test_the_whole_chain_from_grib_matches_crtm_over_the_night_sea(data, gfs):
    cases, truth, deep = crtm_sea(data, gfs, lambda c: c.solar_zenith > 90)
    for index, band in enumerate(THERMAL):
        errors = (truth.clear.temperature[0, index] - cases[f"bt_clear_{band}"].values)[deep]
        print(band, len(errors), f"{np.sqrt(np.mean(errors**2)):.3f} K rms")
        assert np.sqrt(np.mean(errors**2)) < 0.3


def test_sunlight_and_glint_at_3_7_um_match_crtm(data, gfs):
    cases, truth, deep = crtm_sea(data, gfs, lambda c: (c.solar_zenith < 70) & (c.glint_angle < 25))
    day = model_clear_daylight.run(*truth[:5], CHANNELS)
    band = CHANNELS.planck[T37]
    reflected = np.array([planck.radiance(band, float(t)) for t in cases.bt_clear_M12]) - truth.clear.radiance[0, T37]
    # CRTM's slopes depend on wind direction, and ours do not.
    assert np.median((day.sunlight_37[0] / reflected)[deep]) == pytest.approx(1, abs=0.25)
    white = reflected / cases.surface_reflectance_M12.values
    assert np.median((day.sunlight_37[0] / day.glint[0] / white)[deep]) == pytest.approx(1, abs=0.05)


@given(st.floats(160, 400), st.sampled_from(CHANNELS.planck))
def test_planck_inverts_and_its_slope_matches_finite_differences(temperature, band):
    value = planck.radiance(band, temperature)
    assert planck.brightness_temperature(band, value) == pytest.approx(temperature)
    slope = (planck.radiance(band, temperature + 0.01) - planck.radiance(band, temperature - 0.01)) / 0.02
    assert planck.radiance_per_kelvin(band, temperature, value) == pytest.approx(slope, rel=1e-5)


def test_glint_over_the_whole_sky_adds_up_to_fresnels_reflectance():
    zenith = np.radians(np.arange(0.25, 90, 0.5))
    glint = [sunlight.glint_reflectance(sunlight.SunView(1.0, mu, -mu), 5.0) for mu in np.cos(zenith)]
    assert np.sum(glint * np.sin(2 * zenith)) * np.radians(0.5) == pytest.approx((0.34 / 2.34) ** 2, rel=0.03)


def test_clear_simulated_pixels_are_the_clear_sky_model():
    place = geolocation((1, 3), [-35, 25, 50], [-120, 0, 10], sun=35)
    truth, bands = world(place), simulated_bands(place)
    np.testing.assert_allclose(bands["M15"], truth.clear.temperature[:, 2], atol=1e-3)
    np.testing.assert_allclose(bands["M05"], model_clear_daylight.run(*truth[:5], CHANNELS).reflectance_065, atol=1e-5)


@given(
    st.lists(st.integers(200, 300), min_size=28, max_size=28),
    st.floats(190, 310),
    st.floats(1, 10),
    st.floats(15, 27),
    st.booleans(),
)
def test_the_level_search_matches_a_slow_one(profile, value, top, bottom, upward):
    found = level_of_value(column_of([profile]), 0, value, top, bottom, upward)
    levels = np.union1d(np.linspace(top, bottom, 20001), np.arange(np.ceil(top), bottom))[:: -1 if upward else 1]
    values = np.interp(levels, np.arange(28), profile)
    crossed = np.flatnonzero((values - value) * (values[0] - value) <= 0)
    if not upward and value < values[0]:
        assert found == top
    elif len(crossed):
        assert found == pytest.approx(levels[crossed[0]], abs=0.01)
    elif value > values.max():
        assert np.interp(found, np.arange(28), profile) == pytest.approx(values.max())
    else:
        assert found == top


@kernel
def search_in_lanes(column, values, tops, bottoms, upward, out):
    for y, x in each_run(out.shape):
        out[y, x] = level_of_value(column, 0, values[y, x], tops[y, x], bottoms[y, x], upward)


@given(st.integers(0, 999), st.booleans())
def test_the_level_search_gives_a_pixel_the_same_among_any_companions(seed, upward):
    rng = np.random.default_rng(seed)
    column = column_of([np.linspace(200, 300, 28) + rng.uniform(-20, 20, 28)])
    ends = np.sort(np.round(rng.uniform(0, 27, (2, 1, 37)), seed % 3), 0)  # some lie on a level, or on each other
    given = np.float32([rng.uniform(170, 330, (1, 37)), *ends])
    given[:, 0, 5] = np.nan
    together, alone = np.empty((1, 37), "f4"), np.empty((37, 1), "f4")
    search_in_lanes(column, *given, upward, together)
    search_in_lanes(column, *given.reshape(3, 37, 1), upward, alone)
    np.testing.assert_array_equal(together[0], alone[:, 0])
    plain = [level_of_value(column, 0, *map(float, pixel), upward) for pixel in given[:, 0].T]
    np.testing.assert_allclose(together[0], plain, atol=0.01)
