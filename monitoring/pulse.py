"""What the pipeline is doing: time spent in each kind of work, what is queued, and whether it is stuck."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self

_current: ContextVar["Work | None"] = ContextVar("work", default=None)


def note_progress() -> None:
    """Say that this thread's job, though long, is getting on. Its time counts toward a standstill only from here."""
    if work := _current.get():
        work.since = time.monotonic()


class Work:
    """One thread's job. It counts as running while it is entered."""

    __slots__ = "_outer", "_pulse", "_spent", "moves", "name", "since"

    def __init__(self, pulse: "Pulse", name: str, moves: bool) -> None:
        self._pulse, self.name, self.moves = pulse, name, moves

    def __enter__(self) -> Self:
        self._spent, self.since, self._outer = time.thread_time(), time.monotonic(), _current.set(self)
        self._pulse.begin(self)
        return self

    def turn_to(self, name: str) -> None:
        """End this job and begin another, in a fraction of the time that leaving and entering would take."""
        before, self._spent, self.since = self._spent, time.thread_time(), time.monotonic()
        self._pulse.count(self, self._spent - before)
        self.name = name

    def __exit__(self, *_: object) -> None:
        _current.reset(self._outer)
        self.turn_to(self.name)
        self._pulse.end(self)


class Pulse:
    """Tracks the pipeline's work across threads, for the metrics and the watchdog."""

    def __init__(self) -> None:
        self.queue_depths: Callable[[], Mapping[str, int]] = dict
        self._seconds: dict[str, float] = defaultdict(float)
        self._running: set[Work] = set()
        self._last_moved = time.monotonic()
        self._excuses = 0
        self._lock = threading.Lock()

    def working(self, name: str, moves: bool = True) -> Work:
        """Count the enclosed work of one thread as running, and time it under `name`.

        Work that goes on even when the pipeline stands is no sign of progress, and passes `moves=False`.
        """
        return Work(self, name, moves)

    def begin(self, work: Work) -> None:
        with self._lock:
            self._running.add(work)

    def count(self, work: Work, seconds: float) -> None:
        with self._lock:
            self._seconds[work.name] += seconds
            self._last_moved = work.since if work.moves else self._last_moved

    def end(self, work: Work) -> None:
        with self._lock:
            self._running.remove(work)

    @contextmanager
    def excused(self) -> Iterator[None]:
        """Keep the enclosed wait from counting as a standstill.

        It is for a wait that a restart would not end, such as that for a broker or for room on the disk.
        """
        self._excuses += 1
        try:
            yield
        finally:
            self._excuses -= 1
            self._last_moved = time.monotonic()

    @property
    def is_idle(self) -> bool:
        return not (self._running or any(self.queue_depths().values()))

    @property
    def seconds(self) -> dict[str, float]:
        """The processor time spent on each kind of work."""
        with self._lock:
            return dict(self._seconds)

    @property
    def stalled_seconds(self) -> float:
        """The age of the oldest running job, or of a standstill with blocks queued."""
        with self._lock:
            since = [work.since for work in self._running]
        since += [self._last_moved] * (not self._excuses and any(self.queue_depths().values()))
        return time.monotonic() - min(since) if since else 0.0
