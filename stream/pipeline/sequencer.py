"""Sort segments into passes of unbroken lines, filling in the scans that were lost."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...stages.background.screening import Geolocation, PixelFlag
from ...stages.compute.kernel import missing_floats
from .assembly.reception import Context, count_named_bands
from .segment import EndOfPass, Granule, Segment

LONGEST_STEP_IN_SCANS = 1.5
LONGEST_PASS_SECONDS = 900
_RUNS_KEPT = 1024  # far more than can lie between a granule's context and the newest line


@dataclass(eq=False)
class Pass:
    """Consecutive lines of one satellite, and how far they have got."""

    granule: Granule
    next_row: int
    last_time: float
    after_gap: bool = False  # it is the rest of a pass that lost scans
    lines: int = 0
    end: int | None = None  # once it has ended: the line after the last that came
    interrupted: bool = False  # the stream stopped with no word that the pass had ended
    whole_until: int = 0  # the line after the last granule that gets products and has come whole
    early_until: int = 0  # the granules before this line have had their early products
    fork_of: "Pass | None" = None  # if it is a copy of an open pass, ended so that early products can be made
    runs: deque[tuple[range, tuple[str, ...]]] = field(default_factory=lambda: deque(maxlen=_RUNS_KEPT))

    def note_lines(self, lines: range, sources: tuple[str, ...]) -> None:
        """Remember which files these lines came from."""
        if self.runs and (self.runs[-1][0].stop, self.runs[-1][1]) == (lines.start, sources):
            self.runs[-1] = range(self.runs[-1][0].start, lines.stop), sources
        else:
            self.runs.append((lines, sources))

    def context_of(self, lines: range, reach: int) -> Context:
        """What has come within `reach` of these lines."""
        count = band_lines = 0
        for run, sources in self.runs.copy():
            for start, stop in ((lines.start - reach, lines.start), (lines.stop, lines.stop + reach)):
                if shared := len(range(max(start, run.start), min(stop, run.stop))):
                    count, band_lines = count + shared, band_lines + shared * count_named_bands(sources)
        return Context(count, band_lines)


@dataclass(frozen=True)
class Placed:
    """A segment with its place in a pass."""

    segment: Segment
    overpass: Pass
    position: int  # of its first line in the pass


class Sequencer:
    """Yields each segment with its place, and a pass itself when that has ended."""

    def __init__(self, reach: int = 0) -> None:
        """`reach` is how many lines must follow a granule before it is through the stages."""
        self._open: dict[tuple[str, int], Pass] = {}
        self._reach = reach

    def add(self, item: Segment | EndOfPass) -> Iterator[Placed | Pass]:
        if isinstance(item, EndOfPass):
            yield from (self._fork if item.for_now else self._end)((item.platform, item.pass_id))
            return
        granule, key = item.granule, (item.granule.sensor.platform, item.granule.pass_id)
        overpass, after_gap = self._open.get(key), False
        if overpass and overpass.granule != granule:
            if _continues(overpass, item):
                yield from _fill_to(overpass, overpass.granule.observed.stop)
                overpass.granule, overpass.next_row = granule, granule.observed.start
            else:
                after_gap = bool(granule.scan_seconds and 0 < item.times[0] - overpass.last_time < LONGEST_PASS_SECONDS)
                yield from self._end(key)
        overpass = self._open.setdefault(key, Pass(granule, granule.observed.start, item.times[0], after_gap))
        yield from _fill_to(overpass, item.first_row)
        if item.rows.stop > overpass.next_row:  # otherwise it repeats lines that have gone on
            new = item.rows.stop - overpass.next_row
            overpass.note_lines(range(overpass.lines, overpass.lines + new), granule.sources)
            yield _place(overpass, item.cut(overpass.next_row, item.rows.stop))
        if granule.scan_seconds is None and overpass.next_row == granule.observed.stop:
            yield from self._end(key)

    def finish(self) -> Iterator[Placed | Pass]:
        """End every open pass as interrupted, since the stream has stopped."""
        for key, overpass in list(self._open.items()):
            overpass.interrupted = True
            yield from self._end(key)

    def _fork(self, key: tuple[str, int]) -> Iterator[Pass]:
        overpass = self._open.get(key)
        if overpass and overpass.whole_until > max(overpass.early_until, overpass.lines - self._reach):
            fork = replace(overpass, end=overpass.lines, runs=overpass.runs.copy(), fork_of=overpass)
            overpass.early_until = overpass.whole_until
            yield fork

    def _end(self, key: tuple[str, int]) -> Iterator[Placed | Pass]:
        if overpass := self._open.pop(key, None):
            overpass.end = overpass.lines
            yield from _fill_to(overpass, overpass.granule.observed.stop)
            yield overpass


def _continues(overpass: Pass, segment: Segment) -> bool:
    """Whether a segment of another granule continues the pass.

    Scans lost at the border do not break the pass, as long as they account for the time between.
    """
    before, after = overpass.granule, segment.granule
    lost = (before.observed.stop - overpass.next_row + segment.first_row - after.observed.start) // after.lines_per_scan
    return (
        after.scan_seconds is not None
        and (before.scan_seconds, before.shape[1]) == (after.scan_seconds, after.shape[1])
        and 0 < segment.times[0] - overpass.last_time < (LONGEST_STEP_IN_SCANS + lost) * after.scan_seconds
    )


def _fill_to(overpass: Pass, row: int) -> Iterator[Placed]:
    if row > overpass.next_row:
        shape = row - overpass.next_row, overpass.granule.shape[1]
        nowhere = Geolocation(*[missing_floats(*shape)] * len(Geolocation._fields))
        flags = np.full(shape, PixelFlag.SCAN_ABSENT, np.uint16)
        times = np.full(shape[0], overpass.last_time)
        yield _place(overpass, Segment(overpass.granule, overpass.next_row, times, nowhere, {}, flags))


def _place(overpass: Pass, segment: Segment) -> Placed:
    placed = Placed(segment, overpass, overpass.lines)
    overpass.lines += len(segment.rows)
    overpass.next_row, overpass.last_time = segment.rows.stop, segment.times[-1]
    if segment.rows.stop == segment.granule.observed.stop and not segment.granule.context_only:
        overpass.whole_until = overpass.lines
    return placed
