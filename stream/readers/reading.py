"""What a reader gives before it reads any pixel."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from ...config.errors import FileError
from ..segment import Segment, granule_key

Fail = Callable[[FileError], None]


@dataclass(frozen=True)
class PlannedGranule:
    path: Path | str
    platform: str
    start: datetime
    end: datetime
    read: Callable[[Fail], Generator[Segment]]  # reports what it can do without, and raises on what it cannot
    part_of_pass: bool = False  # then two with the same times are the same scans
    rank: tuple[int, str] = (0, "")  # among such copies, the highest is read

    @property
    def key(self) -> str:
        return granule_key(self.platform, self.start, None if self.part_of_pass else self.end)
