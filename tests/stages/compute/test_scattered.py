"""Reading and writing by a batch's pixels, against numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nephostream.stages.compute.batches import SKIP, batch_pixels, sort_into_batches
from nephostream.stages.compute.kernel import kernel
from nephostream.stages.compute.lanes import LANES

GUARD = 2 * LANES


@kernel
def copy_by_batch(batches, field, bands, field_out, bands_out):
    for batch in range(len(batches.kind)):
        y, x = batch_pixels(batches, batch, field.shape[1])
        field_out[y, x], bands_out[y, 2, x] = bands[y, 1, x], field[y, x]


def guarded(shape, dtype):
    """Zeros, in the middle of more that must stay so."""
    room = np.zeros(np.prod(shape) + 2 * GUARD, dtype)
    return room[GUARD:-GUARD].reshape(shape), room


def assert_copied(seed, columns, stretch, dtype):
    rng, shape = np.random.default_rng(seed), (1 + seed % 20, columns)
    groups, kinds = (np.resize(rng.integers(low, 3, 200, np.int32).repeat(stretch), shape) for low in (0, SKIP))
    field, bands = (rng.integers(-100, 100, size).astype(dtype) for size in (shape, (shape[0], 3, columns)))
    (field_out, field_room), (bands_out, bands_room) = guarded(shape, dtype), guarded(bands.shape, dtype)
    copy_by_batch(sort_into_batches(groups, kinds), field, bands, field_out, bands_out)
    np.testing.assert_array_equal(field_out, np.where(kinds == SKIP, 0, bands[:, 1]))
    np.testing.assert_array_equal(bands_out[:, 2], np.where(kinds == SKIP, 0, field))
    assert np.count_nonzero(field_room) == np.count_nonzero(field_out)
    assert np.count_nonzero(bands_room) == np.count_nonzero(bands_out[:, 2])


@pytest.mark.parametrize("dtype", ["f4", "i4", "u2", "i1", "?"])
@given(st.integers(0, 999), st.integers(1, 70), st.sampled_from([1, 3, 9, 40]))
def test_a_batch_reaches_its_own_pixels_and_no_others_from_however_many_runs(dtype, seed, columns, stretch):
    assert_copied(seed, columns, stretch, dtype)
