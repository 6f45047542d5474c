"""What each command does. Each returns whether it succeeded, and imports only what it needs."""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NoReturn

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from ..config.errors import one_line
from ..config.settings import Settings
from ..monitoring.logs import log
from ..monitoring.report import Report
from ..stream.pipeline.assembly.products import GranuleProducts
from ..stream.pipeline.compiling import announcing_compilation
from ..stream.run import run, write_failures
from ..stream.sources.files import FileSource
from ..stream.sources.selection import Selection
from ..stream.storage.files import prepare_folder

_BAR = "{percentage:3.0f}%|{bar}| {n:.1f}/{total} granules [{elapsed}<{remaining}]"


def process(settings: Settings, options: Namespace) -> bool:
    if options.dask is not None:
        return _process_on_cluster(settings, options)
    selection = Selection.of(settings, options.recursive, options.start, options.end, options.skip_existing)
    return _process(options.inputs, settings, selection)


def _process(
    inputs: Sequence[Path],
    settings: Settings,
    selection: Selection,
    on_granule: Callable[[GranuleProducts], object] = lambda made: None,
) -> bool:
    started, report = time.perf_counter(), Report()
    source = FileSource(inputs, report, settings.wanted, selection)
    if len(source):
        with _progress_bar(len(source)) as bar:
            run(source, settings, report, on_granule, lambda share: bar.update(min(share, len(source) - bar.n)))
    else:
        write_failures(report, settings.output)
    return _sum_up(report, started)


def _process_on_cluster(settings: Settings, options: Namespace) -> bool:
    from ..stream.cluster.spread import ClusterRun

    started, selection = (
        time.perf_counter(),
        Selection.of(settings, options.recursive, options.start, options.end, False),
    )
    spread = ClusterRun(options.dask, options.inputs, settings, selection, options.skip_existing)
    with ExitStack() as stack:
        bar_of = cache(lambda total: stack.enter_context(_progress_bar(total)))  # once the granules have been counted
        list(spread.run(on_progress=lambda done, total: total and bar_of(total).update(done - bar_of(total).n)))
    return _sum_up(spread.report, started)


@contextmanager
def _progress_bar(granules: int) -> Iterator["tqdm[NoReturn]"]:
    with tqdm(total=granules, bar_format=_BAR, disable=None, leave=False) as bar, logging_redirect_tqdm([log]):
        yield bar


def _sum_up(report: Report, started: float) -> bool:
    report.seconds = time.perf_counter() - started
    print(report.summary())
    return not report.errors


def serve(settings: Settings, _: Namespace) -> bool:
    from ..stream.service.serve import serve

    serve(settings)
    return True


def publish(settings: Settings, options: Namespace) -> bool:
    from ..stream.service.publish import publish_files, publish_folder

    report = Report()
    if options.inputs:
        print(publish_files(options.inputs, settings, options.speed, report))
    else:
        publish_folder(settings, options.speed)
    return not report.errors


def check(settings: Settings, _: Namespace) -> bool:
    from ..stream.service.check.checks import check
    from ..stream.service.check.findings import PROBLEM

    problems = 0
    for finding in check(settings):
        print(f"{finding.level:8}{finding.subject:10}{one_line(finding.text)}", flush=True)
        problems += finding.level == PROBLEM
    print(f"{problems} to mend before a pass comes." if problems else "Ready for a pass.")
    return not problems


def demo(settings: Settings, _: Namespace) -> bool:
    from ..analysis.demo.simulated_pass import draw_demo, write_demo_pass
    from ..monitoring.maps.index import has_extra
    from ..stream.output.quicklooks import take_preview

    folder, previews = settings.output or Path("demo-output"), []
    inputs, picture = folder / "simulated-sdr", folder / "demo.png"
    prepare_folder(inputs)
    print("Simulating a VIIRS pass. Nothing in this demo is an observation.", flush=True)
    with announcing_compilation():
        write_demo_pass(inputs, settings)
    settings = replace(settings, output=folder, quicklooks=settings.quicklooks is not False, maps=True)
    seen, report = {}, Report()

    def keep(made: GranuleProducts) -> None:
        previews.append(take_preview(made))
        seen[made.granule.key] = made.thumbnail

    if not _process([inputs], settings, Selection(), keep):
        return False
    draw_demo(previews, settings, picture)
    print(f"Picture:   {one_line(str(picture))} (simulated)", flush=True)
    if has_extra():
        from ..analysis.demo.demo_map import map_demo

        for picture in map_demo(folder, seen, settings, report):
            print(f"Map:       {one_line(str(picture))} (simulated)")
    return not report.errors
