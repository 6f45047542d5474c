"""The source for `process`: files, folders and xarray scenes, recognised and put in time order."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path

import xarray as xr

from ..config.errors import FileError
from ..monitoring.report import Report
from .netcdf import blaming, open_netcdf
from .readers import scene, sdr_names, vgac
from .readers.reading import PlannedGranule
from .readers.sdr import plan_sdr
from .segment import EndOfPass, Segment

Input = Path | xr.Dataset

_NEEDED = "VIIRS M-band SDR (level 1B), a scene file or VGAC is needed"
_NETCDF_SUFFIXES = (".nc", ".nc4", ".netcdf", ".cdf")
_OTHER_LEVELS = {
    r"(JRR|NEPHO)-.*": "a level 2 product",
    r"V(NP|J\d)01\..*|VL1A_.*": "NASA level 1A",
    r"V(NP|J\d)0[23](MOD|IMG|DNB).*|V(L1B|GEO)[MID]_.*": "NASA L1B, which is not read",
    r".*\.(PDS|pds|CADU|cadu)": "raw packets (level 0)",
}


class _ForeignFile(FileError):
    """An error only if the user named the file, or its folder holds nothing better."""


class FileSource:
    """What cannot be read goes to the report, and the rest is yielded."""

    def __init__(self, inputs: Sequence[Input], report: Report) -> None:
        self._report = report
        self._planned: list[PlannedGranule] = []
        self._sdr: list[sdr_names.SdrName] = []
        self._seen: set[Path] = set()
        for number, given in enumerate(inputs, 1):
            with self._reporting():
                if isinstance(given, xr.Dataset):
                    self._planned.append(scene.plan_scene_dataset(f"scene {number}", given))
                else:
                    with blaming(given, "cannot be read"):
                        self._add_folder(given) if given.is_dir() else self._add_named(given)
        for files in sdr_names.group(self._sdr):
            with self._reporting():
                self._planned += plan_sdr(files, report.fail)
        if not self._planned and not report.errors:
            report.fail(FileError(inputs[0] if inputs else "input", f"is not a file that nephostream uses; {_NEEDED}"))  # type: ignore[arg-type]
        self._planned.sort(key=lambda granule: granule.rank, reverse=True)
        self._planned.sort(key=_identity)
        self._copies = [list(copies) for _, copies in groupby(self._planned, _identity)]

    def __len__(self) -> int:
        return len(self._copies)

    def __iter__(self) -> Iterator[Segment | EndOfPass]:
        for platform, granules in groupby(self._copies, lambda copies: copies[0].platform):
            for copies in granules:
                yield from self._read_one_of(copies)
            yield EndOfPass(platform)

    def _read_one_of(self, copies: list[PlannedGranule]) -> Iterator[Segment]:
        done = None
        for granule in copies:
            with self._reporting():
                if done is None:
                    yield from granule.read()
                    done = granule
                elif not (granule.part_of_pass and done.part_of_pass):
                    raise FileError(
                        granule.path, f"has the platform and times of {done.path}, and would replace its products"
                    )

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except FileError as error:
            self._report.fail(error)

    def _add_folder(self, folder: Path) -> None:
        useful, refusals = False, []
        for path in sorted(folder.iterdir()):
            if path.name.startswith(".") or not (path.is_file() or (path.is_symlink() and not path.exists())):
                continue
            try:
                useful |= self._add_file(path, named=False)
            except _ForeignFile as error:
                refusals.append(error)
            except FileError as error:
                useful = True
                self._report.fail(error)
        if not useful:
            raise (
                refusals[0]
                if refusals
                else FileError(folder, f"holds no input (subfolders are not searched); {_NEEDED}")
            )

    def _add_named(self, path: Path) -> None:
        if not path.is_file():
            raise FileError(path, "is not a regular file" if path.exists() else "no such file or folder")
        self._add_file(path, named=True)

    def _add_file(self, path: Path, named: bool) -> bool:
        """Whether it is an input. Other JPSS products are passed over even if named, as by a shell's *.h5."""
        if name := sdr_names.parse_name(path):
            if name.is_raw:
                raise _ForeignFile(path, f"is a raw data record (RDR, level 0); {_NEEDED}")
            if name.is_used and self._is_new(path):
                self._sdr.append(name)
            return name.is_used
        for pattern, level in _OTHER_LEVELS.items():
            if re.fullmatch(pattern, path.name):
                raise _ForeignFile(path, f"is {level}; {_NEEDED}")
        if path.suffix.lower() not in _NETCDF_SUFFIXES and not (named and _may_be_netcdf(path)):
            if named:
                raise FileError(path, f"is not a known format; {_NEEDED}")
            return False
        with open_netcdf(path) as header:
            if not (vgac.is_vgac(path) or scene.looks_like_scene(header)):
                hint = "an SDR file must keep its standard name" if path.suffix == ".h5" else _NEEDED
                raise _ForeignFile(path, f"is not a scene file; {hint}")
            if self._is_new(path):
                self._planned.append((vgac.plan_vgac if vgac.is_vgac(path) else scene.plan_scene_file)(path, header))
        return True

    def _is_new(self, path: Path) -> bool:
        known = len(self._seen)
        self._seen.add(path.parent.resolve() / path.name)
        return len(self._seen) > known


def _identity(granule: PlannedGranule) -> tuple[str, int, int]:
    """As product file names have it: to a tenth of a second."""
    start, end = (int(time.timestamp()) * 10 + time.microsecond // 100_000 for time in (granule.start, granule.end))
    return granule.platform, start, end


def _may_be_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix == ".h5" or file.read(4).startswith((b"\x89HDF", b"CDF"))
