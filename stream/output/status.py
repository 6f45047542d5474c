"""Sum up a granule's run, and write its metadata and run-status files."""

import time
from collections.abc import Iterable
from pathlib import Path

from ...monitoring.quality import caveats
from ...monitoring.summary import FALLBACKS, QUICKLOOK_FOLDER, STATUS_FOLDER, ProductFile, Summary
from ..pipeline.assembly.products import GranuleProducts
from ..pipeline.blocks import CLIMATOLOGY
from ..storage.files import make_way_for_folder, remove, write_whole


def summarise(
    made: GranuleProducts,
    files: list[ProductFile],
    errors: Iterable[str],
    warnings: Iterable[str],
    notes: Iterable[str] = (),
) -> Summary:
    granule = made.granule
    per_line = 1 / granule.lines_per_scan if granule.scan_seconds else 0  # a scene has no scans
    fallbacks = zip(FALLBACKS, (CLIMATOLOGY in made.nwp_sources, made.lacks_a_band), strict=True)
    return Summary(
        granule.key,
        granule.sensor.platform,
        time.time(),
        list(dict.fromkeys(errors)),
        granule.sources,
        granule.sensor.satellite,
        granule.sensor.name,
        granule.start.timestamp(),
        granule.end.timestamp(),
        orbit=granule.orbit,
        files=files,
        quality=made.quality,
        scans=(len(granule.observed) - made.lost_lines) * per_line,
        lost_scans=made.lost_lines * per_line,
        nwp_sources=tuple(made.nwp_sources),
        fallbacks=tuple(name for name, used in fallbacks if used),
        degraded=made.degraded,
        left_out=sorted(made.left_out),
        warnings=list(warnings),
        notes=[*notes, *caveats(granule.sensor)],
        early=made.early,
    )


def failure(key: str, errors: Iterable[str]) -> Summary:
    """The summary of a granule that got no products."""
    return Summary(key, key.split("_")[0], time.time(), list(dict.fromkeys(errors)))


def write_status(summary: Summary, output: Path) -> None:
    make_way_for_folder(output / STATUS_FOLDER)
    for path, content in summary.status_files(output).items():
        write_whole(path, content)


def remove_status(key: str, output: Path, quicklooks: bool = True) -> None:
    """Remove a granule's status files, and its quicklooks too unless they are to stay."""
    for folder in (STATUS_FOLDER, QUICKLOOK_FOLDER) if quicklooks else (STATUS_FOLDER,):
        for path in (output / folder).glob(f"{key}.*"):
            remove(path)
