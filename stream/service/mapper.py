"""Grow each pass's map in the time between granules."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from ...config.errors import FileError, NephostreamError
from ...config.settings import Settings
from ...monitoring.logs import log
from ...monitoring.maps.index import MAP_FOLDER, MapIndex, MappedGranule, map_names, read_index
from ...monitoring.metrics import Metrics
from ...monitoring.pulse import Pulse
from ...monitoring.summary import Summary
from ...monitoring.web.map_routes import map_routes
from ...stages.background.surface import SurfaceMap
from ..output.existing import ExistingProducts, stamp_seconds
from ..output.maps.mosaic import Mosaic, Task
from ..output.maps.passes import LONGEST_MAP_SECONDS, Framing, begin_map, continues, save_picture
from ..output.maps.placement import place
from ..output.maps.swaths import Reader, Swath, from_files, from_memory, imagery_of, product_sets
from ..output.maps.warm_up import load_kernels
from ..pipeline.assembly.products import GranuleProducts

MOST_IN_MEMORY = 3  # waiting granules, of 100 MB each; older ones are read back from their files
MOST_WITH_IMAGERY = 16  # of 12 MB each
MOST_OPEN_MAPS, OPEN_SECONDS = 2, 300  # a map that is no longer open is read back if more of its pass comes
SHARED_SECONDS = 2.0  # granules that overlap by more have a scan in common

_Result = TypeVar("_Result")


class _Waiting(NamedTuple):
    granule: MappedGranule
    swath: Swath | None  # None: it is read from its files
    imagery: Mapping[str, list[Reader]]


class Mapper:
    """Draws granules in the order in which they came. Each short step is begun only while the pipeline is idle."""

    def __init__(self, settings: Settings, surface: SurfaceMap, pulse: Pulse, metrics: Metrics) -> None:
        self._output, self._framing = settings.output or Path(), Framing(settings.area, station=settings.station)
        self._framing.check()
        self._folder = self._output / MAP_FOLDER
        self.routes = map_routes(self._folder, surface, self._framing.station)
        self._surface, self._pulse, self._counts = surface, pulse, metrics.mapped
        self._waiting: dict[str, _Waiting] = {}
        self._open: list[Mosaic] = []  # the one last drawn in comes last
        self._unsaved = 0  # granules in that one

    def prepare(self) -> None:
        """Load the kernels, and queue what the last run left undrawn. Call it before any granule comes."""
        load_kernels(self._surface)
        with suppress(OSError):
            made = [files.granule for files in product_sets(self._output.iterdir())]
            for granule in made:
                if granule.start > made[-1].start - LONGEST_MAP_SECONDS:
                    drawn = [(g.key, g.created) for i in self._saved_near(granule) for g in i.granules if not g.early]
                    if (granule.key, granule.created) not in drawn:
                        self._waiting[granule.key] = _Waiting(granule, None, {})

    def add(self, summary: Summary, made: GranuleProducts | None) -> None:
        """Queue a granule whose products have just been written."""
        written = product_sets(file.path for file in summary.files)
        if not (made and written):
            return
        granule = replace(written[0].granule, early=made.early)
        if made.early and (waiting := self._waiting.get(granule.key)) and not waiting.granule.early:
            return
        is_whole = made.early or len(summary.files) == len(made.products)  # or else some better files have stayed
        self._waiting.pop(granule.key, None)
        self._waiting[granule.key] = _Waiting(
            granule, from_memory(made, granule) if is_whole else None, imagery_of(made.thumbnail)
        )
        for age, (key, each) in enumerate(reversed(list(self._waiting.items()))):
            if age >= MOST_IN_MEMORY:
                self._waiting[key] = _Waiting(each.granule, None, each.imagery if age < MOST_WITH_IMAGERY else {})

    async def run(self) -> None:
        close_at = 0.0
        while True:
            await asyncio.sleep(0.1)
            while self._waiting:
                await self._until_idle()
                await self._take_next()
                close_at = time.monotonic() + OPEN_SECONDS
            await self._save()
            if time.monotonic() > close_at:
                self._open.clear()

    async def _take_next(self) -> None:
        waiting = self._waiting.pop(next(iter(self._waiting)))
        try:
            swath = waiting.swath or await self._step(lambda: self._read_back(waiting))
            if swath and await self._draw(swath):
                self._unsaved += 1
            else:
                self._counts.labels("skipped").inc()
        except Exception as error:  # no map is worth stopping the products for
            self._fail(waiting.granule.key, error, 1)

    def _read_back(self, waiting: _Waiting) -> Swath | None:
        """A granule from its final products. An early one that has none yet is drawn when they come."""

        def warn(error: FileError) -> None:
            log.warning("%s; it is left out of the map", error)

        files = product_sets(self._output.glob(f"*_{waiting.granule.key}_*.nc"))
        swath = from_files(files[0], warn) if files else None
        return swath and replace(swath, parts={**swath.parts, **waiting.imagery})

    async def _draw(self, swath: Swath) -> bool:
        """Draw a granule in its pass's map, and say whether that has changed."""
        if not (mosaic := await self._map_for(swath)):
            return False
        new, drawn = swath.granule, mosaic.index.granules
        shared = [
            g for g in drawn if g.key == new.key or min(g.end, new.end) - max(g.start, new.start) > SHARED_SECONDS
        ]
        if new.early and not all(granule.early for granule in shared):
            return False
        existing = await self._step(lambda: ExistingProducts(self._output))
        replaced = [g for g in shared if g.key == new.key or g.early or not existing.has_key(g.key)]
        grid = mosaic.index.grid
        placement = await self._step(lambda: place(grid, swath.latitude(), swath.longitude(), swath.borrowed()))
        if not (placement.tiles or replaced):
            return False
        failures = []
        for task in await self._step(lambda: mosaic.drawing(swath, placement, replaced)):
            try:
                await self._step(task)
            except FileError as error:
                failures.append(error)
        if failures:
            log.warning("%s; it is left out of the map", failures[0])
        return True

    async def _map_for(self, swath: Swath) -> Mosaic | None:
        """The map of a granule's pass: an open one, a saved one or a new one."""

        def fits(index: MapIndex) -> bool:
            return bool(index.granules) and continues(index.granules, index.stands_alone, swath)

        mosaic = next((each for each in self._open if fits(each.index)), None)
        if self._open and mosaic is not self._open[-1]:
            await self._save()
        if not mosaic and (
            saved := next(filter(fits, await self._step(lambda: self._saved_near(swath.granule))), None)
        ):
            mosaic = await self._reopened(saved, swath.granule)
        if not mosaic and (index := await self._step(lambda: begin_map(swath, self._framing))):
            mosaic = Mosaic(index)
        if mosaic:
            self._open = [*(each for each in self._open if each is not mosaic), mosaic][-MOST_OPEN_MAPS:]
        return mosaic

    async def _reopened(self, index: MapIndex, new: MappedGranule) -> Mosaic | None:
        mosaic = Mosaic(index)
        try:
            await self._steps(mosaic.loading(self._folder))
        except FileError as error:
            log.warning("%s; the map is drawn again from the products", error)
            for granule in index.granules:
                if granule.key != new.key:
                    self._waiting.setdefault(granule.key, _Waiting(granule, None, {}))
            (self._folder / f"{index.name}.json").unlink(missing_ok=True)
            return None
        return mosaic

    def _saved_near(self, granule: MappedGranule) -> list[MapIndex]:
        found = []
        for name in map_names(self._folder):
            with suppress(ValueError):
                if name[:3] == granule.key[:3] and abs(stamp_seconds(name[5:]) - granule.start) <= LONGEST_MAP_SECONDS:
                    found.append(read_index(self._folder / f"{name}.json"))
        return [index for index in found if index]

    async def _save(self) -> None:
        count, self._unsaved = self._unsaved, 0
        if not count:
            return
        mosaic = self._open[-1]
        try:
            if mosaic.is_empty:
                await self._step(lambda: mosaic.withdraw(self._folder))
            else:
                await self._steps([*mosaic.saving(self._folder), lambda: mosaic.publish(self._folder)])
                await self._step(lambda: save_picture(mosaic.index, self._folder, self._surface, self._framing.station))
        except Exception as error:
            self._fail(mosaic.index.name, error, count)
        else:
            self._counts.labels("drawn").inc(count)

    def _fail(self, name: str, error: Exception, granules: int) -> None:
        log.warning("%s: not mapped: %s", name, error, exc_info=not isinstance(error, NephostreamError))
        self._counts.labels("failed").inc(granules)

    async def _steps(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            await self._step(task)

    async def _step(self, work: Callable[[], _Result]) -> _Result:
        await self._until_idle()
        return await asyncio.to_thread(work)

    async def _until_idle(self) -> None:
        while not self._pulse.is_idle:
            await asyncio.sleep(0.05)
