"""The work that is sent to workers: survey inputs, sample them for classes, and make their products."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ...config.errors import FileError
from ...config.settings import Settings
from ...config.wanted import Wanted
from ...monitoring.pulse import Pulse
from ...monitoring.report import Report
from ...stages.catalogue import PRODUCTS
from ...stages.classes.classify import ClassTable
from ...stages.classes.learning import Sample
from ..output.existing import ExistingProducts
from ..output.layout import to_dataset
from ..pipeline.assembly.products import GranuleProducts
from ..pipeline.learning import sample_from
from ..readers.input_sets import InputSet
from ..readers.overlap import Frame
from ..readers.reading import PassedOverError, PlannedGranule, unexpected_as_file_error
from ..run import open_pipeline, run, write_failures
from ..sources.files import FileSource
from ..sources.selection import Selection
from .archive import PackedSet
from .link import Link
from .runs import Extent

if TYPE_CHECKING:
    import xarray as xr

_ANOTHER_RUNS = "another run's"
_INTO_GRANULE = 2.0  # s from the start in its name, which is past its first scan


class Order(NamedTuple):
    """One run of granules, and all that a worker must know to make them."""

    own: Sequence[PackedSet]
    context: Sequence[PackedSet]
    settings: Settings
    selection: Selection
    skipping: set[str] | None = None  # if granules that have products are skipped: the names of those near
    known: set[str] | None = None  # if the output folder is too large to be listed: the same
    classes: ClassTable | None = None
    datasets: bool = False  # whether they are sent back


class Outcome(NamedTuple):
    report: Report
    datasets: list[xr.Dataset]


@dataclass(frozen=True)
class _OwnSelection(Selection):
    """The user's selection, among the granules whose best input is one of these files."""

    own: frozenset[Path] = frozenset()

    def reason_to_skip(self, frame: Frame, context: tuple[int, int]) -> str:
        return super().reason_to_skip(frame, context) if frame.parts[0].path in self.own else _ANOTHER_RUNS


def survey(sets: Sequence[PackedSet], wanted: Wanted, selection: Selection, link: Link) -> list[Extent]:
    """Read the sets' headers. Their faults are left for the run that has them to report."""
    link.require(path for packed in sets for path in packed.paths)
    return [_extent(packed.unpack(wanted), wanted, selection) for packed in link.heeding(sets)]


def _extent(sets: list[InputSet], wanted: Wanted, selection: Selection) -> Extent:
    planned, errors = list[PlannedGranule](), list[FileError]()
    for inputs in sets:
        try:
            with unexpected_as_file_error(inputs.paths[0]):
                planned += inputs.plan(errors.append, wanted)
        except FileError as error:
            errors.append(error)
    if not planned and sets and sets[0].span:  # its errors belong in the status of any granule of its time
        return Extent(sets[0].platform, about := sets[0].span[0] + _INTO_GRANULE, about)
    if not planned:
        return Extent(foreign=all(isinstance(error, PassedOverError) for error in errors))
    times = [time for each in planned for time in (each.scans.tolist() or [each.start.timestamp()])]
    return Extent(
        planned[0].platform,
        min(times),
        max(times),
        planned[0].scan_seconds,
        max(len(each.scans) * each.lines_per_scan for each in planned),
        sum(selection.reaches(start, start) for start in {each.start.timestamp() for each in planned}),
    )


def sample(order: Order, link: Link) -> Sample:
    """Sample a run's pixels. Its faults are reported when it is made."""
    source, settings = _open(order, Report(), link)
    with open_pipeline(settings, lambda _: None, Pulse()) as pipeline:
        return sample_from(link.heeding(source), pipeline)


def make(order: Order, link: Link) -> Outcome:
    """Make a run's products, as `process` would."""
    outcome = Outcome(report := Report(), [])
    source, settings = _open(order, report, link)

    def keep(made: GranuleProducts) -> None:
        if order.datasets:
            outcome.datasets.append(to_dataset(made, datetime.now(UTC)))

    if len(source):
        run(source, settings, report, keep, link.advance, classes=order.classes, known=order.known)
    else:
        write_failures(report, settings.output)
    return outcome


def _open(order: Order, report: Report, link: Link) -> tuple[FileSource, Settings]:
    """The source of a run, and its settings on this worker."""
    settings = replace(order.settings, threads=order.settings.threads or link.grant.threads)
    link.require(path for packed in (*order.own, *order.context) for path in packed.paths)
    own = frozenset(path for packed in order.own for path in packed.paths)
    selection = _OwnSelection(**vars(order.selection), own=own)
    if settings.output and order.skipping is not None:
        products = [PRODUCTS[name] for name in settings.products]
        selection = replace(selection, existing=ExistingProducts(settings.output, order.skipping), products=products)
    sets = [inputs for packed in (*order.own, *order.context) for inputs in packed.unpack(settings.wanted)]
    source = FileSource([], report, settings.wanted, selection, sets)
    del report.skipped[_ANOTHER_RUNS]
    for key in {packed.key for packed in order.context} - {packed.key for packed in order.own}:
        report.errors_by_granule.pop(key, None)  # its status is for its own run to write
    return source, settings
