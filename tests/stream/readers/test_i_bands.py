"""VIIRS at 375 m: I-band SDR, and what it borrows from the M bands."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.helpers import DAY, edit_sdr, geolocation, sdr_file, simulated_bands, with_value, write_pass
from support.station import problems
from support.viirs import BANDS, at_750_m, pack, simulated_i_bands, write_compact_pass, write_i_granule, write_i_pass

import nephostream
from nephostream.config.wanted import Wanted
from nephostream.monitoring.report import Report
from nephostream.stages.background.screening import Geolocation, PixelFlag
from nephostream.stream.pipeline.assembly.reception import Reception, compare
from nephostream.stream.pipeline.segment import Segment
from nephostream.stream.readers.sdr.borrowing import borrow
from nephostream.stream.sources.files import FileSource
from nephostream.stream.sources.kafka.message import LARGEST_MESSAGE, decode, encode, split


def scans_of(folder, **wanted):
    report = Report()
    found = [
        item for item in FileSource([folder], report, Wanted(viirs_bands="I", **wanted)) if isinstance(item, Segment)
    ]
    assert not report.errors
    return found


def remove(folder, *patterns):
    for path in [path for pattern in patterns for path in folder.glob(pattern)]:
        path.unlink()


def test_i_bands_are_read_as_written_and_as_satpy_reads_them(tmp_path):
    satpy = pytest.importorskip("satpy")
    place, bands, _ = write_i_pass(tmp_path, (1,), DAY, columns=50)
    remove(tmp_path, "SVM*", "GMTCO*")
    edit_sdr(sdr_file(tmp_path, "SVI05"), "QF1_VIIRSIBANDSDR", with_value((9, slice(2)), (1, 2)))
    (scan,) = scans_of(tmp_path)
    assert (scan.granule.shape, scan.granule.pixel_size, scan.bands.keys()) == ((1536, 50), 0.375, bands.keys())
    assert scan.flags[9, :2].tolist() == [PixelFlag.CALIBRATION_SUSPECT, PixelFlag.CALIBRATION_UNUSABLE]
    bands["I05"][9, 1] = np.nan
    angles = [f"{body}_{angle}_angle" for body in ("solar", "satellite") for angle in ("zenith", "azimuth")]
    scene = satpy.Scene(reader="viirs_sdr", filenames=[*map(str, tmp_path.iterdir())])
    scene.load([*bands, "i_latitude", "i_longitude", *angles], resolution=371)
    for name, ours, written in zip(("i_latitude", "i_longitude", *angles), scan.geolocation, place, strict=True):
        assert (ours == scene[name].values).all() and (ours == written).all()
    lost = np.array([4] * 10 + [2] * 6 + [0] * 18 + [2] * 6 + [4] * 10)
    source = np.clip(np.arange(32)[:, None], lost, 31 - lost)
    deleted = scan.flags & PixelFlag.BOW_TIE_RESTORED != 0
    for name, ours in scan.bands.items():
        theirs, step = scene[name].values / (100 if name < "I04" else 1), 2e-5 if name < "I04" else 2e-3
        assert (np.isnan(theirs) == deleted).all()
        np.testing.assert_allclose(ours, np.take_along_axis(bands[name], source, 0), atol=step)
        assert np.nanmax(np.abs(ours - theirs)) < step / 10


def test_borrowed_bands_have_no_false_differences_at_cloud_edges(tmp_path):
    place = geolocation((32, 48), sun=DAY)
    y, x = np.indices((32, 48))
    clouds = {"low": 20.0 * (x % 6 < 3) * (y < 16), "high": 30.0 * ((x + y) % 10 < 5) * (y >= 16)}
    truth = simulated_bands(place, **clouds)
    truth["M03"] = truth["M05"] + 0.07
    write_i_granule(tmp_path, place, simulated_i_bands(place, **clouds), truth)
    (scan,) = scans_of(tmp_path, blue=True)
    assert sorted(scan.bands) == ["I01", "I02", "I03", "M03", "M09", "M11", "M12", "M14", "M15", "M16"]
    kept = scan.flags == 0
    for name in ("M03", "M11", "M12", "M14", "M15", "M16"):
        copied = at_750_m(name, truth[name]).repeat(2, 0).repeat(2, 1)
        ours, of_a_copy = (np.abs(values - truth[name])[kept].max() for values in (scan.bands[name], copied))
        assert ours < of_a_copy / 5, name
    assert (scan.bands["M16"][:4, 0] == scan.bands["M16"][4, 0]).all(), "the bow tie"
    assert "M03" not in scans_of(tmp_path)[0].bands


@given(st.integers(0, 2**32 - 1), st.sampled_from(["M01", "M11", "M12", "M14", "M15", "M16"]))
def test_the_mean_of_four_is_what_the_m_band_measured(seed, name):
    rng, span = np.random.default_rng(seed), (200, 330) if name >= "M12" else (0, 1)
    fine = {guide: np.float32(rng.uniform(*span, (32, 8))) for guide in ("I01", "I03", "I04", "I05")}
    coarse = np.float32(rng.uniform(*span, (16, 4)))
    fine["I05"][3, 3] = np.nan
    bands = borrow(fine, np.zeros((32, 8), "u2"), {BANDS[name]: (coarse, np.zeros((16, 4), "u2"))})
    np.testing.assert_allclose(at_750_m(name, bands[name]), coarse, rtol=1e-5, atol=1e-6)


def test_cirrus_keeps_its_edge_and_takes_no_pattern_from_below():
    def sharpened(cirrus, window):
        coarse = at_750_m("M09", np.float32(cirrus))
        lent = {BANDS["M09"]: (coarse, np.zeros(coarse.shape, "u2"))}
        return borrow({"I05": np.float32(window)}, np.zeros((32, 16), "u2"), lent)["M09"]

    y, x = np.indices((32, 16))
    at_an_edge = sharpened(0.1 * (x > 6), 290 - 30 * (x > 6))
    np.testing.assert_allclose(at_an_edge, 0.1 * (x > 6), atol=0.001)
    np.testing.assert_allclose(sharpened(0.02 + 0 * x, 285 - 10 * ((x + y) % 3 == 0)), 0.02, rtol=1e-5)


def test_i05_stands_in_where_m15_fails(tmp_path):
    _, fine, _ = write_i_pass(tmp_path, (3,))
    edit_sdr(sdr_file(tmp_path, "SVM15"), "BrightnessTemperature", with_value(slice(16, 24), 65534))
    edit_sdr(sdr_file(tmp_path, "SVM15"), "BrightnessTemperature", with_value((5, 5), 65528))
    patched, lost, whole = scans_of(tmp_path)
    assert [{"M15", "I05"} & scan.bands.keys() for scan in (patched, lost, whole)] == [{"M15"}, {"I05"}, {"M15"}]
    np.testing.assert_allclose(patched.bands["M15"][10:12, 10:12], fine["I05"][10:12, 10:12], atol=2e-3)
    assert np.count_nonzero(patched.flags & PixelFlag.CALIBRATION_SUSPECT) == 4


def test_packed_aggregates_give_the_scans_of_their_granules(tmp_path):
    write_i_pass(singles := tmp_path / "singles", (48, 1), columns=16)
    for product in {path.name[:5] for path in singles.iterdir()}:
        first, second = sorted(singles.glob(f"{product}_*"))
        joined = tmp_path / first.name.replace(first.name.split("_")[4], second.name.split("_")[4])
        with h5py.File(first) as one, h5py.File(second) as other, h5py.File(joined, "w") as file:
            for dataset in next(iter(one["All_Data"].values())).values():
                file.create_dataset(dataset.name, data=np.concatenate([dataset, other[dataset.name]]), compression=1)
        pack(joined)
    expected = scans_of(singles)
    shutil.rmtree(singles)
    for ours, theirs in zip(scans_of(tmp_path), expected, strict=True):
        assert (ours.rows, ours.granule.key) == (theirs.rows, theirs.granule.key)
        np.testing.assert_equal((ours.bands, ours.geolocation), (theirs.bands, theirs.geolocation))


def test_a_compact_file_lends_its_bands_too(tmp_path):
    write_i_pass(tmp_path, (1,), columns=96)
    remove(tmp_path, "SVM*", "GMTCO*")
    write_compact_pass(tmp_path, (1,))
    assert sorted(scans_of(tmp_path)[0].bands) == ["M12", "M14", "M15", "M16"]


def test_the_setting_chooses_the_resolution_and_says_what_it_lacks(tmp_path, caplog):
    folder, output = tmp_path / "sdr", tmp_path / "out"
    write_i_pass(folder, (2, 2))
    coarse = nephostream.process(folder, output=output, products="mask,phase")
    fine = nephostream.process(folder, output=output, products="mask,phase", viirs_bands="I", skip_existing=True)
    assert [(made.CloudPhase.shape, "SVI" in made.attrs["input_files"]) for made in (coarse[1], fine[1])] == [
        ((768, 24), False),
        ((1536, 48), True),
    ]
    assert fine[1].attrs["degraded"] == coarse[1].attrs["degraded"] and len([*output.glob("*.nc")]) == 4
    assert (fine[1].CloudPhase.values[:64:2, ::2] == coarse[1].CloudPhase.values[:32]).mean() > 0.9
    assert not [
        record for record in caplog.records if record.levelname == "WARNING" and "climatology" not in record.message
    ]
    assert not problems(watch=folder, output=output, viirs_bands="I")

    remove(folder, "SVM*", "GMTCO*")
    assert "no band at 8.5, 12 um" in nephostream.process(folder, products="mask", viirs_bands="I")[0].attrs["degraded"]
    with pytest.raises(nephostream.ProcessingError, match='viirs_bands = "I"'):
        nephostream.process(folder)
    assert 'viirs_bands = "I"' in str(problems(watch=folder, output=output))
    with pytest.raises(nephostream.ProcessingError, match="has no I-band SDR"):
        nephostream.process(write_pass(tmp_path / "m", (1,)), viirs_bands="I")


def test_a_damaged_m_band_costs_only_itself(tmp_path):
    write_i_pass(tmp_path / "sdr", (1,))
    with h5py.File(sdr_file(tmp_path / "sdr", "SVM15"), "w"):
        pass
    with pytest.raises(nephostream.ProcessingError, match="SVM15"):
        nephostream.process(tmp_path / "sdr", output=tmp_path / "out", products="mask", viirs_bands="I")
    assert len([*tmp_path.glob("out/*.nc")]) == 1


def test_finer_pixels_rank_after_more_bands():
    def reception(geolocation, lines, bands, created=1):
        return Reception((f"{geolocation}_j01_c{created:020}_x.h5",), ((0.0, 2.0),), 2.0, lines * bands)

    coarse = reception("GMTCO", 16, 4, created=2)
    assert compare(reception("GIMGO", 32, 4), coarse).order == 1
    assert compare(coarse, reception("GIMGO", 32, 4)) == (-1, "750 m in place of 375 m")
    assert compare(reception("GITCO", 32, 3), coarse) == (-1, "fewer bands, or gaps in them")
    for worse, better in (
        (reception("GIMGO", 32, 4, 2), reception("GITCO", 32, 4)),
        (reception("SVMC", 16, 4, 3), coarse),
    ):
        assert compare(worse, better) == (-1, "geolocation without terrain correction")


def test_full_lines_of_noise_fit_a_kafka_message(tmp_path):
    write_i_pass(tmp_path, (1,), DAY)
    (scan,) = scans_of(tmp_path)
    noise = np.random.default_rng(0).integers(0, 2**32, (17, 2, 6400), np.uint32).view(np.float32)
    bands = dict(zip([*scan.bands, "M01", "M03"], noise[6:], strict=True))
    granule = replace(scan.granule, shape=(1536, 6400))
    wide = Segment(granule, 0, scan.times[:2], Geolocation(*noise[:6]), bands, np.zeros((2, 6400), "u2"))
    (message,) = map(encode, split(wide))
    assert len(message) < LARGEST_MESSAGE and decode(message).granule == granule
