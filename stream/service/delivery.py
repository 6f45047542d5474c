"""Make a granule's outcome durable: products, status, announcements and its record, in that order."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from ...config.errors import FileError
from ...monitoring.logs import WarnOnce, log
from ...monitoring.metrics import Metrics
from ...monitoring.quality import caveats
from ...monitoring.summary import ProductFile, Summary
from ..forecasts.weather_source import WeatherSource
from ..output.existing import Earlier, ExistingProducts
from ..output.replacement import LINGERING, Decision, decide, scans_of
from ..output.status import failure, summarise, write_status
from ..output.writer import write_products
from ..pipeline.assembly.products import GranuleProducts
from ..pipeline.blocks import CLIMATOLOGY
from ..pipeline.runner import Pipeline
from ..pipeline.segment import GranuleFault
from ..pipeline.trimming import Trims
from ..readers.reading import SetupError
from ..sources.live import Receipt, Source, StartOver, Stopped, back_off, pause
from ..sources.records import GranuleRecord
from ..storage.files import prepare_folder, remove
from .ledger import Ledger

_Result = TypeVar("_Result")
Listener = Callable[[Summary, GranuleProducts | None], object]


@dataclass
class Delivery:
    """Writes, announces and records each granule's outcome, and waits out an output that cannot be written."""

    output: Path
    pipeline: Pipeline[WeatherSource]
    ledger: Ledger
    metrics: Metrics
    stopping: asyncio.Event
    listeners: list[Listener]
    fault: str = ""  # why nothing can be written now
    trims: Trims = field(default_factory=Trims)
    early_listeners: list[Listener] = field(default_factory=list)
    _warn: WarnOnce = field(default_factory=WarnOnce)

    async def prepare(self) -> None:
        """Make the output and state folders.

        A folder that cannot be used at the start is waited for, like one that fails later.
        """
        await self._retry_write(lambda: prepare_folder(self.output))
        await self._retry_write(lambda: prepare_folder(self.ledger.folder, "state"))

    async def deliver(self, made: GranuleProducts, source: Source) -> None:
        """Write and announce a granule unless earlier products are as good, then record and settle it.

        A crash before the last step only means that the granule is made again. Raises StartOver if it must be
        made again without the scans that other products hold.
        """
        if made.early:
            return await self._deliver_early(made, source)
        yielded = made.granule.cut_from or made.granule
        receipt, record = source.receipt(yielded), await asyncio.to_thread(GranuleRecord.of, made)
        record = replace(record, arrived=receipt.arrived)
        if made.interrupted and (made.lost_lines or not source.caught_up):
            return  # the next start has the rest of it
        if barren := await asyncio.to_thread(lambda: made.failure):  # it unpacks variables, so not on the event loop
            await asyncio.to_thread(self.note_failure, made.granule.key, [*receipt.errors, str(barren)])
            return await source.settle(yielded, record)
        try:
            decision, files = await self._retry_write(lambda: self._write(made, receipt))
            summary = summarise(made, files, receipt.errors, self.pipeline.weather.faults, self.pipeline.weather.notes)
        except Stopped:
            raise
        except Exception as error:
            return await self.give_up(GranuleFault(made.granule, error), source)
        if decision.trim:
            log.info("%s: other products hold some of its scans, so its own will leave those out", made.granule)
            self.trims.add(yielded, decision.trim)
            raise StartOver
        for path in decision.lingering:
            log.info("%s: %s yet", path, LINGERING)
        if decision.kept and not files:
            self._report_kept(summary, made, decision.kept)
        else:
            summary.arrived = receipt.arrived
            await self._retry_write(lambda: write_status(summary, self.output))
            await source.announce(summary, yielded, record)
            self.metrics.repeats.labels("replaced").inc(bool(decision.replaced))
            self._report_outcome(summary, made)
            await self._retry_write(lambda: self._record(made.granule.key, record, decision))
        await asyncio.to_thread(self._remove_early, made)
        self.trims.discard(yielded)
        if not made.interrupted:
            await source.settle(yielded, record)

    async def give_up(self, fault: GranuleFault, source: Source) -> None:
        """Report a granule that broke the pipeline, and have the source leave it out."""
        granule, kind = fault.granule.cut_from or fault.granule, SetupError if fault.for_lack_of_memory else FileError
        await asyncio.to_thread(self.note_failure, granule.key, [str(fault)])
        await source.give_up(granule, kind(str(granule), "cannot be processed"))

    def note_failure(self, key: str, errors: Sequence[str]) -> None:
        """Report a failed granule in its run status, the log and the metrics, and to the listeners."""
        summary = failure(key, errors)
        try:
            earlier = self.ledger.get(GranuleRecord, key)
            # Otherwise the status of an earlier run describes its products.
            if (earlier is None or earlier.failure) and not ExistingProducts(self.output).has_key(key):
                write_status(summary, self.output)
        except FileError as error:
            log.error("%s", error)
        self._report_outcome(summary, None)

    def _write(self, made: GranuleProducts, receipt: Receipt) -> tuple[Decision, list[ProductFile]]:
        prepare_folder(self.output)
        return write_products(made, self.output, self.pipeline.pool, self._recorded(made, receipt))

    def _recorded(self, made: GranuleProducts, receipt: Receipt) -> list[Earlier]:
        records = *self.ledger.records_for(made.granule).items(), *receipt.earlier.items()
        return [record.as_earlier(key, made, receipt.arrived) for key, record in records]

    async def _deliver_early(self, made: GranuleProducts, source: Source) -> None:
        """Write and announce early products. If that fails, the final ones must not wait, so it is not retried."""
        yielded = made.granule.cut_from or made.granule
        receipt = source.receipt(yielded)
        try:
            files = await asyncio.to_thread(self._write_early, made, receipt)
        except FileError as error:
            self.metrics.write_failures.inc()
            return self._warn(f"{self.pipeline.settings.early_output}: no early products, since one {error.cause}")
        if files:
            summary = summarise(made, files, receipt.errors, self.pipeline.weather.faults)
            summary.arrived = receipt.arrived
            await source.announce(summary, yielded, GranuleRecord())
            self.metrics.count_early(summary)
            log.info("%s: %d early products", made.granule, len(files), extra={"fields": {"granule": summary.key}})
            for listener in self.early_listeners:
                listener(summary, made)

    def _write_early(self, made: GranuleProducts, receipt: Receipt) -> list[ProductFile]:
        """Write them, unless final products as good are there already."""
        with self.pipeline.pulse.working("write"):
            folder = self.pipeline.settings.early_output
            worth_it = not made.failure and decide(made, ExistingProducts(self.output), self._recorded(made, receipt))
            if not (folder and worth_it and worth_it.write):
                return []
            prepare_folder(folder, "early output")
            return write_products(made, folder, self.pipeline.pool, [])[1]

    def _remove_early(self, made: GranuleProducts) -> None:
        """Remove the early products whose scans now have final ones."""
        if folder := self.pipeline.settings.early_output:
            for early in ExistingProducts(folder).of(scans_of(made)):
                if early.path and (early.key == made.granule.key or early.reception.overlaps(made.reception)):
                    remove(early.path)

    def _record(self, key: str, record: GranuleRecord, decision: Decision) -> None:
        self.ledger.put(key, record)
        for other in {earlier.key for earlier in decision.replaced} - {key}:
            self.ledger.forget(other)

    def _report_kept(self, summary: Summary, made: GranuleProducts, why: str) -> None:
        for error in summary.errors:
            log.error("%s", error)
        level = logging.WARNING if CLIMATOLOGY in why else logging.INFO
        log.log(level, "%s: its products stay as they are, since this reception has %s", made.granule, why)
        self.metrics.repeats.labels("kept").inc()

    def _report_outcome(self, summary: Summary, made: GranuleProducts | None) -> None:
        fields = {"fields": {"granule": summary.key, "outcome": summary.outcome}}
        for error in summary.errors:
            log.error("%s", error, extra=fields)
        if made:
            if summary.clock_warning:
                log.warning("%s: %s", made.granule, summary.clock_warning, extra=fields)
            latency = f"{summary.latency['total']:.1f} s" if summary.latency else "an unknown time"
            line = f"{made.granule}: {len(summary.files)} products, {latency} after the last scan"
            line = "; ".join([line, *caveats(made.granule.sensor)])
            if summary.degraded:
                log.warning("%s; %s", line, "; ".join(summary.degraded), extra=fields)
            else:
                log.info("%s", line, extra=fields)
        self.metrics.count(summary)
        for listener in self.listeners:
            listener(summary, made)

    async def _retry_write(self, write: Callable[[], _Result]) -> _Result:
        """Run a write in a thread, and try again until there is room.

        Meanwhile the pipeline fills, and the input waits where it is.
        """

        def timed() -> _Result:
            with self.pipeline.pulse.working("write"):
                return write()

        delays = back_off()
        while True:
            try:
                result = await asyncio.to_thread(timed)
            except FileError as error:
                self.metrics.write_failures.inc()
                if self.fault != error.cause:
                    log.error("%s; trying again", error)
                self.fault = error.cause
                if self.stopping.is_set():
                    raise Stopped from error
                with self.pipeline.pulse.excused():
                    await pause(next(delays), self.stopping)
            else:
                if self.fault:
                    self.fault = ""
                    log.info("%s can be written again", self.output)
                return result
