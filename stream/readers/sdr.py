"""Read VIIRS M-band SDR files (HDF5), single or aggregated, with one product a file or many.

GMTCO_npp_d20170322_t0000100_e0001357_b27980_c20170322000235747200_cspp_dev.h5
SVM15_npp_d20170322_t0000100_e0001357_b27980_c20170322000244747200_cspp_dev.h5
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...config.errors import FileError
from ...config.sensors import THERMAL_ROLES, Band, Role, Sensor, find_sensor
from ...stages.kernel import Floats
from ...stages.screening import LIMITS, Flags, Geolocation
from ..segment import Granule, Segment
from .reading import Fail, PlannedGranule
from .sdr_counts import decode_band
from .sdr_layout import GranuleLayout, Layout, SdrProduct, open_product, read_layout
from .sdr_names import GEOLOCATION_PRODUCTS, LINES_A_SCAN, SCAN_SECONDS, SCANS_A_GRANULE, FileSet, SdrName

GEOLOCATION_DATASETS = (
    "Latitude",
    "Longitude",
    "SolarZenithAngle",
    "SolarAzimuthAngle",
    "SatelliteZenithAngle",
    "SatelliteAzimuthAngle",
)
QUALITY_DATASET = "QF1_VIIRSMBANDSDR"


def plan_sdr(files: FileSet, fail: Fail) -> list[PlannedGranule]:
    """A file that cannot be used is reported, and the next best is tried."""
    any_file = min(name for names in files.values() for name in names)
    try:
        sensor = find_sensor("viirs", any_file.platform)
    except ValueError as error:
        raise FileError(any_file.path, str(error)) from error
    candidates = [(name, product) for product in GEOLOCATION_PRODUCTS for name in files.get(product, [])]
    if not candidates:
        raise FileError(any_file.path, "has no GMTCO or GMODO geolocation file with the same start and end")
    if f"SV{(window := sensor.names_for(Role.WINDOW)[0])}" not in files:
        raise FileError(any_file.path, f"has no SV{window} file with the same start and end; the 11 um band is needed")

    for name, product in candidates:
        try:
            with open_product(name, product) as geolocation:
                layout = read_layout(geolocation)
                for dataset in GEOLOCATION_DATASETS:
                    geolocation.dataset(dataset, layout.shape)
            if not layout.granules:
                raise FileError(name.path, "holds no scan: every scan time is fill")
        except FileError as error:
            fail(error)
            continue
        reader = _Reader(sensor, files, name, product, layout, fail)
        rank = len(files), name.created
        return [
            PlannedGranule(name.path, sensor.platform, g.start, g.end, partial(reader.read, g), True, rank)
            for g in layout.granules
        ]
    return []


@dataclass(frozen=True)
class _Reader:
    sensor: Sensor
    files: FileSet
    geolocation_file: SdrName
    geolocation_id: str
    layout: Layout
    fail: Fail

    def read(self, granule: GranuleLayout) -> Iterator[Segment]:
        with open_product(self.geolocation_file, self.geolocation_id) as product:
            place = Geolocation(
                *(
                    _native(product.dataset(name, self.layout.shape)[granule.rows], np.float32)
                    for name in GEOLOCATION_DATASETS
                )
            )
        flags = np.zeros(place.latitude.shape, np.uint16)
        sunlit = (place.solar_zenith >= 0) & (place.solar_zenith < LIMITS.sunlit_zenith)
        bands, sources = {}, [self.geolocation_file.path.name]
        for band in self.sensor.bands:
            used = np.ones_like(sunlit) if band.role in THERMAL_ROLES else sunlit
            names = self.files.get(f"SV{band.name}", []) if used.any() else []
            for name in names:
                try:
                    with open_product(name, f"SV{band.name}") as product:
                        values = self._read_band(product, band, granule, used, flags)
                except FileError as error:
                    if band.role is Role.WINDOW and name is names[-1]:
                        raise
                    self.fail(error)
                    continue
                sources.append(name.path.name)
                if not np.isnan(values).all():
                    bands[band.name] = values
                break

        times = np.repeat(granule.scan_times, LINES_A_SCAN)
        edges = np.flatnonzero(np.diff(np.isfinite(times), prepend=False, append=False)).tolist()
        whole = Segment(self._describe(granule, range(edges[0], edges[-1]), sources), 0, times, place, bands, flags)
        for first, stop in zip(edges[::2], edges[1::2], strict=True):
            yield whole.cut(first, stop)

    def _describe(self, granule: GranuleLayout, observed: range, sources: list[str]) -> Granule:
        return Granule(
            self.sensor,
            granule.start,
            granule.end,
            (SCANS_A_GRANULE * LINES_A_SCAN, self.layout.shape[1]),
            observed,
            tuple(dict.fromkeys(sources)),
            LINES_A_SCAN,
            SCAN_SECONDS,
            self.geolocation_file.orbit,
            self.layout.description,
        )

    def _read_band(
        self, product: SdrProduct, band: Band, granule: GranuleLayout, used: np.ndarray, flags: Flags
    ) -> Floats:
        begins, expected = product.moment("Aggr", "AggregateBeginning"), self.layout.begins
        if begins and expected and abs((begins - expected).total_seconds()) > SCAN_SECONDS:
            raise FileError(
                product.path, f"begins at {begins:%F %T}, which does not match its geolocation's {expected:%F %T}"
            )
        name = "BrightnessTemperature" if band.role in THERMAL_ROLES else "Reflectance"
        dataset = product.dataset(name, self.layout.shape)
        scaled = dataset.dtype.kind != "f"
        scale, offset = self._factors(product, name, granule) if scaled else (1.0, 0.0)
        stored = _native(dataset[granule.rows], np.uint16 if scaled else np.float32)
        qf1 = np.zeros(stored.shape, np.uint8)
        if QUALITY_DATASET in product:
            qf1 = _native(product.dataset(QUALITY_DATASET, self.layout.shape)[granule.rows], np.uint8)
        values = np.empty(stored.shape, np.float32)
        decode_band(stored, scale, offset, qf1, used, values, flags)
        return values

    def _factors(self, product: SdrProduct, name: str, granule: GranuleLayout) -> tuple[float, float]:
        factors = product.short_array(f"{name}Factors")
        if len(factors) not in (2, 2 * self.layout.granule_count):
            raise FileError(
                product.path, f"has {len(factors)} scaling factors for {self.layout.granule_count} granules"
            )
        scale, offset = factors.reshape(-1, 2)[granule.number if len(factors) > 2 else 0].tolist()
        return (scale, offset) if min(scale, offset) > -999 else (np.nan, np.nan)


def _native(values: np.ndarray, dtype: type) -> np.ndarray:
    return np.ascontiguousarray(values, dtype)
