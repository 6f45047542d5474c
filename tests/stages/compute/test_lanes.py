"""Vector code against numpy."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.helpers import geolocation, world

from nephostream.stages.background.atmosphere import gather_batches
from nephostream.stages.compute.batches import SKIP, sort_into_batches
from nephostream.stages.compute.kernel import clamp, interpolate, kernel
from nephostream.stages.compute.lanes import (
    anywhere,
    as_bits,
    columns_of,
    distinct,
    each_run,
    each_run_down,
    how_many,
    least_of_lanes,
    only,
    pair_product,
    paired,
    pick,
    sum_of_lanes,
    to_the_front,
    where,
)
from nephostream.stages.compute.numbering import number_keys

FUNCTIONS = (np.exp, np.log, np.cos, np.arccos, np.sqrt, np.floor, np.ceil, np.trunc, np.square, np.negative)


@kernel
def apply_functions(values, out):
    for y, x in each_run(values.shape):
        v = values[y, x]
        out[0, x], out[1, x], out[2, x], out[3, x] = math.exp(v), math.log(v), math.cos(v), math.acos(v)
        out[4, x], out[5, x], out[6, x], out[7, x] = math.sqrt(v), math.floor(v), math.ceil(v), int(v)
        out[8, x], out[9, x] = v**2, -v


@pytest.mark.parametrize(("number", "function"), list(enumerate(FUNCTIONS)))
def test_functions_reach_the_precision_of_float32(number, function):
    reach = {np.cos: 13, np.arccos: 1.1}.get(function, 79)
    values = np.float32([[0, 1, -1, *np.linspace(-reach, reach, 20_001), *np.geomspace(1e-30, reach, 1000)]])
    out = np.empty((len(FUNCTIONS), values.size), "f4")
    apply_functions(values, out)
    with np.errstate(all="ignore"):
        expected = function(np.float64(values[0]))
    np.testing.assert_allclose(out[number], expected, rtol=4e-7, atol=2e-6 if function is np.cos else 1e-37)


def test_nan_stays_nan_but_as_a_whole_number_is_zero():
    out = np.empty((len(FUNCTIONS), 1), "f4")
    apply_functions(np.float32([[np.nan]]), out)
    np.testing.assert_array_equal(out[:, 0], [*[np.nan] * 5, 0, 0, 0, np.nan, np.nan])
    assert np.isnan(clamp(np.nan, 0.0, 1.0))


@kernel
def look_up(table, places, flags, out, small):
    for y, x in each_run(places.shape):
        place = places[y, x]
        pair = where(
            (flags[y, x] & 4 != 0) | ~(place < 2.0), (clamp(place, 1.0, 3.0), 7), (interpolate(table, place), -3)
        )
        out[y, only(x, flags[y, x] != 1)] = pair[0]
        small[y, x, 1] = pair[1]
        small[y, x, 0] = table[int(1e6 * place)] > 0.0


@given(arrays("f4", st.tuples(st.integers(1, 3), st.integers(1, 40)), elements=st.floats(width=32)), st.integers(0, 99))
def test_any_width_and_any_index_stay_within_the_arrays(places, seed):
    flags = np.random.default_rng(seed).integers(0, 8, places.shape, np.uint16)
    guarded = np.float32([-1, 10, 20, 40, 80, -1])
    room, small = np.full(places.size + 32, -5, "f4"), np.zeros((*places.shape, 2), "i1")
    out = room[16:-16].reshape(places.shape)
    look_up(guarded[1:-1], places, flags, out, small)
    clamped = (flags & 4 != 0) | ~(places < 2)
    expected = np.where(
        flags == 1, -5, np.where(clamped, places.clip(1, 3), np.interp(places, range(4), guarded[1:-1]))
    )
    sensible = clamped | (places >= 0)
    np.testing.assert_allclose(out[sensible], expected[sensible], rtol=1e-6)
    assert (small[..., 1] == np.where(clamped, 7, -3)).all()
    assert small[..., 0].all()
    assert (room[:16] == -5).all()
    assert (room[-16:] == -5).all()


@kernel
def halve_each_kind(values, kinds, out):
    for y, x in each_run(values.shape):
        value, kind, steps = values[y, x], kinds[y, x], 0
        while anywhere(value > 1.0):
            steps += value > 1.0
            value = where(value > 1.0, value / 2, value)
        for this in distinct(kind, kind > 0):
            out[y, only(x, kind == this)] += steps * this


@given(st.integers(0, 999))
def test_a_loop_runs_for_each_pixel_as_long_as_it_needs(seed):
    rng = np.random.default_rng(seed)
    values, kinds = np.float32(rng.uniform(0.6, 900, (2, 21))), rng.integers(0, 5, (2, 21), np.int8)
    out = np.zeros(values.shape, np.int32)
    halve_each_kind(values, kinds, out)
    np.testing.assert_array_equal(out, np.ceil(np.log2(values)) * kinds)


@kernel
def pick_from_second_row(table, places, out):
    for y, x in each_run(out.shape):
        out[y, x] = pick(table, (1, places[y, x]))


@pytest.mark.parametrize("width", [1, 7, 16, 17, 32])
def test_a_pick_is_an_index(width):
    rng = np.random.default_rng(width)
    table, places, out = (
        rng.random((2, width), "f4"),
        rng.integers(0, width, (3, 37), np.int32),
        np.empty((3, 37), "f4"),
    )
    pick_from_second_row(table, places, out)
    np.testing.assert_array_equal(out, table[1, places])


@pytest.mark.parametrize("features", ["+avx,+avx2,+fma", "+sse2", ""])
def test_lanes_do_the_same_on_processors_with_narrower_vectors(features):
    if not np._core._multiarray_umath.__cpu_features__.get("AVX2"):
        pytest.skip("this processor cannot run their code")
    script = (
        "import conftest, test_lanes as t; [t.test_a_pick_is_an_index(width) for width in (7, 17, 32)];"
        "t.test_lanes_are_counted_summed_and_packed();"
        "t.test_any_width_and_any_index_stay_within_the_arrays();"
        "t.test_pairs_are_rounded_and_multiplied_exactly();"
        "import test_scattered as s; [s.assert_copied(7, 37, 9, dtype) for dtype in ('f4', 'i1')]"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=os.path.split(__file__)[0], check=True)


@given(st.integers(0, 999), st.integers(1, 60))
def test_batches_hold_each_chosen_pixel_among_its_like(seed, columns):
    rng = np.random.default_rng(seed)
    air = world(geolocation((3, columns), rng.uniform(-35, -34, (3, columns)))).atmosphere
    kinds = rng.integers(SKIP, seed % 4, (3, columns))
    batches = gather_batches(air, kinds)
    y, x = divmod(batches.pixels, 1 << 16)
    assert set(zip(y.ravel(), x.ravel(), strict=True)) == set(zip(*np.nonzero(kinds != SKIP), strict=True))
    assert (kinds[y, x] == batches.kind[:, None]).all()
    assert (air.tetrahedron[y, x] == batches.group[:, None]).all()


@given(st.integers(0, 999), st.sampled_from([1, 3, 500, 2**31 - 1]), st.sampled_from([1, 2, 16, 17, 40]))
def test_each_chosen_pixel_is_in_exactly_one_batch_even_when_keys_meet_in_a_slot(seed, group_count, stretch):
    rng = np.random.default_rng(seed)
    shape = int(rng.integers(1, 9)), int(rng.integers(1, 700))
    groups, kinds = (
        rng.integers(low, high, shape, dtype).repeat(stretch)[: math.prod(shape)].reshape(shape)
        for low, high, dtype in ((0, group_count, np.int32), (SKIP, seed % 5, np.int8))
    )
    batches = sort_into_batches(groups, kinds)
    y, x = divmod(batches.pixels, 1 << 16)
    own = (batches.pixels != batches.pixels[:, :1]) | (np.arange(y.shape[1]) == 0)  # the rest repeat the first
    assert sorted((y * shape[1] + x)[own]) == np.flatnonzero(kinds != SKIP).tolist()
    assert (kinds[y, x] == batches.kind[:, None]).all() and (groups[y, x] == batches.group[:, None]).all()


@kernel
def look_across(values, chosen, front, found):
    for y, x in each_run(values.shape):
        front[y, x] = to_the_front(values[y, x], chosen[y, x])
        found[y, 0], found[y, 1] = how_many(chosen[y, x]), as_bits(chosen[y, x])
        found[y, 2], found[y, 3] = sum_of_lanes(values[y, x]), least_of_lanes(values[y, x])


@given(st.integers(0, 999))
def test_lanes_are_counted_summed_and_packed(seed):
    rng = np.random.default_rng(seed)
    values, chosen = np.float32(rng.integers(-99, 99, (3, 16))), rng.random((3, 16)) < seed % 5 / 4
    look_across(values, chosen, front := np.empty_like(values), found := np.empty((3, 4)))
    assert front.tolist() == [[*row[own], *[0] * (~own).sum()] for row, own in zip(values, chosen, strict=True)]
    np.testing.assert_array_equal(found.T, [chosen.sum(1), chosen @ 2 ** np.arange(16), values.sum(1), values.min(1)])


@kernel
def number_the_runs(out):
    count = 0
    for y, x in each_run_down(out.shape):
        out[y, x], count = 1000 * count + columns_of(x), count + 1


@pytest.mark.parametrize("shape", [(0, 5), (5, 0), (1, 1), (3, 16), (4, 37)])
def test_runs_can_go_down_each_strip_in_turn(shape):
    number_the_runs(out := np.empty(shape, np.int32))
    y, x = np.indices(shape)
    np.testing.assert_array_equal(out, 1000 * (x // 16 * shape[0] + y) + x)


@given(st.integers(0, 999), st.sampled_from([1, 40, 2**31]), st.sampled_from([1, 7, 50]))
def test_keys_are_numbered_as_they_first_come_however_many_there_are(seed, span, stretch):
    rng = np.random.default_rng(seed)
    shape = int(rng.integers(1, 9)), int(rng.integers(1, 900))
    keys = rng.integers(0, span, shape, np.int32).repeat(stretch)[: math.prod(shape)].reshape(shape)
    found, numbers = number_keys(keys)
    assert found.tolist() == list(dict.fromkeys(keys.ravel().tolist()))
    np.testing.assert_array_equal(found[numbers], keys)


@kernel
def multiply_pairs(first, second, weights, out):
    for y, x in each_run(out.shape):
        out[y, x] = pair_product(paired(first[y, x], second[y, x]), weights[y])


@given(st.integers(0, 999))
def test_pairs_are_rounded_and_multiplied_exactly(seed):
    rng = np.random.default_rng(seed)
    values, weights = np.float32(rng.uniform(-32767, 32767, (2, 3, 21))), rng.integers(-32767, 32768, (3, 2), np.int16)
    values[:, 0, 0] = -32767, 32767
    multiply_pairs(*values, weights.view("<i4")[:, 0].copy(), out := np.empty((3, 21), np.int32))
    np.testing.assert_array_equal(out, (np.rint(values).astype(int) * weights.T[..., None]).sum(0))
