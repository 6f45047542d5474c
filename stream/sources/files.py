"""The source for `process`: files, folders, and scenes of xarray and satpy, recognised and put in time order."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from ...config.errors import FileError
from ...config.wanted import USUAL, Wanted
from ...monitoring.report import Report
from ..pipeline.segment import EndOfPass, Segment
from ..readers import scene
from ..readers.input_sets import InputSet, sort_files
from ..readers.overlap import Frame, share_out
from ..readers.reading import Fail, PassedOverError, PlannedGranule, Unused, unexpected_as_file_error
from ..readers.recognise import NEEDED, UNKNOWN_NAME, is_beside_input
from ..readers.through_satpy.planning import is_satpy_scene, plan_satpy_scene
from ..storage.netcdf import as_file_error
from .context import ContextFilter, narrowed
from .listing import UnreadableError, by_cause, files_of
from .neighbours import context_after, context_before, lines_around
from .selection import MADE_ALREADY, OUTSIDE_SPAN, Selection

if TYPE_CHECKING:
    import satpy
    import xarray as xr


class FileSource:
    """Yields the segments of the granules selected, with their context. All else goes to the report."""

    def __init__(
        self,
        inputs: Sequence[Path | xr.Dataset | satpy.Scene],
        report: Report,
        wanted: Wanted = USUAL,
        selection: Selection | None = None,
        sets: Sequence[InputSet] = (),
    ) -> None:
        """`sets` are further inputs, which have been found and sorted already."""
        self._report, self._asked, self._selection = report, wanted, selection or Selection()
        self._planned: list[PlannedGranule] = []
        self._passed_over: dict[Path | str, PassedOverError] = {}
        found: dict[Path, list[Path]] = {}  # by what was given
        for number, given in enumerate(inputs, 1):
            with report.catching():
                if is_satpy_scene(given):
                    self._planned.append(plan_satpy_scene(f"scene {number}", given, wanted))
                elif not isinstance(given, Path):
                    self._planned.append(scene.plan_scene_dataset(f"scene {number}", given, wanted))
                else:
                    with as_file_error(given, "cannot be read"):
                        found[given] = list(files_of(given, self._selection.recursive, wanted, self._note_unlisted))
        self._plan(found)
        for each in sets:
            self._plan_set(each)
        self._frames = share_out(planned for planned in self._planned if planned.scan_seconds)
        scenes = sorted((planned for planned in self._planned if not planned.scan_seconds), key=lambda p: p.key)
        self._rivals = {key: list(same) for key, same in groupby(scenes, lambda planned: planned.key)}
        self._passes = self._frames.copy()
        self._frames += [Frame.alone(same[0]) for same in self._rivals.values()]
        self._frames.sort(key=lambda frame: frame.key)
        self._wanted = self._choose()
        self._unwritten = {part for frame in self._passes if frame not in self._wanted for part in frame.parts}
        if not (
            self._frames or sets or report.errors or report.skipped or self._selection.start or self._selection.end
        ):
            first = inputs[0] if inputs and isinstance(inputs[0], Path) else "input"
            unknown = PassedOverError(first, f"is not a file that nephostream uses; {NEEDED}")
            report.fail(self._passed_over.pop(first, unknown))
        self._name_passed_over()

    def __len__(self) -> int:
        return len(self._wanted)

    def __iter__(self) -> Iterator[Segment | EndOfPass]:
        needed = self._wanted.copy()
        for index, frame in enumerate(self._passes):
            if frame in self._wanted:
                needed.update(context_before(self._passes, index), context_after(self._passes, index))
        for platform, frames in groupby(filter(needed.__contains__, self._frames), lambda frame: frame.platform):
            yield from narrowed(self._with_context(platform, frames))
        self._name_passed_over()

    @property
    def spans(self) -> list[tuple[datetime, datetime]]:
        """The start and end of each granule selected."""
        return sorted((frame.start, frame.end) for frame in self._wanted)

    @property
    def first_start(self) -> datetime | None:
        """That of the granule selected which is yielded first."""
        return next((frame.start for frame in self._frames if frame in self._wanted), None)

    def only(self, keys: Collection[str]) -> FileSource:
        """The same source, for these granules alone."""
        fewer = copy(self)
        fewer._wanted = {frame for frame in self._wanted if frame.key in keys}
        return fewer

    def _with_context(self, platform: str, frames: Iterable[Frame]) -> Iterator[Segment | EndOfPass]:
        context = ContextFilter(EndOfPass(platform))
        for frame in frames:
            for segment in self._read(frame):
                yield from context.add(segment)
        yield from context.end()

    def _read(self, frame: Frame) -> Iterator[Segment]:
        if frame not in self._wanted:
            for segment in frame.read(self._fail_as_context):
                yield replace(segment, granule=replace(segment.granule, context_only=True))
        elif frame.scan_seconds:
            alone = not self._unwritten.isdisjoint(frame.parts)  # then the scans that it passes on get no products
            for segment in frame.read(partial(self._fail, frame.key)):
                yield replace(segment, granule=replace(segment.granule, passed_on=())) if alone else segment
        else:
            done = None
            for planned in self._rivals[frame.key]:
                if done:
                    cause = f"has the platform and times of {done.path}, and would replace its products"
                    self._report.fail(FileError(planned.path, cause))
                    continue
                for segment in Frame.alone(planned).read(partial(self._fail, frame.key)):
                    done = planned
                    yield segment

    def _fail(self, key: str | None, error: FileError) -> None:
        if isinstance(error, PassedOverError):
            self._passed_over[error.path] = error
        else:
            self._report.fail(error, key)

    def _fail_as_context(self, error: FileError) -> None:
        if not isinstance(error, PassedOverError):
            self._report.warn(f"{error}; its granule was wanted only as context for a neighbour")

    def _choose(self) -> set[Frame]:
        """The frames selected. Those that share a reception are made again together, as their borders may move."""
        context = {frame: lines_around(self._passes, index) for index, frame in enumerate(self._passes)}
        reasons = {}
        for frame in self._frames:
            with self._report.catching(frame.key):
                reasons[frame] = self._selection.reason_to_skip(frame, context.get(frame, (0, 0)))
        for frames in (self._passes, self._passes[::-1]):
            for one, other in pairwise(frames):
                if (reasons.get(one), reasons.get(other)) == ("", MADE_ALREADY) and {*one.parts} & {*other.parts}:
                    reasons[other] = ""
        self._report.skipped.update(filter(None, reasons.values()))
        return {frame for frame, reason in reasons.items() if not reason}

    def _note_unlisted(self, error: PassedOverError) -> None:
        self._report.fail(error) if isinstance(error, UnreadableError) else self._fail(None, error)

    def _plan(self, found: dict[Path, list[Path]]) -> None:
        """Plan every input. What was given is an error if nothing in it can be used."""
        real_folders = {folder: folder.resolve() for paths in found.values() for folder in {p.parent for p in paths}}
        once = {real_folders[path.parent] / path.name: path for paths in reversed(found.values()) for path in paths}
        sets, others = sort_files(once.values(), found, self._asked)
        self._passed_over |= {error.path: error for error in others}
        for inputs in sets:
            self._plan_set(inputs)
        for given, paths in found.items():
            refusals = [self._passed_over.get(once[real_folders[path.parent] / path.name]) for path in paths]
            if not all(refusal and refusal.reason is not Unused.DUPLICATE for refusal in refusals):
                continue
            if paths != [given]:
                self._refuse_folder(given)
            elif not is_beside_input(given) and (refusal := self._passed_over.pop(given, None)):
                self._report.fail(refusal)

    def _plan_set(self, inputs: InputSet) -> None:
        if not self._selection.comes_near(inputs.span):
            self._report.skipped[OUTSIDE_SPAN] += inputs.granule_count
            return
        start = inputs.span[0] if inputs.span else -float("inf")
        key = inputs.key if inputs.span else None
        fail: Fail = partial(self._fail, key) if self._selection.reaches(start, inputs.last_start) else lambda _: None
        try:
            with unexpected_as_file_error(min(inputs.paths)):
                self._planned += inputs.plan(fail, self._asked)
        except FileError as error:
            fail(error)

    def _refuse_folder(self, folder: Path) -> None:
        inside = [error for path, error in self._passed_over.items() if Path(path).is_relative_to(folder)]
        if telling := sorted(
            (error for error in inside if error.cause != UNKNOWN_NAME), key=lambda e: e.reason is not Unused.UNUSABLE
        ):
            self._report.fail(self._passed_over.pop(telling[0].path))
        else:
            self._report.fail(FileError(folder, f"holds no input; {NEEDED}"))

    def _name_passed_over(self) -> None:
        for reason, line in by_cause(self._passed_over.values()):
            self._report.warn(line) if reason is Unused.UNUSABLE else self._report.pass_over(line)
        self._passed_over = {}
