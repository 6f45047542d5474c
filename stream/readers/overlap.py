"""Share out the scans of all the receptions at hand, so that each is in one granule, from its best input.

The fullest reception is taken first. Another's scans that it lacks are joined to it as far as a granule has room,
and otherwise make a granule of their own. The result does not depend on the order in which the receptions came.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.errors import FileError
from ...config.sensors import SOLAR_ROLES, THERMAL_ROLES, Role
from ...stages.background.screening import LIMITS
from ..pipeline.assembly.reception import count_band_lines
from ..pipeline.segment import Granule, Segment, granule_key
from ..storage.packed import plain
from .reading import Fail, PassedOverError, PlannedGranule, Unused, unexpected_as_file_error

OUTRANKED = "the same scans have come in a fuller or newer reception"
OUTRANKED_IN_PART = "only for some of its scans: those have come in a fuller or newer reception"
_FIRST = attrgetter("first")


@dataclass(eq=False)
class Frame:
    """The scans that make one granule's products, with the receptions that hold any of them, best first."""

    parts: list[PlannedGranule]
    first: float  # the times of its first and last scan, in seconds since 1970
    last: float
    scan_seconds: float  # 0 for a scene
    start: datetime = field(init=False)
    end: datetime = field(init=False)

    @classmethod
    def alone(cls, planned: PlannedGranule) -> "Frame":
        """The frame of a scene, which is part of no pass."""
        frame = cls([planned], planned.start.timestamp(), planned.end.timestamp(), 0.0)
        frame.start, frame.end = planned.start, planned.end
        return frame

    @property
    def platform(self) -> str:
        return self.parts[0].platform

    @property
    def key(self) -> str:
        return granule_key(self.platform, self.start, None if self.scan_seconds else self.end)

    @property
    def scan_count(self) -> int:
        return round((self.last - self.first) / self.scan_seconds) + 1 if self.scan_seconds else 0

    @property
    def lines(self) -> int:
        return self.scan_count * self.parts[0].lines_per_scan

    def holds(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        return (times > self.first - self.scan_seconds / 2) & (times < self.last + self.scan_seconds / 2)

    def extend(self, first: float, last: float) -> bool:
        """Take in the scans from `first` to `last`, if a granule has room for them. Returns whether it did."""
        first, last = min(self.first, first), max(self.last, last)
        if fits := round((last - first) / self.scan_seconds) < self.parts[0].most_scans:
            self.first, self.last = first, last
        return fits

    def read(self, fail: Fail) -> Generator[Segment]:
        """Yield its segments. What cannot be read, and a reception that is of no use, goes to `fail`."""
        if len(self.parts) == 1 and self.holds(self.parts[0].scans).all():
            yield from read_part(self.parts[0], fail)
        else:
            yield from _best_scans(self, fail)


def share_out(receptions: Iterable[PlannedGranule]) -> list[Frame]:
    """The frames of granules of passes, by satellite and time."""
    by_rank = sorted(receptions, key=lambda planned: planned.rank, reverse=True)
    by_platform = groupby(sorted(by_rank, key=lambda planned: planned.platform), lambda planned: planned.platform)
    return [frame for _, own in by_platform for frame in _frames_of_one_satellite(list(own))]


def _frames_of_one_satellite(receptions: list[PlannedGranule]) -> list[Frame]:
    frames: list[Frame] = []
    for planned in receptions:
        sharing, free = _sharing_scans(frames, planned), planned.scans
        for frame in sharing:
            free = free[~frame.holds(free)]
        runs = [list(run) for _, run in groupby(free.tolist(), lambda time: bisect_left(frames, time, key=_FIRST))]
        for run in runs:
            place = bisect_left(frames, run[0], key=_FIRST)
            beside = (frame for frame in frames[max(place - 1, 0) : place + 1] if frame in sharing)
            if not any(frame.extend(run[0], run[-1]) for frame in beside):
                frames.insert(place, Frame([planned], run[0], run[-1], planned.scan_seconds))
    for frame in frames:
        frame.parts.clear()
    for planned in receptions:
        for frame in _sharing_scans(frames, planned):
            frame.parts.append(planned)
    for frame in frames:
        _name_times(frame)
    return frames


def _sharing_scans(frames: list[Frame], planned: PlannedGranule) -> list[Frame]:
    first = bisect_left(frames, planned.scans[0] - planned.scan_seconds, key=attrgetter("last"))
    stop = bisect_right(frames, planned.scans[-1] + planned.scan_seconds, key=_FIRST)
    return [frame for frame in frames[first:stop] if frame.holds(planned.scans).any()]


def _name_times(frame: Frame) -> None:
    """Give it the start and end that its inputs declare, where one begins or ends with it."""
    half = frame.scan_seconds / 2
    starts = (part.start for part in frame.parts if abs(part.scans[0] - frame.first) < half)
    ends = (part.end for part in frame.parts if abs(part.scans[-1] - frame.last) < half)
    frame.start = next(starts, datetime.fromtimestamp(frame.first, UTC))
    frame.end = next(ends, datetime.fromtimestamp(frame.last + frame.scan_seconds, UTC))


def read_part(part: PlannedGranule, fail: Fail) -> Generator[Segment]:
    """Yield one reception's segments. Any error goes to `fail`."""
    try:
        with unexpected_as_file_error(part.path), closing(part.read(fail)) as segments:
            yield from segments
    except FileError as error:
        fail(error)


class _Scan(NamedTuple):
    worth: tuple[int, int]  # lines with the 11 um band, and lines summed over all bands
    flawless: bool
    part: PlannedGranule
    segment: Segment


def _best_scans(frame: Frame, fail: Fail) -> Iterator[Segment]:
    """Each scan from the reception that has the most of its bands. The rest are not read once all scans are whole."""
    count = frame.scan_count
    step = (frame.last - frame.first) / (count - 1) if count > 1 else frame.scan_seconds
    best: dict[int, _Scan] = {}
    for part in frame.parts:
        for segment in read_part(part, fail):
            if best and _layout(segment.granule) != _layout(next(iter(best.values())).segment.granule):
                fail(FileError(part.path, f"has the times of {frame.parts[0].path}, but scans of another size"))
                break
            for scan in (_weigh(part, lines) for lines in _scans_in(segment) if frame.holds(lines.times[:1])[0]):
                index = round((scan.segment.times[0] - frame.first) / step)
                if index not in best or scan.worth > best[index].worth:
                    best[index] = scan
        if len(best) == count and all(scan.flawless for scan in best.values()):
            break
    if not best:
        return
    used = {part: scan.segment.granule for part in frame.parts for scan in best.values() if scan.part is part}
    taken = {name for granule in used.values() for name in granule.sources}
    for part in (part for part in frame.parts if part not in used):
        unused = next((path for path in part.files if plain(path).name not in taken), part.path)
        whole = frame.holds(part.scans).all() and not part.in_aggregate
        fail(PassedOverError(unused, OUTRANKED if whole else OUTRANKED_IN_PART, Unused.DUPLICATE))
    granule = _joined_granule(frame, list(used.values()))
    rows = {index: scan.segment.first_row for index, scan in best.items()}
    if len(used) > 1 or not frame.holds(next(iter(used)).scans).all() or len(best) < count:
        rows = {index: index * granule.lines_per_scan for index in best}
        observed = range(min(rows.values()), max(rows.values()) + granule.lines_per_scan)
        granule = replace(granule, observed=observed, shape=(max(granule.shape[0], observed.stop), granule.shape[1]))
    for index in sorted(best):
        yield replace(best.pop(index).segment, granule=granule, first_row=rows[index])


def _joined_granule(frame: Frame, used: list[Granule]) -> Granule:
    scan = frame.scan_seconds
    outside = (
        span
        for part in frame.parts
        for span in ((part.scans[0], frame.first), (frame.last + scan, part.scans[-1] + scan))
        if span[1] - span[0] > scan / 2
    )
    return replace(
        used[0],
        start=frame.start,
        end=frame.end,
        sources=tuple(dict.fromkeys(name for granule in used for name in granule.sources)),
        chosen_from=tuple(dict.fromkeys(name for part in frame.parts for name in part.sources)),
        passed_on=tuple((float(start), float(end)) for start, end in outside),
    )


def _layout(granule: Granule) -> tuple[int, int]:
    return granule.lines_per_scan, granule.shape[1]


def _scans_in(segment: Segment) -> Iterator[Segment]:
    edges = range(segment.rows.start, segment.rows.stop + 1, segment.granule.lines_per_scan)
    return (segment.cut(first, stop) for first, stop in pairwise(edges))


def _weigh(part: PlannedGranule, scan: Segment) -> _Scan:
    place, sensor = scan.geolocation, scan.granule.sensor
    placed = np.abs(place.latitude) <= 90
    sunlit = placed & (place.solar_zenith >= 0) & (place.solar_zenith < LIMITS.sunlit_zenith)
    bands, found, due = sensor.choose(scan.bands), dict[Role, int](), 0
    for roles, wanted in ((THERMAL_ROLES, placed), (SOLAR_ROLES, sunlit)):
        for role in filter(sensor.names_for, roles):
            values = scan.bands[bands[role].name] if role in bands else np.float32(np.nan)
            found[role] = count_band_lines(np.where(wanted, values, np.nan))
            due += count_band_lines(np.where(wanted, np.float32(0), np.nan))
    total = sum(found.values())
    return _Scan((found.get(Role.WINDOW, 0), total), total == due and bool(placed.all()), part, scan)
