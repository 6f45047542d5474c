"""The rolling buffer that gives a stage the lines around each block."""

from collections import deque
from collections.abc import Iterator, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...stages.compute.kernel import MISSING
from ...stages.compute.stage import Stage, Window
from .blocks import Block
from .sequencer import Pass


@dataclass(frozen=True)
class Job:
    """A block whose context has come, or never will."""

    block: Block
    windows: dict[type, Window[Any]]

    def run(self, stage: Stage) -> Any:
        return stage.run(*[(self.windows if n.with_context else self.block.fields)[n.kind] for n in stage.needs])


class _Lines:
    """Consecutive lines of one kind of fields. A line never changes once it is in, so windows can be views."""

    def __init__(self, like: Any, start: int, spare: int) -> None:
        """`spare` is how many lines of room it adds when it is full, so as not to move its lines for every block."""
        self._kind, self._spare = type(like), spare
        self._arrays = [np.empty((0, *field.shape[1:]), field.dtype) for field in like]
        self._first = self._needed_from = self.stop = start

    def add(self, count: int, fields: Sequence[np.ndarray] | None = None) -> None:
        """Add so many lines, which are missing if there are no fields."""
        if self.stop + count - self._first > len(self._arrays[0]):
            kept = self.window(self._needed_from, self.stop)
            self._arrays = [np.empty((len(f) + count + self._spare, *f.shape[1:]), f.dtype) for f in kept]
            self._first = self._needed_from
            for array, field in zip(self._arrays, kept, strict=True):
                array[: len(field)] = field
        for index, array in enumerate(self.window(self.stop, self.stop + count)):
            array[:] = {"f": np.nan, "i": MISSING}.get(array.dtype.kind, 0) if fields is None else fields[index]
        self.stop += count

    def window(self, start: int, stop: int) -> Any:
        return self._kind(*(array[start - self._first : stop - self._first] for array in self._arrays))

    def forget_before(self, line: int) -> None:
        self._needed_from = line

    def fork(self) -> "_Lines":
        """A copy with no room to spare, so that what is added to it goes elsewhere."""
        other = copy(self)
        other._arrays = list(self.window(self._first, self.stop))
        return other


class LineBuffer:
    """Holds one pass's blocks for one stage until their context has come.

    Of blocks that have gone on, it keeps only what the stage reads as context.
    """

    def __init__(self, stage: Stage) -> None:
        self._stage, self._context = stage, stage.context
        self._waiting: deque[Block] = deque()
        self._lines: dict[type, _Lines] = {}

    def add(self, block: Block) -> Iterator[Job]:
        """Take a block, and yield a job for each block that now has its context."""
        self._waiting.append(block)
        for kind in (need.kind for need in self._stage.needs if need.with_context):
            if kind not in self._lines:
                spare = max(2 * self._context, 3 * len(block.lines))
                self._lines[kind] = _Lines(block.fields[kind], block.lines.start - self._context, spare)
                self._lines[kind].add(self._context)
            self._lines[kind].add(len(block.lines), block.fields[kind])
        while self._waiting and self._waiting[0].lines.stop + self._context <= block.lines.stop:
            yield self._release()

    def flush(self) -> Iterator[Job]:
        """Yield a job for each block still waiting, once the pass has ended."""
        for lines in self._lines.values():
            lines.add(self._context)
        while self._waiting:
            yield self._release()

    def fork(self, overpass: Pass) -> "LineBuffer":
        """A copy for a fork of its pass. Only the blocks that wait here are then worked out twice."""
        forked = LineBuffer(self._stage)
        for block in self._waiting:
            own = {kind: deepcopy(fields) for kind, fields in block.fields.items() if kind is self._stage.completes}
            forked._waiting.append(replace(block, overpass=overpass, fields={**block.fields, **own}))
        forked._lines = {kind: lines.fork() for kind, lines in self._lines.items()}
        return forked

    def _release(self) -> Job:
        block, windows = self._waiting.popleft(), {}
        for kind, lines in self._lines.items():
            around = lines.window(block.lines.start - self._context, block.lines.stop + self._context)
            windows[kind] = Window(around, self._context)
            lines.forget_before(block.lines.stop - self._context)
        return Job(block, windows)
