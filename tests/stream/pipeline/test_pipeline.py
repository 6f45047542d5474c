import subprocess
import sys
import threading
import weakref
from dataclasses import replace
from datetime import timedelta
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.helpers import DAY, MOMENT, assert_same_products, read_segments, run_segments, write_pass

from nephostream.config.settings import PRODUCT_NAMES, Settings
from nephostream.monitoring.report import Report
from nephostream.stages.background.screening import Geolocation, Observations, PixelFlag
from nephostream.stages.catalogue import PRODUCTS, STAGES
from nephostream.stages.mask.bayes import Mask
from nephostream.stages.phase.radiative_centre import find_centres
from nephostream.stream.pipeline.assembly.products import GranuleProducts
from nephostream.stream.pipeline.plan import MOST_CONTEXT, context_lines, stages_for
from nephostream.stream.pipeline.segment import Segment
from nephostream.stream.run import run


def whole_granules(segments, columns=slice(None)):
    for granule, group in groupby(segments, lambda segment: segment.granule):
        parts = list(group)

        def joined(arrays):
            return np.concatenate([array[:, columns] for array in arrays])

        flags = joined(part.flags for part in parts)
        yield Segment(
            replace(granule, shape=(768, flags.shape[1])),
            0,
            np.concatenate([part.times for part in parts]),
            Geolocation(*(joined(fields) for fields in zip(*(part.geolocation for part in parts), strict=True))),
            {name: joined(part.bands[name] for part in parts) for name in parts[0].bands},
            flags,
        )


def cut(granules, scans):
    """At these scans of the pass, counting 48 to a granule."""
    for index, whole in enumerate(granules):
        inside = {16 * (scan - 48 * index) for scan in scans} & set(whole.rows)
        for first, stop in pairwise(sorted({0, *inside, whole.rows.stop})):
            yield whole.cut(first, stop)


@pytest.fixture(scope="module")
def granules(tmp_path_factory):
    return list(
        whole_granules(
            read_segments(write_pass(tmp_path_factory.mktemp("pass"), (48, 47, 3), sun=np.linspace(DAY, 110, 40)))
        )
    )


@pytest.fixture(scope="module")
def expected(granules):
    made = run_segments(granules, threads=1)
    assert {2, 6, 7} <= set(np.unique(made[0].arrays["phase"]["CloudType"]))
    return made


@pytest.fixture(scope="module")
def every_product(granules):
    made = run_segments(granules, threads=1, products=PRODUCT_NAMES)
    assert tuple(made[0].arrays) == PRODUCT_NAMES
    return made


@settings(max_examples=8)
@given(st.sets(st.integers(1, 99), min_size=1), st.integers(1, 5))
def test_cutting_and_threads_never_show(granules, every_product, scans, threads):
    assert_same_products(run_segments(cut(granules, scans), threads=threads, products=PRODUCT_NAMES), every_product)


def test_granule_borders_leave_no_seam(granules, expected):
    """The same scans, shared out differently among granules, give the same lines."""
    same_scans, first = [], 0
    for rows in (320, 16, 768, 464):
        granule = replace(granules[0].granule, start=MOMENT + timedelta(seconds=first), observed=range(rows))
        offset = 0
        for whole in granules:
            low, high = max(first - offset, 0), min(first + rows - offset, len(whole.rows))
            if low < high:
                same_scans.append(replace(whole.cut(low, high), granule=granule, first_row=low + offset - first))
            offset += len(whole.rows)
        first += rows

    def rows_first(values, name):
        return values.swapaxes(0, 1) if name == "Layer_Frac" else values

    def lines(made, product, name):
        return np.concatenate(
            [rows_first(one.arrays[product][name], name)[: one.granule.observed.stop] for one in made]
        )

    regrouped = run_segments(same_scans)
    for product in expected[0].arrays.keys() - {"cells"}:  # cells start at a granule's first row
        for name in expected[0].arrays[product]:
            np.testing.assert_array_equal(lines(regrouped, product, name), lines(expected, product, name), name)


def test_two_satellites_may_interleave(granules, expected, tmp_path):
    others = list(whole_granules(read_segments(write_pass(tmp_path, (48, 47, 3), "npp"))))
    every = range(0, 99, 5)
    mixed = run_segments(
        segment for pair in zip(cut(granules, every), cut(others, every), strict=True) for segment in pair
    )
    assert_same_products([made for made in mixed if made.granule.sensor.platform == "j01"], expected)
    assert_same_products([made for made in mixed if made.granule.sensor.platform == "npp"], run_segments(others))


def test_repeated_scans_are_dropped(granules, expected):
    first = granules[0]
    assert_same_products(
        run_segments([first.cut(0, 160), first.cut(32, 64), first.cut(128, 768), *granules[1:]]), expected
    )


def test_only_lines_near_the_ends_of_the_pass_lack_context(expected):
    for name in expected[0].arrays.keys() - {"cells"}:
        product = PRODUCTS[name]
        flags = np.concatenate([made.arrays[name]["PixelFlags"][: made.granule.observed.stop, 20] for made in expected])
        context = context_lines(product.fields)
        short = np.flatnonzero(flags & PixelFlag.SHORT_CONTEXT).tolist()
        assert short == [*range(context), *range(len(flags) - context, len(flags))]


def test_a_missing_granule_breaks_the_pass(granules):
    first, last = run_segments([granules[0], granules[2]])
    assert (first.arrays["mask"]["PixelFlags"][-1] & PixelFlag.SHORT_CONTEXT).all()
    assert_same_products([last], run_segments(granules[2:]))


def test_a_granule_is_delivered_once_its_context_has_come(granules):
    delivered = threading.Event()

    def source():
        yield from cut([granules[0], granules[1].cut(0, MOST_CONTEXT)], [20])
        assert delivered.wait(120), "the first granule is waiting for more than its context"

    run(source(), Settings(threads=2), Report(), lambda made: delivered.set())


def test_old_lines_are_let_go(granules, monkeypatch):
    references, held, add = [], [], GranuleProducts.add

    def watched(made, block):
        references.append(weakref.ref(block.fields[Observations].temperature))
        held.append(sum(reference() is not None for reference in references))
        add(made, block)

    monkeypatch.setattr(GranuleProducts, "add", watched)
    run_segments(cut(granules, range(99)), threads=2)
    assert len(held) > 98
    assert max(held) < 15


def test_a_failing_source_stops_the_run_with_its_own_error(granules):
    def source():
        yield granules[0]
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError) as raised:
        run_segments(source())
    assert raised.value.__context__ is None


def test_stages_come_after_what_they_need_and_run_only_if_wanted():
    for index, stage in enumerate(STAGES):
        assert not {need.kind for need in stage.needs} & {later.gives for later in STAGES[index:]}
    assert stages_for([Mask])[-1].name == "set_aerosol_apart"
    assert find_centres not in stages_for([Mask])
    assert 2 * find_centres.context + 1 >= 200


@pytest.fixture(scope="module")
def full_size(data, tmp_path_factory):
    """Real cloud texture, in files that nephostream did not write: as granules and as an aggregate."""
    folders = tmp_path_factory.mktemp("granules"), tmp_path_factory.mktemp("aggregate")
    for folder, flags in zip(folders, ([], ["--aggregate"]), strict=True):
        subprocess.run(
            [sys.executable, data.parent / "tools" / "make_sdr_pass.py", folder, "--scene", "day", *flags], check=True
        )
    return folders


@pytest.mark.slow
def test_a_full_size_pass_is_the_same_as_granules_aggregate_and_runs_of_scans(full_size, gfs):
    singles = run_segments(read_segments(full_size[0]), nwp=gfs)
    assert [len(made.granule.observed) for made in singles] == [768, 752, 768]
    assert singles[0].degraded == []
    assert_same_products(run_segments(read_segments(full_size[1]), nwp=gfs), singles)
    scans = np.random.default_rng(1).integers(1, 144, 50).tolist()
    assert_same_products(
        run_segments(cut(whole_granules(read_segments(full_size[0])), scans), nwp=gfs, threads=3), singles
    )


@pytest.fixture(scope="module")
def real_strip(full_size, gfs):
    strip = list(whole_granules(read_segments(full_size[0]), slice(600, 700)))
    return strip, run_segments(strip, nwp=gfs)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.sets(st.integers(1, 143), min_size=5))
def test_any_runs_of_scans_of_real_texture_give_the_same_products(real_strip, gfs, scans):
    assert_same_products(run_segments(cut(real_strip[0], scans), nwp=gfs), real_strip[1])
