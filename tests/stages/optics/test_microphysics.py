from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support.helpers import DAY, NIGHT, geolocation, mixed_clouds, scene, world, written_files
from support.pixels import retrieved

import nephostream
import nephostream.stages
from nephostream.stages.base.thickness import BaseQuality
from nephostream.stages.optics.microphysics import OpticsFlag, OpticsQuality


@settings(max_examples=20)
@given(
    st.booleans(),
    st.floats(4, 80),
    st.floats(0, 1),
    st.floats(20, 68),
    st.floats(0, 60),
    st.sampled_from([(-35, -120), (48, 2)]),
)
def test_by_day_depth_and_radius_come_back_within_their_errors(ice, depth, size, sun, view, place):
    radius = 15 + 35 * size if ice else 7 + 13 * size
    pixel = retrieved(sun, (), place, view, **{"high" if ice else "low": depth}, radii=(radius, radius))
    assert pixel.CloudMicroVisOD == pytest.approx(depth, abs=float(pixel.CloudMicroVisODError))
    assert pixel.CloudMicroEffRad == pytest.approx(radius, abs=float(pixel.CloudMicroEffRadError))
    assert not 10 < depth < 40 or (pixel.CloudMicroVisOD, pixel.CloudMicroEffRad) == (
        pytest.approx(depth, rel=0.06),
        pytest.approx(radius, rel=0.1),
    )
    path, other = (pixel.CloudMicroIWP, pixel.CloudMicroLWP) if ice else (pixel.CloudMicroLWP, pixel.CloudMicroIWP)
    assert path == pytest.approx(
        2 / 3 * (0.917 if ice else 1) * float(pixel.CloudMicroVisOD * pixel.CloudMicroEffRad), rel=0.02
    )
    assert other.isnull()


@pytest.mark.parametrize(
    ("without", "used"),
    [
        ((), OpticsFlag.USED_086 | OpticsFlag.USED_16),
        (("M07",), OpticsFlag.USED_16),
        (("M10",), OpticsFlag.USED_086 | OpticsFlag.USED_22),
        (("M10", "M11"), OpticsFlag.USED_086 | OpticsFlag.USED_37),
    ],
)
def test_each_pair_of_bands_serves_and_is_named(without, used):
    pixel = retrieved(DAY, without, low=12, radii=(14, 25))
    assert (pixel.DCOMP_QF, pixel.DCOMP_Flags) == (OpticsQuality.GOOD, used)
    assert (pixel.CloudMicroVisOD, pixel.CloudMicroEffRad) == (pytest.approx(12, rel=0.05), pytest.approx(14, rel=0.1))


@pytest.mark.parametrize(
    ("situation", "flag"),
    [
        ({"sun": 78}, OpticsFlag.LOW_SUN),
        ({"sun": DAY, "view": 68}, OpticsFlag.HIGH_VIEW_ANGLE),
        ({"sun": 25, "azimuth": 180}, OpticsFlag.GLINT),
        ({"sun": 60, "place": (62, 129)}, OpticsFlag.SNOW),
        ({"sun": DAY, "without": ("M14", "M16")}, OpticsFlag.PHASE_ASSUMED),
        ({"sun": DAY, "high": 0.7, "low_height": 3500}, OpticsFlag.MULTILAYER),
    ],
)
def test_a_hard_case_by_day_is_flagged_as_qualitative(situation, flag):
    pixel = retrieved(low=20, **situation)
    assert pixel.DCOMP_QF == OpticsQuality.QUALITATIVE
    assert int(pixel.DCOMP_Flags) & flag


def test_depth_is_less_certain_over_snow():
    sea, snow = (retrieved(60, place=place, low=6) for place in ((-35, -120), (75, 100)))
    assert snow.CloudMicroVisODError > 2 * sea.CloudMicroVisODError


@pytest.mark.parametrize(
    "clouds", [{"low": 3, "radii": (7, 0)}, {"low": 2, "radii": (13, 0)}, {"high": 1.2, "radii": (0, 16)}, {"high": 3}]
)
def test_at_night_depth_and_radius_come_back(clouds):
    pixel = retrieved(NIGHT, low_height=3000, **clouds)
    assert pixel.NCOMP_QF == OpticsQuality.GOOD
    assert pixel.CloudMicroVisOD == pytest.approx(clouds.get("low") or clouds["high"], rel=0.2)
    assert pixel.CloudMicroEffRad == pytest.approx(max(clouds.get("radii", [25])), rel=0.2)


@pytest.mark.parametrize("layer", ["low", "high"])
def test_a_cloud_too_thick_to_measure_at_night_is_a_lower_bound(layer):
    pixel = retrieved(NIGHT, **{layer: 60})
    assert pixel.CloudMicroVisOD < 60
    assert pixel.NCOMP_QF == OpticsQuality.LOWER_BOUND
    assert pixel.CldBaseQF == BaseQuality.WATER_PATH_ASSUMED


def test_twilight_and_a_slant_view_are_qualitative_at_night():
    for pixel, flag in (
        (retrieved(86, high=2), OpticsFlag.LOW_SUN),
        (retrieved(NIGHT, view=67, high=1), OpticsFlag.HIGH_VIEW_ANGLE),
    ):
        assert pixel.NCOMP_QF == OpticsQuality.QUALITATIVE
        assert int(pixel.NCOMP_Flags) & flag


def test_a_missing_band_is_given_as_the_reason():
    assert retrieved(NIGHT, ("M12", "M16"), high=2).NCOMP_QF == OpticsQuality.BAND_MISSING
    assert retrieved(DAY, ("M05", "M07"), high=2).DCOMP_QF == OpticsQuality.BAND_MISSING


def assert_every_cloud_is_accounted_for(made):
    cloudy = made.CloudMaskBinary.values == 1
    codes = [made[name].values for name in ("NCOMP_QF", "DCOMP_QF") if name in made]
    assert (sum(code != OpticsQuality.WRONG_SUN_HEIGHT for code in codes)[cloudy] == 1).all()
    assert (made.CloudMicroVisOD.notnull().values == (np.min(codes, 0) <= OpticsQuality.LOWER_BOUND)).all()
    assert made.CloudMicroVisOD.notnull().values[cloudy].mean() > 0.99
    assert (made.CldBaseHght.notnull().values == cloudy).all()
    assert ((made.CldBaseHght <= made.CldTopHght) & (made.CldBasePres >= made.CldTopPres)).values[cloudy].all()


def test_across_the_terminator_and_mountains_every_cloud_has_values_and_a_base_above_ground():
    y, x = np.indices((120, 60))
    place = geolocation(y.shape, 26 + y / 30, 84 + x / 20, 60 + y / 3)
    ground = world(place).surface.elevation
    clouds = mixed_clouds(y.shape)
    (made,) = nephostream.process(scene(place, **clouds | {"low_height": ground + 600}))
    assert_every_cloud_is_accounted_for(made)
    assert not (made.CldBaseHght.values < ground).any()
    assert (made.CldBaseQF == BaseQuality.RAISED_TO_TERRAIN).any()


@pytest.mark.parametrize("first_sun", [DAY, NIGHT])
def test_a_product_that_first_applies_late_in_a_granule_is_missing_before_that(tmp_path, first_sun):
    sun = np.where(np.arange(120)[:, None] < 110, first_sun, DAY + NIGHT - first_sun)
    nephostream.process(scene(geolocation((120, 2000), sun=sun), high=2), output=tmp_path, products="ncomp,dcomp")
    late = xr.load_dataset(next(tmp_path.glob("*DCOMP*" if first_sun == NIGHT else "*NCOMP*")))
    assert late.CloudMicroVisOD.notnull().any("Columns").values.tolist() == [False] * 110 + [True] * 10


@pytest.mark.parametrize(("sun", "written"), [(DAY, "DCOMP"), (NIGHT, "NCOMP")])
def test_a_product_that_cannot_apply_is_left_out(tmp_path, sun, written):
    nephostream.process(scene(geolocation((3, 3), sun=sun)), output=tmp_path, products="ncomp,dcomp")
    assert [path.name[9:14] for path in written_files(tmp_path)] == [written]


@pytest.mark.parametrize("prefix", ["VJ1", "VNP"])
def test_the_real_strips_are_accounted_for_and_physical(data, prefix):
    (made,) = nephostream.process(next((data / "viirs_vgac").glob(f"VGAC_{prefix}*")))
    assert_every_cloud_is_accounted_for(made)
    radius, depth, kind = made.CloudMicroEffRad.values, made.CloudMicroVisOD.values, made.CloudType.values
    assert 4 < np.nanmedian(radius[np.isin(kind, (2, 3))]) < np.nanmedian(radius[kind == 5]) < 50
    assert np.nanmedian(depth[kind == 5]) > 1.5 * np.nanmedian(depth[kind == 6])


@pytest.fixture(scope="module")
def crtm(data):
    parts = []
    for path in sorted((data / "crtm").glob("scene_*.nc")):
        made = nephostream.process(path, nwp=data / "gfs")[0].rename(Rows="y", Columns="x")
        parts.append(
            xr.merge([xr.load_dataset(path), made[["CloudMicroVisOD", "CloudMicroEffRad"]]], combine_attrs="drop")
        )
    return xr.concat(parts, "y")


@pytest.mark.parametrize(
    ("light", "kind", "depth_error", "radius_error"),
    [("night", 1, 0.3, 4), ("night", 2, 0.3, 10), ("day", 1, 0.15, 2), ("day", 2, 0.15, 6)],
)
def test_independent_simulations_meet_the_targets(crtm, light, kind, depth_error, radius_error):
    depth, sun = crtm.reference_optical_depth, crtm.solar_zenith_angle
    glint = (crtm.reference_land == 0) & (crtm.reference_glint_angle < 30)
    span = (sun >= 90) & (depth >= 1) & (depth <= 5) if light == "night" else (sun < 82) & (depth >= 2) & ~glint
    single, cases = span & crtm.reference_kind.isin([1, 2]), crtm.where(span & (crtm.reference_kind == kind))
    assert crtm.CloudMicroVisOD.where(single).count() >= 0.85 * single.sum() > 200
    assert abs(cases.CloudMicroVisOD / depth - 1).median() < depth_error
    assert abs(cases.CloudMicroEffRad - cases.reference_effective_radius).median() < radius_error


def test_a_stations_table_may_have_more_sizes_than_a_word_has_bits(tmp_path):
    with xr.open_dataset(Path(nephostream.stages.__file__).parent / "tables" / "cloud_optics.nc") as shipped:
        coarse = shipped.drop_encoding().assign_coords(size=np.arange(9.0))
        fine = coarse.interp(size=np.linspace(0, 8, 49))
        fine["radius"] = ("phase", "size"), np.geomspace(*coarse.radius.values.T[[0, -1]], 49).T
        fine.to_netcdf(tmp_path / "fine.nc")
    source = scene(geolocation((3, 3), sun=DAY), high=20, radii=(10, 36))  # between the 35th size and the 36th
    usual, own = (
        nephostream.process(source, products="dcomp", **table)[0].CloudMicroEffRad
        for table in ({}, {"cloud_optics_table": tmp_path / "fine.nc"})
    )
    assert usual.min() > 33
    np.testing.assert_allclose(own, usual, rtol=0.03)
