"""What a live source remembers of the granules and inputs that it is done with."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Any, Protocol, TypeVar

from ..output.existing import Earlier, reception_of_0_1, stamp_seconds
from ..output.replacement import scans_of
from ..pipeline.assembly.products import GranuleProducts
from ..pipeline.assembly.reception import Context, Reception
from ..pipeline.segment import Granule, granule_key

LONGEST_GRANULE = timedelta(seconds=400)  # of a pass; NASA's have six minutes


@dataclass(frozen=True)
class GranuleRecord:
    """What a granule's products rest on. They may since have been moved away."""

    lines: int = 0  # of its own
    lines_after: int = 0  # of context
    final: bool = True  # otherwise lines of its own or of its context were still to come
    failure: str = ""  # only release 0.1 noted failures here
    inputs: list[str] = field(default_factory=list)
    reception: dict[str, Any] = field(default_factory=dict)  # as JSON; release 0.1 did not note it
    checksum: int | None = None
    arrived: float = 0.0  # when the last of its data came, in seconds since 1970

    def __post_init__(self) -> None:
        """Raises ValueError if the reception is damaged."""
        if self.reception:
            Reception.from_json(self.reception)

    @classmethod
    def of(cls, made: GranuleProducts) -> "GranuleRecord":
        lines, final = len(made.granule.observed) - made.lost_lines, not (made.lost_lines or made.interrupted)
        return cls(lines, made.lines_after, final, "", [*made.granule.sources], made.reception.to_json(), made.checksum)

    def as_earlier(self, key: str, rival: GranuleProducts, arrived: float) -> Earlier:
        """The products that it stands for, to be set against a new reception, which `arrived` then.

        Of two that are as good but differ, the later to arrive wins, as it saw more of what had come.
        """
        if self.reception:
            checksum = self.checksum if arrived >= self.arrived else None
            return Earlier(key, Reception.from_json(self.reception), checksum=checksum)
        granule, start = rival.granule, stamp_seconds(key.split("_")[1][1:])
        end = start + self.lines / granule.lines_per_scan * (granule.scan_seconds or 0)
        reception = reception_of_0_1(self.inputs, (start, end), 1.0, scans_of(rival), rival.reception.on_climatology)
        return Earlier(key, reception if self.final else replace(reception, context=Context()))


@dataclass(frozen=True)
class InputRecord:
    """The record of files that belong together, once nothing more is to be done with them."""

    files: dict[str, list[int]] = field(default_factory=dict)  # by name: size, and times of modification and change
    failure: str = ""
    lacked: list[str] = field(default_factory=list)
    crashes: int = 0
    weighed: bool = False  # all its files were considered; release 0.1 noted late ones without reading them


@dataclass(frozen=True)
class AnnouncedFiles:
    """The inputs that posttroll has announced, kept so that a restart still finds them."""

    paths: list[str] = field(default_factory=list)


Record = TypeVar("Record", GranuleRecord, InputRecord, AnnouncedFiles)


class Records(Protocol):
    """Where records last over a restart: the service's ledger."""

    folder: Path

    def get(self, kind: type[Record], key: str) -> Record | None: ...

    def put(self, key: str, record: GranuleRecord | InputRecord | AnnouncedFiles) -> None: ...

    def prune(self, inputs_present: Iterable[str]) -> None: ...


def keys_around(granule: Granule) -> tuple[str, str]:
    """The least and the greatest key of a granule that could hold some of this one's scans."""
    if not granule.scan_seconds:
        return granule.key, granule.key
    platform = granule.sensor.platform
    return granule_key(platform, granule.start - LONGEST_GRANULE, None), granule_key(platform, granule.end, None)
