"""The pipeline: an asyncio task for each leg of stages, joined by bounded queues.

A queue carries blocks in order, as futures. A leg can so have several blocks in the thread pool at
once and still hand them on in order, and a full queue holds up everything before it.
"""

import asyncio
import threading
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Generic, TypeVar

from ...config.settings import Settings
from ...monitoring.pulse import Pulse
from ...stages.compute.product import Product
from ..storage.chunks import Chunk
from ..storage.spool import Spool
from .assembly import GranuleProducts, fields_needed
from .blocks import Block, Fields, WeatherProvider, make_blocks
from .line_buffer import Job, LineBuffer
from .plan import Step, border_cuts, legs_of, stages_for
from .segment import EndOfPass, Granule, GranuleFault, Segment
from .sequencer import Pass, Placed, Sequencer

_FEW_THREADS = 4  # assembly keeps up with so many even if it deflates its chunks itself, while they are in the cache
_Item = TypeVar("_Item")
_Provider = TypeVar("_Provider", bound=WeatherProvider, covariant=True)
# A pass stands for its own end, and None for the end of the stream.
_Queue = asyncio.Queue[Block | Awaitable[Block] | Pass | None]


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


class _BlockLimiter:
    """Limits the blocks on the move. Without a limit, every queue would fill and memory would double."""

    def __init__(self, limit: int) -> None:
        self._room, self._changed = limit, asyncio.Event()

    async def admit(self) -> None:
        while self._room <= 0:
            self._changed.clear()
            await self._changed.wait()
        self._room -= 1

    def stopped(self) -> None:
        """Free the place of a block that has reached a line buffer or the end."""
        self._room += 1
        self._changed.set()

    def resumed(self) -> None:
        self._room -= 1


@dataclass(frozen=True)
class Pipeline(Generic[_Provider]):
    """The products to make, with the tables, the weather and the threads that make them."""

    products: Sequence[Product]
    tables: Fields
    weather: _Provider
    pool: Executor
    settings: Settings
    pulse: Pulse

    @cached_property
    def _threads(self) -> int:
        """Asked once, since the settings may read the control groups' files for it."""
        return self.settings.thread_count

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
    ) -> None:
        """Run the source through the stages until it ends.

        `deliver` gets one granule at a time, and `progress` each share of a granule that is through.
        """
        wanted = fields_needed(self.products)
        stages = stages_for(wanted)
        legs = legs_of(stages, wanted)
        queues = [_Queue(self._threads) for _ in range(len(legs) + 1)]
        limiter = _BlockLimiter(self._threads + 1)
        finished, dropped = asyncio.Queue[GranuleProducts | None](), threading.Event()
        named = dict(zip([*(leg[0].stage.name for leg in legs), "assemble"], queues, strict=True))
        unqueued = dict.fromkeys((stage.name for stage in stages), 0)
        self.pulse.queue_depths = lambda: unqueued | {name: queue.qsize() for name, queue in named.items()}

        async def hand_over() -> None:
            while made := await finished.get():
                await deliver(made)
                del made  # or it would stay in memory until the next pass
                finished.task_done()

        faults: list[Exception] = []
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(hand_over())
                tasks.create_task(self._feed(source, border_cuts(stages), queues[0], limiter))
                for leg, (inbox, outbox) in zip(legs, pairwise(queues), strict=True):
                    tasks.create_task(self._run_leg(leg, inbox, outbox, limiter, dropped), name=leg[0].stage.name)
                tasks.create_task(self._collect(queues[-1], finished, limiter, progress))
        except ExceptionGroup as failures:
            faults.append(failures.exceptions[0])
        finally:
            dropped.set()
            self.pulse.queue_depths = dict
        if faults:  # raised inside, it would be its own context: that cannot be pickled, and keeps its blocks in memory
            raise faults.pop()

    @contextmanager
    def _working(self, name: str, granule: Granule) -> Iterator[None]:
        with self.pulse.working(name):
            try:
                yield
            except Exception as error:
                raise GranuleFault(granule, error) from error

    async def _feed(
        self, source: AsyncIterable[Segment | EndOfPass], cuts: list[int], outbox: _Queue, limiter: _BlockLimiter
    ) -> None:
        async def send(events: Iterable[Placed | Pass]) -> None:
            for event in events:
                if isinstance(event, Pass):
                    await outbox.put(event)
                    continue
                during = partial(self._working, "weather", event.segment.granule)
                async for block in off_loop(make_blocks(event, self.weather, self.tables, cuts), during, self.pool):
                    await limiter.admit()
                    await outbox.put(block)

        sequencer = Sequencer(max(cuts, default=0))
        async for item in source:
            await send(sequencer.add(item))
        await send(sequencer.finish())
        await outbox.put(None)

    async def _run_leg(
        self, leg: Sequence[Step], inbox: _Queue, outbox: _Queue, limiter: _BlockLimiter, dropped: threading.Event
    ) -> None:
        def work(job: Job) -> Block:
            fields = dict(job.block.fields)
            job = Job(replace(job.block, fields=fields), job.windows)
            for stage, keep in leg:
                if dropped.is_set():  # or a stop would wait until the whole leg had been compiled
                    raise CancelledError
                with self._working(stage.name, job.block.granule):
                    fields[stage.gives] = job.run(stage)
                for kind in fields.keys() - keep:
                    del fields[kind]
            return job.block

        async def start(jobs: Iterable[Job]) -> None:
            for job in jobs:
                limiter.resumed()
                result = asyncio.wrap_future(self.pool.submit(work, job))
                result.add_done_callback(lambda done: done.cancelled() or done.exception())  # the first fault is told
                await outbox.put(result)

        buffers: dict[Pass, LineBuffer] = {}
        async for item in _receive(inbox):
            if (overpass := item if isinstance(item, Pass) else item.overpass) not in buffers:
                original = overpass.fork_of and buffers.get(overpass.fork_of)
                buffers[overpass] = original.fork(overpass) if original else LineBuffer(leg[0].stage)
            if isinstance(item, Pass):
                await start(buffers.pop(item).flush())
                await outbox.put(item)
            else:
                limiter.stopped()
                await start(buffers[overpass].add(item))
        await outbox.put(None)

    def _put_away(self, spool: Spool, chunk: Chunk) -> None:
        """Deflate a finished chunk into its granule's spool, unless the run writes no files."""
        if self.settings.output and self._threads <= _FEW_THREADS:
            chunk.deflate(spool)
        elif self.settings.output:
            self.pool.submit(chunk.deflate, spool)

    async def _collect(
        self,
        inbox: _Queue,
        finished: asyncio.Queue[GranuleProducts | None],
        limiter: _BlockLimiter,
        progress: Callable[[float], object],
    ) -> None:
        unfinished: dict[Pass, GranuleProducts] = {}

        def add(block: Block) -> bool:
            with self._working("assemble", block.granule):
                if block.overpass not in unfinished:
                    original = block.overpass.fork_of and unfinished.get(block.overpass.fork_of)
                    if original and original.granule == block.granule:
                        unfinished[block.overpass] = original.fork()
                    else:
                        on_chunk = partial(self._put_away, Spool())
                        unfinished[block.overpass] = GranuleProducts(
                            block.granule, self.products, self.settings, on_chunk
                        )
                unfinished[block.overpass].add(block)
                return unfinished[block.overpass].complete

        async for block in _receive(inbox):
            if isinstance(block, Pass):
                continue
            overpass = block.overpass
            early = overpass.fork_of is not None
            wanted = not block.granule.context_only
            wanted &= not early or overpass.early_until < block.lines.stop <= overpass.whole_until
            complete = wanted and await asyncio.wrap_future(self.pool.submit(add, block))
            limiter.stopped()
            if wanted and not early:
                progress(len(block.rows) / len(block.granule.observed))
            if complete:
                await finished.join()
                unfinished[overpass].early = early
                finished.put_nowait(unfinished.pop(overpass))
        finished.put_nowait(None)


async def _receive(queue: _Queue) -> AsyncIterator[Block | Pass]:
    while (item := await queue.get()) is not None:
        yield item if isinstance(item, Block | Pass) else await item
