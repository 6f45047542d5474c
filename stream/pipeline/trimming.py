"""Cut a granule down to the scans that no other granule's products hold."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from .assembly.products import GranuleProducts
from .assembly.reception import lines_that_came
from .segment import EndOfPass, Granule, Segment, Span


@dataclass(frozen=True)
class Trim:
    """Which rows of a granule are to get products. Rows before and after those still serve as context."""

    kept: NDArray[np.bool_]  # by row
    start: datetime
    end: datetime
    came: NDArray[np.bool_]  # the rows that the granule had when this was decided

    @classmethod
    def to(cls, spans: Sequence[Span], made: GranuleProducts, taken: Collection[str]) -> "Trim":
        """Keep the rows whose scans lie in the spans. Its key is none of those `taken`."""
        granule = made.granule
        middles = made.line_times + (granule.scan_seconds or 0) / 2
        kept = np.any([(start < middles) & (middles < end) for start, end in spans], 0)
        start, end = (datetime.fromtimestamp(seconds, UTC) for seconds in (spans[0][0], spans[-1][1]))
        while replace(granule, start=start).key in taken:
            start += timedelta(seconds=0.1)
        return cls(kept, start, end, made.lines_came)

    def apply(self, segment: Segment) -> Iterator[Segment]:
        whole, rows = segment.granule, np.flatnonzero(self.kept).tolist()
        own = range(rows[0], rows[-1] + 1)
        parts = (
            replace(whole, observed=range(whole.observed.start, own.start), context_only=True),
            replace(whole, observed=own, start=self.start, end=self.end, cut_from=whole),
            replace(whole, observed=range(own.stop, whole.observed.stop), context_only=True),
        )
        for part in parts:
            wanted = np.isin(segment.rows, part.observed if part.context_only else rows)
            edges = np.flatnonzero(np.diff(wanted, prepend=False, append=False)) + segment.first_row
            for first, stop in edges.reshape(-1, 2).tolist():
                yield replace(segment.cut(first, stop), granule=part)


class Trims:
    """The trims that are to be made when their granules come again."""

    def __init__(self) -> None:
        self._by_granule: dict[object, Trim] = {}
        self._under_way: dict[Granule, Trim] = {}  # a granule may be written before its last rows have gone by

    def add(self, granule: Granule, trim: Trim) -> None:
        self._by_granule[_identity(granule)] = trim

    def discard(self, granule: Granule) -> None:
        self._by_granule.pop(_identity(granule), None)

    def drop_if_outgrown(self, item: Segment | EndOfPass) -> bool:
        """Drop a trim whose granule now brings lines that it lacked, since it may replace the others after all."""
        if not isinstance(item, Segment) or not (trim := self._by_granule.get(_identity(item.granule))):
            return False
        if outgrown := bool((lines_that_came(item.flags) & ~trim.came[item.rows.start : item.rows.stop]).any()):
            self.discard(item.granule)
        return outgrown

    def apply(self, item: Segment | EndOfPass) -> Iterator[Segment | EndOfPass]:
        if not isinstance(item, Segment) or (granule := item.granule).context_only:
            return iter([item])
        if not (trim := self._under_way.pop(granule, None) or self._by_granule.get(_identity(granule))):
            return iter([item])
        if item.rows.stop < granule.observed.stop:
            self._under_way[granule] = trim
        return trim.apply(item)


def _identity(granule: Granule) -> object:
    return granule.key, granule.sources, granule.observed, granule.shape
