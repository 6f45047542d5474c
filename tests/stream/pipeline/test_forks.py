"""Early products: a pass is ended for now, and then goes on."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.helpers import DAY, assert_same_products, read_segments, run_segments, write_pass

from nephostream.config.settings import DEFAULT_PRODUCTS, Settings
from nephostream.monitoring.report import Report
from nephostream.stages import catalogue
from nephostream.stream.pipeline.assembly.products import GranuleProducts, fields_needed
from nephostream.stream.pipeline.plan import MOST_CONTEXT, stages_for
from nephostream.stream.pipeline.segment import EndOfPass
from nephostream.stream.run import run

PRODUCTS = (*DEFAULT_PRODUCTS, "grid")
FOR_NOW = EndOfPass("j01", for_now=True)


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    folder = write_pass(tmp_path_factory.mktemp("pass"), (30, 3, 22), sun=np.linspace(DAY, 110, 12), columns=12)
    return [segment.cut(row, row + 16) for segment in read_segments(folder) for row in segment.rows[::16]]


@pytest.fixture(scope="module")
def unbroken(scans):
    return run_segments(scans, products=PRODUCTS)


def early_and_final(scans, lulls):
    found = {True: [], False: []}

    def keep(made):
        found[made.early].append(made)

    items = [item for count, scan in enumerate(scans, 1) for item in [scan, *[FOR_NOW] * 2 * (count in lulls)]]
    run(items, Settings(products=PRODUCTS), Report(), keep)
    return found[True], found[False]


@settings(max_examples=4)
@given(st.sets(st.integers(1, 55), max_size=20))
@example({30, 33, 55})
def test_early_products_never_show_in_the_final_ones(scans, unbroken, lulls):
    early, final = early_and_final(scans, lulls)
    assert_same_products(final, unbroken)
    assert len({made.granule for made in early}) == len(early)


@pytest.mark.parametrize(("lull", "granules"), [(30, 1), (33, 2), (35, 2)])
def test_early_products_are_those_of_a_pass_that_ends_there(scans, lull, granules):
    ended = [replace(scan, granule=replace(scan.granule, observed=range(32))) for scan in scans[33:lull]]
    expected = run_segments(scans[: min(lull, 33)] + ended, products=PRODUCTS)
    assert_same_products(early_and_final(scans, {lull})[0], expected[:granules])


def test_only_the_lines_that_wait_for_context_are_worked_out_twice(scans, monkeypatch):
    twice, add = [], GranuleProducts.add

    def counting(made, block):
        twice.extend(block.rows if block.overpass.fork_of else ())
        add(made, block)

    monkeypatch.setattr(GranuleProducts, "add", counting)
    assert len(early_and_final(scans, {10, 30, 54})[0]) == 1
    assert twice == list(range(twice[0], 480))
    whole_scans = sum(
        -(-stage.context // 16) for stage in stages_for(fields_needed([*map(catalogue.PRODUCTS.get, PRODUCTS)]))
    )
    assert MOST_CONTEXT <= len(twice) <= 16 * whole_scans < 480
