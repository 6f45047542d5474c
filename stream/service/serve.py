"""`nephostream serve`: one pipeline, fed by a live source for as long as the process runs."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, AsyncExitStack, aclosing, nullcontext, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...config.errors import SettingsError
from ...config.memory import release_free_memory
from ...config.settings import Settings
from ...monitoring.logs import WarnOnce, log
from ...monitoring.maps.index import NEEDS_EXTRA, has_extra
from ...monitoring.metrics import STALE_ECMWF_SECONDS, STALE_FORECAST_SECONDS, Metrics, Vitals
from ...monitoring.pulse import Pulse
from ...monitoring.web.answers import Route
from ...monitoring.web.history import History
from ...monitoring.web.server import serving
from ...stages.background.surface import SurfaceMap
from ..forecasts.weather_source import WeatherSource
from ..output.existing import ExistingProducts
from ..output.retention import tidy
from ..output.status import remove_status
from ..pipeline.assembly.products import GranuleProducts
from ..pipeline.runner import Pipeline
from ..pipeline.segment import EndOfPass, GranuleFault, Segment
from ..readers.overlap import Frame
from ..run import open_pipeline
from ..sites.follower import SITES_ROUTE, SiteFollower
from ..sources.folder.inbox import Hooks
from ..sources.folder.source import FolderSource
from ..sources.live import Source, StartOver, Stopped
from ..sources.selection import products_of
from ..storage.tables import check_learned
from .delivery import Delivery
from .ledger import STATE_FOLDER, Ledger
from .painter import Painter
from .state_lock import StateLock
from .supervisor import feed_watchdog, notify, stop_on_signal, watchdog_seconds
from .warm_up import warm_up

if TYPE_CHECKING:
    from .mapper import Mapper

TIDY_SECONDS, PRUNE_SECONDS = 60, 86400


def serve(settings: Settings) -> None:
    """Run the service until SIGTERM or SIGINT."""
    if settings.kafka and (settings.watch or settings.hears_posttroll):
        raise SettingsError("there are two sources: give either --watch or --kafka")
    if not (settings.kafka or settings.watch or settings.hears_posttroll):
        raise SettingsError("no source: give --watch DIR or --kafka HOST:PORT, or set one in the --config file")
    if settings.nwp_download and not settings.nwp:
        raise SettingsError("nwp_download needs a folder: give --nwp DIR, or set nwp in the --config file")
    if settings.maps and not has_extra():
        raise SettingsError(NEEDS_EXTRA)
    settings, output = replace(settings, quicklooks=settings.quicklooks is not False), settings.output or Path()
    ledger = Ledger(settings.state or output / STATE_FOLDER)
    check_learned(settings)
    (lock := StateLock(ledger.folder, shared=bool(settings.kafka))).take()
    if settings.nwp_download and settings.nwp:
        with suppress(OSError):  # the download says what is wrong
            settings.nwp.mkdir(parents=True, exist_ok=True)
    with open_pipeline(settings, WarnOnce(), Pulse()) as pipeline, asyncio.Runner() as runner:
        runner.get_loop().set_default_executor(ThreadPoolExecutor(8, "helper"))
        runner.run(_serve(settings, output, ledger, lock, pipeline))


async def _serve(
    settings: Settings, output: Path, ledger: Ledger, lock: StateLock, pipeline: Pipeline[WeatherSource]
) -> None:
    try:
        await Service(settings, output, ledger, pipeline, stop_on_signal()).run(lock)
    except* Stopped:
        log.warning("Stopped with work left over, which the next start will do.")
    except* Exception as failures:
        raise failures.exceptions[0] from failures.exceptions[0].__cause__


class Service:
    """Runs the source, the pipeline and the delivery, with the web server and the housekeeping beside them."""

    def __init__(
        self,
        settings: Settings,
        output: Path,
        ledger: Ledger,
        pipeline: Pipeline[WeatherSource],
        stopping: asyncio.Event,
    ) -> None:
        self._settings, self._output, self._ledger = settings, output, ledger
        self._pipeline, self._stopping = pipeline, stopping
        self._source: Source | None = None
        self._posttroll_fault: Callable[[], str] = str
        self._history = History(output)
        self._metrics = Metrics(self._vitals, pipeline.pulse, output)
        self._delivery = Delivery(output, pipeline, ledger, self._metrics, stopping, [])
        self._delivery.listeners.append(lambda summary, _: self._history.add(summary.metadata()))
        self._routes: dict[str, Route] = {}  # beside the usual ones, by prefix
        self._sites = SiteFollower(settings, output, pipeline.pulse, self._metrics)
        self._routes[SITES_ROUTE] = self._sites.answer
        self._mapper = self._open_mapper() if settings.maps else None
        self._to_mend: set[str] = set()
        self._under_way: asyncio.Future[None] | None = None

    async def run(self, lock: StateLock) -> None:
        async with AsyncExitStack() as stack:
            stack.enter_context(
                serving(self._settings.metrics, self._metrics, self._vitals, self._history, self._routes)
            )
            tasks = await stack.enter_async_context(asyncio.TaskGroup())

            def beside(work: Coroutine[Any, Any, None]) -> None:
                stack.callback(tasks.create_task(work).cancel)

            beside(feed_watchdog(self._pipeline.pulse))
            beside(self._keep_house())
            notify("STATUS=Loading or compiling the kernels")
            await self._delivery.prepare()
            lock.take()  # in case its folder could not be used before
            stack.enter_context(self._downloading_forecasts())
            await asyncio.to_thread(self._resume)
            if self._mapper:
                await asyncio.to_thread(self._mapper.prepare)
                beside(self._mapper.run())
            source, companions = self._open_source()
            warming, stopped = tasks.create_task(warm_up(self._pipeline)), tasks.create_task(self._stopping.wait())
            await asyncio.wait([warming, stopped], return_when=asyncio.FIRST_COMPLETED)
            stopped.cancel()
            if warming.cancel():
                for work in companions:
                    work.close()
                return
            for work in companions:
                beside(work)
            self._source = source
            notify("READY=1\nSTATUS=Ready")
            log.info("Ready. Products go to %s.", self._output)
            while not self._stopping.is_set():
                await self._process(source)
            await self._sites.finish()

    def _downloading_forecasts(self) -> AbstractContextManager[None]:
        settings = self._settings
        if not (settings.nwp_download and settings.nwp):
            return nullcontext()
        from ..forecasts.download.providers import PROVIDERS
        from .forecast_upkeep import ForecastUpkeep

        def busy() -> bool:
            return bool(self._source and self._source.oldest_unfinished)

        provider = PROVIDERS[settings.nwp_download].mirrored(settings.nwp_url)
        return ForecastUpkeep(provider, settings.nwp, settings.nwp_max_hours, busy, self._metrics.registry).running()

    def _open_mapper(self) -> "Mapper":
        from .mapper import Mapper

        mapper = Mapper(self._settings, self._pipeline.tables[SurfaceMap], self._pipeline.pulse, self._metrics)
        self._delivery.listeners.append(mapper.add)
        self._delivery.early_listeners.append(mapper.add)
        self._routes |= mapper.routes
        return mapper

    def _resume(self) -> None:
        """Take up the status of earlier runs. A granule whose status is damaged is made again, if that can be."""
        self._to_mend = set(self._history.load())
        self._metrics.resume(self._history.granules)
        for key in sorted(self._to_mend):
            log.warning("%s: its status files are damaged; it is made again if its inputs are still there", key)
            self._ledger.reopen(key)
            remove_status(key, self._output, quicklooks=False)

    def _open_source(self) -> tuple[Source, list[Coroutine[Any, Any, None]]]:
        """Open the source, and return it with the work that goes on beside it."""
        settings, pulse, companions = self._settings, self._pipeline.pulse, []
        source: Source
        if settings.kafka:
            from ..sources.kafka.consumer import KafkaSource

            source = KafkaSource(settings, self._metrics, pulse, self._stopping)
        else:
            source = FolderSource(settings, self._ledger, pulse, self._stopping, self._folder_hooks())
        if settings.hears_posttroll or settings.posttroll_publish:
            from ..sources.pytroll import Pytroll

            pytroll = Pytroll(settings)
            self._posttroll_fault = lambda: pytroll.fault
            for listeners in (self._delivery.listeners, self._delivery.early_listeners):
                listeners.append(lambda summary, _: pytroll.announce(summary))
            companions.append(pytroll.run(source.add_announced if isinstance(source, FolderSource) else None))
        if settings.quicklooks:
            painter = Painter(self._output, self._pipeline.tables[SurfaceMap], pulse, self._metrics)
            self._delivery.listeners.append(lambda _, made: painter.add(made) if made else None)
            companions.append(painter.run())
        if settings.sites:
            self._delivery.listeners.append(lambda summary, _: self._sites.note(summary))
            companions.append(self._sites.run())
        return source, [source.upkeep(), *companions]

    def _folder_hooks(self) -> Hooks:
        began, existing = self._ledger.began(), ExistingProducts(self._output)

        def was_made(frame: Frame, modified: float) -> bool:
            with suppress(OSError):
                files = products_of(frame, existing, self._pipeline.products)
                written = [earlier.path.stat().st_mtime for earlier in files if earlier.path]
                if written and frame.key not in self._to_mend:
                    return modified <= min(written) and max(written) < began
            return False

        return Hooks(
            self._delivery.note_failure, lambda why: self._metrics.passed_over.labels(why.value).inc(), was_made
        )

    async def _process(self, source: Source) -> None:
        """Run the pipeline on the source until the service stops or has to start over."""

        async def deliver(made: GranuleProducts) -> None:
            self._under_way = asyncio.ensure_future(self._delivery.deliver(made, source))
            await asyncio.shield(self._under_way)
            self._under_way = None
            await asyncio.to_thread(release_free_memory)

        fault = None
        try:
            async with aclosing(source.segments()) as segments:
                await self._pipeline.run(self._prepared(segments), deliver)
        except StartOver:
            pass
        except GranuleFault as error:
            log.error("%s", error, exc_info=error.__cause__)
            fault = error
        if under_way := self._under_way:
            self._under_way = None
            with suppress(StartOver):
                await under_way
        if fault:
            await self._delivery.give_up(fault, source)

    async def _prepared(self, items: AsyncIterator[Segment | EndOfPass]) -> AsyncIterator[Segment | EndOfPass]:
        """The source's items, trimmed where that is due, with the forecasts looked at anew as they go by."""
        refreshed = 0.0
        async for item in items:
            if time.monotonic() - refreshed > 1:
                await asyncio.to_thread(self._pipeline.weather.refresh)
                refreshed = time.monotonic()
            if self._delivery.trims.drop_if_outgrown(item):
                raise StartOver
            for part in self._delivery.trims.apply(item):
                yield part

    async def _keep_house(self) -> None:
        next_tidy, next_prune, weather = 0.0, time.monotonic() + PRUNE_SECONDS, self._pipeline.weather
        while True:
            await asyncio.to_thread(weather.refresh)
            if self._source and self._source.oldest_unfinished is None:  # so that a pass need not wait for it
                await asyncio.to_thread(weather.load_around, datetime.now(UTC))
            if time.monotonic() >= next_tidy or self._delivery.fault:
                next_tidy = time.monotonic() + TIDY_SECONDS
                for folder in filter(None, (self._output, self._settings.early_output)):
                    if removed := await asyncio.to_thread(tidy, folder, self._settings.retention_hours):
                        log.info("Removed %d files older than %g h.", removed, self._settings.retention_hours)
            if self._settings.kafka and time.monotonic() >= next_prune:  # a folder's inbox prunes for itself
                next_prune += PRUNE_SECONDS
                await asyncio.to_thread(self._ledger.prune, ())
            await asyncio.sleep(min(self._settings.rescan_seconds, TIDY_SECONDS))

    def _vitals(self) -> Vitals:
        """The service's state now. It is called from the web server's threads."""
        source, stalled = self._source, self._pipeline.pulse.stalled_seconds
        oldest = source.oldest_unfinished if source else None
        forecasts, reach = self._pipeline.weather.forecasts, 3600 * self._settings.nwp_max_hours
        cycles = [forecast.cycle.timestamp() for forecast in forecasts]
        return Vitals(
            started=source is not None,
            stopping=self._stopping.is_set(),
            source_fault=(source.fault or self._posttroll_fault()) if source else "",
            output_fault=self._delivery.fault,
            stalled_seconds=stalled,
            stuck=stalled > watchdog_seconds(),
            oldest_unfinished_seconds=max(time.time() - oldest, 0) if oldest else 0,
            forecast_age_seconds=time.time() - max(cycles, default=-float("inf")) if self._settings.nwp else None,
            forecast_in_reach=any(abs(forecast.valid.timestamp() - time.time()) <= reach for forecast in forecasts),
            stale_forecast_seconds=STALE_ECMWF_SECONDS
            if self._settings.nwp_download == "ecmwf"
            else STALE_FORECAST_SECONDS,
        )
