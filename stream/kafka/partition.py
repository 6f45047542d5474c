"""Sort one partition's messages into passes, and know which offset is safe to commit. No input or output here.

Waits are timed by a clock that runs only while the partition has been read to its end. An outage, a backlog
or a full disk so never makes a scan seem lost.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...config.settings import Settings
from ..segment import Granule, Segment
from ..sequencer import LONGEST_PASS_SECONDS
from ..service.ledger import GranuleRecord
from ..service.source import StartOver
from .lane import Entry, Item, Lane
from .message import PassEnd

MOST_HELD_BYTES = 256 << 20  # behind gaps; a daytime granule takes 160 MB
MOST_LANES = 6
LONGEST_SILENCE_IN_MESSAGES = 8000  # forty granules of other passes
_lanes = itertools.count(1)

Earlier = Callable[[str, int], GranuleRecord | None]  # by a granule's key and the offset where it was met
Dropped = Callable[[str, Segment], object]  # with "duplicate" or "late"


class Partition:
    def __init__(self, settings: Settings, earlier: Earlier, dropped: Dropped) -> None:
        self._settings, self._earlier, self._dropped = settings, earlier, dropped
        self._lanes: list[Lane] = []
        self._clock = 0.0
        self.next_offset: int | None = None
        self.unsettled: dict[tuple[int, str], Entry] = {}  # by lane and key

    @property
    def resume_offset(self) -> int | None:
        """From here, a replay makes every unsettled granule as this run would."""
        needed = [entry.resume_offset for entry in self.unsettled.values()] + [
            lane.resume_offset for lane in self._lanes
        ]
        return min(needed, default=self.next_offset)

    def add(self, item: Segment | PassEnd | None, offset: int, sent: float) -> list[Item]:
        """None stands for a message that could not be read. Raises StartOver if a pass goes on after all."""
        released = []
        if isinstance(item, PassEnd):
            released += self._note_end(item)
        elif item:
            released += self._add_lines(item, offset, sent)
        self.next_offset = offset + 1
        while sum(lane.held_bytes for lane in self._lanes) > MOST_HELD_BYTES:
            released += max(self._lanes, key=lambda lane: lane.held_bytes).release(skip_gap=True)
        for lane in list(self._lanes):
            if lane.is_finished or offset - lane.heard_offset > LONGEST_SILENCE_IN_MESSAGES:
                released += self._close(lane)
        if len(self._lanes) > MOST_LANES:
            released += self._close(min(self._lanes, key=lambda lane: (not lane.dormant, lane.heard_offset)))
        return released

    def wait(self, seconds: float) -> list[Item]:
        """Nothing has come for this long."""
        self._clock += seconds
        released: list[Item] = []
        for lane in list(self._lanes):
            while (since := lane.held_since) is not None and self._clock - since >= self._settings.reorder_wait_seconds:
                released += lane.release(skip_gap=True)
            released += lane.flush()
            silence = self._clock - lane.heard_at
            if lane.is_finished or (lane.end and silence >= self._settings.reorder_wait_seconds):
                released += self._close(lane)
            elif silence >= self._settings.context_wait_seconds + LONGEST_PASS_SECONDS * lane.dormant:
                released += self._close(lane) if lane.dormant else lane.close()
                lane.dormant = True
        return released

    def _close(self, lane: Lane) -> list[Item]:
        self._lanes.remove(lane)
        return list(lane.close())

    def _find(self, granule: Granule) -> tuple[Lane, Entry] | None:
        for lane in reversed(self._lanes):
            for entry in lane.entries:
                if _is_same(entry.granule, granule) and (granule.context_only or not entry.sent_as_context):
                    return lane, entry
        return None

    def _note_end(self, end: PassEnd) -> list[Item]:
        """It may overtake lines, even all those of its granule; then the pass ends by its silence."""
        if found := self._find(replace(end.granule, context_only=True)):
            lane, entry = found
            if lane.dormant:
                return self._close(lane)
            if entry is lane.entries[-1]:
                lane.end, lane.heard_at = (entry, end.row), self._clock
        return []

    def _add_lines(self, segment: Segment, offset: int, sent: float) -> Iterator[Item]:
        found = self._find(segment.granule)
        if found and found[0].is_sent_again(found[1], segment):
            found = None
        if not (found := found or self._enter(segment.granule, offset, sent)):
            return
        lane, entry = found
        if entry.taken[segment.rows.start : segment.rows.stop].all():
            self._dropped("duplicate", segment)
        elif lane.has_passed(entry, segment.rows.stop):
            self._dropped("late", segment)
        elif lane.dormant:
            raise StartOver
        else:
            entry.last_sent, lane.heard_at, lane.heard_offset = sent, self._clock, offset
            lane.hold(entry, segment, self._clock)
            yield from lane.release()

    def _enter(self, granule: Granule, offset: int, sent: float) -> tuple[Lane, Entry] | None:
        earlier = self._earlier(granule.key, offset)
        if earlier and earlier.failure:
            return None
        fitting = [lane for lane in reversed(self._lanes) if lane.could_take(granule)]
        if not fitting:
            self._lanes.append(Lane(next(_lanes), granule.sensor.platform))
        lane = max(fitting, key=lambda lane: lane.entries[-1].granule.start, default=self._lanes[-1])
        finished = granule.context_only or bool(earlier and earlier.final)
        own = replace(granule, lane=lane.number, context_only=finished)
        taken = np.zeros(granule.shape[0], np.bool_)
        lane.add(entry := Entry(own, earlier, granule.context_only, offset, offset, sent, sent, taken))
        if not finished:
            self.unsettled[lane.number, own.key] = entry
        return lane, entry


def _is_same(ours: Granule, theirs: Granule) -> bool:
    """Alike enough that their lines fit together."""
    layouts = {(g.start, g.end, g.shape, g.observed, g.lines_per_scan, g.scan_seconds) for g in (ours, theirs)}
    return len(layouts) == 1 and ours.sensor is theirs.sensor
