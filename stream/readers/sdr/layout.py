"""The header of an SDR file: which granules it holds, where their rows are, and when they were scanned."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from ....config.errors import FileError
from ...storage.hdf5 import open_hdf5
from ...storage.netcdf import as_file_error
from ...storage.packed import NoRoomError
from ...storage.rows import RowReader
from ..reading import SetupError
from .contents import PRODUCTS, resolution_of
from .names import SCAN_SECONDS, SCANS_A_GRANULE, SdrName

MOST_GRANULES = 128  # an orbit has 71
GEOLOCATION_DATASETS = (
    "Latitude",
    "Longitude",
    "SolarZenithAngle",
    "SolarAzimuthAngle",
    "SatelliteZenithAngle",
    "SatelliteAzimuthAngle",
)
IET_EPOCH = datetime(1958, 1, 1, tzinfo=UTC).timestamp()
# IET runs ahead of UTC by 34 s, and by one more from each of these days.
LEAP_SECONDS = np.array([datetime(*day, tzinfo=UTC).timestamp() for day in ((2012, 7, 1), (2015, 7, 1), (2017, 1, 1))])
_UNREADABLE = "cannot be read as HDF5; truncated or damaged?"
_PLAUSIBLE = datetime(2011, 1, 1, tzinfo=UTC).timestamp(), datetime(2100, 1, 1, tzinfo=UTC).timestamp()


class GranuleLayout(NamedTuple):
    """Where one granule lies in its file, and when it was scanned."""

    number: int  # in the file
    first_scan: int
    scan_times: NDArray[np.float64]  # seconds since 1970; NaN for a scan that does not exist
    start: datetime
    end: datetime


class Layout(NamedTuple):
    """The shape and the granules of a geolocation file, which its bands must match."""

    shape: tuple[int, int]
    lines_a_scan: int
    granule_count: int
    granules: list[GranuleLayout]  # those with any scan
    span: tuple[datetime | None, datetime | None]
    description: str


class SdrProduct:
    """One product of an open file."""

    def __init__(self, name: SdrName, product_id: str, file: h5py.File) -> None:
        self.path, self.id, self.resolution = name.path, product_id, resolution_of(product_id)
        self.is_compact, self.name, self._product, self._file = name.is_compact, name, PRODUCTS[product_id], file
        if not self.holds(product_id):
            held = ", ".join(list(file.get("All_Data", ()))[:3]) or "no JPSS product"
            needed = f"VIIRS {self.resolution.letter}-band SDR (level 1B) is needed"
            raise FileError(self.path, f"is named {product_id} but holds {held}; {needed}")
        self._data, self.rows = file[f"All_Data/{self._product}_All"], RowReader(self.path)
        platform = self.attribute("/", "Platform_Short_Name")
        if platform is not None and str(platform).lower() != name.platform:
            raise FileError(self.path, f"is named {name.platform} but its platform is {platform}")

    def holds(self, product_id: str) -> bool:
        """Whether its file has this product."""
        return f"All_Data/{PRODUCTS[product_id]}_All" in self._file

    def beside(self, product_id: str) -> "SdrProduct":
        """A product of the same file."""
        return self if product_id == self.id else SdrProduct(self.name, product_id, self._file)

    @property
    def groups(self) -> Iterator[h5py.Group]:
        """Those of all its file's products."""
        return (group for group in self._data.parent.values() if isinstance(group, h5py.Group))

    def naming_file(self) -> AbstractContextManager[None]:
        """A context that turns h5py's errors into a FileError that names this file."""
        return as_file_error(self.path, _UNREADABLE)

    def read(self, dataset: h5py.Dataset, rows: slice, dtype: type) -> np.ndarray:
        with self.naming_file():
            return self.rows.read(dataset, rows, dtype)

    def __contains__(self, name: str) -> bool:
        return name in self._data

    def dataset(self, name: str, shape: tuple[int, ...] | None = None) -> h5py.Dataset:
        """A numeric dataset, unread. Raises FileError if it is absent or has another shape."""
        if not isinstance(dataset := self._data.get(name), h5py.Dataset) or dataset.dtype.kind not in "iuf":
            raise FileError(self.path, f"has no numeric dataset {name}")
        if shape and dataset.shape != shape:
            raise FileError(
                self.path, f"{name} has shape {dataset.shape}, which does not match the geolocation's {shape}"
            )
        return dataset

    def short_array(self, name: str) -> np.ndarray:
        """Read a dataset of values by scan or by granule, flat. Raises FileError if it is too long."""
        if (dataset := self.dataset(name)).size > MOST_GRANULES * SCANS_A_GRANULE:
            raise FileError(
                self.path, f"{name} declares {dataset.size} values, past the limit of {MOST_GRANULES} granules"
            )
        return np.ravel(dataset[()])

    def attribute(self, node: str, name: str) -> Any:
        """The value of an attribute of `node` ("/", "Aggr" or "Gran_0"), or None if there is none."""
        place = node if node == "/" else f"Data_Products/{self._product}/{self._product}_{node}"
        if (found := self._file.get(place)) is None or name not in (attributes := found.attrs):
            return None
        value = np.ravel(attributes[name])[0]
        return value.decode(errors="replace").strip("\0 ") if isinstance(value, bytes) else value

    def span(self, node: str, prefix: str) -> tuple[datetime | None, datetime | None]:
        """The start and end that a node declares. `prefix` has {} in place of Beginning or Ending."""
        return self._moment(node, prefix.format("Beginning")), self._moment(node, prefix.format("Ending"))

    def _moment(self, node: str, prefix: str) -> datetime | None:
        """The time in a pair of Date and Time attributes.

        None unless it is there and believable: broken files carry 1958.
        """
        text = f"{self.attribute(node, prefix + 'Date')}{self.attribute(node, prefix + 'Time')}"
        try:
            moment = datetime.strptime(text, "%Y%m%d%H%M%S.%f%z")
        except ValueError:
            return None
        return moment if _PLAUSIBLE[0] < moment.timestamp() < _PLAUSIBLE[1] else None


@contextmanager
def open_product(name: SdrName, product_id: str) -> Iterator[SdrProduct]:
    with ExitStack() as opened:
        try:
            with as_file_error(name.path, _UNREADABLE):
                file = opened.enter_context(open_hdf5(name.path, most_unpacked=name.most_unpacked))
                product = SdrProduct(name, product_id, file)
        except NoRoomError as error:
            raise SetupError(error.path, error.cause) from error
        yield product


def utc_seconds(iet: np.ndarray) -> NDArray[np.float64]:
    """Convert IET (atomic microseconds since 1958) to UTC seconds since 1970. Fill becomes NaN."""
    atomic = IET_EPOCH + iet / 1e6 - 34
    seconds = atomic - np.searchsorted(LEAP_SECONDS + np.arange(len(LEAP_SECONDS)) + 1, atomic, "right")
    return np.where((seconds > _PLAUSIBLE[0]) & (seconds < _PLAUSIBLE[1]), seconds, np.nan)


def read_layout(geolocation: SdrProduct, shape: tuple[int, int]) -> Layout:
    lines = geolocation.resolution.lines_a_scan
    (scans, spare), times = divmod(shape[0], lines), _scan_times(geolocation, shape[0] // lines)
    if len(times) > scans == np.isfinite(times).sum():  # the rows are packed but the times are not
        times = times[np.isfinite(times)]
    if spare or len(times) < scans:
        raise FileError(geolocation.path, f"has {shape[0]} rows, which does not match its {len(times)} scan times")

    edges = _granule_edges(geolocation, times[:scans])
    spans = [(number, first, times[first:stop]) for number, (first, stop) in enumerate(pairwise(edges))]
    granules = [_granule(geolocation, *span) for span in spans if np.isfinite(span[2]).any()]
    description = str(geolocation.attribute("/", "Description") or "")[:1000]
    return Layout(shape, lines, len(spans), granules, geolocation.span("Aggr", "Aggregate{}"), description)


def _scan_times(geolocation: SdrProduct, scans: int) -> NDArray[np.float64]:
    """A compact file can do without StartTime, as it does for satpy: its scans follow the start in its name."""
    if "StartTime" in geolocation or not geolocation.is_compact:
        return utc_seconds(geolocation.short_array("StartTime"))
    steps, count = np.arange(scans), geolocation.short_array("/All_Data/NumberOfScans").sum()
    return np.where(steps < count, geolocation.name.began + SCAN_SECONDS * steps, np.nan)


def _granule_edges(geolocation: SdrProduct, times: NDArray[np.float64]) -> list[int]:
    """The borders of a file's granules, in scans.

    Granules either have 48 scans each or follow one another without their spare ones.
    """
    exists = np.isfinite(times)
    fixed = [*range(0, len(exists), SCANS_A_GRANULE), len(exists)]
    if "NumberOfScans" in geolocation:
        declared = geolocation.short_array("NumberOfScans")
    else:
        count = min(int(geolocation.attribute("Aggr", "AggregateNumberGranules") or 0), MOST_GRANULES)
        declared = np.array([geolocation.attribute(f"Gran_{n}", "N_Number_Of_Scans") or 0 for n in range(count)], int)
    declared = declared.astype(int).clip(0, SCANS_A_GRANULE)
    packed = [0, *np.cumsum(declared).tolist()]
    if len(declared) < 2 or packed[-1] > len(exists) or exists[packed[-1] :].any():
        return fixed
    if len(exists) != SCANS_A_GRANULE * len(declared) or (exists.reshape(len(declared), -1).sum(1) > declared).any():
        return packed
    # Lost scans can make the counts fit both. Then a granule's last scan must come before the next begins.
    for number, own in enumerate(times.reshape(len(declared), -1)[:-1]):
        next_begins = geolocation.span(f"Gran_{number + 1}", "{}_")[0]
        if next_begins and (own > next_begins.timestamp() - SCAN_SECONDS / 100).any():
            return packed
    return fixed


def _granule(geolocation: SdrProduct, number: int, first_scan: int, times: NDArray[np.float64]) -> GranuleLayout:
    """Work out one granule's scan times, start and end.

    Products are named by the times that the file declares, as the SDR is, if its scans bear them out.
    """
    longest = 1.1 * SCANS_A_GRANULE * SCAN_SECONDS
    times = np.where(np.abs(times - np.sort(times)[np.isfinite(times).sum() // 2]) < longest, times, np.nan)

    def moment(declared: datetime | None, scanned: float) -> datetime:
        return (
            declared
            if declared and abs(declared.timestamp() - scanned) < longest
            else datetime.fromtimestamp(scanned, UTC)
        )

    begins, ends = geolocation.span(f"Gran_{number}", "{}_")
    times = _mended(times, begins, ends)
    start, end = moment(begins, np.nanmin(times)), moment(ends, np.nanmax(times) + SCAN_SECONDS)
    return GranuleLayout(number, first_scan, times, start, end)


def _mended(times: NDArray[np.float64], begins: datetime | None, ends: datetime | None) -> NDArray[np.float64]:
    """Put right a scan time that is out of step with the others, and also out of order or outside the granule."""
    steps, exists = SCAN_SECONDS * np.arange(len(times)), np.isfinite(times)
    expected = np.sort((times - steps)[exists])[exists.sum() // 2] + steps
    forward = np.diff(times[exists], prepend=-np.inf, append=np.inf) > SCAN_SECONDS / 2
    suspect = np.zeros(len(times), np.bool_)
    suspect[exists] = ~(forward[:-1] & forward[1:])
    if begins and ends:
        suspect |= (times < begins.timestamp() - 2 * SCAN_SECONDS) | (times > ends.timestamp() + SCAN_SECONDS)
    return np.where(suspect & (np.abs(times - expected) > SCAN_SECONDS / 2), expected, times)
