import os
import resource
import shutil
import tempfile
from copy import deepcopy
from itertools import pairwise
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nephostream.monitoring.range_checks import copy_checked
from nephostream.monitoring.statistics import Statistics
from nephostream.stages.compute.kernel import MISSING
from nephostream.stages.compute.product import Quantity
from nephostream.stages.cover.variables import LAYERS
from nephostream.stages.height.variables import HEIGHT
from nephostream.stages.optics.variables import DCOMP
from nephostream.stream.pipeline.assembly.variables import PixelVariable
from nephostream.stream.storage.chunks import CHUNK_PIXELS, FLOAT_FILL, Chunk, PackedArray
from nephostream.stream.storage.spool import Spool

WIDE = CHUNK_PIXELS // 7  # so that a chunk has seven rows
LAYOUTS = [((17, WIDE), "f4", 0), ((17, WIDE), "i2", 0), ((2, 17, WIDE), "i1", 1), ((17, WIDE, 2), "u1", 0)]


def random_values(shape, dtype):
    values = np.random.default_rng(1).uniform(0 if dtype == "u1" else -100, 100, shape).astype(dtype)
    if dtype == "f4":
        values[values > 80] = np.nan
    return values


def filled(values, axis, cuts=(), on_chunk=Chunk.deflate):
    packed = PackedArray(values.shape, values.dtype, axis, on_chunk)
    for part in np.split(values, sorted(cuts), axis):
        packed.append(np.ascontiguousarray(part))
    return packed


@settings(max_examples=12)
@given(st.sampled_from(LAYOUTS), st.sets(st.integers(1, 16)), st.booleans())
def test_rows_come_back_and_give_the_same_chunks_however_they_were_added(layout, cuts, deflated):
    values, axis, spool = random_values(*layout[:2]), layout[2], Spool()
    packed = filled(values, axis, cuts, lambda chunk: deflated and chunk.deflate(spool))
    assert packed.unpack().tobytes() == values.tobytes()
    assert list(packed.chunks()) == list(filled(values, axis).chunks())


@pytest.mark.parametrize(("shape", "dtype", "axis"), LAYOUTS)
def test_hdf5_reads_the_chunks_as_its_own(tmp_path, shape, dtype, axis):
    packed = filled(values := random_values(shape, dtype), axis)
    with h5py.File(tmp_path / "file.h5", "w") as file:
        dataset = file.create_dataset("a", shape, dtype, chunks=packed.chunk_shape, shuffle=True, compression="gzip")
        for origin, chunk in packed.chunks():
            dataset.id.write_direct_chunk(origin, chunk)
    with h5py.File(tmp_path / "file.h5") as file:
        assert np.array_equal(file["a"], np.nan_to_num(values, nan=FLOAT_FILL))


def test_a_copy_is_filled_apart_from_its_original():
    values = random_values((17, WIDE), "f4")
    original = PackedArray(values.shape, "f4", 0, Chunk.deflate)
    original.append(values[:9])
    other = deepcopy(original)
    original.append(values[9:10])
    other.append(-values[9:])
    original.append(values[10:])
    assert np.array_equal(original.unpack(), values, equal_nan=True)
    assert np.array_equal(other.unpack(), np.vstack([values[:9], -values[9:]]), equal_nan=True)


@pytest.mark.parametrize("shape", [(17,), (17, 50), (3, 17, 50)])
def test_statistics_do_not_depend_on_how_the_lines_came(shape):
    values, variable = random_values(shape, "f4"), Quantity("a", "a", "", "1", (-100, 100))
    whole, pieced = Statistics(variable).add(values).attributes(), Statistics(variable)
    for part in np.split(values, [1, 6], max(len(shape) - 2, 0)):
        pieced.add(np.ascontiguousarray(part))
    np.testing.assert_equal(pieced.attributes(), whole)
    assert whole["mean"] == pytest.approx(np.nanmean(values, dtype=float), rel=1e-5)
    assert pieced.span == (np.nanmin(values), np.nanmax(values))


@pytest.mark.parametrize("fault", ["none", "no folder", "fills up", "nearly full"])
def test_chunks_stay_whole_whatever_the_temporary_folder_does_and_leave_nothing_in_it(tmp_path, monkeypatch, fault):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent" if fault == "no folder" else tmp_path))
    room_left = 2 * shutil.disk_usage(tmp_path).total if fault == "nearly full" else 0
    monkeypatch.setattr("nephostream.stream.storage.spool.ROOM_LEFT", room_left)
    values, spool, limits = random_values((17, WIDE), "f4"), Spool(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500_000 if fault == "fills up" else limits[0], limits[1]))
    try:
        packed = filled(values, 0, on_chunk=lambda chunk: chunk.deflate(spool))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert packed.unpack().tobytes() == values.tobytes() and not any(tmp_path.iterdir())
    spooled = os.fstat(spool.descriptor).st_size if spool.descriptor >= 0 else 0
    assert spooled == {"none": packed.deflated_size, "no folder": 0, "fills up": 500_000, "nearly full": 0}[fault]


@settings(max_examples=40)
@given(st.sampled_from([*HEIGHT.variables, *LAYERS.variables, DCOMP.variables[-1]]), st.sets(st.integers(3, 16)))
def test_one_pass_gives_what_checking_summing_and_packing_in_turn_do(variable, cuts):
    shape, rng = (17, WIDE - 3), np.random.default_rng(len(cuts))
    granule = SimpleNamespace(shape=shape)
    at_once, in_turn = (PixelVariable(variable, granule, Chunk.deflate, LAYERS.axes) for _ in range(2))
    low, high = variable.valid_range
    values = rng.uniform(low - 2, high + 3, at_once.room_for(15).shape).astype(at_once.dtype)
    values[..., ::7] = np.nan if values.dtype.kind == "f" else MISSING
    values[..., 1] = low - 1
    failed, expected = np.zeros((2, 15, shape[1]), bool)
    for first, stop in pairwise(sorted({2, *cuts, 17})):
        rows = slice(first - 2, stop - 2)
        at_once.add_checked(first, values[..., rows, :].copy(), failed[rows])
    copy_checked(variable, values, values, expected)
    in_turn.add(2, values)
    assert list(at_once.chunks()) == list(in_turn.chunks()) and np.array_equal(failed, expected) and failed.any()
    np.testing.assert_equal(at_once.statistics.attributes(), in_turn.statistics.attributes())
