"""Sort product files into granules, and read parts of them."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from ...config.errors import FileError
from ...config.satpy_readers import scans_a_swath
from ...stages.catalogue import PRODUCTS
from ...stages.compute.kernel import MISSING
from ...stages.compute.product import Product
from ..output.existing import PRODUCT_NAME, stamp_seconds
from ..output.layout import PRODUCT_FORMAT
from ..pipeline.sequencer import LONGEST_PASS_SECONDS
from ..storage.chunks import FLOAT_FILL
from ..storage.hdf5 import open_hdf5
from ..storage.inflating import read_inflated
from ..storage.netcdf import UNREADABLE, as_file_error

ABUTTING_SECONDS = 5  # between one granule's end and the next one's start
_BY_PREFIX = {product.file_prefix: product for product in PRODUCTS.values()}

OnFault = Callable[[FileError], object]


@dataclass(frozen=True)
class StoredGranule:
    """A granule's product files, in the catalogue's order. Times are seconds since 1970."""

    platform: str
    start: float
    end: float
    files: dict[str, Path]  # by product


def granules_of(paths: Iterable[Path]) -> list[StoredGranule]:
    """Group nephostream's files by their names, in order of platform and time. Of two alike, the newer is taken."""
    found: dict[tuple[str, str, str], dict[str, Path]] = {}
    for path in sorted(paths, key=lambda path: path.name.rpartition("_c")[2]):
        if (name := PRODUCT_NAME.fullmatch(path.name)) and name["prefix"] in _BY_PREFIX:
            found.setdefault((name["platform"], name["start"], name["end"]), {})[_BY_PREFIX[name["prefix"]].name] = path
    granules = []
    for (platform, start, end), files in sorted(found.items()):
        try:
            times = stamp_seconds(start), stamp_seconds(end)
        except ValueError:  # a name with no real time in it is not ours
            continue
        granules.append(StoredGranule(platform, *times, {name: files[name] for name in PRODUCTS if name in files}))
    return granules


def list_products(folder: Path) -> list[Path]:
    """The folder's files that are named as products. Raises FileError if it cannot be listed."""
    with as_file_error(folder, "cannot be read"):
        return [folder / name for name in os.listdir(folder) if PRODUCT_NAME.fullmatch(name)]  # noqa: PTH208 - faster


def longest_gap(platform: str) -> float:
    """The seconds that may lie between two parts of one pass. Each image of a geostationary sensor is a pass."""
    return LONGEST_PASS_SECONDS if scans_a_swath(platform) else ABUTTING_SECONDS


def continues(earlier: StoredGranule, later: StoredGranule) -> bool:
    """Whether two granules, in order of time, can be of one pass."""
    return earlier.platform == later.platform and later.start - earlier.end <= longest_gap(later.platform)


def runs_of_granules(granules: Iterable[StoredGranule]) -> list[list[StoredGranule]]:
    """Split granules, in order of platform and time, wherever no pass can go on."""
    runs: list[list[StoredGranule]] = []
    for granule in granules:
        if not (runs and continues(runs[-1][-1], granule)):
            runs.append([])
        runs[-1].append(granule)
    return runs


class GranuleReader:
    """Opens a granule's files. One that fails is reported once and then left out, so that the others still serve."""

    def __init__(self, granule: StoredGranule, on_fault: OnFault) -> None:
        self.granule, self._files, self._on_fault = granule, dict(granule.files), on_fault

    def products(self, by_pixel: bool | None = None) -> list[Product]:
        """Those that have not failed: all, those laid out by pixel, or the others."""
        return [PRODUCTS[name] for name in self._files if by_pixel in (None, not PRODUCTS[name].reducer)]

    def __contains__(self, product: str) -> bool:
        return product in self._files

    @contextmanager
    def passing_over_faults(self, product: str) -> Iterator[Path]:
        """Yield a product's path. If the enclosed code cannot read it, the code after goes on."""
        path = self._files[product]
        try:
            with as_file_error(path, UNREADABLE):
                yield path
        except FileError as error:
            del self._files[product]
            self._on_fault(error)


@contextmanager
def open_product(path: Path, shape: tuple[int, ...] | None = None) -> Iterator[h5py.File]:
    """Open a product file. With `shape`, it must have so many pixels."""
    if path.exists() and not path.is_file():
        raise FileError(path, "is not a regular file")
    with open_hdf5(path) as file:
        if (version := number_attribute(file, "product_format_version")) > PRODUCT_FORMAT:
            raise FileError(path, f"has product format {version:g}; this release reads {PRODUCT_FORMAT}")
        if shape and file["Latitude"].shape != shape:
            raise FileError(path, f"has {file['Latitude'].shape} pixels, and the granule's other files have {shape}")
        yield file


def number_attribute(file: h5py.File, name: str) -> float:
    """A global attribute, or NaN if the file lacks it."""
    return float(np.ravel(file.attrs.get(name, np.nan))[0])


def read_box(dataset: h5py.Dataset, rows: slice, columns: slice, plane: tuple[int, ...] = ()) -> np.ndarray:
    """Read some rows and columns as float32, with NaN for fill. `plane` indexes the dimensions before the rows."""
    return with_nan(read_inflated(dataset, *(slice(at, at + 1) for at in plane), rows, columns)[(0,) * len(plane)])


def with_nan(values: np.ndarray) -> np.ndarray:
    fill = {"f4": FLOAT_FILL, "i1": MISSING, "i2": MISSING}.get(values.dtype.str[1:], np.nan)
    return np.where(values == fill, np.nan, values).astype(np.float32)
