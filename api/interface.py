"""The Python calls. What they need is imported when they run, so that the command line starts at once."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from nephostream.config import parsers
from nephostream.config.errors import NephostreamError, SettingsError
from nephostream.config.settings import load_settings

if TYPE_CHECKING:
    import satpy
    import xarray as xr
    from distributed import Client

    from nephostream.stream.pipeline.assembly.products import GranuleProducts

    Input: TypeAlias = str | os.PathLike[str] | xr.Dataset | satpy.Scene


class ProcessingError(NephostreamError):
    """Some input or output failed. `errors` has a line for each, and `granules` what `process` made all the same."""

    def __init__(self, errors: list[str], granules: list[xr.Dataset]) -> None:
        super().__init__(errors[0] + (f" (and {len(errors) - 1} more)" if len(errors) > 1 else ""))
        self.errors, self.granules = errors, granules

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.errors, self.granules)


def process(
    inputs: Input | Iterable[Input], *, config: str | os.PathLike[str] | None = None, **settings: Any
) -> list[xr.Dataset]:
    """Turn files, folders, or scenes of xarray or satpy into products: one dataset a granule, by satellite and time.

    `config` is a TOML file. Any setting can be a keyword, such as `nwp="gfs/"` or `products=["mask"]`, and so can
    the other keywords of `iterate`. Files are written only if `output` is set.
    """
    granules: list[xr.Dataset] = []
    try:
        for granule in iterate(inputs, config=config, **settings):
            granules.append(granule)
    except ProcessingError as error:
        raise ProcessingError(error.errors, granules) from None
    return granules


def iterate(
    inputs: Input | Iterable[Input],
    *,
    config: str | os.PathLike[str] | None = None,
    recursive: bool = False,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    skip_existing: bool = False,
    dask: str | Client | None = None,
    datasets: bool = True,
    **settings: Any,
) -> Generator[xr.Dataset]:
    """Yield the datasets of `process` one by one, so that memory does not grow with the input.

    The work waits while the caller has a granule, and stops if the loop is left. ProcessingError is raised after
    the last granule. The keywords choose among the inputs as the flags of `nephostream process` do. `dask` is a
    distributed.Client, or a scheduler's address, whose workers are to do the work. Without `datasets`, nothing is
    yielded and only the files are written, as suits an archive.
    """
    import xarray as xr

    from nephostream.monitoring.pulse import Pulse
    from nephostream.monitoring.report import Report
    from nephostream.stream.handover import handed_over
    from nephostream.stream.output.layout import to_dataset
    from nephostream.stream.readers.through_satpy.planning import is_satpy_scene
    from nephostream.stream.run import run
    from nephostream.stream.sources.files import FileSource
    from nephostream.stream.sources.selection import Selection

    chosen = load_settings(Path(config) if config else None, settings)
    if isinstance(inputs, xr.DataArray):
        raise TypeError("a scene is an xarray.Dataset or a satpy.Scene, not a DataArray")
    listed: Any = [inputs] if isinstance(inputs, str | os.PathLike | xr.Dataset) or is_satpy_scene(inputs) else inputs
    given = [each if isinstance(each, xr.Dataset) or is_satpy_scene(each) else Path(each) for each in listed]
    try:
        since, until = (None if moment is None else parsers.moment(moment) for moment in (start, end))
    except ValueError as error:
        raise SettingsError(f"start or end: {error}") from error
    if not (datasets or chosen.output):
        raise SettingsError("datasets=False needs an output folder")
    selection = Selection.of(chosen, recursive, since, until, skip_existing and dask is None)
    if dask is not None:
        from nephostream.stream.cluster.spread import ClusterRun

        if len(paths := [each for each in given if isinstance(each, Path)]) < len(given):
            raise SettingsError("dask: workers need files; save each scene with to_netcdf")
        spread = ClusterRun(dask, paths, chosen, selection, skip_existing)
        return _then_errors(spread.run(datasets), spread.report.errors)
    report = Report()

    def granules() -> Generator[xr.Dataset]:
        source = FileSource(given, report, chosen.wanted, selection)

        def work(give: Callable[[xr.Dataset], None], pulse: Pulse) -> None:
            def on_granule(made: GranuleProducts) -> None:
                if datasets:
                    give(to_dataset(made, datetime.now(UTC)))

            run(source, chosen, report, on_granule, pulse=pulse)

        yield from handed_over(work)

    return _then_errors(granules(), report.errors)


def _then_errors(granules: Generator[xr.Dataset], errors: list[str]) -> Generator[xr.Dataset]:
    """Yield the granules, and then raise the errors that were met on the way."""
    yield from granules
    if errors:
        raise ProcessingError(errors, [])
