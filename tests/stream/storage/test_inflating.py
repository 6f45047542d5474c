"""Chunks inflated by isal, against HDF5's own reading."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nephostream.stream.storage import tables
from nephostream.stream.storage.inflating import read_inflated

SHAPE = 3, 11, 14
SPANS = st.lists(st.builds(slice, st.integers(0, 15), st.integers(0, 15)), max_size=3)
OURS = {"shuffle": True, "compression": "gzip"}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    with h5py.File(tmp_path_factory.mktemp("inflating") / "file.h5", "w") as opened:
        yield opened


def stored(file, dtype, **options):
    file.pop("a", None)
    return file.create_dataset("a", data=np.arange(np.prod(SHAPE)).reshape(SHAPE).astype(dtype), **options)


@given(SPANS, st.sampled_from(["<f4", ">i2", "u1", "<f8"]), st.tuples(*(st.integers(1, size) for size in SHAPE)))
def test_any_box_of_any_chunks_is_as_hdf5_reads_it(file, box, dtype, chunks):
    dataset = stored(file, dtype, chunks=chunks, **OURS)
    np.testing.assert_array_equal(read_inflated(dataset, *box), dataset[()][tuple(box)], strict=True)


@pytest.mark.parametrize("options", [{}, {"compression": "gzip"}, {"fletcher32": True, **OURS}])
def test_other_filters_are_left_to_hdf5(file, options):
    dataset = stored(file, "f4", **options)
    np.testing.assert_array_equal(read_inflated(dataset, slice(1, 3)), dataset[1:3])


def test_chunks_that_are_unwritten_or_not_deflated_are_left_to_hdf5(file):
    dataset = file.create_dataset("b", (6,), "i2", chunks=(2,), fillvalue=7, **OURS)
    dataset.id.write_direct_chunk((2,), np.int16([1, 2]).tobytes(), filter_mask=3)
    assert [read_inflated(dataset, slice(n, n + 2)).tolist() for n in (0, 2)] == [[7, 7], [1, 2]]


def test_a_damaged_chunk_is_a_value_error_that_names_its_variable(file):
    dataset = stored(file, "f4", chunks=SHAPE, **OURS)
    dataset.id.write_direct_chunk((0, 0, 0), dataset.id.read_direct_chunk((0, 0, 0))[1][:-9])
    with pytest.raises(ValueError, match=r"^a: "):
        read_inflated(dataset)


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("surface", tables.load_surface_map),
        ("mask", tables.load_mask_curves),
        ("cloud_optics", tables.load_cloud_optics),
        ("climatology", lambda path: [part for month in tables.load_climatology(path) for part in month]),
        ("solar_mask", tables.load_perceptrons),
    ],
)
def test_a_shipped_table_passes_a_stations_checks_and_reads_the_same_without_them(name, load):
    for quick, checked in zip(load(None), load(tables.SHIPPED / f"{name}.nc"), strict=True):
        np.testing.assert_array_equal(quick, checked, strict=True)
