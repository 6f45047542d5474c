"""Carries blocks through the legs of stages, which are joined by queues.

A queue holds blocks in order, and each has its place from the moment that its job begins. A leg can so have several
blocks in the thread pool at once and still hand them on in order. The thread that ends a job moves the next queue on
itself, so that no block waits for a turn of the event loop.
"""

import heapq
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Protocol

from ...monitoring.pulse import Pulse
from .blocks import Block
from .line_buffer import Job, LineBuffer
from .plan import Step
from .segment import GranuleFault
from .sequencer import Pass

Item = Block | Pass | None  # a pass stands for its own end, and None for the end of the stream


class Receiver(Protocol):
    """What lies around the conveyor. It is called from the pool's threads."""

    def wants_more(self) -> None:
        """The first queue has run low."""

    def take(self, item: Item) -> bool:
        """Take what is through, in order. Say whether the next may follow at once, or must wait for `resume`."""

    def fail(self, error: BaseException) -> None: ...


@dataclass(slots=True)
class _Place:
    item: Item = None
    ready: bool = True
    job: Job | None = None  # that is to fill it, until it begins


class Conveyor:
    """At most `limit` blocks are let in to be on the move. Without a limit, memory would double."""

    def __init__(
        self, legs: Sequence[Sequence[Step]], pool: Executor, pulse: Pulse, limit: int, receiver: Receiver
    ) -> None:
        self._legs, self._pool, self._pulse, self._receiver = legs, pool, pulse, receiver
        self._queues: list[deque[_Place]] = [deque() for _ in range(len(legs) + 1)]
        self._buffers: list[dict[Pass, LineBuffer]] = [{} for _ in legs]
        self._tasks: list[tuple[int, int, Callable[[], None]]] = []  # a heap: the farthest along comes first
        self._serials, self._lock = count(), threading.Lock()
        self._room, self._attended, self._holds, self._dropped = limit, set[int](), 0, False

    @property
    def depths(self) -> list[int]:
        """The length of the queue before each leg, and of that before the receiver."""
        return [len(queue) for queue in self._queues]

    @property
    def runs_low(self) -> bool:
        return len(self._queues[0]) <= 1

    def put(self, items: Sequence[Item]) -> None:
        self._queues[0].extend([_Place(item) for item in items])
        self._schedule(0, partial(self._move_on, 0))

    def resume(self) -> None:
        with self._lock:
            self._holds -= 1
        self._schedule(len(self._legs), partial(self._move_on, len(self._legs)))

    def drop(self) -> None:
        """Begin no further stage, and let go of all blocks."""
        with self._lock:
            self._dropped = True
            self._tasks, self._queues = [], [deque() for _ in self._queues]
            self._buffers = [{} for _ in self._buffers]

    def _schedule(self, index: int, task: Callable[[], None]) -> None:
        with self._lock:
            if self._dropped:
                return
            heapq.heappush(self._tasks, (-index, next(self._serials), task))
        self._pool.submit(self._do_next)

    def _do_next(self) -> None:
        try:
            with self._lock:
                if self._dropped:
                    return
                task = heapq.heappop(self._tasks)[-1]
            task()
        except BaseException as error:  # the pool would swallow it, and the pipeline would stand
            self.drop()
            self._receiver.fail(error)

    def _can_move(self, index: int) -> bool:
        queue, held = self._queues[index], self._holds > 0 and index == len(self._legs)
        return bool(queue) and queue[0].ready and not held and (index > 0 or self._room > 0)

    def _move_on(self, index: int) -> None:
        """Pass on what is ready at the front of a queue, unless another thread is doing so."""
        while True:
            with self._lock:
                if index in self._attended or not self._can_move(index):
                    return
                self._attended.add(index)
                item = self._queues[index][0].item  # it stays there meanwhile, or the pipeline could look idle
            goes_on = self._start_jobs(index, item) if index < len(self._legs) else self._receiver.take(item)
            with self._lock:
                if self._dropped:
                    return
                self._queues[index].popleft().item = None  # its job may still hold the place
                self._attended.remove(index)
                self._holds += not goes_on
                self._room += index > 0 and isinstance(item, Block)
                lets_in = index > 0 and self._can_move(0)
            if lets_in:
                self._move_on(0)
            elif index == 0 and self.runs_low:
                self._receiver.wants_more()
            if index < len(self._legs) and not isinstance(item, Block):
                self._schedule(index + 1, partial(self._move_on, index + 1))

    def _start_jobs(self, index: int, item: Item) -> bool:
        """Give an item to a leg's line buffer, and start a job for each block that this sets free."""
        buffers, jobs = self._buffers[index], []
        if item is not None:
            if (overpass := item if isinstance(item, Pass) else item.overpass) not in buffers:
                original = overpass.fork_of and buffers.get(overpass.fork_of)
                buffers[overpass] = original.fork(overpass) if original else LineBuffer(self._legs[index][0].stage)
            jobs = list(buffers.pop(item).flush() if isinstance(item, Pass) else buffers[overpass].add(item))
        places = [_Place(None, False, job) for job in jobs]
        with self._lock:
            self._room -= len(jobs)
            self._queues[index + 1].extend(places if isinstance(item, Block) else [*places, _Place(item)])
        for place in places:
            self._schedule(index, partial(self._work, index, place))
        return True

    def _work(self, index: int, place: _Place) -> None:
        place.item, place.ready = self._through_leg(self._legs[index], place), True
        self._move_on(index + 1)

    def _through_leg(self, leg: Sequence[Step], place: _Place) -> Block:
        assert place.job
        fields = dict(place.job.block.fields)
        job, place.job = Job(replace(place.job.block, fields=fields), place.job.windows), None  # it holds what is spent
        with self._pulse.working(leg[0].stage.name) as work:
            for index, (stage, spent) in enumerate(leg):
                if self._dropped:  # or a stop would wait until the whole leg had been compiled
                    break
                if index:
                    work.turn_to(stage.name)
                try:
                    fields[stage.gives] = job.run(stage)
                except Exception as error:
                    raise GranuleFault(job.block.granule, error) from error
                job.windows.clear()
                for kind in spent:
                    del fields[kind]
        return job.block
