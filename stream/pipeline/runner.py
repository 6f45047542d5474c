"""The pipeline: an asyncio task feeds segments to the conveyor of stages, and another delivers the granules."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Generic, TypeVar

from ...config.settings import Settings
from ...monitoring.pulse import Pulse
from ...stages.compute.product import Product
from ..storage.chunks import Chunk
from ..storage.spool import Spool
from .assembly.products import GranuleProducts, fields_needed
from .blocks import FILE_BLOCK_SCALE, Block, Fields, WeatherProvider, make_blocks
from .conveyor import Conveyor, Item
from .plan import border_cuts, legs_of, stages_for
from .segment import EndOfPass, Granule, GranuleFault, Segment
from .sequencer import Pass, Placed, Sequencer

_FEW_THREADS = 4  # assembly keeps up with so many even if it deflates its chunks itself, while they are in the cache
_SPARE_BLOCKS = 2  # on the move beyond one a thread, since blocks must wait for those before them
_BLOCKS_AT_ONCE = 6  # that are cut from a segment
_Item = TypeVar("_Item")
_Provider = TypeVar("_Provider", bound=WeatherProvider, covariant=True)


async def off_loop(
    items: Iterable[_Item],
    during: Callable[[], AbstractContextManager[object]] = nullcontext,
    pool: Executor | None = None,
) -> AsyncIterator[_Item]:
    """Iterate in a thread, over something that blocks. No item may be None."""
    iterator = iter(items)

    def advance() -> _Item | None:
        with during():
            return next(iterator, None)

    while (item := await asyncio.get_running_loop().run_in_executor(pool, advance)) is not None:
        yield item


@dataclass(frozen=True)
class Pipeline(Generic[_Provider]):
    """The products to make, with the tables, the weather and the threads that make them."""

    products: Sequence[Product]
    tables: Fields
    weather: _Provider
    pool: Executor
    settings: Settings
    pulse: Pulse

    def run_unwritten(
        self, source: Iterable[Segment | EndOfPass], product: Product, on_granule: Callable[[GranuleProducts], object]
    ) -> None:
        """Run the source through for one product that is in no catalogue, and write nothing."""
        reading = off_loop(source, pool=self.pool)
        asyncio.run(replace(self, products=[product]).run(reading, lambda made: asyncio.to_thread(on_granule, made)))

    async def run(
        self,
        source: AsyncIterable[Segment | EndOfPass],
        deliver: Callable[[GranuleProducts], Awaitable[object]],
        progress: Callable[[float], object] = lambda share: None,
        live: bool = True,
    ) -> None:
        """Run the source through the stages until it ends.

        `deliver` gets one granule at a time, and `progress` each share of a granule that is through. A source that
        is not `live` never keeps a granule waiting, so its blocks are larger and are not cut at the granules' borders.
        """
        wanted = fields_needed(self.products)
        stages = stages_for(wanted)
        legs, collector = legs_of(stages, wanted), _Collector(self, progress)
        conveyor = Conveyor(legs, self.pool, self.pulse, collector.threads + _SPARE_BLOCKS, collector)
        queued = *(leg[0].stage.name for leg in legs), "assemble"
        unqueued = dict.fromkeys((stage.name for stage in stages), 0)
        self.pulse.queue_depths = lambda: unqueued | dict(zip(queued, conveyor.depths, strict=True))

        cuts, scale = (border_cuts(stages), 1.0) if live else ([], FILE_BLOCK_SCALE)
        faults: list[Exception] = []

        async def hand_over() -> None:
            while made := await collector.finished.get():
                conveyor.resume()
                await deliver(made)
                del made  # or it would stay in memory until the next pass
            watching.cancel()

        async def watch() -> None:
            raise await collector.faults.get()

        try:
            async with asyncio.TaskGroup() as tasks:
                watching = tasks.create_task(watch())
                tasks.create_task(hand_over())
                tasks.create_task(self._feed(source, cuts, scale, conveyor, collector.hungry))
        except ExceptionGroup as failures:
            faults.append(failures.exceptions[0])
        finally:
            conveyor.drop()
            self.pulse.queue_depths = dict
        if faults:  # raised inside, it would be its own context: that cannot be pickled, and keeps its blocks in memory
            raise faults.pop()

    async def _feed(
        self,
        source: AsyncIterable[Segment | EndOfPass],
        cuts: list[int],
        scale: float,
        conveyor: Conveyor,
        hungry: asyncio.Event,
    ) -> None:
        def next_blocks(granule: Granule, blocks: Iterator[Block]) -> list[Block]:
            with _working(self.pulse, "weather", granule):
                return list(islice(blocks, _BLOCKS_AT_ONCE))

        async def send(events: Iterable[Placed | Pass]) -> None:
            for event in events:
                if isinstance(event, Pass):
                    conveyor.put([event])
                    continue
                blocks = make_blocks(event, self.weather, self.tables, cuts, scale)
                while True:
                    some = await asyncio.wrap_future(self.pool.submit(next_blocks, event.segment.granule, blocks))
                    conveyor.put(some)
                    while not conveyor.runs_low:
                        await hungry.wait()
                        hungry.clear()
                    if len(some) < _BLOCKS_AT_ONCE:
                        break

        sequencer = Sequencer(max(cuts, default=0))
        async for item in source:
            await send(sequencer.add(item))
        await send(sequencer.finish())
        conveyor.put([None])


@contextmanager
def _working(pulse: Pulse, name: str, granule: Granule) -> Iterator[None]:
    with pulse.working(name):
        try:
            yield
        except Exception as error:
            raise GranuleFault(granule, error) from error


class _Collector:
    """Gathers the blocks that are through into granules, and tells the event loop what it must know."""

    def __init__(self, pipeline: Pipeline[WeatherProvider], progress: Callable[[float], object]) -> None:
        self._pipeline, self._progress, self._loop = pipeline, progress, asyncio.get_running_loop()
        self.threads = pipeline.settings.thread_count  # asked once, since it may read the control groups' files
        self.finished, self.hungry = asyncio.Queue[GranuleProducts | None](), asyncio.Event()
        self.faults = asyncio.Queue[BaseException]()
        self._unfinished: dict[Pass, GranuleProducts] = {}

    def wants_more(self) -> None:
        self._tell(self.hungry.set)

    def fail(self, error: BaseException) -> None:
        self._tell(self.faults.put_nowait, error)

    def take(self, item: Item) -> bool:
        if item is None:
            self._tell(self.finished.put_nowait, None)
        if not isinstance(item, Block) or item.granule.context_only:
            return True
        overpass, early = item.overpass, item.overpass.fork_of is not None
        if early and not overpass.early_until < item.lines.stop <= overpass.whole_until:
            return True
        with _working(self._pipeline.pulse, "assemble", item.granule):
            made = self._unfinished[overpass] = self._unfinished.get(overpass) or self._begin(item)
            made.add(item)
        if not early:
            self._progress(len(item.rows) / len(item.granule.observed))
        if complete := made.complete:
            made.early = early
            self._tell(self.finished.put_nowait, self._unfinished.pop(overpass))
        return not complete  # it must be taken from `finished` first, so that granules do not pile up

    def _begin(self, block: Block) -> GranuleProducts:
        pipeline, original = self._pipeline, block.overpass.fork_of and self._unfinished.get(block.overpass.fork_of)
        if original and original.granule == block.granule:
            return original.fork()
        pool = pipeline.pool if self.threads > _FEW_THREADS else None
        on_chunk = partial(_put_away, Spool(), pool) if pipeline.settings.output else lambda chunk: None
        return GranuleProducts(block.granule, pipeline.products, pipeline.settings, on_chunk)

    def _tell(self, function: Callable[..., object], *arguments: object) -> None:
        with suppress(RuntimeError):  # the run was stopped, and its loop has been closed
            self._loop.call_soon_threadsafe(function, *arguments)


def _put_away(spool: Spool, pool: Executor | None, chunk: Chunk) -> None:
    """Deflate a finished chunk into its granule's spool, here or in the pool."""
    if pool:
        pool.submit(chunk.deflate, spool)
    else:
        chunk.deflate(spool)
