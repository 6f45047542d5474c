"""`snow` and `ice` on surfaces from our own simulator, and what the rest of the system makes of them."""

import csv
import io
from argparse import Namespace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageColor
from support.helpers import (
    CHANNELS,
    NIGHT,
    SENSOR,
    SOLAR,
    THERMAL,
    assert_same_products,
    geolocation,
    has_flag,
    read_segments,
    run_segments,
    scene,
    weather_at,
    world,
)
from support.viirs import I_CHANNELS, write_i_granule

import nephostream
from nephostream.analysis.point import point_table
from nephostream.analysis.validation.references import Reach
from nephostream.analysis.validation.scores import score
from nephostream.analysis.validation.validate import compare, open_references
from nephostream.cli import maps as commands
from nephostream.config.sensors import find_sensor
from nephostream.config.settings import DEFAULT_PRODUCTS, Settings
from nephostream.config.sites import Site
from nephostream.monitoring.maps.rendering import HIDDEN
from nephostream.monitoring.report import Report
from nephostream.stages.background.atmosphere import model_atmosphere
from nephostream.stages.background.clear_sky import model_clear_sky
from nephostream.stages.background.land_cover import ALBEDO, EMISSIVITY, SEA_EMISSIVITY, Cover
from nephostream.stages.background.screening import LIMITS, PixelFlag
from nephostream.stages.background.surface import SurfaceOptics
from nephostream.stages.catalogue import PRODUCTS
from nephostream.stages.cryosphere.ice import IceCover, IceFlag, IceMap, IceQuality
from nephostream.stages.cryosphere.snow import SnowFlag, SnowQuality
from nephostream.stages.physics.channels import arrange_channels
from nephostream.stages.simulator.radiances import simulate
from nephostream.stream.pipeline.assembly.products import fields_needed
from nephostream.stream.pipeline.plan import MOST_CONTEXT, context_lines, stages_for
from nephostream.stream.storage import tables

ARCTIC, TAIGA, STEPPE, SAHARA, BAIKAL, PACIFIC = (76, -150), (60.5, 100), (51, 68), (24, 12), (53.3, 108.2), (0, -140)
SUN, SHAPE = 60.0, (64, 60)


def ground(place, snow, under=Cover.WATER, warmth=0.0, channels=CHANNELS, **clouds):
    """A scene with this share of snow or ice. The rest of a pixel of water is at its freezing point."""
    own = world(place, **clouds)
    own = own._replace(atmosphere=model_atmosphere.run(own.geometry, weather_at()[0], channels))
    snow = np.broadcast_to(np.float32(snow), place.latitude.shape)
    skin = own.surface.skin_temperature + np.float32(warmth)
    mixed = snow * skin + (1 - snow) * np.float32(271.35) if under == Cover.WATER else skin
    emissivity = SEA_EMISSIVITY[:, -1] if under == Cover.WATER else EMISSIVITY[under]
    optics = SurfaceOptics._make(
        bare[:, None] + snow[:, None] * (white - bare)[:, None]
        for bare, white in ((emissivity, EMISSIVITY[Cover.ICE]), (ALBEDO[under], ALBEDO[Cover.ICE]))
    )
    surface = own.surface._replace(skin_temperature=mixed)
    own = own._replace(optics=optics, clear=model_clear_sky.run(surface, optics, own.atmosphere, channels))
    seen, source = simulate(own, channels, tables.load_cloud_optics(None)), scene(place)
    for names, bands in ((THERMAL, seen.temperature), (SOLAR, seen.reflectance)):
        source = source.assign({n: (("y", "x"), bands[:, i]) for i, n in enumerate(names) if n in source})
    return source.assign(reference_skin_temperature=(("y", "x"), mixed))


def made_of(source, products="snow,ice"):
    (made,) = nephostream.process(source, products=products)
    return made


def patch(where, sun=SUN):
    return geolocation((3, 3), *where, sun)


@pytest.mark.parametrize(
    ("where", "under", "snow", "without"),
    [
        (STEPPE, Cover.GRASS, 0.9, []),
        (STEPPE, Cover.GRASS, 0.9, ["M05"]),
        (STEPPE, Cover.GRASS, 0.9, ["M10", "M11"]),
        (STEPPE, Cover.GRASS, 0.0, []),
        (STEPPE, Cover.GRASS, 0.0, ["M10", "M11"]),
        (TAIGA, Cover.EVERGREEN_NEEDLELEAF, 0.2, []),
        (TAIGA, Cover.EVERGREEN_NEEDLELEAF, 0.0, []),
        (TAIGA, Cover.EVERGREEN_NEEDLELEAF, 0.0, ["M05"]),
        (SAHARA, Cover.BARREN, 0.0, []),
    ],
)
def test_snow_is_found_in_the_open_and_under_trees(where, under, snow, without):
    made = made_of(ground(patch(where), snow, under).drop_vars(without))
    assert (made.SnowCover == (snow > 0)).all()
    np.testing.assert_allclose(made.SnowFraction, snow, atol=0.1)
    assert ((made.SnowFlags.astype(int) & SnowFlag.OTHER_BANDS > 0) == bool(without)).all()
    assert (made.IceQuality == IceQuality.LAND).all() and made.IceCover.isnull().all()


@pytest.mark.parametrize(
    ("sensor", "platform"),
    [("abi", "GOES-16"), ("ahi", "Himawari-9"), ("seviri", "Meteosat-11"), ("modis", "Aqua"), ("avhrr-3", "NOAA-19")],
)
def test_every_sensor_finds_both(sensor, platform):
    place = geolocation((3, 6), *np.repeat([STEPPE, ARCTIC], 3, 0).T, SUN)
    theirs = find_sensor(sensor, platform)
    source = ground(place, 0.9, Cover.GRASS, channels=arrange_channels(theirs, (), 1.0))
    names = {band.name: theirs.names_for(role) for role, band in SENSOR.choose([*THERMAL, *SOLAR]).items()}
    source = source.drop_vars(name for name in names if not names[name])
    source = source.rename({name: own[0] for name, own in names.items() if own})
    made = made_of(source.assign_attrs(sensor=sensor, platform=platform))
    assert (made.SnowCover[1, 1], made.IceCover[1, 4]) == (1, IceCover.ICE_BY_REFLECTANCE)


def test_i_band_sdr_gives_snow_at_375_m(tmp_path):
    y, x = np.indices((32, 48))
    place = geolocation(y.shape, STEPPE[0] + y / 300, STEPPE[1] + x / 190, SUN)
    snow = (x > 10) & (x < 32)  # both edges lie inside a pixel of the M bands
    source = ground(place, 0.9 * snow, Cover.GRASS, channels=I_CHANNELS)
    twins = {"I01": "M05", "I02": "M07", "I03": "M10", "I04": "M12", "I05": "M15"}
    write_i_granule(tmp_path, place, {name: source[twin].values for name, twin in twins.items()}, None)
    (made,) = nephostream.process(tmp_path, products="snow", viirs_bands="I")
    np.testing.assert_array_equal(made.SnowCover[:32], snow)


def test_each_pixel_without_snow_cover_says_why():
    place = geolocation((3, 15), *STEPPE, np.repeat([SUN, 86, SUN, SUN, SUN], 3))
    place.latitude[:, 6:9], place.longitude[:, 6:9] = PACIFIC
    source = ground(place, 0.9, Cover.GRASS, low=np.repeat([20, 0, 0, 0, 0], 3), low_height=2500, radii=(7, 25))
    source.M10[:, 9:12] = source.M12[:, 9:12] = source.M15[:, 12:] = np.nan
    made = made_of(source)
    reasons = "CLOUD", "NO_SUNLIGHT", "WATER", "BAND_MISSING", "NO_INPUT"
    assert made.SnowQuality[1, 1::3].values.tolist() == [SnowQuality[name] for name in reasons]
    assert made.SnowCover[1, 1::3].isnull().all() and made.SnowFraction[1, 1::3].isnull().all()


def test_a_night_granule_gets_no_snow_file(tmp_path):
    nephostream.process(scene(patch(STEPPE, NIGHT)), products="snow,ice", output=tmp_path)
    assert [path.name.split("_")[0] for path in tmp_path.glob("*.nc")] == ["JRR-IceConcentration"]


def pack_ice(sun):
    """Pack ice that grows darker and warmer down the scene, with a band of 70 % in its middle."""
    y, x = np.indices(SHAPE)
    share = np.where(abs(x - 30) < 5, 0.7, 1.0)
    source = ground(geolocation(SHAPE, ARCTIC[0] + y / 150, ARCTIC[1] + x / 36, sun), share, warmth=y / 40)
    if "M05" in source:
        source["M05"] *= np.float32(0.8 - y / 2000)
        source["M07"] *= np.float32(0.8 - y / 2000)
    return source.assign(
        reference_sea_ice=(("y", "x"), 1.0 + 0 * share), reference_sea_ice_fraction=(("y", "x"), share)
    )


@pytest.mark.parametrize(
    ("sun", "without", "cover"),
    [
        (SUN, [], IceCover.ICE_BY_REFLECTANCE),
        (SUN, ["M10", "M11"], IceCover.ICE_BY_REFLECTANCE),
        (NIGHT, [], IceCover.ICE_BY_TEMPERATURE),
        (NIGHT, ["M14", "M16"], IceCover.ICE_BY_TEMPERATURE),
    ],
)
def test_local_tie_points_give_the_concentration_whatever_the_ice_is_like(sun, without, cover):
    made = made_of((source := pack_ice(sun)).drop_vars(without))
    seen = made.IceCover.notnull().values
    assert seen.mean() > 0.9 and seen[:, 30].all() and (made.IceCover.values[seen] == cover).all()
    assert not (made.IceFlags.values.astype(int) & IceFlag.TIE_POINT_ASSUMED).any()
    np.testing.assert_allclose(made.IceConc.values[seen], 100 * source.reference_sea_ice_fraction.values[seen], atol=6)
    np.testing.assert_allclose(made.IceSrfTemp.values[seen], source.reference_skin_temperature.values[seen], atol=0.4)


def test_lone_ice_has_an_assumed_tie_point_by_day_and_none_at_night():
    day, night = (made_of(ground(patch(ARCTIC, sun), 0.8)) for sun in (SUN, NIGHT))
    assert (day.IceFlags.astype(int) & IceFlag.TIE_POINT_ASSUMED).all() and (abs(day.IceConc - 80) < 15).all()
    assert (night.IceQuality == IceQuality.NO_TIE_POINT).all()
    assert night.IceConc.isnull().all() and night.IceSrfTemp.notnull().all()


def test_a_lake_freezes_at_a_higher_temperature_than_the_sea():
    lake, sea = (made_of(ground(patch(where, NIGHT), 0.0)) for where in (BAIKAL, (74, 20)))
    assert (lake.IceCover == IceCover.ICE_BY_TEMPERATURE).all()
    assert (sea.IceCover == IceCover.WATER).all() and (sea.IceConc == 0).all() and sea.IceSrfTemp.isnull().all()


def test_water_that_may_be_ice_is_withheld_or_flagged():
    dark = ground(patch(ARCTIC), 0.0)
    made = made_of(dark.assign({band: dark[band] - 6 for band in THERMAL}))
    assert (made.IceQuality == IceQuality.TOO_COLD_FOR_SURFACE).all() and made.IceCover.isnull().all()
    made = made_of(ground(patch((74, 20), NIGHT), 0.0))
    assert (made.IceFlags.astype(int) & IceFlag.WEAK_CONTRAST).all()


def test_a_pixel_near_freezing_in_the_pack_at_night_is_a_lead_only_among_colder_ice():
    source, y, x = pack_ice(NIGHT), SHAPE[0] // 2, 30
    for band in THERMAL:
        source[band][y - 3 : y + 4, x - 3 : x + 4] = ground(patch(ARCTIC, NIGHT), 0.0)[band][1, 1]
    lead, alone = made_of(source).isel(Rows=y, Columns=x), made_of(ground(patch(ARCTIC, NIGHT), 0.0))
    assert (lead.IceCover, lead.IceConc, lead.IceQuality) == (IceCover.WATER, 0, IceQuality.DOUBTFUL)
    assert (alone.IceQuality == IceQuality.NO_TIE_POINT).all() and alone.IceConc.isnull().all()


def test_any_input_within_the_limits_gives_values_in_range_or_a_reason():
    rng, shape = np.random.default_rng(18), (60, 120)
    places = np.array([ARCTIC, TAIGA, SAHARA, BAIKAL, PACIFIC, (-80, 77)])[rng.integers(6, size=shape)]
    angles = (rng.uniform(0, most, shape) for most in (130, LIMITS.highest_view_zenith, 360))
    source = scene(geolocation(shape, *places.transpose(2, 0, 1), *angles))
    warmth = rng.normal(0, 1, shape) * rng.choice([1, 40], shape)
    for band in (*THERMAL, *SOLAR):
        spoilt = source[band] + warmth if band in THERMAL else (source[band] * rng.uniform(-0.1, 2, shape)).clip(0, 3)
        source[band] = spoilt.where(rng.random(shape) > 0.1)
    made = made_of(source)
    assert not has_flag(made, PixelFlag.OUTPUT_OUT_OF_RANGE).any()
    assert {*np.unique(made.SnowQuality)} == {*SnowQuality} and {0, 1, 2} <= {*np.unique(made.IceCover)}
    for name, quality, last in (
        ("SnowCover", made.SnowQuality, SnowQuality.DOUBTFUL),
        ("SnowFraction", made.SnowQuality, SnowQuality.DOUBTFUL),
        ("IceConc", made.IceQuality, IceQuality.DOUBTFUL),
        ("IceCover", made.IceQuality, IceQuality.NO_TIE_POINT),
    ):
        assert (made[name].notnull() == (quality <= last)).all(), name
    assert (made.IceSrfTemp.notnull() == (made.IceCover > 0)).all()
    noaa = np.select([made.IceCover > 0, made.IceCover == 0], [made.IceCover, -2], np.nan)
    noaa[made.IceQuality == IceQuality.LAND], noaa[made.IceQuality == IceQuality.CLOUD] = -1, 0
    np.testing.assert_array_equal(made.IceMap, noaa)
    assert {*IceMap} <= {*np.unique(made.IceMap)} and list(made.IceMap.valid_range) == [-2, 2]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Pack ice across the terminator, snow on the steppe a minute later, and their products."""
    folder = tmp_path_factory.mktemp("cryosphere")
    pack_ice(np.linspace(70, 100, SHAPE[1])).to_netcdf(folder / "ice.nc")
    y, x = np.indices((10, 10))
    snow = ground(geolocation(y.shape, STEPPE[0] + y / 150, STEPPE[1] + x / 94, SUN), 0.9, Cover.GRASS)
    snow.assign_attrs(dict.fromkeys(("time_coverage_start", "time_coverage_end"), "2017-03-22T06:00:00Z")).to_netcdf(
        folder / "snow.nc"
    )
    nephostream.process(sorted(folder.glob("*.nc")), products="snow,ice", quicklooks=True, output=folder / "out")
    return folder


@settings(max_examples=6)
@given(st.sets(st.integers(1, SHAPE[0] - 1), min_size=1), st.integers(1, 3))
def test_cutting_never_shows_in_the_tie_points(folder, rows, threads):
    (whole,) = read_segments(folder / "ice.nc")
    edges = sorted({0, *rows, SHAPE[0]})
    expected = run_segments([whole], products=("ice",))
    assert len(np.unique(expected[0].arrays["ice"]["IceConc"])) > 10
    pieces = map(whole.cut, edges, edges[1:])
    assert_same_products(run_segments(pieces, products=("ice",), threads=threads), expected)


def test_the_default_products_neither_run_these_stages_nor_wait_longer():
    defaults = [PRODUCTS[name] for name in DEFAULT_PRODUCTS]
    assert not any("cryosphere" in stage.run.__module__ for stage in stages_for(fields_needed(defaults)))
    assert context_lines(PRODUCTS["ice"].fields) < max(context_lines(each.fields) for each in defaults) == MOST_CONTEXT


def test_satpy_opens_the_ice_file(folder):
    satpy = pytest.importorskip("satpy")
    path = min((folder / "out").glob("JRR-Ice*"))
    (opened := satpy.Scene([str(path)], reader="viirs_edr")).load(
        names := ["IceMap", "IceCover", "IceConc", "IceSrfTemp"]
    )
    for name in names:
        np.testing.assert_array_equal(opened[name], xr.load_dataset(path)[name])
    assert (opened["IceConc"].units, opened["IceConc"].area.shape) == ("%", SHAPE)


def test_quicklooks_maps_and_point_show_both(folder, tmp_path):
    assert {path.suffixes[-2] for path in (folder / "out").rglob("*.png")} == {".snow", ".ice"}
    table = point_table(
        [folder / "out"], Site("", STEPPE[0] + 0.03, STEPPE[1] + 0.05, 2), "csv", Settings(threads=1), Report()
    )
    (row,) = csv.DictReader(io.StringIO(table))
    assert (row["SnowCover"], row["IceCover"], row["IceQuality"]) == ("1", "", str(IceQuality.LAND.value))
    rasterio = pytest.importorskip("rasterio")
    assert commands.map(Settings(), Namespace(inputs=[folder / "out"], result=tmp_path, crs=None, resolution=None))
    for name, most in (("SnowCover", 1), ("IceConc", 100), ("IceCover", 2)):
        layers = [rasterio.open(path).read(1, masked=True) for path in tmp_path.glob(f"*.{name}.tif")]
        assert max(layer.filled(0).max() for layer in layers) == most
    # On the Arctic's picture the snow layers have no value, which must not look like a gap in the swath.
    pixels = np.asarray(Image.open(min(tmp_path.glob("*.png"))))
    assert (pixels == ImageColor.getrgb(HIDDEN)).all(-1)[:, : pixels.shape[1] // 2].mean() > 0.2


def overall(inputs, *named):
    references = open_references(inputs, named, Reach(3, 10), report := Report())
    scores = score(*compare(inputs, references, Settings(products=("snow", "ice")), report))
    assert not report.errors
    return {each.measure: each for each in scores if each.group == "all"}


def test_validate_scores_files_and_inputs_against_a_scene(folder):
    scores = overall([folder / "ice.nc"])
    assert scores == overall([folder / "out"], folder / "ice.nc")
    assert (scores["ice found"].value, scores["concentration error"].met) == (100, True)
    assert 0 < scores["surface temperature error"].value < 0.3


def test_validate_takes_matchups_and_another_chains_ice(folder, tmp_path):
    (own := tmp_path / "stations.csv").write_text(
        "time,lat,lon,Snow,Snow fraction,Ice concentration (%)\n"
        "2017-03-22 06:00,51.02,68.02,yes,0.5,\n2017-03-22 06:00,51.04,68.06,no,,\n2017-03-22 00:00,76.2,-149.8,,,60\n"
    )
    scores = overall([folder / "out"], own)
    assert (scores["snow or not right"].value, scores["snow or not right"].met) == (50, False)
    assert (scores["fraction error"].bias, scores["concentration error"].bias) == pytest.approx((40, 40), abs=10)

    path = min((folder / "out").glob("JRR-Ice*"))
    theirs = xr.load_dataset(path).drop_attrs()
    theirs.assign(IceCover=0 * theirs.IceCover, IceSrfTemp=theirs.IceSrfTemp + 2).to_netcdf(tmp_path / path.name)
    scores = overall([path], tmp_path / path.name)
    assert (scores["ice found"].value, scores["surface temperature error"].bias) == (100, -2)
