"""The service's state: what has become of each granule and each input, as one small JSON file apiece."""

import json
import os
import re
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TypeVar, get_origin, get_type_hints

from ...config.errors import FileError
from ...monitoring.logs import WarnOnce
from ..files import remove_abandoned, write_whole

STATE_FORMAT = 1
KEPT_SECONDS = 30 * 86400
_RECORD_NAME = re.compile(r"(granule|input)\.\w+\.json")


@dataclass(frozen=True)
class GranuleRecord:
    lines: int = 0  # of its own, that its products rest on
    lines_after: int = 0  # of context
    final: bool = True  # otherwise it is made again if more lines come
    failure: str = ""
    inputs: list[str] = field(default_factory=list)

    @property
    def extent(self) -> tuple[int, int]:
        return self.lines, self.lines_after


@dataclass(frozen=True)
class InputRecord:
    """Of files that belong together, once nothing more is to be done with them."""

    files: dict[str, list[int]] = field(default_factory=dict)  # by name: size, and times of modification and change
    failure: str = ""
    lacked: list[str] = field(default_factory=list)
    crashes: int = 0


@dataclass(frozen=True)
class AnnouncedFiles:
    paths: list[str] = field(default_factory=list)


_PREFIXES: dict[type, str] = {GranuleRecord: "granule", InputRecord: "input", AnnouncedFiles: "announced"}
_Record = TypeVar("_Record", GranuleRecord, InputRecord, AnnouncedFiles)


class Ledger:
    """Separate files need no lock, so several services can share the folder, even over NFS."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._warn = folder, WarnOnce()

    def get(self, kind: type[_Record], key: str) -> _Record | None:
        """A damaged record counts as none, since doing a granule again is harmless."""
        path = self._path(kind, key)
        try:
            stored = json.loads(path.read_bytes())
            if (version := stored.pop("format_version")) > STATE_FORMAT:
                raise FileError(path, f"has state format {version}; this release reads {STATE_FORMAT}")
            record = kind(**stored)
            for name, hint in get_type_hints(kind).items():
                if not isinstance(getattr(record, name), get_origin(hint) or hint):
                    raise TypeError(f"{name} has the wrong type")
            return record
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
            self._warn(f"{path}: cannot be read, and is passed over ({error})")
            return None

    def put(self, key: str, record: GranuleRecord | InputRecord | AnnouncedFiles) -> None:
        write_whole(
            self._path(type(record), key), json.dumps({"format_version": STATE_FORMAT, **asdict(record)}).encode()
        )

    def prune(self, inputs_present: Iterable[str]) -> None:
        """An input's record outlives the input by a month, in case its folder is only unmounted."""
        for key in inputs_present:
            with suppress(OSError):
                os.utime(self._path(InputRecord, key))
        remove_abandoned(self.folder)
        for path in self.folder.glob("*.json"):
            with suppress(OSError):
                if _RECORD_NAME.fullmatch(path.name) and time.time() - path.stat().st_mtime > KEPT_SECONDS:
                    path.unlink()

    def _path(self, kind: type, key: str) -> Path:
        return self.folder / f"{_PREFIXES[kind]}.{key}.json"
