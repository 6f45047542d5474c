"""One run: from settings and a source to product files and a report."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

from ..config.errors import FileError
from ..config.settings import Settings
from ..monitoring.pulse import Pulse
from ..monitoring.quality import caveats
from ..monitoring.report import Report
from ..stages.background.surface import SurfaceMap
from ..stages.catalogue import PRODUCTS
from ..stages.classes.classify import ClassTable
from .forecasts.weather_source import WeatherSource
from .output.existing import ExistingProducts
from .output.product_names import ProductNames
from .output.quicklooks import WaitingPreview
from .output.replacement import LINGERING
from .output.status import failure, summarise, write_status
from .output.writer import write_products
from .pipeline.assembly.products import GranuleProducts
from .pipeline.compiling import announcing_compilation
from .pipeline.learning import learn_from
from .pipeline.runner import Pipeline, off_loop
from .pipeline.segment import EndOfPass, Segment
from .pipeline.trimming import Trims
from .sources.files import FileSource
from .storage import tables
from .storage.files import prepare_folder, remove_abandoned

MOST_UNDRAWN = 12  # granules, so that a pass has all its products before its quicklooks
SHORTEST_ARCHIVE = 100  # granules. A run of fewer lists the output folder for each, and so sees what others write.


def run(
    source: Iterable[Segment | EndOfPass],
    settings: Settings,
    report: Report,
    on_granule: Callable[[GranuleProducts], object] = lambda made: None,
    on_progress: Callable[[float], object] = lambda share: None,
    pulse: Pulse | None = None,
    classes: ClassTable | None = None,
    known: set[str] | None = None,
) -> None:
    """Process a source to its end, and write the products if there is an output folder.

    A run that is part of a larger one gets the `classes` learned from the whole, and what is `known` of the output.
    Raises FileError if a table or the output folder is unusable. Other failures go to the report.
    """
    if output := settings.output:
        prepare_folder(output)
    names = _list_once(source, settings) if known is None else ProductNames(known)
    previews: list[WaitingPreview] = []
    trims, again, lingering = Trims(), set[str](), set[Path]()

    def write(made: GranuleProducts, output: Path) -> None:
        granule = made.granule
        with names.changing(granule) if names else nullcontext() as near:
            decision, files = write_products(made, output, pipeline.pool, known=near)
        if decision.trim:
            report.warn(f"{granule}: other products hold some of its scans, so its own leave those out")
            trims.add(granule, decision.trim)
            again.add(granule.key)
            return
        lingering.update(decision.lingering)
        if decision.kept:
            report.warn(f"{granule}: its earlier products are kept, since this reception has {decision.kept}")
        if decision.downgrade:
            report.warn(f"{granule}: its earlier products were better; these have {decision.downgrade}")
        if files or not decision.kept:
            report.files += [file.path for file in files]
            errors = report.errors_by_granule.pop((granule.cut_from or granule).key, [])
            summary = summarise(made, files, errors, pipeline.weather.faults, pipeline.weather.notes)
            write_status(summary, output)
            if summary.clock_warning:
                report.warn(summary.clock_warning)
            if settings.quicklooks:
                previews.append(WaitingPreview(made))

    def draw(leaving: int) -> None:
        while len(previews) > leaving:
            with report.catching():
                list(previews.pop(0).draw(pipeline.tables[SurfaceMap], output or Path()))

    def deliver(made: GranuleProducts) -> None:
        if made.failure:
            return report.fail(made.failure, made.granule.key)
        if output:
            with report.catching(made.granule.key), pipeline.pulse.working("write"):
                write(made, output)
            draw(MOST_UNDRAWN)
        if made.granule.cut_from or made.granule.key not in again:
            _count(made, report)
            on_granule(made)

    def go_through(items: Iterable[Segment | EndOfPass]) -> None:
        trimmed = (part for item in items for part in trims.apply(item))
        reading = off_loop(trimmed, partial(pipeline.pulse.working, "read"), pipeline.pool)
        live = not isinstance(items, FileSource)
        runner.run(pipeline.run(reading, lambda made: asyncio.to_thread(deliver, made), on_progress, live))

    first = source.first_start if isinstance(source, FileSource) else None
    with open_pipeline(settings, report.warn, pulse or Pulse(), first) as pipeline, asyncio.Runner() as runner:
        if "classes" in settings.products and not settings.classes_table:
            source = list(source) if isinstance(source, Iterator) else source
            classes = classes or learn_from(source, pipeline)
            pipeline = replace(pipeline, tables={**pipeline.tables, ClassTable: classes})
        go_through(source)
        if again and isinstance(source, FileSource):
            go_through(source.only(again))
        draw(0)
    for path in filter(Path.exists, sorted(lingering)):
        report.warn(f"{path}: {LINGERING}")
    write_failures(report, output)


def _list_once(source: object, settings: Settings) -> ProductNames | None:
    """The products in the output folder, if the run is an archive's and the folder will be large."""
    if not (settings.output and isinstance(source, FileSource) and len(source) >= SHORTEST_ARCHIVE):
        return None
    remove_abandoned(settings.output)
    names = ProductNames.listed(settings.output)
    return names if names.grows_large(len(source) * len(settings.products)) else None


def _count(made: GranuleProducts, report: Report) -> None:
    report.granules += 1
    report.masked_pixels += made.tally.valid
    report.cloudy_pixels += made.tally.cloudy
    report.left_out.update(f"{name}, which {why}" for name, why in made.left_out.items())
    report.degrade(str(made.granule), made.degraded)
    report.note(caveats(made.granule.sensor))


def write_failures(report: Report, output: Path | None) -> None:
    """Write the run status of each granule that got no products, unless that would hide an earlier run's."""
    if output and report.errors_by_granule:
        existing = ExistingProducts(output)
        for key, errors in report.errors_by_granule.items():
            if not existing.has_key(key):
                with suppress(FileError):  # the run has failed already, and has said why
                    write_status(failure(key, errors), output)


@contextmanager
def open_pipeline(
    settings: Settings, warn: Callable[[str], None], pulse: Pulse, first: datetime | None = None
) -> Iterator[Pipeline[WeatherSource]]:
    """Load the tables, find the forecasts and start the threads, and yield the pipeline.

    If the time of the `first` scan is given, its forecasts are read while the tables are.
    """
    with announcing_compilation(settings), ThreadPoolExecutor(settings.thread_count, "kernel") as pool:
        months = tables.load_climatology(settings.climatology_table)
        stage_tables = pool.submit(tables.load_stage_tables, settings)
        weather = WeatherSource(settings.nwp, settings.nwp_max_hours, months, warn)
        if first:
            weather.load_around(first)
        yield Pipeline(
            [PRODUCTS[name] for name in settings.products], stage_tables.result(), weather, pool, settings, pulse
        )
