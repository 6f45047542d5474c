"""`nephostream train mask`: refit the mask to a station's own labels, and say what that gains."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...config.errors import NephostreamError
from ...config.settings import Settings
from ...monitoring.pulse import Pulse
from ...monitoring.report import Report, counted
from ...stages.compute.product import Extent, Product
from ...stages.mask.bayes import MaskCurves
from ...stages.mask.samples import TestResults
from ...stages.mask.training import Samples, probabilities, refit
from ...stream.pipeline.assembly.products import GranuleProducts
from ...stream.run import open_pipeline
from ...stream.sources.files import FileSource
from ...stream.storage import tables
from ...stream.storage.files import save_netcdf
from .references import Match, References, best_matches, joined
from .validate import swath_of

SAMPLES_A_SCENE = 300  # what a whole granule's labels count for: its pixels share their weather
MOST_PIXELS_A_SCENE = 50_000
MOST_FOLDS = 5


class _TestResultsCollector:
    """Keeps a granule's test results whole."""

    def __init__(self, extent: Extent, _: Settings) -> None:
        self._shape, self.fields = (extent.rows, extent.columns), list[np.ndarray]()

    def add(self, first_row: int, results: TestResults) -> None:
        self.fields = self.fields or [np.zeros((*self._shape, *field.shape[2:]), field.dtype) for field in results]
        for whole, field in zip(self.fields, results, strict=True):
            whole[first_row : first_row + len(field)] = field

    def result(self) -> TestResults:
        return TestResults._make(field.reshape(-1, *field.shape[2:]) for field in self.fields)


def train_mask(inputs: Sequence[Path], references: References, settings: Settings, output: Path, report: Report) -> str:
    """Refit the mask's curves and save them to `output`. Returns what to tell the user."""
    samples, days = _labelled_samples(inputs, references, settings, report)
    start = tables.load_mask_curves(settings.mask_table)
    curves = refit(start, samples)
    table = tables.mask_dataset(curves)
    table.attrs |= {"title": "Cloud mask curves", "sources": f"Refitted to {len(days)} of a station's labels."}
    save_netcdf(table, output)
    return "\n".join(_agreement_lines(start, curves, samples, days))


def _labelled_samples(
    inputs: Sequence[Path], references: References, settings: Settings, report: Report
) -> tuple[Samples, np.ndarray]:
    """The labelled samples among the inputs' pixels, and each sample's day."""
    matches: list[Match] = []
    parts: list[Samples] = []
    days = []

    def add(made: GranuleProducts) -> None:
        results = made.reducers["tests"].result()
        with report.catching():
            for match in references.match(swath_of(made)):
                usable = np.flatnonzero(~np.isnan(match.theirs.cloudy) & (results.region[match.pixels] > 0))
                by_pixel = bool((match.row < 0).any())
                usable = usable[:: len(usable) // MOST_PIXELS_A_SCENE + 1] if by_pixel else usable
                _, pixel, rows = np.unique(match.pixels[usable], return_inverse=True, return_counts=True)
                weight = (min(SAMPLES_A_SCENE / max(len(usable), 1), 1) if by_pixel else 1) / rows[pixel].astype(
                    np.float32
                )
                own = (field[match.pixels[usable]] for field in results)
                parts.append(Samples._make([*own, match.theirs.cloudy[usable] > 0, weight]))
                matches.append(match._replace(row=match.row[usable], misfit=match.misfit[usable]))
                days.append(np.full(len(usable), made.granule.start.toordinal()))

    with open_pipeline(settings, report.warn, Pulse()) as pipeline:
        pipeline.run_unwritten(
            FileSource(inputs, report), Product("tests", "", "", TestResults, reducer=_TestResultsCollector), add
        )
    if not sum(map(len, days)):
        raise NephostreamError("no pixel of the input has a label of clear or cloudy")
    chosen = best_matches(matches)
    samples = joined(parts, chosen)
    if samples.cloudy.all() or not samples.cloudy.any():
        raise NephostreamError(f"every label is {'cloudy' if samples.cloudy.any() else 'clear'}; both kinds are needed")
    return samples, np.concatenate(days)[chosen]


def _agreement_lines(start: MaskCurves, curves: MaskCurves, samples: Samples, days: np.ndarray) -> Iterator[str]:
    """Yield the lines that tell how well the mask agrees: before, after, and on days left out of the fit."""

    def right(by: MaskCurves, own: Samples) -> int:
        return int(np.sum((probabilities(by, own) >= 0.5) == own.cloudy))

    distinct, index = np.unique(days, return_inverse=True)
    yield f"Labels:    {len(days)} on {counted(len(distinct), 'day')}, worth {samples.weight.sum():.0f} samples"
    yield f"Before:    {right(start, samples) / len(days):.1%} agree"
    yield f"After:     {right(curves, samples) / len(days):.1%} agree, on the labels that were fitted"
    if len(distinct) > 1:
        folds = [index % MOST_FOLDS == fold for fold in range(min(len(distinct), MOST_FOLDS))]
        held_out = sum(right(refit(start, samples.where(~fold)), samples.where(fold)) for fold in folds)
        yield f"Left out:  {held_out / len(days):.1%} agree on days left out of the fit; judge by this"
    else:
        yield "Left out:  it takes labels of two days to tell whether other days gain"
