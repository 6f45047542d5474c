"""Turn a run that calls back into a generator, by doing it in a thread.

The run has an event loop of its own there, so this also works inside one, as in a notebook.
"""

import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue
from typing import TypeVar

from ..monitoring.pulse import Pulse, Work

_Item = TypeVar("_Item")
_WAKE_SECONDS = 0.2


class _Abandoned(Exception):
    """Nobody wants the rest."""


class _PausingPulse(Pulse):
    """Holds all work still while the caller has an item. The caller may use netCDF4, which two threads must not."""

    def __init__(self) -> None:
        super().__init__()
        self._changed, self._at_work, self._paused = threading.Condition(), 0, False

    def begin(self, work: Work) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._paused)
            self._at_work += 1
        super().begin(work)

    def end(self, work: Work) -> None:
        super().end(work)
        with self._changed:
            self._at_work -= 1
            self._changed.notify_all()

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._changed:
            self._paused = True
            self._changed.wait_for(lambda: not self._at_work)
        try:
            yield
        finally:
            with self._changed:
                self._paused = False
                self._changed.notify_all()


def handed_over(work: Callable[[Callable[[_Item], None], Pulse], object]) -> Generator[_Item]:
    """Yield what `work` gives. It gets a function to give an item, and the pulse to do all its work under.

    Giving waits until the next item is asked for. It raises once the generator is closed, which ends the work.
    """
    items: SimpleQueue[tuple[_Item] | BaseException | None] = SimpleQueue()
    wanted, closed, pulse = threading.Semaphore(0), threading.Event(), _PausingPulse()

    def give(item: _Item) -> None:
        with pulse.paused():
            items.put((item,))
            while not (wanted.acquire(timeout=_WAKE_SECONDS) or closed.is_set()):
                if _is_python_exiting():
                    closed.set()
        if closed.is_set():
            raise _Abandoned

    def do() -> None:
        try:
            work(give, pulse)
        except BaseException as error:
            items.put(error)
        else:
            items.put(None)

    (thread := threading.Thread(target=do, name="nephostream")).start()
    try:
        while (item := items.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item[0]
            wanted.release()
    finally:
        closed.set()
        if thread is not threading.current_thread():
            thread.join()


def _is_python_exiting() -> bool:
    """At its exit, Python refuses new work for thread pools and then waits for theirs, ours among it."""
    try:
        with ThreadPoolExecutor(1) as probe:
            probe.submit(int)
    except RuntimeError:
        return True
    return False
