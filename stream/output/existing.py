"""The products that are in the output folder already, and what each rests on."""

import json
import os
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from ...config.errors import FileError
from ..pipeline.assembly.reception import Reception
from ..pipeline.blocks import CLIMATOLOGY
from ..pipeline.segment import Span, granule_key, time_stamp
from ..pipeline.sequencer import LONGEST_PASS_SECONDS
from ..storage.netcdf import open_raw_netcdf
from .layout import RECEPTION_ATTRIBUTE, VERSION_PREFIX

PRODUCT_NAME = re.compile(
    rf"(?P<prefix>(?:JRR|NEPHO)-[A-Za-z]+)_{VERSION_PREFIX}[\d.]+_(?P<platform>[a-z0-9]{{3}})"
    r"_s(?P<start>\d{15})_e(?P<end>\d{15})_c\d+\.nc",
    re.ASCII,
)
_NAMED_TO = 0.1  # s


class Scans(NamedTuple):
    """The granule that earlier products are sought for."""

    platform: str
    start: datetime
    end: datetime
    scan_seconds: float | None  # None: it stands alone
    scanned: Span | None = None  # from its first scan to the end of its last, if known

    @property
    def key(self) -> str:
        return granule_key(self.platform, self.start, None if self.scan_seconds else self.end)


class Earlier(NamedTuple):
    """A product file, or the service's record of all a granule's products, which may since have been moved away."""

    key: str
    reception: Reception
    path: Path | None = None
    prefix: str = ""
    left_out: tuple[str, ...] = ()
    checksum: int | None = None
    flawed: bool = False  # its input lacked something


class ExistingProducts:
    """A folder's nephostream products, of any release, as they were when it was listed."""

    def __init__(self, folder: Path, known: Iterable[str] | None = None) -> None:
        """The names that are `known` stand in for a listing, which is slow in a folder of millions of files."""
        self._folder, self._names = folder, list[tuple[str, str, str, str, str]]()
        with suppress(OSError):
            names = os.listdir(folder) if known is None else known  # noqa: PTH208 - it is faster
            matches = filter(None, map(PRODUCT_NAME.fullmatch, names))
            self._names = sorted((m["platform"], m["start"], m["end"], m["prefix"], m[0]) for m in matches)

    def has_key(self, key: str) -> bool:
        platform, _, times = key.partition("_s")
        start, _, end = times.partition("_e")
        return any(end in ("", name[2]) for name in self._starting(platform, start, start))

    def of(self, sought: Scans) -> Iterator[Earlier]:
        """The files that have its key or, by their names, some of its time."""
        start, end = time_stamp(sought.start), time_stamp(sought.end)
        if not sought.scan_seconds:
            names = [name for name in self._starting(sought.platform, start, start) if name[2] == end]
        else:
            margin = timedelta(seconds=sought.scan_seconds / 2)
            first, last = time_stamp(sought.start + margin), time_stamp(sought.end - margin)
            around = self._starting(
                sought.platform, time_stamp(sought.start - timedelta(0, LONGEST_PASS_SECONDS)), last
            )
            names = [name for name in around if name[2] > first or name[1] == start]
        for platform, begins, ends, prefix, name in names:
            key = f"{platform}_s{begins}" if sought.scan_seconds else sought.key
            with suppress(ValueError):  # a name with no real time in it is not ours
                yield _read(self._folder / name, prefix, key, (stamp_seconds(begins), stamp_seconds(ends)), sought)

    def _starting(self, platform: str, first: str, last: str) -> list[tuple[str, str, str, str, str]]:
        return self._names[
            bisect_left(self._names, (platform, first)) : bisect_left(self._names, (platform, last + "~"))
        ]


def stamp_seconds(stamp: str) -> float:
    """The inverse of `time_stamp`, in seconds since 1970. Raises ValueError."""
    return datetime.strptime(stamp, "%Y%m%d%H%M%S%f").replace(tzinfo=UTC).timestamp()


def reception_of_0_1(
    inputs: Sequence[str], named: Span, valid_share: float, sought: Scans, climatology: bool
) -> Reception:
    """What can be told of a granule that release 0.1 made, from the span in its name and its valid share."""
    scan, (start, end) = sought.scan_seconds or 0.0, named
    if not (scan and valid_share > 0):
        return Reception(tuple(inputs), on_climatology=climatology)
    if sought.scanned:  # the times that a file declares may lie a little outside its scans'
        if abs(sought.start.timestamp() - start) <= _NAMED_TO:
            start = max(start, min(sought.scanned[0], start + 2 * scan))
        if abs(sought.end.timestamp() - end) <= _NAMED_TO:
            end = min(end, max(sought.scanned[1], end - 2 * scan))
    return Reception(tuple(inputs), ((start, end),), scan, None, (1 - valid_share) * (end - start), climatology)


def _read(path: Path, prefix: str, key: str, named: Span, sought: Scans) -> Earlier:
    """A file that cannot be read rests on nothing, so any product of its granule replaces it."""
    try:
        with open_raw_netcdf(path) as file:
            causes = (attributes := file.__dict__)["degraded"].split("; ")
            flawed = any(cause != "nothing" and CLIMATOLOGY not in cause for cause in causes)
            if RECEPTION_ATTRIBUTE in attributes:
                inputs = attributes["input_files"].split(", ")
                stored = json.loads(attributes[RECEPTION_ATTRIBUTE])
                reception = Reception.from_json(stored | {"inputs": inputs})
                return Earlier(key, reception, path, prefix, tuple(stored["left_out"]), None, flawed)
            light = attributes["day_night_data_flag"]
            left_out = {"night": ("dcomp", "solar-mask"), "day": ("ncomp",)}.get(light, ("dcomp", "solar-mask"))
            share, climatology = float(attributes["valid_fraction"]), CLIMATOLOGY in attributes["nwp_source"]
            inputs = attributes["input_files"].split(", ") if share > 0 else []
            reception = reception_of_0_1(inputs, named, share, sought, climatology)
            return Earlier(key, reception, path, prefix, left_out, None, flawed)
    except FileError:
        return Earlier(key, Reception(on_climatology=True), path, prefix)
