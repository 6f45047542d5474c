"""Read VIIRS SDR files (HDF5): M or I bands, single or aggregated, with one product a file or many, or compact.

GMTCO_npp_d20170322_t0000100_e0001357_b27980_c20170322000235747200_cspp_dev.h5
SVM15_npp_d20170322_t0000100_e0001357_b27980_c20170322000244747200_cspp_dev.h5
SVMC_npp_d20191216_t1344091_e1345333_b42154_c20191216135112000242_eum_ops.h5.bz2
"""

from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....config.errors import FileError
from ....config.sensors import THERMAL_ROLES, Band, Role, Sensor, find_sensor
from ....config.wanted import USUAL, Wanted
from ....stages.background.screening import Flags, Geolocation
from ....stages.compute.kernel import Floats
from ...pipeline.segment import Granule, Segment
from ...storage.packed import finished_with, plain
from ..reading import Fail, PlannedGranule, SetupError, check_window
from .bands import OpenBand, Sunlight, open_band
from .borrowing import borrow
from .contents import COMPACT, GEOLOCATION_PRODUCTS, I_BANDS, PRODUCTS, RESOLUTIONS, bands_read, resolution_of
from .geolocation import has_latitude, is_sunlit, locator
from .layout import GranuleLayout, Layout, SdrProduct, open_product, read_layout
from .names import SCAN_SECONDS, SCANS_A_GRANULE, FileSet, SdrName, any_name, by_length, receptions, split_compact

SEGMENT_SCANS = {"M": 3, "I": 1}  # whole granules would hold 300 MB more; and borrowing is decided scan by scan


def plan_sdr(files: FileSet, fail: Fail, wanted: Wanted = USUAL) -> list[PlannedGranule]:
    """Plan the granules of each reception among SDR files with one start. What cannot be used is reported."""
    planned = []
    for reception in receptions(files):
        try:
            planned += _plan_reception(reception, fail, wanted)
        except FileError as error:
            fail(error)
    return planned


def lacking_products(files: FileSet, wanted: Wanted) -> list[str]:
    """The products that are absent or do not open. HDF5 refuses a file shorter than it declares."""
    full, compact = split_compact(files)
    lacking = {COMPACT for each in compact if not _opens(each[COMPACT][0], COMPACT)}
    for alike in by_length(full):
        sunlit = is_sunlit(alike)
        needed = {f"SV{band.name}" for band in bands_read(wanted) if sunlit or band.role in THERMAL_ROLES}
        lacking |= {RESOLUTIONS[wanted.viirs_bands].geolocation[0], *needed} - alike.keys()
        for product, names in alike.items():
            if not all(_opens(name, COMPACT if name.is_compact else product) for name in names):
                lacking.add(product)
    return sorted(lacking)


def _opens(name: SdrName, product: str) -> bool:
    try:
        with open_product(name, product):
            return True
    except FileError:
        return False


def _plan_reception(files: FileSet, fail: Fail, wanted: Wanted) -> list[PlannedGranule]:
    """If a geolocation file cannot be used, the next best is tried."""
    any_file, resolution = any_name(files), RESOLUTIONS[wanted.viirs_bands]
    try:
        sensor = find_sensor("viirs", any_file.platform)
    except ValueError as error:
        raise FileError(any_file.path, str(error)) from error
    if not (own := [product for product in files if resolution_of(product) is resolution]):
        cause = 'has no I-band SDR with the same start and end, which viirs_bands = "I" needs; "M" reads it by itself'
        raise SetupError(any_file.path, cause)
    if not (candidates := [(name, product) for product in GEOLOCATION_PRODUCTS for name in files.get(product, [])]):
        cause = f"has no {' or '.join(resolution.geolocation)} geolocation file with the same start and end"
        raise FileError(any_file.path, cause)
    (window,) = (f"SV{name}" for name in sensor.names_for(Role.WINDOW) if name[0] == resolution.letter)
    if window not in files and wanted.window:
        raise FileError(any_file.path, f"has no {window} file with the same start and end; the 11 um band is needed")
    check_window(any_file.path, sensor, [product.removeprefix("SV") for product in own], wanted)

    for name, product in candidates:
        try:
            with open_product(name, product) as geolocation, geolocation.naming_file():
                layout = read_layout(geolocation, locator(geolocation).shape)
                if name is not candidates[-1][0] and not has_latitude(geolocation):
                    raise FileError(name.path, "holds only fill for latitude")
                if name.is_compact and wanted.window and not geolocation.holds(window):
                    raise FileError(name.path, f"holds no {PRODUCTS[window]}; the 11 um band is needed")
            if not layout.granules:
                raise FileError(name.path, "holds no scan: every scan time is fill")
            if resolution is I_BANDS and layout.shape[1] % 2 and len(own) < len(files):
                raise FileError(name.path, f"has {layout.shape[1]} columns, which is not twice those of an M band")
        except FileError as error:
            fail(error)
            continue
        reader = _Reader(sensor, files, name, product, layout, window)
        return [reader.plan(granule) for granule in layout.granules]
    return []


@dataclass(frozen=True)
class _Reader:
    sensor: Sensor
    files: FileSet
    geolocation_file: SdrName
    geolocation_id: str
    layout: Layout
    window_id: str

    def plan(self, scans: GranuleLayout) -> PlannedGranule:
        bands = (names[0].path for product, names in self.files.items() if product not in GEOLOCATION_PRODUCTS)
        return PlannedGranule(
            tuple(dict.fromkeys([self.geolocation_file.path, *sorted(bands)])),
            self.sensor.platform,
            scans.start,
            scans.end,
            partial(self.read, scans),
            partial(self.positions, scans),
            np.unique(scans.scan_times[np.isfinite(scans.scan_times)]),
            SCAN_SECONDS,
            self.layout.lines_a_scan,
            SCANS_A_GRANULE,
            len(self.layout.granules) > 1,
        )

    def positions(self, scans: GranuleLayout) -> list[tuple[Floats, Floats]]:
        lines = self.layout.lines_a_scan
        rows = slice(scans.first_scan * lines, (scans.first_scan + len(scans.scan_times)) * lines)
        with open_product(self.geolocation_file, self.geolocation_id) as file, file.naming_file():
            found = locator(file).positions(rows)
            file.rows.release(None if scans is self.layout.granules[-1] else rows.stop)
        return [found]

    def read(self, scans: GranuleLayout, fail: Fail) -> Generator[Segment]:
        resolution, lines = resolution_of(self.geolocation_id), self.layout.lines_a_scan
        edges = np.flatnonzero(np.diff(np.isfinite(scans.scan_times), prepend=False, append=False)).tolist()
        with ExitStack() as files:
            geolocation = files.enter_context(open_product(self.geolocation_file, self.geolocation_id))
            places = locator(geolocation)
            bands = [opened for band in self.sensor.bands if (opened := self._open_best(band, scans, files, fail))]
            products = geolocation, *(band.product for band in bands)
            for product in products:
                files.callback(self._release, product, scans)
            granule = Granule(
                self.sensor,
                scans.start,
                scans.end,
                (SCANS_A_GRANULE * lines, self.layout.shape[1]),
                range(edges[0] * lines, edges[-1] * lines),
                tuple(dict.fromkeys(plain(product.path).name for product in products)),
                lines,
                SCAN_SECONDS,
                self.geolocation_file.orbit,
                self.layout.description,
                resolution.pixel_km,
            )
            for start, end in zip(edges[::2], edges[1::2], strict=True):
                for first in range(start, end, step := SEGMENT_SCANS[resolution.letter]):
                    times = scans.scan_times[first : min(first + step, end)]
                    in_file = range(scans.first_scan + first, scans.first_scan + first + len(times))
                    place = places.read(slice(in_file.start * lines, in_file.stop * lines))
                    values = _read_bands(bands, in_file, place, fail)
                    yield Segment(granule, first * lines, times.repeat(lines), place, *values)

    def _release(self, product: SdrProduct, scans: GranuleLayout) -> None:
        is_last, passed = scans is self.layout.granules[-1], scans.first_scan + len(scans.scan_times)
        product.rows.release(None if is_last else passed * product.resolution.lines_a_scan)
        finished_with(product.path, is_last)

    def _open_best(self, band: Band, scans: GranuleLayout, files: ExitStack, fail: Fail) -> OpenBand | None:
        names = self.files.get(product_id := f"SV{band.name}", [])
        for name in names:
            try:
                opened = files.enter_context(open_product(name, COMPACT if name.is_compact else product_id))
                with opened.naming_file():
                    if not opened.holds(product_id):  # a compact file's name does not tell, and night drops some
                        continue
                    found = open_band(opened.beside(product_id), band, self.layout, scans)
                if product_id == self.window_id and np.isnan(found.scale):
                    raise FileError(
                        name.path, f"has fill for the scaling factors of the granule of {scans.start:%F %T}"
                    )
                return found
            except FileError as error:
                if product_id == self.window_id and name is names[-1]:
                    raise
                fail(error)
        return None


def _read_bands(bands: list[OpenBand], scans: range, place: Geolocation, fail: Fail) -> tuple[dict[str, Floats], Flags]:
    found, borrowed, flags = {}, {}, np.zeros(place.latitude.shape, np.uint16)
    sun, sun_at_750_m = Sunlight(place.solar_zenith), None
    for opened in bands:
        try:
            if opened.product.resolution.lines_a_scan * len(scans) == len(flags):
                if (values := opened.read(scans, sun, flags)) is not None:
                    found[opened.band.name] = values
            else:
                sun_at_750_m = sun_at_750_m or Sunlight(_at_750_m(place.solar_zenith))
                quality = np.zeros(sun_at_750_m.zenith.shape, np.uint16)
                if (values := opened.read(scans, sun_at_750_m, quality)) is not None:
                    borrowed[opened.band] = values, quality
        except FileError as error:
            fail(error)
    return borrow(found, flags, borrowed) if borrowed else found, flags


def _at_750_m(zenith: Floats) -> Floats:
    """The least of each four, so that an M pixel counts as sunlit if any of its I pixels is."""
    known = np.where(zenith >= 0, zenith, np.nan)
    pairs = np.fmin(known[::2], known[1::2])
    return np.asarray(np.fmin(pairs[:, ::2], pairs[:, 1::2]))
