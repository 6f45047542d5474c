"""What a reader gives before it reads any pixel, and the checks that all readers make."""

from collections.abc import Callable, Collection, Generator, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...config.errors import FileError, NephostreamError
from ...config.memory import TOO_LITTLE_MEMORY, is_out_of_memory
from ...config.parsers import in_utc
from ...config.sensors import Role, Sensor
from ...config.wanted import Wanted
from ...stages.compute.kernel import Floats
from ..pipeline.assembly.reception import Origin
from ..pipeline.segment import MOST_COLUMNS, MOST_PIXELS, Segment, granule_key
from ..storage.packed import plain

Fail = Callable[[FileError], None]


@dataclass(frozen=True, eq=False)
class PlannedGranule:
    """One reception of a granule, known from its header, with the functions that read it."""

    files: tuple[Path, ...]  # those that it reads unless they fail; errors of the whole are charged to the first
    platform: str
    start: datetime
    end: datetime
    read: Callable[[Fail], Generator[Segment]]  # reports what it can do without, and raises on what it cannot
    positions: Callable[[], Iterable[tuple[Floats, Floats]]]  # latitudes and longitudes, without reading a band
    # Only for a granule of a pass:
    scans: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))  # their times, in order
    scan_seconds: float = 0.0
    lines_per_scan: int = 1
    most_scans: int = 0  # that a granule of its format has
    in_aggregate: bool = False  # its files hold other granules too

    @property
    def path(self) -> Path:
        return self.files[0]

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(plain(path).name for path in self.files)

    @property
    def key(self) -> str:
        return granule_key(self.platform, self.start, None if self.scan_seconds else self.end)

    @cached_property
    def rank(self) -> tuple[int, Origin, str]:
        """Of two receptions of the same scans, the higher is read first. The paths only break a tie."""
        return len(self.scans), Origin.of(self.sources), str(self.files)


class Unused(Enum):
    """Why a file is passed over."""

    OTHER_KIND = "other_kind"  # stations ordinarily keep such files beside their input
    UNUSABLE = "unusable"  # a user could expect it to be used
    DUPLICATE = "duplicate"


class PassedOverError(FileError):
    """A file that is not used, though it may be sound."""

    def __init__(self, path: Path | str, cause: str, reason: Unused = Unused.UNUSABLE) -> None:
        super().__init__(path, cause)
        self.reason = reason


def check_size(origin: Path | str, rows: int, columns: int) -> None:
    """Raise FileError if a granule has no pixels, or is past the limits."""
    if not (0 < rows * columns <= MOST_PIXELS and columns <= MOST_COLUMNS):
        raise FileError(
            origin,
            f"declares {rows} x {columns} pixels; the limits are 1 to {MOST_PIXELS} pixels and {MOST_COLUMNS} columns",
        )


def check_window(origin: Path | str, sensor: Sensor, present: Collection[Hashable], wanted: Wanted) -> None:
    """Raise FileError unless there is an 11 um band, or the run can do without.

    Without the 11 um band only the solar mask can be made, and that needs red or near infrared.
    """
    window = sensor.names_for(Role.WINDOW)
    if any(name in present for name in window):
        return
    if wanted.window:
        raise FileError(
            origin,
            f"has no 11 um band ({' or '.join(window) or 'none'}); only --products solar-mask does without",
        )
    if not any(name in present for name in sensor.names_for(Role.RED) + sensor.names_for(Role.NEAR_INFRARED)):
        raise FileError(origin, "has no band at 11, 0.65 or 0.86 um")


def parse_moment(origin: Path | str, name: str, value: object) -> datetime:
    """Parse an attribute's ISO 8601 time into UTC, or raise FileError."""
    try:
        moment = datetime.fromisoformat(str(value).strip().removesuffix(" UTC"))
    except ValueError as error:
        raise FileError(origin, f"{name} is {value!r}, not an ISO 8601 time") from error
    try:
        return in_utc(moment)
    except ValueError as error:
        raise FileError(origin, f"{name} is {value!r}, which cannot be right") from error


class SetupError(FileError):
    """A sound file that only other settings, another install or more memory would read."""


@contextmanager
def unexpected_as_file_error(origin: Path | str) -> Iterator[None]:
    """Turn any unexpected exception into a FileError.

    A fault that no check foresaw must cost only this input, not the run.
    """
    try:
        yield
    except NephostreamError:
        raise
    except Exception as error:
        if is_out_of_memory(error):
            raise SetupError(origin, f"was not read: {TOO_LITTLE_MEMORY}") from error
        raise FileError(origin, f"cannot be read ({error!r})") from error
