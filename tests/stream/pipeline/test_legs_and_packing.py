"""What blocks share, and what is packed and sampled of them as they go by."""

import asyncio
import gc
import tempfile
import threading
import zlib
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from prometheus_client import CollectorRegistry, Counter
from support.helpers import DAY, assert_same_products, read_segments, run_segments, write_pass
from support.station import PATIENCE, assert_same_files, products_of, wait_until

from nephostream.config.settings import PRODUCT_NAMES, Settings
from nephostream.monitoring.pictures import quicklook
from nephostream.monitoring.pulse import Pulse
from nephostream.monitoring.report import Report
from nephostream.stages.background.screening import Measurements
from nephostream.stages.catalogue import STAGES
from nephostream.stages.compute.stage import Window
from nephostream.stream.output import quicklooks
from nephostream.stream.pipeline.assembly.products import GranuleProducts
from nephostream.stream.pipeline.line_buffer import Job, LineBuffer
from nephostream.stream.pipeline.segment import EndOfPass, GranuleFault
from nephostream.stream.run import open_pipeline, run
from nephostream.stream.service.painter import Painter
from nephostream.stream.storage import chunks, spool

PRODUCTS = tuple(name for name in PRODUCT_NAMES if name != "classes")


@pytest.fixture(scope="module")
def segments(tmp_path_factory):
    """The sun rises along each granule, so that the optics by day fit no pixel of its first scans."""
    sun = np.linspace(125, DAY, 96)[:, None]
    return read_segments(write_pass(tmp_path_factory.mktemp("pass"), (6, 6), sun=sun, columns=20))


def scan_by_scan(segments):
    return [segment.cut(row, row + 16) for segment in segments for row in segment.rows[::16]]


def checksum(fields):
    if isinstance(fields, np.ndarray):
        return zlib.crc32(fields.tobytes())
    parts = [fields.fields] if isinstance(fields, Window) else fields.values() if isinstance(fields, dict) else fields
    return [*map(checksum, parts)] if isinstance(fields, Window | dict | tuple) else None


def test_no_stage_writes_into_what_it_is_given(segments, monkeypatch):
    """Windows overlap in memory, and a fork shares the blocks that wait, save what a stage completes."""
    by_block, ran, run_stage = {Measurements, *(stage.gives for stage in STAGES)}, set(), Job.run

    def watched(job, stage):
        own = {kind: fields for kind, fields in job.block.fields.items() if kind in by_block - {stage.completes}}
        given = {"own": own, "around": dict(job.windows)}
        before, result = checksum(given), run_stage(job, stage)
        assert checksum(given) == before, stage.name
        ran.add(stage.name)
        return result

    monkeypatch.setattr(Job, "run", watched)
    run_segments(segments, threads=1, products=PRODUCT_NAMES)
    assert {stage.name for stage in STAGES if stage.context} - ran <= {"record_tests"}


def test_a_fork_gets_its_own_copy_of_what_a_stage_completes(segments, monkeypatch):
    (completing,) = (stage for stage in STAGES if stage.completes)
    filled, run_stage = [], Job.run

    def watched(job, stage):
        if stage is completing:
            filled.append((job.block.lines, job.block.fields[stage.completes].height.height))
        return run_stage(job, stage)

    monkeypatch.setattr(Job, "run", watched)
    scans = scan_by_scan(segments)
    run([*scans[:7], EndOfPass("j01", for_now=True), *scans[7:]], Settings(products=("height",), threads=1), Report())
    assert len({lines for lines, _ in filled}) < len(filled)
    assert not any(np.shares_memory(one, other) for (_, one), (_, other) in combinations(filled, 2))


def test_files_and_checksums_do_not_show_cuts_forks_or_threads_and_no_spool_stays_open(segments, tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_PIXELS", 20 * 41)  # chunks end within scans, and one is open at the fork
    monkeypatch.setattr(spool, "ROOM_LEFT", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(temporary := tmp_path / "temporary"))
    temporary.mkdir()

    def open_spools():
        found = []
        for descriptor in Path("/proc/self/fd").iterdir():
            with suppress(OSError):
                found += [descriptor] * descriptor.readlink().is_relative_to(temporary)
        return found

    def checksums(items, output, threads):
        found = []

        def note(made):
            found.append((made.early, made.checksum, bool(open_spools())))

        run(items, Settings(products=PRODUCTS, output=output, threads=threads), Report(), note)
        return found

    scans = scan_by_scan(segments)
    gc.disable()  # a service may go long without a full collection
    try:
        whole = checksums(segments, tmp_path / "whole", 1)
        cut = checksums([*scans[:7], EndOfPass("j01", for_now=True), *scans[7:]], tmp_path / "cut", 7)
        assert not open_spools()
    finally:
        gc.enable()
    assert cut[0][0] and cut[1:] == whole and all(spooled for *_, spooled in whole)
    assert_same_files(products_of(tmp_path / "cut"), products_of(tmp_path / "whole"))


def test_a_preview_is_every_few_pixels_of_the_products_and_of_the_whole_imagery(segments, monkeypatch):
    monkeypatch.setattr(quicklook, "MOST_SAMPLES", 1800)
    options, sampled = {"products": ("mask", "dcomp")}, np.s_[::3, ::3]
    made, whole = (
        run_segments(scan_by_scan(segments), quicklooks=True, **options)[0],
        run_segments(segments, maps=True, **options)[0],
    )
    with monkeypatch.context() as patched:
        patched.delattr(chunks.PackedArray, "unpack")
        preview = quicklooks.take_preview(made)
    assert made.thumbnail.false_colour.shape == preview.latitude.shape
    assert np.array_equal(made.thumbnail.false_colour, whole.thumbnail.false_colour[sampled])
    assert np.array_equal(preview.false_colour, whole.thumbnail.colours) and preview.false_colour.any()
    np.testing.assert_array_equal(preview.longitude, made.geolocation["Longitude"][sampled])
    for product, name in (("mask", "CloudMask"), ("dcomp", "CloudMicroVisOD")):
        values = made.arrays[product][name][sampled]
        np.testing.assert_array_equal(
            preview.products[product][name], np.where(values < 0, np.nan, values).astype("f2")
        )
        assert np.isfinite(preview.products[product][name]).any()


def test_a_preview_is_taken_off_the_event_loop_and_its_fault_costs_only_the_picture(tmp_path, monkeypatch, caplog):
    counter, threads = Counter("quicklooks", "", ["outcome"], registry=(registry := CollectorRegistry())), []
    monkeypatch.setattr(quicklooks, "take_preview", lambda _: threads.append(threading.current_thread()) or 1 / 0)

    async def paint():
        painter = Painter(tmp_path, None, Pulse(), SimpleNamespace(quicklooks=counter))
        painter.add(SimpleNamespace(granule="a granule"))
        painting = asyncio.create_task(painter.run())
        await asyncio.to_thread(
            wait_until, lambda: registry.get_sample_value("quicklooks_total", {"outcome": "failed"})
        )
        assert not painting.done()

    asyncio.run(paint())
    assert threading.main_thread() not in threads and "a granule: no quicklooks" in caplog.text


def test_a_stop_waits_for_the_stage_under_way_and_not_for_the_rest_of_its_leg(segments, monkeypatch):
    """In a first run, each stage is seconds of compiling."""
    pulse, begun, ran, run_stage = Pulse(), threading.Event(), [], Job.run

    def held_up(job, stage):
        ran.append(stage.name)
        if stage.name == "screen":
            begun.set()
            wait_until(lambda: pulse.queue_depths is dict, "the pipeline to be dropped")
        return run_stage(job, stage)

    def source():
        yield segments[0].cut(0, 16)
        assert begun.wait(PATIENCE)
        raise ZeroDivisionError

    monkeypatch.setattr(Job, "run", held_up)
    with pytest.raises(ZeroDivisionError):
        run(source(), Settings(threads=8, products=("mask", "geometry")), Report(), pulse=pulse)
    assert set(ran) == {"screen"}


def test_a_slow_delivery_holds_up_the_source(tmp_path):
    """Otherwise a full disk would fill the memory too."""
    scans = scan_by_scan(read_segments(write_pass(tmp_path, (3,) * 16, columns=20)))
    pulse, read, read_by_then = Pulse(), [], []

    def source():
        for scan in scans:
            read.append(scan)
            yield scan

    def hold_the_first(_):
        if not read_by_then:
            wait_until(lambda: pulse.queue_depths()["screen"] > 1 and pulse.queue_depths()["assemble"] >= 3, "a jam")
            read_by_then.append(len(read))

    run(source(), Settings(threads=1, products=("mask",)), report := Report(), hold_the_first, pulse=pulse)
    assert read_by_then[0] < len(scans) / 2 and report.granules == 16


@pytest.mark.parametrize("threads", [1, 6])
@pytest.mark.parametrize("where", ["stage", "line buffer", "assembly"])
def test_a_fault_in_any_thread_ends_the_run_with_its_cause(segments, monkeypatch, where, threads):
    owner, name = {"stage": (Job, "run"), "line buffer": (LineBuffer, "add"), "assembly": (GranuleProducts, "add")}[
        where
    ]
    calls, real = count(), getattr(owner, name)

    def failing(*arguments):
        if next(calls) == 9:
            raise ZeroDivisionError("the cause")
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)
    with pytest.raises(ZeroDivisionError if where == "line buffer" else GranuleFault, match="the cause"):
        run(scan_by_scan(segments), Settings(threads=threads), Report())


def test_the_counts_of_retrievals_leave_out_a_short_granules_padding(segments):
    def compare(made):
        observed = made.granule.observed
        assert len(observed) < made.granule.shape[0]
        for product in (product for product in made.products if product.converged):
            qualities = made.arrays[product.name][product.quality][observed.start : observed.stop]
            converged, diverged = (np.isin(qualities, codes).sum() for codes in (product.converged, product.diverged))
            assert made.quality.retrievals[product.name] == (converged, converged + diverged)
            compared.add(product.name)

    compared = set()
    run(segments, Settings(products=PRODUCTS), Report(), compare)
    assert compared >= {"height", "ncomp", "dcomp"}


def test_a_fault_does_not_wait_for_a_delivery_that_is_stuck(segments, monkeypatch):
    stuck, run_stage = threading.Event(), Job.run

    def failing(job, stage):
        if stuck.is_set():
            raise ZeroDivisionError("the cause")
        return run_stage(job, stage)

    async def source():
        for segment in segments:
            yield segment
            if segment.rows.stop == segment.granule.observed.stop:
                break
        yield EndOfPass("j01")
        await asyncio.to_thread(stuck.wait, PATIENCE)
        yield segments[-1]

    async def deliver(_):
        stuck.set()
        await asyncio.Event().wait()

    monkeypatch.setattr(Job, "run", failing)
    with open_pipeline(Settings(), print, Pulse()) as pipeline, pytest.raises(GranuleFault, match="the cause"):
        asyncio.run(asyncio.wait_for(pipeline.run(source(), deliver), PATIENCE))


def test_bands_may_be_read_only_and_of_any_precision(segments):
    odd = []
    for segment in segments:
        bands = {name: values.astype("f8" if name == "M16" else "f4") for name, values in segment.bands.items()}
        bands["M15"].flags.writeable = False
        odd.append(replace(segment, bands=bands))
    assert_same_products(run_segments(odd, products=("mask",)), run_segments(segments, products=("mask",)))
