"""`nephostream validate`: match, score, and write the table and the plots."""

import csv
import io
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from ...config.errors import NephostreamError
from ...config.settings import Settings
from ...monitoring.report import Report
from ...monitoring.summary import QUICKLOOK_FOLDER, STATUS_FOLDER
from ...stages.simulator.geometry import sun_position
from ...stream.output.layout import to_dataset
from ...stream.output.quicklooks import save_picture
from ...stream.pipeline.assembly.products import GranuleProducts
from ...stream.pipeline.segment import time_stamp
from ...stream.readers.recognise import has_product_name
from ...stream.run import run
from ...stream.sources.files import FileSource
from ...stream.storage.files import write_whole
from .charts import CHART_NAMES, charts
from .pairs import Pairs, Places, places_of
from .product_files import Swath, add_findings, group_products
from .references import Match, Reach, References, best_matches, files_among, joined
from .schemes.scheme import Findings, Known, Sample
from .scores import Score, markdown, score, table_rows


def open_references(inputs: Sequence[Path], named: Sequence[Path], reach: Reach, report: Report) -> References:
    """Open the `named` references or, with none, the inputs' own. Raises NephostreamError if none is found."""
    if not (references := References(named or inputs, reach, report, bool(named))):
        if report.errors:
            raise NephostreamError("no reference could be read")
        raise NephostreamError(
            "no reference: give --reference, with a CSV file, JRR files or scenes that have reference_* variables"
        )
    return references


def swath_of(made: GranuleProducts) -> Swath:
    granule = made.granule
    return Swath(
        granule.sensor.platform, granule.start, granule.end, made.geolocation["Latitude"], made.geolocation["Longitude"]
    )


def compare(
    inputs: Sequence[Path], references: References, settings: Settings, report: Report
) -> tuple[Findings, Findings]:
    """Our findings and theirs at each match."""
    return find_pairs(inputs, references, settings, report)[:2]


def find_pairs(inputs: Sequence[Path], references: References, settings: Settings, report: Report) -> Pairs:
    """Match the inputs with the references.

    An input that holds product files is read as it is, and any other is processed first.
    """
    matches: list[Match] = []
    ours: list[Findings] = []
    places: list[Places] = []
    seen: set[tuple[str, str]] = set()

    def add(swath: Swath, read: Callable[[np.ndarray], Findings]) -> None:
        if (granule := (swath.platform, time_stamp(swath.start))) in seen:
            return
        seen.add(granule)
        with report.catching():
            for match in references.match(swath):
                place = (angle.reshape(-1)[match.pixels] for angle in (swath.latitude, swath.longitude))
                zenith = sun_position(swath.start + (swath.end - swath.start) / 2, *place)[0]
                ours.append(read(match.pixels)._replace(solar_zenith=zenith.astype(np.float32)))
                places.append(places_of(swath, match, references.matchups))
                matches.append(match)

    def add_made(made: GranuleProducts) -> None:
        def read(pixels: np.ndarray) -> Findings:
            known: Known = {}
            add_findings(Sample(to_dataset(made, datetime.now(UTC)), pixels), known)
            return Findings.of(len(pixels), known)

        add(swath_of(made), read)

    for files in group_products(files_among(inputs)):
        with report.catching():
            swath = files.swath()
            add(swath, partial(files.findings, swath.latitude.shape))
    if raw := [given for given in inputs if not _holds_products(given)]:
        run(FileSource(raw, report, settings.wanted), replace(settings, output=None), report, add_made)
    if not any(len(match.pixels) for match in matches):
        raise NephostreamError("nothing in the reference is at the place and time of a granule")
    chosen = best_matches(matches)
    theirs = joined([match.theirs for match in matches], chosen).of_cloud_only()
    return Pairs(joined(ours, chosen), theirs, joined(places, chosen))


def _holds_products(given: Path) -> bool:
    beside_them = given.is_dir() and given.name in (STATUS_FOLDER, QUICKLOOK_FOLDER)  # as a shell's * names them
    return beside_them or any(has_product_name(path) for path in files_among([given]))


def write_scores(ours: Findings, theirs: Findings, folder: Path) -> list[Score]:
    """Score the matches, write the tables and the charts, and return the scores."""
    if not (scores := score(ours, theirs)):
        raise NephostreamError(
            f"the products and the reference have no quantity in common at {len(ours.cloudy)} matches"
        )
    csv.writer(text := io.StringIO()).writerows(table_rows(scores))
    write_whole(folder / "scores.csv", text.getvalue().encode())
    write_whole(folder / "scores.md", markdown(scores).encode())
    for name in CHART_NAMES:  # or an earlier run's would stand beside these scores
        with suppress(OSError):
            (folder / f"{name}.png").unlink()
    for name, chart in charts(ours, theirs, scores):
        save_picture(chart, folder / f"{name}.png")
    return scores
