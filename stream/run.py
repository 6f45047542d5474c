"""One run: from settings and a source to product files and a report."""

import asyncio
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numba.core import event

from ..config.errors import FileError
from ..config.settings import Settings
from ..monitoring.report import Report, log
from ..stages.catalogue import PRODUCTS
from . import tables
from .assembly import GranuleProducts
from .netcdf import blaming
from .pipeline import Pipeline, off_loop
from .segment import EndOfPass, Segment
from .weather_source import WeatherSource
from .writer import write_products


def run(
    source: Iterable[Segment | EndOfPass],
    settings: Settings,
    report: Report,
    on_granule: Callable[[GranuleProducts], object] = lambda made: None,
    on_progress: Callable[[float], object] = lambda share: None,
) -> None:
    """Raises FileError if a table or the output folder is unusable. Other failures go to the report."""
    if settings.output:
        prepare_folder(settings.output)

    def deliver(made: GranuleProducts) -> None:
        report.granules += 1
        report.masked_pixels += made.tally.valid
        report.cloudy_pixels += made.tally.cloudy
        report.left_out.update(sorted(made.left_out))
        report.degrade(str(made.granule), made.degraded)
        try:
            for path in write_products(made, settings.output, pool) if settings.output else ():
                report.files.append(path)
        except FileError as error:
            report.fail(error)
        on_granule(made)

    with announcing_compilation(), ThreadPoolExecutor(settings.thread_count, "kernel") as pool:
        loaded = (
            tables.load_surface_map(settings.surface_table),
            tables.load_mask_curves(settings.mask_table),
            tables.load_cloud_optics(settings.cloud_optics_table),
        )
        months = tables.load_climatology(settings.climatology_table)
        pipeline = Pipeline(
            [PRODUCTS[name] for name in settings.products],
            {type(table): table for table in loaded},
            WeatherSource(settings.nwp, settings.nwp_max_hours, months, report.warn),
            pool,
            settings.thread_count,
            deliver,
            on_progress,
        )
        with asyncio.Runner() as runner:
            # To read, to assemble and to write. Each thread more would keep its own heap of freed arrays.
            runner.get_loop().set_default_executor(ThreadPoolExecutor(3, "helper"))
            runner.run(pipeline.run(off_loop(source)))


def prepare_folder(folder: Path) -> None:
    with blaming(folder, "cannot be used as the output folder"):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    given = False

    def on_start(self, _: Any) -> None:
        if not _CompilationNotice.given:
            _CompilationNotice.given = True
            log.info("Compiling the kernels, which takes a minute or two. Later runs load them from a cache.")

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def announcing_compilation() -> Iterator[None]:
    with event.install_listener("numba:compile", _CompilationNotice()):
        yield
