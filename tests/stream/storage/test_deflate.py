"""Our deflate against zlib's inflate."""

import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nephostream.stream.storage.chunks import inflate
from nephostream.stream.storage.deflate import deflate_repeats, deflate_runs

RUNS = st.lists(
    st.tuples(st.integers(0, 255), st.one_of(st.integers(1, 9), st.integers(50, 70), st.integers(255, 530))), min_size=1
)


def assert_comes_back(planes):
    deflated = deflate_runs(planes)
    assert zlib.decompress(deflated) == planes.tobytes()
    assert np.array_equal(inflate(deflated, planes.shape), planes)
    return len(deflated)


@settings(max_examples=300)
@given(RUNS, st.sampled_from([1, 2, 4]))
def test_runs_of_any_length_at_any_place_come_back(runs, count):
    values, lengths = zip(*runs, strict=True)
    plane = np.uint8(values).repeat(lengths)
    assert_comes_back(np.stack([np.roll(plane, 31 * index) for index in range(count)]))


def test_a_run_that_either_end_of_the_plane_cuts_short_comes_back():
    for size in range(1, 190):
        for length in range(1, 14):
            plane = np.arange(size, dtype=np.uint8)
            plane[:length] = plane[-length:] = 255
            assert_comes_back(plane[None])


def test_the_checksum_of_the_greatest_bytes_does_not_overflow():
    assert_comes_back(np.full((4, 300_007), 255, np.uint8))


@pytest.mark.parametrize("period", [4, 5, 6, 11, 55])
def test_bytes_that_the_sample_never_meets_still_fit(period):
    """They get the longest codes, and the most runs that a plane can hold need the most room."""
    rng = np.random.default_rng(period)
    rare = rng.integers(1, 256, 100_000, np.uint8)
    rare[::period] = 0
    assert_comes_back(np.stack([rare, rng.integers(0, 256, 100_000, np.uint8).repeat(period)[:100_000]]))


@pytest.mark.parametrize("spread", [0, 0.2, 3, 30, 1000])
@pytest.mark.parametrize("patch", [1, 12])
def test_noise_and_patches_take_no_more_room_than_with_a_search(spread, patch):
    noise = np.random.default_rng(1).normal(100, spread, 100_000).astype(int).astype(np.uint8)
    planes = noise.repeat(patch)[None, : len(noise)]
    assert assert_comes_back(planes) < 1.05 * len(deflate_repeats(planes)) + 200
